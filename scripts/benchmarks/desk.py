"""A new book on each day of real chains, hedged by `hedge_book` and marked at the next quotes."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hedging import hedge_book
from hedging.chains import cleaned, read_chain
from sbts_torch import read_prices
from scripts.tables import markdown

CHAINS = {
    "SPY, 2021": ("spy_options_2021.csv", "etfs.csv", "SPY", "2021-01-01", "american", 0.0005),
    "S&P 500 calls, 2017": (
        "spx_calls_sparse.csv",
        "sp500.csv",
        None,
        "2017-01-01",
        "european",
        0.01,
    ),
    "50ETF, from 2020-09": (
        "sse50etf_options.csv.gz",
        "sse50etf.csv",
        None,
        "2020-09-01",
        "european",
        0.02,
    ),
}
DAYS, ROWS = 150, 4


def daily_books(folder: Path) -> Iterator[str]:
    rows, times = [], []
    for name, (quoted, traded, ticker, first, style, rate) in CHAINS.items():
        spot = read_prices(folder / traded, ticker=ticker or ()).iloc[:, 0]
        raw = read_chain(folder / quoted, {})
        days = pd.DataFrame(_days(raw, spot, pd.Timestamp(first), style, rate))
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


def _days(
    raw: pd.DataFrame, spot: pd.Series, first: pd.Timestamp, style: str, rate: float
) -> Iterator[dict[str, float]]:
    """Each book is short a few options, drawn from those that the next day quotes too."""
    quotes, rng, hedger = cleaned(raw, spot, rate).quotes, np.random.default_rng(0), None
    quotes = quotes[(quotes["date"] >= first) & quotes["change"].notna()]
    quotes = quotes[quotes["delta"].abs().between(0.05, 0.95) & (quotes["years"] >= 14 / 365)]
    dates = quotes["row"].unique()
    for row in dates[np.unique(np.linspace(0, len(dates) - 1, DAYS).astype(int))]:
        own = quotes[quotes["row"] == row]
        own = own.iloc[rng.permutation(len(own))[:ROWS]]
        sides = {True: "call", False: "put"}
        book = own[["strike", "expiry"]].assign(
            type=own["call"].map(sides), quantity=-rng.integers(1, 10, len(own)), style=style
        )
        chain = raw[raw["date"] == spot.index[row]]
        chain = chain.assign(type=chain["call"].map(sides)).drop(columns=["call", "spread", "root"])
        start = time.perf_counter()
        day = hedge_book(
            spot.iloc[: row + 1], book, quotes=chain, rate=rate, hedger=hedger, seed=int(row)
        )
        hedger, seconds = day.hedger, time.perf_counter() - start
        change, move = book["quantity"] @ own["change"], spot.iloc[row + 1] - day.spot
        yield {
            "trade": change + day.trade * move,
            "delta": change + day.delta_trade * move,
            "none": change,
            "vega": abs(day.vega),
            "deviation": day.tomorrow["with_trade"].std(),
            "5%": day.tomorrow["with_trade"].quantile(0.05),
            "seconds": seconds,
        }
