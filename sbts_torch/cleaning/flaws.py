"""What is searched for flaws, and each kind of flaw: how it is told, and how it is cured."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]
DAY = 86_400_000_000
"""In microseconds."""


class Expected(Enum):
    """What is known of a channel before it is cleaned."""

    UNKNOWN = auto()
    PRICE = auto()
    LEVEL = auto()
    """It has no splits, and may be zero or less."""
    SOUND = auto()
    """Every value is data."""


@dataclass(frozen=True)
class Observed:
    """``values`` are ``[rows, channels]``, oldest first, with NaN where missing.

    ``times`` are microseconds if it is ``dated``, and row numbers if not.
    """

    values: Array
    times: Rows
    dated: bool
    names: Sequence[str]
    expected: Sequence[Expected]

    def per_year(self, rows: Rows) -> float:
        """How many of those ``rows`` a year has. With no dates they are taken for trading days."""
        span = self.times[rows[-1]] - self.times[rows[0]]
        return float(365 * DAY * (len(rows) - 1) / span) if self.dated and span else 252.0


@dataclass(frozen=True)
class Flaw(ABC):
    """Something wrong that first shows at ``row``, in the given ``channels``."""

    row: int
    channels: tuple[int, ...]

    @abstractmethod
    def finding(self, title: str, place: str) -> str:
        """A sentence on what is wrong with the series ``title``, whose ``row`` is at ``place``."""

    @abstractmethod
    def cure(self, values: Array) -> str:
        """Mend ``[rows, channels]`` values in place, and return a clause that says how."""


@dataclass(frozen=True)
class FaultyCells(Flaw):
    """Cells of one channel that are no data. The first holds ``value``."""

    rows: Rows
    value: float
    cause: str

    def finding(self, title: str, place: str) -> str:
        return f"{title} is {self.value:g} at {place}, {self.cause}."

    def cure(self, values: Array) -> str:
        values[self.rows, self.channels[0]] = np.nan
        return f"Such values ({len(self.rows)}) are left out as missing"


@dataclass(frozen=True)
class Split(Flaw):
    """From ``row`` on, one old unit is ``ratio`` new ones: shares, or else units of currency."""

    before: float
    after: float
    ratio: float
    of_shares: bool

    def finding(self, title: str, place: str) -> str:
        shares = Fraction(self.ratio).limit_denominator(1000)
        cause = "a wrong unit on one side"
        if self.of_shares:
            cause = f"an unadjusted {shares.numerator}-for-{shares.denominator} split"
        return f"{title}, {place}: the jump from {self.before:g} to {self.after:g} shows {cause}."

    def cure(self, values: Array) -> str:
        values[: self.row, self.channels] /= self.ratio
        if self.ratio > 1:
            return f"The earlier values are divided by {self.ratio:g}"
        return f"The earlier values are multiplied by {1 / self.ratio:g}"


@dataclass(frozen=True)
class Doubt(Flaw):
    """A jump that is not shown to be a split. If it is ``even``, it may as well be one."""

    before: float
    after: float
    even: bool

    def finding(self, title: str, place: str) -> str:
        jump = f"{title}, {place}: the price jumps from {self.before:g} to {self.after:g}"
        return (
            f"{jump}, which may as well be a split or a slip as a real move."
            if self.even
            else f"{jump}."
        )

    def cure(self, values: Array) -> str:
        return "That is taken as a real move"


@dataclass(frozen=True)
class Gap(Flaw):
    """No channel has a value for a long ``span`` after ``row``."""

    span: str

    def finding(self, title: str, place: str) -> str:
        return f"There is a gap of {self.span} after {place}."

    def cure(self, values: Array) -> str:
        # Every fit passes over the moves to and from a missing row.
        values[self.row] = np.nan
        return "The move across it is left out, with the row before it"
