"""The volatility at any strike and expiry, from those of one day's quotes that tell it well."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging.instruments import Option
from hedging.market.chain import implied
from hedging.market.forwards import ForwardCurve, around
from hedging.market.surface import one_surface, skew_of
from hedging.pricing import YEAR, Formula

DEEPEST = 0.8
"""Beyond this delta a quote is mostly its exercise value, and says little of the volatility."""
WIDEST = 0.15
"""The most by which a telling quote's bid and ask differ in volatility, as a share of it. In a
chain that is wide throughout, it is twice the lower quartile."""
FARTHEST_IN = 0.9
"""A quote in the money stands in for a missing one out of the money, up to this delta."""
EXERCISE_STRIKES = 4
"""The premium for early exercise is found at so many strikes, and interpolated between them."""


def as_european(quotes: pd.DataFrame, forwards: ForwardCurve) -> pd.DataFrame:
    """One quote for each strike and expiry, which is out of the money where there is such a one.

    Each gets its ``forward`` and ``side``, its ``worth`` at expiry without any right to exercise
    early, and that worth's ``vol``, ``delta`` and ``density``.
    """
    by_days = {days: forwards.forward(days) for days in quotes["days"].unique().tolist()}
    quotes = quotes.assign(forward=quotes["days"].map(by_days), side=2 * quotes["call"] - 1)
    quotes["paid"] = quotes["side"] * (quotes["forward"] - quotes["strike"])
    quotes = quotes.sort_values(["days", "strike", "paid"]).drop_duplicates(["days", "strike"])
    quotes = quotes.reset_index(drop=True)
    growth = np.exp(forwards.stated.rate * quotes["years"])
    quotes["worth"] = quotes["price"] * growth
    quotes = implied(quotes, quotes["worth"])
    quotes = quotes[quotes["delta"].abs() < FARTHEST_IN].copy()
    if forwards.american:
        for _, own in quotes.groupby(["days", "side"]):
            quotes.loc[own.index, "worth"] *= 1 - _exercise_shares(own, forwards)
        quotes = implied(quotes, quotes["worth"]).dropna(subset="vol")
    return quotes


def _exercise_shares(quotes: pd.DataFrame, forwards: ForwardCurve) -> np.ndarray:
    """The share of each price that is for early exercise, among quotes of one expiry and side."""
    deltas = quotes["delta"].abs()
    wanted = np.linspace(max(deltas.min(), 0.02), deltas.max(), EXERCISE_STRIKES)
    some = quotes.loc[sorted({(deltas - delta).abs().idxmin() for delta in wanted})]
    funding = forwards.rounded_funding(int(some["days"].iloc[0]), some["forward"].iloc[0])
    shares = [
        forwards.exercise_premium(Option("", x.side, x.strike, x.expiry, True), funding, x.price)
        / x.price
        for x in some.itertuples()
    ]
    return np.interp(quotes["strike"], some["strike"], shares)


class Estimate(NamedTuple):
    """A volatility, and whether quotes surround its strike and its expiry."""

    volatility: float
    is_surrounded: bool


class Smiles:
    """A smooth surface through the ``telling`` quotes, times its misfit to the nearest of them."""

    def __init__(self, quotes: pd.DataFrame, forwards: ForwardCurve) -> None:
        self._forwards = forwards
        rough = {days: forwards.rough(days) for days in quotes["days"].unique().tolist()}
        quotes = quotes.assign(forward=quotes["days"].map(rough), side=2 * quotes["call"] - 1)
        quotes = implied(quotes, quotes["price"] * np.exp(forwards.stated.rate * quotes["years"]))
        quotes = quotes[quotes["delta"].abs() < DEEPEST]
        worth = quotes["forward"] * quotes["density"] * quotes["vol"] * quotes["years"] ** 0.5
        width = (quotes["spread"] / worth).fillna(0)
        quotes = quotes[width <= max(WIDEST, 2 * width.quantile(0.25))]
        # A stale quote in the money implies so much volatility that its own delta looks moderate.
        # So options out of the money come first, and their surface says which others are deep.
        paid = quotes["side"] * (quotes["forward"] - quotes["strike"]) > 0
        wing = (~paid).groupby([quotes["days"], quotes["strike"] > quotes["forward"]])
        self._surface = one_surface(quotes[~paid | ~wing.transform("any")])
        inner = quotes[paid]
        shape = [self._shape(*x) for x in zip(inner["days"], inner["strike"], strict=True)]
        away = np.abs(np.log(inner["strike"] / inner["forward"])) / inner["years"] ** 0.5
        quotes = quotes.drop(inner.index[away > np.array(shape)])
        self.telling = quotes
        self._expiries = dict(iter(quotes.groupby("days")))

    def _shape(self, days: int, strike: float) -> float:
        return self._surface(math.log(strike / self._forwards.rough(days)), days / YEAR)

    def skew(self, days: int) -> float:
        """The surface's skew at that expiry. The fewer the quotes, the nearer it is to zero."""
        return skew_of(self._surface, days / YEAR)

    def noise(self) -> float:
        """The deviation of a quote's log volatility from the line through its neighbours'."""
        gaps: list[float] = []
        for _, own in self.telling.sort_values("strike").groupby(["days", "side"]):
            strikes, logs = own["strike"].to_numpy(), np.log(own["vol"].to_numpy())
            share = (strikes[1:-1] - strikes[:-2]) / (strikes[2:] - strikes[:-2])
            gaps += list(logs[1:-1] - (1 - share) * logs[:-2] - share * logs[2:])
        # Each gap has one and a half times a quote's variance, and 0.675 is the normal's quartile.
        return float(np.median(np.abs(gaps))) / 0.675 / 1.5**0.5 if gaps else 0.0

    def at_the_money(self) -> dict[int, float]:
        """By days to expiry, the volatility at the forward, where a quote is near enough to it."""
        found = {}
        for days, quotes in self._expiries.items():
            moneyness = np.log(quotes["strike"] / quotes["forward"])
            if (moneyness.abs() < quotes["vol"] * quotes["years"] ** 0.5).any():
                smile = quotes["vol"].groupby(moneyness).mean()
                found[int(days)] = float(np.interp(0, smile.index, smile))
        return found

    def volatility(self, formula: Formula) -> Estimate | None:
        """That option's volatility by the other quotes, or None if none of them implies one."""
        wanted, strike = formula.days, formula.option.strike
        usable = [x for x in sorted(self._expiries) if self._is_quoted_near(x, strike)]
        if not usable or not usable[0] <= wanted <= usable[-1]:
            usable = sorted(self._expiries)
        while usable:
            days, like = self._place(wanted, strike, usable)
            smiles = {x: self._smile(x, like) for x in around(usable, days)}
            if all(known := list(smiles.values())):
                misfits, surrounded = zip(*filter(None, known), strict=True)
                level = float(np.interp(days, list(smiles), misfits)) * self._shape(days, like)
                return Estimate(level, days == wanted and all(surrounded))
            usable = [x for x in usable if smiles.get(x, True)]
        return None

    def _is_quoted_near(self, days: int, strike: float) -> bool:
        """Whether that expiry has a quote within half a deviation of the strike."""
        away = np.abs(np.log(self._expiries[days]["strike"] / strike)).min()
        return bool(away < 0.5 * self._shape(days, strike) * math.sqrt(days / YEAR))

    def _place(self, wanted: int, strike: float, expiries: list[int]) -> tuple[int, float]:
        """Those days and strike; or beyond the expiries, the nearest one and the like strike there.

        That is as many deviations from the forward. A few expiries tell no slope to continue.
        """
        days = min(max(wanted, expiries[0]), expiries[-1])
        if days == wanted:
            return days, strike
        ratio = strike / self._forwards.rough(wanted)
        return days, self._forwards.rough(days) * ratio ** math.sqrt(days / max(wanted, 1))

    def _smile(self, days: int, strike: float) -> tuple[float, bool] | None:
        """The quotes' volatility over the surface's at ``strike``, and whether they surround it."""
        quotes, forwards, found = self._expiries[days], self._forwards, dict[float, float]()
        # Of a call and a put at one strike, the one out of the money says more.
        quotes = quotes.assign(away=(quotes["strike"] - strike).abs())
        quotes, funding = quotes.sort_values(["away", "price"]), forwards.funding(days)
        for some in (quotes[quotes["strike"] <= strike], quotes[quotes["strike"] >= strike]):
            for quote in some.itertuples():
                option = Option("", quote.side, quote.strike, quote.expiry, forwards.american)
                if (volatility := Formula(option, funding).implied(forwards.spot, quote.price)) > 0:
                    found[quote.strike] = volatility / self._shape(days, quote.strike)
                    break
        if not found:
            return None
        level = float(np.interp(strike, list(found), list(found.values())))
        return level, min(found) <= strike <= max(found)
