"""The implied volatility surface as a few factors, any values of which are free of arbitrage.

It is Gatheral and Jacquier's SSVI. With θ the total variance at the money and k the log of strike
over forward, the total variance is θ/2 · (1 + ρφk + √((φk + ρ)² + 1 − ρ²)). Here θ rises with
time, and φ = η / √(θ + c) with η² (1 + |ρ|) < 4, which meets their conditions against calendar and
butterfly arbitrage as long as θ < 2.

The four factors are the log volatility for a month, the log of long over short variance, and ρ and
η on the whole line: the level, the term structure, the skew and the curvature.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.market.chain import Chain
from hedging.market.parity import FEWEST_DATES
from sbts_torch.errors import InputError

MONTH, SETTLING = 30 / 365, 4.0
PRIOR = (0.1, 1.5, 3.0, 3.0)
"""How firmly a day's factors are held to the usual ones, in quotes that are 1% off. Only a day with
too few quotes to tell them feels it."""
MOST_QUOTES, FLATTENINGS = 80, (0.0, 0.05, 0.2, 0.5)


def _short_share(years: Tensor) -> Tensor:
    return -torch.expm1(-SETTLING * years) / (SETTLING * years)


def volatility(factors: Tensor, moneyness: Tensor, years: Tensor, flattening: float) -> Tensor:
    """At ``[..., factors]``. The skew of expiries shorter than ``flattening`` grows no further."""
    level, ratio = (2 * factors[..., 0]).exp(), factors[..., 1].clamp(-4, 4).exp()
    month = _short_share(years.new_tensor(MONTH))
    theta = (
        level
        / torch.lerp(ratio, torch.ones_like(ratio), month)
        * years
        * (ratio + (1 - ratio) * _short_share(years))
    )
    theta = theta.clamp(max=2)
    rho = 0.999 * factors[..., 2].tanh()
    slant = (
        2
        * factors[..., 3].sigmoid()
        / (1 + rho.abs()).sqrt()
        * moneyness
        / (theta + level * flattening).sqrt()
    )
    return (
        theta / 2 * (1 + rho * slant + ((slant + rho).square() + 1 - rho.square()).sqrt()) / years
    ).sqrt()


@dataclass(frozen=True)
class Surfaces:
    """``factors`` has a row for each of the spot's, with NaN where nothing is quoted."""

    factors: Tensor
    flattening: float

    def at_quotes(self, chain: Chain) -> Tensor:
        moneyness = (chain.column("strike") / chain.column("forward")).log()
        return volatility(
            self.factors[chain.column("row").long()],
            moneyness,
            chain.column("years"),
            self.flattening,
        )


def fit_surfaces(chain: Chain, cut: int) -> Surfaces:
    """Each day's factors from its own quotes. What days share comes from rows before ``cut``."""
    quotes = chain.quotes
    usable = quotes[
        quotes["vol"].notna()
        & quotes["delta"].abs().between(0.03, 0.97)
        & (quotes["years"] > 6 / 365)
    ]
    # Deep in the money, a price from another moment than the close implies any volatility at all.
    usable = usable[usable["delta"].abs().groupby(usable["row"]).transform("min") <= 0.8]
    places = usable.groupby("row").cumcount()
    usable = usable[
        places % -(-places.groupby(usable["row"]).transform("size") // MOST_QUOTES) == 0
    ]
    early = usable[usable["row"] < cut]
    if early["row"].nunique() < FEWEST_DATES:
        raise InputError(
            f"The chain has usable quotes on {early['row'].nunique()} dates before the test, and "
            f"{FEWEST_DATES} are needed. Pass a later --test-from, or a longer chain."
        )
    usual = torch.tensor(
        [np.log(early["vol"].median()), 0, -0.3, 0], dtype=torch.float64, device="cpu"
    )
    some = early[early["row"].isin(early["row"].unique()[:: -(-early["row"].nunique() // 150)])]
    trials = {
        flattening: _fit(some, len(chain.spot), usual, flattening) for flattening in FLATTENINGS
    }
    flattening = min(trials, key=lambda each: trials[each][1])
    shape = _fit(usable, len(chain.spot), trials[flattening][0].nanmedian(0).values, flattening)[0]
    return Surfaces(shape, flattening)


def one_surface(quotes: pd.DataFrame) -> Callable[[float, float], float]:
    """One day's volatility by log moneyness and years, or 1 if no quote is near the money."""
    quotes = quotes[quotes["delta"].abs().between(0.03, 0.7)].assign(row=0)
    if not len(quotes):
        return lambda moneyness, years: 1.0
    usual = torch.tensor([np.log(quotes["vol"].median()), 0, 0, -1], device="cpu")
    trials = {flattening: _fit(quotes, 1, usual, flattening) for flattening in FLATTENINGS}
    best = min(trials, key=lambda each: trials[each][1])
    return surface_at(trials[best][0][0], best)


def surface_at(factors: Tensor, flattening: float) -> Callable[[float, float], float]:
    """The volatility by log moneyness and years, at one day's factors."""
    return lambda moneyness, years: float(
        volatility(factors, factors.new_tensor(moneyness), factors.new_tensor(years), flattening)
    )


def skew_of(surface: Callable[[float, float], float], years: float) -> float:
    """The slope of a surface's log volatility on the log strike, over half a deviation each way."""
    reach = 0.5 * surface(0.0, years) * years**0.5
    return float(np.log(surface(reach, years) / surface(-reach, years))) / (2 * reach)


def _fit(quotes: pd.DataFrame, days: int, usual: Tensor, flattening: float) -> tuple[Tensor, float]:
    """Damped Gauss-Newton steps on log volatilities for all days at once, and the loss left."""
    row, strike, forward, years, vol, density = usual.new_tensor(
        quotes[["row", "strike", "forward", "years", "vol", "density"]].to_numpy(np.float64)
    ).T
    row, moneyness, target = row.long(), (strike / forward).log(), vol.log()
    prior = usual.new_tensor(PRIOR) * 1e-4

    def summed(values: Tensor) -> Tensor:
        return values.new_zeros(days, *values.shape[1:]).index_add_(0, row, values)

    def errors(factors: Tensor) -> Tensor:
        return target - volatility(factors[row], moneyness, years, flattening).log()

    factors, counts = usual.repeat(days, 1), summed(torch.ones_like(vol))
    factors[:, 0] = (summed(target) / counts).nan_to_num()
    for pace in (0.7,) * 4 + (1.0,) * 6 + (0.5,) * 2:
        left = errors(factors)
        slopes = torch.stack(
            [(left - errors(factors + 1e-6 * axis)) / 1e-6 for axis in usual.new_ones(4).diag()], 1
        )
        # By vega, and less for a quote that is far off: Huber's weights.
        weights = density / 0.4 * (0.04 / left.abs()).clamp(max=1)
        noise = (1 + summed(weights * left.square()) / counts.clamp(min=1) / 1e-4)[:, None]
        gram = (
            summed(weights[:, None, None] * slopes[:, :, None] * slopes[:, None])
            + (prior * noise).diag_embed()
        )
        pull = summed((weights * left)[:, None] * slopes) + prior * noise * (usual - factors)
        step = torch.linalg.solve(gram, pull)
        factors += pace * step / step.abs().amax(1, keepdim=True).clamp(min=1)
    loss = float((density * errors(factors).abs()).mean())
    return torch.where(counts[:, None] > 0, factors, torch.nan), loss
