"""Walking in innovations: from the bridge's coordinates back to moves, step by step."""

import math
from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from sbts_torch.base import Noise, Settings
from sbts_torch.bridge import Bridge, Clock, control_at, variance_rate
from sbts_torch.coordinates.interface import Walk
from sbts_torch.coordinates.reversion import MARGIN, RECALL
from sbts_torch.coordinates.scale import recent_size, slow_size
from sbts_torch.coordinates.slots import at_step, inverse, times_matrix
from sbts_torch.coordinates.state import FEATURES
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

OVERSHOOT = 1.5
"""The room above the data's largest shock, and above the slow size that a walk starts from.

A crash out of a calm spell is a huge innovation, and would be absurd at a crisis's scale.
"""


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
        self.centres = mean.to(whitened) @ torch.linalg.pinv(mixing, rtol=1e-4) * math.sqrt(spread)
        self._parts = torch.stack(
            [kept**2 * variance / 2, kept**3 * skew / 6, kept**4 * excess / 24]
        )

    def cumulants(self, overall: Tensor) -> Tensor:
        """Shape: ``[3, rows, channels]``. ``overall`` are those of the solver's noise, unshrunk."""
        found = self._parts.to(overall, copy=True)
        found[0] += (1 - self.kept**2) * overall[0]
        return found


