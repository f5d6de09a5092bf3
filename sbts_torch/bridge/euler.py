"""Stage 3 by Algorithm 1: Euler substeps of the controlled diffusion."""

import math
from collections.abc import Callable, Iterable, Iterator

import torch
from torch import Tensor

from sbts_torch.base import Noise
from sbts_torch.bridge.control import Control, Mixture
from sbts_torch.bridge.interval import Bridge, Clock
from sbts_torch.bridge.mixtures import for_everyone, padded
from sbts_torch.bridge.quadrature import Cells, compressed
from sbts_torch.bridge.references import Linear, diffuse
from sbts_torch.kernel import Candidates, Uniform, take

NEGLIGIBLE = -30.0
"""Targets this far below a path's largest log weight may be left out of its substeps."""


def euler(bridge: Bridge, resolution: int, noise: Noise) -> Tensor:
    """Values at even times up to the end. Shape: ``[resolution, batch, channels]``."""
    clock, origin = bridge.clock, bridge.origin
    if bridge.epsilon:
        # Paths with no training point in reach are in no pair, and stay uncontrolled.
        values = integrate(clock, origin, None, resolution, noise)
    else:
        values = origin.new_empty(resolution, *origin.shape)
    plain = not bridge.epsilon and resolution == 1 and not isinstance(bridge.weights, Uniform)
    for pairs in bridge.weights.pairs():
        if bridge.split is None and not pairs.single:
            heavy = pairs.relative[0] > NEGLIGIBLE
            # Dropping a few would cost more than it saves.
            if heavy.count_nonzero() < 0.75 * len(pairs):
                pairs = pairs.keep(heavy)
        if plain and isinstance(clock.reference, Linear):
            alone = pairs.offsets.diff() == 1
            queries, index = pairs.queries[alone], pairs.index[pairs.offsets[:-1][alone]]
            if len(queries):
                ends = _to_one(clock, take(origin, queries), take(bridge.targets, index), noise)
                values[0].index_copy_(0, queries, ends)
                pairs = pairs.keep(take(~alone, pairs.row))
        for mixture in _mixtures(bridge, pairs, compress=bridge.split is None):
            start, control = take(origin, mixture.queries), Control(bridge, mixture)
            values[:, mixture.queries] = integrate(clock, start, control, resolution, noise)
    return values


def control_at(bridge: Bridge, t: float, x: Tensor) -> Tensor:
    """The control with nothing dropped or merged. Shape: ``[batch, channels]``, as ``x``."""
    result = torch.zeros_like(x)
    for pairs in bridge.weights.pairs():
        for mixture in _mixtures(bridge, pairs, compress=False):
            result[mixture.queries] = Control(bridge, mixture)(t, x[mixture.queries])
    return result


def integrate(
    clock: Clock,
    x: Tensor,
    control: Callable[[float, Tensor], Tensor] | None,
    resolution: int,
    noise: Noise,
) -> Tensor:
    """The substeps themselves, from ``[rows, channels]`` to ``[resolution, rows, channels]``."""
    reference, substep, kept = clock.reference, clock.substep, []
    for count, t in enumerate(clock.times(), start=1):
        drift = reference.drift(t, x)
        if control is not None:
            drift = drift + control(t, x)
        x = diffuse(reference, t, noise.normal(*x.shape), math.sqrt(substep)).add_(x)
        x.add_(drift, alpha=substep)
        if count % (clock.substeps // resolution) == 0:
            kept.append(x)
    return torch.stack(kept)


def _mixtures(bridge: Bridge, pairs: Candidates, compress: bool) -> Iterator[Mixture]:
    clock, targets = bridge.clock, bridge.targets
    mixtures: Iterable[Mixture] = padded(pairs, targets)
    wide = len(pairs) > 32 * pairs.rows and len(pairs) >= len(targets)
    if compress and wide and targets.shape[1] == 1 and isinstance(clock.reference, Linear):
        width = clock.spread_after(clock.last)
        cells = Cells(targets[:, 0] / width)
        if len(pairs) > len(cells.centres) * pairs.rows:
            mixtures = compressed(pairs, cells, width)
    for mixture in mixtures:
        if isinstance(bridge.weights, Uniform):
            yield from for_everyone(mixture, bridge.weights.everyone)
        else:
            yield mixture


def _to_one(clock: Clock, origin: Tensor, target: Tensor, noise: Noise) -> Tensor:
    """All substeps at once: toward one target each is affine and Gaussian, as is their chain."""
    reference, substep = clock.reference, clock.substep
    assert isinstance(reference, Linear)
    from_origin, from_target, variance = 1.0, 0.0, 0.0
    for t in clock.times():
        added, decay = reference.diffusion(t) ** 2 * substep, reference.decay(t, clock.end)
        pull = added * decay / reference.variance(t, clock.end)
        kept = 1 - reference.reversion(t) * substep - pull * decay
        from_origin, from_target = from_origin * kept, from_target * kept + pull
        variance = variance * kept**2 + added
    ends = noise.normal(*origin.shape).mul_(math.sqrt(variance))
    return ends.add_(origin, alpha=from_origin).add_(target, alpha=from_target)
