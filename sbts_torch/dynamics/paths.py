"""What each path of a batch carries from step to step."""

from collections import deque
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from sbts_torch.base import Noise
from sbts_torch.dynamics.reversion import Reversion
from sbts_torch.kernel import take


@dataclass
class Paths:
    """The state of a batch. ``recent`` values have the latest first; ``averages`` set the scale.

    The rest is ``[batch, channels]``: the ``gap`` from the anchor, and the posterior's draw.
    The ``level`` of volatility goes from 1 toward the ``aim`` that it has drawn. The
    value that is ``shown`` lags behind the latest while a channel holds.
    """

    recent: deque[Tensor]
    averages: Tensor
    gap: Tensor
    keep: Tensor
    drift: Tensor
    speed: Tensor
    pull: Tensor
    level: Tensor
    aim: Tensor
    shown: Tensor

    @classmethod
    def drawn(
        cls, doubt: Reversion, recent: list[Tensor], *states: Tensor, noise: Noise
    ) -> "Paths":
        """``states`` are the averages and the gaps from every anchor."""
        (averages, gaps), past = states, deque(recent, len(recent))
        if not len(doubt.speeds):
            zero = torch.zeros_like(recent[0])
            return cls(past, averages, gaps[0], zero, zero, zero, zero, zero + 1, zero + 1, past[0])
        rows = noise.integers(len(doubt.speeds), len(recent[0]))
        anchors = doubt.anchors[rows]
        table = (doubt.drifts, doubt.speeds, doubt.pulls, doubt.levels)
        drift, speed, pull, aim = (take(x, rows) for x in table)
        gap, level = gaps.gather(0, anchors[None])[0], torch.ones_like(aim)
        return cls(
            past, averages, gap, doubt.keeps[anchors], drift, speed, pull, level, aim, past[0]
        )

    def at(self, rows: Tensor) -> "Paths":
        recent = deque((take(x, rows) for x in self.recent), len(self.recent))
        rest = (take(getattr(self, field.name), rows) for field in fields(self)[2:])
        return Paths(recent, self.averages[:, rows], *rest)

    def mean(self) -> Tensor:
        """The part of the next move's mean that is the path's own."""
        mean = self.drift.addcmul(self.speed, self.recent[0], value=-1)
        return mean.addcmul_(self.pull, self.gap, value=-1)
