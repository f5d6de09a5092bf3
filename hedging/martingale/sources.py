"""From a day's histories and markets to the paths of any of its underlyings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from hedging.market import Closes, Snapshot
from hedging.martingale.bridge import MarketBridge
from hedging.martingale.reference import (
    VALUES,
    ForwardPaths,
    generated_returns,
    path_count,
    scaled_growth,
)
from hedging.martingale.shape import shaped
from hedging.martingale.targets import at_the_money, flat_targets, targets_of
from hedging.pricing import YEAR
from hedging.scenarios import Calendar, Jumps, News
from sbts_torch.base import keyed_generator

CORRELATION_RETURNS = 504
"""Lognormal paths are as correlated as so many of the latest returns."""


@dataclass(frozen=True)
class PathSource:
    """Draws paths of the underlyings that have those ``closes`` and ``markets``.

    Attributes:
        quotes: by underlying, the `as_european` quotes to meet, where there are any.
        news: by underlying, any jump that its history does not foretell.
    """

    closes: Closes
    markets: Mapping[str, Snapshot]
    quotes: Mapping[str, pd.DataFrame]
    news: Mapping[str, News]
    seed: int

    def bridge(self, names: Sequence[str], days: int) -> MarketBridge:
        """Generated paths for at least so many days, weighted to meet the quotes."""
        paths = self.paths(names, days)
        targets = {
            name: targets_of(self.quotes[name], paths.calendar, paths.steps)
            for name in names
            if name in self.quotes
        }
        return MarketBridge(paths, targets)

    def lognormal_bridge(self, names: Sequence[str], days: int, volatility: float) -> MarketBridge:
        """Black and Scholes's paths at that volatility, whatever the quotes say."""
        calendar, steps = self.calendar_to(days)
        spread = volatility * math.sqrt(days / YEAR)
        logs = self._normal(names, path_count(steps, len(names)), steps)
        returns = logs.mul_(spread / math.sqrt(steps)).expm1_()
        growth = torch.stack([scaled_growth(own, {}, None) for own in returns])
        # Meeting the model's own options takes out most of the noise.
        targets = flat_targets(spread, days, steps)
        paths = ForwardPaths([self.markets[name] for name in names], calendar, growth)
        return MarketBridge(paths, dict.fromkeys(names, targets))

    def paths(self, names: Sequence[str], days: int, few: int | None = None) -> ForwardPaths:
        """Generated paths before any weighting. They run on to the next quoted expiry.

        With ``few`` there are at most so many, which are too few for a price.
        """
        quoted = [self.quotes[name]["days"] for name in names if name in self.quotes]
        calendar, steps = self.calendar_to(
            max([days, *(int(own[own >= days].min()) for own in quoted if own.max() >= days)])
        )
        count = (
            path_count(steps, len(names))
            if few is None
            else min(few, 2 * VALUES // (steps * len(names)))
        )
        returns = self._returns(names, count, steps)
        returns *= math.sqrt(calendar.open_share)
        growth = []
        for name, own in zip(names, returns, strict=True):
            jumps, spreads = self._jumps(name, *own.shape), {}
            if name in self.quotes:
                targets = targets_of(self.quotes[name], calendar, steps)
                own, spreads = shaped(own, targets, jumps), at_the_money(targets)
            growth.append(scaled_growth(own, spreads, jumps))
        return ForwardPaths([self.markets[x] for x in names], calendar, torch.stack(growth))

    def calendar_to(self, days: int) -> tuple[Calendar, int]:
        """The closes for at least so many days, and the steps to the last of those days."""
        per_year = self.closes.history.per_year
        calendar = Calendar(
            self.closes.frame().index, per_year, math.ceil(1.1 * per_year * days / YEAR)
        )
        return calendar, calendar.steps_to(days)

    def _returns(self, names: Sequence[str], count: int, steps: int) -> torch.Tensor:
        return generated_returns(self.closes, names, count, steps, keyed_generator(self.seed, 5))

    def _normal(self, names: Sequence[str], count: int, steps: int) -> torch.Tensor:
        """Standard normal moves, as correlated as those underlyings: ``[names, steps, count]``."""
        returns = np.log(self.closes.frame()[list(names)]).diff().iloc[-CORRELATION_RETURNS:]
        variances, axes = np.linalg.eigh(returns.corr().to_numpy())
        generator = keyed_generator(self.seed, 5)
        normal = torch.randn(len(names), steps * count, generator=generator, device="cpu")
        root = normal.new_tensor(axes * np.sqrt(variances.clip(min=0)))
        return (root @ normal).view(-1, steps, count)

    def _jumps(self, name: str, steps: int, count: int) -> torch.Tensor | None:
        """The factors by which its news moves the price. Shape: ``[steps, count]``."""
        if name not in self.news:
            return None
        generator = keyed_generator(self.seed, 6, self.closes.names.index(name))
        news, step, size = Jumps.drawn(self.news[name], count, generator)
        is_then = torch.arange(1, steps + 1, device="cpu")[:, None] == step.T
        return ((size.T - news.variance / 2).float() * is_then).exp()
