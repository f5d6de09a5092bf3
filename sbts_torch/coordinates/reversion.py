"""Doubt about reversion: where the history cannot tell, each path draws its own speed."""

import math

import torch
from torch import Tensor

from sbts_torch.base import Pull, SizedByData
from sbts_torch.coordinates.interface import Trait
from sbts_torch.coordinates.mean import Regression

DRAWS = 512
MARGIN, RECALL = 0.05, 0.7
"""The share of its range by which a level may pass a record, and of any more that a step undoes."""
CERTAIN, NEGLIGIBLE = 0.8, 0.2
"""From the first chance on, reversion is part of the mean. Below the second, there is none."""


def chances(values: Tensor, traits: list[Trait]) -> Tensor:
    """That each channel of ``[length, channels]`` reverts."""
    found = values.new_tensor(
        [
            Pull(column).probability(trait.prior) if trait.growth is None else 0.0
            for column, trait in zip(values.T, traits, strict=True)
        ]
    )
    return torch.where(found >= CERTAIN, 1, found * (found >= NEGLIGIBLE))


class Reversion(SizedByData):
    """Draws from the posterior, as corrections ``drift - speed · level`` to the fitted mean.

    Shape: ``speeds`` and ``drifts`` are ``[draws, channels]``, or empty if nothing is in doubt.
    ``chance`` and ``half_life`` are ``[channels]``. Beyond the ``edges``, ``[2, channels]``, a path
    that reverts is pulled back harder: wild spells would otherwise carry it far past any record.
    """

    speeds: Tensor
    drifts: Tensor
    chance: Tensor
    half_life: Tensor
    edges: Tensor

    def extra_repr(self) -> str:
        return "a speed for each path" if self.speeds.any() else "no doubt"

    def fit(
        self, values: Tensor, fit: Regression, sizes: Tensor, chance: Tensor, traits: list[Trait]
    ) -> None:
        """``values`` is ``[length, channels]`` about its mean; ``sizes`` scale its moves."""
        generator = torch.Generator().manual_seed(0)
        speeds, drifts = values.new_zeros(2, DRAWS, values.shape[1])
        self.chance, self.half_life = chance, torch.zeros_like(chance)
        fitted = fit.mean.own_speed()
        for k, trait in enumerate(traits):
            errors = fit.residuals[0, :, k]
            seen = ~errors.isnan() & (sizes[:, k] > 0)
            if trait.growth is not None or seen.sum() < 30:
                continue
            errors, level, weight = errors[seen], values[:-1, k][seen], sizes[seen, k] ** -2
            noise, reverting = errors.std() / len(errors) ** 0.5, round(DRAWS * float(chance[k]))
            if chance[k] < 1 and not trait.keeps_drift:
                # A level's average move is mostly noise, and only what stands out of that stays.
                drift = fit.mean.intercept[0, k]
                drifts[reverting:, k] = -drift * (4 * (noise / drift).square()).clamp(max=1)
            if not reverting:
                continue
            centred = level - weight @ level / weight.sum()
            spread = weight @ centred.square()
            best = fitted[k] - weight @ (centred * errors) / spread
            error = ((weight @ errors.square()) / len(errors) / spread).sqrt()
            drawn = _posterior(float(best), float(error), len(errors), reverting).to(values)
            self.half_life[k] = _half_life(float(drawn.median()), fit, k)
            if chance[k] < 1 or best < 10 * error:
                speeds[:reverting, k] = drawn - fitted[k]
                shifts = torch.special.ndtri(_even(reverting)).to(values)
                shifts = shifts[torch.randperm(reverting, generator=generator, device="cpu")]
                drifts[:reverting, k] = noise * shifts + speeds[:reverting, k] * level.mean()
            order = torch.randperm(DRAWS, generator=generator, device="cpu")
            speeds[:, k], drifts[:, k] = speeds[order, k], drifts[order, k]
        # Only a history of many half-lives has shown its range.
        if (shown := (chance > 0) & (self.half_life < len(values) / 10)).any():
            low, high = values.aminmax(dim=0)
            self.edges = (
                torch.stack([low - MARGIN * (high - low), high + MARGIN * (high - low)]) * shown
            )
        if speeds.any() or drifts.any():
            self.speeds, self.drifts = speeds, drifts


def _even(count: int) -> Tensor:
    return (torch.arange(count, dtype=torch.float64, device="cpu") + 0.5) / count


def _posterior(best: float, error: float, length: int, count: int) -> Tensor:
    """Evenly spread quantiles of the speed, given that it is positive."""
    slowest = float(Pull.speeds(length)[0])
    low, high = max(best - 5 * error, slowest), max(best + 5 * error, 3 * slowest)
    grid = low + (high - low) * _even(400)
    total = (-(((grid - best) / error) ** 2) / 2 - grid.log()).softmax(0).cumsum(0)
    return grid[torch.searchsorted(total, _even(count)).clamp(max=399)].clamp(max=1.9)


def _half_life(speed: float, fit: Regression, channel: int) -> float:
    """Of the slow part of a deviation: recent changes that carry on, or bounce back, scale it."""
    carried = float(fit.mean.terms.to(fit.mean.slopes) @ fit.mean.slopes[0, :, channel, channel])
    pace = speed / max(1 - carried, speed)
    return math.log(0.5) / math.log(1 - pace) if pace < 1 else 0.0
