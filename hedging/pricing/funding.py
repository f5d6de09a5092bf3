"""An underlying's interest, dividends and closes by the calendar day, from today on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hedging.formulas import Carry
from sbts_torch.errors import InputError

YEAR = 365
SATURDAY, SUNDAY = 5, 6


def weekend_of(dates: pd.DatetimeIndex) -> tuple[int, ...]:
    """The days of the week on which a market with those dates is closed. Monday is 0."""
    counts = np.bincount(dates[-250:].day_of_week, minlength=7)
    closed = np.flatnonzero(counts < 0.25 * counts.max())
    # Weekly or monthly prices do not show it.
    return tuple(closed.tolist()) if len(closed) <= 2 else (SATURDAY, SUNDAY)


def date_of(what: str, given: Any) -> pd.Timestamp:
    """The day that a user passed as ``what``."""
    try:
        date = pd.Timestamp(str(given)).tz_localize(None).normalize()
    except (AttributeError, ValueError):
        date = pd.NaT
    if pd.isna(date) or (isinstance(given, str) and not given[:4].isdecimal()):
        raise InputError(f"{what} is {given!r}. Write it as YYYY-MM-DD.")
    return date


def days_to(expiry: Any, today: Any, weekend: tuple[int, ...]) -> Any:
    """The calendar days that an option has to run, for single dates or arrays of them.

    An expiry on a closed Saturday, as older listed options have, is over at Friday's close.
    """
    expiry, today = (np.asarray(x, "M8[D]") for x in (expiry, today))
    is_early = np.is_busday(expiry, weekmask="Sat") & (SATURDAY in weekend)
    return (expiry - today).astype(int) - is_early


@dataclass(frozen=True)
class Funding:
    """Interest and yield a year, and cash dividends by the days until each goes ex.

    ``weekend`` has the days of the week with no close, on which no option can be exercised.
    """

    today: pd.Timestamp
    rate: float
    dividend_yield: float = 0.0
    dividends: tuple[tuple[int, float], ...] = ()
    weekend: tuple[int, ...] = (SATURDAY, SUNDAY)

    def days_to(self, expiry: pd.Timestamp) -> int:
        """The calendar days that an option with that expiry has to run."""
        return int(days_to(expiry, self.today, self.weekend))

    def over(self, days: int) -> Carry:
        """The carry of so many calendar days, with a step for each."""
        due = tuple((day / YEAR, amount) for day, amount in self.dividends if day <= days)
        closed = tuple((day - self.today.day_of_week) % 7 for day in self.weekend)
        steps = max(days, 1)
        return Carry(steps, steps / YEAR, self.rate, self.dividend_yield, due, closed)

    def forward(self, spot: float, days: int) -> float:
        """The forward price for delivery in so many days."""
        growth = (self.rate - self.dividend_yield) / YEAR
        paid = sum(x * math.exp(growth * (days - day)) for day, x in self.dividends if day <= days)
        return spot * math.exp(growth * days) - paid

    def with_forward(self, spot: float, days: int, forward: float) -> "Funding":
        """This funding, with the yield that gives that forward."""
        found = self
        for _ in range(3 if self.dividends else 1):
            gap = math.log(found.forward(spot, days) / forward) * YEAR / days
            found = replace(found, dividend_yield=found.dividend_yield + gap)
        return found
