"""The interface of the deep hedger and the baselines: a no-trade band and a premium."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.policies import Plan, follow
from hedging.problem import Accounts, Market, Results, Terms
from hedging.strategies.real_prices import real_path
from sbts_torch.base import checks
from sbts_torch.channels import in_order
from sbts_torch.errors import InputError
from sbts_torch.parsing import without_repeats

CHUNK = 1 << 18
"""Path steps handled at once outside training."""
SAMPLE, SAMPLE_STEPS = 8192, 1 << 19
"""A sample that sets scales has at most so many paths, and about so many steps in all."""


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
    def pnl(self, paths: Any, *, premium: Any = None) -> Tensor:
        """Premium + trading gains - costs - payoff, all discounted. Shape: ``[paths]``.

        ``premium`` is the market's in place of the strategy's own: a number, or one for each path.
        """
        runs = [(asked, market.outcome(held)) for market, held, asked in self._runs(paths)]
        asked, outcomes = map(torch.cat, zip(*runs, strict=True))
        return _received(premium, asked) + outcomes

    @torch.no_grad()
    def evaluate(
        self,
        paths: Any,
        *,
        overlap: int = 1,
        generator: torch.Generator | None = None,
        premium: Any = None,
    ) -> Results:
        """Statistics with 95% intervals. For windows of one history, ``overlap`` is their steps.

        ``premium`` is as for `pnl`.
        """
        overlap = checks.whole("overlap", overlap)
        return Results.of(accounts(self, paths, premium), overlap, generator)

    @torch.no_grad()
    def hedge(self, prices: Any, holding: Any = None, *, sold: Any = None) -> Tensor:
        """What to hold now, in the units of `positions`: a scalar, or ``[traded]``.

        Args:
            prices: shaped like a series, up to now. Under ``bars`` a frame's close, high and low
                are found by their headings. Prices with dates are cleaned, as a sampler's are.
            holding: what is held before this trade. By default that is nothing; but on a day with
                no rebalancing, it is what this strategy has held since its last trade.
            sold: the date of the sale, or its row in ``prices``. Only prices with no dates can do
                without it, and must then begin with the ``warmup`` prices before the sale.
        """
        path, step = self._so_far(prices, sold)
        if holding is None and step % self.terms.rebalance_every:
            return self.positions(path)[0, step]
        held = checks.finite_tensor("holding", 0.0 if holding is None else holding)
        if held.shape not in ((), (self.terms.traded,)):
            raise InputError(
                f"holding has the shape {list(held.shape)}. Pass one number for each traded "
                "channel."
            )
        market = next(self._markets(path))
        held = held.to(market.units) / market.units[0]
        now = follow(market, self._plan(market), slice(step, step + 1), held)[0]
        return (now * market.units)[0, 0].squeeze(0)

    def _so_far(self, prices: Any, sold: Any) -> tuple[Tensor, int]:
        """One whole path that passes through ``prices``, and the step that they have reached."""
        terms, prices = self.terms, in_order("prices", prices)
        if terms.names is not None and isinstance(prices, pd.DataFrame):
            prices = _by_names(prices, terms.names)
        if terms.bars and terms.channels == 3 and isinstance(prices, pd.DataFrame):
            prices = close_high_low(prices)
        if _dates_of(prices) is not None:
            prices = without_repeats("prices", prices)
        dates = _dates_of(prices)
        if sold is None and dates is not None:
            raise InputError(
                "The prices have dates, and nothing says on which the claim was sold. Pass "
                "sold=DATE, or the row of the sale, such as sold=-5."
            )
        if sold is not None:
            row = _row_of(sold, dates, len(prices))
            if row < terms.warmup:
                raise InputError(
                    f"prices has {row} values before the sale. Pass at least the {terms.warmup} "
                    "before it."
                )
            if len(prices) - row > terms.steps:
                raise InputError(
                    f"The claim has expired: it ends {terms.steps} steps after the sale, and "
                    f"prices go on for {len(prices) - row - 1}. Pass a later sale, or end the "
                    "prices before the expiry."
                )
            prices = (
                getattr(prices, "iloc", prices)[row - terms.warmup :]
                if dates is None
                else real_path(prices, row, terms)
            )
        seen = checks.with_channels("prices", checks.finite_tensor("prices", prices), "length")
        step = len(seen) - terms.warmup - 1
        if not 0 <= step < terms.steps:
            raise InputError(
                f"prices has {len(seen)} values. Pass sold=DATE; or the {terms.warmup} before the "
                f"sale, then those from it up to now: {terms.warmup + 1} to {terms.length - 1} in "
                "all."
            )
        # No step reads a later price, so any filling of the future gives the same answer.
        return torch.cat([seen, seen[-1].expand(terms.steps - step, -1)])[None], step


@torch.no_grad()
def accounts(strategy: Strategy, paths: Any, premium: Any = None) -> Accounts:
    """Each path's PnL, premium, traded value and costs. ``premium`` is as for `Strategy.pnl`."""
    rows = [
        torch.stack([market.outcome(held), asked, market.traded(held).sum(1), market.costs(held)])
        for market, held, asked in strategy._runs(paths)
    ]
    outcome, asked, traded, costs = torch.cat(rows, 1).cpu().double()
    received = _received(premium, asked)
    return Accounts(outcome + received, received, traded, costs)


