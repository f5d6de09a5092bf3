"""The default coordinates: (next move - predicted mean) / predicted scale, decorrelated."""

from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor

from sbts_torch.base import Noise, Settings
from sbts_torch.coordinates.gaps import completed
from sbts_torch.coordinates.innovation_walk import InnovationWalk, Source
from sbts_torch.coordinates.interface import Coordinates, Past, Starter, Trait, Walk
from sbts_torch.coordinates.mean import (
    Mean,
    Regression,
    best_regression,
    plain_regression,
    regress,
    unit_root_statistic,
)
from sbts_torch.coordinates.reversion import Reversion, chances
from sbts_torch.coordinates.scale import Scale, recent_size
from sbts_torch.coordinates.selection import StateChoice, is_nonlinear
from sbts_torch.coordinates.slots import inverse, lagged, to_slots
from sbts_torch.coordinates.state import DEPTH, Axis, State
from sbts_torch.kernel import KERNELS, DateKernel, DatePool, Grid, Library

ENOUGH_PATHS = 256
"""From this many paths on, each step has a fit of its own; with fewer, held-out data decides."""
REVERTS, MAY_REVERT = -4.5, -2.9
"""Dickey-Fuller limits. A random walk passes the second in 5% of cases, the first hardly ever."""
FEWEST_DATES = 60
"""A path that starts earlier than this still leans on that many dates."""


