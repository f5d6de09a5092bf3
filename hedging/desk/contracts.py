"""A listed option's value and Greeks by the calendar day, and its implied volatility."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from scipy.optimize import brentq
from torch import Tensor

from hedging.formulas import Carry, Greeks
from hedging.problem import AmericanCall, AmericanPut, EuropeanCall, EuropeanPut

YEAR = 365
POINT = 0.01
"""Of volatility."""
VOLATILITIES = (0.002, 6.0)
"""Between which an implied one is looked for."""


@dataclass(frozen=True)
class Funding:
    """Interest and yield a year, and cash dividends by the days until each goes ex."""

    rate: float
    dividend_yield: float
    dividends: tuple[tuple[int, float], ...]

    def over(self, days: int) -> Carry:
        due = tuple((day / YEAR, amount) for day, amount in self.dividends if day <= days)
        return Carry(max(days, 1), max(days, 1) / YEAR, self.rate, self.dividend_yield, due)

    def forward(self, spot: float, days: int) -> float:
        carry = self.over(days)
        return float((spot - carry.due[0]) * carry.kept[0] / carry.discount[0]) if days else spot

    def with_forward(self, spot: float, days: int, forward: float) -> "Funding":
        """With the yield that gives this forward."""
        found = self
        for _ in range(3 if self.dividends else 1):
            gap = math.log(found.forward(spot, days) / forward) * YEAR / days
            found = replace(found, dividend_yield=found.dividend_yield + gap)
        return found


@dataclass(frozen=True)
class Contract:
    """``side`` is 1 for a call and -1 for a put. An American one may be exercised at each close."""

    side: int
    strike: float
    days: int
    american: bool
    funding: Funding

    def exercised(self, spot: Tensor) -> Tensor:
        return (self.side * (spot - self.strike)).relu()

    def kept(self, spot: Tensor, volatility: Tensor, day: Tensor) -> Greeks:
        """If it is not exercised on ``day``, which is before its expiry. All shapes broadcast."""
        kinds = (AmericanPut, AmericanCall) if self.american else (EuropeanPut, EuropeanCall)
        claim = kinds[self.side > 0](self.strike)
        greeks = claim._priced(spot, volatility, self.funding.over(self.days), day)
        assert greeks is not None
        return greeks

    def greeks(self, spot: Any, volatility: Any) -> Greeks:
        """Today's. At its expiry it is settled in cash, and has no risk left."""
        spot, volatility = torch.broadcast_tensors(
            *(torch.as_tensor(x, dtype=torch.float64, device="cpu") for x in (spot, volatility))
        )
        paid, none = self.exercised(spot), torch.zeros_like(spot)
        if not self.days:
            return Greeks(paid, none, none)
        kept = self.kept(spot, volatility, none.new_zeros((), dtype=torch.long))
        now = (paid > kept.value.relu()) & self.american
        return Greeks(*map(torch.where, [now] * 3, (paid, none + self.side, none), kept))

    def risks(self, spot: float, volatility: float) -> dict[str, float]:
        """The value, and its derivatives: vega for a point, and theta for a calendar day."""
        value, delta, gamma = map(float, self.greeks(spot, volatility))
        step = volatility / 100
        up, down = (float(self.greeks(spot, volatility + x).value) for x in (step, -step))
        rate, growth = self.funding.rate, self.funding.rate - self.funding.dividend_yield
        risky = spot - float(self.funding.over(self.days).due[0])
        # Black and Scholes's equation, which holds until the option is exercised.
        theta = rate * value - growth * spot * delta - (volatility * risky) ** 2 * gamma / 2
        if self.american and not self.funding.over(self.days).dividends:
            # More time cannot harm its holder.
            theta = min(theta, 0.0)
        return {
            "value": value,
            "delta": delta,
            "gamma": gamma,
            "vega": POINT * (up - down) / (2 * step),
            "theta": 0.0 if self.is_over(spot, volatility) else theta / YEAR,
        }

    def is_over(self, spot: float, volatility: float) -> bool:
        """Whether it expires today, or is worth no more than its exercise now."""
        value = self.greeks(spot, volatility).value
        paid = self.exercised(value.new_tensor(spot))
        return not self.days or bool(self.american and paid > 0 and value <= paid)

    def implied(self, spot: float, price: float) -> float:
        """NaN where the price has no time value, or is more than any volatility gives."""

        def excess(volatility: float) -> float:
            return float(self.greeks(spot, volatility).value) - price

        low, high = VOLATILITIES
        if not excess(low) < -1e-9 * spot < 0 < excess(high):
            return math.nan
        return float(brentq(excess, low, high, xtol=1e-9))
