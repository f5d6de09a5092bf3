"""A table's data as blocks: each has its own dates, its keys, and its columns as numbers."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from sbts_torch.parsing import (
    Cells,
    Indices,
    LineError,
    Options,
    Role,
    by_shape,
    distinct,
    fold,
    is_number,
    period_of,
    shown,
)
from sbts_torch.tables.keys import Key, choose_keys, groups_of, key_of, repeats, together
from sbts_torch.tables.layout import DATE, EMPTY, NUMBER, TEXT, Layout, kinds_of
from sbts_torch.tables.timeline import Dated, Timeline
from sbts_torch.tables.values import Values
from sbts_torch.tables.widths import check_widths

_OWNERS = ("tick", "tckr", "symb", "simb", "тикер", "cod", "代码", "코드")
"""Of several columns that tell the series apart, the one headed with the earliest of these wins."""
_HOUR = 3_600_000_000


def blocks_of(layout: Layout, timeline: Timeline, options: Options) -> list["Block"]:
    """A later column of dates begins a block if numbers lie on both sides, and it has its own."""
    taken = {*timeline.columns, *timeline.parts, timeline.clock}
    free = [k for k in range(layout.table.width) if k not in taken]
    if not timeline.columns:
        return [Block(layout, None, free, options)]
    numeric = np.array([k for k in free if layout.kinds[k] == NUMBER], int)
    runs: dict[int, list[int]] = {}
    for k in timeline.columns:
        runs.setdefault(int(np.searchsorted(numeric, k)), []).append(k)
    trailing = len(numeric) in runs and 0 not in runs
    own = [x[0] for place, x in sorted(runs.items()) if place < len(numeric) or trailing]
    main = next(iter(timeline.columns))
    if len(own) < 2 or not all(_runs_alone(timeline, k) for k in own):
        own = [main]
    elif all(_is_echo(timeline.dated(own[0]), timeline.dated(k)) for k in own[1:]):
        own = own[:1]
    places = np.searchsorted(own, free) - (not trailing)
    places = places.clip(0, len(own) - 1)
    return [
        Block(layout, timeline.dated(k), np.array(free)[places == place].tolist(), options)
        for place, k in enumerate(own)
    ]


def _runs_alone(timeline: Timeline, column: int) -> bool:
    """Whether its dates seldom repeat. Those of a release or an expiry do."""
    cells = timeline.layout.cells(column)
    cells = cells.filter(pc.not_equal(cells, ""))
    return len(cells.unique()) > 0.8 * len(cells)


def _is_echo(first: Dated, other: Dated) -> bool:
    """Whether each time is in the same step as that of the ``first``, as a bar's end is."""
    if len(first.rows) < 2 or not np.array_equal(first.rows, other.rows):
        return False
    step = np.median(np.abs(np.diff(first.local).view(np.int64)))
    lags = (other.local - first.local).view(np.int64)
    return bool(np.ptp(lags) == 0 and abs(lags[0]) < step)


