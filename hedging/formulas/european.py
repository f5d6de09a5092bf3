"""Black's formula, its Greeks and its inverse.

``side`` is 1 for a call and -1 for a put, and ``spread`` is volatility · √(time left). A forward
and a strike give an undiscounted price. A spot and a ``bond``, the discounted strike, give today's.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.special import ndtr


class Greeks(NamedTuple):
    """A claim's value, and its first and second derivative by each asset's price."""

    value: Tensor
    delta: Tensor
    gamma: Tensor


def _d1(forward: Tensor, strike: Tensor, spread: Tensor) -> Tensor:
    return (forward / strike).log() / spread + spread / 2


def _density(x: Tensor) -> Tensor:
    return (-x.square() / 2).exp() / math.sqrt(2 * math.pi)


def black(forward: Tensor, strike: Tensor, spread: Tensor, side: Tensor | int) -> Tensor:
    d1 = _d1(forward, strike, spread)
    return side * (forward * ndtr(side * d1) - strike * ndtr(side * (d1 - spread)))


def delta_and_density(
    forward: Tensor, strike: Tensor, spread: Tensor, side: Tensor | int
) -> tuple[Tensor, Tensor]:
    """The delta, and the normal density at d1, which is vega / (spot · √time)."""
    d1 = _d1(forward, strike, spread)
    return side * ndtr(side * d1), _density(d1)


def vanilla(spot: Tensor, bond: Tensor, spread: Tensor, side: int) -> Greeks:
    d1 = _d1(spot, bond, spread)
    delta = side * ndtr(side * d1)
    value = spot * delta - side * bond * ndtr(side * (d1 - spread))
    return Greeks(value, delta, _density(d1) / (spot * spread))


def digital(spot: Tensor, bond: Tensor, spread: Tensor, discount: Tensor) -> Greeks:
    """Of 1 if the last price is above the strike."""
    d1 = _d1(spot, bond, spread)
    delta = discount * _density(d1 - spread) / (spot * spread)
    return Greeks(discount * ndtr(d1 - spread), delta, -delta * d1 / (spot * spread))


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
