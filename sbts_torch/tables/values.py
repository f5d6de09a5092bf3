"""A block's columns as numbers."""

from functools import cached_property

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbts_torch.containers import SAMPLE
from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    Indices,
    Options,
    decimal_shown,
    is_missing,
    parse_numbers,
    plain_numbers,
    shapes,
    shown,
)
from sbts_torch.tables.layout import NUMBER, Layout

ENDS = 10_000
"""Of one long series, the rows at each end by which its columns are judged."""


def decimal_hint(layout: Layout) -> str | None:
    """The decimal mark that the table shows."""
    numeric = np.flatnonzero(layout.kinds == NUMBER)
    cells = layout.table.take(
        np.arange(layout.first, len(layout.table.lines))[:SAMPLE], numeric[:200]
    )
    return decimal_shown(shapes(cells, zeros=True)[0]) or layout.table.hint


class Values:
    """``judged`` is ``[places, columns]``, NaN where missing, for those ``places`` among the rows.

    ``faults`` has, by column, what is wrong with its cells. It matters only if the column is used.
    """

    def __init__(
        self, layout: Layout, rows: Indices, columns: list[int], options: Options, keyed: bool
    ) -> None:
        self.layout, self.rows, self.options = layout, rows, options
        self.faults: dict[int, InputError] = {}
        self.notes: dict[int, str] = {}
        self._whole: dict[int, NDArray[np.float64]] = {}
        self.places = np.arange(len(rows))
        if not keyed and len(rows) > 4 * ENDS:
            self.places = np.r_[:ENDS, len(rows) - ENDS : len(rows)]
        self.judged = self._all(columns, rows[self.places])
        if len(self.places) == len(rows):
            self._whole = dict(zip(columns, self.judged.T, strict=True))
            return
        # A column may be empty or constant at both ends, and still vary between them.
        flat = np.flatnonzero(~(np.fmax.reduce(self.judged) > np.fmin.reduce(self.judged)))
        for own in (self.whole(columns[place]) for place in flat):
            if np.isfinite(own).any():
                self.places = np.union1d(self.places, [np.nanargmin(own), np.nanargmax(own)])
        if len(self.places) > len(self.judged):
            self.judged = self._all(columns, rows[self.places])

    def whole(self, column: int) -> NDArray[np.float64]:
        if column not in self._whole:
            self._whole[column] = self._parsed([column], self.rows)[:, 0]
        return self._whole[column]

    @cached_property
    def _hint(self) -> str | None:
        return decimal_hint(self.layout)

    def _all(self, columns: list[int], rows: Indices) -> NDArray[np.float64]:
        values, size = np.empty((len(rows), len(columns)), order="F"), 1 + 1_000_000 // len(rows)
        for start in range(0, len(columns), size):
            values[:, start : start + size] = self._parsed(columns[start : start + size], rows)
        return values

    def _parsed(self, columns: list[int], rows: Indices) -> NDArray[np.float64]:
        """All at once if they share a spelling, and else one by one."""
        cells, given = self.layout.take(rows, columns), self.options.decimal
        if (values := plain_numbers(cells, given or self._hint)) is not None:
            return values.reshape(len(columns), -1).T
        texts, places = shapes(cells)
        lines = np.tile(self.layout.table.lines[self.layout.first + rows], len(columns))
        words = np.array([not (is_missing(x) or any(map(str.isdigit, x))) for x in texts])[places]
        if self.options.returns == "percent":
            cells = pc.utf8_trim_whitespace(pc.replace_substring(cells, "%", ""))
        clean = pc.if_else(words, "", cells) if words.any() else cells
        given = given or (self._hint if len(columns) > 1 else None)
        try:
            values = parse_numbers(clean, lines, given, self._hint)
        except InputError as fault:
            if len(columns) > 1:
                half = len(columns) // 2
                return np.hstack([self._parsed(x, rows) for x in (columns[:half], columns[half:])])
            self.faults[columns[0]] = fault
            values = parse_numbers(clean, None, given, self._hint or ".")
        if words.any():
            row = int(words.argmax())
            self.notes[columns[0]] = (
                f"{words.sum()} cells of words, such as {shown(cells[row].as_py())} on line "
                f"{lines[row]}, count as missing"
            )
        return values.reshape(len(columns), -1).T
