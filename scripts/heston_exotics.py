"""Markets under Heston's model, with or without jumps, in which exotics have known prices.

The options carry a premium: the law that prices them is wilder than the one that made the history.
It shares no code with the package, so that tests and benchmarks can judge the bridge by it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import norm

from scripts.heston import Array, Heston

TODAY = pd.Timestamp("2024-01-03")
DATES = pd.bdate_range(TODAY, periods=253)
QUOTED = (21, 42, 63, 126, 189, 252)
"""The steps on which the chain's options expire."""
SPOT = 100.0
HALF_SPREAD = 0.002
"""In volatility."""


@dataclass(frozen=True)
class Jumps:
    """Normal jumps of the log price, so many a year."""

    rate: float = 0.0
    mean: float = 0.0
    deviation: float = 0.0

    def factors(self, count: int, days: int, rng: np.random.Generator) -> Array:
        """What they multiply the prices by, with a mean of 1. Shape: ``[count, days + 1]``."""
        counts = rng.poisson(self.rate / 252, (count, days))
        logs = np.full(counts.shape, -self.rate / 252 * np.expm1(self.mean + self.deviation**2 / 2))
        some = counts[counts > 0]
        logs[counts > 0] += rng.normal(self.mean * some, self.deviation * np.sqrt(some))
        return np.exp(np.pad(logs.cumsum(1), ((0, 0), (1, 0))))


class HestonMarket:
    """Eight years of ``prices`` by the ``real`` law, and ``count`` true paths by the ``priced``."""

    def __init__(self, real: Heston, priced: Heston, jumps: Jumps, count: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        milder = Jumps(jumps.rate / 2, jumps.mean / 1.5, jumps.deviation / 1.5)
        spots, variances = real.paths(1, 2000, rng)
        spots = (spots * milder.factors(1, 2000, rng))[0]
        dates = pd.bdate_range(end=TODAY, periods=len(spots), name="date")
        self.prices = pd.Series(SPOT * spots / spots[-1], dates, name="close")
        variance, blocks = max(variances[0, -1], 0.01), []
        for _ in range(-(-count // 20_000)):
            block = priced.paths(20_000, 252, rng, variance, 4)[0] * jumps.factors(20_000, 252, rng)
            blocks.append(block.astype(np.float32))
        self.paths = np.concatenate(blocks)
        self.paths *= (SPOT / self.paths.mean(0, dtype=float)).astype(np.float32)

    def spread(self, step: int) -> float:
        """The implied volatility at the money, times the root of the time."""
        call = np.maximum(self.paths[:, step] - SPOT, 0).mean(dtype=float)
        return float(2 * norm.ppf(0.5 + call / SPOT / 2))

    def chain(self) -> pd.DataFrame:
        """Calls and puts from 2.5 deviations below the price to 1.5 above it."""
        rows = []
        for step in QUOTED:
            for away in np.arange(-2.5, 1.6, 0.5):
                strike = round(SPOT * np.exp(away * self.spread(step)), 1)
                half = HALF_SPREAD * SPOT * norm.pdf(away) * np.sqrt(step / 252)
                for kind, side in (("call", 1), ("put", -1)):
                    price = np.maximum(side * (self.paths[:, step] - strike), 0).mean(dtype=float)
                    rows.append((DATES[step], strike, kind, price - half, price + half))
        return pd.DataFrame(rows, columns=["expiry", "strike", "type", "bid", "ask"])


MARKETS = {
    "Heston": (Heston(3, 0.03, 0.45, -0.7), Heston(2, 0.05, 0.45, -0.7), Jumps()),
    "a wilder Heston": (Heston(4, 0.06, 0.6, -0.5), Heston(3, 0.085, 0.6, -0.5), Jumps()),
    "with jumps": (
        Heston(3, 0.025, 0.35, -0.6),
        Heston(2.5, 0.035, 0.35, -0.6),
        Jumps(0.4, -0.1, 0.08),
    ),
}


def payoffs(paths: Array) -> dict[str, Array]:
    """What some one-year exotics pay on ``[paths, 253]`` prices from 100, on a notional of 100."""
    last, lowest, highest = paths[:, -1], paths.min(1), paths.max(1)
    put, call = np.maximum(SPOT - last, 0), np.maximum(last - SPOT, 0)
    is_high = paths[:, 63::63] >= SPOT
    called = SPOT + 2 * (is_high.argmax(1) + 1)
    repaid = np.where(lowest < 70, np.minimum(last, SPOT), SPOT)
    variance = (np.diff(np.log(paths)) ** 2).sum(1)
    months = paths[:, 21::21] / paths[:, :-21:21] - 1
    return {
        "down-and-in put": put * (lowest <= 80),
        "down-and-out put": put * (lowest > 80),
        "up-and-out call": call * (highest < 120),
        "Asian": np.maximum(paths[:, 1:].mean(1) - SPOT, 0),
        "lookback": highest - SPOT,
        "autocallable": np.where(is_high.any(1), called, repaid),
        "cliquet": SPOT * np.maximum(np.minimum(months, 0.02).sum(1), 0),
        "variance swap": SPOT * variance,
        "one-touch": SPOT * (lowest <= 85),
        "call on variance": SPOT * np.maximum(variance - 0.05, 0),
    }
