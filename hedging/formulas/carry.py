"""What holding the underlying earns and costs over a claim's life: interest and dividends."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

Dividends = tuple[tuple[float, float], ...]
"""Pairs of an ex-dividend time and a cash amount."""


@dataclass(frozen=True)
class Carry:
    """On ``steps`` even steps to ``maturity``. Each amount is ``[steps + 1]``, in float64.

    Cash dividends are escrowed: what moves lognormally is the price less those still due.
    Where a step is a calendar day, ``closed`` has the steps of the first week that have no close.
    """

    steps: int
    maturity: float
    rate: float
    dividend_yield: float = 0.0
    dividends: Dividends = ()
    closed: tuple[int, ...] = ()

    @cached_property
    def dates(self) -> Tensor:
        """The steps that trade. Shape: ``[steps, 1]``."""
        return torch.arange(self.steps, device="cpu")[:, None]

    @cached_property
    def left(self) -> Tensor:
        """The time to maturity."""
        steps = torch.arange(self.steps, -1, -1, dtype=torch.float64, device="cpu")
        return steps * (self.maturity / self.steps)

    @cached_property
    def discount(self) -> Tensor:
        """The price of a unit of cash at maturity."""
        return (-self.rate * self.left).exp()

    @cached_property
    def kept(self) -> Tensor:
        """The units of the underlying that grow to one by maturity, with the yield reinvested."""
        return (-self.dividend_yield * self.left).exp()

    @cached_property
    def cash(self) -> Tensor:
        """Each dividend, at the first step whose price is without it."""
        cash = torch.zeros_like(self.left)
        for time, amount in self.dividends:
            cash[max(math.ceil(time / self.maturity * self.steps - 1e-6), 1)] += amount
        return cash

    @cached_property
    def due(self) -> Tensor:
        """The part of the price that later cash dividends will take."""
        growth = self.kept / self.discount
        return ((self.cash * growth).sum() - (self.cash * growth).cumsum(0)).relu() / growth
