"""Paths of an option's price from which no trading rule can expect to gain."""

import torch
from torch import Tensor

from hedging.formulas import ridge_features, ridge_regression


def without_drift(prices: Tensor, states: Tensor, discount: Tensor) -> Tensor:
    """``[paths, steps + 1]`` prices less what ``states`` foretell of each discounted move."""
    moves = (prices * discount).diff()
    states = (states - states.mean((0, 1))) / states.std((0, 1)).clamp(min=1e-9)
    for step in range(moves.shape[1]):
        design = ridge_features(states[:, step].clamp(-4, 4), 12)
        moves[:, step] -= (design @ ridge_regression(design, moves[:, step, None]))[:, 0]
    return (prices[:, :1] + torch.nn.functional.pad(moves.cumsum(1), (1, 0))) / discount
