"""The PnL of a book if every price and every volatility moved now."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.pricing import POINT
from hedging.valuation import ExoticMark, Mark

SPOT_MOVES = (-0.1, -0.05, -0.02, -0.01, 0.0, 0.01, 0.02, 0.05, 0.1)
POINTS = (-5, -2, -1, 0, 1, 2, 5)


def rungs_of(marks: Iterable[Mark], spot: float) -> Tensor:
    """The PnL of those options on one underlying. Shape: ``[SPOT_MOVES, POINTS]``."""
    moves = torch.tensor(SPOT_MOVES, dtype=torch.float64, device="cpu")[:, None]
    pnl = moves.new_zeros(len(SPOT_MOVES), len(POINTS))
    for mark in marks:
        if mark.formula.days > 0:
            volatility = (mark.volatility + POINT * moves.new_tensor(POINTS)).clamp(min=0.001)
            values = mark.formula.greeks(spot * (1 + moves), volatility).value
            pnl += mark.position.units * (values - values[SPOT_MOVES.index(0), POINTS.index(0)])
    return pnl


def exotic_rungs(mark: ExoticMark) -> Tensor:
    """The same of a position in an exotic that is still live."""
    assert mark.together is not None
    values = mark.together.now(np.log1p(SPOT_MOVES)[:, None], POINT * np.array(POINTS))
    return mark.position.units * torch.from_numpy(
        values - values[SPOT_MOVES.index(0), POINTS.index(0)]
    )


def ladder(rungs: Sequence[Tensor], held: float, least_volatility: float) -> pd.DataFrame:
    """The PnL by the share that all prices move (rows), and the points on all volatilities.

    It is the sum of the ``rungs``, and of shares that are worth ``held``.
    """
    table = pd.DataFrame(
        torch.stack(list(rungs)).sum(0).numpy(),
        pd.Index(SPOT_MOVES, name="spot"),
        pd.Index(POINTS, name="volatility"),
    )
    points = [-5, -2, 0, 2, 5] if least_volatility > 8 * POINT else [-2, -1, 0, 1, 2]
    return table[points].add(held * table.index.to_numpy(), axis=0)
