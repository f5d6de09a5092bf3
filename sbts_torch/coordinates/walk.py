"""One step of the default: from a bridged innovation to a move, and on to the next state."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from sbts_torch.base import Noise, Settings, constants, pseudo_inverse
from sbts_torch.bridge import Bridge, Clock, control_at, variance_rate
from sbts_torch.coordinates.interface import Walk
from sbts_torch.coordinates.state import FEATURES
from sbts_torch.dynamics import Past, Paths, at_step, inverse, recent_size, times_matrix
from sbts_torch.kernel import (
    KERNELS,
    DatePool,
    Drawn,
    Grid,
    Library,
    Search,
    Uniform,
    Weights,
    Window,
    take,
)

if TYPE_CHECKING:
    from sbts_torch.coordinates.innovations import Innovations


def _variances(clock: Clock) -> tuple[float, float]:
    """The reference's over the interval, and that of a solver's last substep."""
    spread = variance_rate(clock.reference, clock.at(0.5)) * (clock.end - clock.start)
    return spread, variance_rate(clock.reference, clock.last) * clock.substep


class Source:
    """A series' ``whitened`` innovations, and the law of a step for each row of the ``pool``."""

    def __init__(
        self, whitened: Tensor, mixing: Tensor, pool: DatePool, settings: Settings
    ) -> None:
        self.whitened, self.pool, self.neighbours = whitened, pool, pool.neighbours()
        spread, added = _variances(Clock.of(settings, 0))
        self.kept = kept = math.sqrt(spread / (spread + added))
        mean, second, third, fourth = pool.moments.unbind(1)
        variance = second - mean**2
        skew = third - 3 * mean * variance - mean**3
        excess = fourth - 4 * mean * skew - 6 * mean**2 * variance - mean**4 - 3 * variance**2
        self.centres = mean.to(whitened) @ pseudo_inverse(mixing, 1e-4) * math.sqrt(spread)
        noise = (1 - kept**2) * mixing.square().sum(0)
        parts = [(kept**2 * variance + noise) / 2, kept**3 * skew / 6, kept**4 * excess / 24]
        self.cumulants = torch.stack(parts).to(whitened)


