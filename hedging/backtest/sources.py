"""The three sources of a backtest's training paths. All get the same treatment."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sbts_torch import SBTSSampler, datasets
from sbts_torch.base import Noise, keyed_generator
from sbts_torch.channels import History
from sbts_torch.errors import InputError
from sbts_torch.evaluation import FilteredGarch

WARMUP = 63
"""Prices before each sale, from which every strategy reads the trailing volatility."""
PATHS, STRESS_PATHS = 40_000, 1000
VOLATILITY_SPREAD = 0.25
"""The log deviation of each training path's volatility factor.

A short history says little of the long-run level. Without this a hedger takes it for certain,
and misprices for years after the level moves.
"""


def training_paths(
    source: str,
    prices: Tensor,
    steps: int,
    growth: float,
    seed: int,
    every_row: History | None = None,
) -> tuple[Tensor, Tensor]:
    """Paths to train on and to validate on, each ``[paths, WARMUP + steps + 1, assets]``."""
    # Fewer paths where they are long or wide, so that memory stays bounded.
    count = max(2000, min(PATHS, 20_000_000 // ((WARMUP + steps) * prices.shape[1])))
    known: Any = every_row if source == "generated" and every_row else prices
    paths = SOURCES[source](known, count, WARMUP + steps, growth, seed)
    noise, held = Noise(keyed_generator(seed, 2), prices.dtype, prices.device), len(paths) // 10
    # Real windows overlap, and those that validate must share no hedged step with the others.
    gap = steps if source == "history" else 0
    held = max(held, gap)
    return (
        _varied(paths[: -held - gap], count - count // 10, growth, noise),
        _varied(paths[-held:], count // 10, growth, noise),
    )


def _varied(paths: Tensor, count: int, growth: float, noise: Noise) -> Tensor:
    """``count`` of ``paths`` in turn, with simple returns stretched about their expected value."""
    paths = paths[torch.arange(count, device=paths.device) % len(paths)]
    excess = paths[:, 1:] / paths[:, :-1] - np.exp(growth)
    ratios = np.exp(growth) + excess * (VOLATILITY_SPREAD * noise.normal(count, 1, 1)).exp()
    return torch.nn.functional.pad(ratios.clamp(min=0.05).cumprod(1), (0, 0, 1, 0), value=1.0)


def _generated(
    prices: Tensor | History, count: int, steps: int, growth: float, seed: int
) -> Tensor:
    sampler = SBTSSampler.from_series(prices, log=True, growth=growth)
    return sampler.sample(count, steps, generator=keyed_generator(seed, 1), random_start=True)


def real_windows(prices: Tensor, steps: int, growth: float, most: int = PATHS) -> Tensor:
    """The history's own windows, with its drift replaced by ``growth`` as in the other sources."""
    ratios = prices[1:] / prices[:-1]
    ratios = ratios * np.exp(growth) / ratios.mean(0)
    steady = torch.cat([prices[:1], prices[:1] * ratios.cumprod(0)])
    return datasets.windows(steady, steps, stride=-(-len(prices) // most)).tensors[0]


def _history(prices: Tensor, count: int, steps: int, growth: float, seed: int) -> Tensor:
    return real_windows(prices, steps, growth, count)


def _garch(prices: Tensor, count: int, steps: int, growth: float, seed: int) -> Tensor:
    """One GJR-GARCH for each asset, all driven by the residuals of the same dates."""
    returns = prices.cpu().double().log().diff(dim=0).numpy()
    dates = min(len(returns) - 20, count)
    simulated = [
        FilteredGarch(column, np.random.default_rng(seed)).simulate(
            column, steps, count // dates, dates
        )
        for column in returns.T
    ]
    # Nothing bounds GARCH's feedback, and one runaway path would swamp the mean below.
    largest = 3 * np.abs(returns).max(0)
    moves = torch.from_numpy(np.stack(simulated, 2).clip(-largest, largest))
    moves += growth - moves.exp().mean((0, 1)).log()
    paths = torch.nn.functional.pad(moves.cumsum(1), (0, 0, 1, 0)).exp()
    return paths[torch.randperm(len(paths), generator=keyed_generator(seed, 1), device="cpu")].to(
        prices
    )


SOURCES: dict[str, Callable[[Tensor, int, int, float, int], Tensor]] = {
    "generated": _generated,
    "history": _history,
    "garch": _garch,
}


def check_lengths(length: int, cut: int, steps: int) -> None:
    least = WARMUP + 3 * steps + 60
    if cut < least or length - cut < 3 * steps:
        raise InputError(
            f"The split leaves {cut} prices to train on and {length - cut} to test on, and a "
            f"{steps}-step claim needs {least} and {3 * steps}. Use a longer history, another "
            "--test-from, or fewer --steps."
        )


def stress_paths(history: History, given: Any, steps: int, growth: float, seed: int) -> Tensor:
    """The history's last prices, and then ``steps`` more that pass through ``given``."""
    sampler = SBTSSampler.from_series(history, log=True, growth=growth)
    later = sampler.sample(STRESS_PATHS, steps, generator=keyed_generator(seed, 6), given=given)
    return torch.cat([history.filled()[-WARMUP - 1 : -1].expand(len(later), -1, -1), later], 1)
