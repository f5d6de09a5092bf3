"""From a strategy's no-trade bands to the positions that it holds."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from hedging.problem import Market


class Plan(NamedTuple):
    """A band ``centre ∓ width``, each ``[paths, steps, traded]``, and a ``[paths]`` premium.

    With a ``trigger``, a holding moves to the band only once it is that far outside, as suits a
    fixed cost. ``exposure``, ``[paths, steps, instruments, assets]``, is how much of each asset
    one instrument acts as; the assets' bands shift by what the instruments held bring.
    ``alive``, ``[paths, steps, 1]``, is false once the claim has ended, and nothing is then held.
    """

    centre: Tensor
    width: Tensor | None
    premium: Tensor
    trigger: Tensor | None = None
    exposure: Tensor | None = None
    alive: Tensor | None = None


def follow(
    market: Market, plan: Plan, steps: slice = slice(None), held: Tensor | None = None
) -> tuple[Tensor, Tensor | None]:
    """Positions over ``steps`` from ``held``, by default an empty book, and any tickets."""
    terms = market.terms
    start = torch.zeros_like(plan.centre[:, 0]) if held is None else held

    trades = (market.dates[steps] % terms.rebalance_every == 0).to(start.device)

    def walk(channels: slice, shift: Tensor | float) -> tuple[Tensor, Tensor | None]:
        part = (slice(None), steps, channels)

        def edge(side: int, *widths: Tensor | None) -> Tensor:
            place = plan.centre[part] - shift
            for width in widths:
                place = place if width is None else place + side * width[part]
            if terms.rebalance_every > 1:
                place = torch.where(trades, place, side * math.inf)
            if plan.alive is not None:
                place = torch.where(plan.alive[:, steps], place, 0)
            if terms.limits is not None:
                limits = place.new_tensor(terms.limits).view(-1, 2).T[:, None, None] / market.units
                place = place.clamp(*limits[..., channels])
            if terms.hedge_with is not None:
                place = torch.where(place.new_tensor(terms.tradable[channels]) > 0, place, 0)
            return place

        low, begin = edge(-1, plan.width), start[:, channels]
        if plan.trigger is not None:
            outer = [edge(side, plan.width, plan.trigger) for side in (-1, 1)]
            high = edge(1, plan.width)
            positions, tickets = _follow_triggers(low, high, outer, plan.trigger[part], begin)
        elif plan.width is not None or terms.rebalance_every > 1:
            positions, tickets = follow_band(low, edge(1, plan.width), begin), None
        else:
            return low, None
        # A band that never trades has no gradient, and would stay where it began. So lend it one.
        idle, centre = ~positions.detach().any(1, keepdim=True), plan.centre[part]
        idle = idle if plan.alive is None else idle & plan.alive[:, steps]
        return positions + idle * (centre - centre.detach()), tickets

    if plan.exposure is None:
        return walk(slice(None), 0.0)
    options, their_tickets = walk(slice(terms.assets, None), 0.0)
    brought = (options[..., None] * plan.exposure[:, steps]).sum(2)
    stock, tickets = walk(slice(terms.assets), brought)
    if tickets is not None and their_tickets is not None:
        tickets = torch.cat([tickets, their_tickets], 2)
    return torch.cat([stock, options], 2), tickets


def follow_band(low: Tensor, high: Tensor, start: Tensor | None = None) -> Tensor:
    """Positions under the no-trade rule. Shape: ``[paths, steps, channels]``.

    Each position is the edge that last forced a trade. Finding that edge without gradients and
    then gathering it keeps the recurrence out of the backward pass.
    """
    start = torch.zeros_like(low[:, 0]) if start is None else start
    with torch.no_grad():
        held = [start]
        for bottom, top in zip(low.unbind(1), high.unbind(1), strict=True):
            held.append(held[-1].clamp(bottom, top))
        change = torch.stack(held, 1).diff(dim=1)
        steps = torch.arange(1, low.shape[1] + 1, device=low.device)[:, None]
        last_trade = ((change != 0) * steps).cummax(1).values
    edges = torch.cat([start[:, None], torch.where(change > 0, low, high)], 1)
    return edges.gather(1, last_trade)


def _follow_triggers(
    low: Tensor, high: Tensor, outer: list[Tensor], trigger: Tensor, held: Tensor
) -> tuple[Tensor, Tensor]:
    """A trade is all or nothing, and takes its gradient from a smooth step in its place."""
    positions, tickets = [], []
    columns = (x.unbind(1) for x in (low, high, *outer, 0.2 * trigger.detach() + 1e-12))
    for bottom, top, lowest, highest, blur in zip(*columns, strict=True):
        beyond = (lowest - held).maximum(held - highest)
        # Not clamp, which passes no gradient to either edge where the two are equal.
        target = torch.where(held < bottom, bottom, torch.where(held > top, top, held))
        smooth = (beyond / blur).sigmoid()
        nudge = smooth - smooth.detach()
        tickets.append((beyond > 0) + nudge)
        held = torch.where(beyond > 0, target, held) + nudge * (target - held)
        positions.append(held)
    return torch.stack(positions, 1), torch.stack(tickets, 1)
