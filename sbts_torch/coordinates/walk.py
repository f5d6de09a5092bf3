"""One step of the default: from a bridged innovation to a move, and on to the next state."""

from collections.abc import Iterable
from dataclasses import replace

import torch
from torch import Tensor

from sbts_torch.base import Noise, constants, pseudo_inverse
from sbts_torch.bridge import Bridge, control_at
from sbts_torch.coordinates.interface import Walk
from sbts_torch.coordinates.laws import Source, Stretch
from sbts_torch.coordinates.model import Model
from sbts_torch.coordinates.moments import Growth, Scale
from sbts_torch.dynamics import Past, Paths, at_step, inverse, recent_size, times_matrix
from sbts_torch.kernel import (
    KERNELS,
    Drawn,
    Grid,
    Library,
    Search,
    Uniform,
    Weights,
    Window,
    take,
)


class InnovationWalk(Walk):
    """Each interval bridges from zero to an innovation, stretched to the reference's spread.

    ``column`` is each path's place in its past, and ``last`` the latest date that it may draw.
    """

    def __init__(
        self,
        model: Model,
        paths: Paths,
        column: Tensor,
        noise: Noise,
        library: Library | Grid | None,
        source: Source | None,
        last: Tensor,
        past: Past,
    ) -> None:
        self.model, self.paths, self.noise = model, paths, noise
        self.library, self.source, self.last = library, source, last
        self.past = past if past.tempo is None else replace(past, tempo=past.tempo.to(model.unit))
        self.column, self.step, self.age = column, int(column[0]), 0
        self.start, self.origin = paths.recent[0], torch.zeros_like(paths.recent[0])
        self.terms, self.kinds = model.mean.terms.tolist(), model.state.kinds.tolist()
        self.scale, self.growth = Scale(model, paths, self.step), Growth(model)
        kernel, bandwidth = KERNELS[model.settings.kernel], float(model.state.bandwidth)
        self.search = Search(kernel, bandwidth, len(self.start), self.start.device)
        # The row of the source's laws that each path has drawn for this step.
        self.row: Tensor | None = None
        self._stretch()

    def _stretch(self) -> None:
        self.stretch = Stretch.of(self.model, self.source, self.step)
        self.cumulants = at_step(self.model.cumulants, self.step)[:, None]

    def forecast(self) -> tuple[Tensor, Tensor, Tensor]:
        """The next move's mean, and its scale as a factor times a base."""
        if self.age:
            self.scale.follow(self.paths, self.step)
        base = self.paths.level * at_step(self.model.volatility.base, self.step)
        if self.past.tempo is not None:
            base *= take(self.past.tempo, self.column + self.age)
        mean = self._growth(base) if self.growth.all else self._mean(base)
        if self.past.open is not None:
            mean *= take(self.past.open, self.column + self.age)
        return mean, self.scale.factor, base

    def _mean(self, base: Tensor) -> Tensor:
        model, paths, growth = self.model, self.paths, self.growth
        mean = paths.mean().add_(model.mean.next(self.step, paths.recent, self.terms))
        if len(model.bias):
            mean.addcmul_(self.scale.factor * base, model.bias)
        return torch.where(growth.fixed, self._growth(base), mean) if growth.any else mean

    def _growth(self, base: Tensor) -> Tensor:
        cumulants: Iterable[Tensor] = self.cumulants
        if self.row is not None and self.source is not None:
            cumulants = [take(x, self.row) for x in self.source.cumulants]
        return self.growth.mean(self.step, self.scale.factor * base, cumulants)

    def bridge(self) -> Bridge:
        if self.model.settings.times is not None:
            self._stretch()
        everyone, state = self.search.everyone, self.model.state
        weights: Weights
        if self.source is not None:
            dates, self.row = self.source.pool.draw(self.age, self.last, self.noise)
            weights = Drawn(everyone, dates, self.source.neighbours, self.start)
        elif self.kinds:
            size = recent_size(self.paths.averages)
            key = state.key(self.step, self.paths.recent, size, self.kinds)
            library = self.library or Library(state.keys[self.step, :, None], self.search.reach)
            if isinstance(library, Grid):
                weights = library.weights(self.search, key)
            else:
                weights = Window(self.search, library, key[:, None])
        else:
            weights = Uniform(everyone, self.stretch.targets.new_zeros(len(self.stretch.targets)))
        return Bridge(self.stretch.clock, self.origin, self.stretch.targets, weights)

    def _mixing_at(self, age: int) -> Tensor:
        if self.source is None or not len(self.model.lasting_mixing):
            return self.stretch.mixing
        even = self.source.pool.shares_at(age)[-1]
        return self.stretch.mixing.lerp(self.model.lasting_mixing * self.stretch.shrink, even)

    def advance(self, values: Tensor) -> Tensor:
        if self.source is not None and self.row is not None:
            values = values - _spread_over(take(self.source.centres, self.row), len(values))
        innovations = times_matrix(values, self._mixing_at(self.age))
        return self.move(self.model.holds.turned(innovations, self.noise), *self.forecast())

    def move(
        self,
        innovations: Tensor,
        mean: Tensor,
        factor: Tensor,
        base: Tensor,
        exact: Tensor | None = None,
    ) -> Tensor:
        """`advance` by centred innovations, which it overwrites, under this `forecast`.

        If some channels are to be ``exact``, no limit on shocks may move them.
        """
        model, paths = self.model, self.paths
        held = innovations[-1].abs() < model.holds.least if len(model.holds.least) else None
        shocks = innovations.mul_(factor)
        if exact is None:
            mean = mean if held is None else mean * (1 - held * model.holds.stale)
            largest = self.scale.largest / paths.level
            shocks = shocks.minimum(largest).maximum(largest.neg_())
        moves = _spread_over(mean, len(shocks)).addcmul(shocks, base)
        if self.scale.varies:
            whole = shocks[-1].addcmul(factor, model.bias) if len(model.bias) else shocks[-1]
            model.volatility.update(paths.averages, whole, factor)
        self._settle_level()
        if not self.growth.all:
            paths.gap.add_(moves[-1]).mul_(paths.keep)
        paths.recent.appendleft(moves.add_(paths.recent[0])[-1])
        if held is not None:
            moves = model.holds.shown(moves, paths.shown, held, exact)
            paths.shown = moves[-1]
        self.step, self.age = self.step + 1, self.age + 1
        return (moves - self.start).mul_(model.unit)

    def _settle_level(self) -> None:
        paths, levels, times = self.paths, self.model.reversion.levels, constants.VOLATILITY_TIMES
        # The history's own level of volatility is known. Only the future's is in doubt.
        if not self.past.within:
            paths.level.lerp_(paths.aim, 1 - 0.5 ** (1 / times["half-life"]))
        if (self.age + 1) % times["lasts"] == 0 and len(levels):
            paths.aim = take(levels, self.noise.integers(len(levels), len(self.start)))

    def law(self, age: int) -> tuple[Tensor, Tensor]:
        """Centred innovations and their weights, where all paths share them: with no state."""
        self.row = None
        if self.source is None:
            self._stretch()
            points = (
                at_step(self.model.innovations, self.step)
                @ self.stretch.mixing
                / self.stretch.shrink
            )
            return points, torch.full_like(points[:, 0], 1 / len(points))
        dates, rows, weights = self.source.pool.mixture(age)
        weights = weights.to(self.start)
        self.cumulants = (weights @ self.source.cumulants[:, rows])[:, None]
        points = self.stretch.targets[dates] - self.source.centres[rows]
        return points @ self._mixing_at(age) / self.source.kept, weights

    def outlook(self, mean: Tensor, waits: Tensor) -> tuple[Tensor, Tensor]:
        """Where paths are heading with no shock, and how much of this step's would be left.

        Shape: ``[batch, channels, waits]`` for the moves up to ``waits`` steps after this one, and
        ``[steps, channels]`` on average over paths. Lags beyond this step are left out.
        """
        paths, slopes = self.paths, at_step(self.model.mean.slopes, self.step)
        own = -slopes[self.model.mean.terms == 0].sum(0).diag()
        speed = (paths.speed + own) * ~self.growth.fixed
        # A slow mode, which has this share of a shock, and a fast one about the anchor.
        share = (1 - paths.keep) / (1 - paths.keep * (1 - paths.pull)).clamp(
            min=0.1 * (1 - paths.keep)
        )
        rates = torch.stack([1 - speed * share, paths.keep * (1 - speed - paths.pull)])
        logs = rates.clamp(1e-30, 1 - 1e-6).log()[..., None]
        slow = mean.addcmul(paths.pull, paths.gap) * share
        sums = torch.expm1(logs * (waits + 1)) / torch.expm1(logs)
        onward = (torch.stack([slow, mean - slow])[..., None] * sums).sum(0)
        steps = torch.arange(int(waits.max()) + 1, device=waits.device)
        left = torch.stack([share, 1 - share])[:, :64, :, None] * (logs[:, :64] * steps).exp()
        return onward, left.sum(0).mean(0).T

    def later_sizes(self, steps: int) -> Tensor | float:
        """The seasonal size of this step and the next ones, over this one's."""
        if self.past.tempo is None:
            return 1.0
        tempo = self.past.tempo[int(self.column[0]) + self.age :][:steps]
        return tempo / tempo[0]

    def keep(self, rows: Tensor) -> None:
        """Replace the paths by those at ``rows``, which are as many."""
        self.paths, self.scale.largest = self.paths.at(rows), take(self.scale.largest, rows)

    def drift(self, fraction: float, x: Tensor) -> Tensor:
        model, bridge = self.model, self.bridge()
        if self.source is not None:
            points, weights = self.law(0)
            targets = points @ pseudo_inverse(self.stretch.mixing) * self.source.kept
            weighted = Uniform(self.search.everyone, weights.log())
            bridge = replace(bridge, targets=targets, weights=weighted)
        mean, factor, base = self.forecast()
        scale = factor * base
        move = ((x - model.centre) / model.unit).to(scale) - self.start - fraction * mean
        place = move * inverse(scale) @ pseudo_inverse(self.stretch.mixing)
        clock = self.stretch.clock
        control = control_at(bridge, clock.at(fraction), place) @ self.stretch.mixing
        return (mean + scale * control * (clock.end - clock.start)) * model.unit


def _spread_over(move: Tensor, resolution: int) -> Tensor:
    """The parts of a step's ``move`` that are done at each of its ``resolution`` times."""
    if resolution == 1:
        return move
    return move * torch.arange(1, resolution + 1, device=move.device)[:, None, None] / resolution
