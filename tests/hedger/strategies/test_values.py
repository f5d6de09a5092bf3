"""Every claim's premium, value and delta under a yield, against prices that share no code."""

import math

import numpy as np
import pytest
import torch

from hedging import (
    AmericanCall,
    AmericanPut,
    Asian,
    Autocallable,
    Barrier,
    Basket,
    BlackScholesDelta,
    Cliquet,
    DeepHedger,
    Digital,
    Entropic,
    EuropeanCall,
    EuropeanPut,
    Forward,
    ForwardStart,
    Lookback,
    NoHedge,
    VarianceSwap,
    fit,
)
from hedging.problem.payoffs import CLAIMS
from tests.hedger.truth import lognormal, quantlib

STEPS, RATE, YIELD, VOLATILITY = 12, 0.05, 0.04, 0.2
TERMS = {"steps": STEPS, "rate": RATE, "dividend_yield": YIELD}
PAST = [100.0, 97, 101, 99, 104, 100, 98, 103, 102]


def plus(x):
    return np.maximum(x, 0)


CASES = {
    "call": (EuropeanCall(100), lambda s: plus(s[:, -1] - 100)),
    "put": (EuropeanPut(105), lambda s: plus(105 - s[:, -1])),
    "forward": (Forward(90), lambda s: s[:, -1] - 90),
    "digital": (Digital(100), lambda s: 1.0 * (s[:, -1] > 100)),
    "lookback": (Lookback(100), lambda s: s.max(1) - 100),
    "asian": (Asian(100), lambda s: plus(s[:, 1:].mean(1) - 100)),
    "barrier": (Barrier(100, 125), lambda s: plus(s[:, -1] - 100) * (s.max(1) < 125)),
    "knock-in": (
        Barrier(100, 90, "down-and-in", put=True),
        lambda s: plus(100 - s[:, -1]) * (s.min(1) <= 90),
    ),
    "forward-start": (ForwardStart(), lambda s: plus(s[:, -1] - s[:, 6])),
    "variance-swap": (VarianceSwap(), lambda s: (np.diff(np.log(s)) ** 2).sum(1)),
    "basket": (Basket(100), lambda s: plus(s[:, -1].mean(1) - 100)),
    "cliquet": (
        Cliquet(2, 0.1),
        lambda s: plus(np.minimum(s[:, 6::6] / s[:, :-6:6] - 1, 0.1).sum(1)),
    ),
    "autocallable": (
        Autocallable(observations=1, barrier=0.9),
        lambda s: np.select([s[:, -1] >= 100, s[:, -1] < 90], [1.08, s[:, -1] / 100], 1.0),
    ),
    "book": (Asian(100) - 0.5 * EuropeanPut(90), None),
}
CASES["book"] = CASES["book"][0], lambda s: CASES["asian"][1](s) - 0.5 * plus(90 - s[:, -1])


def paths_of(count, seed, assets=1, steps=STEPS, growth=RATE - YIELD, start=100.0):
    return start * lognormal(count, steps, 1 / steps, VOLATILITY, growth, seed, assets)


def monte_carlo(payoff, past, assets):
    """The value, its standard error, and the first asset's delta."""
    left = STEPS + 1 - len(past)
    future = past[-1] * lognormal(400_000, left, 1 / STEPS, VOLATILITY, RATE - YIELD, 9, assets)
    history = np.broadcast_to(past, (len(future), *past.shape))

    def paid(bump):
        factor = 1 + bump * (np.eye(assets)[0] if assets > 1 else 1)
        whole = np.concatenate([history, future[:, 1:] * factor], 1)
        return payoff(whole) * math.exp(-RATE * left / STEPS)

    delta = (paid(0.02) - paid(-0.02)).mean() / (0.04 * past[-1].flat[0])
    return paid(0).mean(), paid(0).std() / len(future) ** 0.5, delta


def test_no_claim_is_left_out():
    assert set(CLAIMS) <= {*CASES, "american-put", "american-call"}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_claims_value_at_the_start_and_in_mid_life(name):
    (claim, payoff), assets = CASES[name], 1 + (name == "basket")
    hedger = DeepHedger(claim, **TERMS, assets=assets)
    # A drift that is not the forward's must not reach the value.
    paths = paths_of(40_000, 0, assets, growth=0.04)
    fit(hedger, paths, epochs=4)
    baseline = NoHedge(claim, volatility=VOLATILITY, correlation=0.5, **TERMS, assets=assets)
    for step in (0, 4, 8):
        past = np.array(PAST[: step + 1])
        past = np.stack([past, 200 - past], 1) if assets > 1 else past
        value, error, delta = monte_carlo(payoff, past, assets)
        found = hedger.greeks(past)
        assert float(found.value) == pytest.approx(value, abs=0.02 * value + 3 * error)
        size = abs(value) / (100 * VOLATILITY)
        assert float(found.delta.flatten()[0]) == pytest.approx(delta, rel=0.04, abs=0.1 * size)
        if not step:
            assert float(hedger.premium) == pytest.approx(value, rel=0.03)
            asked = float(baseline.premiums(paths[:1]))
            assert asked == pytest.approx(value, abs=0.003 * value + 3 * error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("claim", "dividend_yield"), [(AmericanPut(100), 0.02), (AmericanCall(95), 0.1)]
)
def test_an_american_option_against_a_binomial_tree(claim, dividend_yield):
    terms = {"steps": 50, "rate": RATE, "dividend_yield": dividend_yield}
    hedger = DeepHedger(claim, **terms)
    paths = paths_of(20_000, 0, steps=50, growth=RATE - dividend_yield)
    fit(hedger, paths, epochs=4)
    side = "put" if isinstance(claim, AmericanPut) else "call"

    def tree(spot, days, american=True):
        market = (VOLATILITY, RATE, dividend_yield)
        return quantlib(side, claim.strike, days, spot, *market, american=american)

    assert tree(100, 365, american=False)["value"] < 0.96 * tree(100, 365)["value"]
    assert float(hedger.premium) == pytest.approx(tree(100, 365)["value"], rel=0.01)
    baseline = BlackScholesDelta(claim, volatility=VOLATILITY, **terms)
    assert float(baseline.premiums(paths[:1])) == pytest.approx(tree(100, 365)["value"], rel=0.005)
    # A holder who exercised badly would leave the seller a gain.
    assert abs(float(baseline.pnl(paths).mean())) < 0.004 * tree(100, 365)["value"]
    found, true = hedger.greeks(np.linspace(100, 97, 21)), tree(97, 219)
    assert [float(found.value), float(found.delta)] == pytest.approx(
        [true["value"], true["delta"]], rel=0.015
    )
    assert float(found.gamma) == pytest.approx(true["gamma"], rel=0.05)


