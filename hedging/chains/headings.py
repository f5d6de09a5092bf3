"""What each column of a chain holds, by its heading."""

import re

SIDES = {
    "c": True,
    "call": True,
    "calls": True,
    "ce": True,
    "p": False,
    "put": False,
    "puts": False,
    "pe": False,
}
# The first role whose pattern fits a word of a heading wins. None marks what is not a quote.
_ROLES = {
    "days": "dte|days",
    None: "underlying|undrlyg|spot|stock|size|qty|vol.*|iv|implied|open|opn|high|hgh|low|lw|prev.*|"
    "prvs|change|chg|distance|spread|delta|unix|time|hours|interest|symbol|ticker|year|month",
    "expiry": "expir.*|exp|exdate|maturity|xpry",
    "strike": "strike|strk|exercise|k",
    "bid": "bid",
    "ask": "ask|offer",
    "date": "date|datetime|day|dt|datum|timestamp|quotedate|tradedate|datadate",
    "price": "mid|mark|close|cls|settle.*|last|ltp|price|premium|value",
}
# These roles come before those, and need the whole heading, less any word for calls or puts.
_HEADINGS = {
    "volume": "((total|ttl|trad[a-z]*|no|number|of) )*(volume|vol|contracts|trades)( traded)?",
    "spot": "s|(active |unadjusted )?(underlying|undrlyg|spot|(stock|index)(?= ))"
    "( (price|pric|last|close|value|mid))*",
}
_QUOTED = ("bid", "ask", "price", "volume")
_BEST_PRICES = _ROLES["price"].split("|")


def _words(label: str) -> list[str]:
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower())


def _role(words: list[str]) -> str | None:
    fitting = (x for x, known in _ROLES.items() if any(re.fullmatch(known, y) for y in words))
    return next(fitting, "")


def is_known(label: str) -> bool:
    """Whether it heads a part of the contract or of its last trade, and so is no quote's date."""
    words = _words(label)
    return _role(words) in ("expiry", "price") or bool(
        {"list", "listed", "issue", "first"} & {*words}
    )


def telling(label: str, group: str) -> str:
    """Without the heading over its ``group`` of columns, unless that says what they hold."""
    words = _words(group)
    says = _role(words) != "" or SIDES.keys() & words
    return label if says or label == group else label.removeprefix(group).strip()


def columns_by_role(labels: list[str]) -> dict[tuple[str, bool | None], int]:
    """The best column for each role and side, where True is calls and None is both."""
    options: dict[tuple[str, bool | None], list[tuple[int, int]]] = {}
    for k, label in enumerate(labels):
        words = _words(label)
        role = _role(words)
        side = next((SIDES[word] for word in words if word in SIDES), None)
        role = "price" if role == "" and side is not None and len(words) == 1 else role
        rest = " ".join(word for word in words if word not in SIDES)
        role = next((x for x, known in _HEADINGS.items() if re.fullmatch(known, rest)), role)
        if role:
            ranks = [
                place
                for place, known in enumerate(_BEST_PRICES)
                if any(re.fullmatch(known, word) for word in words)
            ]
            quoted = role in _QUOTED
            options.setdefault((role, side if quoted else None), []).append(
                (min(ranks, default=0), k)
            )
    found = {key: min(each)[1] for key, each in options.items()}
    strike = found.get(("strike", None), -1)
    for role in _QUOTED:
        # A chain may repeat its headings, with calls left of the strike and puts right of it.
        sides = [
            [x for x in options.get((role, None), []) if (x[1] < strike) == left]
            for left in (True, False)
        ]
        if all(sides):
            found |= {(role, True): min(sides[0])[1], (role, False): min(sides[1])[1]}
    return found
