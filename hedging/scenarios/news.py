"""A jump of the price that the options expect, as on the night of a company's earnings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np
import pandas as pd

APART = 5
"""Two expiries show the variance of an ordinary step best if they are so many steps apart."""
CLEAR_EXCESS = 1.5
"""With no date, a jump is assumed if the nearest expiry has this many times the usual variance."""
QUARTER, SEASON, QUARTERS = 91, 10, 8
"""Earlier reports are looked for within ten days of the same time in each of eight quarters."""


class Evidence(Enum):
    """What the size of a jump was taken from."""

    TERM_STRUCTURE = "the term structure of implied volatility"
    ONE_EXPIRY = "one expiry's implied volatility beyond the generator's forecast"
    HISTORY = "the largest moves around the same time in earlier quarters"


@dataclass(frozen=True)
class News:
    """A normal jump of the log price, on one of the steps ``first`` to ``last``, all as likely."""

    variance: float
    first: int
    last: int
    evidence: Evidence

    def variance_by(self, steps: int) -> float:
        """What it adds to the variance of the first so many steps."""
        chance = (steps - self.first + 1) / (self.last - self.first + 1)
        return self.variance * min(max(chance, 0.0), 1.0)


def on_known_step(step: int, totals: Mapping[int, float], forecast: float) -> News | None:
    """The jump that the expiries from ``step`` on hold, or None if there is no such expiry.

    ``totals`` are the variances at the money by steps to expiry, and ``forecast`` is a step's.
    """
    before = [x for x in sorted(totals) if x < step]
    after = [x for x in sorted(totals) if x >= step]
    if not after:
        return None
    ordinary = _forward_variance(totals, after)
    # Noise, or a second event, may leave two expiries with hardly any variance between them.
    if ordinary is None or ordinary < 0.1 * forecast:
        ordinary = totals[before[-1]] / before[-1] if before else None
    evidence = Evidence.ONE_EXPIRY if ordinary is None else Evidence.TERM_STRUCTURE
    start = before[-1] if before else 0
    across = totals[after[0]] - totals.get(start, 0.0)
    jump = across - (after[0] - start) * (forecast if ordinary is None else ordinary)
    return News(max(jump, 0.0), step, step, evidence)


def on_unknown_step(totals: Mapping[int, float], forecast: float) -> News | None:
    """The jump before the nearest expiry, if its variance stands far above that of the later."""
    expiries = sorted(totals)
    later = _forward_variance(totals, expiries)
    if later is None:
        return None
    nearest = expiries[0]
    if totals[nearest] < CLEAR_EXCESS * nearest * max(later, forecast):
        return None
    ordinary = later if later > 0.1 * forecast else forecast
    return News(totals[nearest] - nearest * ordinary, 1, nearest, Evidence.TERM_STRUCTURE)


def like_earlier_reports(step: int, date: pd.Timestamp, closes: pd.Series) -> News:
    """A jump of the size of the largest move around the same time in each earlier quarter."""
    squares = np.log(closes.dropna()).diff().dropna() ** 2
    season = pd.Timedelta(days=SEASON)
    times = [date - pd.Timedelta(days=QUARTER * k) for k in range(1, QUARTERS + 1)]
    largest = pd.Series([squares[time - season : time + season].max() for time in times]).mean()
    jump = 0.0 if math.isnan(largest) else largest - squares[times[-1] :].mean()
    return News(max(jump, 0.0), step, step, Evidence.HISTORY)


def _forward_variance(totals: Mapping[int, float], expiries: list[int]) -> float | None:
    """The variance of a step between the first of those expiries and a later one."""
    if len(expiries) < 2:
        return None
    first = expiries[0]
    later = next((x for x in expiries if x >= first + APART), expiries[-1])
    return (totals[later] - totals[first]) / (later - first)
