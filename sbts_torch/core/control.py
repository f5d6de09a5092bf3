"""The control ``σσᵀ ∇ log h``, where ``h(t, x) = Σ wᵢ q(t, x → yᵢ) / q(start, origin → yᵢ)``."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sbts_torch.core.bridge import Bridge, Clock
from sbts_torch.core.references import Linear, steer

ABSENT = -1e30
"""The log weight of padding. It is finite, so a row of nothing but padding gives no NaN."""
COARSE = 4


@dataclass(frozen=True)
class Mixture:
    """The targets of a group of paths, padded to one width.

    Shape: ``log_weight`` is ``[rows, width]``, or ``[1, width]`` for all rows. ``targets`` is
    ``[rows, width, channels]``, or ``[width, channels]`` for all rows. ``index`` broadcasts to
    ``log_weight`` and names the training points, unless the targets are quadrature nodes.
    ``early`` has nodes `COARSE` times as far apart, for substeps that cannot tell the difference.
    """

    queries: Tensor
    log_weight: Tensor
    targets: Tensor
    index: Tensor | None = None
    early: "Mixture | None" = None


class GeneralPotential:
    """``h`` for any reference, from its transition density and autograd."""

    def __init__(self, clock: Clock, origin: Tensor, mixture: Mixture) -> None:
        self.clock, self.targets = clock, mixture.targets
        self.base = mixture.log_weight - self._log_density(clock.start, origin)

    def _log_density(self, t: float, x: Tensor) -> Tensor:
        return self.clock.reference.log_density(t, x[:, None], self.clock.end, self.targets)

    def log_value(self, t: float, x: Tensor) -> Tensor:
        return (self.base + self._log_density(t, x)).logsumexp(1)

    def score(self, t: float, x: Tensor) -> Tensor:
        with torch.inference_mode(False), torch.enable_grad():
            x = x.clone().requires_grad_()
            end, targets = self.clock.end, self.targets.clone()
            density = self.clock.reference.log_density(t, x[:, None], end, targets)
            share = (self.base + density.detach()).softmax(1)
            return torch.autograd.grad(density, x, share)[0]


class LinearPotential:
    """``h`` in closed form. Expanding the square leaves one product and a softmax per call."""

    def __init__(self, clock: Clock, origin: Tensor, mixture: Mixture) -> None:
        assert isinstance(clock.reference, Linear)
        self.reference, self.end = clock.reference, clock.end
        self.variance = self.reference.variance(clock.start, clock.end)
        self.shared = mixture.targets.ndim == 2
        # Centring keeps the expanded square accurate for values far from zero.
        mean = origin * self.reference.decay(clock.start, clock.end)
        self.centre = mean.mean(0, keepdim=True) if self.shared else mean
        targets = mixture.targets - (self.centre if self.shared else mean[:, None])
        square = targets.square().sum(-1)
        if self.shared:
            self.terms = torch.cat([targets.T, square[None]])
            jump = torch.cdist(mean - self.centre, targets, compute_mode=_DIRECT).square_()
        else:
            self.terms = torch.cat([targets.permute(2, 0, 1), square[None]])
            jump = square
        self.base = mixture.log_weight + jump / (2 * self.variance)

    def _logits(self, t: float, x: Tensor) -> tuple[Tensor, Tensor, float]:
        variance = self.reference.variance(t, self.end)
        mean = x * self.reference.decay(t, self.end) - self.centre
        if self.shared:
            factors = torch.nn.functional.pad(mean, (0, 1), value=-0.5)
            return self.base.addmm(factors, self.terms, alpha=1 / variance), mean, variance
        logits = self.base.add(self.terms[-1], alpha=-0.5 / variance)
        for channel in range(x.shape[1]):
            logits.addcmul_(self.terms[channel], mean[:, channel, None], value=1 / variance)
        return logits, mean, variance

    def log_value(self, t: float, x: Tensor) -> Tensor:
        logits, mean, variance = self._logits(t, x)
        constant = x.shape[1] / 2 * math.log(self.variance / variance)
        return logits.logsumexp(1) - mean.square().sum(1) / (2 * variance) + constant

    def score(self, t: float, x: Tensor) -> Tensor:
        logits, mean, variance = self._logits(t, x)
        share, targets = logits.softmax(1), self.terms[:-1]
        expected = share @ targets.T if self.shared else (targets * share).sum(2).T
        return (expected - mean).mul_(self.reference.decay(t, self.end) / variance)


_DIRECT = "donot_use_mm_for_euclid_dist"


class Control:
    """The bridge's control for one group of paths."""

    def __init__(self, bridge: Bridge, mixture: Mixture) -> None:
        self.bridge, self.early = bridge, mixture.early and Control(bridge, mixture.early)
        clock, origin = bridge.clock, bridge.origin[mixture.queries]
        potential = LinearPotential if isinstance(clock.reference, Linear) else GeneralPotential
        if bridge.split is None:
            self.numerator = self.denominator = potential(clock, origin, mixture)
            return
        assert mixture.index is not None
        second = mixture.index >= bridge.split
        first, other = (mixture.log_weight.masked_fill(mask, ABSENT) for mask in (second, ~second))
        self.numerator = potential(clock, origin, replace(mixture, log_weight=first))
        self.denominator = potential(clock, origin, replace(mixture, log_weight=other))

    def __call__(self, t: float, x: Tensor) -> Tensor:
        """Shape: ``x`` is ``[rows, channels]``, and so is the result."""
        bridge, clock = self.bridge, self.bridge.clock
        if self.early and clock.spread_after(t) >= COARSE * clock.spread_after(clock.last):
            return self.early(t, x)
        score = self.numerator.score(t, x)
        if bridge.epsilon:
            top = self.numerator.log_value(t, x)
            bottom = top if bridge.split is None else self.denominator.log_value(t, x)
            factor = (top - bottom.logaddexp(torch.full_like(top, bridge.log_epsilon))).exp()
            # A factor of at most 1 keeps the drift inside the hull of the single pulls and zero.
            score = score * (factor.clamp(max=1) if bridge.clip else factor)[:, None]
        return steer(clock.reference, t, score)
