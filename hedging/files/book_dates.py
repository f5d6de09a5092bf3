"""Which of a book's dated rows are held today. A file may list trades, or several days' books."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from hedging.files.book_values import Entry
from hedging.instruments import Option, named
from sbts_torch.errors import InputError
from sbts_torch.parsing import is_date


def held_today(entries: Sequence[Entry], today: pd.Timestamp) -> tuple[list[Entry], list[str]]:
    """The entries that make up today's book, and a phrase on any others.

    A price from an earlier day than today is no mark, and is dropped.
    """
    entries = [each._replace(date=each.date or _date_of_sheet(each)) for each in entries]
    dates = sorted({each.date for each in entries if each.date is not None})
    kept, why = list(entries), ""
    if len(dates) > 1 and _are_snapshots(entries, dates):
        latest = max((date for date in dates if date <= today), default=dates[0])
        kept = [each for each in entries if each.date in (None, latest)]
        why = f"the book of another day than {latest.date()}"
    elif len(dates) > 1:
        kept = [each for each in entries if each.date is None or each.date <= today]
        why = f"trades after {today.date()}"
    chosen = set(map(id, kept))
    others = [each.position for each in entries if id(each) not in chosen]
    kept = [each if each.date is None or each.date >= today else _unpriced(each) for each in kept]
    return kept, [f"{named(others)} ({why})"] if others else []


def _date_of_sheet(entry: Entry) -> pd.Timestamp | None:
    """A sheet may be named for its day, with the year first."""
    sheet = entry.position.sheet
    if not (sheet[:4].isdecimal() and is_date(sheet)):
        return None
    date = pd.to_datetime(sheet, errors="coerce", yearfirst=True)
    option = entry.position.instrument
    is_expiry = isinstance(option, Option) and option.expiry == date
    return None if pd.isna(date) or is_expiry else date


def _unpriced(entry: Entry) -> Entry:
    return entry._replace(position=replace(entry.position, price=None, underlying_price=None))


def _are_snapshots(entries: Sequence[Entry], dates: list[pd.Timestamp]) -> bool:
    """Whether each date's rows are a whole book, and not trades that add up."""
    columns = entries[0].row.section.columns
    if columns.all("as of") or not columns.all("date", "traded"):
        return True
    if not columns.all("date"):
        return False
    before, last = (
        {x.position.instrument: x.position.quantity for x in entries if x.date == date}
        for date in dates[-2:]
    )
    again = [each for each in before if each in last]
    if 2 * sum(before[each] == last[each] for each in again) >= len(before):
        return True
    if not again or columns.all("direction"):
        return False
    raise InputError(
        f"its rows are of {len(dates)} dates, and some contracts come again. If the rows are "
        "trades that add up, head their dates 'trade date'. If each date has the whole book, head "
        "them 'as of'."
    )
