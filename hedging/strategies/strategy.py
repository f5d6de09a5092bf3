"""The interface of the deep hedger and the baselines: a no-trade band and a premium."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hedging.problem import Market, Results, Terms
from sbts_torch.base import checks
from sbts_torch.errors import InputError

CHUNK = 1 << 18
"""Path steps handled at once outside training."""


class Plan(NamedTuple):
    """A band ``centre ∓ width``, each ``[paths, steps, assets]``, and a ``[paths]`` premium."""

    centre: Tensor
    width: Tensor | None
    premium: Tensor


class Strategy(ABC):
    """At each step the holding stays as it is if inside the band, and moves to its edge if not.

    Shape: ``paths`` is ``[paths, warmup + steps + 1]``, with a last axis for several channels.
    """

    terms: Terms

    @abstractmethod
    def _plan(self, market: Market) -> Plan: ...

    def _market(self, paths: Tensor) -> Market:
        return Market(self.terms, paths, paths)

    def _band(self, plan: Plan) -> tuple[Tensor, Tensor]:
        centre, width = plan.centre, 0 if plan.width is None else plan.width
        low, high = centre - width, centre + width
        limits = self.terms.limits
        return (low, high) if limits is None else (low.clamp(*limits), high.clamp(*limits))

    def _follow(self, plan: Plan) -> Tensor:
        low, high = self._band(plan)
        return low if plan.width is None else follow_band(low, high)

    def _runs(self, paths: Any) -> Iterator[tuple[Market, Tensor, Tensor]]:
        for chunk in self.terms.checked(paths).split(max(1, CHUNK // self.terms.steps)):
            market = self._market(chunk)
            plan = self._plan(market)
            yield market, self._follow(plan), plan.premium

    @torch.no_grad()
    def positions(self, paths: Any) -> Tensor:
        """Units held over each step: ``[paths, steps]``, with a last axis for several assets."""
        return torch.cat([positions for _, positions, _ in self._runs(paths)]).squeeze(2)

    @torch.no_grad()
    def premiums(self, paths: Any) -> Tensor:
        """The premium asked at the start of each path. Shape: ``[paths]``."""
        return torch.cat([premium for _, _, premium in self._runs(paths)])

    @torch.no_grad()
    def pnl(self, paths: Any) -> Tensor:
        """Premium + trading gains - costs - payoff, all discounted. Shape: ``[paths]``."""
        runs = self._runs(paths)
        return torch.cat(
            [premium + market.outcome(positions) for market, positions, premium in runs]
        )

    @torch.no_grad()
    def evaluate(
        self, paths: Any, *, overlap: int = 1, generator: torch.Generator | None = None
    ) -> Results:
        """Statistics with 95% intervals. For windows of one history, ``overlap`` is their steps."""
        overlap = checks.whole("overlap", overlap)
        return Results.of(*self._accounts(paths), self.terms.cost, overlap, generator)

    @torch.no_grad()
    def _accounts(self, paths: Any) -> tuple[Tensor, Tensor, Tensor]:
        """Each path's PnL, premium and traded value, in float64 on the CPU."""
        rows = [
            torch.stack([premium + market.outcome(positions), premium, market.traded(positions)])
            for market, positions, premium in self._runs(paths)
        ]
        pnl, premium, traded = torch.cat(rows, 1).double().cpu()
        return pnl, premium, traded

    @torch.no_grad()
    def hedge(self, prices: Any, holding: Any = 0.0) -> Tensor:
        """What to hold now, given the prices so far and the current holding.

        ``prices`` is shaped like a series: the ``warmup`` prices before the claim was sold, the
        price at the sale, and each one since. The result is a scalar, or ``[assets]``.
        """
        terms = self.terms
        seen = checks.with_channels("prices", checks.finite_tensor("prices", prices), "length")
        step = len(seen) - terms.warmup - 1
        if not 0 <= step < terms.steps:
            raise InputError(
                f"prices has {len(seen)} values. Pass the {terms.warmup} before the sale, then "
                f"those from the sale up to now: {terms.warmup + 1} to {terms.length - 1} in all."
            )
        held = checks.finite_tensor("holding", holding)
        if held.shape not in ((), (terms.assets,)):
            raise InputError(
                f"holding has the shape {list(held.shape)}. Pass one number for each asset."
            )
        # No step reads a later price, so any filling of the future gives the same answer.
        path = torch.cat([seen, seen[-1].expand(terms.steps - step, -1)])
        low, high = self._band(self._plan(self._market(terms.checked(path[None]))))
        return held.to(low).clamp(low[0, step], high[0, step]).squeeze(0)


def follow_band(low: Tensor, high: Tensor) -> Tensor:
    """Positions from an empty book under the no-trade rule. Shape: ``[paths, steps, assets]``.

    Each position is the edge that last forced a trade. Finding that edge without gradients and
    then gathering it keeps the recurrence out of the backward pass.
    """
    with torch.no_grad():
        held = [torch.zeros_like(low[:, 0])]
        for bottom, top in zip(low.unbind(1), high.unbind(1), strict=True):
            held.append(held[-1].clamp(bottom, top))
        change = torch.stack(held, 1).diff(dim=1)
        steps = torch.arange(1, low.shape[1] + 1, device=low.device)[:, None]
        last_trade = ((change != 0) * steps).cummax(1).values
    edges = torch.nn.functional.pad(torch.where(change > 0, low, high), (0, 0, 1, 0))
    return edges.gather(1, last_trade)
