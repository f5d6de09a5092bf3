"""The paths before they are weighted: with no drift, and as wild as the options at the money."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from scipy.optimize import brentq, isotonic_regression
from torch import Tensor

from hedging.market import Closes, Snapshot
from hedging.scenarios import Calendar, PriceModel
from sbts_torch.errors import InputError

MOST_PATHS, FEWEST_PATHS, VALUES = 40_000, 10_000, 40_000_000
"""The paths hold about so many prices in all, within those bounds on their number."""
BLOCK = 5000
LEAST_STRETCH, MOST_STRETCH = 0.05, 20.0
LEAST_PACE = 0.2
"""Between two expiries, a step has at least this share of the mean variance of those before. Less
would come from noise in their quotes."""
WORST_RETURN = -0.95


class ForwardPaths:
    """Joint paths of the underlyings of those ``markets``, on the closes of the ``calendar``.

    Attributes:
        growth: the prices over their forwards, ``[underlyings, paths, steps + 1]``.
        forwards: ``[underlyings, steps + 1]``.
        days: from today to each of the ``dates``.
    """

    def __init__(self, markets: Sequence[Snapshot], calendar: Calendar, growth: Tensor) -> None:
        self.markets = markets
        self.names = [market.name for market in markets]
        self.rate = markets[0].stated.rate
        self.calendar = calendar
        self.growth = growth
        self.steps = growth.shape[2] - 1
        self.days = calendar.days[: self.steps + 1]
        self.dates = markets[0].stated.today + pd.to_timedelta(self.days, "D")
        self.forwards = growth.new_tensor([x.forwards(self.days.tolist()) for x in markets])


def path_count(steps: int, underlyings: int) -> int:
    """The paths to draw, so that memory stays bounded."""
    if (values := steps * underlyings) * FEWEST_PATHS > 5 * VALUES:
        raise InputError(
            f"Paths of {steps:,} closes on {underlyings} underlyings are over the limit of "
            f"{5 * VALUES // FEWEST_PATHS:,} closes in all. Keep to fewer, or to a nearer date."
        )
    return min(max(VALUES // values, FEWEST_PATHS), MOST_PATHS)


def generated_returns(
    closes: Closes, names: Sequence[str], count: int, steps: int, generator: torch.Generator
) -> Tensor:
    """Joint simple returns that continue those underlyings. Shape: ``[names, steps, count]``."""
    history = closes.history
    columns = [closes.names.index(name) for name in names]
    model = PriceModel(replace(history, values=history.values[:, columns], names=None, splits=()))
    returns = torch.empty(len(names), steps, count, dtype=torch.float32, device="cpu")
    for block in returns.split(min(BLOCK, VALUES // (4 * len(names) * steps) + 1), 2):
        paths = model.paths(block.shape[2], steps, generator).float().permute(2, 1, 0)
        block.copy_(paths[:, 1:] / paths[:, :-1] - 1)
    return returns


def scaled_growth(returns: Tensor, spreads: Mapping[int, float], jumps: Tensor | None) -> Tensor:
    """Prices over their forwards, from ``returns`` that are stretched between each two expiries.

    An option at the money then has the volatility · √time that ``spreads`` give for its step. After
    the last, the stretch is that of all the steps before. ``jumps`` are factors on the price that
    are not stretched.

    Shape: both are ``[steps, paths]``, and the result is ``[paths, steps + 1]``.
    """
    returns = returns - returns.mean(1, keepdim=True)
    growth = returns.new_ones(len(returns) + 1, returns.shape[1])

    def grow(first: int, end: int, stretch: float) -> Tensor:
        factors = (stretch * returns[first:end]).clamp_(min=WORST_RETURN).add_(1)
        if jumps is not None:
            factors *= jumps[first:end]
        for step, factor in enumerate(factors, first):
            torch.mul(growth[step], factor, out=growth[step + 1])
        return growth[end] / growth[end].mean()

    first, stretched = 0, 0.0
    for end, spread in _rising(spreads).items():
        # The call and the put at the forward are each worth half the mean size of the move.
        wanted = 2 * math.erf(spread / 8**0.5)

        def excess(
            stretch: float, first: int = first, end: int = end, wanted: float = wanted
        ) -> float:
            return float((grow(first, end, stretch) - 1).abs().mean()) - wanted

        stretch = _root(excess)
        grow(first, end, stretch)
        first, stretched = end, stretched + (end - first) * stretch**2
    grow(first, len(returns), math.sqrt(stretched / first) if first else 1.0)
    return (growth / growth.mean(1, keepdim=True)).T


def _root(excess: Callable[[float], float]) -> float:
    """The stretch at which there is no ``excess``, or else the nearest that is allowed."""
    is_too_wild = excess(1.0) > 0
    near, factor = 1.0, 0.5 if is_too_wild else 2.0
    while LEAST_STRETCH < near < MOST_STRETCH:
        if (excess(near * factor) > 0) != is_too_wild:
            return float(brentq(excess, near, near * factor, rtol=1e-4))
        near *= factor
    return near


def _rising(spreads: Mapping[int, float]) -> dict[int, float]:
    """The nearest ``spreads`` whose squares rise by at least `LEAST_PACE`."""
    if not spreads:
        return {}
    steps, totals = np.array(sorted(spreads.items())).T ** np.array([[1], [2]])
    least = np.cumsum(LEAST_PACE * np.diff(steps, prepend=0) * totals / steps)
    totals = least + isotonic_regression(totals - least, weights=1 / totals**2).x
    return dict(zip(steps.astype(int).tolist(), np.sqrt(totals).tolist(), strict=True))
