"""Columns of numbers that describe the rows: their count, their date again, or a fixed code."""

import re

import numpy as np
import pandas as pd

from sbts_torch.parsing import Role
from sbts_torch.reading.bars import Array, is_line, is_whole
from sbts_torch.tables import NUMBER, Block, kinds_of

_DAY = 864e8
_UNITS = (1e-3, 1, 1e3, 1e6, _DAY, 365.25 * _DAY)
"""In microseconds: those of epochs, of a spreadsheet's days, and of years."""


def fixed_columns(block: Block) -> set[int]:
    """Those that never change within a series."""
    fixed = np.ones(len(block.columns), bool)
    for rows in block.groups.values():
        own = block.values.judged if len(block.groups) == 1 else block.values.judged[rows]
        fixed &= ~(np.fmax.reduce(own) > np.fmin.reduce(own))
    return {k for k, holds in zip(block.columns, fixed, strict=True) if holds}


def labels_of(block: Block, fixed: set[int]) -> dict[int, str]:
    """Each such column, and each empty one, with the reason."""
    layout, head, found = block.layout, block.values.judged[:300], {}
    filled, steps = np.isfinite(block.values.judged).mean(0), np.diff(head, axis=0)
    suspect = (head % 1 == 0).all(0) | (steps > 0).all(0) | (steps < 0).all(0)
    top, headed = layout.table.row(layout.first), any(layout.labels)
    described = bool(block.texts) or len(block.columns) == len(fixed) + 1
    for place, k in enumerate(block.columns):
        # Such as "JPY units" before "JPY".
        named = re.split(r"[ _]", layout.labels[k])[0] in {*layout.labels[k + 1 : k + 2]} - {""}
        coded = len(block.groups) > 1 or ((described or named) and top[k].isdecimal())
        if not filled[place] and k not in block.values.faults:
            found[k] = "empty"
        elif k in block.values.faults and _is_remarks(block, k, block.values.judged[:, place]):
            found[k] = "mostly words"
        elif headed and not layout.labels[k] and filled[place] < 0.05:
            found[k] = "stray cells with no heading"
        # In a table of plain series, a peg or a plant that stood idle is one of them.
        elif k in fixed and (filled[place] < 0.02 or (coded and layout.roles[k] > Role.LAST)):
            found[k] = "constant"
        elif suspect[place] and k not in fixed and _counts_rows(block, k, head[:, place]):
            found[k] = "row numbers"
        elif suspect[place] and k not in fixed and _repeats_dates(block, head[:, place]):
            found[k] = "the date again"
    if len(found) == len(block.columns):
        # Where nothing else is on offer, the likeliest of them is the series.
        offered = [k for k in found if found[k] != "empty"]
        for k in [k for k in offered if layout.roles[k] <= Role.PRICE] or offered[-1:]:
            del found[k]
    return found


def _is_remarks(block: Block, column: int, values: Array) -> bool:
    """Whether a third of its cells are words or dates, so that they are no slips."""
    others = kinds_of(block.layout.take(block.rows[block.values.places], [column])) > NUMBER
    return len(block.columns) > 1 and others.sum() >= max(np.isfinite(values).sum() / 2, 1)


def _counts_rows(block: Block, column: int, head: Array) -> bool:
    layout, steps = block.layout, np.diff(head)
    if layout.roles[column] <= Role.PRICE:
        return False
    if block.dates is None and column == 0 and (layout.roles[0] >= Role.DATE or is_line(head)):
        return bool((steps > 0).all() or (steps < 0).all())
    # What pandas and R write keeps its numbers when rows are dropped or sorted.
    nameless = layout.headings and layout.labels[0] in ("", "Unnamed: 0")
    counted = max((steps == 1).mean(), (steps == -1).mean()) > 0.9
    first = column == 0 and bool(nameless or (counted and len(head) >= 10))
    return is_whole(head) and (first or (counted and head.min() <= 1))


def _repeats_dates(block: Block, head: Array) -> bool:
    if block.dates is None or len(head) < 10 or not np.ptp(head):
        return False
    if is_whole(head) and head.min() >= 0 and head.max() < 2200:
        dates = pd.DatetimeIndex(block.dates[: len(head)])
        parts = [dates.year, dates.quarter, dates.month, dates.day, dates.day_of_week]
        parts += [dates.day_of_year, dates.hour, dates.minute, dates.isocalendar()["week"]]
        if any(np.ptp(head - np.asarray(x, float)) == 0 for x in parts):
            return True
        # Such as a market's half-hours, numbered from midnight.
        by_clock = pd.Series(head).groupby(dates - dates.normalize())
        if 12 < by_clock.ngroups <= min(len(head) / 2, len(set(head))) and not by_clock.std().any():
            return True
    times = block.dates[: len(head)].astype(float)
    return bool(
        head.min() > 1600
        and np.isclose(np.ptp(times) / np.ptp(head), _UNITS, rtol=0.02).any()
        and np.corrcoef(times, head)[0, 1] > 1 - 2e-5
    )
