"""Rolling forecasts of unseen dates, scored by CRPS and value-at-risk coverage."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Noise
from sbts_torch.evaluation.rivals import Array, FilteredGarch, stationary_bootstrap

Generate = Callable[[int, int, Tensor], Tensor]
"""(paths, steps, ``[length, channels]`` history) to ``[paths, steps + 1, channels]``."""

OURS, GARCH, BOOTSTRAP = "generated", "GJR-GARCH", "bootstrap"
LEVELS = (0.01, 0.05)
REFIT = 1.01
"""GARCH's variance follows every date, and it is fitted anew when the history has grown so much."""


@dataclass(frozen=True)
class Forecasts:
    """One model's results at each origin.

    ``returns`` and ``volatility`` are the CRPS of the horizon's total return and of its realised
    volatility. ``breaches``, ``[origins, levels]``, marks a next step below the value at risk.
    """

    returns: Array
    volatility: Array
    breaches: Array


def crps(draws: Array, outcome: float) -> float:
    """``E|X - y| - E|X - X'| / 2``, unbiased in the number of draws."""
    count = len(draws)
    ranks = 2 * np.arange(count) - count + 1
    return float(np.abs(draws - outcome).mean() - np.sort(draws) @ ranks / (count * (count - 1)))


def portfolio_moves(values: Tensor, log: bool) -> Array:
    """Moves of ``[..., length, channels]``, averaged over channels: ``[..., length - 1]``."""
    values = values.cpu().double()
    return (values.log() if log else values).diff(dim=-2).mean(-1).numpy()


def origins_of(length: int, cut: int, horizon: int, most: int = 500) -> range:
    """Indices of the last known value of each forecast; outcomes all lie at ``cut`` or later."""
    return range(cut - 1, length - horizon, -(-(length - horizon - cut + 1) // most))


def rolling_forecasts(
    generate: Generate,
    series: Tensor,
    origins: Iterable[int],
    horizon: int,
    log: bool,
    generator: torch.Generator | None,
    draws: int = 1000,
) -> dict[str, Forecasts]:
    """The generator takes in the history up to each origin, and so do the rivals."""
    rng = np.random.default_rng(int(Noise(generator, series.dtype, series.device).integers(2**62)))
    moves = portfolio_moves(series, log)
    fitted = 0
    rows: dict[str, list[list[float]]] = {OURS: [], GARCH: [], BOOTSTRAP: []}
    for origin in origins:
        outcome = moves[origin : origin + horizon]
        ours = portfolio_moves(generate(draws, horizon, series[: origin + 1]), log)
        if origin > REFIT * fitted:
            garch, fitted = FilteredGarch(moves[:origin], rng), origin
        rival = garch.simulate(moves[:origin], horizon, draws)
        blocks = stationary_bootstrap(moves[:origin], horizon, draws, rng)
        for scores, paths in zip(rows.values(), (ours, rival, blocks), strict=True):
            total = crps(paths.sum(1), outcome.sum())
            size = crps(np.sqrt(np.square(paths).mean(1)), np.sqrt(np.square(outcome).mean()))
            scores.append([total, size, *(outcome[0] < np.quantile(paths[:, 0], LEVELS))])
    tables = {name: np.array(scores) for name, scores in rows.items()}
    return {
        name: Forecasts(table[:, 0], table[:, 1], table[:, 2:]) for name, table in tables.items()
    }
