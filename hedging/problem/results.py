"""Statistics of a hedge, each with its interval."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from hedging.problem.intervals import Estimate, estimates
from hedging.problem.risk import ExpectedShortfall

LEVEL = 0.95


class Accounts(NamedTuple):
    """One value for each path, in float64 on the CPU."""

    pnl: Tensor
    premium: Tensor
    traded: Tensor
    costs: Tensor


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
    def of(cls, accounts: Accounts, overlap: int, generator: torch.Generator | None) -> "Results":
        def statistics(rows: Tensor) -> Tensor:
            pnl, premium, traded, costs = (column[rows] for column in accounts)
            spread = [pnl.mean(), pnl.std(correction=int(len(pnl) > 1)), pnl.square().mean().sqrt()]
            at_risk = -pnl.kthvalue(int((1 - LEVEL) * len(pnl)) + 1).values
            tail = [at_risk, ExpectedShortfall(LEVEL)(pnl)]
            return torch.stack([premium.mean(), *spread, *tail, traded.mean(), costs.mean()])

        return cls(*estimates(statistics, len(accounts.pnl), overlap, generator, (2, 3, 6, 7)))

    def __str__(self) -> str:
        rows = [
            f"{name.replace('_', ' '):<20}{value:>12.5g}   {low:.5g} to {high:.5g}"
            for name, (value, low, high) in vars(self).items()
        ]
        return "\n".join([f"{'':<20}{'value':>12}   95% interval", *rows])
