"""Where a table's data begins and ends, what its columns hold, and what they are headed."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from sbts_torch.containers import SAMPLE, Table
from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    Cells,
    Indices,
    LineError,
    Role,
    by_shape,
    fold,
    holds_only,
    is_clock,
    is_date,
    is_missing,
    is_number,
    period_of,
    read_heading,
    shapes,
    shown,
    year_of,
)

EMPTY, NUMBER, DATE, CLOCK, TEXT = range(5)
Kinds = NDArray[np.int_]


def _kind(cell: str) -> int:
    if is_missing(cell):
        return EMPTY
    return (
        NUMBER if is_number(cell) else DATE if is_date(cell) else CLOCK if is_clock(cell) else TEXT
    )


def kinds_of(cells: Cells) -> Kinds:
    texts, places = shapes(cells)
    return np.array(list(map(_kind, texts)), int)[places]


class Layout:
    """Data begins at row ``first``. ``headings`` are the rows above it, the nearest first.

    ``grid`` has the kind of each cell in the first rows, and ``kinds`` that of each column.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        head = table.take(np.arange(min(SAMPLE, len(table.lines))), np.arange(table.width))
        self.grid = grid = kinds_of(head).reshape(table.width, -1).T
        for k in np.flatnonzero(((grid == DATE).sum(0) > 2) & (grid == NUMBER).any(0))[:50]:
            # Among dates, a bare year is one too.
            years = by_shape(table.column(k)[: len(grid)], year_of)
            grid[years & (years.sum() > 0.9 * (grid[:, k] == NUMBER).sum()), k] = DATE
        bulk = grid[(grid == NUMBER).any(1)]
        if not len(bulk):
            raise InputError(
                "no numbers were found. Check that it holds prices, or pass --separator."
            )
        bulk = bulk[len(bulk) // 4 :]
        counts = np.stack([(bulk == kind).sum(0) for kind in (NUMBER, DATE, CLOCK, TEXT)])
        self.kinds: Kinds = np.where(counts.any(0), NUMBER + counts.argmax(0), EMPTY)
        self.first = self._first_row(bool((bulk[:, 0] == NUMBER).all()))
        self._keep_first_table()
        self.headings = self._headings()
        self.labels = self._labels()
        self.roles = [read_heading(label).role for label in self.labels]

    def cells(self, column: int) -> Cells:
        return self.table.column(column, self.first)

    def take(self, rows: Indices, columns: list[int]) -> Cells:
        """Those rows of data, in order, column after column."""
        if len(columns) == 1 and len(rows) == len(self.table.lines) - self.first:
            return self.cells(columns[0])
        return self.table.take(self.first + rows, columns)

    def sample(self, column: int) -> list[str]:
        return self.cells(column)[:SAMPLE].to_pylist()

    def _fit(self, row: int, usual: int, kind: int) -> NDArray[np.intp]:
        return np.flatnonzero((self.kinds == usual) & (self.grid[row] == kind))

    def _is_data(self, row: int, keyed: bool) -> bool:
        numbers = len(self._fit(row, NUMBER, NUMBER))
        if DATE in self.kinds:
            # The row's own date may be a number, with a further date missing.
            stamped = (
                keyed and self.grid[row, 0] == NUMBER and not len(self._fit(row, NUMBER, TEXT))
            )
            return bool(stamped and numbers > 1 and row) or (
                numbers > 0 and len(self._fit(row, DATE, DATE)) > 0
            )
        # With no dates, text among the numbers marks a title, unless it is one spoilt cell of many.
        cells, texts = self.table.row(row), self._fit(row, NUMBER, TEXT)
        if len(texts) == 1 and texts[0] and read_heading(cells[texts[0]]).role == Role.UNKNOWN:
            return numbers >= 3
        if keyed and row and len(texts) and year_of(cells[0]):
            return numbers > len(texts)
        return numbers > 0 and not len(texts) and not (keyed and not cells[0])

    def _first_row(self, keyed: bool) -> int:
        """``keyed`` says that each row of data begins with a number."""
        rows, table = range(len(self.grid)), self.table
        first = next((k for k in rows if self._is_data(k, keyed)), 0)
        tops = [k for k in rows[: min(first + 12, len(rows) - 2)] if self._heads(k)]
        tops = [
            k
            for k in tops
            if k == tops[0] or (k < first + 4 and table.row(k) != table.row(tops[0]))
        ]
        titled = max(tops, default=0)
        if titled > first:
            # What looked like data was a title with a date or a number in it.
            first = next((k for k in rows[titled:] if self._is_data(k, keyed)), first)
        cells = [cell for cell in table.row(first) if cell]
        if first == 0 and DATE not in self.kinds and cells == [str(k) for k in range(len(cells))]:
            return 1
        # Rows with a date and no price are data too.
        while first > 1 and self._priceless(first - 1) and table.row(first - 1) != table.row(0):
            first -= 1
        return first

    def _priceless(self, row: int) -> bool:
        if DATE in self.kinds:
            # A month that has lost its year is no heading either.
            cell = self.table.row(row)[int(np.argmax(self.kinds == DATE))]
            lost = period_of(cell) and len(self._fit(row, NUMBER, NUMBER))
            return bool(lost or len(self._fit(row, DATE, DATE)))
        return TEXT not in self.grid[row] and bool(self.table.row(row)[0])

    def _heads(self, row: int) -> bool:
        """Whether it is all words, with one over most columns of numbers."""
        worded = len(self._fit(row, NUMBER, TEXT)) > (self.kinds == NUMBER).sum() / 2
        return worded and NUMBER not in self.grid[row] and DATE not in self.grid[row]

    def _headings(self) -> list[list[str]]:
        table = self.table
        rows = [table.row(k) for k in range(self.first)[-40:] if not len(self._fit(k, DATE, DATE))]
        if not rows:
            return []
        facts = [row for row in rows if row[0] and any(row[1:])]
        if len(facts) > 2 and not (_heads_the_dates(rows[-1]) and self._has_names(rows)):
            # Rows of facts, such as a unit and a source, stand with the series' names or keys.
            keys = ("id", " key", "mnemonic")
            rows = [row for row in rows if any(row[1:])]
            return [max(rows, key=lambda x: (self._variety(x), fold(x[0]).endswith(keys)))]
        rows = rows[::-1][:8]
        used = int(np.quantile(table.filled[self.first :][:SAMPLE], 0.5, method="lower"))
        longest = table.lengths[max(self.first - len(rows), 0) : self.first].max()
        timed = read_heading(rows[0][0]).role in (Role.DATE, Role.TIME)
        counted = self.sample(0)[:3] == ["1", "2", "3"]
        if longest == used - 1 and (
            (self.kinds[0] == DATE and not timed) or (counted and self.kinds[1] == DATE)
        ):
            # R leaves out the heading of the row names.
            return [["", *rows[0][:-1]]]
        if 1 < longest < used and self.kinds[used - 1] == NUMBER:
            raise LineError(
                table.lines[self.first],
                f"the row has {used} cells under {longest} headings. If numbers hold the "
                "separator, put them in quotes or export the file with another one.",
            )
        return [x for x in rows if used == 1 or any(x[1:]) or read_heading(x[0]).role == Role.DATE]

    def _has_names(self, rows: list[list[str]]) -> bool:
        """Whether the last row heads the numbers, or else they are told apart by several above."""
        return self._variety(rows[-1]) > 0 or (self.kinds == NUMBER).sum() > 1

    def _variety(self, row: list[str]) -> int:
        """How many columns of numbers a row of headings tells apart."""
        return len({row[k] for k in np.flatnonzero(self.kinds == NUMBER)} - {""})

    def _keep_first_table(self) -> None:
        """Another table begins at other headings, or at the same ones with the same dates."""
        table, first = self.table, self.first
        if not first or NUMBER not in self.kinds:
            return
        above = [table.row(k) for k in range(first)[-40:]]
        last = self.cells(np.flatnonzero(self.kinds == NUMBER)[-1])
        if holds_only(last, b"-0123456789.,"):
            return
        worded = kinds_of(last) == TEXT
        for row in (first + np.flatnonzero(worded[:-1])[:200]).tolist():
            around = table.take([row - 1, row, row + 1], np.arange(table.width))
            before, own, after = kinds_of(around).reshape(-1, 3).T
            titled = NUMBER not in before and DATE not in before
            if (
                not {NUMBER, DATE} & set(own)
                and NUMBER in after
                and min(np.count_nonzero(own), np.count_nonzero(after)) > 1
                and (table.row(row) not in above or (titled and self._starts_again(row + 1)))
            ):
                line = table.lines[row - titled]
                table.notes.append(f"only the first table is read; another begins on line {line}")
                table.keep(np.arange(row - titled))
                return

    def _starts_again(self, row: int) -> bool:
        """Whether a row's date, or else its first number, has stood above it."""
        column = int(np.argmax(self.kinds == (DATE if DATE in self.kinds else NUMBER)))
        cells = self.table.column(column)
        return cells[:row].index(cells[row]).as_py() >= 0

    def _labels(self) -> list[str]:
        """From the row of fields, such as Open and Close, and else from the row of names."""
        numeric = np.flatnonzero(self.kinds == NUMBER)
        # Of rows that tell as many columns apart, one of dates is the last choice.
        rows = sorted(self.headings, key=lambda row: any(is_date(row[k]) for k in numeric[:3]))
        rows.sort(key=self._variety, reverse=True)
        counts = [_field_count([row[k] for k in numeric]) for row in self.headings]
        fields = self.headings[np.argmax(counts)] if counts else []
        stacked = len(rows) > 1 and max(counts) > len(numeric) / 2
        labels = []
        for k, kind in enumerate(self.kinds):
            # Dates may be bare numbers, under a ticker and then their own heading.
            timed = rows and read_heading(self.headings[0][k]) == (Role.DATE, "")
            order = (
                self.headings if kind != NUMBER or timed else [fields, *rows] if stacked else rows
            )
            cells = [row[k] for row in order if not is_missing(row[k]) or row[k].isalpha()]
            known = [x for x in cells if kind != NUMBER and read_heading(x).role != Role.UNKNOWN]
            labels.append((known or cells or [""])[0])
        return labels

    @cached_property
    def spread(self) -> list[list[str]]:
        """The headings, where a name over a block of columns stands in each of them."""
        return [list(accumulate(row, _own_or_left)) for row in self.headings]

    @cached_property
    def owners(self) -> list[str]:
        """Whose price each column is, from another row of headings or from the rest of its own."""
        counts, found = Counter(self.labels), []
        marked = [row for row in self.spread if read_heading(row[0]) == (Role.TICKER, "")]
        ranked = sorted(self.spread, key=self._variety, reverse=True)
        for k, label in enumerate(self.labels):
            rows = [x for x in marked if x[k] != label]
            rows = rows or [x for x in ranked if x[k] != label and counts[label] > 1]
            found.append(next((x[k] for x in rows if x[k]), read_heading(label).rest))
        return found

    def find(self, wanted: str, flag: str) -> list[int]:
        """The columns with that heading, or the one with that number, counted from 1."""
        cells = [[row[column] for row in self.headings] for column in range(self.table.width)]
        found = [k for k, own in enumerate(cells) if wanted in own]
        found = found or [
            k for k, own in enumerate(cells) if fold(wanted) in (fold(c).strip("<>") for c in own)
        ]
        if not found and wanted.isdecimal() and 1 <= int(wanted) <= self.table.width:
            return [int(wanted) - 1]
        if not found:
            listing = self.listing(range(self.table.width))
            raise InputError(f"there is no column {wanted!r}. Pass {flag} with one of {listing}.")
        return found

    def listing(self, columns: Sequence[int]) -> str:
        names = [f"{k + 1} {shown(self.labels[k])}".removesuffix(" ''") for k in columns[:12]]
        return ", ".join(names) + (", ..." if len(columns) > 12 else "")

    def shown(self, column: int) -> str:
        label, owner = self.labels[column], self.owners[column]
        label = f"{owner} {label}" if label and owner != read_heading(label).rest else label
        return shown(label) if label else str(column + 1)


def _own_or_left(left: str, own: str) -> str:
    return own or left


def _heads_the_dates(row: list[str]) -> bool:
    own, *others = map(read_heading, row)
    return (
        not row[0]
        or any(x.role <= Role.PRICE and not x.rest for x in others)
        or (own.role in (Role.DATE, Role.TIME) and not own.rest and not any(map(is_date, row)))
    )


def _field_count(row: list[str]) -> int:
    fields = (read_heading(cell) for cell in row if cell != "%")
    return sum(x.role not in (Role.UNKNOWN, Role.TICKER, Role.DATE) and not x.rest for x in fields)
