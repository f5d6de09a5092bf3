"""What is sold: the interface of a claim, and books of claims.

Prices are ``[paths, steps + 1, assets]``, and a claim on one asset is on the first.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from hedging.formulas import Carry, Greeks
from sbts_torch.base import checks
from sbts_torch.errors import InputError


class Payments(NamedTuple):
    """The ``steps`` on which a claim may pay, and the ``amounts``, ``[paths, len(steps)]``."""

    steps: list[int]
    amounts: Tensor


class Claim(ABC):
    """A payoff, when it is paid, and what the hedge networks need to know of the path so far."""

    bends_at_strike: ClassVar[bool] = False
    """Whether the payoff is a straight line in the last price on each side of a ``strike``."""
    _by_formula: ClassVar[bool] = False
    """Whether its Greeks need no simulation, though `black_scholes` does not give them."""

    @abstractmethod
    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        """Shape: ``[paths]``."""

    def ended(self, prices: Tensor) -> Tensor | None:
        """True where the claim ends, by no later price: ``[paths, steps + 1]``, or None for never.

        At a path's first such date the payoff is paid, and the hedge is closed.
        """
        return None

    def payments(self, prices: Tensor, maturity: float) -> Payments | None:
        """The payoff's parts by their dates, for a claim that may pay more than once."""
        return None

    def state(self, prices: Tensor) -> Tensor:
        """Distances in log price that use no later price: ``[paths, steps + 1, features]``.

        By default, each asset's distance to its start, maximum, minimum and average so far.
        """
        marks = (prices[:, :1], prices.cummax(1).values, prices.cummin(1).values, _average(prices))
        return torch.cat([(prices / mark).log() for mark in marks], 2)

    def black_scholes(self, spot: Tensor, spread: Tensor, discount: Tensor) -> Greeks | None:
        """The closed form, if there is one. ``spread`` is volatility · √(time left)."""
        return None

    def bounds(self, spot: Tensor, discount: float) -> tuple[Tensor, Tensor]:
        """The least and most that it is worth without arbitrage, at ``[paths, assets]`` prices."""
        return _between(spot, -math.inf, math.inf)

    def levels(self, spot: Tensor) -> dict[str, float]:
        """Its strike and barrier over the price that they go with, to catch a wrong unit."""
        return {}

    def parts(self) -> tuple[tuple[float, "Claim"], ...]:
        """The quantities and claims of which it is the sum."""
        return ((1.0, self),)

    def _ending(
        self, prices: Tensor, carry: Carry, volatility: Callable[[], Tensor]
    ) -> Tensor | None:
        """`ended`, for a claim whose end depends on the carry and its holder's volatility too."""
        return self.ended(prices)

    def _paid(self, prices: Tensor, maturity: float, end: Tensor) -> Tensor:
        """What is paid at each path's step ``end``."""
        return self.payoff(prices, maturity)

    def _priced(
        self, spot: Tensor, volatility: Tensor, carry: Carry, dates: Tensor
    ) -> Greeks | None:
        """`black_scholes` with dividends, at the steps ``dates`` of ``carry``."""
        left, discount, kept, due = (
            x[dates].to(spot) for x in (carry.left, carry.discount, carry.kept, carry.due)
        )
        # A yield lowers the growth, and not the discount: Merton's change of the rate.
        risky = (spot - due).maximum(1e-9 * spot) if carry.dividends else spot
        greeks = self.black_scholes(risky, volatility * left.sqrt(), discount / kept)
        return greeks and Greeks(*(kept * x for x in greeks))

    def __add__(self, other: Any) -> "Claim":
        if isinstance(other, Claim):
            return Book(self.parts() + other.parts())
        # sum() starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, quantity: Any) -> "Claim":
        if not isinstance(quantity, Real):
            return NotImplemented
        return Book(tuple((float(quantity) * held, claim) for held, claim in self.parts()))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Claim":
        return self * -1

    def __sub__(self, other: "Claim") -> "Claim":
        return self + -other

    def __truediv__(self, divisor: float) -> "Claim":
        return self * (1 / divisor)


