"""Risk measures. To add one, subclass `Risk`; list it in `RISKS` to have it saved by name."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from sbts_torch.base import checks
from sbts_torch.errors import InputError

DEFAULT_AVERSION = 100.0
"""For PnL as a share of the price: a loss of 1% weighs e times as much as none."""


class Risk(ABC):
    """What a hedge minimises. The premium is then the cash that makes its PnL acceptable."""

    cash_invariant: ClassVar[bool] = True
    """Whether cash lowers the risk one for one, so that only indifference can set the premium."""

    @abstractmethod
    def __call__(self, pnl: Tensor) -> Tensor:
        """The risk of a ``[paths]`` sample, as a scalar."""

    def missing_cash(self, pnl: Tensor) -> Tensor:
        """What the premium lacks: the cash that brings the risk, or else the mean, to zero."""
        return self(pnl) if self.cash_invariant else -pnl.mean()


@dataclass(frozen=True)
class SquaredError(Risk):
    """The paper's loss: the mean squared PnL."""

    cash_invariant: ClassVar[bool] = False

    def __call__(self, pnl: Tensor) -> Tensor:
        return pnl.square().mean()


@dataclass(frozen=True)
class Entropic(Risk):
    """``log E exp(-aversion · PnL) / aversion``; ``aversion`` is per unit of the PnL's currency."""

    aversion: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "aversion", checks.number("aversion", self.aversion, above=0))

    def __call__(self, pnl: Tensor) -> Tensor:
        losses = -self.aversion * pnl
        worst = losses.max().detach()
        excess = (losses - worst).expm1().mean()
        # A small aversion would magnify the rounding of a logarithm near 1, and a large one of 0.
        large = (losses - worst).logsumexp(0) - math.log(len(pnl))
        return (
            worst + torch.where(excess > -0.5, excess.clamp(min=-0.5).log1p(), large)
        ) / self.aversion


@dataclass(frozen=True)
class ExpectedShortfall(Risk):
    """The mean loss in the worst ``1 - level`` of the paths."""

    level: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", checks.number("level", self.level, above=0))
        if self.level >= 1:
            raise InputError(f"level is {self.level}. Pass a share below 1, such as 0.95.")
        checks.usual("level", self.level, 0.5, 1, "For the worst 5% of the paths pass 0.95.")

    def __call__(self, pnl: Tensor) -> Tensor:
        tail = (1 - self.level) * len(pnl)
        worst = (-pnl).topk(min(math.ceil(tail), len(pnl))).values
        # The last of them counts in part, so that the tail has exactly its share.
        return (worst.sum() - worst[-1] * (len(worst) - tail)) / tail


RISKS: dict[str, type[Risk]] = {
    "squared": SquaredError,
    "entropic": Entropic,
    "shortfall": ExpectedShortfall,
}
