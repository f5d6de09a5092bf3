"""One history that a workbook holds on several sheets, such as one for each year."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sbts_torch.containers import Chunk, Table, Workbook, load, several_sheets
from sbts_torch.errors import InputError
from sbts_torch.parsing import Options, Role, fold, shown
from sbts_torch.tables import DATE, NUMBER, Layout, Timeline, blocks_of, turned

_NO_HISTORY = re.compile("forecast|project|predict|scenario|simul|budget", re.IGNORECASE)


def history_table(path: Path, options: Options) -> Table:
    """A price file as one table, whose dates run down the page."""
    book = load(path, options)
    if isinstance(book, Table):
        return turned(book)
    sheets = _sheets_of_one_history(book, options) if len(book.visible) > 1 else {}
    if len(sheets) < 2:
        return turned(book.main_table())
    table, offsets = _stacked(list(sheets.values()))
    later = [f"{shown(name)} from {line + 1}" for name, line in zip(sheets, offsets, strict=True)]
    table.notes += book.name_what_is_read(list(sheets))
    table.notes.append(f"they are one history, whose lines count on: {', '.join(later[1:])}")
    return table


def _sheets_of_one_history(book: Workbook, options: Options) -> dict[str, Layout]:
    """The main sheet, and those that have its series on other dates."""
    layouts: dict[str, Layout] = {}
    for name in dict.fromkeys([*book.with_data, *book.visible]):
        # A sheet of notes has no layout.
        with suppress(InputError):
            layouts[name] = Layout(turned(book.table(name)))
    if (main := layouts.get(book.with_data[0])) is None:
        return {}
    alike = {
        name: layout
        for name, layout in layouts.items()
        if layout is main or (_shares_series(layout, main) and not _NO_HISTORY.search(name))
    }
    if len(alike) < 2 or not (series := _series_by_sheet(alike, options)):
        return {}
    kept = [next(iter(series))]
    # Each round takes a sheet that goes on from those that are taken already.
    while more := [
        name
        for name in series
        if name not in kept and _continues(series[name], [series[other] for other in kept])
    ]:
        kept.append(more[0])
    for name in book.with_data:
        is_peer = name in alike and {*_headings(alike[name], main)} == {*_headings(main, main)}
        if is_peer and name not in kept:
            raise several_sheets([name for name in alike if name in book.with_data])
    return {name: alike[name] for name in alike if name in kept}


def _headings(layout: Layout, main: Layout) -> list[tuple[str, str, int]]:
    """What tells each column apart. A sheet that goes on with no headings has the ``main`` ones."""
    if not layout.headings and np.array_equal(layout.kinds, main.kinds):
        layout = main
    names = []
    for kind, role, owner, label in zip(
        layout.kinds, layout.roles, layout.owners, layout.labels, strict=True
    ):
        # Date and Trade Date are one column, as are Close and Close Price.
        if kind == DATE:
            names.append(("", "date"))
        else:
            names.append((fold(owner), role.name if role < Role.PRICE else fold(label)))
    return [(*name, names[:k].count(name)) for k, name in enumerate(names)]


def _shares_series(layout: Layout, main: Layout) -> bool:
    own = _headings(layout, main)
    known = set(_headings(main, main))
    shared = [kind for name, kind in zip(own, layout.kinds, strict=True) if name in known]
    return NUMBER in shared and len(shared) > 1


def _series_by_sheet(sheets: dict[str, Layout], options: Options) -> dict[str, pd.Series]:
    """Each sheet's first close, by microsecond; none if the sheets have no dates.

    They are read together, since one short sheet may not show whether the day comes first.
    """
    table, offsets = _stacked(list(sheets.values()))
    layout = Layout(table)
    block = blocks_of(layout, Timeline(layout, options), options)[0]
    if block.dates is None or not block.columns:
        return {}
    homes = np.searchsorted(offsets, block.lines) - 1

    def rank(column: int) -> tuple[int, Role]:
        return -len(set(homes[~np.isnan(block.values.whole(column))])), layout.roles[column]

    values = pd.Series(block.values.whole(min(block.columns, key=rank)), block.dates.view(np.int64))
    # Of several series in long form, the median stands for all.
    found = {x: values[homes == k].groupby(level=0).median().dropna() for k, x in enumerate(sheets)}
    return {name: series for name, series in found.items() if len(series)}


def _continues(own: pd.Series, others: list[pd.Series]) -> bool:
    """Whether a sheet's series is the ``others``' at their pace: equal, or going on from them."""
    known = pd.concat(others).groupby(level=0).first()
    if len(known) < 3:
        return False
    pace = np.median(np.diff(known.index))
    if len(own) >= 5 and not 0.5 < np.median(np.diff(own.index)) / pace < 2:
        return False
    shared = own.index.intersection(known.index)
    if len(shared) == len(own) > len(known) / 2:
        # A copy may have been made to change some other column.
        return False
    # The row at which one sheet ends may have been revised in the next.
    if (~np.isclose(own[shared], known[shared], rtol=1e-4)).sum() > 1:
        return False
    whole = pd.concat([known, own.drop(shared)], keys=[False, True]).sort_index(level=1)
    is_own, times = (whole.index.get_level_values(k).to_numpy() for k in (0, 1))
    moves, seams = np.abs(np.diff(whole)), np.flatnonzero(np.diff(is_own))
    near = [moves[max(seam - 60, 0) : seam + 60] for seam in seams]
    steps = np.maximum(np.diff(times)[seams] / pace, 1)
    return all(
        moves[seam] <= max(10 * around.mean() * count**0.5, 0.1 * abs(whole.iloc[seam]))
        for seam, around, count in zip(seams, near, steps, strict=True)
    )


def _stacked(layouts: list[Layout]) -> tuple[Table, list[int]]:
    """All sheets' data under the first one's headings, and the lines that come before each."""
    main = layouts[0]
    titles: dict[tuple[str, str, int], str] = {}
    for layout in layouts:
        for name, label in zip(_headings(layout, main), layout.labels, strict=True):
            titles.setdefault(name, label)
    chunks, offsets = list[Chunk](), [0]
    for layout in layouts:
        table, own = layout.table, _headings(layout, main)
        first = 0 if layout is main else layout.first
        lines = table.lines[first:] + offsets[-1]
        columns = []
        for name, label in titles.items():
            if name in own:
                columns.append(table.column(own.index(name), first))
            else:
                # A series that only a later sheet has gets its heading in the first.
                top = [label if row == main.first - 1 else "" for row in range(len(lines))]
                columns.append(pa.array(top if layout is main else [""] * len(lines)))
        chunks.append(Chunk(lines, np.full(len(lines), len(titles)), pa.concat_arrays(columns)))
        offsets.append(int(lines.max()))
    return Table(chunks, main.table.hint, main.table.notes), offsets[:-1]
