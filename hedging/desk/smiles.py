"""The volatility at any strike and expiry, from those of one day's quotes that tell it well."""

import math

import numpy as np
import pandas as pd

from hedging.chains import implied
from hedging.desk.contracts import YEAR, Contract
from hedging.desk.forwards import Forwards, around
from hedging.quotes import one_surface

DEEPEST = 0.8
"""Beyond this delta a quote is mostly its exercise value, and says little of the volatility."""
WIDEST = 0.15
"""The most by which a telling quote's bid and ask differ in volatility, as a share of it. In a
chain that is wide throughout, it is twice the lower quartile."""


class Smiles:
    """A smooth surface through the telling quotes, times its misfit to the nearest of them."""

    def __init__(self, quotes: pd.DataFrame, forwards: Forwards) -> None:
        self._forwards, years = forwards, quotes["days"] / YEAR
        growth, side = np.exp(forwards.stated.rate * years), 2 * quotes["call"] - 1
        quotes = quotes.assign(forward=quotes["days"].map(forwards.rough), years=years, side=side)
        quotes = implied(quotes, quotes["price"] * growth)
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
        self._expiries = dict(iter(quotes.groupby("days")))

    def _shape(self, days: int, strike: float) -> float:
        return self._surface(math.log(strike / self._forwards.rough(days)), days / YEAR)

    def volatility(self, contract: Contract) -> tuple[float, str]:
        """And its source. It is NaN if no quote has an implied volatility."""
        usable = [x for x in sorted(self._expiries) if self._is_quoted_near(x, contract.strike)]
        if not usable or not usable[0] <= contract.days <= usable[-1]:
            usable = sorted(self._expiries)
        while usable:
            days, strike = self._place(contract, usable)
            smiles = {x: self._smile(x, strike) for x in around(usable, days)}
            if all(known := list(smiles.values())):
                misfits, surrounded = zip(*filter(None, known), strict=True)
                level = float(np.interp(days, list(smiles), misfits)) * self._shape(days, strike)
                inside = days == contract.days and all(surrounded)
                return level, "interpolated" if inside else "extrapolated"
            usable = [x for x in usable if smiles.get(x, True)]
        return math.nan, ""

    def _is_quoted_near(self, days: int, strike: float) -> bool:
        """Whether that expiry has a quote within half a deviation of the strike."""
        away = np.abs(np.log(self._expiries[days]["strike"] / strike)).min()
        return bool(away < 0.5 * self._shape(days, strike) * math.sqrt(days / YEAR))

    def _place(self, contract: Contract, expiries: list[int]) -> tuple[int, float]:
        """Its days and strike; or beyond the expiries, the nearest one and the like strike there.

        That is as many deviations from the forward. A few expiries tell no slope to continue.
        """
        days = min(max(contract.days, expiries[0]), expiries[-1])
        if days == contract.days:
            return days, contract.strike
        ratio = contract.strike / self._forwards.rough(contract.days)
        return days, self._forwards.rough(days) * ratio ** math.sqrt(days / max(contract.days, 1))

    def _smile(self, days: int, strike: float) -> tuple[float, bool] | None:
        """The quotes' volatility over the surface's at ``strike``, and whether they surround it."""
        quotes, forwards, found = self._expiries[days], self._forwards, dict[float, float]()
        # Of a call and a put at one strike, the one out of the money says more.
        quotes = quotes.assign(away=(quotes["strike"] - strike).abs())
        quotes, funding = quotes.sort_values(["away", "price"]), forwards.funding(days)
        for some in (quotes[quotes["strike"] <= strike], quotes[quotes["strike"] >= strike]):
            for quote in some.itertuples():
                contract = Contract(quote.side, quote.strike, days, forwards.american, funding)
                if (volatility := contract.implied(forwards.spot, quote.price)) > 0:
                    found[quote.strike] = volatility / self._shape(days, quote.strike)
                    break
        if not found:
            return None
        level = float(np.interp(strike, list(found), list(found.values())))
        return level, min(found) <= strike <= max(found)
