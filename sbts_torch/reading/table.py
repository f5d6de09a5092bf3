"""A file's cells as text, kept compactly by column."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import chain, islice

import numpy as np
import pyarrow as pa

from sbts_torch.errors import InputError

Row = tuple[int, list[str]]
"""A line number and that line's cells."""

SAMPLE = 400
"""Rows from which the layout is inferred."""
MOST_CELLS = 100_000_000
_WRAPPED = re.compile(r"""^="(.*)"$|^'(.*?)'?$|^"(.*)"$""")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# Invisible marks go, and full-width forms become ASCII.
_PLAINER = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")) | {
    code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)
}


def too_large(limit: str) -> InputError:
    return InputError(f"it is over the limit of {limit}. Keep only the dates and prices you need.")


def tidy(cell: str) -> str:
    """Without padding, invisible marks, and the wrappers that force text in a spreadsheet."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _COLOUR.sub("", cell).translate(_PLAINER))
    cell = cell.strip()
    if cell[:1] in "='\"" and (match := _WRAPPED.match(cell)):
        return "".join(match.groups("")).strip()
    return cell


class Table:
    """The rows that are not empty. ``head`` holds the first of them, tidied and equally wide.

    ``lengths`` counts each row's cells, and ``filled`` counts up to its last one that is not empty.
    ``hint`` is the decimal mark that the format suggests, and ``notes`` say what was assumed.
    """

    def __init__(
        self, rows: Iterable[Row], hint: str | None = None, notes: Iterable[str] = ()
    ) -> None:
        self.hint, self.notes = hint, list(notes)
        rows = (row for row in rows if "".join(row[1]).strip())
        head = list(islice(rows, SAMPLE))
        if not head:
            raise InputError("it is empty. Pass a file of prices.")
        self.width = max(_filled(cells) for _, cells in head)
        self.head = [[tidy(cell) for cell in self._padded(cells)] for _, cells in head]
        self._columns: list[list[pa.Array]] = [[] for _ in range(self.width)]
        facts, count, rows = [], 0, chain(head, rows)
        while batch := list(islice(rows, max(1, 100_000 // self.width))):
            count += len(batch)
            if count * self.width > MOST_CELLS:
                raise too_large(f"{MOST_CELLS:,} cells")
            facts.append(np.array([(line, len(cells), _filled(cells)) for line, cells in batch]))
            cells = zip(*(self._padded(cells) for _, cells in batch), strict=True)
            for chunks, column in zip(self._columns, cells, strict=True):
                chunks.append(pa.array(column, pa.string()))
        self.lines, self.lengths, self.filled = np.concatenate(facts).T

    def _padded(self, cells: list[str]) -> list[str]:
        return cells if len(cells) == self.width else (cells + [""] * self.width)[: self.width]

    def column(self, index: int, first: int) -> list[str]:
        """The tidied cells of a column, from row ``first`` on."""
        return [tidy(cell) for cell in pa.chunked_array(self._columns[index])[first:].to_pylist()]


def _filled(cells: list[str]) -> int:
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count
