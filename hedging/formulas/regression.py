"""Features for networks and regressions, and least squares for conditional means over paths."""

import torch
from torch import Tensor


def bounded(inputs: Tensor) -> Tensor:
    """Squash a network's inputs to within ±3, which keeps it sane far from its training."""
    return 3 * (inputs / 3).tanh()


def ridge_features(features: Tensor, count: int = 40) -> Tensor:
    """A constant, the inputs, and fixed smooth steps of them: a basis for least squares."""
    inputs = features.shape[-1]
    # Irrational multiples spread the directions evenly, and are the same in every release.
    place = torch.arange(1, (inputs + 1) * count + 1, device="cpu", dtype=torch.float64)
    spread = (2 * (place.square() * 2**0.5).frac() - 1).view(inputs + 1, count).to(features)
    steps = (features @ (spread[1:] * (2 / inputs**0.5)) + 1.5 * spread[0]).tanh()
    return torch.cat([torch.ones_like(features[..., :1]), features, steps], -1)


def ridge_regression(design: Tensor, targets: Tensor, ridge: Tensor | float = 1e-6) -> Tensor:
    """Coefficients of ``[..., points, targets]`` on ``[..., points, terms]``, lightly shrunk."""
    like, design, targets = targets, design.cpu().double(), targets.cpu().double()
    ridge = ridge.cpu() if isinstance(ridge, Tensor) else ridge
    gram = design.mT @ design
    sizes = gram.diagonal(dim1=-2, dim2=-1)
    floor = 1e-9 * sizes.mean(-1, keepdim=True) + 1e-300
    solved = torch.linalg.solve(gram + (ridge * sizes + floor).diag_embed(), design.mT @ targets)
    return solved.to(like)
