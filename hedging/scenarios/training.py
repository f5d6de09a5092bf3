"""The three sources of a backtest's training paths. All get the same data and treatment.

A single asset may have ``bars``: two more channels, its high and its low over its close.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from hedging.scenarios.lags import Lags
from hedging.scenarios.prices import PriceModel
from sbts_torch import datasets
from sbts_torch.base import Noise, keyed_generator
from sbts_torch.channels import CleanHistory, History
from sbts_torch.errors import InputError
from sbts_torch.evaluation import FilteredGarch

WARMUP = 63
"""Prices before each sale, from which every strategy reads the volatility."""
PATHS, STRESS_PATHS = 40_000, 1000
FEWEST_PATHS, MOST_STEPS, MOST_PRICES = 2000, 2_000_000, 20_000_000
"""The least count of training paths, and the most steps and prices that they hold in all."""
VOLATILITY_SPREAD = 0.25
"""The least log deviation of the volatility from one training path to the next.

A short history says little of the long-run level. Without this a hedger takes it for certain,
and misprices for years after the level moves.
"""
EVEN_WINDOWS, MONTH = 60, 21
"""So many real windows side by side weigh as much as the generator's paths. One counts as at least
so many steps, since calm and wild periods outlast it."""
LEAST_REAL, MOST_REAL = 0.2, 0.7
"""The real windows' weight in the saved hedger is between these, or zero."""


