"""What a row's words say beside its numbers: that it is short, exotic, or at odds with itself."""

import re
import warnings
from collections.abc import Sequence

import pandas as pd

from hedging.books.headings import SIGNS, TERMS, side_in, sign_in, words_of
from hedging.books.rows import Kind, Row, is_void
from hedging.files.symbols import contract_in
from sbts_torch.parsing import fold, is_date, shown

_EXOTIC = re.compile(
    r"\b(barrier|knock.?(in|out)|(up|down).?(and|&).?(in|out)|lookback|(one|no).?touch|cliquet|"
    r"autocall\w*|quanto|bermudan)\b|^(digital|binary|asian)$|"
    r"\b(digital|binary|asian) (call|put|opt)|\b(ko|ki) ?\d+(\.\d+)?$"
)
"""A company may be called Digital or have the ticker KO, so those words need their place."""


def signs_of(row: Row) -> set[int]:
    """All that the row says of being long (1) or short (-1), beside its quantity."""
    signs = {sign_in(text, letters=True) for text in row.texts("direction")}
    signs |= set(map(_sign_of_type, row.texts("type")))
    signs |= {sign_in(x.split()[0]) for x in row.texts("symbol", "description") if contract_in(x)}
    is_flagged = any(fold(text) in ("y", "yes", "true") for text in row.texts("is short"))
    if is_flagged or any(map(_heads_shorts, (row.heading, row.section.title, row.sheet))):
        signs.add(-1)
    return signs


def has_two_expiries(row: Row) -> bool:
    """Whether its symbol and its column differ by more than a last day of trading would."""
    text = next((x for x in row.texts("expiry") if is_date(x) and re.search(r"\d{4}", x)), None)
    if row.spelled is None or text is None or len(re.findall(r"\d+|[A-Za-z]+", text)) < 3:
        return False
    with warnings.catch_warnings(action="ignore"):
        readings = [pd.to_datetime(text, dayfirst=x, errors="coerce") for x in (False, True)]
    gaps = [abs((x.date() - row.spelled.expiry).days) for x in readings if not pd.isna(x)]
    return min(gaps, default=0) > 3


def is_sold_by_strategy(row: Row) -> bool:
    """Whether its strategy, such as ``Covered Call`` or ``Credit``, sells this option."""
    side = row.spelled.side if row.spelled else sum(map(side_in, row.texts("type")))
    return row.kind is Kind.OPTION and any(
        (side_in(text) == side and _sign_of_type(text) < 0)
        or words_of(text) in ("credit", "cr", "csp", "short straddle", "short strangle")
        for text in row.texts("strategy")
    )


def unknown_term(row: Row, known: Sequence[str] = ()) -> str:
    """A term of that row whose role is not among the ``known``, as a phrase; or nothing.

    Any option may be described by a notional, and a company by its cap.
    """
    columns = row.section.columns
    harmless = ("notional", "cap") if row.kind is Kind.OPTION else ()
    for k in columns.all("exotic", *(x for x in TERMS if x not in (*known, *harmless))):
        if not is_void(row.cells[k]):
            return f"{shown(row.cells[k])} under {shown(columns.labels[k])}"
    return ""


def exotic_term(row: Row) -> str:
    """What shows that the row is no plain option, as a phrase; or nothing."""
    if phrase := unknown_term(row):
        return phrase
    texts = row.texts("type", "", "symbol", "description")
    found = next(filter(None, (_EXOTIC.search(fold(text)) for text in texts)), None)
    return f"the word {found[0]!r}" if found else ""


def _sign_of_type(cell: str) -> int:
    """The sign that a type gives, as ``Put (sold)`` and ``Covered Call`` do; or 0."""
    words = re.findall("[a-z]+", fold(cell))
    if side_in(cell) and {"covered", "naked", "secured"} & set(words):
        return -1
    return next((SIGNS[word] for word in words if word in SIGNS and "term" not in words), 0)


def _heads_shorts(title: str) -> bool:
    """Whether a table, a sheet or a group with that title has short positions."""
    things = "(positions?|options?|calls?|puts?|stocks?|shares|sales?|call options|put options)"
    short = "(shorts?|sold|written|sold short)"
    return re.fullmatch(f"{short}( {things})?|{things} {short}", words_of(title)) is not None
