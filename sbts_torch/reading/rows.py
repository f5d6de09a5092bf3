"""A table's data rows with their dates and tickers, and any column of them as numbers."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    Cells,
    Indices,
    LineError,
    Options,
    Role,
    by_shape,
    decimal_shown,
    distinct,
    fold,
    is_date,
    is_missing,
    is_number,
    is_stamp,
    parse_dates,
    parse_numbers,
    shown,
)
from sbts_torch.reading.layout import NUMBER, TEXT, Layout

_OWNERS = ("tick", "tckr", "symb", "simb", "тикер", "cod", "代码", "코드")
"""Of several columns that tell the series apart, the one headed with the earliest of these wins."""


class Rows:
    """Reads price columns; each date column is parsed once, however many prices share it."""

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout, self.options, self.table = layout, options, layout.table
        self.lines = self.table.lines[layout.first :]
        self.notes: list[str] = []
        self._dated: dict[int, tuple[Indices, Any, Cells]] = {}

    def cells(self, column: int) -> Cells:
        return self.table.column(column, self.layout.first)

    @cached_property
    def hint(self) -> str | None:
        """The decimal mark that the table shows."""
        layout = self.layout
        numeric = [
            k for k, kind in enumerate(layout.kinds) if kind == NUMBER and k not in layout.dates
        ]
        return (
            decimal_shown([cell for k in numeric[:50] for cell in layout.sample(k)])
            or self.table.hint
        )

    @cached_property
    def owner(self) -> int | None:
        """The column that says whose row it is: by its heading, or as what makes dates unique."""
        layout = self.layout
        usable = [
            k
            for k, kind in enumerate(layout.kinds)
            if k not in {*layout.dates, *layout.parts, layout.clock}
            and (
                kind == TEXT
                or (
                    kind == NUMBER
                    and layout.roles[k] > Role.PRICE
                    and all(map(str.isdecimal, layout.sample(k)[:3]))
                )
            )
        ]
        labels = [fold(label) for label in layout.labels]
        usable.sort(key=lambda k: [*(word in labels[k] for word in _OWNERS), True].index(True))
        named = [
            k
            for k in usable
            if layout.roles[k] == Role.TICKER or (layout.kinds[k] == TEXT and not layout.headings)
        ]
        if usable and (layout.dates or layout.parts):
            rows, dates, _ = self.dates(next(iter(layout.dates), -1))
            places, days = pd.factorize(dates)
            sizes = {}
            for k in (
                [*named, *(k for k in usable if k not in named)]
                if len(days) < 0.8 * len(rows)
                else ()
            ):
                names, owners = distinct(self.cells(k).take(rows))
                repeats = len(rows) - len(pd.unique(places * len(names) + owners))
                if len(names) <= len(rows) / 2 and repeats <= 0.01 * len(rows):
                    sizes[k] = len(names)
            if sizes:
                # A company that changes its name keeps its number.
                return min(sizes, key=sizes.__getitem__)
        return next(iter(named), None)

    def read(self, column: int) -> pd.DataFrame:
        """Each data row's ``line``, ``value`` (NaN if missing), and any ``date`` and ``ticker``."""
        cells, frame = self.cells(column), {}
        rows, dates, written = self._rows_of(column)
        if dates is not None:
            frame["date"], skipped = dates, np.ones(rows[-1], bool)
            skipped[rows[:-1]] = False
            for row in np.flatnonzero(skipped):
                if is_number(price := cells[row].as_py()):
                    raise LineError(
                        self.lines[row],
                        f"the price {shown(price)} has {shown(written[row].as_py())} for a date. "
                        "Correct the date, or delete the row.",
                    )
        chosen, lines = cells if len(rows) == len(cells) else cells.take(rows), self.lines[rows]
        self.check_widths(rows, chosen)
        if self.options.returns == "percent":
            chosen = pc.utf8_trim_whitespace(pc.replace_substring(chosen, "%", ""))
        values = parse_numbers(chosen, lines, self.options.decimal, self.hint)
        # A rate may be written in percent, but what is often negative is a return.
        strict = not self.options.returns and (self.options.log or (values < 0).mean() > 0.2)
        if strict and (row := pc.index(pc.match_substring(chosen, "%"), True).as_py()) >= 0:
            raise LineError(
                lines[row],
                f"{shown(chosen[row].as_py())} is a percentage. For returns pass --returns "
                "percent, and for a rate --no-log.",
            )
        frame |= {"line": lines, "value": values}
        if self.owner is not None:
            names, places = distinct(self.cells(self.owner).take(rows))
            frame["ticker"] = pd.Categorical.from_codes(places, names)
        return pd.DataFrame(frame, copy=False)

    def sample(self, columns: list[int], most: int = 300) -> NDArray[np.float64]:
        """The first series' latest rows, oldest first: ``[rows, columns]``, NaN where no number."""
        rows, dates, _ = self._rows_of(columns[0])
        order = np.arange(len(rows)) if dates is None else np.argsort(dates, kind="stable")
        if self.owner is not None:
            owners = distinct(self.cells(self.owner).take(rows))[1]
            order = order[owners[order] == np.bincount(owners).argmax()]
        found = (self.cells(k).take(rows[order[-most:]]) for k in columns)
        return np.stack(
            [parse_numbers(x, None, self.options.decimal, self.hint or ".") for x in found], 1
        )

    def _rows_of(self, column: int) -> tuple[Indices, Any, Cells]:
        layout = self.layout
        if layout.dates or layout.parts:
            return self.dates(
                max((k for k in layout.dates if k < column), default=next(iter(layout.dates), -1))
            )
        # All rows up to the last number, less the labelled totals that follow the data.
        cells = self.cells(column)
        labels = self.cells(0) if layout.kinds[0] == NUMBER else cells
        last = len(cells)
        while last and not (
            is_number(cells[last - 1].as_py()) and is_number(labels[last - 1].as_py())
        ):
            last -= 1
        return np.arange(last), None, cells

    def dates(self, column: int) -> tuple[Indices, Any, Cells]:
        """The rows that have a date, those dates, and every row's as written."""
        if column not in self._dated:
            layout, kind = self.layout, self.layout.dates.get(column)
            parts = layout.parts or [column]
            written = (
                pc.binary_join_element_wise(*map(self.cells, parts), "-")
                if layout.parts
                else self.cells(column)
            )
            rows = np.flatnonzero(by_shape(written, lambda shape: self._looks_dated(shape, kind)))
            if not len(rows):
                raise InputError(
                    "the date column holds no dates. Check --date-column and --date-format."
                )
            cells, pattern = (
                written if len(rows) == len(written) else written.take(rows),
                self.options.date_format,
            )
            if layout.clock is not None and kind in (None, "digits") and "%H" in (pattern or "%H"):
                cells = _with_clocks(cells, self.cells(layout.clock).take(rows))
            local, universal = parse_dates(cells, self.lines[rows], kind, self.options)
            self._dated[column] = rows, self._times(local, universal), written
        return self._dated[column]

    def _looks_dated(self, cell: str, kind: str | None) -> bool:
        if self.options.date_format:
            return any(map(str.isdigit, cell)) and len(cell) < len(self.options.date_format) + 20
        return is_stamp(cell) if kind else is_date(cell)

    def _times(self, local: Any, universal: Any) -> Any:
        """Days for daily data, whatever time they carry; else local times, unless those repeat."""
        gaps, days = np.diff(np.sort(local, kind="stable")), local.astype("M8[D]")
        gaps = gaps[gaps > np.timedelta64(0)]
        if (
            len(gaps) == 0
            or np.median(gaps.view(np.int64)) >= 20 * 3600e6
            or self._closes_apart(days)
        ):
            return days.astype("M8[us]")
        if len(gaps) + 1 < len(local) and len(pd.unique(universal)) > len(gaps) + 1:
            self.notes.append("times in UTC, since the local clock repeats an hour")
            return universal
        return local

    def _closes_apart(self, days: Any) -> bool:
        """Whether each day has one row of each ticker, at its own market's closing time."""
        named = [k for k, role in enumerate(self.layout.roles) if role == Role.TICKER]
        tickers = len(distinct(self.cells(named[0]))[0]) if named else 1
        return tickers > 1 and len(days) <= tickers * len(pd.unique(days))

    def check_widths(self, rows: Indices, cells: Cells) -> None:
        """A row with a cell too many or too few may have its price in another's place."""
        lengths, filled = (
            x[self.layout.first :][rows] for x in (self.table.lengths, self.table.filled)
        )
        if not len(rows):
            return
        usual = int(np.bincount(lengths).argmax())
        headed = max(
            (len(label) and k + 1 for k, label in enumerate(self.layout.labels)), default=0
        )
        complete = bool((filled[lengths == usual] == usual).all())
        for row in np.flatnonzero((filled > max(usual, headed)) | (complete & (lengths < usual))):
            if not is_missing(cells[row].as_py()):
                raise LineError(
                    self.lines[rows[row]],
                    f"the row has {lengths[row]} cells, and the others have {usual}. Correct it; "
                    "a number that holds the separator needs quotes.",
                )


def _with_clocks(days: Cells, clocks: Cells) -> Cells:
    texts, places = distinct(clocks)
    digits = max((len(text) for text in texts if text.isdecimal()), default=0)

    def spelled(clock: str) -> str:
        if clock.isdecimal():
            clock = clock.zfill(6) if digits > 4 else clock.zfill(4) + "00"
            clock = f"{clock[:2]}:{clock[2:4]}:{clock[4:]}"
        return f" {clock}" if ":" in clock else ""

    days = pc.replace_substring(days, "T00:00:00", "")
    timed = pc.binary_join_element_wise(
        days, pa.array(map(spelled, texts), pa.string()).take(places), ""
    )
    return pc.if_else(pc.match_substring(days, ":"), days, timed)
