"""Reference processes ``dX = b(t, X) dt + σ(t) dW``: what the bridge stays closest to."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from sbts_torch.base import checks
from sbts_torch.errors import InputError

Rate = float | tuple[float, float] | Callable[[float], float]


class Reference(ABC):
    """Subclass this to add a reference; the sampler derives the control by autograd."""

    @abstractmethod
    def drift(self, t: float, x: Tensor) -> Tensor:
        """``b(t, x)``. Shape: ``x`` is ``[batch, channels]``, and so is the result."""

    @abstractmethod
    def diffusion(self, t: float) -> float | Tensor:
        """``σ(t)``: a number, or a ``[channels, channels]`` matrix."""

    @abstractmethod
    def log_density(self, s: float, x: Tensor, t: float, y: Tensor) -> Tensor:
        """Log density of moving from ``x`` at time ``s`` to ``y`` at time ``t``.

        Shape: ``x`` and ``y`` are ``[..., channels]`` and broadcast; the result is ``[...]``.
        """


@dataclass(frozen=True)
class Linear(Reference):
    """A reference with the transition ``N(decay · x, variance · I)``, which has closed forms.

    ``rate`` is a number, a pair (its values at t = 0 and t = 1, joined by a line), or a
    function of time. The defaults here are those of a process with no drift.
    """

    rate: Rate = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.rate, tuple | list) and len(self.rate) == 2:
            pair = tuple(checks.number("rate", value, above=0) for value in self.rate)
            object.__setattr__(self, "rate", pair)
        elif not callable(self.rate):
            object.__setattr__(self, "rate", checks.number("rate", self.rate, above=0))

    def rate_at(self, t: float) -> float:
        if isinstance(self.rate, tuple):
            value = self.rate[0] + (self.rate[1] - self.rate[0]) * t
        else:
            value = float(self.rate(t)) if callable(self.rate) else self.rate
        if not 0 <= value < math.inf:
            raise InputError(
                f"The reference's rate is {value:g} at t = {t:g}. "
                "Pass a rate that is positive on the whole time grid."
            )
        return value

    def integral(self, s: float, t: float) -> float:
        """The rate's integral from ``s`` to ``t``."""
        if not callable(self.rate):
            return self.rate_at((s + t) / 2) * (t - s)
        from scipy.integrate import quad

        return quad(self.rate_at, s, t)[0]

    def reversion(self, t: float) -> float:
        """The drift is ``-reversion · x``."""
        return 0.0

    def decay(self, s: float, t: float) -> float:
        return 1.0

    def variance(self, s: float, t: float) -> float:
        return self.integral(s, t)

    def drift(self, t: float, x: Tensor) -> Tensor:
        return -self.reversion(t) * x

    def diffusion(self, t: float) -> float:
        return math.sqrt(self.rate_at(t))

    def log_density(self, s: float, x: Tensor, t: float, y: Tensor) -> Tensor:
        variance = self.variance(s, t)
        square = (y - self.decay(s, t) * x).square().sum(-1)
        return -square / (2 * variance) - x.shape[-1] / 2 * math.log(2 * math.pi * variance)


@dataclass(frozen=True)
class Brownian(Linear):
    """``dX = √rate dW``; standard Brownian motion by default."""


@dataclass(frozen=True)
class VE(Linear):
    """Variance exploding: ``dX = √rate(t) dW``. The rate is the paper's β′, by default 1 + t."""

    rate: Rate = (1.0, 2.0)


@dataclass(frozen=True)
class VP(Linear):
    """Variance preserving: ``dX = -rate(t) X / 2 dt + √rate(t) dW``."""

    rate: Rate = 2.0

    def reversion(self, t: float) -> float:
        return self.rate_at(t) / 2

    def decay(self, s: float, t: float) -> float:
        return math.exp(-self.integral(s, t) / 2)

    def variance(self, s: float, t: float) -> float:
        return -math.expm1(-self.integral(s, t))


@dataclass(frozen=True)
class SubVP(VP):
    """`VP` with the noise's variance damped by ``1 - exp(-2 ∫₀ᵗ rate)``, so none at t = 0."""

    def diffusion(self, t: float) -> float:
        return math.sqrt(self.rate_at(t) * -math.expm1(-2 * self.integral(0, t)))

    def variance(self, s: float, t: float) -> float:
        # The paper's integral for λ, solved by substituting A = ∫ rate.
        return super().variance(s, t) * -math.expm1(-self.integral(0, s) - self.integral(0, t))


REFERENCES: dict[str, type[Linear]] = {cls.__name__: cls for cls in (Brownian, VE, VP, SubVP)}


def diffuse(reference: Reference, t: float, vectors: Tensor, scale: float = 1.0) -> Tensor:
    """``scale · σ(t) v`` for each row ``v`` of ``[..., channels]``."""
    sigma = reference.diffusion(t)
    if isinstance(sigma, Tensor) and sigma.ndim:
        return vectors @ (sigma.to(vectors).T * scale)
    return vectors * (float(sigma) * scale)


def control_from(reference: Reference, t: float, score: Tensor) -> Tensor:
    """The control ``σ σᵀ score`` for a ``[batch, channels]`` gradient of a log density."""
    sigma = reference.diffusion(t)
    if isinstance(sigma, Tensor) and sigma.ndim:
        return score @ (sigma @ sigma.T).to(score)
    return score * float(sigma) ** 2


def variance_rate(reference: Reference, t: float) -> float:
    """The mean of the diagonal of ``σ σᵀ``."""
    sigma = reference.diffusion(t)
    if isinstance(sigma, Tensor) and sigma.ndim:
        return float(sigma.square().sum()) / len(sigma)
    return float(sigma) ** 2
