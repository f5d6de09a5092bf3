"""What a strategy sees of a batch of paths, and the accounting of its positions."""

from functools import cached_property

import torch
from torch import Tensor

from hedging.problem.terms import Terms
from sbts_torch.errors import InputError

TRAILING_HALF_LIFE = 20.0
LEAST_VOLATILITY = 1e-6


class Market:
    """Nothing here lets step ``t`` depend on a later price, except the payoff and the moves.

    Shape: ``prices`` is ``[paths, steps + 1, assets]``, without the warm-up. ``spots`` and
    ``signals`` have a column for each step that trades.
    """

    def __init__(self, terms: Terms, paths: Tensor, like: Tensor) -> None:
        self.terms, warmup = terms, terms.warmup
        prices = paths[..., : terms.assets]
        self.history = (prices / prices[:, warmup, None] if terms.relative else prices).to(like)
        self.prices, self.spots = self.history[:, warmup:], self.history[:, warmup:-1]
        self.signals = paths[:, warmup:-1, terms.assets :].to(like)
        self.interval = terms.maturity / terms.steps
        times = (
            torch.arange(terms.steps + 1, device=like.device, dtype=like.dtype)[:, None]
            * self.interval
        )
        self.discount, self.left = (-terms.rate * times).exp(), terms.maturity - times[:-1]
        self.discount_left = self.discount[-1] / self.discount[:-1]

    @cached_property
    def returns(self) -> Tensor:
        """Log returns, the warm-up's included. Shape: ``[paths, warmup + steps, assets]``."""
        return (self.history[:, 1:] / self.history[:, :-1]).log()

    def trailing(self, values: Tensor, half_life: float) -> Tensor:
        """For each step, the weighted mean of the ``values`` before it; one goes with a return."""
        columns = torch.arange(values.shape[1], device=values.device)
        age = columns[self.terms.warmup :, None] - columns
        weights = torch.where(age > 0, 0.5 ** (age.to(values) / half_life), 0)
        return torch.einsum("ts,psa->pta", weights / weights.sum(1, keepdim=True), values)

    def trailing_volatility(self) -> Tensor:
        """Per unit of time. Shape: ``[paths, steps, assets]``."""
        variance = self.trailing(self.returns.square(), TRAILING_HALF_LIFE) / self.interval
        return variance.sqrt().clamp(min=LEAST_VOLATILITY)

    @cached_property
    def liability(self) -> Tensor:
        """The discounted payoff. Shape: ``[paths]``."""
        return self.payoff(self.prices) * self.discount[-1]

    def payoff(self, prices: Tensor) -> Tensor:
        payoff = self.terms.claim.payoff(prices, self.terms.maturity)
        if (
            not isinstance(payoff, Tensor)
            or payoff.shape != prices.shape[:1]
            or not payoff.isfinite().all()
        ):
            raise InputError(
                "The claim's payoff is not one finite number for each path. "
                "Return a tensor of the shape [paths], with no NaN."
            )
        return payoff.to(prices)

    def gains(self, positions: Tensor) -> Tensor:
        """Discounted trading gains of ``[paths, steps, assets]`` positions, before costs."""
        return (positions * (self.prices * self.discount).diff(dim=1)).sum((1, 2))

    def traded(self, positions: Tensor) -> Tensor:
        """The discounted value bought and sold, from an empty book; maturity settles for free."""
        trades = positions.diff(dim=1, prepend=torch.zeros_like(positions[:, :1]))
        return (trades.abs() * self.spots * self.discount[:-1]).sum((1, 2))

    def outcome(self, positions: Tensor) -> Tensor:
        """The PnL before the premium. Shape: ``[paths]``."""
        outcome = self.gains(positions) - self.liability
        return outcome - self.terms.cost * self.traded(positions) if self.terms.cost else outcome
