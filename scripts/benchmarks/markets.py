"""Real prices, loaded from the packages that ship them."""

import pandas as pd
from arch.data import nasdaq, wti
from skfolio.datasets import load_sp500_dataset, load_sp500_index

TARGET_STOCKS = ["AAPL", "JPM", "KO", "XOM"]


def stocks() -> pd.DataFrame:
    return load_sp500_dataset()


def hedging_series() -> dict[str, pd.Series]:
    return {"S&P 500": load_sp500_index().iloc[:, 0], **dict(stocks()[TARGET_STOCKS].items())}


def forecast_series() -> dict[str, pd.Series]:
    return hedging_series() | {
        "NASDAQ": nasdaq.load()["Adj Close"],
        "WTI": wti.load().iloc[:, 0].dropna(),
    }


def other_series() -> dict[str, pd.Series]:
    """The stocks that no target names."""
    return dict(stocks().drop(columns=TARGET_STOCKS).items())
