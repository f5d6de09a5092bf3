"""The lognormal paths that a value function is learnt on. They range wider than any history."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from hedging.pricing.lognormal import correlation_root
from hedging.problem import Market, Terms
from sbts_torch.base import Noise

LEVEL_DEVIATION, OWN_DEVIATION, MOST_DEVIATIONS = 0.55, 0.25, 2.5
"""Of the log volatility, where it varies: common to all assets, and each asset's own."""
MOST_SPREAD = 3.0
"""Of volatility · √maturity. Beyond it nearly every lognormal path ends near zero."""
SALE_DEVIATION = 0.3
"""Of the log price at the sale, as a share of its deviation up to maturity."""
LATE_SHARE, LEAP, EARLY_STRETCH = 0.3, 2.0, 1.5
"""So many paths count only from a later step. They first leap by so many deviations to maturity,
and are then about so much wilder. So they reach states such as one stock far below the others."""
MOST_EARLY_SPREAD = 0.6
"""The most that the leap, or the stretch, may make the log price's deviation."""


class MadeUpMarket(Market):
    """Paths that are not the user's. A payoff of the user's need not be defined on all of them."""

    needs_finite_payoffs = False


class Scenarios(NamedTuple):
    """Paths with a constant ``volatility``, ``[paths, 1, assets]``, from their step ``entry`` on.

    ``shocks``, ``[paths, steps, assets]``, are standard normal, with each path's ``correlation``.
    """

    market: Market
    volatility: Tensor
    correlation: Tensor
    shocks: Tensor
    entry: Tensor


@dataclass(frozen=True)
class Law:
    """Black and Scholes's market about a typical ``volatility`` and ``correlation``.

    ``sales``, ``[count, assets]``, are prices at the sale. The volatility or the correlation may
    vary from path to path, for a strategy that estimates it anew at each step.
    """

    sales: Tensor
    volatility: Tensor
    correlation: Tensor
    volatility_varies: bool
    correlation_varies: bool

    def draw(self, terms: Terms, count: int, noise: Noise) -> Scenarios:
        """So many paths, whose prices grow at the rate of interest less their dividends."""
        volatility = self._volatilities(terms, count, noise)
        shocks, correlation = self._shocks(terms, count, noise)
        is_late = noise.uniform(count) < LATE_SHARE
        entry = (is_late * noise.uniform(count).square() * terms.steps).long()
        is_early = torch.arange(terms.steps, device=entry.device)[:, None] < entry[:, None, None]
        stretch = EARLY_STRETCH * (0.4 * noise.normal(count, 1, terms.assets)).exp()
        root = terms.maturity**0.5
        wilder = (stretch * volatility).minimum(volatility.clamp(min=MOST_EARLY_SPREAD / root))
        deviation = torch.where(is_early, wilder, volatility) * root / terms.steps**0.5
        moves = deviation * shocks - deviation.square() / 2
        leap = (LEAP * root * volatility.mean(2)).clamp(max=MOST_EARLY_SPREAD)
        moves[:, 0] += (entry > 0)[:, None] * leap * noise.normal(count, terms.assets)
        growth = torch.nn.functional.pad(moves.cumsum(1), (0, 0, 1, 0)).exp()
        prices = _with_carry(terms, self._sales(terms, count, noise), growth)
        return Scenarios(
            MadeUpMarket(terms, prices, prices), volatility, correlation, shocks, entry
        )

    def _volatilities(self, terms: Terms, count: int, noise: Noise) -> Tensor:
        if not self.volatility_varies:
            return self.volatility.expand(count, 1, -1)
        logs = LEVEL_DEVIATION * noise.normal(count, 1, 1)
        if terms.assets > 1:
            logs = logs + OWN_DEVIATION * noise.normal(count, 1, terms.assets)
        reach = MOST_DEVIATIONS * LEVEL_DEVIATION
        varied = self.volatility * logs.clamp(-reach, reach).exp()
        return varied.minimum(self.volatility.clamp(min=MOST_SPREAD / terms.maturity**0.5))

    def _shocks(self, terms: Terms, count: int, noise: Noise) -> tuple[Tensor, Tensor]:
        """Where the correlation varies, the typical one is blended with that of a random factor."""
        shape = (count, terms.steps, terms.assets)
        shocks = noise.normal(*shape) @ correlation_root(self.correlation)
        if not self.correlation_varies:
            return shocks, self.correlation.expand(count, -1, -1)
        common = noise.uniform(count, 1, 1).sqrt()
        loadings = (common + 0.2 * noise.normal(count, 1, terms.assets)).clamp(-1, 1)
        own = 1 - loadings.square()
        other = loadings * noise.normal(*shape[:2], 1) + own.sqrt() * noise.normal(*shape)
        share = noise.uniform(count, 1, 1)
        theirs = loadings.mT @ loadings + own[:, 0].diag_embed()
        blended = (1 - share).sqrt() * shocks + share.sqrt() * other
        return blended, torch.lerp(self.correlation, theirs, share)

    def _sales(self, terms: Terms, count: int, noise: Noise) -> Tensor:
        sales = self.sales[(noise.uniform(count) * (len(self.sales) - 1)).round().long()]
        if terms.relative:
            return sales
        deviation = SALE_DEVIATION * self.volatility * math.sqrt(terms.maturity)
        return sales * (deviation * noise.normal(count, terms.assets)).exp()


def median(rows: Tensor) -> Tensor:
    """Each column's median. Without the copy, PyTorch 2.13 gets it wrong for expanded rows."""
    return rows.contiguous().median(0).values


def _with_carry(terms: Terms, sales: Tensor, growth: Tensor) -> Tensor:
    """Prices from their ``sales``, and from a martingale ``growth`` that starts at 1."""
    blank = Market(terms, growth, growth)
    times = blank.interval * torch.arange(terms.steps + 1, device=growth.device)[:, None]
    risky = (sales - blank.due[0]).maximum(1e-3 * sales)
    return risky[:, None] * growth * ((terms.rate - blank.yields) * times).exp() + blank.due
