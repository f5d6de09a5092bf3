"""Grids with a row for each year and a column for each month or quarter, as one long table."""

import re

import numpy as np
import pyarrow as pa

from sbts_torch.containers import Table
from sbts_torch.parsing import Cells, Indices, filled_down, is_date, period_of, shown, year_of
from sbts_torch.tables.layout import NUMBER, TEXT, kinds_of

_YEARS = {"months": [f"M{k}" for k in range(1, 13)], "quarters": ["Q1", "Q2", "Q3", "Q4"]}


def from_grid(table: Table, top: int) -> Table | None:
    """If row ``top`` heads one. The words that stand left of its periods are kept."""
    labels, rows = table.row(top), np.arange(top + 1, len(table.lines))
    unit, starts = _runs(labels[:200])
    if not starts:
        return None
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
    periods = list(map(period_of, labels)) if len(labels) > 4 else []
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
        words = (x for row in worded for x in row.filter(kinds_of(row) == TEXT).to_pylist())
        name = next((x for x in words if not period_of(x) and x not in table.row(top)), "")
        names.append(f"{name} line {table.lines[rows[start]]}" if name in ("", *names) else name)
    sizes = np.diff(starts, append=len(rows))
    return [("series", pa.array(np.repeat(names, sizes).tolist(), pa.string()))]
