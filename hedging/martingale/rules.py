"""Simple rules for trading the underlying. In a martingale, none of them can expect to gain."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

PERIODS = 10
"""The rules change so many times, more often at the start."""
LOWEST, HIGHEST = -3, 2
"""A rule holds the underlying near one of these whole numbers of deviations from the forward."""
MEMORY = 0.93
"""Of the average size of recent moves, for each step."""


def rule_gains(growth: Tensor) -> Tensor:
    """What each rule makes on each path of ``[paths, steps + 1]``. Shape: ``[paths, rules]``.

    In each period there are two for each level of the price: one holds a unit there, and one holds
    more the wilder the path has lately been. Two more follow the distance to the path's extremes.
    """
    growth = growth.T
    steps, paths = len(growth) - 1, growth.shape[1]
    edges = np.unique(np.round(steps * np.linspace(0, 1, PERIODS + 1) ** 1.5).astype(int))
    levels = HIGHEST - LOWEST + 1
    gains = growth.new_zeros(len(edges) - 1, 2 * levels + 2, paths)
    size = (growth[1] - 1).abs().mean().repeat(paths)
    low, high = growth.new_zeros(2, paths)
    knots = torch.arange(LOWEST, HIGHEST + 1, device="cpu").to(growth)[:, None]
    for period, (first, end) in zip(gains, pairwise(edges), strict=True):
        for step in range(first, end):
            move, logs = growth[step + 1] - growth[step], growth[step].log()
            deviation = logs.std() + 1e-9
            place = (logs / deviation).clamp(LOWEST, HIGHEST)
            held = (place - knots).abs_().neg_().add_(1).relu_().mul_(move)
            period[:levels] += held
            period[levels:-2].addcmul_(held, (size / size.mean()).log())
            low, high = low.minimum(logs), high.maximum(logs)
            period[-2].addcmul_(move, ((low - logs) / deviation).exp())
            period[-1].addcmul_(move, ((logs - high) / deviation).exp())
            size.lerp_((move / growth[step]).abs(), 1 - MEMORY)
    gains = gains.flatten(0, 1).T
    # A rule that hardly any path uses says nothing.
    return gains[:, (gains != 0).sum(0) >= 50]
