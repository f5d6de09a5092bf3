"""A new book on each day of real chains, hedged by `hedge_book` and marked at the next quotes."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging import hedge_book
from hedging.files import read_chain
from hedging.market import cleaned
from sbts_torch import read_prices
from scripts.benchmarks.chains import Rows, evenly, in_two_processes
from scripts.tables import markdown


class Market(NamedTuple):
    """A chain's files, the first date to test on, and its terms."""

    quoted: str
    traded: str
    first: str
    rate: float
    style: str = "european"
    ticker: str | tuple[()] = ()

    def read(self, folder: Path) -> tuple[pd.Series, pd.DataFrame]:
        """Its closes, and its quotes as `read_chain` gives them."""
        spot = read_prices(folder / self.traded, ticker=self.ticker).iloc[:, 0]
        table = pd.read_csv(folder / self.quoted)
        if "turnover" in table:
            table = table[table["turnover"] > LEAST_TURNOVER].reset_index(drop=True)
        return spot, read_chain(table, {}).quotes


CHAINS = {
    "SPY, 2021": Market(
        "spy_options_2021.csv", "etfs.csv", "2021-01-01", 0.0005, "american", "SPY"
    ),
    "S&P 500 calls, 2017": Market("spx_calls_sparse.csv", "sp500.csv", "2017-01-01", 0.01),
    "50ETF, from 2020-09": Market("sse50etf_options.csv.gz", "sse50etf.csv", "2020-09-01", 0.02),
    "S&P 100 calls, 2008": Market("oex_2008_options.csv.gz", "oex_2008.csv", "2007-01-01", 0.02),
    "SPXW, 2019": Market("spx_2019_options.csv.gz", "spx_2019.csv", "2019-01-01", 0.024),
    "GGBR4, 2018 to 2023": Market("ggbr4_options.csv.gz", "ggbr4.csv", "2018-01-01", 0.06),
}
DAYS, ROWS = 150, 4
LEAST_TURNOVER = 50_000
"""Where a chain has only last trades and their turnover, thinner ones are mostly noise."""


def daily_books(folder: Path) -> Iterator[str]:
    rows, times = [], []
    every = in_two_processes(_days, [(name, folder) for name in CHAINS])
    for name, days in every.groupby("chain", sort=False):
        times.append(days["seconds"])
        errors = days[["trade", "delta", "none"]].div(days["vega"], axis=0).pow(2).mean() ** 0.5
        rows.append(
            [
                name,
                str(len(days)),
                f"{errors['trade'] / errors['delta']:.2f}",
                f"{errors['trade'] / errors['none']:.2f}",
                f"{(days['trade'] / days['deviation']).std():.2f}",
                f"{(days['trade'] < days['5%']).mean():.1%}",
            ]
        )
    head = ["chain", "days", "RMSE over the delta's", "over no hedge's"]
    yield markdown([*head, "deviation over the forecast", "losses past the 95%"], rows)
    fresh, reused = np.median([x.iloc[0] for x in times]), np.median(pd.concat(times))
    yield markdown(
        ["a day's run", "with a new hedger", "from the day before's"],
        [[f"{ROWS} options", f"{fresh:.1f} s", f"{reused:.1f} s"]],
    )


def _days(name: str, folder: Path) -> Rows:
    """Each book is short a few options, drawn from those that the next day quotes too."""
    market, rows = CHAINS[name], []
    spot, raw = market.read(folder)
    rate, style, rng, hedger = market.rate, market.style, np.random.default_rng(0), None
    quotes = cleaned(raw, spot, rate).quotes
    quotes = quotes[(quotes["date"] >= market.first) & quotes["change"].notna()]
    quotes = quotes[quotes["delta"].abs().between(0.05, 0.95) & (quotes["years"] >= 14 / 365)]
    for date in evenly(quotes["date"].unique(), DAYS):
        own, row = quotes[quotes["date"] == date], spot.index.get_loc(date)
        own = own.iloc[rng.permutation(len(own))[:ROWS]]
        sides = {True: "call", False: "put"}
        book = own[["expiry"]].assign(
            strike=own["listed"],
            type=own["call"].map(sides),
            quantity=-rng.integers(1, 10, len(own)),
            style=style,
        )
        today = raw[raw["date"] == date]
        today = today[["date", "expiry", "strike", "price"]].assign(type=today["call"].map(sides))
        start = time.perf_counter()
        day = hedge_book(
            spot.iloc[: row + 1], book, quotes=today, rate=rate, hedger=hedger, seed=int(row)
        )
        hedger, seconds = day.hedger, time.perf_counter() - start
        # A cleaned chain is in the shares of its first date.
        change = book["quantity"] @ (own["change"] * own["listed"] / own["strike"])
        move = spot.iloc[row + 1] - spot.iloc[row]
        figures = {
            "trade": change + day.trade * move,
            "delta": change + day.delta_trade * move,
            "none": change,
            "vega": abs(day.vega),
            "deviation": day.tomorrow["with_trade"].std(),
            "5%": day.tomorrow["with_trade"].quantile(0.05),
            "seconds": seconds,
        }
        rows.append({"chain": name, **figures})
    return rows
