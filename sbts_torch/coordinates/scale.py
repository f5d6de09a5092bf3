"""The predicted scale of the next move, from exponentially weighted sizes and trends."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import SizedByData, decayed_sums, trailing_mean
from sbts_torch.coordinates.slots import at_step, inverse, over_steps, to_slots

SIZE_HALF_LIVES = (2.0, 10.0, 50.0, 250.0)
"""Averages of absolute residuals: squares would let one jump set the scale for months."""
TREND_HALF_LIVES = (2.0, 8.0, 32.0)
_SIZES = len(SIZE_HALF_LIVES)
FLOOR = 0.2
"""The least scale, as a share of the typical one: stale prices must not drive it to zero."""
RIDGE, SHARED_RIDGE = 1.0, 20.0
"""A prior's precision, which keeps small the loading of a feature that the data barely shows.

It is firmer beside the market's features, which say much the same as a channel's own.
"""
EVIDENCE = 4.0
"""The log likelihood by which a series' varying scale must beat a constant one."""
LASTING = 2.0
"""How many times its typical size a move may stay for years, unless the data stayed higher."""


class Scale(SizedByData):
    """``base`` times a non-negative sum of 1, the sizes, the trends' two parts and the level.

    Channels of a series also read the ``market``, their common average, by ``market_loadings``,
    so that crises come together.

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
    market: Tensor
    market_loadings: Tensor

    def extra_repr(self) -> str:
        if self.market_loadings.any():
            return "recent volatility and trend, its own and the market's"
        return "recent volatility and trend" if self.loadings[1:].any() else "constant"

    def fit(
        self,
        residuals: Tensor,
        levels: Tensor | None,
        pooled: bool,
        dynamic: bool = True,
        series: bool = False,
    ) -> Tensor:
        """Fit to ``[paths, steps, channels]`` residuals, and return the scale of each.

        ``levels``, where given, are the positive values that the moves may be proportional to.
        A residual may be NaN. In a ``series`` the scale varies only where that clearly pays.
        """
        base = to_slots(residuals, pooled).abs().nanmean(1).nan_to_num()
        self.base = base * (base > 1e-9)
        lives = residuals.new_tensor(SIZE_HALF_LIVES + TREND_HALF_LIVES)
        self.rates = 1 - 0.5 ** (1 / lives)
        shocks = residuals * inverse(self.base)
        self.largest_shock = shocks.nan_to_num().abs().amax((0, 1))
        self.per_level = torch.zeros_like(base)
        if levels is not None:
            self.per_level = 1 / to_slots(levels, pooled).mean(1)
        level = self.per_level * (torch.zeros_like(shocks) if levels is None else levels)
        floor = torch.full_like(level, FLOOR) if levels is None else FLOOR * level.clamp(max=1)
        state = self.states(residuals)[:, :, :-1]
        features = torch.stack([torch.ones_like(level), *_features(state), level])
        moving = (self.base > 0).any(0).to(shocks)
        shared = shocks.new_zeros(0, *shocks.shape[:2])
        if series and moving.sum() > 1:
            self.market = moving / moving.sum()
            shared = self._market_features(state)
        loadings = residuals.new_zeros(len(features) + len(shared), shocks.shape[2])
        loadings[0] = 1
        for channel in self.largest_shock.nonzero()[:, 0].tolist() if dynamic else ():
            x = torch.cat([features[..., channel], shared]).flatten(1).T
            size = shocks[..., channel].flatten().abs()
            rows = (self.base[:, channel] > 0).expand(shocks.shape[:2]).flatten() & ~size.isnan()
            if rows.sum() >= 50:
                x, size, least = (
                    x[rows],
                    size[rows] / size[rows].mean(),
                    floor[..., channel].flatten()[rows],
                )
                found = _weighted_nnls(x, size, least, SHARED_RIDGE if len(shared) else RIDGE)
                fitted = (x @ found).maximum(least)
                if not series or (1 - size / fitted - fitted.log()).sum() > EVIDENCE:
                    loadings[:, channel] = found
        self.loadings, self.market_loadings = loadings.split([len(features), len(shared)])
        factor = (features * self.loadings[:, None, None]).sum(0)
        factor = (factor + shared.movedim(0, -1) @ self.market_loadings).maximum(floor)
        self.ceiling = factor.amax((0, 1))
        self.lasting = slow_size(state).amax((0, 1)).clamp(min=LASTING)
        return factor * self.base

    def states(self, residuals: Tensor) -> Tensor:
        """Before each residual and after the last: ``[averages, paths, steps + 1, channels]``."""
        shocks = residuals * inverse(over_steps(self.base, residuals.shape[1]).to(residuals))
        shocks = shocks.transpose(0, 1)
        sizes = shocks.abs()
        if sizes.isnan().any():
            # A missing move is taken to be as large as the last ones, and to go nowhere.
            sizes = torch.where(sizes.isnan(), trailing_mean(sizes, 10, 1.0), sizes)
            shocks = shocks.nan_to_num()
        sums = []
        for place, rate in enumerate(self.rates.tolist()):
            start = torch.full_like(shocks[:1].sum(0, keepdim=True), float(place < _SIZES))
            added = rate * (sizes if place < _SIZES else shocks)
            sums.append(decayed_sums(torch.cat([start, added]), 1 - rate))
        return torch.stack(sums).transpose(1, 2)

    def market_size(self, state: Tensor) -> Tensor:
        """The channels' average recent size: ``state`` without its first and last axis."""
        return recent_size(state) @ self.market.to(state)

    def _market_features(self, state: Tensor) -> Tensor:
        means = state[: _SIZES + 2] @ self.market.to(state)
        means[3] = means[_SIZES + 1].neg().relu_()
        return means[:4]

    def reader(self, like: Tensor) -> Callable[[int, Tensor, Tensor | None], Tensor]:
        """From step, state and level to the scale over ``base``, before the ceiling.

        It looks its loadings up once, and skips the features that no channel reads.
        """
        constant, *loadings, on_level = self.loadings.to(like)
        shared, trends = self.market_loadings.to(like), len(TREND_HALF_LIVES)
        used = [(place, x) for place, x in enumerate(loadings) if x.any()]

        # In one channel two products serve: a trend's parts are (|trend| ± trend) / 2.
        rising, falling = (
            torch.cat(loadings[k : k + trends]) / 2 for k in (_SIZES, _SIZES + trends)
        )
        straight, bent = torch.cat([*loadings[:_SIZES], rising - falling]), rising + falling

        def factor(step: int, state: Tensor, level: Tensor | None) -> Tensor:
            if len(constant) == 1 and level is None and used:
                rows = state.flatten(1)
                total = torch.addmv(constant, rows.T, straight).addmv_(rows[_SIZES:].abs().T, bent)
                return total.clamp_(min=FLOOR).view(state.shape[1:])
            if len(shared):
                total = (self._market_features(state).movedim(0, -1) @ shared).add_(constant)
            else:
                total = constant.expand(state.shape[1:]).clone()
            averages = state.unbind()
            for place, loading in used:
                if place < _SIZES:
                    total.addcmul_(averages[place], loading)
                elif place < len(averages):
                    total.addcmul_(averages[place].relu(), loading)
                else:
                    total.addcmul_(averages[place - trends].clamp(max=0), loading, value=-1)
            if level is None:
                return total.clamp_(min=FLOOR)
            level = level.abs() * at_step(self.per_level, step)
            return total.addcmul_(level, on_level).clamp_(min=FLOOR * level.clamp(max=1))

        return factor

    @property
    def varies(self) -> bool:
        return bool(self.loadings[1:-1].any() or self.market_loadings.any())

    def update(self, state: Tensor, shock: Tensor) -> None:
        """Take a generated residual over ``base``, ``[batch, channels]``, into the state."""
        shock = shock.minimum(self.largest_shock).maximum(-self.largest_shock)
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


