"""The contract that a symbol or a description spells, in one grammar for books and chains."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from enum import Enum
from typing import NamedTuple

from hedging.files.names import is_european
from sbts_torch.parsing import fold

SIDES = dict.fromkeys(["c", "call", "calls", "ce"], 1) | dict.fromkeys(
    ["p", "put", "puts", "pe"], -1
)
"""The words for a call and for a put."""
US_MULTIPLIER = 100.0

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    rf"(?<![a-z])(?P<month>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
)
_DAY, _YEAR = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?", r"'?(?P<year>(?:20)?\d\d)(?!\d|\.\d)"
_DATES = [
    re.compile(pattern)
    for pattern in (
        # After a multiplier, older thinkorswim gives no day, but a weekly's place in its month.
        rf"(?:(?<=^100 )|(?<=^100 \(weeklys\) )){_MONTH}(?P<week>\d)? {_YEAR}(?= \S+ \S+$)",
        r"(?<![\d.])(?P<year>20\d\d)[-/]?(?P<month>\d\d)[-/]?(?P<day>\d\d)(?![\d.])",
        rf"(?<![\d.])(?P<month>\d\d?)/{_DAY}/{_YEAR}",
        rf"(?<![\d.$]){_DAY}[ -]?{_MONTH}[ -]?{_YEAR}",
        rf"{_MONTH}\.?[ -]?{_DAY}(?:[ ,-]+|(?=')){_YEAR}",
        r"(?<![\d.$])(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)(?![\d.])",
    )
]
_NAMED_DATES = [
    re.compile(r"(?<!\d)(?P<year>(?:19|20)\d\d)\D?(?P<month>\d\d)\D?(?P<day>\d\d)(?!\d)"),
    re.compile(rf"(?<!\d){_DAY}[ _-]?{_MONTH}[ _-]?{_YEAR}"),
]
_COMPACT = re.compile(
    r"(?<![a-z\d])(?:us\.)?(?P<flex>[1-4])?(?P<root>[a-z][a-z./]*?\d?)(?P<gap>\s*|_)(?P<date>\d{6})\s*(?P<side>[cp])"
    r"\s*(?P<strike>\d+(?:\.\d+)?)?(?![a-z\d])(?: (?P<multiplier>\d+)\])?"
)
"""The Options Clearing Corporation's symbol, as in ``ZED   240621C00085000``, and shorter ones.

A FLEX option's root begins with a digit, which is even if it is European."""
_SEVERAL = re.compile(r"\d{6}[cp][\d.]+/|\b(spread|straddle|strangle|condor|butterfly)\b")
"""A combination of options, which is no one contract."""
_SIZE = re.compile(r"\((\d+) (?:shs|shares)\)")
_TOKEN = re.compile(r"\$?\d[\d,]*(?:\.\d+)?|\$?\.\d+|[a-z][a-z./&]*(?:\d(?![\d.]))?")
_NO_ROOT = {"option", "options", "long", "short", "buy", "sell", "sold", "bought", "written"}


class Listing(Enum):
    """Where a contract trades, by its spelling. That gives the terms that are not written."""

    US = "on 100 shares, and American unless it is on a European index"
    FUTURES = "of a size that its future has"
    INDIA = "counted in units, and European"
    COIN = "counted in units, European, and priced in coin"


class Spelled(NamedTuple):
    """A contract as its symbol gives it. The ``root`` may be empty, and the ``strike`` None.

    ``multiplier`` is None unless it is written too. ``is_symbol`` is false for a description.
    """

    root: str
    expiry: date
    side: int
    strike: float | None
    multiplier: float | None = None
    listing: Listing = Listing.US
    is_symbol: bool = False
    is_flex_european: bool = False

    def is_american(self, root: str) -> bool:
        """Whether it can be exercised early, given that ``root`` if it has none of its own."""
        is_in_the_us = self.listing in (Listing.US, Listing.FUTURES)
        return is_in_the_us and not self.is_flex_european and not is_european(self.root or root)


def contract_in(text: str) -> Spelled | None:
    """The option that the text names, or None if it names none in full."""
    text = fold(text.strip())
    if len(text) > 120 or not re.search(r"\d", text) or re.search(r"\d:\d\d", text):
        return None
    if _SEVERAL.search(text) or len({x["strike"] for x in _COMPACT.finditer(text)}) > 1:
        return None
    found = _from_symbol(text) or _from_words(text)
    # A future's symbol begins with a slash, or names its exchange, as in @GLOBEX.
    is_on_a_future = text.lstrip(".").startswith("/") or re.search("@[a-z]", text)
    return found._replace(listing=Listing.FUTURES) if found and is_on_a_future else found


