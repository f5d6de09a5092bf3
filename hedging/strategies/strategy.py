"""The interface of the deep hedger and the baselines: a no-trade band and a premium."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from hedging.problem import Accounts, Market, Results, Terms
from hedging.strategies.bands import Plan, follow
from sbts_torch.base import checks
from sbts_torch.errors import InputError

CHUNK = 1 << 18
"""Path steps handled at once outside training."""


class Strategy(ABC):
    """At each step the holding stays as it is if inside the band, and moves to its edge if not.

    Shape: ``paths`` is ``[paths, warmup + steps + 1]``, with a last axis for several channels.
    """

    terms: Terms

    @abstractmethod
    def _plan(self, market: Market) -> Plan: ...

    def _market(self, paths: Tensor) -> Market:
        return Market(self.terms, paths, paths)

    def _markets(self, paths: Any) -> Iterator[Market]:
        paths = self.terms.checked(paths)
        self.terms.check_levels(paths)
        return map(self._market, paths.split(max(1, CHUNK // self.terms.steps)))

    def _runs(self, paths: Any) -> Iterator[tuple[Market, Tensor, Tensor]]:
        for market in self._markets(paths):
            plan = self._plan(market)
            yield market, follow(market, plan)[0], plan.premium

    @torch.no_grad()
    def positions(self, paths: Any) -> Tensor:
        """Units held over each step: ``[paths, steps]``, and a last axis if several are traded.

        Under ``relative`` they hedge a claim whose notional is the first asset's price at the sale.
        """
        return torch.cat([held * market.units for market, held, _ in self._runs(paths)]).squeeze(2)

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
        return Results.of(accounts(self, paths), overlap, generator)

    @torch.no_grad()
    def hedge(self, prices: Any, holding: Any = 0.0) -> Tensor:
        """What to hold now, in the units of `positions`, given the prices so far and the holding.

        ``prices`` is shaped like a series: the ``warmup`` prices before the claim was sold, the
        price at the sale, and each one since. The result is a scalar, or ``[traded]``.
        """
        path, step = self._so_far(prices)
        held = checks.finite_tensor("holding", holding)
        if held.shape not in ((), (self.terms.traded,)):
            raise InputError(
                f"holding has the shape {list(held.shape)}. Pass one number for each traded "
                "channel."
            )
        market = next(self._markets(path))
        held = held.to(market.units) / market.units[0]
        now = follow(market, self._plan(market), slice(step, step + 1), held)[0]
        return (now * market.units)[0, 0].squeeze(0)

    def _so_far(self, prices: Any) -> tuple[Tensor, int]:
        """One whole path that begins with ``prices``, and the step that they have reached."""
        terms = self.terms
        seen = checks.with_channels(
            "prices", checks.finite_tensor("prices", checks.in_order(prices)), "length"
        )
        step = len(seen) - terms.warmup - 1
        if not 0 <= step < terms.steps:
            raise InputError(
                f"prices has {len(seen)} values. Pass the {terms.warmup} before the sale, then "
                f"those from the sale up to now: {terms.warmup + 1} to {terms.length - 1} in all."
            )
        # No step reads a later price, so any filling of the future gives the same answer.
        return torch.cat([seen, seen[-1].expand(terms.steps - step, -1)])[None], step


@torch.no_grad()
def accounts(strategy: Strategy, paths: Any) -> Accounts:
    """Each path's PnL, premium, traded value and costs."""
    rows = [
        torch.stack(
            [
                premium + market.outcome(held),
                premium,
                market.traded(held).sum(1),
                market.costs(held),
            ]
        )
        for market, held, premium in strategy._runs(paths)
    ]
    return Accounts(*torch.cat(rows, 1).cpu().double())
