"""The sampler's arguments, checked once and turned into `Settings`."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

from torch import Tensor

from sbts_torch.base import Settings, checks
from sbts_torch.bridge import SOLVERS, Brownian, Clock, Linear, Reference, variance_rate
from sbts_torch.errors import InputError
from sbts_torch.kernel import KERNELS


def checked(settings: Settings) -> Settings:
    checks.choice("kernel", settings.kernel, KERNELS)
    checks.choice("solver", settings.solver, SOLVERS)
    checks.choice("anchor", settings.anchor, ("auto", "generated", "training"))
    plain: dict[str, Any] = {
        "substeps": checks.whole("substeps", settings.substeps),
        "epsilon": checks.number("epsilon", settings.epsilon, least=0),
    }
    if not isinstance(settings.memory, str):
        plain["memory"] = checks.whole("memory", settings.memory)
    elif settings.memory not in ("auto", "full"):
        raise InputError(f"memory is {settings.memory!r}. Pass 'auto', 'full' or a whole number.")
    if settings.bandwidth != "auto":
        plain["bandwidth"] = checks.number("bandwidth", settings.bandwidth, above=0)
    if settings.growth is not None:
        plain["growth"] = checks.number("growth", settings.growth)
    for name in ("clip",) if settings.log is None else ("log", "clip"):
        if getattr(settings, name) not in (True, False):
            raise InputError(f"{name} is {getattr(settings, name)!r}. Pass True or False.")
        plain[name] = bool(getattr(settings, name))
    settings = replace(settings, **plain)
    for broken, message in _rules(settings):
        if broken:
            raise InputError(message)
    return settings


def _rules(settings: Settings) -> list[tuple[bool, str]]:
    regularised, two, auto = (
        settings.epsilon > 0,
        settings.split is not None,
        settings.memory == "auto",
    )
    return [
        (
            not all(hasattr(settings.reference, name) for name in Reference.__abstractmethods__)
            or isinstance(settings.reference, type),
            f"reference is {settings.reference!r}. Pass an instance such as VP(), or one of your "
            "own class with drift, diffusion and log_density.",
        ),
        (settings.epsilon >= 1, f"epsilon is {settings.epsilon}, a probability. Pass less than 1."),
        (
            settings.times is None and settings.memory == "full",
            "memory='full' needs many paths on one grid, and a series has one past. "
            "Use memory='auto' or a whole number, or cut it with datasets.windows.",
        ),
        (
            regularised and settings.memory != "full",
            "epsilon mixes the law of whole paths with Brownian motion's, so it is defined "
            "for the whole past only. Pass memory='full', or epsilon=0.",
        ),
        (
            regularised and not isinstance(settings.reference, Brownian),
            "The paper defines epsilon for the Brownian reference only. "
            "Pass reference=Brownian(), or epsilon=0.",
        ),
        (
            two and not regularised,
            "With a second_sample the drift's denominator can be zero. Pass epsilon > 0.",
        ),
        (
            two and settings.solver != "euler",
            "With a second_sample the drift is no mixture of bridges, so it has no exact "
            "solution. Pass solver='euler'.",
        ),
        (
            settings.clip and not two,
            "clip bounds the two-sample drift; with one sample it is bounded already. "
            "Pass a second_sample, or clip=False.",
        ),
        (
            auto and settings.anchor == "training",
            "anchor='training' needs the training paths' last values, and memory='auto' "
            "bridges innovations from zero. Pass memory='full' or a whole number.",
        ),
        (
            not isinstance(settings.exchange, str | None),
            f"exchange is {settings.exchange!r}. Pass its ISO code, such as 'XNYS'.",
        ),
        (
            settings.growth is not None and not (auto and settings.bandwidth == "auto"),
            "growth fixes the mean of every step, which a kernel would move again. "
            "Leave memory and bandwidth at 'auto', or drop growth.",
        ),
    ]


def check_reference(settings: Settings, channels: int) -> None:
    """Refuse a reference that does not fit the data or has no noise to carry a control."""
    for step in range(1 if settings.times is None else len(settings.times) - 1):
        clock = Clock.of(settings, step)
        last = clock.last
        sigma = settings.reference.diffusion(last)
        if isinstance(sigma, Tensor) and sigma.shape not in ((), (channels, channels)):
            raise InputError(
                f"The reference's diffusion has the shape {list(sigma.shape)}. "
                f"Return a number or a [{channels}, {channels}] matrix."
            )
        if not 0 < variance_rate(settings.reference, last) < math.inf:
            raise InputError(
                f"The reference has no noise at t = {last:g}, where a last substep begins. "
                "Use more substeps, or a reference with a positive rate there."
            )
        stiff = (
            isinstance(settings.reference, Linear)
            and settings.reference.reversion(last) * clock.substep > 1
        )
        if stiff and settings.solver == "euler":
            raise InputError(
                f"The reference reverts too fast for substeps of length {clock.substep:g}, and "
                "Euler would overshoot. Use more substeps, a lower rate, or solver='exact'."
            )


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
