"""One interval of the Schrödinger bridge, as the solvers receive it."""

import math
from dataclasses import dataclass

from torch import Tensor

from sbts_torch.base import Settings
from sbts_torch.bridge.references import Linear, Reference
from sbts_torch.kernel import Weights


@dataclass(frozen=True)
class Clock:
    """An interval on the reference's clock, cut into substeps."""

    reference: Reference
    start: float
    end: float
    substeps: int

    @classmethod
    def of(cls, settings: Settings, step: int) -> "Clock":
        """The reference's clock restarts at each step of a series."""
        start, end = (0.0, 1.0) if settings.times is None else settings.interval(step)
        return cls(settings.reference, start, end, settings.substeps)

    @property
    def substep(self) -> float:
        return (self.end - self.start) / self.substeps

    @property
    def last(self) -> float:
        """When the last substep begins."""
        return self.end - self.substep

    def at(self, fraction: float) -> float:
        return self.start + (self.end - self.start) * fraction

    def spread_after(self, t: float) -> float:
        """A linear reference's deviation from ``t`` to the end: the finest detail seen at ``t``."""
        assert isinstance(self.reference, Linear)
        return math.sqrt(self.reference.variance(t, self.end))

    def times(self) -> list[float]:
        """When each substep begins."""
        return [self.at(k / self.substeps) for k in range(self.substeps)]


@dataclass(frozen=True)
class Bridge:
    """From ``origin``, ``[batch, channels]``, to the weighted ``targets``, ``[points, channels]``.

    With ``epsilon``, the reference itself is one more component of that weight. With ``split``,
    targets before it form the drift's numerator and the others its denominator.
    """

    clock: Clock
    origin: Tensor
    targets: Tensor
    weights: Weights
    epsilon: float = 0.0
    split: int | None = None
    clip: bool = False

    @property
    def log_epsilon(self) -> float:
        return math.log(self.epsilon)
