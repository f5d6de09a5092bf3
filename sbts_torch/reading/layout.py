"""Where a table's headings, dates and numbers are."""

from collections import Counter
from collections.abc import Sequence
from statistics import median_low
from typing import Any

import numpy as np

from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    LineError,
    Options,
    Role,
    Table,
    by_shape,
    fold,
    is_clock,
    is_date,
    is_missing,
    is_number,
    is_stamp,
    read_heading,
    shown,
    stamp_kind,
)

DATE, CLOCK, NUMBER, EMPTY, TEXT = "date", "clock", "number", "empty", "text"
_PARTS = (
    ("year", "jahr", "annee", "ano", "anno"),
    ("month", "monat", "mois", "mes", "mese"),
    ("day", "tag", "jour", "dia", "giorno"),
)


def _kind(cell: str) -> str:
    if is_missing(cell):
        return EMPTY
    return (
        NUMBER if is_number(cell) else DATE if is_date(cell) else CLOCK if is_clock(cell) else TEXT
    )


class Layout:
    """Data begins at row ``first``. ``headings`` are the rows above it, the nearest first.

    ``dates`` maps each date column, the main one first, to its `stamp_kind`. ``parts`` are columns
    of year, month and day, and ``clock`` is a column of times that goes with the dates.
    """

    def __init__(self, table: Table, options: Options) -> None:
        self.table = table
        kinds = [[_kind(cell) for cell in row] for row in table.head]
        bulk = [row for row in kinds if NUMBER in row]
        if not bulk:
            raise InputError(
                "no numbers were found. Check that it holds prices, or pass --separator."
            )
        self.kinds = [_usual(column) for column in zip(*bulk[len(bulk) // 4 :], strict=True)]
        self.first = self._first_row(kinds)
        self._keep_first_table()
        self.headings = self._headings(kinds)
        self.labels = [self._label(column) for column in range(table.width)]
        self.roles = [read_heading(label).role for label in self.labels]
        self.parts = self._parts()
        self.dates = {} if self.parts else self._dates(options)
        self.clock = self._clock()

    def sample(self, column: int) -> list[str]:
        return [row[column] for row in self.table.head[self.first :]]

    def _is_data(self, row: int, kinds: list[list[str]]) -> bool:
        pairs = list(zip(self.kinds, kinds[row], strict=True))
        if DATE in self.kinds:
            return (DATE, DATE) in pairs and (NUMBER, NUMBER) in pairs
        # With no dates, text among the numbers marks a title, unless it is one spoilt cell of many.
        texts = [
            x for x, pair in zip(self.table.head[row], pairs, strict=True) if pair == (NUMBER, TEXT)
        ]
        spoilt = len(texts) == 1 and read_heading(texts[0]).role == Role.UNKNOWN
        return pairs.count((NUMBER, NUMBER)) >= (
            1 if not texts else 3 if spoilt else len(pairs) + 1
        )

    def _first_row(self, kinds: list[list[str]]) -> int:
        head = self.table.head
        first = next((k for k in range(len(kinds)) if self._is_data(k, kinds)), 0)
        titled = [k for k in range(min(first + 12, len(head) - 2)) if self._names_a_price(k, kinds)]
        if titled and titled[0] > first:
            # What looked like data was a title with a date or a number in it.
            first = next((k for k in range(titled[0], len(head)) if self._is_data(k, kinds)), first)
        cells = [cell for cell in head[first] if cell]
        if first == 0 and DATE not in self.kinds and cells == [str(k) for k in range(len(cells))]:
            return 1
        # Rows with a date and no price are data too.
        while first > 1 and self._priceless(kinds[first - 1]) and head[first - 1] != head[0]:
            first -= 1
        return first

    def _priceless(self, row: list[str]) -> bool:
        pairs = set(zip(self.kinds, row, strict=True))
        return (DATE, DATE) in pairs or (TEXT not in row and DATE not in self.kinds)

    def _names_a_price(self, row: int, kinds: list[list[str]]) -> bool:
        cells = zip(self.table.head[row], self.kinds, strict=True)
        named = any(
            usual == NUMBER and read_heading(cell).role <= Role.PRICE for cell, usual in cells
        )
        return named and not {NUMBER, DATE} & set(kinds[row])

    def _headings(self, kinds: list[list[str]]) -> list[list[str]]:
        rows = [
            row
            for row, kind in zip(self.table.head[: self.first], kinds, strict=False)
            if (DATE, DATE) not in zip(self.kinds, kind, strict=True)
        ]
        facts = [row for row in rows if row[0] and sum(map(bool, row)) > 1]
        if len(facts) > 3 and not self._heads_the_dates(rows[-1]):
            # Rows of facts, such as a unit and a source, stand with the series' key.
            keyed = [row for row in facts if fold(row[0]).endswith((" id", " key", "mnemonic"))]
            return keyed[:1] or [next(row for row in rows if any(row[1:]))]
        rows = rows[::-1][:4]
        if not rows:
            return []
        used = int(median_low(self.table.filled[self.first : len(self.table.head)]))
        lengths = self.table.lengths[max(self.first - len(rows), 0) : self.first]
        if (
            lengths.max() == used - 1
            and self.kinds[0] == DATE
            and read_heading(rows[0][0]).role not in (Role.DATE, Role.TIME)
        ):
            # R leaves out the heading of the row names.
            return [["", *rows[0][:-1]]]
        if 1 < lengths.max() < used and self.kinds[used - 1] == NUMBER:
            raise LineError(
                self.table.lines[self.first],
                f"the row has {used} cells under {lengths.max()} headings. If numbers hold the "
                "separator, put them in quotes or export the file with another one.",
            )
        return [
            row
            for row in rows
            if used == 1 or any(row[1:]) or read_heading(row[0]).role == Role.DATE
        ]

    def _heads_the_dates(self, row: list[str]) -> bool:
        roles = [read_heading(cell) for cell in row]
        return (
            not row[0]
            or any(x.role <= Role.PRICE for x in roles[1:])
            or (
                roles[0].role in (Role.DATE, Role.TIME)
                and not any(map(is_date, row))
                and not roles[0].rest
            )
        )

    def _keep_first_table(self) -> None:
        """Another table begins at other headings, or at the same ones under a new title."""
        table, first = self.table, self.first
        numeric = [k for k, kind in enumerate(self.kinds) if kind == NUMBER][-3:]
        worded: Any = (
            by_shape(table.column(numeric[-1], first), lambda shape: _kind(shape) == TEXT)
            if numeric
            else []
        )
        above = table.head[:first]
        for row in (first + np.flatnonzero(worded)[:200]).tolist():
            cells = table.row(row)
            if not above or row + 1 == len(table.lines) or {NUMBER, DATE} & set(map(_kind, cells)):
                continue
            before, after = table.row(row - 1), table.row(row + 1)
            titled = NUMBER not in map(_kind, before) and DATE not in map(_kind, before)
            if (
                list(map(_kind, after)).count(NUMBER)
                and sum(map(bool, cells)) > 1
                and sum(map(bool, after)) > 1
                and (cells not in above or (titled and before not in above))
            ):
                table.notes.append(
                    "only the first table is read; another begins on line "
                    f"{table.lines[row - titled]}"
                )
                table.keep(np.arange(row - titled))
                return

    def _label(self, column: int) -> str:
        """The nearest heading that names a role, or else the nearest of all."""
        cells = [
            row[column] for row in self.headings if row[column] and not is_missing(row[column])
        ]
        stacked = len(self.headings) > 1 and sum(kind == NUMBER for kind in self.kinds) > 1
        known = [cell for cell in cells if read_heading(cell).role != Role.UNKNOWN]
        if stacked and known and self.kinds[column] == NUMBER:
            # A ticker may be spelled like a role, as LOW is: the row of roles has the most.
            row = max(self.headings, key=_role_count)
            return row[column] or known[0]
        return (known or cells or [""])[0]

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

    def _parts(self) -> list[int]:
        labels = [fold(label) for label in self.labels]
        found = [[k for k, label in enumerate(labels) if label in words] for words in _PARTS]
        return (
            [each[0] for each in found if each]
            if found[0] and found[1] and DATE not in self.kinds
            else []
        )

    def _dates(self, options: Options) -> dict[int, str | None]:
        named = (
            []
            if options.date_column is None
            else self.find(options.date_column, "--date-column")[:1]
        )
        found: dict[int, str | None] = {}
        for column in named or range(self.table.width):
            labelled = bool(named) or self.roles[column] in (Role.DATE, Role.TIME)
            stamps = [cell for cell in self.sample(column) if is_stamp(cell)]
            if self.kinds[column] == DATE or (options.date_format and (labelled or column == 0)):
                found[column] = None
            elif (
                self.kinds[column] == NUMBER
                and (
                    labelled
                    or not self.labels[column]
                    or (
                        self.roles[column] == Role.UNKNOWN and stamp_kind(stamps, False) == "digits"
                    )
                    or (column == 0 and self.roles[0] > Role.PRICE)
                )
                and (kind := stamp_kind(stamps, labelled))
            ):
                found[column] = kind
        main = sorted(
            found, key=lambda k: (len(set(self.sample(k))) == 1, self.roles[k] != Role.DATE)
        )
        if not main:
            self._refuse_unread_dates(named)
        # Blocks side by side repeat the heading of their dates.
        return {
            k: found[k]
            for k in main
            if k == main[0] or (self.headings and self.labels[k] == self.labels[main[0]])
        }

    def _refuse_unread_dates(self, named: list[int]) -> None:
        """Reading such a file as undated could put its rows in the wrong order."""
        for column, kind in enumerate(self.kinds):
            cells = [cell for cell in self.sample(column) if cell]
            suspect = column in named or self.roles[column] in (Role.DATE, Role.TIME)
            suspect |= (
                column == 0
                and kind == TEXT
                and all(sum(map(str.isdigit, c)) > 3 for c in cells)
                and len(set(cells)) > 1
            )
            counts = (
                kind == NUMBER
                and all(map(is_stamp, cells))
                and all(float(c) < 10_000 for c in cells)
                and sorted(cells, key=float) == cells
            )
            if suspect and cells and not counts and (kind != CLOCK or sorted(cells) != cells):
                raise LineError(
                    self.table.lines[self.first],
                    f"{shown(cells[0])} is in no known date format. Describe it with "
                    "--date-format, such as %y%m%d.",
                )

    def _clock(self) -> int | None:
        for column, kind in enumerate(self.kinds):
            digits = self.roles[column] == Role.TIME and all(
                cell.isdecimal() and len(cell) <= 6 for cell in self.sample(column)[:3]
            )
            if column not in self.dates and (kind == CLOCK or digits):
                return column
        return None


def _usual(kinds: Sequence[str]) -> str:
    counts = Counter(kind for kind in kinds if kind != EMPTY)
    return counts.most_common(1)[0][0] if counts else EMPTY


def _role_count(row: list[str]) -> int:
    return sum(
        read_heading(cell).role not in (Role.UNKNOWN, Role.TICKER, Role.DATE) for cell in row
    )
