"""Stage 3 without substeps.

The control is that of a mixture of bridges, so an interval ends at a training value drawn by
weight, whatever the reference. The noise of Euler's last substep is added to it.
"""

import math

import torch
from torch import Tensor

from sbts_torch.base import Noise
from sbts_torch.bridge.control import GeneralPotential, Mixture
from sbts_torch.bridge.euler import integrate
from sbts_torch.bridge.interval import Bridge, Clock
from sbts_torch.bridge.references import Linear, control_from, diffuse
from sbts_torch.kernel import Uniform, take


def exact(bridge: Bridge, resolution: int, noise: Noise) -> Tensor:
    """Values at even times up to the end. Shape: ``[resolution, batch, channels]``."""
    clock, origin = bridge.clock, bridge.origin
    end = (
        _regularised_end(bridge, noise)
        if bridge.epsilon
        else _near(bridge, bridge.weights.draw(noise), noise)
    )
    if resolution == 1:
        return end[None]
    between = _gaussian_bridge if isinstance(clock.reference, Linear) else _pinned_euler
    return torch.cat([between(clock, origin, end, resolution, noise), end[None]])


def _near(bridge: Bridge, index: Tensor, noise: Noise) -> Tensor:
    clock, targets = bridge.clock, take(bridge.targets, index)
    shock = noise.normal(*targets.shape)
    return targets.add_(diffuse(clock.reference, clock.last, shock, math.sqrt(clock.substep)))


def _regularised_end(bridge: Bridge, noise: Noise) -> Tensor:
    """The reference's own end with probability ε / (ε + the data's weight), else the data's."""
    clock, origin, weights = bridge.clock, bridge.origin, bridge.weights
    end = origin + clock.spread_after(clock.start) * noise.normal(*origin.shape)
    for pairs in weights.pairs():
        shared = isinstance(weights, Uniform)
        queries = weights.everyone if shared else pairs.queries
        near = _near(bridge, weights.draw(noise) if shared else pairs.draw(noise), noise)
        follow = noise.uniform(len(queries)) < (pairs.log_mass() - bridge.log_epsilon).sigmoid()
        end[queries] = torch.where(follow[:, None], near, end[queries])
    return end


def _gaussian_bridge(clock: Clock, x: Tensor, end: Tensor, resolution: int, noise: Noise) -> Tensor:
    reference, values = clock.reference, []
    assert isinstance(reference, Linear)
    for k in range(1, resolution):
        s, t = clock.at((k - 1) / resolution), clock.at(k / resolution)
        mean, variance = reference.decay(s, t) * x, reference.variance(s, t)
        decay, left = reference.decay(t, clock.end), reference.variance(t, clock.end)
        total = decay**2 * variance + left
        x = mean + variance * decay / total * (end - decay * mean)
        x += math.sqrt(variance * left / total) * noise.normal(*x.shape)
        values.append(x)
    return torch.stack(values)


def _pinned_euler(clock: Clock, x: Tensor, end: Tensor, resolution: int, noise: Noise) -> Tensor:
    """A user's reference has no known bridge, so the way to the drawn end takes substeps."""
    fine = Clock(
        clock.reference, clock.start, clock.end, -(-clock.substeps // resolution) * resolution
    )
    everyone = torch.arange(len(x), device=x.device)
    potential = GeneralPotential(fine, x, Mixture(everyone, x.new_zeros(1, 1), end[:, None]))

    def control(t: float, x: Tensor) -> Tensor:
        return control_from(clock.reference, t, potential.score(t, x))

    return integrate(fine, x, control, resolution, noise)[:-1]
