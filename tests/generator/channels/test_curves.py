"""Which named maturities are taken for one curve."""

import numpy as np
import pandas as pd
import pytest

from sbts_torch import SBTSSampler


@pytest.mark.parametrize(
    ("links", "on_curve"),
    [
        ((0.8, 0.8, 0.8), [1, 1, 1, 1]),
        ((0.8, 0.8, 0.65), [1, 1, 1, 0]),
        ((0.65, 0.65, 0.65), [1, 1, 1, 1]),
        ((0.4, 0.4, 0.4), [0, 0, 0, 0]),
    ],
)
def test_loose_maturities_are_a_curve_but_do_not_join_a_close_one(links, on_curve):
    draws = np.random.default_rng(0)
    moves = [draws.normal(size=4000)]
    for link in links:
        moves.append(link * moves[-1] + (1 - link**2) ** 0.5 * draws.normal(size=4000))
    walks = 0.02 * np.cumsum(moves, 1).T
    rates = pd.DataFrame(walks - walks.mean(0), columns=["2Y", "5Y", "10Y", "30Y"])
    found = SBTSSampler.from_series(rates).findings()
    assert ["on a curve" in str(x) for x in found] == on_curve
