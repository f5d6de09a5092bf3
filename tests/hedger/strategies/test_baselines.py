"""A simulated price against formulas, the band against a loop, and the day of the sale."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import norm

from hedging import (
    AmericanPut,
    Basket,
    BlackScholesDelta,
    EuropeanCall,
    NoHedge,
    Payoff,
    WhalleyWilmott,
)
from hedging.policies import Plan, follow
from hedging.pricing import closed_form, lognormal, lognormal_price
from hedging.problem import Market, Terms
from hedging.strategies import accounts, close_high_low
from sbts_torch import InputError, SBTSWarning

PATHS = torch.tensor([[50.0, 53, 49, 51, 52, 50, 48], [47, 45, 48, 46, 50, 53, 55]]).double()
CALL = Payoff(lambda prices: (prices[:, -1] - 48).relu())
ONE = torch.ones(1, 1).double()


def market_of(claim, paths=PATHS[..., None], **terms):
    return Market(Terms(claim, 6, 3, **terms), paths, paths, torch.tensor(0.2).double())


@pytest.mark.parametrize("dividends", [{}, {1.2: 8.0}])
def test_a_simulated_price_is_the_formulas_under_any_carry(dividends, monkeypatch):
    monkeypatch.setattr(lognormal, "FOR_ALL_PRICES", 1)
    monkeypatch.setattr(lognormal, "BLOCK", 1000)
    terms = {"rate": 0.1, "dividend_yield": 0.04, "dividends": dividends}
    volatility = torch.tensor([0.2, 0.3]).double().view(2, 1, 1).expand(2, 6, 1)
    true = closed_form(market_of(EuropeanCall(48), **terms), volatility)
    price = lognormal_price(market_of(3 * CALL - 2 * EuropeanCall(48), **terms), volatility, ONE)
    torch.testing.assert_close(price, true.value[:, 0], atol=0, rtol=0.005)


def test_an_exercised_leg_is_worth_its_payoff_on_that_date_and_then_nothing():
    paths = torch.tensor([50.0, 51, 20, 60, 60, 60, 60]).double().view(1, 7, 1)
    volatility = torch.full((1, 6, 1), 0.2).double()
    one, book = (
        closed_form(market_of(x * AmericanPut(50), paths, rate=0.05), volatility) for x in (1, -2)
    )
    assert book.value[0, 2:].tolist() == [-60, 0, 0, 0] and not book.delta[0, 2:].any()
    assert one.delta[0, :2].max() < 0 and book.delta.equal(-2 * one.delta)


def test_whalley_and_wilmotts_width_has_the_price_and_the_discount():
    strategy = WhalleyWilmott(EuropeanCall(50), volatility=0.2, cost=0.01, aversion=3, rate=0.1)
    d1 = 0.1 / 0.2 + 0.1
    width = (1.5 * math.exp(-0.1) * 0.01 * 50 * (norm.pdf(d1) / 10) ** 2 / 3) ** (1 / 3)
    assert float(strategy.hedge([50.0], 1)) == pytest.approx(norm.cdf(d1) + width, rel=1e-5)


@pytest.mark.parametrize(
    "correlation",
    [[[1, 0.5], [0.2, 1]], [[2, 0.5], [0.5, 1]], [[1, 1.1], [1.1, 1]], np.eye(3), -1.1],
)
def test_a_matrix_that_is_no_correlation_is_refused(correlation):
    with pytest.raises(InputError, match="correlation"):
        NoHedge(Basket(), volatility=0.2, assets=2, correlation=correlation)


@pytest.mark.parametrize(("trigger", "every", "limited"), [*product((0, 1), (1, 3), (0, 1))])
def test_the_band_is_followed_as_by_a_loop(trigger, every, limited, rng):
    centre, width, outer, exposure = torch.rand(4, 8, 6, 3, generator=rng, dtype=torch.float64)
    paths, ends = torch.tensor([4.0, 2, 1]).double().expand(8, 7, 3), torch.arange(8)[:, None, None]
    limits = [(-0.2, 0.4), (-0.4, 0.5), (0, 0.6)] if limited else None
    terms = dict(assets=2, instruments=1, relative=True, limits=limits, rebalance_every=every)
    alive, outer = torch.arange(6)[:, None] < ends, 0.2 * outer * trigger
    plan = Plan(
        centre, 0.1 * width, ONE, outer if trigger else None, exposure[:, :, None, :2], alive
    )
    found, tickets = follow(market_of(EuropeanCall(), paths, **terms), plan)
    expected = torch.zeros(8, 7, 3).double()
    for path, step, k in product(range(8), range(6), (2, 0, 1)):
        at, held = (path, step, k), expected[path, step, k]
        aim = centre[at] - (k < 2) * expected[path, step + 1, 2] * exposure[at]
        reach = plan.width[at] + outer[at] * torch.tensor([1, 0, 0, 1])
        edges = aim + torch.tensor([-1, -1, 1, 1]) * reach * (math.inf if step % every else 1)
        edges = edges if step < path else torch.zeros(4)
        if limited:
            edges = edges.clamp(*(x / (1, 2, 1)[k] for x in limits[k]))
        expected[path, step + 1, k] = (
            held if edges[0] <= held <= edges[3] else held.clamp(*edges[1:3])
        )
    torch.testing.assert_close(found, expected[:, 1:])
    assert tickets is None or tickets.bool().equal(expected.diff(dim=1) != 0)


def test_a_trigger_takes_its_gradient_from_a_smooth_step_and_an_idle_band_from_its_centre():
    centre = torch.tensor([0.5, 0.1, 0.1]).double().view(3, 1, 1).requires_grad_()
    trigger, alive = torch.full_like(centre, 0.4), torch.tensor([True, True, False]).view(3, 1, 1)
    market = Market(Terms(EuropeanCall(), 1), ONE.expand(3, 2, 1), ONE)
    held, tickets = follow(market, Plan(centre, None, ONE, trigger, alive=alive))
    slopes = [math.cosh(x / 0.16) ** -2 / 0.32 for x in (0.1, -0.3)]
    found = [torch.autograd.grad(x.sum(), centre, retain_graph=True)[0] for x in (tickets, held)]
    expected = [[*slopes, 0], [1 + 0.5 * slopes[0], 1 + 0.1 * slopes[1], 0]]
    np.testing.assert_allclose(torch.stack(found).view(2, 3), expected, 1e-6)
    assert held.flatten().tolist() == [0.5, 0, 0]


@pytest.mark.usefixtures("short_learning")
def test_accounts_add_up_and_todays_hedge_is_that_of_the_whole_path():
    paths = torch.stack([PATHS, PATHS.flip(0) / 10], 2)
    terms = dict(steps=4, warmup=2, assets=2, relative=True, cost=0.01, correlation=0.5)
    strategy = WhalleyWilmott(Basket(), aversion=100, **terms)
    held, found = strategy.positions(paths), accounts(strategy, paths, [0.1, 0.2])
    life, trades = paths[:, 2:] / paths[:, 2:3, :1], held.diff(dim=1, prepend=0 * held[:, :1])
    traded = (trades.abs() * life[:, :-1]).sum((1, 2))
    payoff = ((life[:, -1] / life[:, 0]).mean(1) - 1).relu()
    pnl = found.premium + (held * life.diff(dim=1)).sum((1, 2)) - 0.01 * traded - payoff
    torch.testing.assert_close([found.pnl, found.traded, found.costs], [pnl, traded, traded / 100])
    torch.testing.assert_close(strategy.hedge(paths[0, :5], held[0, 1]), held[0, 2])
    with pytest.warns(SBTSWarning, match="share of the price"):
        strategy.pnl(paths, premium=-30 * strategy.premiums(paths))


def test_the_sale_is_a_date_a_day_or_a_row():
    prices = pd.Series(PATHS[0], pd.date_range("2024-03-01 16:00", periods=7))
    strategy = BlackScholesDelta(EuropeanCall(), steps=3, warmup=2, relative=True)
    expected = strategy.positions(PATHS[:1, [2, 3, 4, 5, 6, 6]])[0, 2]
    for sold in (4, -3, "2024-03-05", "2024-03-05 16:00"):
        assert strategy.hedge(prices, sold=sold) == expected
    for sold in (7, -8, True, 4.0, "2024-04-01"):
        with pytest.raises(InputError, match="not one of the prices"):
            strategy.hedge(prices, sold=sold)
    for length, sold, message in ((3, 1, "1 values before"), (7, 3, "expired.*go on for 3")):
        with pytest.raises(InputError, match=message):
            strategy.hedge(prices[:length], sold=sold)
    with pytest.raises(InputError, match="no dates"):
        strategy.hedge(PATHS[0], sold="2024-03-05")


def test_a_bar_is_found_by_its_headings_and_a_broken_one_is_flat():
    rows = [[9, 11, 10], [11, 9, 10], [3, 11, 10], [9, 31, 10], [11, 12, 10], [8, 9, 10]]
    frame = pd.DataFrame(rows, columns=["Low", "day high", "CLOSE"]).assign(closest=0)
    flat = [[10, 10, 10]] * 3
    expected = [[10, 11, 9], *flat, [10, 12, 10], [10, 10, 8]]
    assert close_high_low(frame).to_numpy().tolist() == expected
    for plain in (frame[["Low"]], pd.DataFrame(rows)):
        assert close_high_low(plain) is plain
    for unclear in (frame.iloc[:, 1:], frame.assign(low=1), pd.DataFrame(rows)[[0, 1]]):
        with pytest.raises(InputError, match="one headed close"):
            close_high_low(unclear)
    strategy = BlackScholesDelta(EuropeanCall(10), steps=3, warmup=4, bars=True, volatility=0.2)
    assert strategy.hedge(frame, sold=4) == strategy.hedge([10.0] * 6)