def dates_in(name: str) -> list[date]:
    """The dates in a file's name that have the year first, or the month in letters."""
    matches = [x for pattern in _NAMED_DATES for x in pattern.finditer(fold(name))]
    return sorted({day for x in matches if (day := _date(**x.groupdict()))})


def stated_day(titles: Iterable[str]) -> date | None:
    """The day in a title such as ``Positions as of 05/14/2024``, or the last of a period."""
    days = []
    for title in map(fold, titles):
        if lead := re.search(r"\bas of\b|^date\b|\bstatement for\b", title):
            matches = (x for pattern in _DATES[1:5] for x in pattern.finditer(title, lead.end()))
            days += [_date(**match.groupdict()) for match in matches]
    return max(filter(None, days), default=None)


def _from_symbol(text: str) -> Spelled | None:
    if (match := _COMPACT.search(text)) is None:
        return None
    first, second, third = (match["date"][k : k + 2] for k in (0, 2, 4))
    # TD Ameritrade put the year last, after an underscore.
    parts = (third, first, second) if match["gap"] == "_" else (first, second, third)
    if (expiry := _date(*parts)) is None:
        return None
    digits = match["strike"]
    in_thousandths = digits and digits.isdecimal() and (len(digits) > 5 or text.startswith("us."))
    return Spelled(
        root=match["root"].upper(),
        expiry=expiry,
        side=SIDES[match["side"]],
        strike=float(digits) / (1000 if in_thousandths else 1) if digits else None,
        multiplier=float(match["multiplier"]) if match["multiplier"] else None,
        is_symbol=True,
        is_flex_european=match["flex"] in ("2", "4"),
    )


def _from_words(text: str) -> Spelled | None:
    size = _SIZE.search(text)
    text = _SIZE.sub(" ", text)
    for pattern in _DATES:
        for match in pattern.finditer(text):
            expiry = _date(**match.groupdict())
            found = expiry and _around(expiry, text[: match.start()], text[match.end() :])
            if found:
                return found._replace(multiplier=float(size[1])) if size else found
    return None


def _around(expiry: date, before: str, after: str) -> Spelled | None:
    """The contract whose other parts stand ``before`` and ``after`` its expiry."""
    if re.search(r"\d/\d", f"{before} {after}"):
        # A spread has several strikes.
        return None
    early, late = _tokens(before), _tokens(after)
    tokens = [*early, *late]
    sides = [k for k, x in enumerate(tokens) if x in SIDES]
    # C and P are tickers too, so a whole word counts first, and else the last letter.
    place = next((k for k in sides if len(tokens[k]) > 2), sides[-1] if sides else None)
    numbers = [k for k, x in enumerate(tokens) if not x[0].isalpha()]
    if place is None or not numbers:
        return None
    in_dollars = [k for k in numbers if tokens[k].startswith("$")]
    strike = min(in_dollars or numbers, key=lambda k: (k < len(early), abs(k - place)))
    words = [x for k, x in enumerate(tokens) if x[0].isalpha() and k != place and x not in _NO_ROOT]
    in_brackets = re.match(r"(?:call|put) \(([a-z./]+\d?)\)", before)
    # Thinkorswim writes the multiplier just before the expiry. A quantity would come first.
    is_sized = strike >= len(early) > 0 and re.fullmatch(r"\d{2,4}", early[-1])
    listing = Listing.INDIA if tokens[place] in ("ce", "pe") else Listing.US
    if before.endswith("-") and after.startswith("-"):
        listing = Listing.COIN
    return Spelled(
        root=(in_brackets[1] if in_brackets else next(iter(words), "")).upper(),
        expiry=expiry,
        side=SIDES[tokens[place]],
        strike=float(tokens[strike].lstrip("$").replace(",", "")),
        multiplier=float(early[-1]) if is_sized else None,
        listing=listing,
    )


def _tokens(text: str) -> list[str]:
    """Its words and numbers, less those in brackets. A letter may be joined to a strike, as C85."""
    text = re.sub(r"\(.*?\)|\[.*?\]", " ", text)
    return _TOKEN.findall(re.sub(r"\b([cp])(?=\d)", r"\1 ", text))


def _date(year: str, month: str, day: str | None = None, week: str | None = None) -> date | None:
    """With no ``day``, that ``week``'s Friday: by default the third, as for standard US options."""
    number = int(month) if month.isdecimal() else _MONTHS.index(month) + 1
    with suppress(ValueError):
        found = date(
            int(year) + (2000 if len(year) == 2 else 0), number, int(day or 7 * int(week or 3) - 6)
        )
        if found.year < 2070:
            return found if day else found + timedelta((4 - found.weekday()) % 7)
    return None
