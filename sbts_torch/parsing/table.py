"""A file's cells as text, kept by column."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbts_torch.errors import InputError
from sbts_torch.parsing.cells import Cells, Indices, tidied, tidy

Row = tuple[int, list[str]]
"""A line number and that line's cells."""

SAMPLE = 400
"""Rows from which the layout is inferred."""
MOST_CELLS = 100_000_000


class Block(NamedTuple):
    """Rows by column, with each one's line and its number of cells."""

    lines: Indices
    lengths: Indices
    columns: list[Cells]


def too_large(limit: str) -> InputError:
    return InputError(f"it is over the limit of {limit}. Keep only the dates and prices you need.")


def blocks_of(rows: Iterable[Row]) -> Iterator[Block]:
    rows = (row for row in rows if "".join(row[1]).strip())
    width = 0
    while batch := list(islice(rows, max(1, 100_000 // width) if width else SAMPLE)):
        width = width or max(len(cells) for _, cells in batch)
        # What overflows is kept in one more column, where it shows a row to be too long.
        padded = (
            [*cells[:width], *[""] * (width - len(cells)), "".join(cells[width:])]
            for _, cells in batch
        )
        facts = np.array([(line, len(cells)) for line, cells in batch]).T
        yield Block(
            facts[0],
            facts[1],
            [pa.array(column, pa.string()) for column in zip(*padded, strict=True)],
        )


class Table:
    """The rows that are not empty. ``head`` holds the first of them, tidied and equally wide.

    ``lengths`` counts each row's cells, and ``filled`` counts up to its last one that is not empty.
    ``hint`` is the decimal mark that the format suggests, and ``notes`` say what was assumed.
    """

    def __init__(
        self, blocks: Iterable[Block], hint: str | None = None, notes: Iterable[str] = ()
    ) -> None:
        self.hint, self.notes = hint, list(notes)
        parts, cells = [], 0
        for block in blocks:
            parts.append(block)
            if (cells := cells + len(block.lines) * len(block.columns)) > MOST_CELLS:
                raise too_large(f"{MOST_CELLS:,} cells")
        if not parts:
            raise InputError("it is empty. Export or download it again.")
        lines, lengths = np.concatenate([(part.lines, part.lengths) for part in parts], 1)
        filled, self._columns = np.zeros_like(lines), []
        for k in range(max(len(part.columns) for part in parts)):
            pieces = [
                part.columns[k] if k < len(part.columns) else pa.repeat("", len(part.lines))
                for part in parts
            ]
            self._columns.append(pa.concat_arrays(pieces) if len(pieces) > 1 else pieces[0])
        for k, column in reversed(list(enumerate(self._columns, 1))):
            if not filled.all():
                used = pc.binary_length(pc.utf8_trim_whitespace(column)).to_numpy() > 0
                filled[used & (filled == 0)] = k
        self.lines, self.lengths, self.filled = lines, lengths, filled
        self._tidy: dict[int, Cells] = {}
        rows = np.flatnonzero(filled)
        self.keep(rows[np.argsort(lines[rows], kind="stable")])

    def keep(self, rows: Indices) -> None:
        if len(rows) < len(self.lines) or (np.diff(rows) < 0).any():
            self._columns, self._tidy = [column.take(rows) for column in self._columns], {}
        self.lines, self.lengths, self.filled = (
            x[rows] for x in (self.lines, self.lengths, self.filled)
        )
        self.width = int(self.filled[:SAMPLE].max())
        columns = (map(tidy, column[:SAMPLE].to_pylist()) for column in self._columns[: self.width])
        self.head = list(map(list, zip(*columns, strict=True)))

    def row(self, index: int) -> list[str]:
        return [tidy(column[index].as_py()) for column in self._columns[: self.width]]

    def column(self, index: int, first: int) -> Cells:
        """The tidied cells of a column, from row ``first`` on."""
        if index not in self._tidy:
            self._tidy[index] = tidied(self._columns[index])
        return self._tidy[index][first:]
