"""Statistics of a hedge, with bootstrap intervals that allow for overlapping windows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from hedging.problem.risk import ExpectedShortfall
from sbts_torch.errors import InputError

RESAMPLES = 400
LEVEL = 0.95


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, value: Tensor, resampled: Tensor) -> "Estimate":
        low, high = resampled.quantile(resampled.new_tensor([0.025, 0.975])).tolist()
        return cls(float(value), low, high)


@dataclass(frozen=True)
class Results:
    """Value at risk and expected shortfall are losses at 95%; turnover is the value traded."""

    premium: Estimate
    mean: Estimate
    deviation: Estimate
    rmse: Estimate
    value_at_risk: Estimate
    expected_shortfall: Estimate
    turnover: Estimate
    costs: Estimate

    @classmethod
    def of(
        cls,
        pnl: Tensor,
        premium: Tensor,
        traded: Tensor,
        cost: float,
        overlap: int,
        generator: torch.Generator | None,
    ) -> "Results":
        def statistics(rows: Tensor | slice) -> Tensor:
            sample, turnover = pnl[rows], traded[rows].mean()
            spread = [sample.mean(), sample.std(), sample.square().mean().sqrt()]
            at_risk = -sample.kthvalue(int((1 - LEVEL) * len(sample)) + 1).values
            tail = [at_risk, ExpectedShortfall(LEVEL)(sample)]
            return torch.stack([premium[rows].mean(), *spread, *tail, turnover, cost * turnover])

        resampled = torch.stack(
            [statistics(rows) for rows in resamples(len(pnl), overlap, generator)]
        )
        return cls(*map(Estimate.of, statistics(slice(None)), resampled.T))

    def __str__(self) -> str:
        rows = [
            f"{name.replace('_', ' '):<20}{value:>12.5g}   {low:.5g} to {high:.5g}"
            for name, (value, low, high) in vars(self).items()
        ]
        return "\n".join([f"{'':<20}{'value':>12}   95% interval", *rows])


def resamples(count: int, overlap: int, generator: torch.Generator | None) -> Iterator[Tensor]:
    """Row indices of a circular block bootstrap.

    Blocks span three windows, since calm and wild spells outlast a window's overlap.
    """
    if count < 2 * overlap:
        raise InputError(
            f"{count} paths that overlap by {overlap} are too few for an interval. "
            f"Pass at least {2 * overlap}."
        )
    block = 1 if overlap == 1 else max(overlap, min(3 * overlap, count // 6))
    for _ in range(RESAMPLES):
        starts = torch.randint(count, (-(-count // block), 1), generator=generator, device="cpu")
        yield (starts + torch.arange(block, device="cpu")).flatten()[:count] % count
