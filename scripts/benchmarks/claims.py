"""Every claim's trained hedge beside a Monte Carlo delta, on lognormal paths and on real ones."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from scipy.stats import gmean
from torch import Tensor

from hedging import Barrier, Claim, DeepHedger, Payoff, SquaredError, fit
from hedging.jobs import run_backtest
from hedging.problem import CLAIMS, Market
from hedging.scenarios import WARMUP
from scripts.benchmarks.timing import seconds, seeded
from scripts.monte_carlo_delta import monte_carlo_pnl, worst_of_autocallable
from scripts.tables import markdown

STEPS, VOLATILITY, CORRELATION = 24, 0.25, 0.5
TRAINING, TEST, REAL_TEST = 10_000, 2000, 500
WORST_OF = "a user's worst-of autocallable"
ASSETS = {"basket": 3, WORST_OF: 3}
YEAR_LONG = ("autocallable", WORST_OF)
"""On real prices these run for 52 weeks, and the others for 24 days."""


def _claims(barrier: float) -> dict[str, Claim]:
    claims = {name: kind() for name, kind in CLAIMS.items() if name != "forward"}
    return claims | {"barrier": Barrier(1, barrier), WORST_OF: Payoff(worst_of_autocallable)}


def _correlations(assets: int) -> Tensor:
    return CORRELATION + (1 - CORRELATION) * torch.eye(assets)


def _lognormal(count: int, assets: int) -> Tensor:
    shocks = torch.randn(count, STEPS, assets, generator=seeded(count))
    deviation = VOLATILITY / STEPS**0.5
    moves = deviation * shocks @ torch.linalg.cholesky(_correlations(assets)).T - deviation**2 / 2
    return torch.nn.functional.pad(moves.cumsum(1), (0, 0, 1, 0)).exp()


def _deviation_ratio(ours: Tensor, theirs: Tensor) -> list[str]:
    """The ratio of the two deviations, and its standard error."""
    squares = [(x - x.mean()).square() / x.var() for x in (ours, theirs)]
    error = (squares[0] - squares[1]).std() / 2 / len(ours) ** 0.5
    return [f"{ours.std() / theirs.std():.3f}", f"{error:.3f}"]


def on_lognormal_paths() -> Iterator[str]:
    rows = []
    for name, claim in _claims(barrier=1.25).items():
        assets = ASSETS.get(name, 1)
        hedger, test = DeepHedger(claim, STEPS, assets=assets), _lognormal(TEST, assets)
        taken = seconds(partial(fit, hedger, _lognormal(TRAINING, assets)), 1)
        deviations = torch.full_like(test[:, 1:], VOLATILITY / STEPS**0.5)
        correlations = _correlations(assets).expand(TEST, STEPS, -1, -1)
        theirs = monte_carlo_pnl(partial(claim.payoff, maturity=1), test, deviations, correlations)
        rows.append([name, *_deviation_ratio(hedger.pnl(test), theirs), f"{taken:.0f} s"])
    yield markdown(["claim", "deviation over the delta's", "standard error", "training"], rows)


def _on_real_prices(claim: Claim, prices: pd.DataFrame, is_year_long: bool) -> list[float]:
    """Our RMSE, and the backtest's own delta's, over the Monte Carlo delta's."""
    steps, periods = (52, 52) if is_year_long else (STEPS, 252)
    values = torch.tensor(prices.to_numpy()[:: 5 if is_year_long else 1].copy()).float()
    settings: dict[str, Any] = {"steps": steps, "periods_per_year": periods, "rate": 0, "cost": 0}
    result = run_backtest(values, int(0.7 * len(values)), claim, SquaredError(), seed=0, **settings)
    some = slice(None, None, -(-len(result.windows) // REAL_TEST))
    windows, terms = result.windows[some], result.strategies["delta"].terms
    market = Market(terms, windows, windows)
    theirs = monte_carlo_pnl(
        partial(claim.payoff, maturity=terms.maturity),
        windows[:, WARMUP:] / windows[:, WARMUP, None],
        market.trailing_volatility() * market.interval**0.5,
        market.trailing_correlation(),
    )
    pnl = result.scores.pnl
    return [float(pnl[name][some].norm() / theirs.norm()) for name in ("generated", "delta")]


def on_real_prices(folder: Path) -> Iterator[str]:
    stocks = pd.read_csv(folder / "earnings_stocks.csv.gz", index_col=0).dropna()
    rows, ratios, names = [], [], iter(stocks)
    for name, claim in _claims(barrier=1.1).items():
        own = [next(names) for _ in range(ASSETS.get(name, 1))]
        ratios.append(_on_real_prices(claim, stocks[own], name in YEAR_LONG))
        rows.append([name, ", ".join(own), *(f"{x:.3f}" for x in ratios[-1])])
    rows.append(["geometric mean", "", *(f"{x:.3f}" for x in gmean(ratios))])
    yield markdown(["RMSE over the Monte Carlo delta's", "on", "`generated`", "`delta`"], rows)


def long_barrier() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as out:
        options = "--claim barrier --barrier 1.3 --steps 252 --cost 0.001 --seed 0"
        command = [sys.executable, "-m", "hedging", *options.split(), "--out", out]
        taken = seconds(partial(subprocess.run, command, check=True, capture_output=True), 1)
    yield markdown(["command", "time"], [[f"`sbts-hedge {options}`", f"{taken:.0f} s"]])
