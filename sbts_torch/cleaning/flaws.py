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
    """Something wrong that first shows at ``row``, in the given ``channels`` or else in all."""

    row: int
    channels: tuple[int, ...]

    @property
    def channel(self) -> int:
        """The one that a message points at."""
        return self.channels[0] if self.channels else 0

    def title(self, names: Sequence[str]) -> str:
        """Its channels, by the history's ``names``."""
        return ", ".join(names[channel] for channel in self.channels)

    @abstractmethod
    def finding(self, names: Sequence[str], place: str) -> str:
        """A sentence on what is wrong, given the channels' names and the place of its row."""

    @abstractmethod
    def cure(self, values: Array) -> None:
        """Mend ``[rows, channels]`` values in place."""

    @abstractmethod
    def outcome(self, keeping: str) -> str:
        """A sentence on what `cure` does. The user passes ``keeping`` to prevent it."""


@dataclass(frozen=True)
class FaultyCells(Flaw):
    """Cells of one channel that are no data. The first holds ``value``."""

    rows: Rows
    value: float
    cause: str

    def finding(self, names: Sequence[str], place: str) -> str:
        return f"{self.title(names)} is {self.value:g} at {place}, {self.cause}."

    def cure(self, values: Array) -> None:
        values[self.rows, self.channel] = np.nan

    def outcome(self, keeping: str) -> str:
        return (
            f"Such values ({len(self.rows)}) are left out as missing; to keep them, pass {keeping}."
        )


@dataclass(frozen=True)
class Split(Flaw):
    """From ``row`` on, one old unit is ``ratio`` new ones: shares, or else units of currency."""

    before: float
    after: float
    ratio: float
    of_shares: bool

    def finding(self, names: Sequence[str], place: str) -> str:
        cause = "a wrong unit on one side"
        if self.of_shares:
            shares = Fraction(self.ratio).limit_denominator(1000)
            cause = f"an unadjusted {shares.numerator}-for-{shares.denominator} split"
        jump = f"the jump from {self.before:g} to {self.after:g}"
        return f"{self.title(names)}, {place}: {jump} shows {cause}."

    def cure(self, values: Array) -> None:
        values[: self.row, self.channels] /= self.ratio

    def outcome(self, keeping: str) -> str:
        scaled = f"divided by {self.ratio:g}"
        if self.ratio < 1:
            scaled = f"multiplied by {1 / self.ratio:g}"
        return f"The earlier values are {scaled}; to keep them as they are, pass {keeping}."


@dataclass(frozen=True)
class Doubt(Flaw):
    """A jump that is not shown to be a split. If it is ``even``, it may as well be one."""

    before: float
    after: float
    even: bool

    def finding(self, names: Sequence[str], place: str) -> str:
        jump = f"the price jumps from {self.before:g} to {self.after:g}"
        if self.even:
            jump += ", which may as well be a split or a slip as a real move"
        return f"{self.title(names)}, {place}: {jump}."

    def cure(self, values: Array) -> None:
        """The jump stays."""

    def outcome(self, keeping: str) -> str:
        return "That is taken as a real move; if it is not, correct the prices."


@dataclass(frozen=True)
class Gap(Flaw):
    """No channel has a value for a long ``span`` after ``row``."""

    span: str

    def finding(self, names: Sequence[str], place: str) -> str:
        return f"There is a gap of {self.span} after {place}."

    def cure(self, values: Array) -> None:
        # Every fit passes over the moves to and from a missing row.
        values[self.row] = np.nan

    def outcome(self, keeping: str) -> str:
        return "The move across it is left out, with the row before it."
