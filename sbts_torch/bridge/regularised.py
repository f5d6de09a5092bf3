"""The factors by which the paper's regularised drift differs from the plain kernel drift."""

import math
from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from sbts_torch.base import Settings
from sbts_torch.bridge.interval import Bridge
from sbts_torch.kernel import Candidates, Search, Weights, take


class Regularised(Weights):
    """A bridge's weights times ``exp(offset)``, a factor for each training point.

    With ``last``, the training points' last values, those replace the origin in ``F``.
    """

    def __init__(self, bridge: Bridge, offset: Tensor, last: Tensor | None) -> None:
        self.bridge = bridge
        self.everyone = bridge.weights.everyone
        self.anchored = last is not None
        self.offset = offset if last is None else offset - self._log_density(last, bridge.targets)

    def _log_density(self, x: Tensor, y: Tensor) -> Tensor:
        clock = self.bridge.clock
        return clock.reference.log_density(clock.start, x, clock.end, y)

    def pairs(self) -> Iterator[Candidates]:
        for pairs in self.bridge.weights.pairs():
            log_weight = pairs.log_weight + take(self.offset, pairs.index)
            if self.anchored:
                targets = take(self.bridge.targets, pairs.index)
                log_weight += self._log_density(pairs.of_queries(self.bridge.origin), targets)
            yield pairs.weighted(log_weight)

    def neighbours(self) -> Tensor:
        return self.bridge.weights.neighbours()


def sample_shares(settings: Settings, count: int, like: Tensor) -> Tensor:
    """``log((1 - ε) / M)`` for each of ``count`` training paths, M the size of its own sample."""
    split = count if settings.split is None else settings.split
    size = torch.where(torch.arange(count, device=like.device) < split, split, count - split)
    return math.log1p(-settings.epsilon) - size.to(like).log()


def regularised_bridge(bridge: Bridge, settings: Settings, search: Search, pasts: Tensor) -> Bridge:
    """``bridge`` with the paper's weights, given the training paths' pasts up to its start.

    Under ε a path weighs ``(1 - ε) / M · Π K_H`` over the reference's density of its past. On
    unit steps that density is the paper's ``C_Gⁿ / exp_n``.
    """
    count, length, channels = pasts.shape
    offset = pasts.new_zeros(count)
    if settings.epsilon:
        volume = search.kernel.log_volume(channels) + channels * math.log(search.bandwidth)
        offset = sample_shares(settings, count, pasts) - (length - 1) * volume
        for step in range(length - 1):
            start, end = settings.interval(step)
            offset -= settings.reference.log_density(start, pasts[:, step], end, pasts[:, step + 1])
    last = pasts[:, -1] if settings.training_anchor else None
    return replace(bridge, weights=Regularised(bridge, offset, last))