class Innovations(Coordinates):
    """Everything is fitted to ``(values - centre) / unit``, so the data's scale cannot matter.

    Shape: the training ``innovations`` are ``[slots, points, channels]`` with unit covariance,
    and ``mixing``, ``[slots, channels, channels]``, gives them the data's. ``cumulants`` is
    ``[slots, 3, channels]``: the second to fourth, over their factorials. ``steering`` is
    ``[3, channels]``: whether the growth is set, that growth, and whether of a logarithm.
    ``lasting_mixing``, if not empty, serves as far as a path leans evenly on all dates.
    """

    centre: Tensor
    unit: Tensor
    innovations: Tensor
    mixing: Tensor
    lasting_mixing: Tensor
    cumulants: Tensor
    steering: Tensor

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.mean, self.reversion, self.scale = Mean(), Reversion(), Scale()
        self.state, self.dates = State(), DateKernel()

    def extra_repr(self) -> str:
        return "one fit for all steps" if len(self.innovations) == 1 else "one fit for each step"

    def batch_size(self, data: Tensor) -> int:
        return max(256, (1 << 15) // data.shape[2])

    def fit(self, past: Past, traits: list[Trait]) -> None:
        settings, data, series = self.settings, past.values, self.settings.times is None
        self.steering = data.new_tensor(
            [[t.growth is not None, t.growth or 0, t.logged] for t in traits]
        ).T.contiguous()
        unit = _observed(past, data.diff(dim=1)).square().nanmean((0, 1)).sqrt()
        self.centre, self.unit = (
            _observed(past, data).nanmean((0, 1)),
            torch.where(unit > 1e-13 * data.abs().amax((0, 1)), unit, 1),
        )
        values = (data - self.centre) / self.unit
        proportional = not settings.log and not series and bool((data > 0).all())
        levels = (data / self.unit)[:, :-1] if proportional else None
        chance = chances(_observed(past, values)[0], traits) if series else None
        fits = {
            pooled: self._regression(past, values, levels, pooled, chance)
            for pooled in self._layouts(data)
        }
        pooled = min(fits, key=lambda pooled: fits[pooled][0].loss)
        fit, bounded = fits[pooled]
        chosen = _Variant(past, fit, levels, pooled, True, series)
        recent = [to_slots(lagged(values[:, :-1], lag), pooled) for lag in range(DEPTH)]
        given = None if isinstance(settings.bandwidth, str) else settings.bandwidth
        axes: tuple[Axis, ...] = ()
        bandwidth, index = 1.0, 0
        enough = data[:, 1:, 0].numel() >= 100 and not any(
            t.structured or t.growth is not None for t in traits
        )
        if given or (enough and (not series or is_nonlinear(recent, chosen.innovations, bounded))):
            # A kernel may do better on its own than after a linear fit of a nonlinear law.
            others = (fit, plain_regression(values, pooled, bounded))
            variants = [
                chosen,
                *(_Variant(past, other, levels, pooled, False, series) for other in others),
            ]
            outcomes = [(variant.innovations, variant.sizes) for variant in variants]
            choice = StateChoice(recent, chosen.volatility(), outcomes, KERNELS[settings.kernel])
            axes, bandwidth, index = choice.choose(bounded, given)
            chosen = variants[index]
        self.mean, self.scale = chosen.fit.mean, chosen.scale
        self.state.fit(axes, bandwidth, recent, chosen.volatility())
        if chance is not None:
            self.reversion.fit(values[0], fit, chosen.sizes[0], chance, traits)
            if axes:
                # The kernel's state holds what the level does to the mean.
                self.reversion.speeds = self.reversion.drifts = self.reversion.edges = (
                    values.new_zeros(0)
                )
        if series and not axes:
            market = (
                self.scale.market_size(chosen.states)[0, :-1] if len(self.scale.market) else None
            )
            self.dates.fit(chosen.innovations[0], market, self.scale.varies)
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
        self, past: Past, values: Tensor, levels: Tensor | None, pooled: bool, chance: Tensor | None
    ) -> tuple[Regression, Tensor]:
        """The best mean, and the channels whose level may serve as a state.

        A first scale weights the fit, so that no crisis decides it alone.
        """
        reverts = values.new_full(values.shape[2:], not pooled, dtype=torch.bool)
        seen = _observed(past, torch.ones_like(values[:, 1:])).nan_to_num()
        flat = regress(values, seen, (), pooled, reverts)
        size = _Variant.sizes_of(past, Scale(), flat.residuals, levels, pooled, True, False)
        weights, steered = seen / torch.where(size > 0, size, 1).square(), self.steering[0] > 0
        if steered.all():
            return regress(values, weights, (), pooled, reverts), reverts
        if not pooled:
            return best_regression(values, weights, pooled, reverts), reverts
        statistic = unit_root_statistic(values)
        if chance is None:
            return best_regression(
                values, weights, pooled, statistic < REVERTS
            ), statistic < MAY_REVERT
        return best_regression(
            values, weights, pooled, chance == 1, steered
        ), statistic < MAY_REVERT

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
            root = root * (self.mixing.norm(dim=1) * inverse(root.norm(dim=1)))[:, None]
            if not len(self.dates.shares):
                self.mixing = root
            elif not self.dates.shares[-1] and not self.steering[0].any():
                # The scale feeds on mean sizes, so those must stay as they are.
                old, new = ((self.innovations @ x).abs().mean(1) for x in (self.mixing, root))
                self.lasting_mixing = root[0] * old * inverse(new)
        mixed = self.innovations @ self.mixing
        second, third, fourth = (mixed.pow(power).mean(1) for power in (2, 3, 4))
        self.cumulants = torch.stack([second / 2, third / 6, (fourth - 3 * second**2) / 24], 1)

    def starter(self, data: Callable[[], Tensor], past: Past) -> Starter:
        values = (past.values - self.centre) / self.unit
        residuals = _steadied(past, _observed(past, values.diff(dim=1) - self.mean.along(values)))
        states = self.scale.states(residuals)
        values, depth = values.to(self.unit), max([DEPTH - 1, *self.mean.terms.tolist()]) + 1
        keys = self.state.keys
        reach = KERNELS[self.settings.kernel].reach * float(self.state.bandwidth)
        library: Library | Grid | None = (
            Library(keys[0, :, None], reach) if len(keys) == 1 and keys.numel() else None
        )
        tempo = None if past.tempo is None else past.tempo.to(self.unit)
        sources: dict[int | None, Source] = {}

        def start(which: Tensor, column: Tensor, steps: int, noise: Noise) -> Walk:
            nonlocal library
            # A sampler of format 1, which has no chances, keeps its exact law.
            bandwidth, draws = (
                float(self.state.bandwidth),
                steps * len(which) * bool(len(self.reversion.chance)),
            )
            if isinstance(library, Library) and Grid.pays(library, bandwidth, draws):
                library = Grid(library, bandwidth)
            recent = [values[which, (column - lag).clamp(min=0)] for lag in range(depth)]
            averages, source, last = (
                states[:, which, column].to(self.unit).contiguous(),
                None,
                column,
            )
            if len(self.dates.shares):
                count = self.innovations.shape[1]
                last = (column + (count if past.offset is None else past.offset)).clamp(
                    min=min(FEWEST_DATES, count)
                ) - 1
                origin = int(last[0]) + 1 if (last == last[0]).all() else None
                if origin not in sources:
                    sources[origin] = self._source(past, residuals, states, origin)
                source = sources[origin]
            return InnovationWalk(
                self, recent, averages, column, noise, library, source, last, tempo
            )

        return start

    def _source(self, past: Past, residuals: Tensor, states: Tensor, origin: int | None) -> Source:
        """The training innovations, and after them those of the past's own further dates."""
        whitened, mixing, levels = self.innovations[0], self.mixing[0], self.dates.levels
        shared = 0 if past.offset is None else len(whitened) - past.offset
        mixed = whitened @ mixing
        if residuals.shape[1] > shared:
            states, scale = states[:, 0, shared:-1], self.scale
            own = residuals[0, shared:] * inverse(
                scale.reader(states)(0, states, None) * scale.base
            )
            # One wrong price in a history must not become a law.
            most = 3 * mixed.abs().amax(0)
            own = completed(torch.cat([mixed.to(own), own.clamp(-most, most)]))[len(mixed) :].to(
                mixed
            )
            whitened = torch.cat([whitened, own @ torch.linalg.pinv(mixing, rtol=1e-4)])
            mixed = whitened @ mixing
            levels = (
                torch.cat([levels, scale.market_size(states).to(levels)]) if len(levels) else levels
            )
        return Source(whitened, mixing, DatePool(self.dates, mixed, levels, origin), self.settings)


