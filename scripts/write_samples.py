"""Write data/sample_prices.csv: five made-up years of two prices with clustered volatility."""

from pathlib import Path

import numpy as np
import pandas as pd


def made_up_prices(days: int = 1260, seed: int = 0) -> pd.DataFrame:
    """GJR-GARCH with Student noise, correlated between two assets."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(8, (days, 2)) @ np.array([[1, 0.6], [0, 0.8]]) * np.sqrt(6 / 8)
    variance, returns = np.full(2, 1e-4), np.empty((days, 2))
    for day, shock in enumerate(shocks):
        returns[day] = move = np.sqrt(variance) * shock
        variance = 2e-6 + (0.03 + 0.1 * (move < 0)) * move**2 + 0.9 * variance
    prices = np.array([100, 40]) * np.exp((returns + 2e-4).cumsum(0))
    dates = pd.bdate_range("2019-01-01", periods=days, name="date")
    return pd.DataFrame(prices.round(2), dates, ["ALFA", "BETA"])


if __name__ == "__main__":
    made_up_prices().to_csv(Path(__file__).parents[1] / "data" / "sample_prices.csv")
