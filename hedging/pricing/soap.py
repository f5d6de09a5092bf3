"""SOAP (Vyas and others, 2024): Adam, in the eigenvectors of each weight matrix's gradients.

In a given time, it leaves a value function's delta about half the error that Adam leaves.
"""

import torch
from torch import Tensor

MOMENTUM, MEMORY = 0.9, 0.97
TURN_EVERY = 10
"""Steps between two updates of the eigenvectors."""


class Soap:
    """Moves one matrix of ``weights`` against its gradients."""

    def __init__(self, weights: Tensor) -> None:
        rows, columns = weights.shape
        self._weights = weights
        self._steps = 0
        self._mean = torch.zeros_like(weights)
        self._squares = torch.zeros_like(weights)
        self._grams = [weights.new_zeros(rows, rows), weights.new_zeros(columns, columns)]
        self._axes: list[Tensor] = []

    @torch.no_grad()
    def step(self, gradient: Tensor, rate: float) -> None:
        """Take one step of about the size ``rate``."""
        self._mean.lerp_(gradient, 1 - MOMENTUM)
        self._grams[0].lerp_(gradient @ gradient.T, 1 - MEMORY)
        self._grams[1].lerp_(gradient.T @ gradient, 1 - MEMORY)
        if self._steps % TURN_EVERY == 0:
            self._axes = [torch.linalg.eigh(x.double())[1].to(x) for x in self._grams]
        self._steps += 1
        left, right = self._axes
        self._squares.lerp_((left.T @ gradient @ right).square(), 1 - MEMORY)
        mean = left.T @ self._mean @ right / (1 - MOMENTUM**self._steps)
        size = (self._squares / (1 - MEMORY**self._steps)).sqrt()
        # Just after the axes turn, a size is still that of an old axis, and can be far too small.
        steps = (mean / (size + 1e-12)).clamp(-1, 1)
        self._weights -= rate * left @ steps @ right.T