def _observed(past: Past, values: Tensor) -> Tensor:
    """Values or moves of ``past``, with NaN for those that were not observed."""
    if past.seen is None:
        return values
    seen = (
        past.seen if values.shape[1] == past.seen.shape[1] else past.seen[:, 1:] & past.seen[:, :-1]
    )
    return torch.where(seen, values, torch.nan)


def _steadied(past: Past, moves: Tensor) -> Tensor:
    return moves if past.tempo is None else moves / past.tempo[: moves.shape[1]]


def _root(covariance: Tensor, inverted: bool = False) -> Tensor:
    """The symmetric square root or its inverse, over the directions that have variance."""
    variances, axes = torch.linalg.eigh(covariance)
    roots = torch.where(variances > 1e-10, variances, 0).sqrt()[:, None]
    return (axes * (inverse(roots) if inverted else roots) @ axes.mT).contiguous()


class _Variant:
    """One way to predict mean and scale, with the training innovations and scales by slot."""

    def __init__(
        self,
        past: Past,
        fit: Regression,
        levels: Tensor | None,
        pooled: bool,
        dynamic: bool,
        series: bool,
    ) -> None:
        self.fit, self.pooled, self.scale = fit, pooled, Scale()
        residuals = _observed(past, fit.residuals)
        self.sizes = to_slots(
            self.sizes_of(past, self.scale, residuals, levels, pooled, dynamic, series), pooled
        )
        self.innovations = to_slots(residuals, pooled) * inverse(self.sizes)
        if past.seen is not None:
            self.innovations = completed(self.innovations[0])[None]
        self.states = self.scale.states(_steadied(past, residuals))

    @staticmethod
    def sizes_of(
        past: Past, scale: Scale, residuals: Tensor, levels: Tensor | None, *options: bool
    ) -> Tensor:
        sizes = scale.fit(_steadied(past, residuals), levels, *options)
        return sizes if past.tempo is None else sizes * past.tempo[: sizes.shape[1]]

    def volatility(self) -> Tensor:
        return to_slots(recent_size(self.states)[:, :-1], self.pooled)
