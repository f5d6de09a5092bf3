"""Write the made-up files in data/, which the manual's examples read."""

from pathlib import Path

import numpy as np
import pandas as pd

from scripts.benchmarks import known_laws
from scripts.heston import Heston

BOOK = [
    ("type", "strike", "expiry", "quantity", "multiplier", "style", "volatility"),
    ("call", 128, "2023-11-17", -20, 100, "european", 0.15),
    ("put", 122, "2023-12-15", -15, 100, "american", 0.18),
    ("call", 135, "2024-03-15", 10, 100, "european", 0.16),
]
"""On ALFA, as of its last date."""


def made_up_prices(days: int = 1260, seed: int = 0) -> pd.DataFrame:
    """Five years of GJR-GARCH with Student noise, correlated between two assets."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(8, (days, 2)) @ np.array([[1, 0.6], [0, 0.8]]) * np.sqrt(6 / 8)
    variance, returns = np.full(2, 1e-4), np.empty((days, 2))
    for day, shock in enumerate(shocks):
        returns[day] = move = np.sqrt(variance) * shock
        variance = 2e-6 + (0.03 + 0.1 * (move < 0)) * move**2 + 0.9 * variance
    prices = np.array([100, 40]) * np.exp((returns + 2e-4).cumsum(0))
    dates = pd.bdate_range("2019-01-01", periods=days, name="date")
    return pd.DataFrame(prices.round(2), dates, ["ALFA", "BETA"])


def samples() -> dict[str, str]:
    rng, (spot, chain) = np.random.default_rng(0), Heston().market(420, 2, 5, 0.03, 0)
    short = 3 + 0.5 * known_laws.reverting(rng, 1000, 60)
    spread, vix = (known_laws.reverting(rng, 1000, life) for life in (10, 15))
    levels = {
        "short_rate": short,
        "long_rate": short + np.exp(0.2 * spread - 0.5),
        "vix": 18 * np.exp(0.25 * vix),
    }
    tables = {
        "sample_prices.csv": made_up_prices(),
        "sample_levels.csv": known_laws.dated(levels).round(2),
        "sample_bars.csv": known_laws.bars(rng, 500).astype({"Volume": int}),
        "sample_book.csv": pd.DataFrame(BOOK[1:], columns=BOOK[0]).set_index("type"),
        "heston_prices.csv": spot,
        "heston_chain.csv": chain.drop(columns="best").set_index("date"),
    }
    return {name: table.to_csv(lineterminator="\n") for name, table in tables.items()}


if __name__ == "__main__":
    for name, text in samples().items():
        (Path(__file__).parents[1] / "data" / name).write_text(text)
