"""Long gaps between rows, over which a move is no step of the history."""

import numpy as np

from sbts_torch.cleaning.flaws import DAY, Array, Gap, Observed, Rows
from sbts_torch.cleaning.jumps import is_one_price

LONG = 3.5
"""A gap is long at so many times the longest pause of an ordinary week, such as its weekend."""
LONGEST_HOLIDAY = 13 * DAY
"""Of a market that closes at weekends. Taipei and Shanghai close so long for the new year."""
LONGEST_UNDATED = 10
"""Rows, where only their numbers tell the time."""
COMMON = 0.03
"""If more of the steps than this are long, the series has no rhythm for a gap to break."""


def long_gaps(times: Rows, dated: bool) -> Rows:
    """The rows after which the ``times``, microseconds if ``dated``, have a long gap."""
    steps = np.diff(times)
    if len(steps) < 3 or steps.min() < 0 or steps.max() <= LONG * np.median(steps):
        return steps[:0]
    pause = np.median(steps)
    if dated and pause < 7 * DAY:
        weeks = times[1:] // (7 * DAY)
        longest = np.maximum.reduceat(steps, np.flatnonzero(np.diff(weeks, prepend=weeks[0] - 1)))
        pause = np.median(longest)
    limit = LONG * pause if dated else max(LONG * pause, LONGEST_UNDATED)
    if dated and 2 * DAY <= pause <= 4 * DAY:
        limit = max(limit, LONGEST_HOLIDAY)
    rows = np.flatnonzero(steps > limit)
    return rows if len(rows) <= max(3, COMMON * len(steps)) else rows[:0]


def gaps_of(observed: Observed) -> list[Gap]:
    """Those among the rows that have any value."""
    rows = np.flatnonzero(~np.isnan(observed.values).all(1))
    times = observed.times[rows]
    found = []
    for place in long_gaps(times, observed.dated):
        span = _in_words(times[place + 1] - times[place], observed.dated)
        found.append(Gap(int(rows[place]), (), span))
    return found


def _in_words(span: int, dated: bool) -> str:
    if not dated:
        return f"{span:,} rows"
    return f"{span // DAY:,} days" if span >= 2 * DAY else f"{24 * span / DAY:.3g} hours"


def spliced(values: Array, gaps: Rows, prices: list[int]) -> Array:
    """``[rows, channels]`` values in which the ``prices`` do not move across the ``gaps``.

    Their earlier values are scaled, which keeps every other return. The fields of one bar share
    a factor, so that they stay a bar.
    """
    values = values.copy()
    for row in gaps:
        factors = values[row + 1] / np.where(values[row] == 0, np.nan, values[row])
        for channel in prices:
            leader = next(k for k in prices if is_one_price(values, row, k, channel))
            factors[channel] = factors[leader]
        values[: row + 1, prices] *= factors[prices]
    return values
