"""Claims that end early, dividends in the accounts, weekly trades, and the day of the sale."""

import math

import pandas as pd
import pytest
import torch

from hedging import (
    AmericanCall,
    AmericanPut,
    Barrier,
    BlackScholesDelta,
    Claim,
    DeepHedger,
    EuropeanCall,
    EuropeanPut,
    NoHedge,
    WhalleyWilmott,
    fit,
)
from hedging.policies.bands import Plan
from hedging.problem import Market, Terms
from hedging.strategies.strategy import Strategy
from sbts_torch import InputError, SBTSWarning
from tests.hedger.truth import lognormal


def market(count, seed=0, steps=12):
    return torch.tensor(lognormal(count, steps, 1 / steps, 0.2, 0, seed)).float()


def called(prices):
    quarter = torch.arange(prices.shape[1]) % 3 == 0
    quarter[0] = False
    return (prices >= 1) & quarter


def note(prices):
    """2% a quarter until it is called; if it never is, the loss below 80%."""
    quarters = (called(prices).cumsum(1) == 0).sum(1) // 3
    last = torch.where(prices[:, -1] < 0.8, prices[:, -1], 1)
    return torch.where(called(prices).any(1), 1 + 0.02 * quarters, last)


class Autocallable(Claim):
    def payoff(self, prices, maturity):
        return note(prices[..., 0])

    def ended(self, prices):
        return called(prices[..., 0])


@pytest.mark.slow
@pytest.mark.parametrize("claim", [Autocallable(), note])
def test_an_autocallable_stops_trading_once_called(claim, tmp_path):
    hedger, test = DeepHedger(claim, 12, learning_rate=0.03), market(5000, 1)
    fit(hedger, market(20_000), batch_size=1024)
    hedger.save(tmp_path / "h")
    hedger, over = DeepHedger.load(tmp_path / "h", claim=claim), called(test).cumsum(1)[:, :-1] > 0
    held = hedger.positions(test)
    assert (held[over] == 0).all() and (held[:, :10][~over[:, :10]] != 0).all()
    delta = BlackScholesDelta(claim, volatility=0.2, steps=12).pnl(test)
    assert hedger.pnl(test).square().mean() < 1.05**2 * delta.square().mean()


def test_a_payoff_that_only_looks_fixed_is_hedged():
    hedger = DeepHedger(lambda s: (0.03 - (s[:, -1] - 1.12).abs()).relu(), 12)
    fit(hedger, market(5000), epochs=1)
    assert (hedger.positions(market(50, 1)) != 0).all()


