"""Dates whose year, month and day stand apart."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbts_torch.parsing import (
    Cells,
    Role,
    distinct,
    filled_down,
    mark_of,
    periods_of,
    read_heading,
    year_and_period,
    year_of,
)
from sbts_torch.tables.layout import NUMBER, TEXT, Layout


def is_labelled(layout: Layout, column: int) -> bool:
    """A word such as "month" in a longer name counts only where dates would stand."""
    role, rest = read_heading(layout.labels[column])
    return role in (Role.DATE, Role.TIME) and (not rest or leads(layout, column))


def leads(layout: Layout, column: int) -> bool:
    return column == 0 or layout.kinds[column - 1] == TEXT


def _mostly(found: list[Any]) -> bool:
    return sum(map(bool, found)) > 0.7 * len(found)


def date_parts(layout: Layout) -> list[int]:
    """A column of years, with months, quarters or weeks, and perhaps days, beside it."""
    data = np.flatnonzero((layout.grid[layout.first : len(layout.table.lines)] == NUMBER).any(1))
    columns = range(min(layout.table.width, 20))
    samples = {k: [*filter(None, layout.cells(k).take(data).to_pylist())] for k in columns}

    def mostly(k: int, test: Callable[[str], Any]) -> bool:
        return _mostly([*map(test, samples.get(k, []))])

    def top(k: int) -> int:
        """The largest of its small whole numbers, if it has little else."""
        counts = [int(x) for x in samples.get(k, []) if x.isdecimal() and len(x) < 3]
        return max(counts) if mostly(k, lambda x: x.isdecimal() and 0 < len(x) < 3) else 0

    for year in samples:
        if not mostly(year, lambda x: (year_of(x) or "")[:2] in ("17", "18", "19", "20")):
            continue
        near = [k for k in (year + 1, year - 1, year + 2, year - 2) if k in samples]
        repeats = len(set(samples[year])) < 0.6 * len(layout.sample(year))
        repeats &= len(set(samples[year])) > 1 or is_labelled(layout, year)
        months = [k for k in near if _mostly(periods_of(samples[k]))]
        months += [k for k in near if repeats and 0 < top(k) <= 12 and is_labelled(layout, k)]
        months += [k for k in near[:2] if repeats and top(k) in (4, 12, 52, 53)]
        for month in months[:1]:
            beside = {*near, month + 1, month - 1} - {year, month}
            days = [
                k
                for k in sorted(beside)
                if 0 < top(k) <= 31 and (top(k) > 27 or layout.roles[k] == Role.DATE)
            ]
            return [year, month, *days[:1]]
    # One column may have both, with each year written once, over its months.
    for k in columns[:3]:
        years, months = np.array([("", ""), *map(year_and_period, layout.sample(k))]).T != ""
        if years.any() and (months & ~years).sum() > 3 and (months | years).mean() > 0.7:
            return [k, k]
    return []


def joined_parts(layout: Layout, columns: list[int]) -> Cells:
    """A year or a month that is written once holds for the rows below it."""
    years, months, *days = (layout.cells(k) for k in columns)
    texts, places = distinct(years)
    if columns[0] == columns[1]:
        own = pa.array(map(list, map(year_and_period, texts)), pa.list_(pa.string()))
        year, month = (pc.list_element(own, k).take(places) for k in (0, 1))
        joined = pc.binary_join_element_wise(filled_down(year), month, "-")
        return pc.if_else(pc.equal(month, ""), years, joined)
    years = filled_down(pa.array([year_of(x) or "" for x in texts], pa.string()).take(places))
    texts, places = distinct(filled_down(months) if days else months)
    dates = set(zip(years.to_pylist(), places.tolist(), strict=True)) if not days else set()
    mark = mark_of([int(texts[k]) for _, k in dates if texts[k].isdecimal() and len(texts[k]) < 3])
    periods = zip(texts, periods_of(texts), strict=True)
    texts = [f"{mark}{int(x)}" if x.isdecimal() else period or "other" for x, period in periods]
    parts = [years, pa.array(texts, pa.string()).take(places), *days]
    return pc.binary_join_element_wise(*parts, "-")
