"""What a value function knows of a path so far, also where the claim is a bare payoff function."""

from typing import NamedTuple

import torch
from torch import Tensor

from hedging.problem import Autocallable, Market, is_listed

BUMP = 0.3
"""A price's influence is measured over this share of its deviation up to maturity, each way."""
PROBED = 768
"""The paths on which that is measured."""
MOST_FIXINGS, MOST_CHECKPOINTS = 64, 26
TREND = 2.0
"""Of the continuations that show what earlier fixings have settled, in deviations to maturity."""


def influences(market: Market, spread: Tensor) -> tuple[Tensor, Tensor]:
    """How much the payoff changes with each date's prices alone, and whether that is a fixing.

    The fixings are the sale, the maturity, and the dates whose influence stands out from a
    neighbour's by more than chance. Shape: ``[steps + 1]`` each.
    """
    prices = market.prices[:PROBED]
    owed = market.owed(0, prices=prices)
    changes = torch.zeros_like(prices[..., 0])
    for step in range(1, prices.shape[1]):
        for side in (-1, 1):
            bumped = prices.clone()
            bumped[:, step] *= (side * BUMP * spread).exp()
            changes[:, step] += (market.owed(0, prices=bumped) - owed).abs().nan_to_num(posinf=0)
    means = changes.mean(0)
    before, own, after = changes[:, 1:-2], changes[:, 2:-1], changes[:, 3:]
    stands_out = _exceeds(own, 2 * before) | _exceeds(own, 2 * after)
    stands_out &= means[2:-1] > 0.8 * means[1:-2].maximum(means[3:])
    is_fixing = torch.ones_like(means, dtype=torch.bool)
    is_fixing[1:-1] = False
    is_fixing[2:-1] = stands_out & (stands_out.sum() <= MOST_FIXINGS)
    return means / means.max().clamp(min=1e-30), is_fixing


def _exceeds(ours: Tensor, theirs: Tensor) -> Tensor:
    """Whether each column's mean is the larger by three standard errors."""
    excess = ours - theirs
    return (
        excess.mean(0) > 3 * excess.std(0) / len(excess) ** 0.5 if excess.numel() else excess.any(0)
    )


def checkpoints_of(fixings: list[int], influences: Tensor, is_users: bool) -> list[int]:
    """The steps at which the payoff itself is asked what the path so far has locked in.

    A payoff of the user's that reads the other dates too may remember anything of them.
    """
    steps = fixings[-1]
    others = [x for date, x in enumerate(influences.tolist()) if date not in fixings]
    is_watched = is_users and any(others)
    evenly = range(0, steps, -(-steps // MOST_CHECKPOINTS)) if is_watched else ()
    return sorted({*fixings[:-1], *evenly})


class State(NamedTuple):
    """Each part is ``[paths, steps, features]``, but ``clocks``, which has no axis of paths.

    ``distances`` are in log price. ``settled`` are payoffs, which show what the prices so far have
    locked in. ``clocks`` are the shares of the life to maturity, to the next fixing, and up to the
    last. ``performances`` are the assets' log returns since the sale, if their order may matter.
    """

    distances: Tensor
    settled: Tensor
    clocks: Tensor
    performances: Tensor | None


def state_of(
    market: Market,
    fixings: list[int],
    checkpoints: list[int],
    influences: Tensor,
    sale: Tensor,
    spread: Tensor,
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
    if terms.rate or terms.dividend_yield or terms.dividends:
        # A strike is as far as it is from the forward.
        risky = (1 - market.due[:-1] / spots).clamp(min=1e-3)
        distances.append(risky.log() + (terms.rate - market.yields) * market.left)
    if len(fixings) > 2:
        distances.append(logs - logs[:, last])
        if not is_users:
            # A claim on the return since a fixing needs fewer units, the higher that fixing was.
            distances.append(logs[:, last])
    if len(checkpoints) > 1:
        latest = [sum(date <= step for date in checkpoints) - 1 for step in range(terms.steps)]
        settled = _settled(market, checkpoints, spread)[:, latest]
    is_note = any(isinstance(leg, Autocallable) for _, leg in terms.claim.parts())
    is_ranked = terms.assets > 1 and (is_users or is_note)
    if is_ranked and is_users:
        worst, best = logs.amin(2, keepdim=True), logs.amax(2, keepdim=True)
        distances += [worst, logs - worst, worst.cummin(1).values, best]
    clocks = spots.new_tensor(steps) / terms.steps
    return State(
        torch.cat(distances, 2).nan_to_num(),
        settled.nan_to_num(posinf=0, neginf=0),
        clocks,
        logs if is_ranked else None,
    )


def _settled(market: Market, checkpoints: list[int], spread: Tensor) -> Tensor:
    """The payoff if the prices fall, or rise, from each checkpoint on: ``[paths, dates, 2]``."""
    prices, steps = market.prices, market.terms.steps
    dates = torch.arange(steps + 1, device=prices.device)[:, None]
    payoffs = []
    for date in checkpoints:
        for side in (-1, 1):
            trend = (side * TREND * spread * (dates - date) / steps).exp()
            continued = torch.where(dates > date, prices[:, date, None] * trend, prices)
            payoffs.append(market.owed(0, prices=continued))
    return torch.stack(payoffs, 1).unflatten(1, (-1, 2))
