"""What weights over dates gain: portfolio forecasts, value at risk, and changing correlation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import gmean

from sbts_torch import SBTSSampler
from sbts_torch.evaluation.forecasts import crps, origins_of
from sbts_torch.evaluation.rivals import FilteredGarch
from scripts.benchmarks import known_laws, markets
from scripts.benchmarks.switches import switched_off
from scripts.benchmarks.timing import seconds, seeded
from scripts.tables import markdown

HORIZON, DRAWS = 21, 400
PARTS = {
    "the default": [],
    "without recent dates": ["DATE_SHARES"],
    "without the market's scale": ["MARKET_DOUBT"],
}


class Dcc:
    """GJR-GARCH for each asset with Engle's dynamic correlation, driven by its own residuals.

    All is fitted to ``returns``, but for Engle's two ``weights`` if they are given.
    """

    def __init__(self, returns: np.ndarray, weights: np.ndarray | None) -> None:
        self.rng, cut = np.random.default_rng(len(returns)), len(returns)
        models = [FilteredGarch(column, self.rng) for column in returns.T]
        self.unit = np.array([model.unit for model in models])
        self.mu, self.omega, self.alpha, self.gamma, self.beta = np.array(
            [m.parameters for m in models]
        ).T
        errors, self.variances = (
            returns / self.unit - self.mu,
            np.ones((len(returns) + 1, len(models))),
        )
        for day, error in enumerate(errors):
            self.variances[day + 1] = self._next(self.variances[day], error)
        shocks = errors / np.sqrt(self.variances[:-1])
        self.mean, self.products = np.cov(shocks.T), shocks[:, :, None] * shocks[:, None]

        def loss(weights: np.ndarray) -> float:
            roots = self._roots(self._moments(*weights)[:-1])
            whitened = np.linalg.solve(roots, shocks[..., None])
            return float(np.log(np.diagonal(roots, 0, 1, 2)).sum() + (whitened**2).sum() / 2) / cut

        if weights is None:
            bounds = [(1e-4, 0.2), (0.8, 0.9999)]
            options = {"maxfev": 50}
            weights = minimize(
                loss, [0.01, 0.99], (), "Nelder-Mead", bounds=bounds, options=options
            ).x
        self.weights, (self.news, self.memory) = weights, weights
        self.moments = self._moments(self.news, self.memory)
        self.residuals = np.linalg.solve(self._roots(self.moments[:-1]), shocks[..., None])

    def _next(self, variance: np.ndarray, error: np.ndarray) -> np.ndarray:
        return (
            self.omega + (self.alpha + self.gamma * (error < 0)) * error**2 + self.beta * variance
        )

    def _moments(self, news: float, memory: float) -> np.ndarray:
        """``memory`` is the sum of Engle's two weights, of which ``news`` is the first."""
        moved = lfilter([news], [1, news - memory], self.products - self.mean, axis=0)
        return self.mean + np.concatenate([0 * moved[:1], moved])

    @staticmethod
    def _roots(moments: np.ndarray) -> np.ndarray:
        return np.linalg.cholesky(moments) / np.sqrt(np.diagonal(moments, 0, 1, 2))[..., None]

    def simulate(self) -> np.ndarray:
        variance, moments, moves = self.variances[-1], self.moments[-1, None], []
        for _ in range(HORIZON):
            shock = self._roots(moments) @ self.rng.choice(self.residuals, DRAWS)
            error = shock[..., 0] * np.sqrt(variance)
            variance = self._next(variance, error)
            moments = (
                self.mean
                + self.news * (shock * shock.transpose(0, 2, 1) - self.mean)
                + (self.memory - self.news) * (moments - self.mean)
            )
            moves.append((self.mu + error) * self.unit)
        return np.stack(moves, 1)


def without(part: str, series: torch.Tensor) -> SBTSSampler:
    """The default with one part switched off."""
    with switched_off(PARTS[part]):
        return SBTSSampler.from_series(series, log=True)


def _portfolios(count: int) -> dict[str, np.ndarray]:
    eye, sides = np.eye(count), np.resize([1.0, -1.0], count)
    pairs = {f"pair {k}": eye[k] - eye[k + 1] for k in range(0, count - 1, 2)}
    return {"equal": np.ones(count) / count, "long-short": sides / count, **pairs}


