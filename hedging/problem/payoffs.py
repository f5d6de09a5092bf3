"""Claims on a whole path or on several assets. List any claim in `CLAIMS` to save it by name."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from hedging.problem.claims import Claim
from hedging.problem.notes import Autocallable, Cliquet
from hedging.problem.vanillas import (
    AmericanCall,
    AmericanPut,
    Bounds,
    Digital,
    EuropeanCall,
    EuropeanPut,
    Forward,
    Struck,
)
from sbts_torch.base import checks
from sbts_torch.errors import InputError


@dataclass(frozen=True)
class Lookback(Struck):
    """``max(highest - strike, 0)``, over the observed prices and the start."""

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        return (prices[..., 0].amax(1) - self.strike).relu()

    def state(self, prices: Tensor) -> Tensor:
        spot = prices[..., :1]
        to_beat = spot.cummax(1).values.clamp(min=self.strike)
        return torch.cat([(spot / to_beat).log(), super().state(prices)], 2)

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        price = spot[:, 0]
        low = (price * max(discount, 1) - self.strike * discount).relu()
        return low, torch.full_like(price, math.inf)


@dataclass(frozen=True)
class Asian(Struck):
    """``max(average - strike, 0)``, the arithmetic average of the prices after the start."""

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        return (prices[:, 1:, 0].mean(1) - self.strike).relu()

    def state(self, prices: Tensor) -> Tensor:
        spot, steps = prices[..., :1], prices.shape[1] - 1
        left = torch.arange(steps, -1, -1, device=prices.device)[:, None]
        # The average if the price stays put; what is left to fix can move it by its share only.
        expected = (spot.cumsum(1) - spot[:, :1] + left * spot) / steps
        reach = (expected / self.strike).log() * steps / left.clamp(min=1)
        return torch.cat([reach, (spot / expected).log()], 2)

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        # Each fixing is worth between the price and the price discounted from maturity.
        price = spot[:, 0]
        return (price * min(discount, 1) - self.strike * discount).relu(), price * max(discount, 1)


@dataclass(frozen=True)
class Barrier(Struck):
    """A call or put that dies (``-out``) or is born (``-in``) if a price reaches the barrier."""

    barrier: float = 1.1
    kind: str = "up-and-out"
    put: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("kind", self.kind, ("up-and-out", "up-and-in", "down-and-out", "down-and-in"))

    def _alive(self, spot: Tensor) -> Tensor:
        beyond = spot >= self.barrier if self.kind.startswith("up") else spot <= self.barrier
        return ((beyond.cumsum(1) > 0) == self.kind.endswith("in")).to(spot.dtype)

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        vanilla = (EuropeanPut if self.put else EuropeanCall)(self.strike)
        spot = prices[..., 0]
        farthest = spot.amax(1) if self.kind.startswith("up") else spot.amin(1)
        return vanilla.payoff(prices, maturity) * self._alive(farthest[:, None])[:, 0]

    def ended(self, prices: Tensor) -> Tensor | None:
        return self._alive(prices[..., 0]) == 0 if self.kind.endswith("out") else None

    def state(self, prices: Tensor) -> Tensor:
        spot = prices[..., :1]
        # A switch is a distance far beyond any spread.
        switch = 100 * (self._alive(spot) - 0.5)
        return torch.cat([super().state(prices), (spot / self.barrier).log(), switch], 2)

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        vanilla = (EuropeanPut if self.put else EuropeanCall)(self.strike)
        most, price = vanilla.bounds(spot, discount)[1], spot[:, 0]
        if self.kind.endswith("out"):
            most = most * self._alive(price[:, None])[:, 0]
        return torch.zeros_like(price), most

    def levels(self, spot: Tensor) -> dict[str, float]:
        return super().levels(spot) | {"barrier": self.barrier / float(spot[:, 0].median())}


@dataclass(frozen=True)
class ForwardStart(Struck):
    """A call struck at ``strike`` times the price after the share ``fixing`` of its life."""

    fixing: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixing >= 1:
            raise InputError(f"fixing is {self.fixing}, a share of the life. Pass less than 1.")
        checks.share("strike, a share of the price at the fixing,", self.strike, 3)

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        return (prices[:, -1, 0] - self.strike * prices[:, self._step(prices), 0]).relu()

    def state(self, prices: Tensor) -> Tensor:
        spot, step = prices[..., :1], self._step(prices)
        fixed = torch.arange(prices.shape[1], device=prices.device)[:, None] >= step
        moneyness = (spot / (self.strike * spot[:, step, None])).log()
        return torch.cat(
            [torch.where(fixed, moneyness, 0), 100 * (fixed.expand_as(spot).to(spot) - 0.5)], 2
        )

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        price = spot[:, 0]
        return price * max(1 - self.strike * max(discount, 1), 0), price

    def levels(self, spot: Tensor) -> dict[str, float]:
        return {}

    def _step(self, prices: Tensor) -> int:
        return round(self.fixing * (prices.shape[1] - 1))


@dataclass(frozen=True)
class VarianceSwap(Claim):
    """Realised variance per unit of time, less ``strike``. At 0 the premium is the fair strike.

    The variance counts up to the ``cap``, if there is one.
    """

    strike: float = 0.0
    cap: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "strike", checks.number("strike", self.strike, least=0))
        checks.usual("strike", self.strike, 0, 2, "It is a variance: for 20% volatility pass 0.04.")
        if self.cap is not None:
            object.__setattr__(self, "cap", checks.number("cap", self.cap, above=self.strike))

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        variance = prices[..., 0].log().diff().square().sum(1) / maturity
        return variance.clamp(max=self.cap or math.inf) - self.strike

    def state(self, prices: Tensor) -> Tensor:
        logs = (prices[..., :1] / prices[:, :1, :1]).log()
        realised = logs.diff(dim=1, prepend=logs[:, :1]).square().cumsum(1).sqrt()
        return torch.cat([logs, realised], 2)

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        low = torch.full_like(spot[:, 0], -self.strike * discount)
        return low, torch.full_like(low, math.inf)


@dataclass(frozen=True)
class Basket(Struck):
    """A call on a weighted sum of all assets, with equal weights by default.

    With a negative weight it is a call on a spread, and its strike may be zero or less.
    """

    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.weights is not None:
            weights = tuple(checks.number("A weight", weight) for weight in self.weights)
            if not any(weights):
                raise InputError("The basket's weights are all zero. Pass one that is not.")
            object.__setattr__(self, "weights", weights)
        least = -math.inf if self._spread else 0
        object.__setattr__(self, "strike", checks.number("strike", self.strike, above=least))

    @property
    def _spread(self) -> bool:
        return self.weights is not None and min(self.weights) < 0

    def _long(self, prices: Tensor) -> Tensor:
        """The worth of the assets that it holds, without those that it is short of."""
        if self.weights is None or not self._spread:
            return self._index(prices)
        return prices @ prices.new_tensor(self.weights).relu()[:, None]

    def _index(self, prices: Tensor) -> Tensor:
        if self.weights is None:
            return prices.mean(2, keepdim=True)
        if len(self.weights) != prices.shape[2]:
            raise InputError(
                f"The basket has {len(self.weights)} weights, and there are {prices.shape[2]} "
                f"assets. Pass assets={len(self.weights)}."
            )
        return prices @ prices.new_tensor(self.weights)[:, None]

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        return (self._index(prices)[:, -1, 0] - self.strike).relu()

    def state(self, prices: Tensor) -> Tensor:
        index = self._index(prices)
        if self._spread:
            gross = 2 * self._long(prices) - index
            moneyness = (index - self.strike) / gross
        else:
            moneyness = super().state(index)
        return torch.cat([moneyness, (prices / prices[:, :1]).log()], 2)

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        bond = self.strike * discount
        return (self._index(spot[:, None]).flatten() - bond).relu(), self._long(
            spot[:, None]
        ).flatten() + max(-bond, 0)

    def levels(self, spot: Tensor) -> dict[str, float]:
        long = float(self._long(spot[:, None]).median())
        if not self._spread:
            return {"strike": self.strike / long}
        return {
            "strike": 1 + abs(self.strike) / (2 * long - float(self._index(spot[:, None]).median()))
        }


@dataclass(frozen=True)
class Payoff(Claim):
    """Any function from prices to ``[paths]``. With one asset it gets ``[paths, steps + 1]``."""

    function: Callable[[Tensor], Tensor]

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        return self.function(prices.squeeze(2).clone())


CLAIMS: dict[str, type[Claim]] = {
    "call": EuropeanCall,
    "put": EuropeanPut,
    "american-call": AmericanCall,
    "american-put": AmericanPut,
    "digital": Digital,
    "forward": Forward,
    "lookback": Lookback,
    "asian": Asian,
    "barrier": Barrier,
    "forward-start": ForwardStart,
    "variance-swap": VarianceSwap,
    "basket": Basket,
    "autocallable": Autocallable,
    "cliquet": Cliquet,
}


def is_listed(claim: Claim) -> bool:
    """Whether every leg is one of `CLAIMS`, whose state and end are known."""
    return all(type(leg) in CLAIMS.values() for _, leg in claim.parts())


def on_first_asset(claim: Claim) -> bool:
    """Whether the claim is known to ignore every other asset."""
    on_one = set(CLAIMS.values()) - {Basket, Autocallable}
    return all(type(leg) in on_one for _, leg in claim.parts())
