"""One small network for each step, all evaluated in one batched product."""

from itertools import pairwise

import torch
from torch import Tensor, nn

OWN_SHARE = 0.1
"""The pace of a step's own weights beside the common ones', so that steps learn from each other."""


class StepNetworks(nn.Module):
    """Each step's weights are common ones plus its own. The output starts at zero."""

    def __init__(self, steps: int, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        # The start is part of the design, not a draw: it leaves the global generator alone.
        generator = torch.Generator().manual_seed(0)
        self.common, self.own = nn.ParameterList(), nn.ParameterList()
        for before, after in pairwise((inputs, width, width, outputs)):
            # The last row is the bias.
            start = torch.randn(before + 1, after, generator=generator, device="cpu") / before**0.5
            self.common.append(start if len(self.common) < 2 else torch.zeros_like(start))
            self.own.append(start.new_zeros(steps, *start.shape))

    @torch.no_grad()
    def scale(self, outputs: slice, factor: float) -> None:
        """Make those outputs so many times as large."""
        for weights in (self.common[-1], self.own[-1]):
            weights[..., outputs] *= factor

    def forward(self, features: Tensor) -> Tensor:
        """Shape: ``[paths, steps, inputs]`` to ``[paths, steps, outputs]``."""
        hidden = features.transpose(0, 1)
        for layer, (common, own) in enumerate(zip(self.common, self.own, strict=True)):
            weights = common + OWN_SHARE * own
            hidden = nn.functional.silu(hidden) if layer else hidden
            hidden = torch.baddbmm(weights[:, -1:], hidden, weights[:, :-1])
        return hidden.transpose(0, 1)
