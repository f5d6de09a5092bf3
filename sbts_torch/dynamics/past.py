"""What the model is told of a history and of its channels."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor


@dataclass(frozen=True)
class Past:
    """Modelled ``values``, ``[paths, length, channels]``, with any gaps filled.

    The rest is for one series. ``seen``, shaped like the values, is False where one was not
    observed. ``tempo``, ``[moves, channels]``, is each move's seasonal size, also of those to
    come. ``offset`` is the training date at which it begins, if it begins at one. A year has
    ``per_year`` steps, and the calendar's shortest cycle ``period``. Paths that start
    ``within`` it are more windows of this past, and no forecast. ``open``, shaped like ``tempo``,
    is False where a channel does not trade. ``joins`` are the rows between several histories,
    and ``gaps`` are rows with no value at all, as before a long gap in the dates.
    """

    values: Tensor
    seen: Tensor | None = None
    tempo: Tensor | None = None
    offset: int | None = None
    per_year: float = 252.0
    period: int = 0
    within: bool = False
    open: Tensor | None = None
    joins: tuple[int, ...] = ()
    gaps: tuple[int, ...] = ()

    def observed(self, values: Tensor) -> Tensor:
        """Values or moves, with NaN for those that were not observed."""
        moves = values.shape[1] < self.values.shape[1]
        if moves and self.open is not None:
            values = values.where(self.open[: values.shape[1]], math.nan)
        if self.seen is None:
            return values
        return values.where(self.seen[:, 1:] & self.seen[:, :-1] if moves else self.seen, math.nan)

    def linked(self, values: Tensor) -> Tensor:
        """With each stretch shifted to meet the next, so that no change spans a join or a gap."""
        rows = sorted({*self.joins, *self.gaps, *(row - 1 for row in self.gaps)})
        if not rows:
            return values
        jumps = torch.zeros_like(values)
        jumps[:, rows] = values.diff(dim=1)[:, rows]
        return values + jumps.flip(1).cumsum(1).flip(1)

    def seasonal(self, scales: Tensor) -> Tensor:
        return scales if self.tempo is None else scales * self.tempo[: scales.shape[1]]

    def steadied(self, moves: Tensor) -> Tensor:
        """The observed moves over their seasonal size."""
        return self.observed(moves if self.tempo is None else moves / self.tempo[: moves.shape[1]])


class Trait(NamedTuple):
    """What a fit is told of a channel, whose ``kind`` is a price (any logarithm), level or spread.

    A field of a bar has a ``close``, and may be a ``wick``. A ``structured`` channel has a tie, a
    season, a set growth or steps, and leaves no nonlinear law to search for. One that
    ``holds`` is often unchanged, and a ``slow`` one is seen on its dates of release only.
    A ``ranked`` one is in normal scores, whose volatility is constant. ``low`` is a plain bound.
    """

    kind: str
    logged: bool
    growth: float | None
    reverts: bool | None
    close: int | None
    wick: bool
    stepped: bool
    structured: bool
    holds: bool = False
    slow: bool = False
    ranked: bool = False
    low: float = -math.inf

    @property
    def stale(self) -> bool:
        return self.holds and not self.stepped
