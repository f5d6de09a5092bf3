"""A made-up option market under Heston's model, in which the best hedge is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

Array = np.ndarray


@dataclass(frozen=True)
class Heston:
    """Variance reverts to ``mean`` at ``speed``, with noise of size ``noise``. Interest is 0."""

    speed: float = 3.0
    mean: float = 0.04
    noise: float = 0.45
    correlation: float = -0.7

    def paths(
        self, count: int, days: int, rng: np.random.Generator, start: float = 0.0, substeps: int = 8
    ) -> tuple[Array, Array]:
        """Spots from 1, and variances from ``start`` or else their mean: ``[count, days + 1]``."""
        step = 1 / 252 / substeps
        logs, variance = np.zeros(count), np.full(count, start or self.mean)
        kept = [(logs, variance)]
        for _ in range(days):
            for first, other in rng.normal(size=(substeps, 2, count)):
                size = np.sqrt(variance * step)
                logs = logs + size * first - size**2 / 2
                shock = self.correlation * first + np.sqrt(1 - self.correlation**2) * other
                variance = np.abs(
                    variance
                    + self.speed * (self.mean - variance) * step
                    + self.noise * size * shock
                )
            kept.append((logs, variance))
        every_log, every_variance = np.transpose(kept, (1, 2, 0))
        return np.exp(every_log), every_variance

    def calls(
        self, spot: Array, variance: Array, strike: Array, years: float
    ) -> tuple[Array, Array]:
        """Prices by Lewis's integral, and the hedges of least variance."""
        nodes, weights = np.polynomial.legendre.leggauss(96)
        reach = 8 / np.sqrt(0.25 * self.mean * years)
        # Nodes crowd toward zero, where the integrand has its peak.
        u, weights = reach * ((nodes + 1) / 2) ** 2, weights * reach * (nodes + 1) / 2
        drag = self.speed - self.correlation * self.noise * (1j * u + 0.5)
        root = np.sqrt(drag**2 + self.noise**2 * (u**2 + 0.25))
        ratio, decay = (drag - root) / (drag + root), np.exp(-root * years)
        slope = (drag - root) / self.noise**2 * (1 - decay) / (1 - ratio * decay)
        level = (
            self.speed
            * self.mean
            / self.noise**2
            * ((drag - root) * years - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        )
        waves = np.exp(level + slope * variance[:, None] + 1j * u * np.log(spot / strike)[:, None])
        factors = np.stack([u * 0 + 1, 0.5 + 1j * u + self.correlation * self.noise * slope], 1)
        price, hedge = (
            np.sqrt(spot * strike)
            / np.pi
            * (waves @ (factors * (weights / (u**2 + 0.25))[:, None])).real.T
        )
        return spot - price, 1 - hedge / spot

    def market(
        self, days: int, expiries: int, strikes: int, spacing: float, seed: int
    ) -> tuple[pd.Series, pd.DataFrame]:
        """Prices, and a chain of monthly expiries with its ``best`` hedge of each call.

        Time to expiry runs in trading days, as the spot's does.
        """
        spot, variance = (x[0] for x in self.paths(1, days - 1, np.random.default_rng(seed)))
        spot, dates = (
            (100 * spot).round(2),
            pd.bdate_range("2015-01-05", periods=days + 21 * expiries + 21, name="date"),
        )
        row, month, place = (x.ravel() for x in np.mgrid[:days, :expiries, :strikes])
        expiry = ((row + 5) // 21 + 1 + month) * 21
        strike = (
            100
            * np.exp(spacing * (np.round(np.log(spot[row] / 100) / spacing) + place - strikes // 2))
        ).round(1)
        call, best = np.empty((2, len(row)))
        for left in np.unique(expiry - row):
            some = np.flatnonzero(expiry - row == left)
            call[some], best[some] = self.calls(
                spot[row[some]], variance[row[some]], strike[some], left / 252
            )
        prices = {
            "call_price": call.round(3).clip(0),
            "put_price": (call - spot[row] + strike).round(3).clip(0),
        }
        chain = pd.DataFrame(
            {"date": dates[row], "expiry": dates[expiry], "strike": strike, **prices, "best": best}
        )
        return pd.Series(spot, dates[:days], name="close"), chain