def sample_of(paths: Tensor, terms: Terms) -> Tensor:
    """Enough of those paths to take scales and ranges from, evenly spread."""
    count = min(SAMPLE, max(SAMPLE_STEPS // terms.steps, 1000))
    return paths[:: math.ceil(len(paths) / count)]


def _received(premium: Any, asked: Tensor) -> Tensor:
    if premium is None:
        return asked
    given = checks.finite_tensor("premium", premium).to(asked)
    if given.shape not in ((), asked.shape):
        raise InputError(
            f"premium has the shape {list(given.shape)}. Pass one number, or one for each of the "
            f"{len(asked)} paths."
        )
    if (own := float(asked.abs().mean())) > 0:
        advice = "Give it in the PnL's unit: under relative=True, as a share of the price."
        ratio = float(given.abs().mean()) / own
        # Far out of the money a market's premium may be any multiple of a model's.
        checks.usual("The premium over the strategy's own", ratio, 0, 20, advice, margin=math.inf)
    return given.expand_as(asked)


def close_high_low(frame: pd.DataFrame) -> pd.DataFrame:
    """Those columns of a frame of bars, where a broken bar is flat. Other frames are in order."""
    headed = [
        [name for name in frame if re.search(rf"(?<![a-z]){part}(?![a-z])", str(name).lower())]
        for part in ("close", "high", "low")
    ]
    if frame.shape[1] == 1 or (frame.shape[1] == 3 and not any(headed)):
        return frame
    if any(len(names) != 1 for names in headed):
        raise InputError(
            f"The columns are {', '.join(map(str, frame.columns[:8]))}. Pass one headed close, one "
            "high and one low, as read_prices(file, bars=True) gives them; or the closes alone."
        )
    close, high, low = (frame[names[0]] for names in headed)
    sound = (high >= low) & (low > close / 3) & (high < 3 * close)
    high, low = (
        high.where(sound, close).clip(lower=close),
        low.where(sound, close).clip(upper=close),
    )
    return pd.DataFrame({"close": close, "high": high, "low": low})


def _by_names(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """Those columns, in that order. A frame whose columns are only numbered is in order."""
    if isinstance(frame.columns, pd.RangeIndex):
        return frame
    columns = {str(column).casefold(): column for column in frame}
    if absent := [name for name in names if name.casefold() not in columns]:
        raise InputError(
            f"prices has no column {absent[0]!r}, and the hedger reads {', '.join(names)}. Rename "
            "the columns, or pass their values in that order."
        )
    return frame[[columns[name.casefold()] for name in names]]


def _dates_of(prices: Any) -> pd.DatetimeIndex | None:
    index = getattr(prices, "index", None)
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else None


def _row_of(sold: Any, dates: pd.DatetimeIndex | None, length: int) -> int:
    if isinstance(sold, Integral) and not isinstance(sold, bool) and -length <= int(sold) < length:
        return int(sold) % length
    if not isinstance(sold, Real):
        if dates is None:
            raise InputError(
                f"sold is {sold!r}, and the prices have no dates. Pass a series that has them, or "
                "the row of the sale."
            )
        with suppress(TypeError, ValueError):
            moment = pd.Timestamp(sold).tz_localize(None)
            for times in (dates, dates.normalize()):
                if len(rows := np.flatnonzero(times == moment)) == 1:
                    return int(rows[0])
    raise InputError(
        f"sold is {sold!r}, which is not one of the prices' dates or rows. Pass the date whose "
        "price the claim was sold at, as YYYY-MM-DD, or its row."
    )
