"""A file's cells as text, in one array, column after column."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbts_torch.errors import InputError
from sbts_torch.parsing import Cells, Indices, tidied

Row = tuple[int, list[str]]
"""A line number and that line's cells."""

SAMPLE = 400
"""Rows from which the layout is inferred."""
MOST_CELLS = 100_000_000
SPARE = 1000
"""Columns by which a lone row, such as one with a far note, may widen a table."""


class Chunk(NamedTuple):
    """Each row's line and number of cells, and all cells, column after column."""

    lines: Indices
    lengths: Indices
    cells: Cells


def too_large(limit: str) -> InputError:
    return InputError(f"it is over the limit of {limit}. Keep only the dates and prices you need.")


def chunks_of(rows: Iterable[Row], most: int = MOST_CELLS) -> Iterator[Chunk]:
    rows = (row for row in rows if "".join(row[1]).strip())
    width = 0
    while batch := list(islice(rows, max(1, 1_000_000 // width) if width else SAMPLE)):
        lines, lengths = np.array([(line, len(cells)) for line, cells in batch]).T
        width = width or int(min(lengths.max(), np.sort(lengths)[-2:][0] + SPARE, most))
        # What overflows is kept in one more column, where it shows a row to be too long.
        padded = (
            chain(cells[:width], [""] * (width - len(cells)), ["".join(cells[width:])])
            for _, cells in batch
        )
        cells = pa.array(list(chain.from_iterable(padded)), pa.string())
        yield Chunk(
            lines, lengths, cells.take(np.arange(len(cells)).reshape(len(batch), -1).T.ravel())
        )


def _joined(parts: list[Chunk]) -> Cells:
    """Each chunk's piece of the first column, then of the second, and so on."""
    if len(parts) == 1:
        return parts[0].cells
    width, pieces = max(len(part.cells) // len(part.lines) for part in parts), []
    for part in parts:
        height, blank = len(part.lines), pa.repeat("", len(part.lines))
        starts = range(0, width * height, height)
        pieces.append(
            [part.cells[k : k + height] if k < len(part.cells) else blank for k in starts]
        )
    return pa.concat_arrays(list(chain.from_iterable(zip(*pieces, strict=True))))


class Table:
    """The rows that are not empty, tidied and equally wide.

    ``lengths`` counts each row's cells, and ``filled`` counts up to its last one that is not empty.
    ``hint`` is the decimal mark that the format suggests, and ``notes`` say what was assumed.
    ``unit`` is what ``lines`` count.
    """

    unit = "line"

    def __init__(
        self, chunks: Iterable[Chunk], hint: str | None = None, notes: Iterable[str] = ()
    ) -> None:
        self.hint, self.notes = hint, list(notes)
        parts, count = [], 0
        for chunk in chunks:
            parts += [chunk] * bool(len(chunk.lines))
            if (count := count + len(chunk.cells)) > MOST_CELLS:
                raise too_large(f"{MOST_CELLS:,} cells")
        if not parts:
            raise InputError("it is empty. Export or download it again.")
        self.lines, self.lengths = np.concatenate([(x.lines, x.lengths) for x in parts], 1)
        self._cells = tidied(_joined(parts))
        used = (pc.binary_length(self._cells).to_numpy() > 0).reshape(-1, len(self.lines))
        if not used.any():
            raise InputError("it is empty. Export or download it again.")
        self.filled = np.where(used.any(0), len(used) - used[::-1].argmax(0), 0)
        self.width = len(used)
        rows = np.flatnonzero(self.filled)
        in_order = (self.lines[1:] >= self.lines[:-1]).all()
        self.keep(rows if in_order else rows[np.argsort(self.lines[rows], kind="stable")])

    def keep(self, rows: Indices) -> None:
        self.width = int(self.filled[rows[:SAMPLE]].max())
        if len(rows) < len(self.lines) or (np.diff(rows) < 0).any():
            self._cells = self.take(rows, range(self.width))
            self.lines, self.lengths, self.filled = (
                x[rows] for x in (self.lines, self.lengths, self.filled)
            )

    def rebuilt(
        self, heading: list[str], lines: Indices, cells: Cells, notes: list[str]
    ) -> "Table":
        """Those cells, column after column, under one row of headings, with more ``notes``."""
        size = np.full(len(lines), len(heading))
        top = Chunk(np.array([0]), size[:1], pa.array(heading, pa.string()))
        result = Table([top, Chunk(lines, size, cells)], self.hint, self.notes + notes)
        result.unit = self.unit
        return result

    def take(self, rows: Sequence[int] | Indices, columns: Sequence[int] | Indices) -> Cells:
        """Those cells, column after column."""
        starts = np.asarray(columns, int)[:, None] * len(self.lines)
        return self._cells.take((starts + np.asarray(rows, int)).ravel())

    def row(self, index: int) -> list[str]:
        return self.take([index], np.arange(self.width)).to_pylist()

    def column(self, index: int, first: int = 0) -> Cells:
        """From row ``first`` on."""
        return self._cells[index * len(self.lines) + first : (index + 1) * len(self.lines)]

    @cached_property
    def head(self) -> list[list[str]]:
        return [self.row(k) for k in range(min(SAMPLE, len(self.lines)))]
