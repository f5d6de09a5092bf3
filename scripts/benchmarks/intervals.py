"""How often the 95% intervals of overlapping windows cover the truth."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from hedging import BlackScholesDelta, EuropeanCall, ExpectedShortfall
from hedging.problem import Estimate, ratios
from sbts_torch import datasets
from scripts.benchmarks.timing import seeded
from scripts.tables import markdown

HISTORIES, DAYS, WARMUP, STEPS = 200, 800, 21, 21
LAWS = {
    "GARCH(0.08, 0.90), normal": (0.08, 0.0, 0.9, 1000),
    "GJR(0.03, 0.10, 0.90), Student 8": (0.03, 0.1, 0.9, 8),
    "GARCH(0.10, 0.89), Student 6": (0.1, 0.0, 0.89, 6),
}


def _prices(
    count: int, on_size: float, on_fall: float, kept: float, freedom: float
) -> torch.Tensor:
    moves = (
        np.random.default_rng(0).standard_t(freedom, (DAYS + 300, count)) * (1 - 2 / freedom) ** 0.5
    )
    variance = np.full(count, 1e-4)
    for move in moves:
        move *= np.sqrt(variance)
        news = (on_size + on_fall * (move < 0)) * move**2
        variance = 1e-4 * (1 - on_size - on_fall / 2 - kept) + news + kept * variance
    return torch.tensor(np.exp(moves[300:].cumsum(0)).T.copy())


def _ratio(strategies: tuple[BlackScholesDelta, ...], prices: torch.Tensor) -> Estimate:
    windows = datasets.windows(prices, WARMUP + STEPS).tensors[0]
    squares = torch.stack([each.pnl(windows).square() for each in strategies], 1)
    return ratios(lambda rows: squares[rows].mean(0).sqrt(), len(squares), STEPS, seeded(0))[0]


def coverage() -> Iterator[str]:
    terms: dict[str, Any] = dict(steps=STEPS, maturity=STEPS / 252, warmup=WARMUP, relative=True)
    strategy, steady = (
        BlackScholesDelta(EuropeanCall(), volatility=x, **terms) for x in (None, 0.16)
    )
    rows = []
    for name, law in LAWS.items():
        prices = _prices(10 * HISTORIES, *law)
        many = prices.unfold(1, WARMUP + STEPS + 1, 5).flatten(0, 1)
        pnl = strategy.pnl(many)
        truth = {
            "mean": pnl.mean(),
            "rmse": pnl.square().mean().sqrt(),
            "expected_shortfall": ExpectedShortfall()(pnl),
        }
        found = [
            vars(
                strategy.evaluate(
                    datasets.windows(x, WARMUP + STEPS).tensors[0],
                    overlap=STEPS,
                    generator=seeded(0),
                )
            )
            for x in prices[:HISTORIES]
        ]
        shares = [
            np.mean([x[key].low <= value <= x[key].high for x in found])
            for key, value in truth.items()
        ]
        ratio = truth["rmse"] / steady.pnl(many).square().mean().sqrt()
        spans = [_ratio((strategy, steady), x) for x in prices[:HISTORIES]]
        shares.append(np.mean([x.low <= ratio <= x.high for x in spans]))
        rows.append([name, *(f"{x:.0%}" for x in shares)])
    head = ["mean", "RMSE", "shortfall", "ratio of RMSEs"]
    yield markdown([f"{HISTORIES} histories of {DAYS} days", *head], rows)
