"""Which named maturities are taken for one curve."""

import numpy as np
import pandas as pd
import pytest
import torch

from sbts_torch import Level, SBTSSampler
from scripts.benchmarks.known_laws import reverting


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


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("level", [4, 11])
def test_a_year_of_rates_is_a_curve_and_a_maturity_that_starts_late_is_on_it(level, seed):
    draws = np.random.default_rng(seed)
    walk = level + 0.05 * np.cumsum(draws.normal(size=(300, 1)), 0)
    gaps = np.column_stack([0.02 * reverting(draws, 300, 30) + x for x in (0, 0.1, 0.3, 0.6)])
    rates = pd.DataFrame(walk + gaps, columns=["3M", "6M", "2Y", "10Y"]).round(2)
    rates.loc[:199, "3M"] = np.nan
    assert all("on a curve" in str(x) for x in SBTSSampler.from_series(rates).findings())


@pytest.mark.parametrize("floored", [["3M"], ["3M", "2Y", "10Y"]])
def test_a_maturity_with_a_declared_floor_stays_on_its_curve_and_rests_there(floored):
    draws = np.random.default_rng(0)
    walk = 0.05 * np.cumsum(draws.normal(size=(1000, 1)), 0)
    gaps = np.column_stack([0.03 * reverting(draws, 1000, 30) + x for x in (0.1, 0.6, 1.5)])
    rates = pd.DataFrame(walk - walk.min() + gaps, columns=["3M", "2Y", "10Y"])
    rates = rates[: walk.argmin() + 1]
    declared = dict.fromkeys(floored, Level(low=0))
    bound = SBTSSampler.from_series(rates, channels=declared)
    again = SBTSSampler.from_series(rates, channels=bound.specification())
    free, paths, same = (
        x.sample(300, 100, generator=torch.Generator().manual_seed(0))
        for x in (SBTSSampler.from_series(rates), bound, again)
    )
    assert (free[..., 0] < 0).double().mean() > 0.1 and torch.equal(paths, same)
    np.testing.assert_allclose(paths[..., 0], free[..., 0].clamp(min=0), atol=1e-9)
    assert paths[..., 0].min() == 0
