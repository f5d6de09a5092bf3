"""Each row's forward and volatility: from one day's chain, from the row, or from the generator."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from hedging.desk.contracts import YEAR, Contract, Funding
from hedging.quotes import one_surface
from sbts_torch.errors import InputError

PAIRS, NEAR = 3, 0.15
"""Parity is read from so many strikes, the nearest to the spot and within this log distance."""
DEEPEST = 0.8
"""Beyond this delta a quote is mostly its exercise value, and says little of the volatility."""


@dataclass(frozen=True)
class Mark:
    """``units`` of the underlying that a row is on, negative if short. ``source`` is one word."""

    contract: Contract
    units: float
    volatility: float
    source: str


class Quotes:
    """One day's usable quotes, with ``days`` to expiry. All are American, or none."""

    def __init__(self, quotes: pd.DataFrame, spot: float, stated: Funding, american: bool) -> None:
        self.spot, self.stated, self.american = spot, stated, american
        bid = quotes["price"].notna()
        self._asks = quotes[~bid].groupby(["days", "call", "strike"])["spread"].min().to_dict()
        self._expiries = dict(iter(quotes[bid].groupby("days")))
        self._pairs = {
            days: pairs for days, own in self._expiries.items() if len(pairs := self._near(own))
        }
        self.funding, self._parity = cache(self._funding), cache(self._by_parity)

    def _near(self, quotes: pd.DataFrame) -> pd.DataFrame:
        both = quotes.pivot(index="strike", columns="call", values="price")
        both = both.reindex(columns=[True, False]).dropna()
        away = np.abs(np.log(both.index.to_numpy() / self.spot))
        return both.iloc[np.argsort(away)[: min(PAIRS, (away < NEAR).sum())]]

    def _european(self, days: int) -> tuple[float, int]:
        """The median forward by put-call parity, and the place of its pair."""
        pairs, growth = self._pairs[days], math.exp(self.stated.rate * days / YEAR)
        forwards = pairs.index + (pairs.iloc[:, 0] - pairs.iloc[:, 1]).to_numpy() * growth
        middle = np.argsort(forwards)[(len(pairs) - 1) // 2]
        return float(forwards[middle]), middle

    def _by_parity(self, days: int) -> float:
        """The log of the forward over the stated one. Parity holds net of early exercise."""
        pairs, growth = self._pairs[days], math.exp(self.stated.rate * days / YEAR)
        european, middle = self._european(days)
        forward = european
        plain, before = self.stated.forward(self.spot, days), math.inf
        if not abs(forward / plain - 1) < 0.03 + 0.3 * days / YEAR:
            raise InputError(
                f"By put-call parity the forward in {days} days is {forward:.6g}, and the price is "
                f"{self.spot:.6g}. Pass the price as it traded, of the chain's own underlying and "
                "day, and any large dividend."
            )
        for _ in range(5 * self.american):
            if abs(forward - before) < 1e-4 * forward:
                break
            funding, before = self.stated.with_forward(self.spot, days, forward), forward
            call, put = (
                self._early(Contract(side, pairs.index[middle], days, True, funding), price)
                for side, price in zip((1, -1), pairs.iloc[middle], strict=True)
            )
            forward = european - (call - put) * growth
        return math.log(forward / plain)

    def _early(self, contract: Contract, price: float) -> float:
        if math.isnan(volatility := contract.implied(self.spot, price)):
            return 0.0
        return price - float(replace(contract, american=False).greeks(self.spot, volatility).value)

    def _funding(self, days: int) -> Funding:
        """Between expiries with pairs the forward is interpolated; beyond, it grows as stated."""
        known = _around(sorted(self._pairs), days)
        if not known or not days:
            return self.stated
        excess = np.interp(days, [0, *known], [0, *map(self._parity, known)])
        forward = self.stated.forward(self.spot, days) * math.exp(excess)
        return self.stated.with_forward(self.spot, days, forward)

    def _rough_forward(self, days: int) -> float:
        known = _around(sorted(self._pairs), days)
        ratios = [self._european(x)[0] / self.stated.forward(self.spot, x) for x in known]
        return self.stated.forward(self.spot, days) * np.interp(days, [0, *known], [1, *ratios])

    @cached_property
    def _surface(self) -> Callable[[float, float], float]:
        quotes = pd.concat(
            own.assign(forward=self._rough_forward(days)) for days, own in self._expiries.items()
        )
        years = quotes["days"] / YEAR
        price = quotes["price"] * np.exp(self.stated.rate * years)
        return one_surface(quotes.assign(years=years, side=2 * quotes["call"] - 1, price=price))

    def _shape(self, days: int, strike: float) -> float:
        """The volatility by a smooth surface through all quotes, which gives skew and term."""
        return self._surface(math.log(strike / self._rough_forward(days)), max(days, 1) / YEAR)

    def is_far(self, days: int) -> bool:
        """Whether parity departs from the stated forward by more than a usual yield would."""
        ratio = self.funding(days).forward(self.spot, days) / self.stated.forward(self.spot, days)
        return abs(ratio - 1) > 0.002 + 0.06 * days / YEAR

    def ceiling(self, contract: Contract) -> float:
        """The volatility of its ask if it has no bid, and else NaN."""
        ask = self._asks.get((contract.days, contract.side > 0, contract.strike))
        return math.nan if ask is None else contract.implied(self.spot, ask)

    def has_forward(self, days: int) -> bool:
        return days <= max(self._pairs, default=0)

    def volatility(self, contract: Contract) -> tuple[float, str]:
        """And its source. It is NaN if no quote has an implied volatility."""
        own = self._expiries.get(contract.days)
        if own is not None:
            same = own[(own["strike"] == contract.strike) & (own["call"] == (contract.side > 0))]
            if len(same) and (found := contract.implied(self.spot, same["price"].iloc[0])) > 0:
                return found, "quote"
        usable = [x for x in sorted(self._expiries) if self._is_quoted_near(x, contract.strike)]
        if not usable or not usable[0] <= contract.days <= usable[-1]:
            usable = sorted(self._expiries)
        while usable:
            days, strike = self._place(contract, usable)
            smiles = {x: self._smile(x, strike) for x in _around(usable, days)}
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
        ratio = contract.strike / self._rough_forward(contract.days)
        return days, self._rough_forward(days) * ratio ** math.sqrt(days / max(contract.days, 1))

    def _smile(self, days: int, strike: float) -> tuple[float, bool] | None:
        """The quotes' volatility over the surface's at ``strike``, and whether they surround it."""
        quotes, funding = self._expiries[days], self.funding(days)
        # Of a call and a put at one strike, the one out of the money says more.
        quotes = quotes.assign(away=(quotes["strike"] - strike).abs()).sort_values(
            ["away", "price"]
        )
        # So deep in the money that no volatility is worth looking for.
        paid = (2 * quotes["call"] - 1) * (funding.forward(self.spot, days) - quotes["strike"])
        quotes, found = quotes[paid < 0.95 * quotes["price"]], dict[float, float]()
        for some in (quotes[quotes["strike"] <= strike], quotes[quotes["strike"] >= strike]):
            for quote in some.itertuples():
                contract = Contract(2 * quote.call - 1, quote.strike, days, self.american, funding)
                volatility = contract.implied(self.spot, quote.price)
                if volatility > 0 and abs(contract.greeks(self.spot, volatility).delta) < DEEPEST:
                    found[quote.strike] = volatility / self._shape(days, quote.strike)
                    break
        if not found:
            return None
        level = float(np.interp(strike, list(found), list(found.values())))
        return level, min(found) <= strike <= max(found)


def _around(known: list[int], days: int) -> list[int]:
    """The nearest of the sorted ``known`` on each side, or itself."""
    return sorted({*[x for x in known if x <= days][-1:], *[x for x in known if x >= days][:1]})


def mark(
    row: Any, stated: Funding, quotes: Quotes | None, forecast: Callable[[int], float]
) -> Mark:
    """``row`` is the book's, with its ``days`` to expiry."""
    funding = stated if quotes is None else quotes.funding(row.days)
    side, american = 1 if row.type == "call" else -1, row.style == "american"
    contract = Contract(side, row.strike, row.days, american, funding)
    volatility, source = (math.nan, "") if quotes is None else quotes.volatility(contract)
    if row.volatility > 0 and source in ("", "extrapolated"):
        volatility, source = row.volatility, "book"
    elif not source:
        volatility, source = forecast(row.days), "generator"
    if quotes is not None and source != "quote" and (most := quotes.ceiling(contract)) < volatility:
        volatility, source = most, "ask"
    return Mark(
        contract, row.quantity * row.multiplier, volatility, source if row.days else "expiry"
    )