class InnovationWalk(Walk):
    """Each interval bridges from zero to an innovation, stretched to the reference's spread.

    ``column`` is each path's place in its past, and ``last`` the latest date that it may draw.
    """

    def __init__(
        self,
        model: "Innovations",
        paths: Paths,
        column: Tensor,
        noise: Noise,
        library: Library | Grid | None,
        source: Source | None,
        last: Tensor,
        past: Past,
    ) -> None:
        self.model, self.settings, self.paths, self.noise = model, model.settings, paths, noise
        self.library, self.source, self.last = library, source, last
        self.tempo = None if past.tempo is None else past.tempo.to(model.unit)
        self.open = past.open
        self.column, self.step, self.age = column, int(column[0]), 0
        self.start, self.origin = paths.recent[0], torch.zeros_like(paths.recent[0])
        self.terms, self.kinds = model.mean.terms.tolist(), model.state.kinds.tolist()
        self.varies = model.volatility.varies or FEATURES.index("volatility") in self.kinds
        # The history's own level of volatility is known. Only the future's is in doubt.
        half_life = math.inf if past.within else constants.VOLATILITY_TIMES["half-life"]
        self.settling = 1 - 0.5 ** (1 / half_life)
        self.proportional = bool(model.volatility.per_level.any())
        self.steered = model.steering[0] > 0
        self.steers, self.steers_all = bool(self.steered.any()), bool(self.steered.all())
        kernel, bandwidth = KERNELS[self.settings.kernel], float(model.state.bandwidth)
        self.search = Search(kernel, bandwidth, len(self.start), self.start.device)
        # The row of the source's laws that each path has drawn for this step.
        self.row: Tensor | None = None
        # A history wilder than the training data raises the limits.
        self.floor, ceiling, largest = model.volatility.limits
        self.reader = model.volatility.reader(self.start)
        self.factor = self._factor().maximum(self.floor)
        room = (self.factor * inverse(ceiling)).clamp(min=1)
        self.ceiling, self.largest = ceiling * room, largest * room
        self._stretch()

    def _stretch(self) -> None:
        self.clock, model = Clock.of(self.settings, self.step), self.model
        spread, added = _variances(self.clock)
        whitened = self.source.whitened if self.source else at_step(model.innovations, self.step)
        self.targets = whitened * math.sqrt(spread)
        # The solver adds its last substep's noise; dividing by the total keeps the variance.
        self.shrink = 1 / math.sqrt(spread + added)
        self.mixing = at_step(model.mixing, self.step) * self.shrink
        self.cumulants = at_step(model.cumulants, self.step)[:, None]

    def _factor(self) -> Tensor:
        model, level = self.model, None
        if self.proportional:
            per_level = at_step(model.volatility.per_level, self.step)
            level = (self.paths.recent[0] + model.centre / model.unit) * per_level
        return self.reader(self.paths.averages, level)

    def forecast(self) -> tuple[Tensor, Tensor, Tensor]:
        """The next move's mean, and its scale as a factor times a base."""
        model, paths = self.model, self.paths
        if self.varies and self.age:
            self.factor = self._factor().minimum(self.ceiling).maximum(self.floor)
        base = paths.level * at_step(model.volatility.base, self.step)
        if self.tempo is not None:
            base *= take(self.tempo, self.column + self.age)
        mean = self._growth(base) if self.steers_all else self._mean(base)
        if self.open is not None:
            mean *= take(self.open, self.column + self.age)
        return mean, self.factor, base

    def _mean(self, base: Tensor) -> Tensor:
        model, paths = self.model, self.paths
        mean = paths.mean().add_(model.mean.next(self.step, paths.recent, self.terms))
        if len(model.bias):
            mean.addcmul_(self.factor * base, model.bias)
        return torch.where(self.steered, self._growth(base), mean) if self.steers else mean

    def _growth(self, base: Tensor) -> Tensor:
        """The mean for the set growth: less log E exp(size · innovation), to fourth order."""
        (_, growth, logged), unit = self.model.steering, self.model.unit
        start, end = self.settings.interval(self.step)
        size = (self.factor * base).mul_(unit * logged)
        second, third, fourth = (
            self.cumulants
            if self.row is None or self.source is None
            else [take(x, self.row) for x in self.source.cumulants]
        )
        excess = second.addcmul(size, third.addcmul(size, fourth)).mul_(size.square_())
        return (growth * (end - start) - excess).div_(unit)

    def bridge(self) -> Bridge:
        if self.settings.times is not None:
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
            weights = Uniform(everyone, self.targets.new_zeros(len(self.targets)))
        return Bridge(self.clock, self.origin, self.targets, weights)

    def _mixing_at(self, age: int) -> Tensor:
        if self.source is None or not len(self.model.lasting_mixing):
            return self.mixing
        even = self.source.pool.shares_at(age)[-1]
        return self.mixing.lerp(self.model.lasting_mixing * self.shrink, even)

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
            largest = self.largest / paths.level
            shocks = shocks.minimum(largest).maximum(largest.neg_())
        moves = _spread_over(mean, len(shocks)).addcmul(shocks, base)
        if self.varies:
            whole = shocks[-1].addcmul(factor, model.bias) if len(model.bias) else shocks[-1]
            model.volatility.update(paths.averages, whole, factor)
        paths.level.lerp_(paths.aim, self.settling)
        if (self.age + 1) % constants.VOLATILITY_TIMES["lasts"] == 0 and len(
            model.reversion.levels
        ):
            rows = self.noise.integers(len(model.reversion.levels), len(self.start))
            paths.aim = take(model.reversion.levels, rows)
        if not self.steers_all:
            paths.gap.add_(moves[-1]).mul_(paths.keep)
        paths.recent.appendleft(moves.add_(paths.recent[0])[-1])
        if held is not None:
            moves = model.holds.shown(moves, paths.shown, held, exact)
            paths.shown = moves[-1]
        self.step, self.age = self.step + 1, self.age + 1
        return (moves - self.start).mul_(model.unit)

    def law(self, age: int) -> tuple[Tensor, Tensor]:
        """Centred innovations and their weights, where all paths share them: with no state."""
        self.row = None
        if self.source is None:
            self._stretch()
            points = at_step(self.model.innovations, self.step) @ self.mixing / self.shrink
            return points, torch.full_like(points[:, 0], 1 / len(points))
        dates, rows, weights = self.source.pool.mixture(age)
        weights = weights.to(self.start)
        self.cumulants = (weights @ self.source.cumulants[:, rows])[:, None]
        points = self.targets[dates] - self.source.centres[rows]
        return points @ self._mixing_at(age) / self.source.kept, weights

    def outlook(self, mean: Tensor, waits: Tensor) -> tuple[Tensor, Tensor]:
        """Where paths are heading with no shock, and how much of this step's would be left.

        Shape: ``[batch, channels, waits]`` for the moves up to ``waits`` steps after this one, and
        ``[steps, channels]`` on average over paths. Lags beyond this step are left out.
        """
        paths, slopes = self.paths, at_step(self.model.mean.slopes, self.step)
        own = -slopes[self.model.mean.terms == 0].sum(0).diag()
        speed = (paths.speed + own) * ~self.steered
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
        if self.tempo is None:
            return 1.0
        tempo = self.tempo[int(self.column[0]) + self.age :][:steps]
        return tempo / tempo[0]

    def keep(self, rows: Tensor) -> None:
        """Replace the paths by those at ``rows``, which are as many."""
        self.paths, self.largest = self.paths.at(rows), take(self.largest, rows)

    def drift(self, fraction: float, x: Tensor) -> Tensor:
        model, bridge = self.model, self.bridge()
        if self.source is not None:
            points, weights = self.law(0)
            targets = points @ pseudo_inverse(self.mixing) * self.source.kept
            weighted = Uniform(self.search.everyone, weights.log())
            bridge = replace(bridge, targets=targets, weights=weighted)
        mean, factor, base = self.forecast()
        scale = factor * base
        move = ((x - model.centre) / model.unit).to(scale) - self.start - fraction * mean
        place = move * inverse(scale) @ pseudo_inverse(self.mixing)
        control = control_at(bridge, self.clock.at(fraction), place) @ self.mixing
        return (mean + scale * control * (self.clock.end - self.clock.start)) * model.unit


def _spread_over(move: Tensor, resolution: int) -> Tensor:
    """The parts of a step's ``move`` that are done at each of its ``resolution`` times."""
    if resolution == 1:
        return move
    return move * torch.arange(1, resolution + 1, device=move.device)[:, None, None] / resolution
