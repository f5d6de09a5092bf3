"""Nonlinear autoregressions, whose true forecast is known."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

NOISE = 0.2
Law = Callable[[float, float], float]
LAWS: dict[str, Law] = {
    "sin(3x)": lambda last, before: math.sin(3 * last),
    "2 exp(−2 x₋₁²) − 1": lambda last, before: 2 * math.exp(-2 * before**2) - 1,
    "sin(2x) cos(2x₋₁)": lambda last, before: math.sin(2 * last) * math.cos(2 * before),
}


def simulate(law: Law, length: int, generator: torch.Generator) -> Tensor:
    values = [0.0, 0.0]
    for shock in torch.randn(length - 2, generator=generator).tolist():
        values.append(law(values[-1], values[-2]) + NOISE * shock)
    return torch.tensor(values)
