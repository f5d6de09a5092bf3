"""How implied volatility moves: with the generator's forecast, and by surprises of its own.

A move of the price changes the size of the later moves that the generator expects. An option's
implied volatility at a fixed strike follows that change over its remaining life. The skew holds
part of it already, so each later day counts by its share of the way to expiry. Where a chain
shows the skew, that says how strongly this market's volatility follows a rise or a fall.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from hedging.formulas import ridge_regression
from sbts_torch.base import keyed_generator

OWN_MOVE = 0.035
"""The deviation of a day's log move in a three-month implied volatility, beyond what the price's
move foretells. It falls with the fourth root of the time to expiry. Options on SPY and the S&P 500
show 0.03, and those on the 50ETF 0.045."""
SHORTEST_LIFE = 7
"""The fewest days to expiry at which quotes show a volatility's own move apart from noise."""
SKEW_SHARE = 0.75
"""A fixed strike's volatility moves with the price by this share of the skew. That is the skew
stickiness ratio less one. The ratio is 2 for short options in a diffusion (Friz and Gatheral,
"Computing the SSR"), and chains on the S&P 500 show 1.6 to 2."""
MOST_RESPONSE = 2.0
"""A skew moves the volatility by at most this many times what the history foretells, since a smile
may also be steep for fear of a crash alone."""

TWISTS = (0.01, 0.008, 0.003)
"""The deviations of a day's move in a log volatility, from three shapes of the surface: for each
factor of e in the time to expiry, for each deviation of the strike, and for each squared one."""
MIDDLE_LIFE, FARTHEST_STRIKE = 55, 3.0
"""The term structure turns about so many days, and the smile is flat beyond so many deviations."""
LEAST_NOISE = 0.005
"""The least deviation of a day's log move in one contract's volatility, beyond the surface's."""


@dataclass(frozen=True)
class Twists:
    """How one underlying's surface changes its shape by the next close, on each path.

    ``shapes`` are ``[3, paths]``, and standard normal. A quote is off its smile by the share
    ``noise``, on each day anew. That is drawn from the ``key`` and the contract, so the same
    contract always moves alike.
    """

    shapes: Tensor
    noise: float
    key: tuple[int, ...]

    @classmethod
    def drawn(cls, paths: int, noise: float, *key: int) -> "Twists":
        """Those that belong to that key."""
        shapes = torch.randn(len(TWISTS), paths, generator=keyed_generator(*key), device="cpu")
        return cls(shapes, noise, key)

    def factor(self, days: int, away: float, strike: float | None) -> Tensor:
        """As `Course.twist` gives it."""
        away = min(max(away, -FARTHEST_STRIKE), FARTHEST_STRIKE)
        loadings = [math.log(max(days, SHORTEST_LIFE) / MIDDLE_LIFE), away, away**2]
        logs = self.shapes.new_tensor(loadings) * self.shapes.new_tensor(TWISTS) @ self.shapes
        if strike is not None:
            generator = keyed_generator(*self.key, days, round(1e4 * strike))
            size = max(2**0.5 * self.noise, LEAST_NOISE)
            logs += size * torch.randn(len(logs), generator=generator, device="cpu")
        return logs.exp()


class Forecast:
    """What one series' generated log ``returns``, ``[paths, steps]``, say of its volatility."""

    def __init__(self, returns: Tensor) -> None:
        self._squares = returns.square().mean(0)
        later = returns[:, 1:].abs()
        # For each lag, how the size of a move follows the first one, and the first one's size.
        terms = _shock_terms(returns[:, 0])
        self._effects = ridge_regression(terms, later / later.mean(0) - 1).T.double()

    def step_variance(self, steps: int) -> float:
        """The mean variance of a step, over the first so many."""
        return float(self._squares[:steps].mean())

    def response(self, returns: Tensor, life: int, skew: float | None = None) -> Tensor:
        """The factor on the implied volatility of an option that lasts ``life`` steps.

        ``skew`` is the slope of its log volatility on the log strike, if that is known.
        Shape: ``returns`` are ``[paths, steps]``, and the result is ``[paths, steps + 1]``.
        """
        steps = returns.shape[1]
        lags = torch.nn.functional.pad(self._effects, (0, 0, 0, life))
        weights = lags.new_zeros(steps, 2, steps + 1)
        for now in range(1, min(steps + 1, life)):
            left = life - now
            shares = (torch.arange(left, device="cpu").to(lags) + 0.5) / left**2
            by_age = lags[: now - 1 + left].unfold(0, left, 1) @ shares
            weights[:now, :, now] = by_age.flip(0)
        if skew is not None and (foretold := float(weights[0, 0, 1])):
            shown = SKEW_SHARE * skew * float(returns[:, 0].std())
            weights[:, 0] *= min(max(shown / foretold, 0.0), MOST_RESPONSE)
        change = _shock_terms(returns).flatten(1) @ weights.flatten(0, 1).to(returns)
        return (1 + change).clamp(min=0.5)


def _shock_terms(returns: Tensor) -> Tensor:
    """Each return and its size, in deviations from their means over paths, on a new last axis."""
    shocks = (returns - returns.mean(0)) / returns.std(0).clamp(min=1e-12)
    return torch.stack([shocks, shocks.abs() - shocks.abs().mean(0)], -1)


def surprises(returns: Tensor, generator: torch.Generator) -> Tensor:
    """Shocks to each series' implied volatilities, which are as correlated as its ``returns``.

    They follow Student's law with four degrees of freedom and unit variance, for its fat tails.
    Shape: both are ``[paths, steps, series]``.
    """
    paths, steps, series = returns.shape
    correlation = returns[:, 0].T.corrcoef().view(series, series).nan_to_num()
    variances, axes = torch.linalg.eigh(correlation)
    normal = torch.randn(paths, steps, series + 4, generator=generator, device="cpu").to(returns)
    scale = (normal[..., series:].square().sum(2, keepdim=True) / 2).rsqrt()
    return scale * normal[..., :series] @ (axes * variances.relu().sqrt()).T


def surprise_size(days: int, per_year: float) -> float:
    """The deviation of one step's surprise in the log volatility of an option with so many days."""
    return float(OWN_MOVE * (91 / max(days, SHORTEST_LIFE)) ** 0.25 * (252 / per_year) ** 0.5)
