"""What a strategy sees of a batch of paths, and the accounting of its positions."""

from copy import copy
from functools import cached_property

import torch
from torch import Tensor

from hedging.problem.claims import Book, Claim
from hedging.problem.terms import Terms
from sbts_torch.errors import InputError

TRAILING_HALF_LIFE, CORRELATION_HALF_LIFE = 20.0, 60.0
LEAST_VOLATILITY = 1e-6


class Market:
    """Nothing here lets step ``t`` depend on a later price, except the payoff and the moves.

    Shape: ``prices`` is ``[paths, steps + 1, assets]``, without the warm-up, and ``quotes`` the
    same with the instruments. ``spots`` and ``signals`` have a column for each step that trades.
    Under ``relative`` each asset is measured in its own price at the sale, and each instrument in
    the first asset's; ``units``, ``[paths, 1, traded]``, turns such positions into tradable ones.
    """

    def __init__(self, terms: Terms, paths: Tensor, like: Tensor) -> None:
        self.terms, warmup, assets = terms, terms.warmup, terms.assets
        traded = paths[..., : terms.traded]
        self.units = like.new_ones(1, 1, terms.traded)
        if terms.relative:
            sale = traded[:, warmup, None].clone()
            sale[..., assets:] = sale[..., :1]
            traded, self.units = traded / sale, (sale[..., :1] / sale).to(like)
        traded = traded.to(like)
        self.history, self.quotes = traded[..., :assets], traded[:, warmup:]
        self.prices, self.spots = self.history[:, warmup:], self.history[:, warmup:-1]
        self.signals = paths[:, warmup:-1, terms.traded :].to(like)
        self.interval = terms.maturity / terms.steps
        times = (
            torch.arange(terms.steps + 1, device=like.device, dtype=like.dtype)[:, None]
            * self.interval
        )
        self.discount, self.left = (-terms.rate * times).exp(), terms.maturity - times[:-1]
        self.discount_left = self.discount[-1] / self.discount[:-1]

    def without_claim(self) -> "Market":
        free = copy(self)
        free.terms, free.liability = copy(self.terms), torch.zeros_like(self.spots[:, 0, 0])
        object.__setattr__(free.terms, "claim", Book(()))
        return free

    def with_price(self, step: int, asset: int, factor: Tensor) -> "Market":
        """A copy in which one price is ``factor`` times as high from ``step`` on."""
        moved = copy(self)
        moved.prices = self.prices.clone()
        moved.prices[:, step:, asset] *= factor
        moved.spots = moved.prices[:, :-1]
        return moved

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

    def trailing_correlation(self) -> Tensor:
        """Shape: ``[paths, steps, assets, assets]``."""
        products = (self.returns[..., None] * self.returns[..., None, :]).flatten(2)
        moments = self.trailing(products, CORRELATION_HALF_LIFE).unflatten(
            2, (self.terms.assets, -1)
        )
        size = moments.diagonal(dim1=2, dim2=3).sqrt().clamp(min=1e-12)
        return moments / (size[..., None] * size[..., None, :])

    def trailing_volatility(self) -> Tensor:
        """Per unit of time. Shape: ``[paths, steps, assets]``."""
        variance = self.trailing(self.returns.square(), TRAILING_HALF_LIFE) / self.interval
        return variance.sqrt().clamp(min=LEAST_VOLATILITY)

    @cached_property
    def liability(self) -> Tensor:
        """The discounted payoff. Shape: ``[paths]``."""
        return self.payoff(self.prices) * self.discount[-1]

    def payoff(self, prices: Tensor, claim: Claim | None = None) -> Tensor:
        # A copy, since a user's payoff may work in place.
        payoff = (claim or self.terms.claim).payoff(prices.clone(), self.terms.maturity)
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

    def bounds(self) -> tuple[Tensor, Tensor]:
        """The claim's no-arbitrage bounds at the sale. Shape: ``[paths]`` each."""
        return self.terms.claim.bounds(self.prices[:, 0].clone(), float(self.discount[-1]))

    @cached_property
    def moves(self) -> Tensor:
        """The discounted gain of one unit over each step. Shape: ``[paths, steps, traded]``."""
        return (self.quotes * self.discount).diff(dim=1)

    def gains(self, positions: Tensor) -> Tensor:
        """Discounted trading gains of ``[paths, steps, traded]`` positions, before costs."""
        return (positions * self.moves).sum((1, 2))

    def traded(self, positions: Tensor) -> Tensor:
        """The discounted value bought and sold, from an empty book. Shape: ``[paths, traded]``."""
        return (_trades(positions).abs() * self.quotes[:, :-1].abs() * self.discount[:-1]).sum(1)

    def costs(self, positions: Tensor, tickets: Tensor | None = None) -> Tensor:
        """Maturity settles for free. ``tickets`` is 1 at each trade, where it needs a gradient."""
        terms, total = self.terms, positions.new_zeros(len(positions))
        if terms.proportional:
            total = (self.traded(positions) * positions.new_tensor(terms.cost)).sum(1)
        if terms.fixed:
            tickets = _trades(positions) != 0 if tickets is None else tickets
            fees = self.discount[:-1] * positions.new_tensor(terms.fixed_cost)
            total = total + (tickets * fees).sum((1, 2))
        return total

    def outcome(self, positions: Tensor, tickets: Tensor | None = None) -> Tensor:
        """The PnL before the premium. Shape: ``[paths]``."""
        return self.gains(positions) - self.liability - self.costs(positions, tickets)


def _trades(positions: Tensor) -> Tensor:
    return positions.diff(dim=1, prepend=torch.zeros_like(positions[:, :1]))
