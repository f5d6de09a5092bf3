"""What suggests that a series is an interest rate in percent, and not a price."""

import math
import re

import numpy as np
from numpy.typing import NDArray

HIGHEST_RATE = 25.0
"""In percent. What has been higher is not taken for an interest rate by its name or its digits."""
WILDEST_RATE = 1.5
"""In points a year. A cheap stock in distress looks like a rate, but for moves larger than that."""
_WORDS = re.compile(
    r"%|(?<![a-z0-9])(rates?|yields?|spreads?|pct|percent|\d\d? ?(m|mo|y|yr|years?))(?![a-z])", re.I
)
_ALSO_OF_PRICES = re.compile(r"(?<![a-z0-9])(3m|high.?yield)(?![a-z])", re.I)
_PRICE = re.compile(r"price|fx|(?<![a-z])(etfs?|fund|nav|shares?|stock|inc|corp|co)(?![a-z])", re.I)


def is_named_as_a_rate(name: str, clearly: bool = False) -> bool:
    """Whether the name suggests a rate or a spread. Only the values can show that it is one.

    A name such as 3M or High Yield does so, but not ``clearly``: a stock or a fund may have it.
    """
    if _PRICE.search(name):
        return False
    return bool(_WORDS.search(_ALSO_OF_PRICES.sub("", name) if clearly else name))


def moves_as_a_rate(values: NDArray[np.float64], per_year: float) -> bool:
    """Whether values with no gaps are as small and as calm as a rate in percent is."""
    yearly_move = np.abs(np.diff(values)).mean() * math.sqrt(per_year)
    return bool(np.abs(values).max() < HIGHEST_RATE and yearly_move < WILDEST_RATE)
