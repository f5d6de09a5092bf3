"""The tables in a book's file. An export may have several, on one sheet or on many."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from hedging.books.headings import Columns, role_of, side_in
from hedging.files.names import Underlyings
from hedging.files.symbols import contract_in, stated_day
from sbts_torch.containers import Table, Workbook, load
from sbts_torch.errors import InputError
from sbts_torch.parsing import LineError, Options, fold, is_number, shown
from sbts_torch.tables import Form

MOST_ROWS = 50_000
_NOT_HELD = re.compile(
    r"\b(history|trades|transactions?|orders?|activity|closed|expired|realized|realised|transfers?|"
    r"performance|profits?|p/l|dividends?|interest|fees|tax|deposits|statements|cash balances?|"
    r"information|actions|assignments|watch ?list|chain|quotes|what.?if|scenarios?|ideas?|"
    r"planned|drafts?|backup|copy)\b"
)
"""The title of a table that lists something else than what is held."""
_NEEDS = (
    "A book needs a quantity, and either a symbol that names the contract, or type, strike and "
    "expiry."
)


@dataclass(frozen=True)
class Section:
    """One table: its ``form``, the ``cells`` of each of its rows, and what its columns hold.

    ``day`` is the one that the lines above the first table say the file is of.
    """

    form: Form
    cells: list[list[str]]
    columns: Columns
    sheet: str
    title: str
    day: pd.Timestamp | None

    @property
    def place(self) -> str:
        """Where it stands, for a message."""
        line = self.form.table.lines[self.form.top]
        title = f" {shown(self.title)}" if self.title else ""
        return f"the table{title} at line {line}" + (
            f" of sheet {self.sheet!r}" if self.sheet else ""
        )


def sections_of(
    source: Path | pd.DataFrame, name: str, options: Options, underlyings: Underlyings
) -> tuple[list[Section], list[str]]:
    """The tables that list positions, and a phrase on each other one that has rows."""
    loaded = load(source, options)
    found: list[Section] = []
    left_out: list[str] = []
    if isinstance(loaded, Workbook):
        sheets = [x for x in loaded.visible if not loaded.is_empty(x)]
        left_out += [f"the hidden sheet {shown(x)}" for x in loaded.hidden]
        for sheet in sheets:
            label = sheet if len(sheets) > 1 else ""
            own = list(_sections(loaded.table(sheet), name, options, label, underlyings))
            found += own
            left_out += [] if own else [f"the sheet {shown(sheet)}"]
    elif len(loaded.lines) < 2:
        raise InputError("it has one row. A book needs headings, and options under them.")
    else:
        found += _sections(loaded, name, options, "", underlyings)
    if not found:
        raise InputError(f"no row of headings was found. {_NEEDS}")
    found = [each for each in found if each.cells]
    if not found:
        raise InputError("it has no row under its headings. Add the options that you hold.")
    held = [each for each in found if not _NOT_HELD.search(fold(f"{each.title} {each.sheet}"))]
    counted = [x for x in held if _is_counted(x)] or [x for x in found if _is_counted(x)]
    counted = [x for x in counted if not _is_log(x)] or counted
    for each in held:
        is_chain = "bid" in map(fold, each.columns.labels)
        if not _is_counted(each) and not is_chain and any(map(_is_option, each.cells)):
            raise InputError(
                f"{each.place} lists options, and no column is headed quantity. Add it."
            )
    for each in counted:
        if each.form.table.filled[each.form.top] > each.form.table.width:
            raise InputError(
                f"{each.place} is wider than those before it. Save it in its own file."
            )
    if not counted:
        raise InputError(f"no column is headed quantity. {_NEEDS}")
    left_out += [x.place for x in found if not any(x is other for other in counted)]
    return counted, left_out


def _sections(
    table: Table, name: str, options: Options, sheet: str, underlyings: Underlyings
) -> Iterator[Section]:
    if len(table.lines) > MOST_ROWS:
        raise InputError(f"it is over the limit of {MOST_ROWS:,} rows. Keep the open positions.")
    rows = [table.row(k) for k in range(len(table.lines))]
    tops = [k for k, row in enumerate(rows) if _is_heading(row)]
    for k in range(tops[0] if tops else len(rows)):
        if _is_option(rows[k]):
            where = f" on sheet {sheet!r}" if sheet else ""
            raise LineError(
                table.lines[k], f"an option{where} has no headings above it. Add them. {_NEEDS}"
            )
    stated = stated_day(", ".join(row) for row in rows[: min(tops, default=0)])
    day = stated and pd.Timestamp(stated)
    titles = {top: _title(rows, top) for top in tops}
    for top, end in pairwise([*tops, len(rows)]):
        has_title = end in titles and titles[end] and rows[end][1:2] != ["Header"]
        body = np.arange(top + 1, end - bool(has_title))
        cells = [rows[k] for k in body]
        form = Form(table, name, options, top, body)
        columns = Columns.of(rows[top], cells, lambda name: underlyings.find(name) is not None)
        yield Section(form, cells, columns, sheet, titles[top], day)


def _is_heading(row: list[str]) -> bool:
    """Interactive Brokers begins each row with its table's title, and marks those of headings."""
    if row[1:2] == ["Header"]:
        return True
    cells = list(filter(None, row))
    roles = list(filter(None, map(role_of, cells)))
    if len(roles) < 2 or any(map(is_number, cells)) or any(map(contract_in, cells)):
        return False
    return not any(side_in(x) and not role_of(x) for x in cells)


def _title(rows: list[list[str]], top: int) -> str:
    if rows[top][1:2] == ["Header"]:
        return rows[top][0]
    above = list(filter(None, rows[top - 1])) if top else []
    return above[0] if len(above) == 1 and not _is_option(above) and not side_in(above[0]) else ""


def _is_log(section: Section) -> bool:
    """Whether its headings are those of transactions, which a table of holdings has added up."""
    headings = " ".join(map(fold, section.columns.labels))
    return re.search("transaction|settle(ment)? date|net amount|trans code", headings) is not None


def _is_counted(section: Section) -> bool:
    """Whether it says how much is held of something that it names."""
    columns = section.columns
    has_names = columns.all("symbol", "description", "underlying", "root", "type", "strike")
    is_named = has_names or any(map(_is_option, section.cells))
    return bool(columns.all("quantity", "long", "short") and is_named)


def _is_option(cells: list[str]) -> bool:
    """Whether a row of any table seems to hold an option."""
    is_typed = any(map(side_in, cells)) and sum(map(is_number, cells)) > 1
    return is_typed or any(map(contract_in, cells))
