"""Which columns hold the dates, whole or in parts, and each row's date."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    Cells,
    Indices,
    LineError,
    Options,
    Role,
    filled_down,
    is_date,
    is_stamp,
    months_in,
    parse_dates,
    period_of,
    read_heading,
    shapes,
    shown,
    stamp_kind,
    year_and_period,
    year_of,
)
from sbts_torch.tables.clocks import clock_column, with_clocks
from sbts_torch.tables.layout import CLOCK, DATE, NUMBER, TEXT, Layout
from sbts_torch.tables.parts import date_parts, is_labelled, joined_parts, leads

_YEARS = r"(19|20)\d\d(\D|$)|\d\d/\d\d$"
"""Begins a heading that may be a date."""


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
        self.layout = layout
        self.options = replace(options, keyed=TEXT in layout.kinds)
        self._dated: dict[int, Dated] = {}
        self.columns = self._find()
        self.parts = [] if options.date_column else self._parts()
        self.columns = {self.parts[0]: None} if self.parts else self.columns
        if not self.columns:
            self._refuse_unread()
        self.clock = clock_column(layout, self.columns)

    def _parts(self) -> list[int]:
        """A day that is spelled out wins, unless a year, month and day stand before it: those are
        the value's own, and it may be that of publication."""
        layout = self.layout
        spelled = [k for k in self.columns if np.median([*map(len, layout.sample(k))]) > 5]
        if not spelled:
            return date_parts(layout)
        if min(spelled) < 3 or any(":" in x for k in spelled for x in layout.sample(k)[:3]):
            return []
        parts = date_parts(layout)
        return parts if len(parts) == 3 and max(parts) < min(spelled) else []

    def _named(self) -> list[int]:
        name = self.options.date_column
        return [] if name is None else self.layout.find(name, "--date-column")[:1]

    def _find(self) -> dict[int, str | None]:
        layout, named, found = self.layout, self._named(), dict[int, str | None]()
        top = layout.table.row(layout.first)
        for k in named or range(layout.table.width):
            labelled = bool(named) or is_labelled(self.layout, k)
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
                    or leads(self.layout, k)
                ):
                    stamps = list(filter(is_stamp, layout.sample(k)))
                    if (kind := stamp_kind(stamps, labelled)) and (not found or _runs(stamps)):
                        found[k] = kind
        if len(found) > 1:
            return {k: found[k] for k in sorted(found, key=lambda k: self._rank(k, found[k]))}
        return found

    def _rank(self, column: int, kind: str | None) -> tuple[Any, ...]:
        """The main dates vary, are not rounded, and tell the most rows apart.

        In a long table each has as many rows as the next, which times of publication have not.
        """
        sizes = self.layout.cells(column).value_counts().field("counts").to_numpy()
        count, cells = len(sizes), self.layout.sample(column)
        even = np.bincount(sizes).max() >= 0.95 * count
        rounded = kind is not None and any("E+" in cell.upper() for cell in cells)
        return (
            count == 1,
            rounded,
            -round(2 * np.log(count * (4 if even else 1))),
            kind is not None,
            not is_labelled(self.layout, column),
            bool(re.search(r"\d-?[wW]\d", cells[0])),
        )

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
            suspect = k in named or is_labelled(self.layout, k)
            cells = list(filter(None, layout.sample(k))) if suspect or k == 0 else []
            suspect |= kind == TEXT and _may_be_dates(cells)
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

    def dated(self, column: int) -> Dated:
        """With its ``parts`` and its ``clock``."""
        if column not in self._dated:
            layout, parted = self.layout, self.parts[:1] == [column]
            written = joined_parts(layout, self.parts) if parted else layout.cells(column)
            self._dated[column] = self.read(column, written, self.columns.get(column), self.clock)
        return self._dated[column]

    def read(self, column: int, written: Cells, kind: str | None, clock: int | None) -> Dated:
        layout, options = self.layout, self.options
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
        if clock is not None and kind in (None, "digits") and "%H" in (options.date_format or "%H"):
            cells = with_clocks(cells, layout.cells(clock).take(rows))
        lines = layout.table.lines[layout.first :][rows]
        others = map(layout.cells, np.flatnonzero(layout.kinds == DATE).tolist())
        shaped = (texts, places) if cells is written else None
        times = parse_dates(cells, lines, kind, options, others, shaped)
        spans = np.array([months_in(x) or (kind == "periods") for x in texts], int)
        spelled = kind in (None, "periods") and not options.date_format
        mixed = spans[places[rows]] if spelled and np.ptp(spans[dated]) else None
        return Dated(column, rows, *times, mixed, written)

    def _looks_dated(self, cell: str, kind: str | None) -> bool:
        if self.options.date_format:
            return any(map(str.isdigit, cell)) and len(cell) < len(self.options.date_format) + 20
        if kind is None or (kind == "periods" and not is_stamp(cell)):
            return is_date(cell) or year_of(cell) is not None
        return is_stamp(cell)


def _may_be_dates(labels: list[str]) -> bool:
    """Whether rows' labels differ and have digits, which do not merely count them."""
    digits = [re.sub(r"\D", "", label)[:18] for label in labels]
    if len(set(labels)) < 2 or np.mean([*map(bool, digits)]) < 0.8:
        return False
    counted = (np.diff([int(x) for x in digits if x]) == 1).all()
    return min(map(len, digits)) > 3 or not (counted or len(set(labels)) < len(labels) / 2)


def _runs(stamps: list[str]) -> bool:
    """Whether numbers go one way by few sizes of step, as dates do."""
    steps = np.diff(pd.to_numeric(stamps, errors="coerce"))
    steps = steps[steps != 0]
    one_way = max((steps > 0).sum(), (steps < 0).sum()) >= 0.9 * len(steps)
    return bool(one_way and len(set(steps)) <= max(len(steps) / 3, 4))
