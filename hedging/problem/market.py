"""What a strategy sees of a batch of paths, and the accounting of its positions."""

from copy import copy
from functools import cached_property, lru_cache

import torch
from torch import Tensor

from hedging.formulas import Greeks
from hedging.problem.claims import Book, Claim, Marked, MarkedPaths
from hedging.problem.endings import deciding_steps, payoffs_after
from hedging.problem.payoffs import on_first_asset
from hedging.problem.terms import Terms
from sbts_torch.errors import InputError

TRAILING_HALF_LIFE, CORRELATION_HALF_LIFE = 20.0, 60.0
LEAST_VOLATILITY = 1e-6
RANGE_OVER_MOVE = 2.0
"""Brownian motion's mean range over its mean absolute move."""


class Market:
    """Nothing here lets step ``t`` depend on a later price, except the payoff and the moves.

    Shape: ``prices`` is ``[paths, steps + 1, assets]``, without the warm-up, and ``quotes`` the
    same with the instruments. ``spots`` and ``signals`` have a column for each step that trades.
    Under ``relative`` each asset is measured in its own price at the sale, and each instrument in
    the first asset's; ``units``, ``[paths, 1, traded]``, turns such positions into tradable ones.
    ``volatility`` is what the holder of an American option believes, if there is no warm-up.
    """

    needs_finite_payoffs = True

    def __init__(
        self, terms: Terms, paths: Tensor, like: Tensor, volatility: Tensor | None = None
    ) -> None:
        self.terms, warmup, assets = terms, terms.warmup, terms.assets
        self.paths, self.carry, self._volatility = paths, terms.carry, volatility
        self.dates = self.carry.dates
        traded = paths[..., : terms.traded]
        self.units = like.new_ones(1, 1, terms.traded)
        if terms.relative:
            sale = traded[:, warmup, None].clone()
            sale[..., assets:] = sale[..., :1]
            traded, self.units = traded / sale, (sale[..., :1] / sale).to(like)
        traded = traded.to(like)
        self.history, self.quotes = traded[..., :assets], traded[:, warmup:]
        self.prices, self.spots = self.history[:, warmup:], self.history[:, warmup:-1]
        self.signals = paths[:, warmup:-1, terms.traded : terms.traded + terms.signals].to(like)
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
        free._ends = []
        object.__setattr__(free.terms, "claim", Book(()))
        return free

    @cached_property
    def marks(self) -> MarkedPaths:
        """The paths of a `Marked` claim."""
        return MarkedPaths.of(self.paths.to(self.prices))

    @cached_property
    def returns(self) -> Tensor:
        """Log returns, the warm-up's included. Shape: ``[paths, warmup + steps, assets]``."""
        return (self.history[:, 1:] / self.history[:, :-1]).log()

    @cached_property
    def ranges(self) -> Tensor:
        """Under ``bars``, the log of high over low that goes with each return."""
        return (self.paths[:, 1:, -2:-1] / self.paths[:, 1:, -1:]).log().to(self.prices)

    @cached_property
    def sizes(self) -> Tensor:
        """The size of each return: by its bar's range, unless that is flat or there is none."""
        if not self.terms.bars:
            return self.returns.abs()
        return torch.where(self.ranges > 0, self.ranges / RANGE_OVER_MOVE, self.returns.abs())

    def trailing(self, values: Tensor, half_life: float) -> Tensor:
        """For each step, the weighted mean of the ``values`` before it; one goes with a return."""
        weights = _trailing_weights(self.terms.warmup, values.shape[1], half_life, values.dtype)
        return torch.einsum("ts,psa->pta", weights.to(values.device), values)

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
        return self._trailing_volatility

    @cached_property
    def _trailing_volatility(self) -> Tensor:
        variance = self.trailing(self.returns.square(), TRAILING_HALF_LIFE) / self.interval
        return variance.sqrt().clamp(min=LEAST_VOLATILITY)

    def holder_volatility(self) -> Tensor:
        """Shape: ``[paths, steps, assets]``."""
        if self.terms.warmup or self._volatility is None:
            return self.trailing_volatility()
        return self._volatility.expand_as(self.spots)

    def _end(self, claim: Claim, prices: Tensor) -> Tensor | None:
        """The step at which each path's claim is paid, or None if that is always maturity."""
        overridden = type(claim).ended is not Claim.ended
        ended = claim._ending(
            prices.clone() if overridden else prices, self.carry, self.holder_volatility
        )
        if ended is None:
            return None
        if not isinstance(ended, Tensor) or ended.shape != prices.shape[:2]:
            raise InputError(
                "The claim's ended() is not one truth value for each price. "
                "Return a tensor of the shape [paths, steps + 1]."
            )
        return (ended[:, :-1].bool().cumsum(1) == 0).sum(1)

    @cached_property
    def _ends(self) -> list[Tensor | None]:
        return [self._end(claim, self.prices) for _, claim in self.terms.claim.parts()]

    def lives(self) -> list[Tensor | None]:
        """For each leg of the claim, whether it outlives each step: ``[paths, steps, 1]``."""
        dates = self.dates.to(self.prices.device)
        return [None if end is None else dates < end[:, None, None] for end in self._ends]

    def alive(self) -> Tensor | None:
        """Whether any leg does, or None if one always will."""
        lives = self.lives()
        known = [life for life in lives if life is not None]
        return torch.stack(known).any(0) if known and len(known) == len(lives) else None

    @cached_property
    def undecided(self) -> Tensor:
        """Whether the payoff can still change, at each step. Shape: ``[paths, steps, 1]``."""
        ends = deciding_steps(self.terms, self.prices.detach())
        return self.dates.to(ends.device) < ends[:, None, None]

    def ends_unsaid(self) -> bool:
        """Whether some payoffs are decided early, as is borne out by what each path pays.

        A payoff that is zero but for a narrow range of prices looks decided, and is not.
        """
        steps = self.undecided.sum((1, 2))
        ended = steps < self.terms.steps
        foreseen = payoffs_after(self.terms, self.prices.detach(), steps)[0]
        return bool(ended.any() and (foreseen == self.payoff())[ended].all())

    @cached_property
    def liability(self) -> Tensor:
        """All that the claim pays, discounted. Shape: ``[paths]``."""
        return self.owed(0)

    def owed(self, step: int, claim: Claim | None = None, prices: Tensor | None = None) -> Tensor:
        """What is paid from ``step`` on, discounted to the sale; by default on these paths."""
        legs = (claim or self.terms.claim).parts()
        ends = self._ends if prices is None else [self._end(leg, prices) for _, leg in legs]
        prices = self.prices if prices is None else prices
        total = torch.zeros_like(prices[:, 0, 0])
        for (quantity, leg), end in zip(legs, ends, strict=True):
            if (payments := leg.payments(prices, self.terms.maturity)) is not None:
                is_due = prices.new_tensor(payments.steps) >= step
                discounts = self.discount[payments.steps, 0] * is_due
                total = total + quantity * payments.amounts @ discounts
                continue
            discount = self.discount[-1] if end is None else self.discount[end, 0] * (end >= step)
            total = total + quantity * discount * self.payoff(prices, leg, end)
        return total

    def payoff(
        self, prices: Tensor | None = None, claim: Claim | None = None, end: Tensor | None = None
    ) -> Tensor:
        claim, maturity = claim or self.terms.claim, self.terms.maturity
        if isinstance(claim, Marked):
            return self.marks.value[:, -1]
        # A copy, since a user's payoff may work in place.
        prices = (self.prices if prices is None else prices).clone()
        payoff = (
            claim.payoff(prices, maturity) if end is None else claim._paid(prices, maturity, end)
        )
        # An exported program cannot branch on a tensor's values.
        checks_values = self.needs_finite_payoffs and not torch.compiler.is_compiling()
        if (
            not isinstance(payoff, Tensor)
            or payoff.shape != prices.shape[:1]
            or (checks_values and not payoff.isfinite().all())
        ):
            raise InputError(
                "The claim's payoff is not one finite number for each path. "
                "Return a tensor of the shape [paths], with no NaN."
            )
        return payoff.to(prices)

    def greeks(self, leg: Claim, volatility: Tensor) -> Greeks | None:
        """By the first asset while it lives, each ``[paths, steps, 1]``, if it has a formula."""
        if isinstance(leg, Marked):
            marks = self.marks
            return Greeks(*(x[:, :-1, None] for x in (marks.value, marks.delta, marks.gamma)))
        return leg._priced(self.spots[..., :1], volatility[..., :1], self.carry, self.dates)

    @cached_property
    def yields(self) -> Tensor:
        """Shape: ``[assets]``."""
        return self.prices.new_tensor(self.terms.dividend_yield).expand(self.terms.assets)

    @cached_property
    def due(self) -> Tensor:
        """The part of each price that cash dividends will take. Shape: ``[steps + 1, assets]``."""
        due = self.carry.due[:, None].to(self.prices)
        return torch.nn.functional.pad(due, (0, self.terms.assets - 1))

    def bounds(self, step: int = 0) -> tuple[Tensor, Tensor]:
        """The no-arbitrage bounds of the claim if sold at ``step``. Shape: ``[paths]`` each."""
        spot, tradable = self.prices[:, step], self.terms.tradable
        if not (tradable[0] if on_first_asset(self.terms.claim) else all(tradable)):
            # An arbitrage would have to trade what the claim is on.
            return Claim.bounds(self.terms.claim, spot, 1.0)
        prepaid = (spot - self.due[step]) * (-self.yields * self.left[step]).exp()
        # Under a yield, a claim is worth this share of one with no yield and a lower rate.
        kept = float((prepaid[:, 0] / spot[:, 0]).detach().mean())
        low, high = self.terms.claim.bounds(prepaid / kept, float(self.discount_left[step]) / kept)
        return kept * low, kept * high

    @cached_property
    def moves(self) -> Tensor:
        """The discounted gain of one unit over each step. Shape: ``[paths, steps, traded]``."""
        moves = (self.quotes * self.discount).diff(dim=1)
        if self.terms.dividend_yield or self.terms.dividends:
            income = self.prices[:, 1:] * (self.yields * self.interval).expm1()
            cash = self.carry.cash[1:].to(income)
            income[..., 0] += cash * (self.yields[0] * self.interval).exp()
            moves[..., : self.terms.assets] += income * self.discount[1:]
        return moves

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


@lru_cache(16)
def _trailing_weights(warmup: int, returns: int, half_life: float, dtype: torch.dtype) -> Tensor:
    """Of each return (column) at each step (row)."""
    with torch.inference_mode(False):
        columns = torch.arange(returns, device="cpu")
        age = columns[warmup:, None] - columns
        weights = 0.5 ** (age.to(dtype) / half_life)
        # Smaller weights would be subnormal numbers, which are slow.
        weights = torch.where((age > 0) & (weights > 1e-20), weights, 0)
        return weights / weights.sum(1, keepdim=True)


def _trades(positions: Tensor) -> Tensor:
    return positions.diff(dim=1, prepend=torch.zeros_like(positions[:, :1]))
