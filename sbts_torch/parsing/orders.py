"""What only a whole column can tell: which of day and month comes first, and the century."""

from datetime import date
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sbts_torch.errors import InputError
from sbts_torch.parsing.cells import Indices
from sbts_torch.parsing.options import LineError, Options, shown
from sbts_torch.parsing.spellings import Day, read_day

_EPOCH = date(1970, 1, 1).toordinal()
_CENTURY = 1200
"""In months, as are the next two."""
_LONGEST_STEP = 120
"""Between two rows of one series."""
_FURTHEST = 192
"""How far past today a date with a two-digit year may lie."""


class OpenOrderError(InputError):
    """The dates can be read in two orders."""


def _ordinal(day: Day | None, order: str, taiwan: bool) -> int | None:
    if day is None:
        return None
    order = order if len(day.orders) > 1 else day.orders[0]
    year, month, number = (day.fields[order.index(part)] for part in "ymd")
    if order not in day.orders or len(year) < 2:
        return None
    # A two-digit year is the latest such year up to 15 years ahead.
    latest, full = date.today().year + 15, int(year)
    if len(year) < 4:
        full = full + 1911 if taiwan else latest - (latest - full) % 100
    try:
        # Thailand's years are 543 ahead.
        return date(full - 543 * (2400 < full < 2700), int(month), int(number)).toordinal() - _EPOCH
    except ValueError:
        return None


def ordinals(
    lines: dict[str, int], given: str | None, intraday: bool = False
) -> tuple[str, dict[str, int]]:
    """The one order that fits all distinct texts, and each one's days since 1970."""
    days = list(map(read_day, lines))
    _check_years(lines, days)
    taiwan = any(day and len(day.fields[0]) == 3 for day in days)
    open_orders = not taiwan and any(day and len(day.orders) > 1 for day in days)
    orders = [given] if given and not taiwan else ["dmy", "mdy", "ymd"] if open_orders else ["ymd"]
    readings = {order: [_ordinal(day, order, taiwan) for day in days] for order in orders}
    valid = {
        order: [x for x in values if x is not None]
        for order, values in readings.items()
        if None not in values
    }
    if not valid:
        text = list(lines)[
            min(readings.values(), key=lambda values: values.count(None)).index(None)
        ]
        raise LineError(
            lines[text],
            f"{shown(text)} is not a date like the others. Correct it, or describe the dates with "
            "--date-order or --date-format.",
        )
    if "ymd" in valid and len(valid) > 1:
        # Taking the day for the year throws the rows out of order at every change of month.
        fewest = min(map(_turns, valid.values()))
        keep_year_last = any(
            _turns(values) == fewest for order, values in valid.items() if order != "ymd"
        )
        valid = {
            o: v
            for o, v in valid.items()
            if (_turns(v) == fewest if o == "ymd" else keep_year_last)
        }
    if intraday and len(lines) > 2:
        # Nobody keeps the minutes of one day in each month.
        valid = {order: x for order, x in valid.items() if np.ptp(x) < 2 * len(x) + 3} or valid
    steadiness = {order: _steadiness(values) for order, values in valid.items() if len(valid) > 1}
    if max(steadiness.values(), default=0) > 0.9:
        valid = {order: values for order, values in valid.items() if steadiness[order] > 0.7}
    (order, first), *others = valid.items()
    for other, values in others:
        if values != first:
            text = next(text for text, a, b in zip(lines, first, values, strict=True) if a != b)
            raise OpenOrderError(
                f"no date shows whether the day or the month comes first, as in {shown(text)} "
                f"(line {lines[text]}). Pass --date-order {order} or --date-order {other}."
            )
    return order, dict(zip(lines, first, strict=True))


def _check_years(lines: dict[str, int], days: list[Day | None]) -> None:
    """In Jan-12, Jan-13 and so on to Feb-01 the numbers are days, and no years."""
    short = [day.fields for day in days if day and day.months == 1 and len(day.fields[0]) == 2]
    months = [month for year, month, _ in short if int(year) <= 31]
    stays = sum(early == late for early, late in pairwise(months))
    if len(set(months)) > 1 and len(months) == len(short) < 2 * stays:
        text, line = next(iter(lines.items()))
        raise LineError(line, f"{shown(text)} is a day with no year. Write the years too.")


def _turns(days: list[int]) -> int:
    rises = sum(late > early for early, late in pairwise(days))
    return min(rises, len(days) - 1 - rises)


def _steadiness(days: list[int]) -> float:
    """The share of the span that passes in steps of one length, or from weekday to weekday."""
    dates = np.unique(days).astype("M8[D]")
    if len(dates) < 6:
        return 0.0
    gaps = np.diff(dates).astype(int)
    usual = np.median(gaps)
    daily = (usual == 1) & (np.busday_count(dates[:-1], dates[1:]) <= 1)
    return float(gaps[daily | (np.abs(gaps - usual) <= 0.15 * usual)].sum() / gaps.sum())


def with_centuries(times: NDArray[np.datetime64], options: Options) -> NDArray[np.datetime64]:
    """For two-digit years: the centuries that keep each series whole, and a history in the past.

    Dates that may all lie ahead are moved only if their rows are in order.
    """
    months = times.astype("M8[M]")
    counts = months.astype(int)
    lists = [np.unwrap(x, period=_CENTURY).astype(int) for x in _lists(counts, options.keyed)]
    ordered = all(map(_is_in_order, lists))
    if ordered and len(lists) == 1:
        counts = _anchored(lists[0], options.ahead)
    elif ordered and not options.ahead and np.median([*map(len, lists)]) > 5:
        counts = np.concatenate([_mostly_past(each) for each in lists])
    elif not options.ahead:
        counts = _anchored(_within_one_century(counts), ahead=False)
    return counts.astype("M8[M]") + (times - months)


def _lists(months: Indices, keyed: bool) -> list[Indices]:
    """The runs of rows that each hold one series, as in a file that is sorted by ticker.

    A run ends at a leap in time. A lone series may have one too, but not of decades, and not from
    the file's last month or to its first. Where the rows are ``keyed``, any leap ends a run.
    """
    steps = np.diff(np.unwrap(months, period=_CENTURY))
    usual = np.median(steps[steps != 0]) if steps.any() else 1
    leaps = (np.abs(steps) > max(3 * abs(usual), 12)) | (steps * usual < 0)
    at_an_end = (months[:-1] == months[-1]) | (months[1:] == months[0])
    certain = leaps & (at_an_end | (np.abs(steps) > _LONGEST_STEP))
    return np.split(months, np.flatnonzero(leaps) + 1) if keyed or certain.any() else [months]


def _mostly_past(months: Indices) -> Indices:
    """Moved by whole centuries, for one of several series: at least half of it has happened."""
    months = _anchored(months, ahead=False)
    return months - _CENTURY if np.median(months) > _this_month() else months


def _this_month() -> int:
    return int(np.datetime64(date.today(), "M").astype(int))


def _is_in_order(months: Indices) -> bool:
    steps = np.diff(months)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _within_one_century(months: Indices) -> Indices:
    """The same months of the century, in the one that begins after their widest gap."""
    known = np.unique(months % _CENTURY)
    first = known[np.diff(known, prepend=known[-1] - _CENTURY).argmax()]
    return first + (months - first) % _CENTURY


def _anchored(months: Indices, ahead: bool) -> Indices:
    """Moved by whole centuries. A forecast may run on into the future, but begins in the past."""
    today = _this_month()
    months = months - _CENTURY * ((months.max() - today - _FURTHEST) // _CENTURY + 1)
    return months - _CENTURY if not ahead and months.min() > today else months
