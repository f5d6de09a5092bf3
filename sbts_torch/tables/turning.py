"""Tables whose dates run across the columns, turned so that they run down the page."""

import numpy as np
import pandas as pd
import pyarrow as pa

from sbts_torch.containers import SAMPLE, Table
from sbts_torch.parsing import (
    Cells,
    Indices,
    by_shape,
    filled_down,
    is_date,
    is_number,
    is_stamp,
    period_of,
    periods_of,
    shown,
    stamp_kind,
    year_of,
)
from sbts_torch.tables.grids import from_grid, from_unheaded_grid
from sbts_torch.tables.keys import Key, choose_keys, groups_of, key_of
from sbts_torch.tables.layout import DATE, NUMBER, TEXT, kinds_of


def turned(table: Table) -> Table:
    """The table itself, if its dates run down a column already."""
    everything = np.arange(table.width)
    for top in range(min(30, len(table.lines) - 1)):
        cells = table.take([top], everything)
        if (whole := _with_years(table, top)) is not None:
            cells = whole
        elif (grid := from_grid(table, top)) is not None:
            return grid
        if len(columns := _dates(cells)) < max(3, (kinds_of(cells) == NUMBER).sum() - 1):
            continue
        if len(_dates(table.take([top + 1], everything))) >= len(columns):
            # Of a row of codes and a row of dates, the dates stand nearest the values.
            continue
        below = np.arange(top + 1, min(top + SAMPLE, len(table.lines)))
        values = kinds_of(table.take(below, columns)).reshape(len(columns), -1)
        # In a row of data, a date may stand beside prices that look like years.
        if ((values == DATE).sum(1) > (values == NUMBER).sum(1) + (len(below) > 9)).any():
            continue
        # A row of flags may follow each row of values.
        valued = (values == NUMBER).any(0)
        values = values[:, valued | ~np.r_[False, valued[:-1]]]
        if (values == NUMBER).sum() > 4 * (values > DATE).sum():
            # Beside a column of dates, those above are names, such as a contract's month.
            others = np.setdiff1d(everything, columns)[:30]
            dated = any(_are_dates(table.take(below, [k]), k < 2) for k in others)
            return table if dated else _from_rows(table, top, columns, cells.take(columns))
    return from_unheaded_grid(table) or table


def _with_years(table: Table, top: int) -> Cells | None:
    """A row of months or quarters, each with the year that stands over it or to its left."""
    if sum(map(bool, map(period_of, table.row(top)[:12]))) < 3:
        return None
    for above in range(top - 1, max(top - 4, -1), -1):
        years = filled_down(pa.array([year_of(x) or "" for x in table.row(above)])).to_pylist()
        if any(years):
            pairs = zip(years, periods_of(table.row(top)), strict=True)
            cells = [f"{year}-{period}" if year and period else "" for year, period in pairs]
            # Under a title's year, a grid of years and months has its own.
            return None if _are_dates(table.column(0, top + 1), True) else pa.array(cells)
    return None


def _dates(cells: Cells) -> Indices:
    """The cells of a row that are dates, if they differ. Bare numbers must count time."""
    spelled = by_shape(cells, lambda shape: is_date(shape) or year_of(shape))
    stamped = by_shape(cells, lambda shape: is_stamp(shape) and len(shape) > 4)
    for columns in (np.flatnonzero(spelled), np.flatnonzero(stamped)):
        found = cells.take(columns[:SAMPLE]).to_pylist()
        if len(found) > 2 and len(set(found)) > 0.9 * len(found):
            bare = [x for x in found if not is_date(x)]
            years = [int(x) for x in map(year_of, bare) if x]
            few = len(years) == len(bare) and len(set(np.diff(years))) < 2
            if (few and all(1700 < x < 2200 for x in years)) or (
                len(bare) > 5 and stamp_kind(bare, False)
            ):
                return columns
    return np.array([], int)


def _are_dates(cells: Cells, leading: bool) -> bool:
    texts = [x for x in cells.to_pylist() if any(map(str.isdigit, x))]
    if not len(set(texts)) > len(cells) / 2 > 1:
        return False
    return bool(np.mean(kinds_of(cells) == DATE) > (0.5 if leading else 0.9)) or (
        leading and stamp_kind(texts, False) is not None
    )


def _from_rows(table: Table, top: int, columns: Indices, dates: Cells) -> Table:
    """A further row of dates continues the table, unless they are the same ones again."""
    rows = np.arange(top, len(table.lines))
    texts = table.take(rows, columns)
    kinds = kinds_of(texts).reshape(len(columns), -1).T
    cells = texts.to_numpy(zero_copy_only=False).reshape(len(columns), -1).T
    heads = ((kinds == DATE).sum(1) > 1) | (cells == cells[0]).all(1)
    cells[0] = dates.to_pylist()
    filled = (kinds == NUMBER).any(1) | ((table.filled[rows] > 1) & ~kinds.any(1))
    parts, notes = list[pd.DataFrame](), ["dates run across the columns"]
    for head, *body in np.split(np.arange(len(rows)), np.flatnonzero(heads[1:]) + 1):
        if parts and set(cells[head]) & set(cells[0]):
            notes.append(
                f"only the first table is read; another begins on line {table.lines[top + head]}"
            )
            break
        own = np.array([k for k in body if filled[k]], int)
        if len(own):
            parts.append(
                pd.DataFrame(
                    cells[own].T, cells[head], _names(table, top + own, columns[0]), object
                )
            )
    if not parts:
        return table
    frame = pd.concat(parts).fillna("")
    data = pa.array([*frame.index, *frame.to_numpy().T.ravel()], pa.string())
    after = [
        shown(x)
        for x in table.row(top)[columns[0] :]
        if x and not (period_of(x) or is_date(x) or is_number(x))
    ]
    notes += [f"left out {', '.join(after[:30])} (no dates)"] * bool(after)
    lines = np.tile(columns + 1, len(parts))
    result = table.rebuilt(["date", *frame], lines, data, notes)
    result.unit = "column"
    # Under years across, the rows may be the twelve months.
    return from_grid(result, 0) or result


def _names(table: Table, rows: Indices, width: int) -> list[str]:
    """From the fewest of the first ``width`` columns that tell the rows apart."""
    keys = [key_of(k, table.take(rows, [k]), 0 * rows) for k in range(min(width, 30))]
    worded = [x for x in keys if TEXT in kinds_of(pa.array(x.names))] or keys
    # Twice over, since a key is otherwise expected to repeat.
    twice = [Key(x.column, x.names, np.tile(x.places, 2)) for x in worded]
    chosen = {x.column for x in choose_keys(twice, np.repeat([0, 1], len(rows)))}
    named = [x for x in keys if x.column in chosen] or worded[:1]
    names = [f"line {line}" for line in table.lines[rows]]
    for name, own in (groups_of(named) if named else {}).items():
        for row in own:
            names[row] = name if name and row == own[0] else f"{name} {names[row]}".strip()
    return names
