"""The short state that the default's kernel conditions on."""

from collections.abc import Sequence

import torch
from torch import Tensor

from sbts_torch.base import SizedByData
from sbts_torch.dynamics import at_step, inverse, times_matrix

FEATURES = ("level", "level 1 back", "level 2 back", "last change", "change 1 back", "volatility")
DEPTH = 3
"""How many recent values the features read."""

Axis = tuple[int, int]
"""A feature, and the direction across channels in which it is read."""


def _feature(kind: int, recent: Sequence[Tensor], volatility: Tensor) -> Tensor:
    if kind < DEPTH:
        return recent[kind]
    if FEATURES[kind] == "volatility":
        return (volatility + 1e-3).log()
    return recent[kind - DEPTH] - recent[kind - DEPTH + 1]


def directions_across(like: Tensor) -> Tensor:
    """Each channel on its own, or among many only their average. Shape: ``[ways, channels]``."""
    ones = like.new_ones(like.shape[-1])
    return ones.diag() if len(ones) <= 6 else ones[None] / len(ones)


def _squash(standardised: Tensor) -> Tensor:
    """Near-linear in the bulk and bounded outside it, so that a new extreme has neighbours."""
    return (standardised / 3).tanh_().mul_(3)


class State(SizedByData):
    """Standardised features of the recent past. With none, the kernel is flat.

    Shape: ``kinds`` is ``[size]`` and ``directions`` ``[size, channels]``. ``centre`` and
    ``spread`` are ``[slots, size]``, and the training points' ``keys`` ``[slots, points, size]``.
    """

    kinds: Tensor
    directions: Tensor
    centre: Tensor
    spread: Tensor
    keys: Tensor
    bandwidth: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.kinds = self.kinds.long()

    def extra_repr(self) -> str:
        names = []
        for kind, direction in zip(self.kinds.tolist(), self.directions, strict=True):
            channel = f"channel {int(direction.argmax())}" if direction.max() == 1 else "the market"
            names.append(FEATURES[kind] + (f" of {channel}" if len(direction) > 1 else ""))
        return (
            f"{', '.join(names)}, bandwidth={float(self.bandwidth):.3g}"
            if names
            else "no conditioning"
        )

    def fit(
        self, axes: Sequence[Axis], bandwidth: float, recent: Sequence[Tensor], volatility: Tensor
    ) -> "State":
        """Standardise ``axes`` over the training points, given as ``[slots, points, channels]``."""
        directions = directions_across(volatility)
        self.kinds = self.kinds.new_tensor([kind for kind, _ in axes])
        self.directions = directions[self.kinds.new_tensor([way for _, way in axes])]
        raw = volatility.new_empty(*volatility.shape[:2], len(axes))
        for place, (kind, way) in enumerate(axes):
            raw[..., place] = _feature(kind, recent, volatility) @ directions[way]
        self.centre, self.bandwidth = raw.mean(1), raw.new_tensor(bandwidth)
        centred = raw - self.centre[:, None]
        spread = centred.square().mean(1).sqrt()
        self.spread = spread * (spread > 1e-9)
        self.keys = _squash(centred * inverse(self.spread)[:, None])
        return self

    def key(
        self, step: int, recent: Sequence[Tensor], volatility: Tensor, kinds: list[int]
    ) -> Tensor:
        """The key of ``[batch, channels]`` values, the latest first. Shape: ``[batch, size]``."""
        parts = [
            times_matrix(_feature(kind, recent, volatility), direction[:, None])
            for kind, direction in zip(kinds, self.directions, strict=True)
        ]
        centred = torch.cat(parts, 1) - at_step(self.centre, step)
        return _squash(centred * inverse(at_step(self.spread, step)))
