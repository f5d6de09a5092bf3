"""One history that a workbook holds on several sheets, such as one for each year."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from sbts_torch.containers import Chunk, Table, Workbook, load, several_sheets
from sbts_torch.errors import InputError
from sbts_torch.parsing import Indices, Options, fold, shown
from sbts_torch.tables import NUMBER, Layout, Timeline, turned

SHARED_DATES = 0.2
"""The share of a sheet's dates that may lie within another's, as when each repeats a last row."""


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
    alike = {name: x for name, x in layouts.items() if _shares_series(x, main)}
    if len(alike) < 2 or not (dates := _dates_by_sheet(alike, options)):
        return {}
    kept: list[str] = []
    for name, own in dates.items():
        if all(_go_on(own, dates[other]) for other in kept):
            kept.append(name)
            continue
        is_peer = {*_headings(alike[name], main)} == {*_headings(main, main)}
        known = np.concatenate([dates[other] for other in kept])
        is_excerpt = np.isin(own, known).all() and len(own) < SHARED_DATES * len(known)
        if name in book.with_data and is_peer and not is_excerpt:
            raise several_sheets([name for name in alike if name in book.with_data])
    return {name: alike[name] for name in kept}


def _headings(layout: Layout, main: Layout) -> list[tuple[str, str, int]]:
    """What tells each column apart. A sheet that goes on with no headings has the ``main`` ones."""
    if not layout.headings and np.array_equal(layout.kinds, main.kinds):
        layout = main
    names = list(zip(map(fold, layout.owners), map(fold, layout.labels), strict=True))
    return [(*name, names[:k].count(name)) for k, name in enumerate(names)]


def _shares_series(layout: Layout, main: Layout) -> bool:
    own = _headings(layout, main)
    known = set(_headings(main, main))
    shared = [kind for name, kind in zip(own, layout.kinds, strict=True) if name in known]
    return NUMBER in shared and len(shared) > 1


def _dates_by_sheet(sheets: dict[str, Layout], options: Options) -> dict[str, Indices]:
    """Each sheet's distinct times, in order; none if the sheets have no dates.

    They are read together, since one short sheet may not show whether the day comes first.
    """
    table, offsets = _stacked(list(sheets.values()))
    layout = Layout(table)
    timeline = Timeline(layout, options)
    if not timeline.columns:
        return {}
    dated = timeline.dated(next(iter(timeline.columns)))
    homes = np.searchsorted(offsets, table.lines[layout.first :][dated.rows]) - 1
    times = dated.local.view(np.int64)
    return {name: np.unique(times[homes == k]) for k, name in enumerate(sheets) if k in homes}


def _go_on(first: Indices, second: Indices) -> bool:
    """Whether two sheets' times follow one another at one pace."""
    short, long = sorted([first, second], key=len)
    within = ((short >= long[0]) & (short <= long[-1])).sum()
    if within > max(1, SHARED_DATES * len(short)) or within == len(short):
        return False
    return len(short) < 5 or 0.5 < np.median(np.diff(short)) / np.median(np.diff(long)) < 2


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
