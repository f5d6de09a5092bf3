"""The control ``σσᵀ ∇ log h``, where ``h(t, x) = Σ wᵢ q(t, x → yᵢ) / q(start, origin → yᵢ)``."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sbts_torch.bridge.interval import Bridge, Clock
from sbts_torch.bridge.references import Linear, control_from

ABSENT = -1e30
"""The log weight of padding. It is finite, so a row of nothing but padding gives no NaN."""
COARSE = 7
FOCUS = -20.0
"""After the early substeps, nodes with this log share of a path's likeliest one are dropped."""
NARROW = 64
"""Mixtures with fewer targets are stored column by column, so that loops run along the paths."""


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
        centre = mean.mean(0, keepdim=True) if self.shared else mean
        targets, self.shift = mixture.targets - (centre if self.shared else mean[:, None]), -centre
        square = targets.square().sum(-1)
        if self.shared:
            terms = torch.cat([targets.T, square[None]])
            jump = torch.cdist(mean - centre, targets, compute_mode=_DIRECT).square_()
        else:
            terms = torch.cat([targets.permute(2, 0, 1), square[None]])
            jump = square
        self._store(mixture.log_weight + jump / (2 * self.variance), terms)

    def _store(self, base: Tensor, terms: Tensor) -> None:
        self.shared = terms.ndim == 2
        self.narrow = not self.shared and base.shape[1] < NARROW
        self.base, self.terms = (x.mT.contiguous().mT if self.narrow else x for x in (base, terms))
        self.planes, self.targets = self.terms.unbind(), self.terms[:-1]

    def focus(self, t: float, x: Tensor) -> None:
        """Keep only the run of sorted targets that each path can still end at.

        A target's share is the probability of ending there, so the dropped share bounds the error.
        """
        logits = self._logits(t, x)[0]
        rows, count = logits.shape
        likely = logits.sub_(logits.amax(1, keepdim=True) + FOCUS).sign_().clamp_(min=0)
        place = torch.arange(1, count + 1, device=x.device).to(x)
        end, back = (likely * place).amax(1), (likely * place.flip(0)).amax(1)
        width = max(1, int((end + back - count).max()))
        columns = (end.long() - width).clamp_(min=0)[:, None] + torch.arange(width, device=x.device)
        planes = [plane.expand(rows, -1).gather(1, columns) for plane in self.planes]
        self._store(self.base.gather(1, columns), torch.stack(planes))

    def _logits(self, t: float, x: Tensor) -> tuple[Tensor, Tensor, float]:
        variance = self.reference.variance(t, self.end)
        mean = self.shift.add(x, alpha=self.reference.decay(t, self.end))
        if self.shared:
            factors = torch.nn.functional.pad(mean, (0, 1), value=-0.5)
            return self.base.addmm(factors, self.terms, alpha=1 / variance), mean, variance
        logits = self.base.add(self.planes[-1], alpha=-0.5 / variance)
        for plane, column in zip(self.planes, mean.T.contiguous()[..., None], strict=False):
            logits.addcmul_(plane, column, value=1 / variance)
        return logits, mean, variance

    def log_value(self, t: float, x: Tensor) -> Tensor:
        logits, mean, variance = self._logits(t, x)
        constant = x.shape[1] / 2 * math.log(self.variance / variance)
        return logits.logsumexp(1) - mean.square().sum(1) / (2 * variance) + constant

    def score(self, t: float, x: Tensor) -> Tensor:
        logits, mean, variance = self._logits(t, x)
        share = logits.T.softmax(0).T if self.narrow else logits.softmax(1)
        expected = share @ self.targets.T if self.shared else (self.targets * share).sum(2).T
        return mean.sub_(expected).mul_(-self.reference.decay(t, self.end) / variance)


_DIRECT = "donot_use_mm_for_euclid_dist"


class Control:
    """The bridge's control for one group of paths, to be called at increasing times."""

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
        if self.early:
            if clock.spread_after(t) >= COARSE * clock.spread_after(clock.last):
                return self.early(t, x)
            assert isinstance(self.numerator, LinearPotential)
            self.numerator.focus(t, x)
            self.early = None
        score = self.numerator.score(t, x)
        if bridge.epsilon:
            top = self.numerator.log_value(t, x)
            bottom = top if bridge.split is None else self.denominator.log_value(t, x)
            factor = (top - bottom.logaddexp(torch.full_like(top, bridge.log_epsilon))).exp()
            # A factor of at most 1 keeps the drift inside the hull of the single pulls and zero.
            score = score * (factor.clamp(max=1) if bridge.clip else factor)[:, None]
        return control_from(clock.reference, t, score)