def test_a_claim_that_ends_is_paid_then():
    path = [[1.0, 0.9, 0.9, 0.9, 0.9, 0.9, 1.1, *[0.5] * 6]]
    idle = NoHedge(Autocallable(), volatility=0.2, steps=12, rate=0.1)
    assert float(idle.pnl(path, premium=1)) == pytest.approx(1 - 1.04 * math.exp(-0.05), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("frictions", [{}, {"cost": 0.01}, {"fixed_cost": 0.001}])
def test_a_barrier_that_has_knocked_out_is_worth_nothing_and_holds_nothing(frictions):
    claim, paths = Barrier(1, 1.15), market(4000)
    hedger, out = DeepHedger(claim, 12, **frictions), paths.cummax(1).values[:, :-1] >= 1.15
    fit(hedger, paths, epochs=2)
    for strategy in (hedger, WhalleyWilmott(claim, volatility=0.2, steps=12, **frictions)):
        held = strategy.positions(paths[:100])
        assert (held[out[:100]] == 0).all() and held[~out[:100]].any()
        assert float(strategy.hedge([1, 1.2, 1.05], holding=0.3)) == 0
    assert list(map(float, hedger.greeks([1, 1.2, 1.05]))) == [0, 0, 0]


def test_a_book_goes_on_when_one_leg_has_ended():
    hedger = DeepHedger(AmericanPut(1) + EuropeanCall(0.8), 12, rate=0.1)
    fit(hedger, market(10_000), epochs=2)
    call = BlackScholesDelta(
        EuropeanCall(0.8), volatility=0.2, steps=11, maturity=11 / 12, rate=0.1
    )
    # On the day of the exercise the put is still owed.
    today = float(call.premiums([[0.7] * 12]))
    assert float(hedger.greeks([1, 0.7]).value) == pytest.approx(0.3 + today, abs=0.002)
    assert float(hedger.greeks([1, 0.7, 0.7]).value) == pytest.approx(today, abs=0.005)
    assert float(hedger.hedge([1, 0.7])) == pytest.approx(float(call.hedge([0.7])), abs=0.08)


@pytest.mark.parametrize(
    ("american", "european", "rate"),
    [(AmericanCall(), EuropeanCall(), 0.05), (AmericanPut(), EuropeanPut(), -0.01)],
)
def test_an_option_that_is_never_exercised_early_is_european(american, european, rate):
    one, other = (
        BlackScholesDelta(claim, volatility=0.2, steps=12, rate=rate).pnl(market(50))
        for claim in (american, european)
    )
    torch.testing.assert_close(one, other)


class Holds(Strategy):
    def __init__(self, **terms):
        self.terms = Terms(EuropeanCall(400), 3, maturity=3, rate=math.log(1.25), **terms)

    def _plan(self, market):
        centre = market.prices.new_tensor([1.0, 2, 3]).view(1, 3, 1)
        return Plan(centre, None, centre.new_zeros(1))


def test_dividends_step_by_step():
    prices = [[100.0, 150, 125, 250]]
    plain = float(Holds().pnl(prices))
    # Discounted by 0.8 a step, the prices are 100, 120, 80 and 128.
    by_yield = float(Holds(dividend_yield=math.log(1.1)).pnl(prices))
    assert by_yield - plain == pytest.approx(0.1 * (120 + 2 * 80 + 3 * 128))
    in_cash = float(Holds(dividends={1.5: 5, 3: 10}).pnl(prices))
    assert in_cash - plain == pytest.approx(2 * 5 * 0.64 + 3 * 10 * 0.512)


@pytest.mark.parametrize("frictions", [{}, {"cost": 0.002}, {"fixed_cost": 0.0005}])
def test_weekly_trades_on_daily_prices(frictions):
    paths, test = market(10_000, steps=20), market(2000, 1, 20)
    hedger = DeepHedger(EuropeanCall(), 20, rebalance_every=5, **frictions)
    fit(hedger, paths, epochs=2)
    held = hedger.positions(test)
    assert (held.diff() != 0).any(0).nonzero().flatten().tolist() == [4, 9, 14]
    assert float(hedger.hedge(test[0, :3], holding=0.123)) == pytest.approx(0.123)
    weekly = BlackScholesDelta(EuropeanCall(), volatility=0.2, steps=4, **frictions)
    assert hedger.pnl(test).std() < 1.05 * weekly.pnl(test[:, ::5]).std()
    daily = BlackScholesDelta(
        EuropeanCall(), volatility=0.2, steps=20, rebalance_every=5, **frictions
    )
    torch.testing.assert_close(daily.pnl(test), weekly.pnl(test[:, ::5]))


def test_the_markets_premium_replaces_the_strategys_own():
    strategy, paths = BlackScholesDelta(EuropeanCall(), volatility=0.2, steps=12), market(40)
    quoted = torch.linspace(0.07, 0.11, 40)
    expected = strategy.pnl(paths) - strategy.premiums(paths) + quoted
    torch.testing.assert_close(strategy.pnl(paths, premium=quoted), expected)
    assert strategy.evaluate(paths, premium=0.1).premium.value == pytest.approx(0.1)
    with pytest.warns(SBTSWarning, match="PnL's unit"):
        strategy.pnl(paths, premium=8)


def test_the_day_of_the_sale_must_be_said_of_dated_prices():
    prices = pd.Series(market(1, steps=99)[0].numpy(), pd.bdate_range("2024-01-01", periods=100))
    strategy = BlackScholesDelta(EuropeanCall(), steps=21, warmup=30, relative=True)
    expected = strategy.hedge(prices.to_numpy()[-35:])
    for sold in ("2024-05-13", prices.index[-5].date(), -5, 95):
        assert strategy.hedge(prices[::-1], sold=sold) == expected
    with pytest.raises(InputError, match="sold=DATE"):
        strategy.hedge(prices[-38:])
    for sold, message in (("2024-05-12", "not one of"), (5, "30 before"), (40, "ends 21")):
        with pytest.raises(InputError, match=message):
            strategy.hedge(prices, sold=sold)
    with pytest.raises(InputError, match="have no dates"):
        strategy.hedge(prices.to_numpy(), sold="2024-05-13")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"dividends": {30: 1.0}}, "up to the maturity"),
        ({"dividends": 0.03}, "time: amount"),
        ({"dividends": {0.5: 2.0}}, "more than the price"),
        ({"dividend_yield": (0.01, 0.02)}, "one for each asset"),
        ({"rebalance_every": 0}, "whole number"),
    ],
)
def test_bad_terms_name_their_cause(terms, message):
    with pytest.raises(InputError, match=message):
        DeepHedger(EuropeanCall(), 12, **terms).pnl(market(2))


@pytest.mark.parametrize("claim", [EuropeanCall(0.7), EuropeanPut(1.4)])
@pytest.mark.parametrize("dividend_yield", [-0.06, 0.06])
def test_the_lower_bound_is_the_forwards_worth(claim, dividend_yield):
    terms = Terms(claim, 4, rate=0.03, dividend_yield=dividend_yield, dividends={0.5: 0.05})
    forward = (math.exp((0.03 - dividend_yield) / 2) - 0.05) * math.exp((0.03 - dividend_yield) / 2)
    paths = torch.ones(1, 5, 1)
    low = float(Market(terms, paths, paths).bounds()[0])
    assert low == pytest.approx(math.exp(-0.03) * abs(forward - claim.strike), rel=1e-5)