@dataclass(frozen=True)
class Book(Claim):
    """Quantities of claims with one maturity, as ``2 * call - put`` makes it."""

    holdings: tuple[tuple[float, Claim], ...]

    def __post_init__(self) -> None:
        for quantity, _ in self.holdings:
            checks.number("A claim's quantity", quantity)

    def parts(self) -> tuple[tuple[float, Claim], ...]:
        return self.holdings

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        total = torch.zeros_like(prices[:, 0, 0])
        for quantity, claim in self.holdings:
            total = total + quantity * claim.payoff(prices.clone(), maturity)
        return total

    def state(self, prices: Tensor) -> Tensor:
        states = [claim.state(prices.clone()) for _, claim in self.holdings]
        return torch.cat(states, 2) if states else super().state(prices)

    def black_scholes(self, spot: Tensor, spread: Tensor, discount: Tensor) -> Greeks | None:
        total = [torch.zeros_like(spot)] * 3
        for quantity, claim in self.holdings:
            if (greeks := claim.black_scholes(spot, spread, discount)) is None:
                return None
            total = [so_far + quantity * own for so_far, own in zip(total, greeks, strict=True)]
        return Greeks(*total)

    def bounds(self, spot: Tensor, discount: float) -> tuple[Tensor, Tensor]:
        low, high = _between(spot, 0, 0)
        for quantity, claim in self.holdings:
            if quantity:
                one, other = (quantity * bound for bound in claim.bounds(spot, discount))
                low, high = low + one.minimum(other), high + one.maximum(other)
        if all(claim.bends_at_strike for _, claim in self.holdings):
            return self._straight_bounds(spot, discount, low, high)
        return low, high

    def _straight_bounds(
        self, spot: Tensor, discount: float, low: Tensor, high: Tensor
    ) -> tuple[Tensor, Tensor]:
        """A spread of calls and puts is worth no less or more than it can ever pay."""
        strikes = [vars(claim)["strike"] for _, claim in self.holdings] or [1.0]
        ends = spot.new_tensor([0, *strikes, 2 * max(strikes), 4 * max(strikes)])
        pays = self.payoff(ends[:, None, None], 1.0) * discount
        slope = float(pays[-1] - pays[-2]) / (1e-4 * max(strikes))
        return (
            low if slope < -1 else low.clamp(min=pays.min()),
            high if slope > 1 else high.clamp(max=pays.max()),
        )

    def levels(self, spot: Tensor) -> dict[str, float]:
        named = [item for _, claim in self.holdings for item in claim.levels(spot).items()]
        return dict(sorted(named, key=lambda item: abs(math.log(item[1]))))


class MarkedPaths(NamedTuple):
    """A tradable ``price``, and a liability's marks along it. Each is ``[paths, steps + 1]``."""

    price: Tensor
    value: Tensor
    delta: Tensor
    gamma: Tensor

    def batch(self) -> Tensor:
        """The one tensor that a DataLoader can serve. Shape: ``[paths, steps + 1, 4]``."""
        return torch.stack(self, 2)

    @classmethod
    def of(cls, batch: Tensor) -> "MarkedPaths":
        """The parts of such a batch."""
        return cls(*batch.unbind(2))


@dataclass(frozen=True)
class Marked(Claim):
    """A liability that is known by its `MarkedPaths` alone, whatever it is made of.

    It pays its last value. A desk's book is hedged so, over the next days of its life.
    """

    _by_formula: ClassVar[bool] = True

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        raise InputError(
            "A marked claim's payoff is in the paths' signals. Call hedger.pnl(paths)."
        )

    def state(self, prices: Tensor) -> Tensor:
        return (prices[..., :1] / prices[:, :1, :1]).log()


def _between(spot: Tensor, low: float, high: float) -> tuple[Tensor, Tensor]:
    return spot.new_full(spot.shape[:1], low), spot.new_full(spot.shape[:1], high)


def _average(prices: Tensor) -> Tensor:
    return prices.cumsum(1) / torch.arange(1, prices.shape[1] + 1, device=prices.device)[:, None]
