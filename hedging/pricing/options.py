"""A dated option's value and Greeks by the calendar day, and its implied volatility."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from hedging.formulas import Carry, Greeks
from hedging.instruments import Option
from hedging.pricing.funding import YEAR, Funding

POINT = 0.01
"""One point of volatility or of interest."""
VOLATILITIES = (0.002, 6.0)
"""An implied volatility is looked for between these."""
GRID = 64
RATE_BUMP = 2e-4


class Risks(NamedTuple):
    """A value and its derivatives. Vega and rho are for a point, and theta for a calendar day."""

    value: float
    delta: float
    gamma: float
    vega: float
    theta: float
    rho: float


@dataclass(frozen=True)
class Formula:
    """Black and Scholes's value of one unit of an ``option``, under that ``funding``.

    An American option may be exercised at each close.
    """

    option: Option
    funding: Funding

    @cached_property
    def days(self) -> int:
        """The calendar days that it has to run."""
        return self.funding.days_to(self.option.expiry)

    @cached_property
    def _carry(self) -> Carry:
        return self.funding.over(self.days)

    def exercised(self, spot: Tensor) -> Tensor:
        """What it pays if it is exercised at those prices."""
        return (self.option.side * (spot - self.option.strike)).relu()

    def kept(self, spot: Tensor, volatility: Tensor, day: Tensor) -> Greeks:
        """Its Greeks if it is not exercised on ``day``, before its expiry. All shapes broadcast."""
        greeks = self.option.claim._priced(spot, volatility, self._carry, day)
        assert greeks is not None
        return greeks

    def greeks(self, spot: Any, volatility: Any) -> Greeks:
        """Its Greeks today. At its expiry it is settled in cash, and has no risk left."""
        spot, volatility = torch.broadcast_tensors(
            *(torch.as_tensor(x, dtype=torch.float64, device="cpu") for x in (spot, volatility))
        )
        paid, zero = self.exercised(spot), torch.zeros_like(spot)
        if self.days <= 0:
            return Greeks(paid, zero, zero)
        kept = self.kept(spot, volatility, zero.new_zeros((), dtype=torch.long))
        if not self.option.american:
            return kept
        now = paid > kept.value.relu()
        exercised = Greeks(paid, zero + self.option.side, zero)
        return Greeks(*(torch.where(now, x, y) for x, y in zip(exercised, kept, strict=True)))

    def value(self, spot: float, volatility: float) -> float:
        """Its value today."""
        return float(self.greeks(spot, volatility).value)

    def risks(self, spot: float, volatility: float) -> Risks:
        """Its value today, with all derivatives."""
        funding, step = self.funding, volatility / 100
        greeks = self.greeks(spot, [volatility, volatility + step, volatility - step])
        value, up, down = greeks.value.tolist()
        delta, gamma = float(greeks.delta[0]), float(greeks.gamma[0])
        growth = funding.rate - funding.dividend_yield
        risky = spot - float(self._carry.due[0])
        # Black and Scholes's equation, which holds until the option is exercised.
        theta = funding.rate * value - growth * spot * delta - (volatility * risky) ** 2 * gamma / 2
        if self.option.american and not self._carry.dividends:
            # More time cannot harm its holder.
            theta = min(theta, 0.0)
        dearer = Formula(self.option, replace(funding, rate=funding.rate + RATE_BUMP))
        return Risks(
            value,
            delta,
            gamma,
            vega=POINT * (up - down) / (2 * step),
            theta=0.0 if self.is_over(spot, volatility) else theta / YEAR,
            rho=POINT * (dearer.value(spot, volatility) - value) / RATE_BUMP,
        )

    def is_over(self, spot: float, volatility: float) -> bool:
        """Whether it expires today, or is worth no more than its exercise now."""
        if self.days <= 0:
            return True
        paid = self.option.side * (spot - self.option.strike)
        return self.option.american and paid > 0 and self.value(spot, volatility) <= paid

    def implied(self, spot: float, price: float) -> float:
        """The volatility that gives that price: NaN if it has no time value, or is too high."""
        low, high = VOLATILITIES
        # One call values a whole grid for little more than one point, so three grids zoom in.
        for zoom in range(3):
            grid = np.geomspace(low, high, GRID)
            excess = self.greeks(spot, grid).value.numpy() - price
            if not zoom and not excess[0] < -1e-9 * spot < 0 < excess[-1]:
                return math.nan
            above = int(np.argmax(excess > 0)) or GRID - 1
            low, high = grid[above - 1], grid[above]
        return float(np.interp(0, excess[above - 1 : above + 1], [low, high]))
