"""Weighted paths of one or several underlyings, and the price of any claim on them."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.martingale.reference import ForwardPaths
from hedging.martingale.rules import rule_gains
from hedging.martingale.targets import option_trades, repriced
from hedging.martingale.weights import least_entropy
from hedging.pricing import YEAR, date_of
from hedging.problem import Market, Terms
from sbts_torch.errors import InputError

QUOTE = ["underlying", "type", "strike", "expiry", "bid", "ask", "price", "model", "misfit", "met"]
MOST_NAMED = 5
BLOCK = 2048


class Valuation(NamedTuple):
    """A claim's price today, and its Monte Carlo error as one standard deviation."""

    value: float
    error: float


class MarketBridge:
    """Generated paths with the weights that make their mean payoffs prices.

    Attributes:
        names: of the underlyings, in the order of the paths' last axis.
        dates: today, and each later close.
        weights: ``[paths]``, which sum to 1.
        quotes: a row for each quote that was to be met, with the paths' ``model`` price, its
            ``misfit`` in points of volatility, and whether it is ``met`` within its bid and ask.
    """

    def __init__(self, reference: ForwardPaths, targets: Mapping[str, pd.DataFrame]) -> None:
        self.reference = reference
        self.names = reference.names
        self.dates = reference.dates
        rules = [rule_gains(growth) for growth in reference.growth]
        trades = [(gains, gains.new_zeros(gains.shape[1])) for gains in rules]
        for name, own in targets.items():
            trades += option_trades(own, reference.growth[self.names.index(name)])
        gains, tolerances = zip(*trades, strict=True)
        self.weighting = least_entropy(torch.cat(gains, 1), torch.cat(tolerances))
        self.weights = self.weighting.weights
        self.rule_gains = self.weighting.gains[:, : sum(own.shape[1] for own in rules)]
        tables = [self._compared(name, own) for name, own in targets.items()]
        self.quotes = pd.concat(tables, ignore_index=True) if tables else _no_quotes()

    @cached_property
    def paths(self) -> Tensor:
        """The prices from today on. Shape: ``[paths, dates, underlyings]``."""
        return (self.reference.growth * self.reference.forwards[:, None]).permute(1, 2, 0)

    @property
    def effective_paths(self) -> float:
        """The number of equally weighted paths that would be as exact: 1 / Σ weight²."""
        return float(1 / self.weights.square().sum())

    @property
    def misfit(self) -> float:
        """The mean distance of the quotes' middles from the paths' prices, in points of volatility.

        Each counts by its vega. With no quotes it is NaN.
        """
        misfits, vegas = self.quotes["misfit"].abs(), self.quotes["vega"]
        return float(misfits @ vegas / vegas.sum()) if len(vegas) else np.nan

    @property
    def unmet(self) -> pd.DataFrame:
        """The ``quotes`` that the paths price outside their bid and ask, the farthest first."""
        unmet = self.quotes[~self.quotes["met"]]
        beyond = np.maximum(unmet["bid"] - unmet["model"], unmet["model"] - unmet["ask"])
        return unmet.loc[beyond.sort_values(ascending=False).index]

    def price(
        self, claim: Any, expiry: Any = None, on: str | Sequence[str] | None = None
    ) -> Valuation:
        """The price of a `Claim` or a payoff function that starts today, with its error.

        Args:
            claim: with its strikes and barriers in the prices' unit.
            expiry: a date, by default the last of the paths.
            on: the underlyings that it sees, in order. By default it sees all, and a claim on one
                asset is on the first.
        """
        reference, days = self.reference, self._days_to(expiry)
        steps, years = reference.calendar.steps_to(days), days / YEAR
        chosen = self.names if on is None else [on] if isinstance(on, str) else list(on)
        if absent := [name for name in chosen if name not in self.names]:
            raise InputError(f"There are no paths of {absent[0]!r}. Pass one of {self.names}.")
        places = [self.names.index(name) for name in chosen]
        spots = self.weights.new_tensor([reference.markets[k].spot for k in places])
        # The yields and the volatility serve only an American holder's choice.
        yields = reference.rate - (reference.forwards[places, steps] / spots).log() / years
        terms = Terms(
            claim,
            steps,
            years,
            reference.rate,
            assets=len(places),
            dividend_yield=tuple(yields.clamp(-0.25, 0.25).tolist()),
        )
        terms.check_levels(spots.view(1, 1, -1))
        volatility = spots.new_tensor([self.volatility(name, days) for name in chosen])
        owed = []
        for block in self.paths[:, : steps + 1].split(BLOCK):
            prices = block[..., places].double()
            prices[:, 0] = spots
            owed.append(Market(terms, prices, prices, volatility).liability)
        return Valuation(*self.weighting.mean_and_error(torch.cat(owed)))

    def volatility(self, name: str, days: int) -> float:
        """The implied volatility of an option at the forward that expires in so many days."""
        growth = self.reference.growth[self.names.index(name)]
        straddle = (
            self.weights @ (growth[:, self.reference.calendar.steps_to(days)] - 1).abs().double()
        )
        return float(8**0.5 * (straddle / 2).erfinv()) / math.sqrt(days / YEAR)

    def summary(self) -> str:
        """How far the paths had to be weighted, and how well they meet the quotes."""
        names = ", ".join(self.names)
        paths = (
            f"Of {len(self.weights):,} paths of {names}, {self.effective_paths:,.0f} are effective"
        )
        if self.quotes.empty:
            return f"{paths}. No quote marks them, so their prices are forecasts, and no market's."
        text = (
            f"{paths}. They meet {self.quotes['met'].sum():,} of {len(self.quotes):,} quotes, with "
            f"a mean misfit of {self.misfit:.2f} points of volatility."
        )
        if unquoted := [x for x in self.names if x not in set(self.quotes["underlying"])]:
            text += f" No quote marks {', '.join(unquoted)}, whose volatility is a forecast."
        farthest = [
            f"{x.underlying} {x.expiry.date()} {x.type} {x.strike:,.8g} at {x.model:,.4g} for "
            f"{x.price:,.4g}"
            for x in self.unmet[:MOST_NAMED].itertuples()
        ]
        return f"{text} The farthest off are {'; '.join(farthest)}." if farthest else text

    def __repr__(self) -> str:
        return self.summary()

    def _days_to(self, expiry: Any) -> int:
        today, last = self.dates[0], self.dates[-1]
        if expiry is None:
            return int((last - today).days)
        days = self.reference.markets[0].stated.days_to(date_of("expiry", expiry))
        if days <= 0 or self.reference.calendar.steps_to(days) >= len(self.dates):
            raise InputError(
                f"expiry is {expiry}, and the paths run from {today.date()} to {last.date()}. Pass "
                "a date between them, or make paths with a later until."
            )
        return days

    def _compared(self, name: str, targets: pd.DataFrame) -> pd.DataFrame:
        """Those quotes beside the paths' prices, which get any premium for early exercise back."""
        growth = self.reference.growth[self.names.index(name)]
        today = targets["forward"] * np.exp(-self.reference.rate * targets["years"])
        excess = (repriced(targets, growth, self.weights) - targets["target"]) * today
        room = targets["tolerance"] * today
        room = room.where(~(targets["spread"] > 0), np.maximum(room, targets["spread"] / 2))
        vega = today * targets["density"] * targets["years"] ** 0.5 / 100
        return targets.assign(
            underlying=name,
            type=np.where(targets["side"] > 0, "call", "put"),
            bid=targets["price"] - room,
            ask=targets["price"] + room,
            model=(targets["price"] + excess).clip(lower=0).round(10),
            misfit=excess / vega,
            met=excess.abs() <= room,
            vega=vega,
        )[[*QUOTE, "vega"]]


def _no_quotes() -> pd.DataFrame:
    return pd.DataFrame(columns=[*QUOTE, "vega"]).astype({"met": bool})