@pytest.mark.parametrize(("dividend_yield", "price"), [(0.04, 8.1026), (0.05, 7.5771)])
def test_a_call_under_a_yield_and_on_a_future(dividend_yield, price):
    hedger = DeepHedger(EuropeanCall(100), STEPS, rate=0.05, dividend_yield=dividend_yield)
    fit(hedger, paths_of(20_000, 0, growth=0.05 - dividend_yield), epochs=2)
    assert float(hedger.premium) == pytest.approx(price, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [EuropeanCall, AmericanCall, AmericanPut, None])
def test_cash_dividends(kind):
    days, cash = {110: 3.0, 292: 4.0}, {110 / 365: 3.0, 292 / 365: 4.0}
    times = np.linspace(0, 1, 74)
    due = sum(x * np.exp(-RATE * (t - times)) * (times < t - 1e-9) for t, x in cash.items())
    paths = paths_of(20_000, 0, steps=73, growth=RATE, start=100 - due[0]) + due
    claim = kind(100) if kind else lambda s: (s[:, -1] - 100).relu()
    side, american = "put" if kind is AmericanPut else "call", kind in (AmericanCall, AmericanPut)
    true = quantlib(side, 100, 365, 100, VOLATILITY, RATE, 0, american=american, dividends=days)
    terms = {"steps": 73, "rate": RATE, "dividends": cash}
    baseline = BlackScholesDelta(claim, volatility=VOLATILITY, **terms)
    # The holder's last chance is five days before the dividend, and not the eve.
    assert float(baseline.premiums(paths[:1])) == pytest.approx(true["value"], rel=0.012)
    assert float(baseline.hedge(paths[0, :1])) == pytest.approx(true["delta"], rel=0.012)
    pnl = baseline.pnl(paths[: 5000 if kind else 100])
    assert abs(pnl.mean()) < 4 * pnl.std() / len(pnl) ** 0.5 and pnl.std() < 0.2 * true["value"]


@pytest.mark.slow
@pytest.mark.parametrize("claim", [EuropeanCall(100), lambda s: (s[:, -1] - 100).relu()])
@pytest.mark.parametrize("state_premium", [False, True])
def test_the_premium_and_value_at_a_spot_that_training_never_saw(claim, state_premium):
    hedger = DeepHedger(claim, **TERMS, state_premium=state_premium)
    paths = paths_of(20_000, 0)
    fit(hedger, paths, epochs=3)
    for spot in (90, 115):
        true = quantlib("call", 100, 365, spot, VOLATILITY, RATE, YIELD)["value"]
        assert float(hedger.premiums(paths[:1] * spot / 100)) == pytest.approx(true, rel=0.03)
        assert float(hedger.greeks([float(spot)]).value) == pytest.approx(true, rel=0.03)


@pytest.mark.slow
def test_costs_and_limits_leave_the_greeks_alone():
    hedger = DeepHedger(EuropeanCall(120), **TERMS, cost=0.01, risk=Entropic(1), limits=(0, 0.5))
    fit(hedger, paths_of(20_000, 0), epochs=4)
    for past, days in (([100.0], 365), (np.linspace(100, 105, 7), 182.5)):
        found = hedger.greeks(past)
        true = quantlib("call", 120, round(days), past[-1], VOLATILITY, RATE, YIELD)
        for name, x in found._asdict().items():
            assert float(x) == pytest.approx(true[name], rel=0.04)


@pytest.mark.slow
def test_the_value_follows_the_volatility_that_the_warm_up_shows():
    levels = np.random.default_rng(0).uniform(0.1, 0.4, (20_000, 1))
    logs = np.log(lognormal(20_000, 130, 1 / 252, 1.0, 0.5, 0)) * levels
    paths = torch.tensor(np.exp(logs - levels**2 / 2 * np.arange(131) / 252)).float()
    hedger = DeepHedger(Asian(), 10, 10 / 252, warmup=120, relative=True, state_premium=True)
    fit(hedger, paths, epochs=3)
    for low, high in ((0.15, 0.17), (0.31, 0.33)):
        some = paths[(low < levels[:, 0]) & (levels[:, 0] < high)][:12]
        value = np.mean([float(hedger.greeks(path[:121]).value) for path in some])
        # An average of ten fixings has 0.385 of the last one's variance.
        true = 0.3989 * (low + high) / 2 * (0.385 * 10 / 252) ** 0.5
        assert value == pytest.approx(true, rel=0.08)
