"""The PnL of a book if every price and every volatility moved now."""

from collections.abc import Mapping, Sequence

import pandas as pd
import torch

from hedging.pricing import POINT
from hedging.valuation import Mark

SPOT_MOVES = (-0.1, -0.05, -0.02, -0.01, 0.0, 0.01, 0.02, 0.05, 0.1)


def ladder(
    marks: Sequence[Mark], spots: Mapping[str, float], holdings: Mapping[str, float]
) -> pd.DataFrame:
    """The PnL by the share that all prices move (rows), and the points on all volatilities."""
    live = [each for each in marks if each.formula.days > 0]
    is_wide = all(each.volatility > 8 * POINT for each in live)
    points = (-5, -2, 0, 2, 5) if is_wide else (-2, -1, 0, 1, 2)
    moves = torch.tensor(SPOT_MOVES, dtype=torch.float64, device="cpu")[:, None]
    held = sum(units * spots[name] for name, units in holdings.items())
    pnl = (held * moves).repeat(1, len(points))
    for each in live:
        spot = spots[each.formula.option.underlying]
        volatility = (each.volatility + POINT * moves.new_tensor(points)).clamp(min=0.001)
        values = each.formula.greeks(spot * (1 + moves), volatility).value
        pnl += each.position.units * (values - values[SPOT_MOVES.index(0), points.index(0)])
    return pd.DataFrame(
        pnl.numpy(), pd.Index(SPOT_MOVES, name="spot"), pd.Index(points, name="volatility")
    )
