"""The closes to come, which turn an option's calendar days into a generator's steps."""

import math

import numpy as np
import pandas as pd

from hedging.pricing import YEAR
from sbts_torch.base import continued


class Calendar:
    """The closes after a history's ``dates``, of which a year has ``per_year``.

    ``days`` are the calendar days from today to each: for at least ``steps``, and at least a year.
    They know no holidays, so only the ``open_share`` of them will be closes indeed.
    """

    def __init__(self, dates: pd.DatetimeIndex, per_year: float, steps: int) -> None:
        self.per_year = per_year
        closes = continued(dates[-2000:], max(steps, math.ceil(1.1 * per_year)))
        self.days = np.asarray((closes - closes[0]).days)
        self._steps_a_day = (len(closes) - 1) / self.days[-1]
        self.open_share = per_year / (self._steps_a_day * YEAR)

    def steps_to(self, days: int) -> int:
        """The steps to the last close by that day, and at least one."""
        beyond = max(days - self.days[-1], 0)
        return max(int((self.days[1:] <= days).sum()) + round(beyond * self._steps_a_day), 1)

    def first_step_from(self, days: int) -> int:
        """The step that ends at the first close on or after that day."""
        return 1 if days <= self.days[1] else self.steps_to(days - 1) + 1

    def volatility(self, step_variance: float, days: int) -> float:
        """The volatility a year of an option with so many days, if each step has that variance."""
        total = step_variance * self.steps_to(days) * self.open_share
        return math.sqrt(total * YEAR / max(days, 1))
