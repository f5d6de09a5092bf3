"""Any table with headings, column by column, for readers of other things than prices."""

import numpy as np
from numpy.typing import NDArray

from sbts_torch.containers import Table
from sbts_torch.parsing import (
    LineError,
    Options,
    distinct,
    is_stamp,
    parse_numbers,
    shown,
    stamp_kind,
)
from sbts_torch.tables.layout import NUMBER, Layout
from sbts_torch.tables.timeline import Timeline
from sbts_torch.tables.values import decimal_hint
from sbts_torch.tables.widths import check_widths


class Sheet:
    """``labels`` join all rows of headings, so that a heading over several columns is in each.

    ``groups`` are those upper headings alone, and ``dated`` are the columns of dates.
    ``titles`` are all cells above the first row of data.
    """

    def __init__(self, table: Table, options: Options) -> None:
        self.options = options
        self._layout = layout = Layout(table)
        self._timeline, self._hint = Timeline(layout, self.options), decimal_hint(layout)
        self.lines, self.labels = layout.table.lines[layout.first :], list(layout.labels)
        self.dated = list(self._timeline.columns)
        self.titles = [cell for row in table.head[: layout.first] for cell in row if cell]
        self.groups = [""] * len(self.labels)
        for row in layout.spread[1:2]:
            # A row of facts, such as "Last: 4500", is a title and heads nothing.
            self.groups = self.groups if any(": " in cell for cell in row) else row
            self.labels = [
                f"{top} {own}".strip()
                for top, own in zip(self.groups, layout.headings[0], strict=True)
            ]

    def texts(self, column: int) -> tuple[list[str], NDArray[np.intp]]:
        """The distinct cells, and each row's place among them."""
        return distinct(self._layout.cells(column))

    def sample(self, column: int) -> list[str]:
        return self._layout.sample(column)

    def numbers(self, column: int, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        check_widths(self._layout, rows, column)
        cells = self._layout.cells(column).take(rows)
        return parse_numbers(cells, self.lines[rows], self.options.decimal, self._hint)

    def any_numbers(self, column: int, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        """`numbers` for a column that may be done without: what is no number is NaN."""
        cells = self._layout.cells(column).take(rows)
        return parse_numbers(cells, None, self.options.decimal, self._hint)

    def counting(self, column: int) -> str | None:
        """The `stamp_kind` that a column of numbers would have, if it were headed as dates."""
        numeric = self._layout.kinds[column] == NUMBER
        return stamp_kind([*filter(is_stamp, self.sample(column))], True) if numeric else None

    def any_days(self, column: int) -> NDArray[np.datetime64]:
        """Each row's day, or NaT where it has none."""
        cells, kind = self._layout.cells(column), self.counting(column)
        _, rows, dates, *_ = self._timeline.read(column, cells, kind, None)
        days = np.full(len(self.lines), "NaT", "M8[D]")
        days[rows] = dates
        return days

    def days(self, column: int) -> NDArray[np.datetime64]:
        """Each row's day. Only the rows after the last date, a footer, may have none."""
        cells, kind = self._layout.cells(column), self.counting(column)
        _, rows, dates, *_, written = self._timeline.read(column, cells, kind, None)
        if len(rows) <= rows[-1]:
            row = int(np.argmax(rows != np.arange(len(rows))))
            raise LineError(
                self.lines[row], f"{shown(written[row].as_py())} is no date. Correct it."
            )
        return dates.astype("M8[D]")
