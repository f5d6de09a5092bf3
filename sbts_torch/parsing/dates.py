"""Dates and times in their common spellings. A column is read one way, or refused."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbts_torch.errors import InputError
from sbts_torch.parsing.cells import Cells, Indices, distinct, shapes
from sbts_torch.parsing.options import LineError, Options, shown
from sbts_torch.parsing.words import fold

Stamps = NDArray[np.datetime64]

_LANGUAGES = "en de fr es it pt nl pl sv da nb fi cs ro hu tr ru el id"
_FILLERS = {
    "st",
    "nd",
    "rd",
    "th",
    "er",
    "de",
    "del",
    "of",
    "r",
    "г",
    "m",
    "年",
    "月",
    "日",
    "년",
    "월",
    "일",
}
_TIME = re.compile(
    r"(?:^|(?<=\d)T|[\s,_]+)(?:at |um )?(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    r"\s*([ap]\.?m\.?(?![a-z]))?"
    r"\s*(?:(?:GMT|UTC)?\s?([-+])(\d\d?):?(\d\d)?)?"
    r"\s*(?:[a-z]{1,5}(?:/[a-z_]+)?|\(.*\)|\[.*\])?(?= \d{4}$|$)",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{8})[T ;_-]?(\d\d)(\d\d)(\d\d)?Z?")
_ZONE_ONLY = re.compile(r"(?<=^\d{4}-\d\d-\d\d)(?:Z|[-+]\d\d:\d\d)$")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_NUMERIC = re.compile(r"-?[0-9]+(?:\.[0-9]*)?(?:[eE]\+?[0-9]+)?")
_PERIOD = r"(1[6-9]|20)\d\d(0[1-9]|1[0-2]|\.(0?[1-9]|1[0-2])(e0)?)?"
_GROUPED = re.compile(r"[12]\d[.,\s]\d{3}[.,\s]\d{3}")
"""A date of eight digits to which a spreadsheet has added thousands marks."""
_EPOCH = date(1970, 1, 1).toordinal()
_DAY = 86_400_000_000


class _Day(NamedTuple):
    """Three fields as written, and the orders that their form allows."""

    fields: tuple[str, str, str]
    orders: tuple[str, ...]


@cache
def _calendar_words() -> tuple[dict[str, int], set[str]]:
    from babel import Locale

    months, weekdays = {"sept": 9, "mrz": 3, "maerz": 3}, set[str]()
    for locale in map(Locale, _LANGUAGES.split()):
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for number, name in locale.months[context][width].items():
                    months.setdefault(fold(name).strip("."), number)
                weekdays.update(
                    _TOKEN.findall(fold(" ".join(locale.days[context][width].values())))
                )
    return months, weekdays | {fold(word) for word in _FILLERS}


def _month_word(word: str) -> str:
    """Any beginning of a month's name that fits one month only, such as Juill."""
    months = _calendar_words()[0]
    longer = [name for name in months if len(word) > 3 and name.startswith(word)]
    return longer[0] if word not in months and len({months[x] for x in longer}) == 1 else word