class Block:
    """The ``rows`` that have a date, their ``values``, and each series' rows among them."""

    def __init__(
        self, layout: Layout, dated: Dated | None, columns: list[int], options: Options
    ) -> None:
        self.layout, self.options, self._dated = layout, options, dated
        self.notes: list[str] = []
        numeric = [k for k in columns if layout.kinds[k] in (NUMBER, EMPTY)]
        self.rows = dated.rows if dated else self._undated_rows(numeric)
        self.lines = layout.table.lines[layout.first :][self.rows]
        self.dates = self._times(dated) if dated else None
        self.date_column = dated.column if dated else None
        self.spans = dated.spans if dated else None
        keys = self._keys(columns)
        self.groups = groups_of(keys) if keys else {"": np.arange(len(self.rows))}
        self.columns = [k for k in numeric if all(k != key.column for key in keys)]
        self.texts = [
            k for k in columns if layout.kinds[k] == TEXT and all(k != x.column for x in keys)
        ]
        self.values = Values(layout, self.rows, self.columns, options, len(self.groups) > 1)

    def cells(self, columns: list[int]) -> Cells:
        return self.layout.take(self.rows, columns)

    def check(self, columns: list[int]) -> None:
        """Refuse what is wrong with the columns that are used."""
        layout = self.layout
        if self._dated is not None:
            self._check_undated_rows(self._dated, columns)
        check_widths(layout, self.rows, columns[0])
        for k in columns:
            self.values.whole(k)
            if k in self.values.faults:
                raise self.values.faults[k]
        self.notes += self.values.notes.values()

    def _check_undated_rows(self, dated: Dated, columns: list[int]) -> None:
        """Totals and averages stand at the end, or again and again under one word."""
        layout = self.layout
        skipped = np.flatnonzero(np.bincount(self.rows, minlength=len(dated.written)) == 0)
        kinds = kinds_of(layout.table.take(layout.first + skipped, columns))
        numbers = (kinds == NUMBER).reshape(len(columns), -1)
        rows, lines = skipped[numbers.any(0)], layout.table.lines[layout.first :]
        labels = dated.written.take(rows).to_pylist()
        counts = Counter(words := [re.sub(r"\d", "", label) for label in labels])
        for row, label, word in zip(rows, labels, words, strict=True):
            total = counts[word] > 1 and re.search(r"[^\W\d]{2}", word) and not period_of(label)
            # One blank should not cost a long history.
            slip = not label and len(rows) < 0.002 * len(self.rows)
            if row < self.rows[-1] and not (total or slip):
                price = layout.cells(columns[numbers[:, skipped == row].argmax()])[row].as_py()
                raise LineError(
                    lines[row],
                    f"the price {shown(price)} has {shown(label)} for a date. Correct the date, or "
                    "delete the row.",
                )
        if len(rows):
            first = f"{shown(labels[0])} on line {lines[rows[0]]}"
            self.notes.append(f"{len(rows)} rows of numbers have no date, such as {first}")

    def _undated_rows(self, numeric: list[int]) -> Indices:
        """All rows up to the last number, less the labelled totals that follow the data."""
        layout = self.layout
        rows = np.arange(len(layout.table.lines) - layout.first)
        numbers = np.any([by_shape(layout.cells(k), is_number) for k in numeric[:20]], 0)
        titled = (kinds_of(layout.cells(0)) == TEXT) & (layout.kinds[0] == NUMBER)
        return rows[: rows[numbers & ~titled].max(initial=0) + 1]

    def _times(self, dated: Dated) -> Any:
        """Days for daily data, whatever time they carry; else local times, unless those repeat."""
        local, universal = dated.local, dated.universal
        gaps, days = np.diff(np.sort(local.view(np.int64), kind="stable")), local.astype("M8[D]")
        gaps = gaps[gaps > 0]
        daily = len(gaps) == 0 or 2 * (gaps >= 20 * _HOUR).sum() >= len(gaps)
        # Two rows of one day keep their times, which alone tell them apart.
        daily = daily and not len(pd.unique(days)) < len(gaps) + 1 == len(local)
        if daily or self._closes_apart(days):
            return days.astype("M8[us]")
        if len(gaps) + 1 < len(local) and len(pd.unique(universal)) > len(gaps) + 1:
            self.notes.append("times in UTC, since the local clock repeats an hour")
            return universal
        return local

    def _closes_apart(self, days: Any) -> bool:
        """Whether each day has one row of each ticker, at its own market's closing time."""
        named = [k for k, role in enumerate(self.layout.roles) if role == Role.TICKER]
        tickers = len(self.cells(named[:1]).unique()) if named else 1
        return tickers > 1 and len(days) <= tickers * len(pd.unique(days))

    def _keys(self, columns: list[int]) -> list[Key]:
        """What makes the dates unique; else the column that is headed like a ticker."""
        layout = self.layout
        others = np.flatnonzero(layout.kinds == DATE).tolist()
        usable = [k for k in columns if layout.kinds[k] == TEXT]
        labels = {k: fold(layout.labels[k]) for k in usable}
        named = [k for k in columns if layout.roles[k] == Role.TICKER and layout.kinds[k] != EMPTY]
        named = [k for k in named if k in usable or len(self.cells([k]).unique()) == 1]
        labels |= {k: fold(layout.labels[k]) for k in named}

        def rank(k: int) -> tuple[int, bool]:
            return [*(word in labels[k] for word in _OWNERS), True].index(True), k not in named

        usable, named = (
            sorted(usable, key=rank),
            sorted(named or usable * (not layout.headings), key=rank),
        )
        times, again = np.arange(len(self.rows)), 0
        if (
            self.dates is not None
            and abs(np.sign(np.diff(self.dates.view(np.int64))).sum()) < len(times) - 1
        ):
            times = pd.factorize(self.dates)[0]
            times = times if self.spans is None else together(times, self.spans)
            again = repeats(times)
        if again > 0.1 * len(times):
            numeric = [k for k in columns if layout.kinds[k] == NUMBER]
            most = 3 * np.bincount(times).max()
            # Numbers and dates name series only if they are few, and leave some values to read.
            few = [k for k in numeric[:-1][:30] + others if len(self.cells([k]).unique()) <= most]
            few += [k for k in numeric[1:][-1:] if len(self.cells([k]).unique()) <= most / 3]
            # A total's rows come first, and may leave a key empty for long.
            late = [k for k in columns[:30] if layout.kinds[k] == EMPTY]
            few += [k for k in late if TEXT in kinds_of(self.cells([k]).unique()[:20])]
            keys = choose_keys([key_of(k, self.cells([k]), times) for k in usable + few], times)
            if keys and repeats(times, *(x.places for x in keys)) < 0.2 * again:
                return keys
        keys = [key_of(k, self.cells([k]), times) for k in named[:1]]
        if not keys and again:
            # One short series among long ones has few repeats, and all of them in its own rows.
            listed = [0] if 0 in columns and self._names_lists() else []
            keys = choose_keys([key_of(k, self.cells([k]), times) for k in usable + listed], times)
            return keys if keys and not repeats(times, *(x.places for x in keys)) else []
        # With no repeats to explain, only tickers are keys, and not a status or a few notes.
        sizes = [np.bincount(key.places)[np.array(key.names) != ""] for key in keys]
        tickers = keys and (again or self.dates is None or rank(named[0])[0] < _OWNERS.index("cod"))
        return keys if keys and (len(sizes[0]) < 2 or (tickers and np.median(sizes[0]) > 1)) else []

    def _names_lists(self) -> bool:
        """Whether the first column has a few numbers, each over one run of rows."""
        names, places = distinct(self.cells([0]))
        return len(names) <= 10 and bool((np.diff(places) >= 0).all())
