"""Walking in innovations: from the bridge's coordinates back to moves, step by step."""

import math
from collections import deque
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from sbts_torch.bridge import Bridge, Clock, control_at, variance_rate
from sbts_torch.coordinates.interface import Walk
from sbts_torch.coordinates.scale import recent_size, slow_size
from sbts_torch.coordinates.slots import at_step, inverse, times_matrix
from sbts_torch.kernel import KERNELS, Library, Search, Uniform, Weights, Window

if TYPE_CHECKING:
    from sbts_torch.coordinates.innovations import Innovations

OVERSHOOT = 1.5
"""The room above the data's largest shock, and above the slow size that a walk starts from.

A crash out of a calm spell is a huge innovation, and would be absurd at a crisis's scale.
"""


class InnovationWalk(Walk):
    """Each interval bridges from zero to an innovation, stretched to the reference's spread."""

    def __init__(
        self,
        model: "Innovations",
        recent: list[Tensor],
        averages: Tensor,
        step: int,
        library: Library | None,
    ) -> None:
        self.model, self.settings, self.library = model, model.settings, library
        self.recent, self.averages, self.step = deque(recent, len(recent)), averages, step
        self.start, self.origin = recent[0], torch.zeros_like(recent[0])
        self.terms, self.kinds = model.mean.terms.tolist(), model.state.kinds.tolist()
        self.proportional = bool(model.scale.per_level.any())
        kernel, bandwidth = KERNELS[self.settings.kernel], float(model.state.bandwidth)
        self.search = Search(kernel, bandwidth, len(self.start), self.start.device)
        self.uniform = Uniform(
            self.search.everyone, self.start.new_zeros(model.innovations.shape[1])
        )
        # A history wilder than the training data starts from its own scale.
        self.ceiling = model.scale.ceiling.maximum(self._free_factor())
        self.largest = OVERSHOOT * model.scale.largest_shock * self.ceiling / model.scale.ceiling
        self.lasting = model.scale.lasting.maximum(OVERSHOOT * slow_size(averages))
        self._stretch(Clock.of(self.settings, step))

    def _stretch(self, clock: Clock) -> None:
        spread = variance_rate(clock.reference, clock.at(0.5)) * (clock.end - clock.start)
        added = variance_rate(clock.reference, clock.last) * clock.substep
        self.clock = clock
        self.targets = at_step(self.model.innovations, self.step) * math.sqrt(spread)
        # The solver adds its last substep's noise; dividing by the total keeps the variance.
        self.mixing = at_step(self.model.mixing, self.step) / math.sqrt(spread + added)

    def _free_factor(self) -> Tensor:
        model = self.model
        level = self.recent[0] + model.centre / model.unit if self.proportional else None
        return model.scale.factor(self.step, self.averages, level)

    def _forecast(self) -> tuple[Tensor, Tensor, Tensor]:
        """The next move's mean and scale, and the scale over its base."""
        model, growth = self.model, self.settings.growth
        factor = self._free_factor().clamp_(max=self.ceiling)
        # A steep brake, so that no path stays in a crisis for good.
        factor *= (self.lasting / slow_size(self.averages)).clamp_(max=1).square_().square_()
        scale = factor * at_step(model.scale.base, self.step)
        if growth is None:
            return model.mean.next(self.step, self.recent, self.terms), scale, factor
        start, end = self.settings.interval(self.step)
        mean = torch.full_like(scale, growth * (end - start))
        if self.settings.log:
            # log E exp(size · innovation), to fourth order.
            size, (second, third, fourth) = scale * model.unit, at_step(model.cumulants, self.step)
            mean -= size.square() * (second + size * (third + size * fourth))
        return mean / model.unit, scale, factor

    def bridge(self) -> Bridge:
        if self.settings.times is not None:
            self._stretch(Clock.of(self.settings, self.step))
        weights: Weights = self.uniform
        if self.kinds:
            state = self.model.state
            key = state.key(self.step, self.recent, recent_size(self.averages), self.kinds)
            library = self.library or Library(state.keys[self.step, :, None], self.search.reach)
            weights = Window(self.search, library, key[:, None])
        return Bridge(self.clock, self.origin, self.targets, weights)

    def advance(self, values: Tensor) -> Tensor:
        mean, _, factor = self._forecast()
        shocks = times_matrix(values, self.mixing).mul_(factor).clamp_(-self.largest, self.largest)
        if len(values) > 1:
            mean = (
                mean
                * torch.arange(1, len(values) + 1, device=mean.device)[:, None, None]
                / len(values)
            )
        reached = (self.recent[0] + mean).addcmul(shocks, at_step(self.model.scale.base, self.step))
        self.model.scale.update(self.averages, shocks[-1])
        self.recent.appendleft(reached[-1])
        self.step += 1
        return (reached - self.start).mul_(self.model.unit)

    def drift(self, fraction: float, x: Tensor) -> Tensor:
        model, bridge = self.model, self.bridge()
        mean, scale, _ = self._forecast()
        move = ((x - model.centre) / model.unit).to(scale) - self.recent[0] - fraction * mean
        place = move * inverse(scale) @ torch.linalg.pinv(self.mixing)
        control = control_at(bridge, self.clock.at(fraction), place)
        return (
            mean + scale * (control @ self.mixing) * (self.clock.end - self.clock.start)
        ) * model.unit