def _weighted_nnls(x: Tensor, y: Tensor, floor: Tensor, ridge: float) -> Tensor:
    """Non-negative least squares, reweighted because an error's size follows the scale itself."""
    fitted, prior = torch.ones_like(y), ridge * (np.arange(x.shape[1]) > 0)
    for _ in range(4):
        weighted = x / fitted[:, None]
        gram, moment = (weighted.T @ weighted).numpy(), (weighted.T @ (y / fitted)).numpy()
        loadings = torch.from_numpy(
            non_negative(gram + np.diag(prior + 1e-9 * gram.trace()), moment)
        )
        fitted = (x @ loadings).maximum(floor)
    return loadings


def non_negative(gram: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """Lawson and Hanson's active sets. SciPy's take longer to import than a whole fit."""
    found, free = np.zeros_like(moment), np.zeros(len(moment), bool)
    for _ in range(10 * len(moment)):
        slopes = np.where(free, 0, moment - gram @ found)
        if slopes.max() <= 1e-12 * np.abs(moment).max():
            break
        free[slopes.argmax()] = True
        while True:
            trial = np.zeros_like(found)
            trial[free] = np.linalg.solve(gram[free][:, free], moment[free])
            if not (crossing := free & (trial < 0)).any():
                break
            shares = np.where(crossing, found / np.where(crossing, found - trial, 1), np.inf)
            found += shares.min() * (trial - found)
            free[shares.argmin()] = False
        found = trial
    return found
