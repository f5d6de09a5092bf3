"""The size and the tail of a PnL that is known by its paths."""

from typing import NamedTuple

import pandas as pd
import torch

from hedging.problem import ExpectedShortfall

LEVEL = 0.95


class Tail(NamedTuple):
    """The value at risk and the expected shortfall are losses at 95%, and gains if negative."""

    mean: float
    deviation: float
    value_at_risk: float
    expected_shortfall: float

    @classmethod
    def of(cls, pnl: pd.Series) -> "Tail":
        """The figures of a PnL with one value for each path."""
        shortfall = ExpectedShortfall(LEVEL)(torch.tensor(pnl.to_numpy(), device="cpu"))
        return cls(
            float(pnl.mean()), float(pnl.std()), -float(pnl.quantile(1 - LEVEL)), float(shortfall)
        )


def shortfall_shares(parts: pd.DataFrame) -> pd.Series:
    """Each column's mean loss where their sum is worst. These add up to the sum's shortfall."""
    worst = parts.sum(axis=1).nsmallest(round((1 - LEVEL) * len(parts))).index
    return -parts.loc[worst].mean()
