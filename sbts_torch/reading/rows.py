"""One column of prices with its dates, row by row, with titles and footers left out."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbts_torch.errors import InputError
from sbts_torch.reading.columns import ticker_column
from sbts_torch.reading.dates import is_date, is_stamp, parse_dates
from sbts_torch.reading.layout import NUMBER, Layout
from sbts_torch.reading.numbers import decimal_shown, is_missing, is_number, parse_numbers
from sbts_torch.reading.options import LineError, Options, shown

Indices = NDArray[np.intp]


class Rows:
    """Reads price columns; each date column is parsed once, however many prices share it."""

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout, self.options, self.table = layout, options, layout.table
        self.lines = self.table.lines[layout.first :]
        self.notes: list[str] = []
        self._dated: dict[int, tuple[Indices, Any, list[str]]] = {}

    def _cells(self, column: int) -> list[str]:
        return self.table.column(column, self.layout.first)

    @cached_property
    def _hint(self) -> str | None:
        layout = self.layout
        numeric = [
            k for k, kind in enumerate(layout.kinds) if kind == NUMBER and k not in layout.dates
        ]
        return (
            decimal_shown([cell for k in numeric[:50] for cell in layout.sample(k)])
            or self.table.hint
        )

    def read(self, column: int) -> pd.DataFrame:
        """Each data row's ``line``, ``value`` (NaN if missing), and any ``date`` and ``ticker``."""
        layout, cells = self.layout, self._cells(column)
        frame = {}
        if layout.dates or layout.parts:
            source = max(
                (k for k in layout.dates if k < column), default=next(iter(layout.dates), -1)
            )
            rows, frame["date"], written = self._dates(source)
            for row in np.setdiff1d(np.arange(rows[-1]), rows, assume_unique=True):
                if is_number(cells[row]):
                    raise LineError(
                        self.lines[row],
                        f"the price {shown(cells[row])} has {shown(written[row])} for a date. "
                        "Correct the date, or delete the row.",
                    )
        else:
            rows = self._undated(cells)
        chosen = [cells[row] for row in rows]
        self._check_widths(rows, chosen)
        lines = self.lines[rows]
        if (
            not self.options.returns
            and (row := next((k for k, cell in enumerate(chosen) if "%" in cell), None)) is not None
        ):
            raise LineError(
                lines[row],
                f"{shown(chosen[row])} is a percentage. For returns pass --returns percent.",
            )
        if self.options.returns == "percent":
            chosen = [cell.replace("%", "").strip() for cell in chosen]
        frame |= {
            "line": lines,
            "value": parse_numbers(chosen, lines.tolist(), self.options.decimal, self._hint),
        }
        if (owner := ticker_column(layout)) is not None:
            frame["ticker"] = np.array(self._cells(owner), dtype=object)[rows]
        return pd.DataFrame(frame)

    def _undated(self, cells: list[str]) -> Indices:
        """All rows up to the last number, less the labelled totals that follow the data."""
        labels = self._cells(0) if self.layout.kinds[0] == NUMBER else cells
        last = len(cells)
        while last and not (is_number(cells[last - 1]) and is_number(labels[last - 1])):
            last -= 1
        return np.arange(last)

    def _dates(self, column: int) -> tuple[Indices, Any, list[str]]:
        if column not in self._dated:
            layout, kind = self.layout, self.layout.dates.get(column)
            if layout.parts:
                parts = zip(*map(self._cells, layout.parts), strict=True)
                written = ["-".join(part) for part in parts]
            else:
                written = self._cells(column)
            rows = np.flatnonzero([self._looks_dated(cell, kind) for cell in written])
            if not len(rows):
                raise InputError(
                    "the date column holds no dates. Check --date-column and --date-format."
                )
            cells = [written[row] for row in rows]
            if layout.clock is not None and kind in (None, "digits"):
                clocks = self._cells(layout.clock)
                digits = max((len(clock) for clock in clocks if clock.isdecimal()), default=0)
                if not self.options.date_format or "%H" in self.options.date_format:
                    cells = [_with_clock(written[row], clocks[row], digits) for row in rows]
            local, universal = parse_dates(cells, self.lines[rows].tolist(), kind, self.options)
            self._dated[column] = rows, self._times(local, universal), written
        return self._dated[column]

    def _looks_dated(self, cell: str, kind: str | None) -> bool:
        if self.options.date_format:
            return any(map(str.isdigit, cell)) and len(cell) < len(self.options.date_format) + 20
        return is_stamp(cell) if kind else is_date(cell)

    def _times(self, local: Any, universal: Any) -> Any:
        """Days for daily data, whatever time they carry; else local times, unless those repeat."""
        gaps = np.diff(np.unique(local))
        days = local.astype("M8[D]")
        owner = ticker_column(self.layout)
        tickers = 1 if owner is None else len(set(self._cells(owner)))
        sparse = len(gaps) == 0 or np.median(gaps) >= np.timedelta64(20, "h")
        if sparse or (tickers > 1 and len(gaps) < tickers * len(np.unique(days))):
            return days.astype("M8[us]")
        if len(np.unique(universal)) > len(gaps) + 1:
            self.notes.append("times in UTC, since the local clock repeats an hour")
            return universal
        return local

    def _check_widths(self, rows: Indices, cells: list[str]) -> None:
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
            if not is_missing(cells[row]):
                raise LineError(
                    self.lines[rows[row]],
                    f"the row has {lengths[row]} cells, and the others have {usual}. Correct it; "
                    "a number that holds the separator needs quotes.",
                )


def _with_clock(day: str, clock: str, digits: int) -> str:
    if clock.isdecimal():
        clock = clock.zfill(6) if digits > 4 else clock.zfill(4) + "00"
        clock = f"{clock[:2]}:{clock[2:4]}:{clock[4:]}"
    return (
        f"{day.removesuffix('T00:00:00')} {clock}"
        if ":" in clock and ":" not in day.removesuffix("T00:00:00")
        else day
    )
