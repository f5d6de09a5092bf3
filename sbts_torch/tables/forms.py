"""A short table that someone filled in under known headings, as a scenario or a book is."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbts_torch.containers import Table, load_table
from sbts_torch.errors import DataWarning
from sbts_torch.parsing import (
    Cells,
    LineError,
    Options,
    decimal_shown,
    parse_dates,
    parse_numbers,
    shown,
    stamp_kind,
)

Row = list[str]


def shared_options(reading: dict[str, Any]) -> Options:
    """Of a command's reading options, those that hold for each of its files."""
    given = {name: reading.get(name) for name in ("date_order", "decimal", "encoding")}
    return Options(**given, ahead=True)  # type: ignore[arg-type]


@dataclass
class Form:
    """The entries in those ``rows`` of a ``table``, under the headings in its row ``top``."""

    table: Table
    name: str
    options: Options
    top: int
    rows: NDArray[np.intp]

    @classmethod
    def read(
        cls, source: Path, name: str, reading: dict[str, Any], fit: Callable[[Row, Row], Any]
    ) -> "Form":
        """Its few rows cannot show their layout, so the headings are the row that fits best.

        ``fit`` gets a row and the one under it.
        """
        options = shared_options(reading)
        table = load_table(source, options)
        fits = list(map(fit, table.head, [*table.head[1:], []]))
        top = fits.index(max(fits))
        below = range(top + 1, len(table.lines))
        rows = np.array([k for k in below if table.row(k) != table.head[top]], int)
        return cls(table, name, options, top, rows)

    @property
    def labels(self) -> Row:
        return self.table.row(self.top)

    @property
    def lines(self) -> NDArray[np.intp]:
        return self.table.lines[self.rows]

    def warn(self, text: str) -> None:
        warnings.warn(f"{self.name}: {text}", DataWarning, stacklevel=4)

    def drop_remarks(self, is_remark: Callable[[int, Row], bool]) -> None:
        """Each is named, so that no entry is lost in silence."""
        remarks = np.array([is_remark(k, self.table.row(k)) for k in self.rows], bool)
        for row, line in zip(self.rows[remarks], self.lines[remarks], strict=True):
            first = shown(next(filter(None, self.table.row(row)), ""))
            self.warn(f"line {line}, {first}, is taken for a remark.")
        self.rows = self.rows[~remarks]

    def refuse(self, faulty: Any, message: Callable[[int], str]) -> None:
        """With the ``message`` for the first entry that is ``faulty``, and the others' lines."""
        if len(found := np.flatnonzero(faulty)):
            others = ", ".join(map(str, self.lines[found[1:13]]))
            text = message(found[0]) + f" See also line {others}." * bool(others)
            raise LineError(self.lines[found[0]], text)

    def cells(self, column: int) -> Cells:
        return self.table.take(self.rows, [column])

    def numbers(self, cells: Cells, others: list[str]) -> NDArray[np.float64]:
        """Those ``cells``, one for each entry. The form's ``others`` may show the decimal mark."""
        hint = decimal_shown(others) or self.table.hint
        return parse_numbers(cells, self.lines, self.options.decimal, hint)

    def dates(self, column: int) -> NDArray[np.datetime64]:
        cells, others = self.cells(column), map(self.cells, range(self.table.width))
        kind = stamp_kind(cells.to_pylist(), True)
        return parse_dates(cells, self.lines, kind, self.options, others)[0]