@lru_cache(maxsize=4096)
def _day(text: str) -> _Day | None:
    tokens = _TOKEN.findall(fold(text))
    digits = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if (
        not digits
        or len(digits) > 3
        or max(map(len, digits)) > 8
        # Almost any punctuation will do, but a text that holds a separator is two cells.
        or re.search(r"[\t;|]" if words else r"[\t:;|$%+]|\d,\d+$", text)
    ):
        return None
    long = [len(token) == 4 for token in digits]
    if words == ["q"] and len(digits) == 2 and sum(long) == 1:
        year, quarter = digits if long[0] else digits[::-1]
        return _Day((year, str(3 * int(quarter) - 2), "1"), ("ymd",))
    months, ignored = _calendar_words() if words else ({}, set())
    words = [word if word in ignored else _month_word(word) for word in words]
    if any(word not in months and word not in ignored for word in words):
        return None
    # The last, since a weekday in front may be spelled like a month.
    named = [str(months[word]) for word in words if word in months][-1:]
    if named and len(digits) == 2 and sum(long) < 2:
        year, day = digits if long[0] or int(digits[0]) > 31 else digits[::-1]
        return _Day((year, named[0], day), ("ymd",))
    if named and long == [True]:
        return _Day((digits[0], named[0], "1"), ("ymd",))
    if len(digits) == 1 and len(digits[0]) == 8 and not words:
        return _Day((digits[0][:4], digits[0][4:6], digits[0][6:]), ("ymd",))
    if any(len(token) not in (1, 2, 4) for token in digits) or sum(long) > 1:
        return None
    if (
        len(digits) == 2
        and any(long)
        and re.fullmatch(r"\d+[-/Mm]\d+|\d\d\.\d{4}\.?", text)
        and not _NUMERIC.fullmatch(text)
    ):
        year, month = digits if long[0] else digits[::-1]
        return _Day((year, month, "1"), ("ymd",))
    if len(digits) < 3 or long[1]:
        return None
    orders = ("ymd",) if long[0] else ("dmy", "mdy") if long[2] else ("dmy", "mdy", "ymd")
    return _Day((digits[0], digits[1], digits[2]), orders)


