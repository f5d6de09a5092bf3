"""Grids with a row for each year and a column for each month or quarter, as one long table."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from sbts_torch.containers import SAMPLE, Table
from sbts_torch.parsing import (
    Cells,
    Indices,
    filled_down,
    is_date,
    parse_numbers,
    periods_of,
    shown,
    year_of,
)
from sbts_torch.tables.layout import NUMBER, TEXT, kinds_of

_YEARS = {"months": [f"M{k}" for k in range(1, 13)], "quarters": ["Q1", "Q2", "Q3", "Q4"]}


def from_grid(table: Table, top: int) -> Table | None:
    """If row ``top`` heads one. The words that stand left of its periods are kept."""
    unit, starts = _runs(table.row(top)[:200])
    return _unrolled(table, top, unit, starts) if starts else None


def from_unheaded_grid(table: Table) -> Table | None:
    """If the values show one. A last column may hold the year's mean."""
    for year in range(min(3, table.width)):
        unit = next((x for x in _YEARS if table.width - year - len(_YEARS[x]) in (1, 2)), "")
        years = np.array([int(year_of(x) or 0) for x in table.column(year)[:SAMPLE].to_pylist()])
        if not unit or len(rows := np.flatnonzero(years)) < 6:
            continue
        columns = year + 1 + np.arange(len(_YEARS[unit]))
        # Four columns are too little proof against their names.
        if unit == "quarters" and TEXT in kinds_of(table.take(np.arange(rows[0])[-1:], columns)):
            continue
        values = parse_numbers(table.take(rows, columns), None, None, table.hint)
        way = 1 if np.median(np.diff(years[rows])) > 0 else -1
        if _runs_on(values.reshape(len(columns), -1).T[::way], years[rows][::way]):
            return _unrolled(table, rows[0] - 1, unit, [year + 1])
    return None


def _runs_on(values: np.ndarray, years: np.ndarray) -> bool:
    """Whether a row's end leads to the next one's start by a step like those within it."""
    follows = np.diff(years) == 1
    steps, yearly = (
        pd.DataFrame(np.abs(x[follows])).mean()
        for x in (np.diff(np.c_[values[:-1], values[1:, 0]]), np.diff(values, axis=0))
    )
    # A random walk moves half as far in a quarter as in a year.
    return follows.sum() > 4 and (steps < 0.8 * yearly).all() and steps.max() < 4 * steps.median()


def _unrolled(table: Table, top: int, unit: str, starts: list[int]) -> Table | None:
    labels = table.row(top) if top >= 0 else [""] * table.width
    rows = np.arange(top + 1, len(table.lines))
    found = [np.array([*map(_year, table.take(rows, [k]).to_pylist())]) for k in range(starts[0])]
    year = int(np.argmax([(x != "").sum() for x in found]))
    dated, periods = found[year] != "", _YEARS[unit]
    years, valued = found[year][dated], kinds_of(table.take(rows, starts[:1])) == NUMBER
    # Beside dates within a year, the periods are names, such as those of futures.
    written = {year_of(x) or x for x in table.take(rows[dated], [year]).to_pylist()}
    if len(set(years)) < len(written) / 1.5 or dated.sum() <= valued.sum() / 2:
        return None
    rows, left = rows[dated], [k for k in range(starts[0]) if k != year]
    keys = [k for k in left if NUMBER not in kinds_of(table.take(rows, [k]))]
    columns = [start + k for start in starts for k in range(len(periods))]
    others = [shown(x) for k, x in enumerate(labels) if x and k not in (year, *keys, *columns)]
    note = f"a grid of years and {unit}"
    note += f"; left out {', '.join(others)} (no {unit})" if others else ""
    named = [(labels[k], table.take(rows, [k])) for k in keys]
    named = _sections(table, top, rows, years, named) or named
    heading = [*(label for label, _ in named), "date", *_groups(table, top, starts)]
    cells = [each for _, column in named for each in [column] * len(periods)]
    cells += [pa.array([f"{x}-{y}" for y in periods for x in years]), table.take(rows, columns)]
    lines = np.tile(table.lines[rows], len(periods))
    return table.rebuilt(heading, lines, pa.concat_arrays(cells), [note])


def _runs(labels: list[str]) -> tuple[str, list[int]]:
    """The unit of the periods, and the columns at which a whole year of them begins."""
    periods = periods_of(labels) if len(labels) > 4 else []
    if "Q4" in periods:
        # Beside quarters, the numbers to 12 are their months, which are finer.
        periods = [
            f"M{x}" if x.isdecimal() else own for x, own in zip(labels, periods, strict=True)
        ]
    for unit, year in _YEARS.items():
        starts = [k for k in range(1, len(periods)) if periods[k : k + len(year)] == year]
        # With a fifth, they are quintiles or classes.
        after = [x for k in starts for x in labels[k + len(year) :][:1]]
        if starts and not any(re.fullmatch(r"\D{0,3}0?5|V", x) for x in after):
            return unit, starts
    return "", []


def _year(cell: str) -> str:
    """A year may be written as one of its days."""
    return year_of(cell) or "".join(re.findall(r"(?:19|20)\d\d", cell)[:1] if is_date(cell) else [])


def _groups(table: Table, top: int, starts: list[int]) -> list[str]:
    """The name of each grid of several side by side, from the row that tells most of them apart."""
    above = (filled_down(pa.array(table.row(k))).take(starts).to_pylist() for k in range(top))
    names = max([["value"] * len(starts), *above], key=lambda row: len(set(row)))
    return [" ".join(name.split()) or "value" for name in names]


def _sections(
    table: Table, top: int, rows: Indices, years: np.ndarray, named: list[tuple[str, Cells]]
) -> list[tuple[str, Cells]]:
    """Where the years begin anew with no key in each row, the words at that place are the name."""
    steps = np.sign(np.diff(years.astype(int)))
    starts = np.flatnonzero(np.r_[True, steps != np.sign(steps.sum())])
    keyed = any(cells.to_pylist().count("") < len(rows) / 2 for _, cells in named)
    if keyed or not 1 < len(starts) < len(rows) / 2:
        return []
    names, everything = list[str](), np.arange(table.width)
    for start in starts:
        near = range(rows[start], rows[start - 1] if start else max(top - 3, -1), -1)
        worded = (table.take([k], everything) for k in near)
        texts = (row.filter(kinds_of(row) == TEXT).to_pylist() for row in worded)
        # A row with more words heads the periods.
        words = (x for row in texts if len(row) < 4 for x in row)
        name = next((x for x in words if x not in table.row(top)), "")
        names.append(f"{name} line {table.lines[rows[start]]}" if name in ("", *names) else name)
    sizes = np.diff(starts, append=len(rows))
    return [("series", pa.array(np.repeat(names, sizes).tolist(), pa.string()))]