def training_paths(
    source: str,
    prices: Tensor,
    steps: int,
    growth: float,
    seed: int,
    bars: bool = False,
    observed: Sequence[int] = (),
) -> tuple[Tensor, Tensor]:
    """Paths to train on and to validate on, each ``[paths, WARMUP + steps + 1, channels]``.

    ``observed`` has the columns that cannot be traded.
    """
    # Fewer paths where they are long or wide, so that time and memory stay bounded.
    most = min(MOST_STEPS // steps, MOST_PRICES // ((WARMUP + steps) * prices.shape[1]))
    count = max(FEWEST_PATHS, min(PATHS, most))
    lags = Lags(prices, observed) if observed and source != "history" else None
    modelled = prices if lags is None else lags.taken_out(prices)
    paths = SOURCES[source](modelled, WARMUP + steps, growth, bars, count, seed)
    if lags is not None:
        paths = lags.put_back(paths, growth)
    noise, held = Noise(keyed_generator(seed, 2), prices.dtype, prices.device), len(paths) // 10
    # Real windows overlap, and those that validate must share no hedged step with the others.
    gap = steps if source == "history" else 0
    held = max(held, gap)
    spread = _factor_spread(source, _apart(paths, bars)[0])
    return (
        _varied(paths[: -held - gap], count - count // 10, spread, growth, bars, noise),
        _varied(paths[-held:], count // 10, spread, growth, bars, noise),
    )


def real_share(length: int, steps: int, has_proxies: bool) -> float:
    """The weight of real windows in the saved hedger, for a history of that length.

    Real windows hold what the generator leaves out, such as an index's short reversals, or one
    market's lag behind another. But a hedger takes the luck of a few of them for a law. Held-out
    dates are too few to choose the share: by them, the hedges came out worse than by this rule.
    A hedge by proxies is mostly one ratio for each, of which few windows say enough.
    """
    if has_proxies:
        return MOST_REAL
    windows = (length - WARMUP) / max(steps, MONTH)
    share = windows**2 / (windows**2 + EVEN_WINDOWS**2)
    return round(min(share, MOST_REAL), 2) if share >= LEAST_REAL else 0.0


def mixed(generated: Tensor, real: Tensor, share: float) -> Tensor:
    """As many paths as the ``generated`` ones, of which about that ``share`` are ``real``."""
    rows = torch.arange(len(generated), device=generated.device)
    # Irrational multiples spread both kinds evenly, so that any sample of the rows has both.
    is_real = (rows.double() * 2**0.5).frac() < share
    return torch.where(is_real[:, None, None], real, generated)


def _apart(values: Tensor, bars: bool) -> tuple[Tensor, ...]:
    """The closes, and any highs and lows."""
    return values.tensor_split([values.shape[-1] - 2 * bars], -1)


def _factor_spread(source: str, closes: Tensor) -> float:
    """The log deviation of the random factor on the volatility of each of that source's paths.

    The generator's volatility has a long memory, so its paths get only what they still lack. Real
    windows and GARCH's paths train a better hedge with the whole of it.
    """
    if source != "generated":
        return VOLATILITY_SPREAD
    sizes = closes[:FEWEST_PATHS].log().diff(dim=1).abs().mean(1)
    own_variance = float(sizes.clamp(min=1e-12).log().var(0).mean())
    return math.sqrt(max(VOLATILITY_SPREAD**2 - own_variance, 0))


def _varied(
    paths: Tensor, count: int, spread: float, growth: float, bars: bool, noise: Noise
) -> Tensor:
    """``count`` of ``paths`` in turn, with simple returns stretched about their expected value."""
    closes, extremes = _apart(paths[torch.arange(count, device=paths.device) % len(paths)], bars)
    stretch = (spread * noise.normal(count, 1, 1)).exp()
    ratios = np.exp(growth) + (closes[:, 1:] / closes[:, :-1] - np.exp(growth)) * stretch
    closes = pad(ratios.clamp(min=0.05).cumprod(1), (0, 0, 1, 0), value=1.0)
    return torch.cat([closes, extremes**stretch], 2)


def _generated(
    prices: Tensor, steps: int, growth: float, bars: bool, count: int, seed: int
) -> Tensor:
    closes, extremes = _apart(prices, bars)
    series = torch.cat([closes, extremes * closes[:, :1]], 1)
    if bars:
        # With an open the sampler's volatility reads the range. The nearest to the last close does.
        before = torch.cat([closes[:1], closes[:-1]])
        series = torch.cat([series, before.clamp(series[:, 2:], series[:, 1:2])], 1)
    model = PriceModel(CleanHistory(series), growth)
    paths = model.paths(count, steps, keyed_generator(seed, 1), random_start=True)
    closes, extremes = _apart(paths[..., : prices.shape[1]], bars)
    # Where the sampler saw no bar in them, they may have changed places.
    return torch.cat([closes, (extremes / closes[..., :1]).sort(-1, descending=True).values], 2)


def real_windows(
    prices: Tensor, steps: int, growth: float, bars: bool, count: int = PATHS, seed: int = 0
) -> Tensor:
    """The history's own windows, with its drift replaced by ``growth`` as in the other sources."""
    closes, extremes = _apart(prices, bars)
    ratios = closes[1:] / closes[:-1]
    ratios = ratios * np.exp(growth) / ratios.mean(0)
    steady = torch.cat([torch.cat([closes[:1], closes[:1] * ratios.cumprod(0)]), extremes], 1)
    stride = -(-len(prices) // count)
    return datasets.windows(steady, steps, stride=stride, keep=True).tensors[0]


def _garch(prices: Tensor, steps: int, growth: float, bars: bool, count: int, seed: int) -> Tensor:
    """One GJR-GARCH for each asset, all driven by the residuals and the bars of the same dates."""
    closes, extremes = _apart(prices.cpu().double(), bars)
    returns = closes.log().diff(dim=0).numpy()
    dates, simulated = min(len(returns) - 20, count), []
    for column in returns.T:
        model = FilteredGarch(column, np.random.default_rng(seed))
        drawn, rows, scales = model.drawn(column, steps, count // dates, dates)
        simulated.append(drawn)
    # Nothing bounds GARCH's feedback, and one runaway path would swamp the mean below.
    largest = 3 * np.abs(returns).max(0)
    moves = torch.from_numpy(np.stack(simulated, 2).clip(-largest, largest))
    moves += growth - moves.exp().mean((0, 1)).log()
    wicks = extremes[1:].log().numpy()[rows] * scales[..., None]
    logs = torch.cat([moves.cumsum(1), torch.from_numpy(wicks.clip(-largest[0], largest[0]))], 2)
    order = torch.randperm(len(logs), generator=keyed_generator(seed, 1), device="cpu")
    return pad(logs, (0, 0, 1, 0)).exp()[order].to(prices)


SOURCES: dict[str, Callable[[Tensor, int, float, bool, int, int], Tensor]] = {
    "generated": _generated,
    "history": real_windows,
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
    model = PriceModel(history, growth)
    later = model.paths(STRESS_PATHS, steps, keyed_generator(seed, 6), given=given)
    return torch.cat([history.filled()[-WARMUP - 1 : -1].expand(len(later), -1, -1), later], 1)
