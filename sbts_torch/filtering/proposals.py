"""One step toward given values: an innovation, and its importance weight."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from sbts_torch.base import Noise, pseudo_inverse
from sbts_torch.bridge import SOLVERS
from sbts_torch.coordinates import InnovationWalk
from sbts_torch.filtering.mixture import ScaleMixture
from sbts_torch.kernel import take

TAIL = 7.0
"""The degrees of freedom that the rest of the way is given, where volatility can rise on it."""
CANDIDATES = 12
"""Draws from which a law that reads a state is estimated."""


class Aim(NamedTuple):
    """Of each pin that lies ahead: its number, the steps after this one, and its range.

    ``targets`` and their log ``densities`` are ``[paths, all pins]``. A step draws any NaN.
    """

    pins: list[int]
    waits: list[int]
    low: Tensor
    high: Tensor
    forced: list[bool]
    targets: Tensor
    densities: Tensor


class Proposal:
    """Guides the channels that the pins' ``weights`` involve. The others follow by their date."""

    def __init__(self, walk: InnovationWalk, weights: Tensor, steps: int) -> None:
        moves = walk.model.volatility.base.any(0)
        self.channels = (weights.any(0) & moves).nonzero()[:, 0]
        self.all_weights, self.weights = weights, weights[:, self.channels]
        self.moving, self.steps = int(moves.sum()), steps
        self.tail = TAIL if walk.model.volatility.varies else math.inf
        self._mixtures: dict[int, tuple[ScaleMixture, Tensor]] = {}

    def free_step(self, walk: InnovationWalk, noise: Noise) -> Tensor:
        return walk.advance(SOLVERS[walk.model.settings.solver](walk.bridge(), 1, noise))[0]

    def _mixture(self, walk: InnovationWalk) -> ScaleMixture:
        """Refitted as the weights over dates fade, or for each step that has its own fit."""
        key = walk.step if len(walk.model.innovations) > 1 else walk.age // 64
        if key not in self._mixtures:
            points, weights = walk.law(min(walk.age + 32, (walk.age + self.steps) // 2))
            self._mixtures[key] = ScaleMixture(points, weights, self.channels), walk.cumulants
        mixture, walk.cumulants = self._mixtures[key]
        walk.row = None
        return mixture

    def step(self, walk: InnovationWalk, aim: Aim, noise: Noise) -> tuple[Tensor, Tensor, float]:
        """Moves since the start, the log weights' gain, and the deviations still to go."""
        mixture, channels = self._mixture(walk), self.channels
        mean, factor, base = walk.forecast()
        scale, values = (factor * base)[:, channels], walk.paths.recent[0]
        weights = self.weights[aim.pins]
        waits = channels.new_tensor(aim.waits)
        onward, left = walk.outlook(mean, waits)
        # Where each pin's sum is heading with no further shock, and how this one would move it.
        expected = values @ self.all_weights[aim.pins].T
        expected += (onward[:, channels] * weights.T).sum(1)
        sizes = (scale.square() @ weights.square().T).sqrt()
        loads = weights * scale.mean(0) / sizes.mean(0)[:, None]
        later = torch.ones_like(left).mul_(walk.later_sizes(len(left)))
        frame = _Frame(loads, left[:, channels], later[:, channels], aim.waits, mixture.root)
        shortfall = _targets(aim, expected, sizes * frame.deviations, noise) - expected
        gaps = shortfall / sizes @ frame.to_frame
        distance = float((gaps.median(0).values @ frame.single).abs().max())
        exact = [place for place, wait in enumerate(aim.waits) if not wait]
        if walk.kinds:
            innovations, gain = self._unguided(walk, exact, gaps, frame, mixture, noise)
        else:
            innovations, gain = self._guided(gaps, frame, mixture, noise)
        if exact:
            _hit(innovations, channels, weights[exact] * scale[:, None], shortfall[:, exact])
            forced = [place for place in exact if aim.forced[place]]
            gain -= sizes[:, exact].log().sum(1)
            if forced:
                gain += sizes[:, forced].log().sum(1)
                gain -= mixture.log_density((shortfall / sizes)[:, forced], loads[forced])
        met = self.all_weights[[aim.pins[place] for place in exact]].any(0) if exact else None
        return walk.move(innovations[None], mean, factor, base, met)[0], gain, distance

    def _guided(
        self, gaps: Tensor, frame: "_Frame", mixture: ScaleMixture, noise: Noise
    ) -> tuple[Tensor, Tensor]:
        """A draw from the mixture given the gaps, and the log of its weight."""
        now, axes, later = frame.now, frame.axes, frame.later
        if self.tail < math.inf:
            # A large gap is likelier closed by later steps that are wild than by this one alone.
            far = gaps.square().sum(1, keepdim=True)
            later = later * (self.tail + far) / (self.tail + len(now))
        variances, means = mixture.variances[:, None, None], mixture.means @ axes
        totals = variances * now + later
        errors = gaps - (means * now.sqrt())[:, None]
        fits = mixture.log_shares[:, None] - (errors.square() / totals + totals.log()).sum(2) / 2
        chances = fits.softmax(0)
        component = (chances.cumsum(0) < noise.uniform(len(gaps))).sum(0).clamp_(max=len(fits) - 1)
        variance = take(mixture.variances, component)[:, None]
        shocks = noise.normal(len(gaps), len(axes)) * variance.sqrt()
        shocks += take(mixture.means, component)
        # Matheron's rule: move a free draw by its regression on what it misses.
        missed = gaps - (shocks @ axes) * now.sqrt() - later.sqrt() * noise.normal(*gaps.shape)
        shocks += (missed * variance * now.sqrt() / (variance * now + later)) @ axes.T
        # By Bayes' rule the weight is the gaps' density over their density given the draw.
        left = gaps - (shocks @ axes) * now.sqrt()
        ahead = frame.later > 0
        safe = torch.where(ahead, later, 1)
        given_draw = -((left.square() / safe + safe.log()) * ahead).sum(-1) / 2
        innovations = mixture.completed(shocks @ mixture.root, component, noise)
        return innovations, fits.logsumexp(0) - given_draw

    def _unguided(
        self,
        walk: InnovationWalk,
        exact: list[int],
        gaps: Tensor,
        frame: "_Frame",
        mixture: ScaleMixture,
        noise: Noise,
    ) -> tuple[Tensor, Tensor]:
        """Under a state each path has its own law, which is known only by its draws."""
        bridge, solve = walk.bridge(), SOLVERS["exact"]
        draws = (
            torch.cat([solve(bridge, 1, noise) for _ in range(CANDIDATES if exact else 1)])
            @ walk.stretch.mixing
        )
        if not exact:
            return draws[0], torch.zeros_like(gaps[:, 0])
        here = frame.later == 0
        reached = draws[..., self.channels] @ pseudo_inverse(mixture.root) @ frame.axes
        width = 0.4 * reached.std(0).median(0).values[here]
        fits = -((reached - gaps)[..., here] / width).square().sum(2) / 2
        best = (fits - (-noise.uniform(*fits.shape).log()).log()).argmax(0)
        return draws[best, walk.search.everyone], fits.logsumexp(0)


class _Frame:
    """Axes along which the gaps are independent, each with variance 1.

    Of that, ``now`` is this step's and ``later`` the rest's. ``axes`` are the same directions among
    whitened innovations, and ``single`` leads back to each pin's own deviations.
    """

    def __init__(
        self, loads: Tensor, left: Tensor, later: Tensor, waits: list[int], root: Tensor
    ) -> None:
        """Of ``[steps, channels]``: the share of a shock that is ``left`` after so many steps, and
        the size of the shock that comes so many steps ``later``.
        """
        weights, lasting, sizes, mixing = (
            x.cpu().numpy().astype(float) for x in (loads, left, later, root)
        )
        ages = np.array(waits)[:, None] - np.arange(len(left))
        effects = (
            weights[:, None] * lasting[ages.clip(0)] * sizes * (ages >= 0)[..., None]
        ) @ mixing.T
        total = np.einsum("pst,qst->pq", effects, effects)
        variances, vectors = np.linalg.eigh(total)
        whiten = vectors / np.sqrt(variances.clip(1e-10 * variances[-1]))
        turn, roots, axes = np.linalg.svd(whiten.T @ effects[:, 0])
        spare, deviations = len(turn) - len(roots), np.sqrt(total.diagonal())
        now = np.pad((roots**2).clip(max=1), (0, spare))
        found = (
            whiten @ turn,
            now,
            np.pad(axes[: len(roots)].T, ((0, 0), (0, spare))),
            np.where(1 - now > 1e-7, 1 - now, 0),
            np.linalg.inv(whiten @ turn) / deviations,
            deviations,
        )
        self.to_frame, self.now, self.axes, self.later, self.single, self.deviations = (
            loads.new_tensor(x.tolist()) for x in found
        )


def _targets(aim: Aim, expected: Tensor, deviations: Tensor, noise: Noise) -> Tensor:
    """A value in each range, from a logistic law about where the path is heading."""
    for place, pin in enumerate(aim.pins):
        low, high = aim.low[place], aim.high[place]
        if low == high:
            aim.targets[:, pin] = low
        elif aim.targets[0, pin].isnan():
            centre, width = expected[:, place], 0.7 * deviations[:, place]
            # Mirrored into the lower tail, where small chances keep their digits.
            width = width.where(low - centre < centre - high, -width)
            ends = torch.stack([low - centre, high - centre]) / width
            least, most = logsigmoid(ends).aminmax(dim=0)
            mass = -torch.expm1(least - most)
            below = most + torch.log1p(-mass * noise.uniform(len(mass)))
            above = (-torch.expm1(below)).clamp(min=1e-7).log()
            aim.targets[:, pin] = (centre + width * (below - above)).clamp(low, high)
            aim.densities[:, pin] = below + above - most - (mass * width.abs()).log()
    return aim.targets[:, aim.pins]


def _hit(innovations: Tensor, channels: Tensor, loads: Tensor, targets: Tensor) -> None:
    """Make ``[paths, pins, channels]`` ``loads`` meet their ``targets`` to the last digit."""
    for _ in range(1 if loads.shape[1] == 1 else 3):
        for load, target in zip(loads.unbind(1), targets.T, strict=True):
            missed = target - (load * innovations[:, channels]).sum(1)
            innovations[:, channels] += load * (missed / load.square().sum(1))[:, None]
