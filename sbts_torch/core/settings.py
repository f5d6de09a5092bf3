"""A sampler's arguments: checked once, then frozen."""

import math
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

from torch import Tensor

from sbts_torch.core import checks
from sbts_torch.core.bridge import Clock
from sbts_torch.core.euler import euler
from sbts_torch.core.exact import exact
from sbts_torch.core.kernels import KERNELS
from sbts_torch.core.references import REFERENCES, Brownian, Linear, Reference, variance_rate
from sbts_torch.errors import InputError

SOLVERS = {"exact": exact, "euler": euler}


@dataclass(frozen=True)
class Settings:
    """``times`` is None for one long series. ``split`` is where the second sample begins."""

    times: tuple[float, ...] | None
    log: bool
    reference: Reference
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

    def __post_init__(self) -> None:
        checks.choice("kernel", self.kernel, KERNELS)
        checks.choice("solver", self.solver, SOLVERS)
        checks.choice("anchor", self.anchor, ("auto", "generated", "training"))
        plain: dict[str, Any] = {
            "substeps": checks.whole("substeps", self.substeps),
            "epsilon": checks.number("epsilon", self.epsilon, least=0),
        }
        if not isinstance(self.memory, str):
            plain["memory"] = checks.whole("memory", self.memory)
        elif self.memory not in ("auto", "full"):
            raise InputError(f"memory is {self.memory!r}. Pass 'auto', 'full' or a whole number.")
        if self.bandwidth != "auto":
            plain["bandwidth"] = checks.number("bandwidth", self.bandwidth, above=0)
        if self.growth is not None:
            plain["growth"] = checks.number("growth", self.growth)
        for name in ("log", "clip"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. Pass True or False.")
            plain[name] = bool(getattr(self, name))
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        for broken, message in self._rules():
            if broken:
                raise InputError(message)

    def _rules(self) -> list[tuple[bool, str]]:
        regularised, two, auto = self.epsilon > 0, self.split is not None, self.memory == "auto"
        return [
            (
                not all(hasattr(self.reference, name) for name in Reference.__abstractmethods__)
                or isinstance(self.reference, type),
                f"reference is {self.reference!r}. Pass an instance such as VP(), or one of your "
                "own class with drift, diffusion and log_density.",
            ),
            (self.epsilon >= 1, f"epsilon is {self.epsilon}, a probability. Pass less than 1."),
            (
                self.times is None and self.memory == "full",
                "memory='full' needs many paths on one grid, and a series has one past. "
                "Use memory='auto' or a whole number, or cut it with datasets.windows.",
            ),
            (
                regularised and self.memory != "full",
                "epsilon mixes the law of whole paths with Brownian motion's, so it is defined "
                "for the whole past only. Pass memory='full', or epsilon=0.",
            ),
            (
                regularised and not isinstance(self.reference, Brownian),
                "The paper defines epsilon for the Brownian reference only. "
                "Pass reference=Brownian(), or epsilon=0.",
            ),
            (
                two and not regularised,
                "With a second_sample the drift's denominator can be zero. Pass epsilon > 0.",
            ),
            (
                two and self.solver != "euler",
                "With a second_sample the drift is no mixture of bridges, so it has no exact "
                "solution. Pass solver='euler'.",
            ),
            (
                self.clip and not two,
                "clip bounds the two-sample drift; with one sample it is bounded already. "
                "Pass a second_sample, or clip=False.",
            ),
            (
                auto and self.anchor == "training",
                "anchor='training' needs the training paths' last values, and memory='auto' "
                "bridges innovations from zero. Pass memory='full' or a whole number.",
            ),
            (
                self.growth is not None and not (auto and self.bandwidth == "auto"),
                "growth fixes the mean of every step, which a kernel would move again. "
                "Leave memory and bandwidth at 'auto', or drop growth.",
            ),
        ]

    @property
    def training_anchor(self) -> bool:
        """Whether ``F`` takes the training path's last value, as the regularised drift does."""
        return self.anchor == "training" or (self.anchor == "auto" and self.epsilon > 0)

    def interval(self, step: int) -> tuple[float, float]:
        """A step on the user's clock, on which a series' steps have length 1."""
        return (step, step + 1) if self.times is None else (self.times[step], self.times[step + 1])

    def clock(self, step: int) -> Clock:
        """A step on the reference's clock, which restarts at each step of a series."""
        start, end = (0.0, 1.0) if self.times is None else self.interval(step)
        return Clock(self.reference, start, end, self.substeps)

    def check_reference(self, channels: int) -> None:
        """Refuse a reference that does not fit the data or has no noise to steer with."""
        for step in range(1 if self.times is None else len(self.times) - 1):
            clock = self.clock(step)
            last = clock.last
            sigma = self.reference.diffusion(last)
            if isinstance(sigma, Tensor) and sigma.shape not in ((), (channels, channels)):
                raise InputError(
                    f"The reference's diffusion has the shape {list(sigma.shape)}. "
                    f"Return a number or a [{channels}, {channels}] matrix."
                )
            if not 0 < variance_rate(self.reference, last) < math.inf:
                raise InputError(
                    f"The reference has no noise at t = {last:g}, where a last substep begins. "
                    "Use more substeps, or a reference with a positive rate there."
                )
            stiff = (
                isinstance(self.reference, Linear)
                and self.reference.reversion(last) * clock.substep > 1
            )
            if stiff and self.solver == "euler":
                raise InputError(
                    f"The reference reverts too fast for substeps of length {clock.substep:g}, and "
                    "Euler would overshoot. Use more substeps, a lower rate, or solver='exact'."
                )

    def to_plain(self) -> dict[str, Any]:
        """JSON-ready values. A reference that holds code is recorded by name only."""
        plain = {field.name: getattr(self, field.name) for field in fields(self)}
        name, rate = type(self.reference).__name__, getattr(self.reference, "rate", None)
        known = REFERENCES.get(name) is type(self.reference) and not callable(rate)
        return plain | {"reference": {"name": name, "rate": rate if known else None}}

    @classmethod
    def from_plain(cls, plain: dict[str, Any], reference: Reference | None) -> "Settings":
        name, rate = plain["reference"]["name"], plain["reference"]["rate"]
        if reference is None:
            if rate is None:
                raise InputError(
                    f"This sampler's reference, {name}, holds code, which files never store. "
                    "Pass it again: SBTSSampler.load(file, reference=...)."
                )
            reference = REFERENCES[name](rate)
        times = None if plain["times"] is None else tuple(plain["times"])
        restored: dict[str, Any] = {"times": times, "reference": reference}
        return cls(**plain | restored)


def time_grid(times: Any, length: int) -> tuple[float, ...]:
    """The observation times of paths with ``length`` columns; uniform on [0, 1] by default."""
    if times is None:
        return tuple(k / (length - 1) for k in range(length))
    grid = checks.finite_tensor("times", times)
    if grid.shape != (length,):
        raise InputError(
            f"times has the shape {list(grid.shape)}, and the paths have {length} columns. "
            "Pass one time for each column, the start included."
        )
    values = tuple(grid.tolist())
    if any(late <= early for early, late in pairwise(values)):
        raise InputError("times is not strictly increasing. Sort it and drop repeated times.")
    return values
