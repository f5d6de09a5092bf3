"""Black's formula on a forward, and its inverse. ``side`` is 1 for a call and -1 for a put."""

import math

import torch
from torch import Tensor
from torch.special import ndtr


def black(forward: Tensor, strike: Tensor, spread: Tensor, side: Tensor) -> Tensor:
    """The undiscounted price. ``spread`` is volatility · √(time left)."""
    d1 = (forward / strike).log() / spread + spread / 2
    return side * (forward * ndtr(side * d1) - strike * ndtr(side * (d1 - spread)))


def delta_and_density(
    forward: Tensor, strike: Tensor, spread: Tensor, side: Tensor
) -> tuple[Tensor, Tensor]:
    """The delta, and the normal density at d1, which is vega / (spot · √time)."""
    d1 = (forward / strike).log() / spread + spread / 2
    return side * ndtr(side * d1), (-d1.square() / 2).exp() / math.sqrt(2 * math.pi)


def implied_spread(price: Tensor, forward: Tensor, strike: Tensor, side: Tensor) -> Tensor:
    """NaN where the undiscounted price is outside its bounds."""
    low, high = torch.full_like(price, math.log(1e-4)), torch.full_like(price, math.log(8))
    inside = (price > black(forward, strike, low.exp(), side)) & (
        price < black(forward, strike, high.exp(), side)
    )
    for _ in range(12):
        middle = (low + high) / 2
        above = black(forward, strike, middle.exp(), side) > price
        low, high = torch.where(above, low, middle), torch.where(above, middle, high)
    low, high = low.exp(), high.exp()
    spread = (low + high) / 2
    for _ in range(2):
        slope = forward * delta_and_density(forward, strike, spread, side)[1] + 1e-300
        spread = (spread - (black(forward, strike, spread, side) - price) / slope).clamp(low, high)
    return torch.where(inside, spread, torch.nan)
