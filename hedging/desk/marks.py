"""Each row's forward and volatility: from one day's chain, from the row, or from the generator."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from hedging.desk.contracts import YEAR, Contract, Funding
from sbts_torch.errors import InputError

PAIRS, NEAR = 3, 0.15
"""Parity is read from so many strikes, the nearest to the spot and within this log distance."""
SOURCES = {
    "quote": "at their own quotes",
    "interpolated": "between the chain's quotes",
    "extrapolated": "at the volatility of the chain's nearest quotes, which do not surround them",
    "book": "at the book's volatilities",
    "generator": "at the generator's volatility, which is a forecast and no market price",
    "expiry": "at what they pay, since they expire today",
}


@dataclass(frozen=True)
class Mark:
    """``units`` of the underlying that a row is on, negative if short."""

    contract: Contract
    units: float
    volatility: float
    source: str


class Quotes:
    """One day's usable quotes, with ``days`` to expiry. All are American, or none."""

    def __init__(self, quotes: pd.DataFrame, spot: float, stated: Funding, american: bool) -> None:
        self.spot, self.stated, self.american = spot, stated, american
        self._expiries = dict(iter(quotes.groupby("days")))
        self._pairs = {
            days: pairs for days, own in self._expiries.items() if len(pairs := self._near(own))
        }
        self.funding, self._parity = cache(self._funding), cache(self._by_parity)

    def _near(self, quotes: pd.DataFrame) -> pd.DataFrame:
        both = quotes.pivot(index="strike", columns="call", values="price")
        both = both.reindex(columns=[True, False]).dropna()
        away = np.abs(np.log(both.index.to_numpy() / self.spot))
        return both.iloc[np.argsort(away)[: min(PAIRS, (away < NEAR).sum())]]

    def _by_parity(self, days: int) -> float:
        """The log of the forward over the stated one. Parity holds net of early exercise."""
        funding, plain = self.stated, self.stated.forward(self.spot, days)
        for _ in range(4 if self.american else 1):
            forwards = []
            for strike, prices in zip(
                self._pairs[days].index, self._pairs[days].values, strict=True
            ):
                call, put = (
                    price - self._early(Contract(side, strike, days, self.american, funding), price)
                    for side, price in zip((1, -1), prices, strict=True)
                )
                forwards.append(strike + (call - put) * math.exp(funding.rate * days / YEAR))
            ratio = float(np.median(forwards)) / plain
            if not abs(ratio - 1) < 0.03 + 0.3 * days / YEAR:
                raise InputError(
                    f"By put-call parity the forward in {days} days is {ratio * plain:.6g}, and "
                    f"the price is {self.spot:.6g}. Pass the price as it traded, of the chain's "
                    "own underlying and day."
                )
            funding = self.stated.with_forward(self.spot, days, ratio * plain)
        return math.log(ratio)

    def _early(self, contract: Contract, price: float) -> float:
        if not contract.american or math.isnan(volatility := contract.implied(self.spot, price)):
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

    def has_forward(self, days: int) -> bool:
        return days <= max(self._pairs, default=0)

    def volatility(self, contract: Contract) -> tuple[float, str]:
        """And its source. It is NaN if no quote has an implied volatility."""
        own = self._expiries.get(contract.days)
        if own is not None:
            same = own[(own["strike"] == contract.strike) & (own["call"] == (contract.side > 0))]
            if len(same) and (found := contract.implied(self.spot, same["price"].iloc[0])) > 0:
                return found, "quote"
        smiles: dict[int, tuple[float, bool]] = {}
        usable = sorted(self._expiries)
        while missing := [x for x in _around(usable, contract.days) if x not in smiles]:
            if (smile := self._smile(missing[0], contract.strike)) is None:
                usable.remove(missing[0])
            else:
                smiles[missing[0]] = smile
        if not (known := _around(usable, contract.days)):
            return math.nan, ""
        days = float(np.clip(contract.days, known[0], known[-1]))
        variance = np.interp(days, known, [smiles[x][0] ** 2 * x for x in known]) / days
        inside = days == contract.days and all(smiles[x][1] for x in known)
        return math.sqrt(variance), "interpolated" if inside else "extrapolated"

    def _smile(self, days: int, strike: float) -> tuple[float, bool] | None:
        """An expiry's volatility at ``strike``, and whether quotes lie on both sides of it."""
        quotes, funding = self._expiries[days], self.funding(days)
        # Of a call and a put at one strike, the one out of the money says more.
        quotes = quotes.assign(away=(quotes["strike"] - strike).abs()).sort_values(
            ["away", "price"]
        )
        found: dict[float, float] = {}
        for some in (quotes[quotes["strike"] <= strike], quotes[quotes["strike"] >= strike]):
            for quote in some.itertuples():
                contract = Contract(2 * quote.call - 1, quote.strike, days, self.american, funding)
                if (volatility := contract.implied(self.spot, quote.price)) > 0:
                    found[quote.strike] = volatility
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
    return Mark(
        contract, row.quantity * row.multiplier, volatility, source if row.days else "expiry"
    )
