"""Claims on one price and a strike: forwards, digitals, and European and American options."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import ClassVar

import torch
from torch import Tensor

from hedging.formulas import Carry, Greeks, digital, lattice, vanilla
from hedging.problem.claims import Claim
from sbts_torch.base import checks

Bounds = tuple[Tensor, Tensor]


@dataclass(frozen=True)
class Struck(Claim):
    strike: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is float:
                object.__setattr__(self, field.name, checks.number(field.name, value, above=0))

    def state(self, prices: Tensor) -> Tensor:
        return (prices[..., :1] / self.strike).log()

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        return torch.zeros_like(spot[:, 0]), torch.full_like(spot[:, 0], math.inf)

    def levels(self, spot: Tensor) -> dict[str, float]:
        return {"strike": self.strike / float(spot[:, 0].median())}


@dataclass(frozen=True)
class Forward(Struck):
    """``last - strike``: a plain exposure, as that of an airline which must buy fuel later."""

    bends_at_strike: ClassVar[bool] = True

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        return prices[:, -1, 0] - self.strike

    def black_scholes(self, spot: Tensor, spread: Tensor, discount: Tensor) -> Greeks:
        return Greeks(spot - self.strike * discount, torch.ones_like(spot), torch.zeros_like(spot))

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        worth = spot[:, 0] - self.strike * discount
        return worth, worth


@dataclass(frozen=True)
class EuropeanCall(Struck):
    """``max(last - strike, 0)``."""

    _side: ClassVar[int] = 1
    bends_at_strike: ClassVar[bool] = True

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        return (self._side * (prices[:, -1, 0] - self.strike)).relu()

    def black_scholes(self, spot: Tensor, spread: Tensor, discount: Tensor) -> Greeks:
        return vanilla(spot, self.strike * discount, spread, self._side)

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        price, bond = spot[:, 0], torch.full_like(spot[:, 0], self.strike * discount)
        return (self._side * (price - bond)).relu(), price if self._side > 0 else bond


@dataclass(frozen=True)
class EuropeanPut(EuropeanCall):
    """``max(strike - last, 0)``."""

    _side: ClassVar[int] = -1


@dataclass(frozen=True)
class Digital(Struck):
    """1 if the last price is above the strike."""

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        return (prices[:, -1, 0] > self.strike).to(prices.dtype)

    def black_scholes(self, spot: Tensor, spread: Tensor, discount: Tensor) -> Greeks:
        return digital(spot, self.strike * discount, spread, discount)

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        return torch.zeros_like(spot[:, 0]), torch.full_like(spot[:, 0], discount)


@dataclass(frozen=True)
class AmericanCall(Struck):
    """A call that its holder may exercise at any step.

    The holder does so once that pays more than the option's Black–Scholes value if kept, at the
    trailing volatility or, with no ``warmup``, at the strategy's own.
    """

    _european: ClassVar[type[EuropeanCall]] = EuropeanCall
    _by_formula: ClassVar[bool] = True

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        """What it pays if it is kept to maturity."""
        return self._european(self.strike).payoff(prices, maturity)

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        least = self._european(self.strike).bounds(spot, discount)[0]
        return least, torch.full_like(least, math.inf)

    def _priced(self, spot: Tensor, volatility: Tensor, carry: Carry, dates: Tensor) -> Greeks:
        european = self._european(self.strike)._priced(spot, volatility, carry, dates)
        assert european is not None
        if not self._may_end(carry):
            return european
        dividends = tuple((time, amount / self.strike) for time, amount in carry.dividends)
        # One lattice serves all dates up to the next multiple of 32.
        last = (carry.steps - 1 if dates is carry.dates else int(dates.max())) | 31
        side = self._european._side
        found = lattice(side, replace(carry, dividends=dividends), last + 1).greeks(
            spot / self.strike, volatility, dates
        )
        value, delta, gamma = european
        return Greeks(
            value + self.strike * found.value.relu(),
            delta + found.delta,
            (gamma + found.gamma / self.strike).relu(),
        )

    def _may_end(self, carry: Carry) -> bool:
        """Early exercise pays only for the interest on the strike, or for the dividends."""
        side = self._european._side
        paid = side > 0 and bool(carry.dividends)
        return paid or side * carry.rate < 0 or side * carry.dividend_yield > 0

    def _ending(
        self, prices: Tensor, carry: Carry, volatility: Callable[[], Tensor]
    ) -> Tensor | None:
        if not self._may_end(carry):
            return None
        spots = prices[:, :-1, :1]
        kept = self._priced(spots, volatility()[..., :1], carry, carry.dates).value
        now = (self._european._side * (spots - self.strike) > kept.relu())[..., 0]
        return torch.nn.functional.pad(now, (0, 1))

    def _paid(self, prices: Tensor, maturity: float, end: Tensor) -> Tensor:
        return self.payoff(prices[..., :1].gather(1, end[:, None, None]), maturity)


@dataclass(frozen=True)
class AmericanPut(AmericanCall):
    """A put that its holder may exercise at any step, as for `AmericanCall`."""

    _european: ClassVar[type[EuropeanCall]] = EuropeanPut
