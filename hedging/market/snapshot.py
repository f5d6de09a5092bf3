"""One underlying's market today: its price, its funding, and what its quotes say."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging.instruments import Option
from hedging.market.day_quotes import DayQuotes
from hedging.market.forwards import ForwardCurve
from hedging.market.parity import PAIRS, days_interest, is_plausible, median_pairs
from hedging.market.smiles import Smiles, as_european
from hedging.pricing import Formula, Funding

REACH = 3
"""A chain shows the interest for options up to this many times as long as its last pair."""


class Quote(NamedTuple):
    """The middle of bid and ask, and their distance, which is 0 if there is only a price."""

    price: float
    spread: float


class Quotes:
    """The quotes that mark the options of one ``root``. All are American, or none.

    An expiry that the root lacks is taken from the plainest root that has it, as SPX before SPXW.
    """

    def __init__(self, day: DayQuotes, root: str, stated: Funding, american: bool) -> None:
        self._root = root
        self._sound = _one_root_by_expiry(day.sound, root)
        self._offers = _one_root_by_expiry(day.offers, root)
        growth = np.exp(stated.rate * self._sound["years"])
        pairs = median_pairs(self._sound.assign(growth=growth))
        usual = [stated.forward(day.spot, days) for days in pairs["days"]]
        is_sound = is_plausible(pairs["forward"] / usual, pairs["years"])
        # One stale trade can spoil a forward that rests on fewer than three pairs.
        if is_sound.any():
            pairs = pairs[is_sound | (pairs["pairs"] >= PAIRS)]
        self.forwards = ForwardCurve(day.spot, stated, pairs.itertuples(), american)

    @cached_property
    def smiles(self) -> Smiles:
        """The volatility at any strike and expiry."""
        return Smiles(self._sound, self.forwards)

    @cached_property
    def european(self) -> pd.DataFrame:
        """The quotes that tell of the volatility, as `as_european` gives them."""
        return as_european(self._sound, self.forwards)

    def own(self, formula: Formula) -> Quote | None:
        """The quote of that very option, if it has one."""
        like = _like(self._sound, formula)
        like = like[np.isclose(like["strike"], formula.option.strike, rtol=1e-9)]
        if self._root:
            like = like[like["root"].isin(["", self._root])]
        if like.empty:
            return None
        return Quote(like["price"].iloc[0], float(np.nan_to_num(like["spread"].iloc[0])))

    def ceiling(self, formula: Formula) -> float:
        """The volatility of the least ask with no bid, at its strike or a better one; or NaN."""
        offers, option = _like(self._offers, formula), formula.option
        asks = offers["spread"][option.side * (option.strike - offers["strike"]) >= 0]
        return formula.implied(self.forwards.spot, asks.min()) if len(asks) else math.nan


def _one_root_by_expiry(quotes: pd.DataFrame, preferred: str) -> pd.DataFrame:
    if quotes["root"].nunique() < 2:
        return quotes
    roots = sorted(quotes["root"].unique(), key=lambda root: (root != preferred, len(root), root))
    rank = quotes["root"].map({root: place for place, root in enumerate(roots)})
    return quotes[rank == rank.groupby(quotes["days"]).transform("min")]


def _like(quotes: pd.DataFrame, formula: Formula) -> pd.DataFrame:
    """The quotes of that option's type and expiry."""
    is_call = formula.option.side > 0
    return quotes[(quotes["days"] == formula.days) & (quotes["call"] == is_call)]


@dataclass(frozen=True)
class Snapshot:
    """The market in the underlying called ``name``, with its ``chain`` if there is one."""

    name: str
    spot: float
    stated: Funding
    chain: DayQuotes | None = None
    american: bool = False
    _by_root: dict[str, Quotes] = field(default_factory=dict, repr=False)

    def quotes(self, root: str = "") -> Quotes | None:
        """The quotes that mark the options of that root."""
        if self.chain is None:
            return None
        # A chain that names only its underlying does not tell that underlying's roots apart.
        roots = self.chain.sound["root"].unique()
        root = root if root in roots else ""
        if root not in self._by_root:
            self._by_root[root] = Quotes(self.chain, root, self.stated, self.american)
        return self._by_root[root]

    def skew(self, days: int) -> float | None:
        """The slope of the log volatility on the log strike at the money, if there is a chain."""
        quotes = self.quotes()
        return None if quotes is None else quotes.smiles.skew(days)

    def european(self) -> pd.DataFrame:
        """The chain's quotes that tell of the volatility, of which there may be none."""
        quotes = self.quotes()
        return pd.DataFrame() if quotes is None else quotes.european

    def forwards(self, days: list[int]) -> list[float]:
        """The forward for each of those days ahead, as the chain shows it if there is one."""
        if (quotes := self.quotes()) is None:
            return [self.stated.forward(self.spot, day) for day in days]
        return [quotes.forwards.forward(day) for day in days]

    def leverages(self, days: list[int]) -> list[float]:
        """Each forward's rise over the price's, both as shares. Cash dividends take it above 1."""
        unpaid = replace(self.stated, dividends=())
        return [unpaid.forward(self.spot, x) / self.stated.forward(self.spot, x) for x in days]

    def growth(self, days: int) -> float:
        """The growth a year of its forward, beside cash dividends, up to so many days ahead."""
        quotes = self.quotes()
        funding = self.stated if quotes is None else quotes.forwards.funding(days)
        return funding.rate - funding.dividend_yield

    def noise(self) -> float:
        """The share by which a quote's volatility is off its smile, or 0 with no chain."""
        quotes = self.quotes()
        return 0.0 if quotes is None else quotes.smiles.noise()

    def formula(self, option: Option) -> Formula:
        """That option's formula, with the forward that the chain shows for its expiry."""
        quotes = self.quotes(option.root)
        if quotes is None:
            return Formula(option, self.stated)
        return Formula(option, quotes.forwards.funding(self.stated.days_to(option.expiry)))


def interest_shown(
    chain: DayQuotes, longest: int, dividend_yield: float, american: bool
) -> float | None:
    """The interest that a day's chain shows for options of up to ``longest`` days, if it does."""
    lasting = chain.sound[REACH * chain.sound["days"] >= longest]
    return days_interest(lasting, longest, dividend_yield, american)
