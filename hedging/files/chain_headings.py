"""What each column of a chain holds, by its heading."""

import re

from hedging.files.symbols import SIDES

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
    "days": "(time|days?) ?(to|until) ?(maturity|expir[a-z]*|exp)( days)?",
    "spot bid": "underlying bid( price| eod)?",
    "spot ask": "underlying ask( price| eod)?",
    "spot": "s|(active |unadjusted )?(underlying|undrlyg|spot|(stock|index)(?= ))"
    "( (price|pric|last|close|value|mid))*",
}
_QUOTED = ("bid", "ask", "price", "last", "volume")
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


def telling_labels(labels: list[str], groups: list[str]) -> list[str]:
    """Each column's heading, with the one over its group only where that says what it holds.

    The words for calls and puts may stand anywhere above the two halves that the strike parts.
    """
    own = [label.removeprefix(group).strip() for label, group in zip(labels, groups, strict=True)]
    sides = [group for group in dict.fromkeys(groups) if SIDES.keys() & _words(group)]
    strikes = [k for k, label in enumerate(own) if _role(_words(label)) == "strike"]
    if len(sides) == 2 and len(strikes) == 1:
        repeated = set(own[: strikes[0]]) & set(own[strikes[0] + 1 :]) - {""}
        if len(repeated) > 1:
            return [
                f"{sides[k > strikes[0]]} {label}" if label in repeated else label
                for k, label in enumerate(own)
            ]
    return list(map(_telling, labels, groups))


def _telling(label: str, group: str) -> str:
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
        side = next((SIDES[word] > 0 for word in words if word in SIDES), None)
        role = "price" if role == "" and side is not None and len(words) == 1 else role
        rest = " ".join(word for word in words if word not in SIDES)
        role = next((x for x, known in _HEADINGS.items() if re.fullmatch(known, rest)), role)
        if role:
            ranks = [
                place
                for place, known in enumerate(_BEST_PRICES)
                if any(re.fullmatch(known, word) for word in words)
            ]
            # A heading that names no price, such as "underlying", may head a name.
            rank = min(ranks, default=len(_BEST_PRICES) if role == "spot" else 0)
            options.setdefault((role, side if role in _QUOTED else None), []).append((rank, k))
            if role == "price" and {"last", "ltp", "close"} & set(words):
                options.setdefault(("last", side), []).append((rank, k))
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