def _split(cell: str) -> tuple[str, int, int]:
    """The day's text, the microseconds on the local clock, and those of its offset from UTC."""
    if compact := _COMPACT.fullmatch(cell):
        cell = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}"
    match = _TIME.search(cell) if ":" in cell else None
    if match is None:
        return _ZONE_ONLY.sub("", cell), 0, 0
    hour, minute, second, half, sign, zone_hours, zone_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half[0] in "pP") if half else int(hour)
    if hours > 24 or int(minute) > 59:
        return cell, 0, 0
    clock = hours * 3600 + int(minute) * 60 + float((second or "0").replace(",", "."))
    zone = int(f"{sign}1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60) if sign else 0
    return cell[: match.start()] + cell[match.end() :], round(clock * 1e6), zone * 10**6


def is_date(cell: str) -> bool:
    """Whether ``cell`` is spelled like a date. A bare number is not: only its column can tell."""
    return 5 < len(cell) < 80 and not _NUMERIC.fullmatch(cell) and _day(_split(cell)[0]) is not None


def is_clock(cell: str) -> bool:
    return len(cell) < 40 and _TIME.fullmatch(cell) is not None


def is_stamp(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None or _GROUPED.fullmatch(cell) is not None


def stamp_kind(cells: Sequence[str], labelled: bool) -> str | None:
    """How a column of bare numbers counts time. With no date heading the signs must be strong."""
    if not cells or not all(map(is_stamp, cells)):
        return None
    whole = [re.sub(r"\D", "", x) if _GROUPED.fullmatch(x) else x.removesuffix(".0") for x in cells]
    if all(
        re.fullmatch(r"(1[6-9]|2\d)\d\d(0\d|1[0-2])[0-3]\d(\d{4}|\d{6})?", cell) for cell in whole
    ):
        return "digits"
    if any(map(_GROUPED.fullmatch, cells)):
        return None
    values = np.array(cells, dtype=float)
    top, steps = np.abs(values).max(), np.sign(np.diff(values))
    if top >= 2e8 and (
        labelled
        or (
            abs(steps.sum()) == len(steps)
            and np.ptp(values) < top
            and all(map(str.isdecimal, whole))
        )
    ):
        return "epoch"
    if all(re.fullmatch(_PERIOD, cell) for cell in whole):
        # With no heading to say so, months must follow one another, as no prices do.
        years, months = np.array([_period(cell, False) for cell in whole]).T
        steady = (
            np.isin(np.abs(np.diff(12 * years + months)), (0, 1, 3)).mean() > 0.7
            if len(whole) > 5
            else False
        )
        if labelled or (steady and len(set(months)) > 3):
            return "periods"
    return "serial" if labelled and values.min() >= 10_000 and top < 80_000 else None


def _period(cell: str, padded: bool) -> tuple[int, int]:
    """The year and month of 2021, 202101 or 2021.01. Among ``padded`` months, 2021.1 is October."""
    month = cell.removesuffix("e0").removesuffix(".0")[4:].lstrip(".")
    return int(cell[:4]), 10 if padded and month == "1" else int(month or 1)


def _periods(cells: list[str], lines: Indices) -> list[str]:
    for cell, line in zip(cells, lines, strict=True):
        if not re.fullmatch(_PERIOD, cell.removesuffix(".0")):
            raise LineError(line, f"{shown(cell)} is no month like the others. Correct it.")
    padded = any(re.search(r"\.0\d", cell) for cell in cells)
    found = [_period(cell, padded) for cell in cells]
    if not padded and len(found) > 5 and "." in cells[0] and max(month for _, month in found) == 4:
        found = [(year, 3 * quarter - 2) for year, quarter in found]
    for row, (year, month) in enumerate(found):
        # Unpadded, October loses its zero too, and only its neighbours tell it from January.
        if (
            month == 1
            and "." in cells[row]
            and {(year, 9), (year, 11)} & {*found[max(row - 1, 0) : row + 2]}
        ):
            found[row] = year, 10
    return [f"{year}-{month}-1" for year, month in found]


def parse_dates(
    cells: Cells, lines: Indices, kind: str | None, options: Options
) -> tuple[Stamps, Stamps]:
    """Local times, with any offset dropped so that no day shifts, and the same instants in UTC."""
    if options.date_format:
        texts, places, first_lines = _distinct_lines(cells, lines)
        pairs = zip(texts, first_lines, strict=True)
        local = np.array([_formatted(*pair, options.date_format) for pair in pairs], "M8[us]")[
            places
        ]
        return local, local
    if kind in ("epoch", "serial"):
        local = _counted(cells.cast(pa.float64()).to_numpy(), kind, lines)
        return local, local
    if kind == "periods":
        cells = pa.array(_periods(cells.to_pylist(), lines))
    elif kind is not None:
        cells = pc.replace_substring_regex(cells, r"\.0\b", "")
        cells = pc.replace_substring_regex(cells, r"^(\d\d)\D(\d{3})\D(\d{3})$", r"\1\2\3")
    # Days and times of day each have few distinct values, though their pairs have many.
    kinds, places = shapes(cells)
    if (
        len(kinds) == 1
        and re.fullmatch("1111-11-11([ T]11:11(:11)?)?", kinds[0])
        and not options.date_order
    ):
        # A date that Arrow refuses is looked at again below, where its line is known.
        with suppress(pa.ArrowInvalid):
            local = cells.cast(pa.timestamp("us")).to_numpy()
            return local, local
    cuts = np.array([_end_of_day(shape) for shape in kinds])[places]
    micros, zones, first_line, pending = (
        np.zeros(len(cells), np.int64),
        np.zeros(len(cells), np.int64),
        dict[str, int](),
        [],
    )
    for cut in np.flatnonzero(np.bincount(cuts)).tolist():
        rows = np.flatnonzero(cuts == cut)
        some = cells if len(rows) == len(cells) else cells.take(rows)
        for part, stem in (((0, cut), ""), ((cut, 1000), "20000101")):
            piece = pc.binary_slice(some.view(pa.binary()), *part).view(pa.string())
            texts, places, first_lines = _distinct_lines(piece, lines[rows])
            days, clocks, offsets = zip(*(_split(stem + text) for text in texts), strict=True)
            micros[rows] += np.array(clocks)[places]
            zones[rows] += np.array(offsets)[places]
            if not stem:
                pending.append((rows, days, places))
            for day, text, line in zip(days, texts, first_lines, strict=True):
                if not stem:
                    first_line[day] = min(first_line.get(day, line), line)
                elif day != stem:
                    raise LineError(line, f"{shown(text)} is not a time of day. Correct it.")
    ordinals = _ordinals(
        dict(sorted(first_line.items(), key=lambda item: item[1])), options.date_order
    )
    for rows, days, places in pending:
        micros[rows] += np.array([ordinals[day] for day in days])[places] * _DAY
    return micros.astype("M8[us]"), (micros - zones).astype("M8[us]")


def _distinct_lines(cells: Cells, lines: Indices) -> tuple[list[str], Indices, list[int]]:
    """`distinct`, and the line on which each value first stands."""
    texts, places = distinct(cells)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(places), prepend=-1))
    return texts, places, lines[firsts].tolist()


