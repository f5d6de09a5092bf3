"""A column of dates and times. It is read one way, or refused."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbts_torch.errors import InputError
from sbts_torch.parsing.cells import Cells, Indices, by_shape, distinct, shapes
from sbts_torch.parsing.options import LineError, Options, shown
from sbts_torch.parsing.orders import OpenOrderError, ordinals, with_centuries
from sbts_torch.parsing.periods import PERIOD, bare_period, bare_periods, respelled
from sbts_torch.parsing.spellings import (
    COMPACT,
    INTERVAL,
    NUMERIC,
    TIME,
    is_date,
    read_day,
    split_time,
)

Stamps = NDArray[np.datetime64]
_GROUPED = re.compile(r"[12]\d[.,\s]\d{3}[.,\s]\d{3}")
"""A date of eight digits to which a spreadsheet has added thousands marks."""
_DAY = 86_400_000_000


def is_stamp(cell: str) -> bool:
    return NUMERIC.fullmatch(_bare(cell)) is not None or _GROUPED.fullmatch(cell) is not None


def _bare(cell: str) -> str:
    """Without decimals that are all 0, and with a point for a comma after a year."""
    return re.sub(r"^(\d{4}),", r"\1.", re.sub(r"(?<=\d{4})[.,]0*$", "", cell))


def stamp_kind(cells: Sequence[str], labelled: bool) -> str | None:
    """How a column of bare numbers counts time. With no date heading the signs must be strong."""
    if not cells or not all(map(is_stamp, cells)):
        return None
    cells = list(map(_bare, cells))
    whole = [re.sub(r"\D", "", x) if _GROUPED.fullmatch(x) else x for x in cells]
    if all(
        re.fullmatch(r"(1[6-9]|2\d)\d\d(0\d|1[0-2])[0-3]\d(\d{4}|\d{6})?", cell) for cell in whole
    ):
        return "digits"
    if labelled and all(re.fullmatch(r"1[01]\d(0\d|1[0-2])[0-3]\d", cell) for cell in whole):
        return "digits"
    if labelled and all(re.fullmatch(r"[0-3]?\d[0-3]\d(19|20)\d\d", cell) for cell in whole):
        return "year last"
    if any(map(_GROUPED.fullmatch, cells)):
        return None
    values = np.array(cells, dtype=float)
    top, steps = np.abs(values).max(), np.sign(np.diff(values))
    if top >= 2e8 and (labelled or (all(map(str.isdecimal, whole)) and _tick(values))):
        return "epoch"
    if all(re.fullmatch(PERIOD, cell) for cell in whole):
        # With no heading to say so, months must follow one another, as no prices do.
        years, months = np.array([bare_period(cell, False) for cell in whole]).T
        steady = (
            np.isin(np.abs(np.diff(12 * years + months)), (0, 1, 3, 9)).mean() > 0.7
            if len(whole) > 5
            else False
        )
        yearly = len(set(years)) > 5 and np.ptp(years) < 1.1 * len(set(years))
        steps = np.diff(years)[np.diff(years) != 0]
        yearly = yearly and max((steps == 1).mean(), (steps == -1).mean()) > 0.8
        if labelled or (steady and len(set(months)) > 3) or (yearly and set(months) == {1}):
            return "periods"
    gaps = np.diff(np.unique(values))
    even = len(gaps) > 8 and any(np.allclose(gaps, 1 / n, rtol=0.02) for n in (4, 12))
    if (
        (labelled or even)
        and values.min() > 1600
        and top < 2200
        and 0.07 < gaps.min(initial=1) < 0.51
    ):
        return "years"
    # With no heading, days must skip weekends or whole months, as no count of rows does.
    rhythm = len(gaps) > 10 and abs(steps.sum()) == len(steps) and 1 < gaps.max() < 93
    labelled |= bool(rhythm and len(set(gaps)) < 6 and not (values % 1).any())
    return "serial" if labelled and values.min() >= 10_000 and top < 80_000 else None


def _tick(values: NDArray[np.float64]) -> bool:
    """Whether large numbers go as a clock does: on whole minutes, evenly, or close together."""
    steps, top = np.diff(values), values.max()
    if (
        not len(steps)
        or not ((steps >= 0).all() or (steps <= 0).all())
        or not 0 < np.ptp(values) < top
    ):
        return not (values % 3600).any() and values.min() > 0 and len(values) > 5
    recent = 1e9 < top / 1000 ** (np.log10(top) // 3 - 3) < 2.2e9
    even = len(set(steps)) < len(steps) / 3
    return (
        not (values % 60).any()
        or even
        or (recent and len(steps) > 8 and np.ptp(values) < 0.01 * top)
    )


def parse_dates(
    cells: Cells,
    lines: Indices,
    kind: str | None,
    options: Options,
    others: Iterable[Cells],
    shaped: tuple[list[str], Indices] | None = None,
) -> tuple[Stamps, Stamps]:
    """Local times, with any offset dropped so that no day shifts, and the same instants in UTC.

    ``others`` are the file's columns of dates, which may show the order of day and month.
    ``shaped`` has the cells' `shapes`, if the caller knows them.
    """
    if options.date_format:
        texts, places, first_lines = _distinct_lines(cells, lines)
        pairs = zip(texts, first_lines, strict=True)
        local = np.array([_formatted(*pair, options.date_format) for pair in pairs], "M8[us]")[
            places
        ]
        local = with_centuries(local, options) if "%y" in options.date_format else local
        return local, local
    if kind is not None and any(_bare(shape) != shape for shape in shapes(cells, zeros=True)[0]):
        texts, places = distinct(cells)
        cells = pa.array(map(_bare, texts), pa.string()).take(places)
    if kind == "years":
        # With a fraction, such as 2020.25 or 2020.292 for April.
        months = np.floor(12 * (cells.cast(pa.float64()).to_numpy() - 1970) + 0.1).astype(int)
        return (local := months.astype("M8[M]").astype("M8[us]")), local
    if kind in ("epoch", "serial"):
        local = _counted(cells.cast(pa.float64()).to_numpy(), kind, lines)
        return local, local
    if kind == "periods":
        bare = ~by_shape(cells, is_date)
        months = bare_periods(cells.filter(bare).to_pylist(), lines[bare])
        cells = pc.replace_with_mask(cells, bare, pa.array(months, pa.string()))
    elif kind == "year last":
        cells = pc.replace_substring_regex(cells, r"^(\d\d?)(\d\d)(\d{4}).*", r"\1/\2/\3")
    elif kind is not None:
        cells = pc.replace_substring_regex(cells, r"\.0+ ", " ")
        cells = pc.replace_substring_regex(cells, r"^(\d\d)\D(\d{3})\D(\d{3})$", r"\1\2\3")
    kinds, places = shaped if shaped and kind is None else shapes(cells)
    if (plain := respelled(cells, kinds)) is not cells:
        kinds, places = shapes(cells := plain)
    if any(re.match(INTERVAL, shape) for shape in kinds):
        kinds, places = shapes(cells := pc.replace_substring_regex(cells, INTERVAL, r"\1"))
    if (
        len(kinds) == 1
        and re.fullmatch("1111-11-11([ T]11:11(:11)?)?", kinds[0])
        and not options.date_order
    ):
        # A date that Arrow refuses is looked at again below, where its line is known.
        with suppress(pa.ArrowInvalid):
            local = cells.cast(pa.timestamp("us")).to_numpy()
            if local.max() < np.datetime64("2400"):
                return local, local
    cuts = np.array([_end_of_day(shape) for shape in kinds])[places]
    return _days_and_times(cells, cuts, lines, options, others)


def _days_and_times(
    cells: Cells, cuts: Indices, lines: Indices, options: Options, others: Iterable[Cells]
) -> tuple[Stamps, Stamps]:
    """Each cell is cut there into a day and a time, since those have few distinct values."""
    micros, zones, first_line, pending = (
        np.zeros(len(cells), np.int64),
        np.zeros(len(cells), np.int64),
        dict[str, int](),
        [],
    )
    for cut in np.flatnonzero(np.bincount(cuts)).tolist():
        rows: Any = slice(None) if (own := cuts == cut).all() else np.flatnonzero(own)
        some = cells if own.all() else cells.take(rows)
        for part, stem in (((0, cut), ""), ((cut, 1000), "20000101")):
            piece = pc.binary_slice(some.view(pa.binary()), *part).view(pa.string())
            texts, places, first_lines = _distinct_lines(piece, lines[rows])
            days, clocks, offsets = zip(*(split_time(stem + text) for text in texts), strict=True)
            micros[rows] += np.array(clocks)[places]
            zones[rows] += np.array(offsets)[places]
            if not stem:
                pending.append((rows, days, places))
            for day, text, line in zip(days, texts, first_lines, strict=True):
                if not stem:
                    first_line[day] = min(first_line.get(day, line), line)
                elif day != stem:
                    raise LineError(line, f"{shown(text)} is not a time of day. Correct it.")
    in_order = dict(sorted(first_line.items(), key=lambda x: x[1]))
    try:
        _, known = ordinals(in_order, options.date_order, len(set(micros[:100].tolist())) > 5)
    except OpenOrderError:
        if (order := _order_shown(others)) is None:
            raise
        _, known = ordinals(in_order, order)
    for rows, days, places in pending:
        micros[rows] += np.array([known[day] for day in days])[places] * _DAY
    local = micros.astype("M8[us]")
    if all(max(map(len, day.fields)) < 3 for day in map(read_day, known) if day):
        local = with_centuries(local, options)
    return local, local - zones.astype("m8[us]")


def _order_shown(columns: Iterable[Cells]) -> str | None:
    """The order of day and month that fits all of a file's dates, if only one does."""
    texts = (
        split_time(text)[0] for cells in columns for text in distinct(cells)[0] if is_date(text)
    )
    with suppress(InputError):
        return ordinals(dict.fromkeys(texts, 0), None)[0]
    return None


def _distinct_lines(cells: Cells, lines: Indices) -> tuple[list[str], Indices, list[int]]:
    """`distinct`, and the line on which each value first stands."""
    texts, places = distinct(cells)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(places), prepend=-1))
    return texts, places, lines[firsts].tolist()


def _end_of_day(shape: str) -> int:
    """The bytes before a time that ends the cell; all of them if none does."""
    match = TIME.search(shape) if ":" in shape else None
    if match and match.start() and match.end() == len(shape):
        return len(shape[: match.start()].encode())
    return 8 if COMPACT.fullmatch(shape) else len(shape.encode())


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
