"""Bounds, endings and checks of units, against values worked out on paper."""

import math

import pytest
import torch

from hedging import (
    Asian,
    Basket,
    Entropic,
    EuropeanCall,
    EuropeanPut,
    ForwardStart,
    Lookback,
    NoHedge,
    Payoff,
    SquaredError,
    VarianceSwap,
)
from sbts_torch import SBTSWarning

SPOT = torch.tensor([[100.0, 60.0]], dtype=torch.float64)


@pytest.mark.parametrize(
    ("claim", "low", "high"),
    [
        (Lookback(80), 28, math.inf),
        (Asian(80), 18, 100),
        (ForwardStart(0.8), 20, 100),
        (VarianceSwap(0.04), -0.036, math.inf),
        (Basket(50), 35, 80),
        (Basket(-10, (1, -1)), 49, 109),
        (EuropeanCall(100) - EuropeanCall(110), 0, 9),
        (2 * EuropeanCall(10), 182, 200),
        (-2 * EuropeanCall(10), -200, -182),
        (EuropeanCall(100) + EuropeanPut(100), 10, 190),
        (-EuropeanCall(100) - EuropeanPut(100), -190, -10),
    ],
)
def test_bounds_at_a_discount_of_nine_tenths(claim, low, high):
    assert list(map(float, claim.bounds(SPOT, 0.9))) == pytest.approx([low, high])


def test_a_spreads_strike_is_measured_against_both_legs():
    assert Basket(-40, (1, -1)).levels(SPOT) == {"strike": 1.25}


def test_the_missing_cash_makes_the_pnl_acceptable():
    pnl = torch.tensor([-3.0, 1.0])
    assert SquaredError().missing_cash(pnl) == 1
    assert float(Entropic()(pnl + Entropic().missing_cash(pnl))) == pytest.approx(0, abs=1e-6)


def test_a_cost_in_the_wrong_unit_is_warned_of_on_any_asset():
    with pytest.warns(SBTSWarning, match="cost"):
        NoHedge(EuropeanCall(), assets=2, cost=(0.001, 0.1), volatility=0.2)


def market_of(payoff):
    """Path k is above 1.1 at step k + 1 alone, and the last one never."""
    paths = 1 + 0.2 * torch.eye(9, dtype=torch.float64).roll(-1, 0)
    paths[:, 0] = 1
    strategy = NoHedge(Payoff(payoff), steps=8, volatility=0.2)
    return strategy._market(strategy.terms.checked(paths))


def test_a_bare_knock_out_is_open_until_it_is_hit():
    market = market_of(lambda x: x[:, -1] * (x.amax(1) < 1.1))
    assert market.undecided.sum((1, 2)).tolist() == [1, 2, 3, 4, 5, 6, 7, 8, 8]
    assert market.ends_unsaid()


def test_a_payoff_in_a_narrow_range_only_looks_fixed():
    assert not market_of(lambda x: ((x[:, -1] - 1.2).abs() < 0.01).double()).ends_unsaid()
