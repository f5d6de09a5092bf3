"""The predicted scale of the next move, from exponentially weighted sizes and trends."""

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import SizedByData
from sbts_torch.coordinates.slots import at_step, inverse, over_steps, to_slots

SIZE_HALF_LIVES = (2.0, 10.0, 50.0, 250.0)
"""Averages of absolute residuals: squares would let one jump set the scale for months."""
TREND_HALF_LIVES = (2.0, 8.0, 32.0)
_SIZES = len(SIZE_HALF_LIVES)
FLOOR = 0.2
"""The least scale, as a share of the typical one: stale prices must not drive it to zero."""
RIDGE = 1.0
"""A prior's precision, which keeps small the loading of a feature that the data barely shows."""
LASTING = 2.0
"""How many times its typical size a move may stay for years, unless the data stayed higher."""


class Scale(SizedByData):
    """``base`` times a non-negative sum of 1, the sizes, the trends' two parts and the level.

    The state is ``[averages, ..., channels]``: the sizes of the residuals over ``base``, and
    then their trends. ``largest_shock``, ``ceiling`` and ``lasting`` are the data's extremes of a
    shock, the scale and the slowest size; they bound the feedback between shocks and scale.
    """

    base: Tensor
    rates: Tensor
    loadings: Tensor
    per_level: Tensor
    largest_shock: Tensor
    ceiling: Tensor
    lasting: Tensor

    def extra_repr(self) -> str:
        return "recent volatility and trend" if self.loadings[1:].any() else "constant"

    def fit(
        self, residuals: Tensor, levels: Tensor | None, pooled: bool, dynamic: bool = True
    ) -> Tensor:
        """Fit to ``[paths, steps, channels]`` residuals, and return the scale of each.

        ``levels``, where given, are the positive values that the moves may be proportional to.
        """
        base = to_slots(residuals, pooled).abs().mean(1)
        self.base = base * (base > 1e-9)
        lives = residuals.new_tensor(SIZE_HALF_LIVES + TREND_HALF_LIVES)
        self.rates = 1 - 0.5 ** (1 / lives)
        shocks = residuals * inverse(self.base)
        self.largest_shock = shocks.abs().amax((0, 1))
        self.per_level = torch.zeros_like(base)
        if levels is not None:
            self.per_level = 1 / to_slots(levels, pooled).mean(1)
        level = self.per_level * (torch.zeros_like(shocks) if levels is None else levels)
        floor = torch.full_like(level, FLOOR) if levels is None else FLOOR * level.clamp(max=1)
        state = self.states(residuals)[:, :, :-1]
        features = torch.stack([torch.ones_like(level), *_features(state), level])
        self.loadings = residuals.new_zeros(len(features), shocks.shape[2])
        self.loadings[0] = 1
        if dynamic and shocks[..., 0].numel() >= 50:
            for channel in self.largest_shock.nonzero()[:, 0].tolist():
                x, size = features[..., channel].flatten(1).T, shocks[..., channel].flatten().abs()
                moving = (self.base[:, channel] > 0).expand(shocks.shape[:2]).flatten()
                size = size[moving] / size[moving].mean()
                least = floor[..., channel].flatten()[moving]
                self.loadings[:, channel] = _weighted_nnls(x[moving], size, least)
        factor = (features * self.loadings[:, None, None]).sum(0).maximum(floor)
        self.ceiling = factor.amax((0, 1))
        self.lasting = slow_size(state).amax((0, 1)).clamp(min=LASTING)
        return factor * self.base

    def states(self, residuals: Tensor) -> Tensor:
        """Before each residual and after the last: ``[averages, paths, steps + 1, channels]``."""
        shocks = residuals * inverse(over_steps(self.base, residuals.shape[1]).to(residuals))
        rates = self.rates.to(shocks)[:, None, None, None]
        state = shocks.new_ones(len(rates), len(shocks), shocks.shape[1] + 1, shocks.shape[2])
        state[_SIZES:, :, 0] = 0
        state[:_SIZES, :, 1:] = rates[:_SIZES] * shocks.abs()
        state[_SIZES:, :, 1:] = rates[_SIZES:] * shocks
        # A prefix scan: each pass doubles the span of past that every entry has summed.
        span = 1
        while span < state.shape[2] and (1 - float(rates.min())) ** span > 1e-12:
            state[:, :, span:] += (1 - rates) ** span * state[:, :, :-span]
            span *= 2
        return state

    def factor(self, step: int, state: Tensor, level: Tensor | None) -> Tensor:
        """The scale over ``base``, before the ceiling. Shape: ``[batch, channels]``."""
        total = self.loadings[0]
        for loading, feature in zip(self.loadings[1:], _features(state), strict=False):
            total = total.addcmul(feature, loading)
        if level is None:
            return total.clamp_(min=FLOOR)
        level = level.abs() * at_step(self.per_level, step)
        return total.addcmul_(level, self.loadings[-1]).clamp_(min=FLOOR * level.clamp(max=1))

    def update(self, state: Tensor, shock: Tensor) -> None:
        """Take a generated residual over ``base``, ``[batch, channels]``, into the state."""
        shock = shock.clamp(-self.largest_shock, self.largest_shock)
        state[_SIZES:].lerp_(shock, self.rates[_SIZES:, None, None])
        state[:_SIZES].lerp_(shock.abs_(), self.rates[:_SIZES, None, None])


def _features(state: Tensor) -> list[Tensor]:
    trends = state[_SIZES:]
    return [*state[:_SIZES], *trends.clamp(min=0), *trends.neg().clamp_(min=0)]


def slow_size(state: Tensor) -> Tensor:
    """The average that tells how long a crisis has lasted."""
    return state[_SIZES - 1]


def recent_size(state: Tensor) -> Tensor:
    """The one average that a kernel may condition on."""
    return state[1]


def _weighted_nnls(x: Tensor, y: Tensor, floor: Tensor) -> Tensor:
    """Non-negative least squares, reweighted because an error's size follows the scale itself."""
    from scipy.optimize import nnls

    fitted, prior = torch.ones_like(y), RIDGE * (np.arange(x.shape[1]) > 0)
    for _ in range(4):
        weighted = x / fitted[:, None]
        gram, moment = (weighted.T @ weighted).numpy(), (weighted.T @ (y / fitted)).numpy()
        root = np.linalg.cholesky(gram + np.diag(prior + 1e-9 * gram.trace()))
        loadings = torch.from_numpy(nnls(root.T, np.linalg.solve(root, moment))[0])
        fitted = (x @ loadings).maximum(floor)
    return loadings