class InnovationWalk(Walk):
    """Each interval bridges from zero to an innovation, stretched to the reference's spread.

    ``column`` is each path's place in its past, and ``last`` the latest date that it may lean on.
    """

    def __init__(
        self,
        model: "Innovations",
        recent: list[Tensor],
        averages: Tensor,
        column: Tensor,
        noise: Noise,
        library: Library | Grid | None,
        source: Source | None,
        last: Tensor,
        tempo: Tensor | None,
    ) -> None:
        self.model, self.settings, self.library = model, model.settings, library
        self.noise, self.source, self.last, self.tempo = noise, source, last, tempo
        self.recent, self.averages = deque(recent, len(recent)), averages
        self.column, self.step, self.age = column, int(column[0]), 0
        self.start, self.origin = recent[0], torch.zeros_like(recent[0])
        self.terms, self.kinds = model.mean.terms.tolist(), model.state.kinds.tolist()
        self.proportional, self.factor = (
            bool(model.scale.per_level.any()),
            model.scale.reader(averages),
        )
        self.varies = (
            self.proportional or model.scale.varies or FEATURES.index("volatility") in self.kinds
        )
        self.steered, self.logged = model.steering[0] > 0, model.steering[2]
        self.steers = (bool(self.steered.any()), bool(self.steered.all()), bool(self.logged.any()))
        kernel, bandwidth = KERNELS[self.settings.kernel], float(model.state.bandwidth)
        self.search = Search(kernel, bandwidth, len(self.start), self.start.device)
        self.uniform = Uniform(
            self.search.everyone, self.start.new_zeros(model.innovations.shape[1])
        )
        # The row of the source's laws that each path has drawn for this step.
        self.row: Tensor | None = None
        self.cumulants = at_step(model.cumulants, self.step)[:, None]
        self.tables = None if source is None else source.cumulants(model.cumulants[0])
        self.damping = self.start.new_ones(())
        self.doubt: list[Tensor] = []
        if len(model.reversion.speeds):
            draws = noise.integers(len(model.reversion.speeds), len(self.start))
            self.doubt = [model.reversion.speeds[draws], model.reversion.drifts[draws]]
        self.edges: list[Tensor] = []
        if len(model.reversion.edges):
            reverts = (model.reversion.chance == 1) | (self.doubt[0] > 0 if self.doubt else False)
            reverts = reverts & (model.reversion.edges[1] > model.reversion.edges[0])
            # A history that has moved on sets new records, which stand.
            room = (model.reversion.edges[1] - model.reversion.edges[0]) * MARGIN
            low, high = (
                model.reversion.edges[0].minimum(self.start - room),
                model.reversion.edges[1].maximum(self.start + room),
            )
            self.edges = [
                torch.where(reverts, low, -math.inf),
                torch.where(reverts, high, math.inf),
            ]
        # A history wilder than the training data starts from its own scale.
        self.ceiling = model.scale.ceiling.maximum(self._free_factor())
        self.largest = OVERSHOOT * model.scale.largest_shock * self.ceiling / model.scale.ceiling
        self.least = -self.largest
        self.lasting = model.scale.lasting.maximum(OVERSHOOT * slow_size(averages))
        self._stretch(Clock.of(self.settings, self.step))

    def _stretch(self, clock: Clock) -> None:
        (spread, added), model, self.clock = _variances(clock), self.model, clock
        whitened = self.source.whitened if self.source else at_step(model.innovations, self.step)
        self.targets = whitened * math.sqrt(spread)
        # The solver adds its last substep's noise; dividing by the total keeps the variance.
        self.mixing = at_step(model.mixing, self.step) / math.sqrt(spread + added)
        self.cumulants = (
            at_step(model.cumulants, self.step)[:, None] if self.source is None else self.cumulants
        )

    def _free_factor(self) -> Tensor:
        model = self.model
        level = self.recent[0] + model.centre / model.unit if self.proportional else None
        return self.factor(self.step, self.averages, level)

    def forecast(self) -> tuple[Tensor, Tensor, Tensor]:
        """The next move's mean, and its scale as a factor times a base."""
        model = self.model
        factor = self._free_factor()
        if self.varies:
            torch.minimum(factor, self.ceiling, out=factor)
            # A steep brake, so that no path stays in a crisis for good.
            brake = (self.lasting / slow_size(self.averages)).clamp_(max=1)
            factor *= brake.mul_(brake).mul_(brake)
        base = at_step(model.scale.base, self.step)
        if self.tempo is not None:
            base = base * take(self.tempo, self.column + self.age)
        some, every, logged = self.steers
        if not every:
            mean = model.mean.next(self.step, self.recent, self.terms)
            if self.doubt:
                mean = (mean + self.doubt[1]).addcmul_(self.doubt[0], self.recent[0], value=-1)
            if not some:
                return mean, factor, base
        start, end = self.settings.interval(self.step)
        steered = model.steering[1] * (end - start) / model.unit
        if logged:
            # log E exp(size · innovation), to fourth order.
            size = factor * (base * model.unit * self.logged)
            second, third, fourth = (
                self.cumulants
                if self.row is None or self.tables is None
                else (take(x, self.row) for x in self.tables)
            )
            excess = second.addcmul(size, third.addcmul(size, fourth)).mul_(size.square_())
            steered = steered.addcdiv(excess, model.unit, value=-1)
        return steered if every else torch.where(self.steered, steered, mean), factor, base

    def _market(self) -> Tensor | None:
        similar = self.source is not None and self.source.pool.similar
        return self.model.scale.market_size(self.averages) if similar else None

    def bridge(self) -> Bridge:
        if self.settings.times is not None:
            self._stretch(Clock.of(self.settings, self.step))
        weights: Weights = self.uniform
        if self.source is not None:
            dates, self.row = self.source.pool.draw(self.age, self.last, self._market(), self.noise)
            weights = Drawn(self.search.everyone, dates, self.source.neighbours, self.start)
        elif self.kinds:
            state = self.model.state
            key = state.key(self.step, self.recent, recent_size(self.averages), self.kinds)
            library = self.library or Library(state.keys[self.step, :, None], self.search.reach)
            if isinstance(library, Grid):
                weights = library.weights(self.search, key)
            else:
                weights = Window(self.search, library, key[:, None])
        return Bridge(self.clock, self.origin, self.targets, weights)

    def advance(self, values: Tensor) -> Tensor:
        mixing, lasting = self.mixing, self.model.lasting_mixing
        if self.source is not None and self.row is not None:
            values = values - _spread_over(take(self.source.centres, self.row), len(values))
            if len(lasting):
                even = self.source.pool.shares_at(self.age)[-2]
                mixing = mixing.lerp(lasting / math.sqrt(sum(_variances(self.clock))), even)
        return self.move(times_matrix(values, mixing), *self.forecast())

    def move(
        self, innovations: Tensor, mean: Tensor, factor: Tensor, base: Tensor, bounded: bool = True
    ) -> Tensor:
        """`advance` by centred innovations, which it overwrites, under this `forecast`."""
        shocks = innovations.mul_(factor)
        if bounded:
            torch.maximum(shocks.minimum(self.largest), self.least, out=shocks)
        reached = (self.recent[0] + _spread_over(mean, len(shocks))).addcmul(shocks, base)
        if self.edges and bounded:
            reached.lerp_(reached.minimum(self.edges[1]).maximum(self.edges[0]), RECALL)
        if self.varies:
            if self.source is not None and self.age % 16 == 0:
                self.damping = self.source.pool.damping(self.age, self.last).to(shocks)
            self.model.scale.update(self.averages, shocks[-1] * self.damping)
        self.recent.appendleft(reached[-1])
        self.step, self.age = self.step + 1, self.age + 1
        return (reached - self.start).mul_(self.model.unit)

    def law(self, age: int) -> tuple[Tensor, Tensor]:
        """Centred innovations and their weights, where all paths share them: with no state."""
        if self.source is None or self.tables is None:
            self._stretch(Clock.of(self.settings, self.step))
            points = at_step(self.model.innovations, self.step) @ at_step(
                self.model.mixing, self.step
            )
            return points, torch.full_like(points[:, 0], 1 / len(points))
        market = self._market()
        dates, rows, weights = self.source.pool.mixture(
            age, None if market is None else float(market.median())
        )
        self.row, weights = None, weights.to(self.start)
        self.cumulants = (weights @ self.tables[:, rows])[:, None]
        points = self.source.pool.innovations[dates].to(self.start)
        return points - self.source.pool.moments[rows, 0].to(points), weights

    def speeds(self) -> Tensor:
        """The share of its own level that each channel takes back in a step, for each path."""
        own = self.model.mean.own_speed(self.step).expand_as(self.start)
        return (own + self.doubt[0] if self.doubt else own) * ~self.steered

    def keep(self, rows: Tensor) -> None:
        """Replace the paths by those at ``rows``, which are as many."""
        self.recent = deque((take(x, rows) for x in self.recent), len(self.recent))
        self.averages, self.doubt = self.averages[:, rows], [x[rows] for x in self.doubt]
        self.edges = [x[rows] for x in self.edges]

    def drift(self, fraction: float, x: Tensor) -> Tensor:
        model, bridge = self.model, self.bridge()
        if self.source is not None:
            points, weights = self.law(0)
            targets = points @ torch.linalg.pinv(self.mixing) * self.source.kept
            bridge = replace(
                bridge, targets=targets, weights=Uniform(self.search.everyone, weights.log())
            )
        if self.doubt:
            self.doubt = [
                model.reversion.speeds.mean(0),
                model.reversion.drifts.mean(0).expand_as(x),
            ]
        mean, factor, base = self.forecast()
        scale = factor * base
        move = ((x - model.centre) / model.unit).to(scale) - self.recent[0] - fraction * mean
        place = move * inverse(scale) @ torch.linalg.pinv(self.mixing)
        control = control_at(bridge, self.clock.at(fraction), place)
        return (
            mean + scale * (control @ self.mixing) * (self.clock.end - self.clock.start)
        ) * model.unit


def _spread_over(move: Tensor, resolution: int) -> Tensor:
    """The parts of a step's ``move`` that are done at each of its ``resolution`` times."""
    if resolution == 1:
        return move
    return move * torch.arange(1, resolution + 1, device=move.device)[:, None, None] / resolution