def _end_of_day(shape: str) -> int:
    """The bytes before a time that ends the cell; all of them if none does."""
    match = _TIME.search(shape) if ":" in shape else None
    if match and match.start() and match.end() == len(shape):
        return len(shape[: match.start()].encode())
    return 8 if _COMPACT.fullmatch(shape) else len(shape.encode())


def _formatted(cell: str, line: int, pattern: str) -> datetime:
    try:
        return datetime.strptime(cell, pattern).replace(tzinfo=None)
    except (ValueError, re.error):
        raise LineError(
            line, f"{shown(cell)} does not fit --date-format {pattern}. Correct one of them."
        ) from None


def _counted(values: NDArray[np.float64], kind: str, lines: Indices) -> Stamps:
    if kind == "serial":
        micros = np.round((values - 25_569) * 86_400) * 1e6
    else:
        # The unit follows the size, row by row, since a vendor may change it within one file.
        # Stamps near 1970 are small in any unit, so a file that has some takes its largest's.
        size = np.abs(values)
        near_1970 = ((size < 2e8) | ((np.log10(size + 1) - 7) % 3 < 1.3)).any()
        size = np.full_like(size, size.max()) if near_1970 else size
        micros = values * np.select([size < 1e10, size < 1e13, size < 1e16], [1e6, 1e3, 1], 1e-3)
    if (wild := np.abs(micros) > 2e16).any():
        raise LineError(lines[int(wild.argmax())], "the time stamp is out of range. Correct it.")
    return np.round(micros).astype(np.int64).astype("M8[us]")


def _ordinal(day: _Day | None, order: str) -> int | None:
    if day is None:
        return None
    order = order if len(day.orders) > 1 else day.orders[0]
    year, month, number = (day.fields[order.index(part)] for part in "ymd")
    if order not in day.orders or len(year) not in (2, 4):
        return None
    # A two-digit year is the latest such year up to 15 years ahead.
    latest = date.today().year + 15
    full = int(year) if len(year) == 4 else latest - (latest - int(year)) % 100
    try:
        return date(full, int(month), int(number)).toordinal() - _EPOCH
    except ValueError:
        return None


def _ordinals(lines: dict[str, int], given: str | None) -> dict[str, int]:
    """Days since 1970 for each distinct text, in the one order that fits them all."""
    days = [_day(text) for text in lines]
    open_orders = any(day and len(day.orders) > 1 for day in days)
    orders = [given] if given else ["dmy", "mdy", "ymd"] if open_orders else ["ymd"]
    readings = {order: [_ordinal(day, order) for day in days] for order in orders}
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
    (order, first), *others = valid.items()
    for other, values in others:
        if values != first:
            text = next(text for text, a, b in zip(lines, first, values, strict=True) if a != b)
            raise InputError(
                f"no date shows whether the day or the month comes first, as in {shown(text)} "
                f"(line {lines[text]}). Pass --date-order {order} or --date-order {other}."
            )
    return dict(zip(lines, first, strict=True))


def _turns(days: list[int]) -> int:
    rises = sum(late > early for early, late in pairwise(days))
    return min(rises, len(days) - 1 - rises)
