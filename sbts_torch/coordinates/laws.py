"""The law of a step's innovation, as the bridge gets it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from sbts_torch.base import Settings, pseudo_inverse
from sbts_torch.bridge import Clock, variance_rate
from sbts_torch.coordinates.model import Model
from sbts_torch.dynamics import at_step
from sbts_torch.kernel import DatePool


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


class Stretch(NamedTuple):
    """The ``targets`` are innovations at the reference's spread, and ``mixing`` leads back.

    A solver adds its last substep's noise. ``shrink`` is 1 over the deviation with that noise.
    """

    clock: Clock
    targets: Tensor
    mixing: Tensor
    shrink: float

    @classmethod
    def of(cls, model: Model, source: Source | None, step: int) -> "Stretch":
        clock = Clock.of(model.settings, step)
        spread, added = _variances(clock)
        whitened = source.whitened if source else at_step(model.innovations, step)
        shrink = 1 / math.sqrt(spread + added)
        mixing = at_step(model.mixing, step) * shrink
        return cls(clock, whitened * math.sqrt(spread), mixing, shrink)
