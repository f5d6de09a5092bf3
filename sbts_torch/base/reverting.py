"""How strongly a history says that a series returns to a level."""

import math

import torch
from torch import Tensor

from sbts_torch.base.smoothing import local_size

USUAL_DRIFT = 0.04
"""A walk's drift in deviations of a step: for daily prices, a Sharpe ratio of 0.6."""


class Pull:
    """The regression of each move on the level before it: ``move = c - speed · level + noise``.

    Recent changes are held fixed, and each move is weighed by its local size, so that no crisis
    decides. ``values`` is ``[length]``, with NaN where missing. ``statistic`` is Dickey and
    Fuller's: below -2.9 for 5% of random walks, and far below for a series that reverts.
    """

    def __init__(self, values: Tensor, lags: tuple[int, ...] = (1, 4)) -> None:
        level, move = values[:-1], values.diff()
        rows = torch.arange(len(move), device=values.device)
        changes = [(level - level[(rows - lag).clamp(min=0)]).nan_to_num() for lag in lags]
        seen = ~move.isnan()
        self.count, self.speed, self.error, self.statistic = int(seen.sum()), 0.0, math.inf, 0.0
        if self.count < 30 or not move[seen].any():
            return
        first = level[seen][0]
        design = torch.stack([first - level, torch.ones_like(level), *changes], 1)
        design = torch.cat([design, move[:, None]], 1) / local_size(move, 20)[:, None]
        gram = design[seen].T @ design[seen]
        size = gram.diag().sqrt().clamp(min=1e-300)
        inverse = torch.linalg.pinv((gram / size / size[:, None])[:-1, :-1], hermitian=True)
        inverse = inverse / size[:-1] / size[:-1, None]
        slopes = inverse @ gram[:-1, -1]
        left = (gram[-1, -1] - slopes @ gram[:-1, -1]).clamp(min=1e-12 * gram[-1, -1])
        self._slopes, self._covariance = slopes[:2], inverse[:2, :2] * left / self.count
        self._variance = float(move[seen].square().mean() * left / gram[-1, -1])
        self.speed, self.error = float(slopes[0]), float(self._covariance[0, 0].sqrt())
        self.statistic = -self.speed / self.error if self.error > 0 else 0.0

    def probability(self, prior: float) -> float:
        """That it reverts, with a half-life between a step and a fifth of the history."""
        if prior in (0, 1) or not 0 < self.error < math.inf:
            return float(prior == 1)
        if self.statistic < -8:
            return 1.0
        speeds = self._slopes.new_tensor([0.0, *self.speeds(self.count).tolist()])
        # A reverting series starts within its usual range, which ties its level to the first value.
        spreads = self._variance * (speeds / 2).clamp(min=USUAL_DRIFT**2)
        (own, both), (_, other) = self._covariance.tolist()
        gap = speeds - self.speed
        drift, left = self._slopes[1] + both / own * gap, other - both**2 / own + spreads
        fit = -(gap.square() / own + drift.square() / left + left.log()) / 2
        odds = fit[1:].logsumexp(0) - math.log(len(fit) - 1) - fit[0]
        return float((odds + math.log(prior / (1 - prior))).sigmoid())

    @staticmethod
    def speeds(count: int) -> Tensor:
        """The prior's speeds, evenly spread in the logarithm."""
        slowest = math.log10(min(5 * math.log(2) / count, 0.5))
        return torch.logspace(slowest, 0, 400, dtype=torch.float64, device="cpu")
