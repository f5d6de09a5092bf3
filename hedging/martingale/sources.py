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
    ForwardPaths,
    generated_returns,
    lognormal_returns,
    path_count,
    scaled_growth,
)
from hedging.martingale.shape import shaped
from hedging.martingale.targets import at_the_money, targets_of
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
        calendar, steps = self._calendar_to(days)
        returns = self._lognormal(names, path_count(steps, len(names)), steps)
        spreads = {steps: volatility * math.sqrt(days / YEAR)}
        growth = torch.stack([scaled_growth(own, spreads, None) for own in returns])
        return MarketBridge(ForwardPaths([self.markets[x] for x in names], calendar, growth), {})

    def paths(self, names: Sequence[str], days: int, count: int | None = None) -> ForwardPaths:
        """Generated paths before any weighting. They run on to the next quoted expiry."""
        quoted = [self.quotes[name]["days"] for name in names if name in self.quotes]
        calendar, steps = self._calendar_to(
            max([days, *(int(own[own >= days].min()) for own in quoted if own.max() >= days)])
        )
        most = path_count(steps, len(names))
        returns = self._returns(names, count or most, steps)
        returns *= math.sqrt(calendar.open_share)
        growth = []
        for name, own in zip(names, returns, strict=True):
            jumps, spreads = self._jumps(name, *own.shape), {}
            if name in self.quotes:
                targets = targets_of(self.quotes[name], calendar, steps)
                own, spreads = shaped(own, targets, jumps), at_the_money(targets)
            growth.append(scaled_growth(own, spreads, jumps))
        return ForwardPaths([self.markets[x] for x in names], calendar, torch.stack(growth))

    def _calendar_to(self, days: int) -> tuple[Calendar, int]:
        per_year = self.closes.history.per_year
        calendar = Calendar(
            self.closes.frame().index, per_year, math.ceil(1.1 * per_year * days / YEAR)
        )
        return calendar, calendar.steps_to(days)

    def _returns(self, names: Sequence[str], count: int, steps: int) -> torch.Tensor:
        return generated_returns(self.closes, names, count, steps, keyed_generator(self.seed, 5))

    def _lognormal(self, names: Sequence[str], count: int, steps: int) -> torch.Tensor:
        returns = np.log(self.closes.frame()[list(names)]).diff().iloc[-CORRELATION_RETURNS:]
        correlation = torch.tensor(returns.corr().to_numpy(), device="cpu")
        return lognormal_returns(correlation, count, steps, keyed_generator(self.seed, 5))

    def _jumps(self, name: str, steps: int, count: int) -> torch.Tensor | None:
        """The factors by which its news moves the price. Shape: ``[steps, count]``."""
        if name not in self.news:
            return None
        generator = keyed_generator(self.seed, 6, self.closes.names.index(name))
        news, step, size = Jumps.drawn(self.news[name], count, generator)
        is_then = step.T == torch.arange(1, steps + 1, device="cpu")[:, None]
        return ((size.T - news.variance / 2).float() * is_then).exp()
