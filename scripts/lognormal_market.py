"""A made-up market of correlated lognormal stocks, whose options have closed forms.

It shares no code with the package, so that tests and benchmarks can judge a book's day by it.
"""

from collections.abc import Mapping
from itertools import product
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

RATE, CORRELATION, DAYS = 0.04, 0.6, 1500
TODAY = pd.Timestamp("2024-03-13")
EXPIRIES = (9, 37, 93, 184, 366)
"""In days, all of which are Fridays."""


def closed_forms(side: Any, spot: Any, strike: Any, years: Any, volatility: Any) -> dict[str, Any]:
    """Black and Scholes's value and Greeks: vega and rho for a point, and theta for a day."""
    spread, bond = volatility * np.sqrt(years), strike * np.exp(-RATE * years)
    d1 = np.log(spot / bond) / spread + spread / 2
    owed = side * bond * norm.cdf(side * (d1 - spread))
    delta, density = side * norm.cdf(side * d1), spot * norm.pdf(d1)
    return {
        "value": spot * delta - owed,
        "delta": delta,
        "gamma": density / (spot**2 * spread),
        "vega": density * np.sqrt(years) / 100,
        "theta": -(density * spread / (2 * years) + RATE * owed) / 365,
        "rho": years * owed / 100,
    }


class LognormalMarket:
    """``count`` stocks. Those in ``jumps`` make a normal log move of that size tonight, besides."""

    def __init__(self, count: int, jumps: Mapping[str, float] | None = None) -> None:
        self.jumps = dict(jumps or {})
        self.tomorrow = TODAY + pd.Timedelta(days=1)
        self.names = [ascii_uppercase[k % 26] * 3 + "X" * (k // 26) for k in range(count)]
        self.volatility = pd.Series(0.2 + 0.1 * (np.arange(count) % 3), self.names)
        self._rng = np.random.default_rng(0)
        logs = self._moves(DAYS).cumsum(0)
        levels = 50.0 * (1 + np.arange(count) % 4)
        dates = pd.bdate_range(end=TODAY, periods=DAYS, name="date")
        self.prices = pd.DataFrame(levels * np.exp(logs - logs[-1]), dates, self.names)
        self.spot = self.prices.iloc[-1]

    def _moves(self, count: int) -> np.ndarray:
        """Log moves over a weekday, of which a year has 261."""
        normal = self._rng.standard_normal((count, len(self.names) + 1))
        shocks = CORRELATION**0.5 * normal[:, :1] + (1 - CORRELATION) ** 0.5 * normal[:, 1:]
        return shocks * self.volatility.to_numpy() / 261**0.5

    def _terms(self, rows: pd.DataFrame) -> dict[str, Any]:
        """The arguments of `closed_forms` for those rows today."""
        names, years = rows["underlying"], (rows["expiry"] - TODAY).dt.days / 365
        variance = names.map(self.volatility) ** 2 + names.map(self.jumps).fillna(0) ** 2 / years
        return {
            "side": rows["type"].map({"call": 1, "put": -1}),
            "spot": names.map(self.spot),
            "strike": rows["strike"],
            "years": years,
            "volatility": variance**0.5,
        }

    def chain(self, noise: float = 0.0) -> pd.DataFrame:
        """Calls and puts at nine strikes in each expiry, with bids and asks around their values.

        Each quote is off by up to the share ``noise``, so that no two forwards show one yield.
        """
        contracts = product(self.names, EXPIRIES, range(80, 121, 5), ("call", "put"))
        rows = pd.DataFrame(contracts, columns=["underlying", "expiry", "strike", "type"])
        rows["expiry"] = TODAY + pd.to_timedelta(rows["expiry"], "D")
        rows["strike"] = rows["strike"] * rows["underlying"].map(self.spot) / 100
        value = closed_forms(**self._terms(rows))["value"]
        value *= 1 + noise * self._rng.uniform(-1, 1, len(rows))
        return rows.assign(bid=0.995 * value, ask=1.005 * value)

    def book(self, each: int) -> pd.DataFrame:
        """So many options on each stock, near the money and mostly sold."""
        places = [
            (1, "call", 100, -20),
            (2, "put", 95, -5),
            (3, "call", 105, -10),
            (0, "put", 100, -5),
        ]
        places += [
            (4, "put", 90, 5),
            (4, "call", 110, -5),
            (2, "call", 100, 10),
            (1, "put", 95, -5),
        ]
        places += [(3, "put", 100, -5), (0, "call", 105, 5)]
        rows = [
            (
                name,
                kind,
                self.spot[name] * strike / 100,
                TODAY + pd.Timedelta(days=EXPIRIES[k]),
                size,
            )
            for name in self.names
            for k, kind, strike, size in places[:each]
        ]
        columns = ["underlying", "type", "strike", "expiry", "quantity"]
        return pd.DataFrame(rows, columns=columns).assign(multiplier=100)

    def greeks(self, book: pd.DataFrame) -> pd.DataFrame:
        """The value and the Greeks of those options, by underlying."""
        units = book["quantity"] * book["multiplier"]
        each = pd.DataFrame(closed_forms(**self._terms(book))).mul(units, axis=0)
        return each.groupby(book["underlying"]).sum()

    def next_pnl(self, book: pd.DataFrame, holdings: pd.Series, count: int = 100_000) -> np.ndarray:
        """The PnL by the next close on each of so many paths, at the ordinary volatilities."""
        sizes = np.array([self.jumps.get(name, 0.0) for name in self.names])
        jumps = sizes * self._rng.standard_normal((count, len(sizes))) - sizes**2 / 2
        spots = pd.DataFrame(
            self.spot.to_numpy() * np.exp(self._moves(count) + jumps), None, self.names
        )
        terms = {name: x.to_numpy() for name, x in self._terms(book).items()}
        later = terms | {
            "spot": spots[book["underlying"]].to_numpy(),
            "years": terms["years"] - 1 / 365,
            "volatility": self.volatility[book["underlying"]].to_numpy(),
        }
        change = closed_forms(**later)["value"] - closed_forms(**terms)["value"]
        shares = (spots - self.spot) @ holdings.reindex(self.names, fill_value=0)
        return np.asarray(change @ (book["quantity"] * book["multiplier"]) + shares)
