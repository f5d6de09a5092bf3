"""A sampler's arguments as plain data."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Settings:
    """``times`` is None for one long series. ``split`` is where the second sample begins.

    ``log`` is None where each channel's kind is to be found.
    """

    times: tuple[float, ...] | None
    log: bool | None
    reference: Any
    memory: int | str
    kernel: str
    bandwidth: float | str
    solver: str
    substeps: int
    growth: float | None
    epsilon: float = 0.0
    anchor: str = "auto"
    split: int | None = None
    clip: bool = False
    exchange: str | None = None

    @property
    def training_anchor(self) -> bool:
        """Whether ``F`` takes the training path's last value, as the regularised drift does."""
        return self.anchor == "training" or (self.anchor == "auto" and self.epsilon > 0)

    def interval(self, step: int) -> tuple[float, float]:
        """A step on the user's clock, on which a series' steps have length 1."""
        return (step, step + 1) if self.times is None else (self.times[step], self.times[step + 1])
