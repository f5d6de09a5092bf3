"""Which columns hold the dates, whole or in parts, and each row's date."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    Cells,
    Indices,
    LineError,
    OpenOrderError,
    Options,
    Role,
    distinct,
    filled_down,
    is_date,
    is_stamp,
    months_in,
    order_shown,
    parse_dates,
    period_of,
    read_heading,
    shapes,
    shown,
    stamp_kind,
    year_and_period,
    year_of,
)
from sbts_torch.tables.layout import CLOCK, DATE, NUMBER, TEXT, Layout

_YEARS = r"(19|20)\d\d(\D|$)|\d\d/\d\d$"
"""Begins a heading that may be a date."""
_HOURS = re.compile(r"([0-2]?\d(?::\d\d)?)\s*[-–~]\s*[0-2]?\d(?::\d\d)?|(?:H|HE|Hour) ?([0-2]?\d)")


class Dated(NamedTuple):
    """The rows that have a date, their times, and the months that each spans if those differ."""

    column: int
    rows: Indices
    local: Any
    universal: Any
    spans: Indices | None
    written: Cells


class Timeline:
    """``columns`` maps each column of dates, the main one first, to its `stamp_kind`.

    ``parts`` are columns of year, month and day, and ``clock`` is a column of times.
    """

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout, self.options = layout, options
        self._dated: dict[int, Dated] = {}
        self.columns = self._find()
        spelled = [k for k in self.columns if np.median([*map(len, layout.sample(k))]) > 5]
        self.parts = [] if options.date_column else self._parts()
        # Before a day that is spelled out, a year, month and day may be another: the value's own.
        if spelled and not (len(self.parts) == 3 and self._precede(spelled)):
            self.parts = []
        self.columns = {self.parts[0]: None} if self.parts else self.columns
        if not self.columns:
            self._refuse_unread()
        self.clock = self._clock()

    def _precede(self, spelled: list[int]) -> bool:
        timed = any(":" in x for k in spelled for x in self.layout.sample(k)[:3])
        return max(self.parts) < min(spelled) and not timed

    def _is_labelled(self, column: int) -> bool:
        """A word such as "month" in a longer name counts only where dates would stand."""
        role, rest = read_heading(self.layout.labels[column])
        return role in (Role.DATE, Role.TIME) and (not rest or self._leads(column))

    def _leads(self, column: int) -> bool:
        return column == 0 or self.layout.kinds[column - 1] == TEXT

    def _named(self) -> list[int]:
        name = self.options.date_column
        return [] if name is None else self.layout.find(name, "--date-column")[:1]

    def _find(self) -> dict[int, str | None]:
        layout, named, found = self.layout, self._named(), dict[int, str | None]()
        top = layout.table.row(layout.first)
        for k in named or range(layout.table.width):
            labelled = bool(named) or self._is_labelled(k)
            if layout.kinds[k] == DATE or (self.options.date_format and (labelled or k == 0)):
                found[k] = None
            elif layout.kinds[k] == NUMBER:
                likely = labelled or (k < 3 and layout.roles[k] > Role.PRICE)
                # A further block's serial numbers need no heading, if they run as dates do.
                labelled |= "serial" in found.values() and top[k][:5].isdecimal()
                if (
                    likely
                    or labelled
                    or re.fullmatch(r"\d{8,}|(19|20)\d\d(\d\d)?", top[k])
                    or self._leads(k)
                ):
                    stamps = list(filter(is_stamp, layout.sample(k)))
                    if (kind := stamp_kind(stamps, labelled)) and (not found or _runs(stamps)):
                        found[k] = kind
        if len(found) > 1:
            return {k: found[k] for k in sorted(found, key=lambda k: self._rank(k, found[k]))}
        return found

    def _rank(self, column: int, kind: str | None) -> tuple[Any, ...]:
        """The main dates vary, are not rounded, and tell the most rows apart."""
        count, cells = len(self.layout.cells(column).unique()), self.layout.sample(column)
        rounded = kind is not None and any("E+" in cell.upper() for cell in cells)
        return (
            count == 1,
            rounded,
            -round(2 * np.log(count)),
            kind is not None,
            not self._is_labelled(column),
        )

    def _parts(self) -> list[int]:
        """A column of years, with months, quarters or weeks, and perhaps days, beside it."""
        layout = self.layout
        data = np.flatnonzero(
            (layout.grid[layout.first : len(layout.table.lines)] == NUMBER).any(1)
        )
        columns = range(min(layout.table.width, 20))
        samples = {k: [*filter(None, layout.cells(k).take(data).to_pylist())] for k in columns}

        def mostly(k: int, test: Callable[[str], Any]) -> bool:
            return sum(map(bool, map(test, samples.get(k, [])))) > 0.7 * len(samples.get(k, [0]))

        def top(k: int) -> int:
            """The largest of its small whole numbers, if it has little else."""
            counts = [int(x) for x in samples.get(k, []) if x.isdecimal() and len(x) < 3]
            return max(counts) if mostly(k, lambda x: x.isdecimal() and 0 < len(x) < 3) else 0

        for year in samples:
            if not mostly(year, lambda x: (year_of(x) or "")[:2] in ("17", "18", "19", "20")):
                continue
            near = [k for k in (year + 1, year - 1, year + 2, year - 2) if k in samples]
            repeats = len(set(samples[year])) < 0.6 * len(layout.sample(year))
            repeats &= len(set(samples[year])) > 1 or self._is_labelled(year)
            months = [k for k in near if mostly(k, period_of)]
            months += [k for k in near if repeats and 0 < top(k) <= 12 and self._is_labelled(k)]
            months += [k for k in near[:2] if repeats and top(k) in (4, 12, 52, 53)]
            for month in months[:1]:
                beside = {*near, month + 1, month - 1} - {year, month}
                days = [
                    k
                    for k in sorted(beside)
                    if 0 < top(k) <= 31 and (top(k) > 27 or layout.roles[k] == Role.DATE)
                ]
                return [year, month, *days[:1]]
        # One column may have both, with each year written once, over its months.
        for k in columns[:3]:
            years, months = np.array([("", ""), *map(year_and_period, layout.sample(k))]).T != ""
            if years.any() and (months & ~years).sum() > 3 and (months | years).mean() > 0.7:
                return [k, k]
        return []

    def _refuse_unread(self) -> None:
        """Reading such a file as undated could put its rows in the wrong order."""
        layout, named = self.layout, self._named()
        rows = np.flatnonzero((layout.grid == DATE).any(1))
        if len(rows) > max(5, len(layout.grid) / 4):
            raise LineError(
                layout.table.lines[rows[0]],
                "its dates stand apart from its numbers. Put each date in the row of its values.",
            )
        periods = [x for x in layout.labels if period_of(x) or re.match(_YEARS, x)]
        months = {x for row in layout.headings for x in row if x.isalpha() and period_of(x)}
        across = len(periods) > max(2, len(layout.labels) / 2) and layout.kinds[0] == TEXT
        if across or len(months) > 9:
            example = shown(periods[0] if across else min(months))
            raise InputError(
                f"its headings, such as {example}, look like dates that are not understood. "
                "Write each as 2020, 2020-Q1, 2020-01 or 2020-01-31."
            )
        for k, kind in enumerate(layout.kinds):
            suspect = k in named or self._is_labelled(k)
            cells = list(filter(None, layout.sample(k))) if suspect or k == 0 else []
            digits = all(sum(map(str.isdigit, cell)) > 3 for cell in cells)
            suspect |= kind == TEXT and digits and len(set(cells)) > 1
            if kind in (TEXT, DATE) and k < 5 and not suspect:
                cells = list(filter(None, layout.sample(k)))
                suspect = sum(any(year_and_period(x)) for x in cells) > len(cells) / 2
            counts = (
                kind == NUMBER
                and all(is_stamp(x) and re.fullmatch(r"[\d.]{1,18}", x) for x in cells)
                and all(x.count(".") < 2 and float(x) < 10_000 for x in cells)
                and (sorted(cells, key=float) == cells or read_heading(layout.labels[k]).rest)
            )
            if suspect and cells and not counts and (kind != CLOCK or sorted(cells) != cells):
                raise LineError(
                    layout.table.lines[layout.first],
                    f"{shown(cells[0])} is in no known date format. Describe it with "
                    "--date-format, such as %y%m%d.",
                )

    def _clock(self) -> int | None:
        layout = self.layout
        for k, kind in enumerate(layout.kinds):
            if kind == NUMBER and k - 1 in self.columns and _slots(layout.sample(k)):
                return k
            if kind == TEXT and k < 5 and self.columns and _are_hours(layout.sample(k)):
                return k
            if k in self.columns or (kind != CLOCK and layout.roles[k] != Role.TIME):
                continue
            cells = layout.sample(k)[:3]
            digits = all(x.isdecimal() and len(x) <= 6 for x in cells)
            # Hours and minutes repeat, as no series does.
            short = digits and len(layout.cells(k).unique()) <= 25
            counted = layout.sample(k)[-1:] == [str(len(layout.sample(k)))]
            bare = digits and not counted and not read_heading(layout.labels[k]).rest
            if kind == CLOCK or short or bare:
                return k
        return None

    def dated(self, column: int) -> Dated:
        if column in self._dated:
            return self._dated[column]
        layout, options, kind = self.layout, self.options, self.columns.get(column)
        written = self._joined() if self.parts[:1] == [column] else layout.cells(column)
        if TEXT in layout.kinds and len(self.columns) == 1:
            # A date that is merged over the rows of several keys stands in the first of them.
            filled = np.flatnonzero(pc.binary_length(written).to_numpy())
            written = filled_down(written) if len(filled) < 0.6 * filled.max(initial=0) else written
        texts, places = shapes(written)
        dated = np.array([self._looks_dated(shape, kind) for shape in texts])
        rows = np.flatnonzero(dated[places])
        if not len(rows):
            raise InputError(
                "the date column holds no dates. Check --date-column and --date-format."
            )
        cells = written if len(rows) == len(written) else written.take(rows)
        if (
            self.clock is not None
            and kind in (None, "digits")
            and "%H" in (options.date_format or "%H")
        ):
            cells = _with_clocks(cells, layout.cells(self.clock).take(rows))
        lines = layout.table.lines[layout.first :][rows]
        try:
            times = parse_dates(cells, lines, kind, options)
        except OpenOrderError:
            # A file spells all its dates one way.
            others = [layout.cells(k) for k in np.flatnonzero(layout.kinds == DATE).tolist()]
            if (order := order_shown(others)) is None:
                raise
            times = parse_dates(cells, lines, kind, replace(options, date_order=order))
        spans = np.array([months_in(x) or (kind == "periods") for x in texts], int)
        spelled = kind in (None, "periods") and not options.date_format
        mixed = spans[places[rows]] if spelled and np.ptp(spans[dated]) else None
        self._dated[column] = Dated(column, rows, *times, mixed, written)
        return self._dated[column]

    def _looks_dated(self, cell: str, kind: str | None) -> bool:
        if self.options.date_format:
            return any(map(str.isdigit, cell)) and len(cell) < len(self.options.date_format) + 20
        if kind is None or (kind == "periods" and not is_stamp(cell)):
            return is_date(cell) or year_of(cell) is not None
        return is_stamp(cell)

    def _joined(self) -> Cells:
        """A year or a month that is written once holds for the rows below it."""
        years, months, *days = (self.layout.cells(k) for k in self.parts)
        texts, places = distinct(years)
        if self.parts[0] == self.parts[1]:
            own = pa.array(map(list, map(year_and_period, texts)), pa.list_(pa.string()))
            year, month = (pc.list_element(own, k).take(places) for k in (0, 1))
            joined = pc.binary_join_element_wise(filled_down(year), month, "-")
            return pc.if_else(pc.equal(month, ""), years, joined)
        years = filled_down(pa.array([year_of(x) or "" for x in texts], pa.string()).take(places))
        texts, places = distinct(filled_down(months) if days else months)
        most = max((int(x) for x in texts if x.isdecimal() and len(x) < 3), default=0)
        quarterly = most == 4 and not days and len(years.unique()) > 1 and len(years) > 6
        mark = "W" if 50 < most < 54 else "Q" if quarterly else "M"
        texts = [f"{mark}{int(x)}" if x.isdecimal() else period_of(x) or "other" for x in texts]
        parts = [years, pa.array(texts, pa.string()).take(places), *days]
        return pc.binary_join_element_wise(*parts, "-")


def _slots(cells: list[str]) -> int:
    """The half or quarter hours in a day, if the cells count them off from 1; else 0."""
    return next((n for n in (48, 96) if cells[: n + 1] == [*map(str, range(1, n + 1)), "1"]), 0)


def _are_hours(cells: list[str]) -> bool:
    """Whether they name most hours of a day, as 00 - 01, 9:00-9:30 or H1 do."""
    found = [match for match in map(_HOURS.fullmatch, cells) if match]
    return len(found) > 0.9 * len(cells) and len({x[1] or x[2] for x in found}) > 20


def _runs(stamps: list[str]) -> bool:
    """Whether numbers go one way by few sizes of step, as dates do."""
    steps = np.diff(pd.to_numeric(stamps, errors="coerce"))
    steps = steps[steps != 0]
    one_way = max((steps > 0).sum(), (steps < 0).sum()) >= 0.9 * len(steps)
    return bool(one_way and len(set(steps)) <= max(len(steps) / 3, 4))


def _with_clocks(days: Cells, clocks: Cells) -> Cells:
    texts, places = distinct(clocks)
    texts = [x[1] or x[2] if (x := _HOURS.fullmatch(text)) else text for text in texts]
    digits = max((len(text) for text in texts if text.isdecimal()), default=0)
    # Hours from 1 to 24 are named for their ends.
    shift = int(digits < 3 and "24" in texts and "0" not in texts)

    slots = _slots(clocks[:100].to_pylist())

    def spelled(clock: str) -> str:
        if clock.isdecimal() and slots:
            clock = "{}:{:02}".format(*divmod((int(clock) - 1) * 1440 // slots, 60))
        elif clock.isdecimal() and digits < 3:
            clock = f"{int(clock) - shift}:00"
        elif clock.isdecimal():
            clock = clock.zfill(6) if digits > 4 else clock.zfill(4) + "00"
            clock = f"{clock[:2]}:{clock[2:4]}:{clock[4:]}"
        return f" {clock}" if ":" in clock else ""

    days = pc.replace_substring_regex(days, "[T ]00:00:00$", "")
    timed = pc.binary_join_element_wise(
        days, pa.array(map(spelled, texts), pa.string()).take(places), ""
    )
    return pc.if_else(pc.match_substring(days, ":"), days, timed)