def _volatility_scores(prices: pd.DataFrame, parts: list[str]) -> dict[str, np.ndarray]:
    """For each part, each portfolio's CRPS over the rival's."""
    series, cut = torch.tensor(prices.to_numpy().copy()), int(0.6 * len(prices))
    returns, weights = (
        series.log().diff(dim=0).numpy(),
        np.array([*_portfolios(prices.shape[1]).values()]).T,
    )
    origins, rivals = origins_of(len(series), cut, HORIZON, 150), list[Dcc]()

    def refitted(origin: int) -> np.ndarray:
        """At each date, since our kernel takes in each; and Engle's weights about yearly."""
        anew = origins.index(origin) % 12 == 0
        rivals[:] = [Dcc(returns[:origin], None if anew else rivals[0].weights)]
        return rivals[0].simulate()

    def scores(simulate: Any) -> np.ndarray:
        total = np.zeros(weights.shape[1])
        for origin in origins:
            drawn = np.sqrt(np.square(simulate(origin) @ weights).mean(1))
            came = np.sqrt(np.square(returns[origin : origin + HORIZON] @ weights).mean(0))
            total += [crps(*each) for each in zip(drawn.T, came, strict=True)]
        return total

    theirs, found, generator = scores(refitted), {}, seeded(0)
    for part in parts:
        sampler = without(part, series[:cut])
        found[part] = (
            scores(
                lambda origin, s=sampler: (
                    s.sample(DRAWS, HORIZON, series[: origin + 1], generator)
                    .log()
                    .diff(dim=1)
                    .numpy()
                )
            )
            / theirs
        )
    return found


def _breaches(prices: pd.Series, part: str) -> np.ndarray:
    series, generator = torch.tensor(prices.to_numpy().copy())[:, None], seeded(0)
    cut = int(0.6 * len(series))
    sampler, hits = without(part, series[:cut]), []
    for origin in range(cut, len(series), 4):
        drawn = sampler.sample(3000, 1, series[:origin], generator)[:, 1, 0]
        hits.append(series[origin, 0].item() < np.quantile(drawn, [0.01, 0.05]))
    return np.mean(hits, 0)


def _spell_ends(part: str) -> list[float]:
    series = torch.tensor(known_laws.switching(np.random.default_rng(0), 10).to_numpy().copy())
    sampler, found = without(part, series[:1800]), []
    for end in range(2100, 3001, 300):
        moves = sampler.sample(2000, HORIZON, series[:end], seeded(0)).log().diff(dim=1)
        found.append(float(moves.flatten(0, 1).T.corrcoef()[0, 1]))
    return [min(found[::2]), max(found[1::2])]


def _crashes(part: str) -> float:
    """Days on which most stocks are in their own worst 5%, over the data's."""
    series = torch.tensor(markets.stocks().to_numpy().copy())
    paths = without(part, series).sample(40, len(series) - 1, generator=seeded(0))
    shares = [
        ((x < x.quantile(0.05, 1, True)).sum(2) > 10).double().mean()
        for x in (paths.log().diff(dim=1), series[None].log().diff(dim=1))
    ]
    return float(shares[0] / shares[1])


def _given_cost() -> list[Any]:
    prices = markets.stocks()[["JPM", "XOM"]]
    sampler, given = SBTSSampler.from_series(prices), np.full((21, 2), np.nan)
    given[20, 0] = 0.85 * prices.iloc[-1, 0]
    times = [seconds(partial(sampler.sample, 4000, 20, given=x), 7) for x in (given, None)]
    paths = sampler.sample(4000, 20, generator=seeded(0), given=given)
    distinct = len(paths[:, :4].unique(dim=0))
    return [
        "one of two stocks falls 15% in 20 days",
        f"{times[0] / times[1]:.0f}×",
        f"{distinct / 4000:.0%}",
    ]


def following_the_times() -> Iterator[str]:
    stocks, rows = markets.stocks(), []
    groups = [
        _volatility_scores(stocks.iloc[:, some], list(PARTS))
        for some in (slice(None), slice(0, 6), slice(14, 20))
    ]
    singles = [*markets.forecast_series().values(), *markets.other_series().values()]
    for part in PARTS:
        ratios = [group[part] for group in groups]
        breaches = ["as the default"] * 2
        if "market" not in part:
            breaches = [f"{x:.2%}" for x in np.mean([_breaches(x, part) for x in singles], 0)]
        rows.append(
            [
                part,
                f"{gmean(ratios[0]):.3f}",
                f"{gmean(np.concatenate(ratios[1:])):.3f}",
                f"{np.concatenate(ratios).max():.3f}",
                *breaches,
                "{:.2f}, {:.2f}".format(*_spell_ends(part)),
                f"{_crashes(part):.2f}",
            ]
        )
    head = [
        "",
        "CRPS, 20 stocks",
        "CRPS, six",
        "worst",
        "1% breaches",
        "5% breaches",
        "after regimes of 0.8, −0.5",
        "joint crashes",
    ]
    yield markdown(head, rows)
    yield markdown(
        ["4,000 paths", "time over an unconditioned call", "distinct paths"], [_given_cost()]
    )
