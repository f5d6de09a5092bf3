"""The default coordinates: (next move - predicted mean) / predicted scale, decorrelated."""

from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor

from sbts_torch.base import Settings
from sbts_torch.coordinates.innovation_walk import InnovationWalk
from sbts_torch.coordinates.interface import Coordinates, Starter, Walk
from sbts_torch.coordinates.mean import (
    Mean,
    Regression,
    best_regression,
    plain_regression,
    regress,
    unit_root_statistic,
)
from sbts_torch.coordinates.scale import Scale, recent_size
from sbts_torch.coordinates.selection import StateChoice
from sbts_torch.coordinates.slots import inverse, lagged, to_slots
from sbts_torch.coordinates.state import DEPTH, Axis, State
from sbts_torch.kernel import KERNELS, Library

ENOUGH_PATHS = 256
"""From this many paths on, each step has a fit of its own; with fewer, held-out data decides."""
REVERTS, MAY_REVERT = -4.5, -2.9
"""Dickey-Fuller limits. A random walk passes the second in 5% of cases, the first hardly ever."""


class Innovations(Coordinates):
    """Everything is fitted to ``(values - centre) / unit``, so the data's scale cannot matter.

    Shape: the training ``innovations`` are ``[slots, points, channels]`` with unit covariance,
    and ``mixing``, ``[slots, channels, channels]``, gives them the data's. ``cumulants`` is
    ``[slots, 3, channels]``: the second to fourth, over their factorials.
    """

    centre: Tensor
    unit: Tensor
    innovations: Tensor
    mixing: Tensor
    cumulants: Tensor

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.mean, self.scale, self.state = Mean(), Scale(), State()

    def extra_repr(self) -> str:
        return "one fit for all steps" if len(self.innovations) == 1 else "one fit for each step"

    def batch_size(self, data: Tensor) -> int:
        return max(256, (1 << 15) // data.shape[2])

    def fit(self, data: Tensor) -> None:
        settings = self.settings
        unit = data.diff(dim=1).square().mean((0, 1)).sqrt()
        self.centre, self.unit = data.mean((0, 1)), torch.where(unit > 0, unit, 1)
        values = (data - self.centre) / self.unit
        proportional = not settings.log and settings.times is not None and bool((data > 0).all())
        levels = (data / self.unit)[:, :-1] if proportional else None
        fits = {pooled: self._regression(values, levels, pooled) for pooled in self._layouts(data)}
        pooled = min(fits, key=lambda pooled: fits[pooled][0].loss)
        fit, bounded = fits[pooled]
        variants = [_Variant(fit, levels, pooled, dynamic=True)]
        recent = [to_slots(lagged(values[:, :-1], lag), pooled) for lag in range(DEPTH)]
        given = None if isinstance(settings.bandwidth, str) else settings.bandwidth
        axes: tuple[Axis, ...] = ()
        bandwidth, index = 1.0, 0
        if settings.growth is None and (given or data[:, 1:, 0].numel() >= 100):
            # A kernel may do better on its own than after a linear fit of a nonlinear law.
            others = (fit, plain_regression(values, pooled, bounded))
            variants += [_Variant(other, levels, pooled, dynamic=False) for other in others]
            outcomes = [(variant.innovations, variant.sizes) for variant in variants]
            choice = StateChoice(
                recent, variants[0].volatility(), outcomes, KERNELS[settings.kernel]
            )
            axes, bandwidth, index = choice.choose(bounded, given)
        chosen = variants[index]
        self.mean, self.scale = chosen.fit.mean, chosen.scale
        self.state.fit(axes, bandwidth, recent, chosen.volatility())
        self._whiten(chosen)

    def _layouts(self, data: Tensor) -> list[bool]:
        times = self.settings.times
        if times is None:
            return [True]
        lengths = [end - start for start, end in pairwise(times)]
        if len(data) >= ENOUGH_PATHS or max(lengths) > 1.001 * min(lengths):
            return [False]
        return [True, False] if len(data) >= 8 else [True]

    def _regression(
        self, values: Tensor, levels: Tensor | None, pooled: bool
    ) -> tuple[Regression, Tensor]:
        """The best mean, and the channels whose level may serve as a state.

        A first scale weights the fit, so that no crisis decides it alone.
        """
        reverts = values.new_full(values.shape[2:], not pooled, dtype=torch.bool)
        flat = regress(values, torch.ones_like(values[:, 1:]), (), pooled, reverts)
        size = Scale().fit(flat.residuals, levels, pooled)
        weights = 1 / torch.where(size > 0, size, 1).square()
        if self.settings.growth is not None:
            return regress(values, weights, (), pooled, reverts), reverts
        if not pooled:
            return best_regression(values, weights, pooled, reverts), reverts
        statistic = unit_root_statistic(values)
        return best_regression(values, weights, pooled, statistic < REVERTS), statistic < MAY_REVERT

    def _whiten(self, variant: "_Variant") -> None:
        """Decorrelate, so that the bridge's own noise has the data's correlation."""
        centred = variant.innovations - variant.innovations.mean(1, keepdim=True)
        own = centred.mT @ centred / centred.shape[1]
        self.innovations = centred @ _root(own, inverted=True)
        self.mixing = _root(own)
        if variant.pooled and centred.shape[2] > 1:
            # Assets move together most in a crisis. So weigh each date by its scales, which gives
            # the generated moves, and not only their innovations, the data's correlation.
            sizes, moves = variant.sizes, centred * variant.sizes
            root = _root(moves.mT @ moves * inverse(sizes.mT @ sizes))
            self.mixing = root * (self.mixing.norm(dim=1) * inverse(root.norm(dim=1)))[:, None]
        mixed = self.innovations @ self.mixing
        second, third, fourth = (mixed.pow(power).mean(1) for power in (2, 3, 4))
        self.cumulants = torch.stack([second / 2, third / 6, (fourth - 3 * second**2) / 24], 1)

    def starter(self, data: Callable[[], Tensor], pasts: Tensor) -> Starter:
        values = (pasts - self.centre) / self.unit
        states = self.scale.states(values.diff(dim=1) - self.mean.along(values)).to(self.unit)
        values, depth = values.to(self.unit), max([DEPTH - 1, *self.mean.terms.tolist()]) + 1
        keys = self.state.keys
        reach = KERNELS[self.settings.kernel].reach * float(self.state.bandwidth)
        library = Library(keys[0, :, None], reach) if len(keys) == 1 and keys.numel() else None

        def start(which: Tensor, column: Tensor, steps: int) -> Walk:
            recent = [values[which, (column - lag).clamp(min=0)] for lag in range(depth)]
            return InnovationWalk(
                self, recent, states[:, which, column].contiguous(), int(column[0]), library
            )

        return start


def _root(covariance: Tensor, inverted: bool = False) -> Tensor:
    """The symmetric square root or its inverse, over the directions that have variance."""
    variances, axes = torch.linalg.eigh(covariance)
    roots = torch.where(variances > 1e-10, variances, 0).sqrt()[:, None]
    return (axes * (inverse(roots) if inverted else roots) @ axes.mT).contiguous()


class _Variant:
    """One way to do stage 1, with the training points' innovations and scales by slot."""

    def __init__(self, fit: Regression, levels: Tensor | None, pooled: bool, dynamic: bool) -> None:
        self.fit, self.pooled, self.scale = fit, pooled, Scale()
        self.sizes = to_slots(self.scale.fit(fit.residuals, levels, pooled, dynamic), pooled)
        self.innovations = to_slots(fit.residuals, pooled) * inverse(self.sizes)

    def volatility(self) -> Tensor:
        return to_slots(recent_size(self.scale.states(self.fit.residuals))[:, :-1], self.pooled)
