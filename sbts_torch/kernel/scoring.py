"""The held-out CRPS of a kernel-weighted forecast, by which state and bandwidth are chosen."""

import torch
from torch import Tensor

from sbts_torch.kernel.kernels import Kernel
from sbts_torch.kernel.search import WIDENING

GAP = 10
"""In a series, this many neighbours in time on each side are held out with a point."""


def spread_out(total: int, most: int, device: torch.device) -> Tensor:
    """At most ``most`` evenly spaced indices below ``total``."""
    count = min(total, most)
    return torch.arange(count, device=device) * total // count


class Holdout:
    """Which points are forecast, and from which others. A point never helps to forecast itself."""

    def __init__(
        self, total: int, queries: int, points: int, serial: bool, device: torch.device
    ) -> None:
        self.queries = spread_out(total, queries, device)
        self.points = spread_out(total, points, device)
        gap = min(GAP, total // 8) if serial else 0
        self.barred = (self.queries[:, None] - self.points).abs() <= gap
        self.share = len(self.points) / total

    def squares(self, keys: Tensor) -> Tensor:
        """Squared distances: ``[slots, total, size]`` keys give ``[slots, queries, points]``."""
        queries, points = keys[:, self.queries].float(), keys[:, self.points].float()
        total = queries.new_zeros(self.barred.shape).masked_fill_(self.barred, 1e30)
        for axis in range(keys.shape[2]):
            gap = queries[:, :, None, axis] - points[:, None, :, axis]
            total = total.addcmul(gap, gap)
        return total

    def for_all_points(self, bandwidth: float, dimensions: int) -> float:
        """A bandwidth chosen on the subset, shrunk at the optimal rate for the whole data."""
        return bandwidth * self.share ** (1 / (4 + dimensions))


class Outcomes:
    """Values to forecast, ``[slots, total, channels]``, cut at their quantiles.

    The CRPS is the integral of the Brier score over thresholds, so one matrix product scores
    every weighted forecast. ``scale`` turns each point's score into common units.
    """

    def __init__(self, holdout: Holdout, values: Tensor, scale: Tensor) -> None:
        points = values[:, holdout.points].float()
        cuts = min(max(192 // values.shape[2], 16), 48)
        # Cuts crowd into the tails, where evenly spaced quantiles would lie far apart.
        normal = torch.linspace(-2.9, 2.9, cuts + 1, device=values.device, dtype=points.dtype)
        edges = points.quantile(torch.special.ndtr(normal), dim=1).permute(1, 2, 0)[:, None]
        middle = (edges[..., 1:] + edges[..., :-1]) / 2
        seen, scale = values[:, holdout.queries], scale[:, holdout.queries]
        self.below = (points[..., None] <= middle).flatten(2).float()
        self.truth = (seen[..., None] <= middle).flatten(2).float()
        self.widths = (edges.diff() * scale[..., None]).flatten(2).float()
        # Past the outer cuts the Brier score is 1 up to the outcome.
        self.beyond = ((seen - seen.clamp(edges[..., 0], edges[..., -1])).abs() * scale).sum(2)

    def crps(self, weights: Tensor) -> Tensor:
        """Each forecast's score, flat, from ``[slots, queries, points]`` weights."""
        forecast = weights @ self.below / weights.sum(2, keepdim=True)
        return (((forecast - self.truth).square() * self.widths).sum(2) + self.beyond).flatten()


def widened_weights(kernel: Kernel, squares: Tensor, nearest: Tensor, bandwidth: float) -> Tensor:
    """Kernel weights as a search would give them; ``nearest`` is each row's least square."""
    lost = nearest >= (kernel.reach * bandwidth) ** 2
    inverse = 1 / torch.where(lost, nearest * WIDENING**2, bandwidth**2)
    peak = kernel.log_weight(nearest * inverse)
    return kernel.log_weight(squares * inverse).sub_(peak).clamp_(min=-40).exp_()
