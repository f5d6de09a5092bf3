"""Which of a book's dated rows are held today. A file may list trades, or several days' books."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

import pandas as pd

from hedging.books.headings import TERMS, words_of
from hedging.books.rows import Kind, Row
from hedging.instruments import named
from sbts_torch.errors import InputError
from sbts_torch.parsing import is_date, is_missing
from sbts_torch.tables import Form

SETTLING = pd.Timedelta(days=5)
"""A fund dates its holdings up to so long after the close that prices them."""
_REMEDY = (
    "If the rows are trades that add up, head their dates 'trade date'. If each date has the whole "
    "book, head them 'as of'."
)

Dated = list[tuple[Row, pd.Timestamp]]


def held_today(rows: Sequence[Row], today: pd.Timestamp) -> tuple[list[Row], list[str]]:
    """The rows that make up today's book, and a phrase on each kind of other row."""
    closed = {id(row) for row, time in _dated(rows, today, "closed") if time.normalize() <= today}
    live = [row for row in rows if id(row) not in closed]
    dated = _dated(live, today, "as of", "date", "traded") or _dated_by_sheet(live)
    if not dated:
        _check_undated(live)
    days = sorted({time.normalize() for _, time in dated})
    are_books = bool(days) and _are_books(dated, days)
    latest = max((day for day in days if day <= today), default=days[0] if days else today)
    if are_books:
        dropped, why = _not_in_book_of(latest, dated), f"another day's book than {latest.date()}'s"
    else:
        later = {id(row) for row, time in dated if time.normalize() > today}
        dropped, why = later if len(days) > 1 else set(), f"trades after {today.date()}"
    earlier = {id(row) for row, time in dated if time.normalize() < today}
    stale = {id(row) for row in live if id(row) in earlier and (are_books or _is_trade_price(row))}
    stale |= {id(row) for row in live if (row.section.day or today) < today}
    kept = [replace(row, is_stale=id(row) in stale) for row in live if id(row) not in dropped]
    priced = [row for row in live if row.kind is Kind.OPTION and row.texts("mark", "last", "price")]
    unused = {id(row) for row in priced} & (stale - dropped)
    phrases = {
        "{} (closed)": closed,
        f"{{}} ({why})": dropped,
        "the prices on {} (of an earlier day)": unused,
    }
    others = [
        phrase.format(named(row for row in rows if id(row) in ids))
        for phrase, ids in phrases.items()
        if ids
    ]
    return kept, others


def _dated(rows: Sequence[Row], today: pd.Timestamp, *roles: str) -> Dated:
    """The rows that have a date in the first column with one of those roles, each with its date."""
    found: Dated = []
    for _, group in groupby(rows, lambda row: id(row.section)):
        own = list(group)
        section = own[0].section
        for column in section.columns.all(*roles):
            if filled := [row for row in own if not is_missing(row.cells[column])]:
                form = replace(section.form, rows=section.form.rows[[row.index for row in filled]])
                found += zip(filled, _recent_times(form, column, today), strict=True)
                break
    return found


def _recent_times(form: Form, column: int, today: pd.Timestamp) -> pd.DatetimeIndex:
    """If nothing shows the order of day and month, it is the one that ends nearest to today."""
    try:
        return pd.DatetimeIndex(form.dates(column))
    except InputError:
        if form.options.date_order:
            raise
    forms = [replace(form, options=replace(form.options, date_order=x)) for x in ("mdy", "dmy")]
    readings = [pd.DatetimeIndex(each.dates(column)) for each in forms]
    return min(readings, key=lambda x: (x.max() > today + SETTLING, abs(x.max() - today)))


def _dated_by_sheet(rows: Sequence[Row]) -> Dated:
    """A sheet may be named for its day, with the year first; but also for its options' expiry."""
    sheets = {row.sheet for row in rows if row.sheet[:4].isdecimal() and is_date(row.sheet)}
    days = {sheet: pd.to_datetime(sheet, errors="coerce", yearfirst=True) for sheet in sheets}
    dated = [(row, days[row.sheet]) for row in rows if not pd.isna(days.get(row.sheet))]
    expiries = [
        str(row.spelled.expiry) if row.spelled else row.texts("expiry")[:1] for row, _ in dated
    ]
    by_expiry = any(
        pd.to_datetime("".join(expiry), errors="coerce") == day
        for expiry, (_, day) in zip(expiries, dated, strict=True)
    )
    return [] if by_expiry else dated


def _contract(row: Row) -> tuple[object, ...]:
    """What two rows share if they are in the same instrument."""
    return row.symbol, row.spelled, *row.texts("type", "strike", "expiry", *TERMS)


def _check_undated(rows: Sequence[Row]) -> None:
    """Refuse a contract that comes again under another date, if no heading says why."""
    seen: dict[tuple[object, ...], list[str]] = {}
    for row in rows:
        dates = row.texts("other date", *(["start"] if row.kind is Kind.OPTION else []))
        if seen.setdefault(_contract(row), dates) != dates:
            raise InputError(f"{named([row])} repeats a contract under another date. {_REMEDY}")


def _are_books(dated: Dated, days: list[pd.Timestamp]) -> bool:
    """Whether each date's rows are a whole book, and not trades that add up."""
    columns = dated[0][0].section.columns
    if columns.all("as of") or not columns.all("date", "traded"):
        return True
    if not columns.all("date") or len(days) == 1:
        return False
    books: dict[pd.Timestamp, dict[tuple[object, ...], list[str]]] = {day: {} for day in days}
    for row, time in dated:
        books[time.normalize()][_contract(row)] = row.texts("quantity", "long", "short")
    do_repeat = all(
        2 * sum(later.get(key) == size for key, size in earlier.items()) >= len(earlier)
        for earlier, later in pairwise(books.values())
    )
    sides = {words_of(text) for row, _ in dated for text in row.texts("direction")}
    are_deals = bool(sides - {"long", "short", "l"})
    comes_again = len({key for book in books.values() for key in book}) < sum(
        map(len, books.values())
    )
    if not comes_again or do_repeat != are_deals:
        return do_repeat
    raise InputError(f"its rows are of {len(days)} dates, and some contracts come again. {_REMEDY}")


def _not_in_book_of(day: pd.Timestamp, dated: Dated) -> set[int]:
    """The rows of other days, and those whose contract comes again later on that day."""
    last = {
        _contract(row): time
        for row, time in sorted(dated, key=lambda x: x[1])
        if time.normalize() == day
    }
    return {id(row) for row, time in dated if time != last.get(_contract(row))}


def _is_trade_price(row: Row) -> bool:
    """Whether its price may be that of its trade. A mark or a last price is today's."""
    columns = row.section.columns
    labels = [words_of(columns.labels[k]) for k in columns.all("mark", "bid", "last", "price")]
    return set(labels) <= {"price", "option price", "share price"} and not columns.all("value")
