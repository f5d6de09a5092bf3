"""What a value function knows of a path so far, also where the claim is a bare payoff function."""

from typing import NamedTuple

import torch
from torch import Tensor

from hedging.problem import Autocallable, Market, is_listed

BUMP = 0.3
"""A price's influence is measured over this share of its deviation up to maturity, each way."""
MOST_PROBED = 64
"""Influences are measured on as many paths as make so many thousand prices."""
MOST_FIXINGS = 64
TREND = 2.0
"""Of the continuations that show what earlier fixings have settled, in deviations to maturity."""


def influences(market: Market, spread: Tensor) -> Tensor:
    """How much the payoff changes with each date's prices alone. Shape: ``[steps + 1]``."""
    prices = market.prices[: max(1000 * MOST_PROBED // market.terms.steps, 64)]
    owed = market.owed(0, prices=prices)
    found = prices.new_zeros(prices.shape[1])
    for step in range(1, len(found)):
        for side in (-1, 1):
            bumped = prices.clone()
            bumped[:, step] *= (side * BUMP * spread).exp()
            found[step] += (market.owed(0, prices=bumped) - owed).abs().mean()
    return found / found.max().clamp(min=1e-30)


def fixings_among(influences: Tensor) -> Tensor:
    """Whether each date is a fixing: the sale, the maturity, or one whose influence stands out."""
    before, own, after = influences[:-2], influences[1:-1], influences[2:]
    stands_out = (own > 2 * before.minimum(after) + 0.02) & (own > 0.8 * before.maximum(after))
    stands_out[:1] = False
    if stands_out.sum() > MOST_FIXINGS:
        stands_out[:] = False
    return torch.nn.functional.pad(stands_out, (1, 1), value=True)


class State(NamedTuple):
    """Each part is ``[paths, steps, features]``, but ``clocks``, which has no axis of paths.

    ``distances`` are in log price. ``settled`` are payoffs, which show what the fixings so far have
    locked in. ``clocks`` are the shares of the life to maturity, to the next fixing, and up to the
    last. ``performances`` are the assets' log returns since the sale, if their order may matter.
    """

    distances: Tensor
    settled: Tensor
    clocks: Tensor
    performances: Tensor | None


def state_of(
    market: Market, fixings: list[int], influences: Tensor, sale: Tensor, spread: Tensor
) -> State:
    """The claim's own state, and for a claim of the user's what else such claims depend on.

    ``sale`` and ``spread`` are the typical price at the sale, and its deviation up to maturity.
    """
    terms, spots = market.terms, market.spots
    period = [sum(date <= step for date in fixings) - 1 for step in range(terms.steps)]
    last, following = ([fixings[k + ahead] for k in period] for ahead in (0, 1))
    steps = [[terms.steps - t, following[t] - t, last[t]] for t in range(terms.steps)]
    logs = (spots / market.prices[:, :1]).log()
    distances = [terms.claim.state(market.prices.clone())[:, :-1]]
    settled = spots[..., :0]
    is_users = not is_listed(terms.claim)
    if is_users:
        weights = influences[:-1, None] + 1e-9
        distances.append(logs - (logs * weights).cumsum(1) / weights.cumsum(0))
        if not terms.relative:
            distances.append((spots / sale).log())
    if len(fixings) > 2:
        distances.append(logs - logs[:, last])
        settled = _settled(market, fixings[:-1], spread)[:, period]
    is_note = any(isinstance(leg, Autocallable) for _, leg in terms.claim.parts())
    is_ranked = terms.assets > 1 and (is_users or is_note)
    if is_ranked and is_users:
        worst, best = logs.amin(2, keepdim=True), logs.amax(2, keepdim=True)
        distances += [worst, logs - worst, worst.cummin(1).values, best]
    clocks = spots.new_tensor(steps) / terms.steps
    return State(torch.cat(distances, 2), settled, clocks, logs if is_ranked else None)


def _settled(market: Market, fixings: list[int], spread: Tensor) -> Tensor:
    """The payoff if the prices fall, or rise, from each fixing on: ``[paths, fixings, 2]``."""
    prices, steps = market.prices, market.terms.steps
    dates = torch.arange(steps + 1, device=prices.device)[:, None]
    payoffs = []
    for fixing in fixings:
        for side in (-1, 1):
            trend = (side * TREND * spread * (dates - fixing) / steps).exp()
            continued = torch.where(dates > fixing, prices[:, fixing, None] * trend, prices)
            payoffs.append(market.owed(0, prices=continued))
    return torch.stack(payoffs, 1).unflatten(1, (-1, 2))
