"""The learnt value function against formulas and a Monte Carlo delta."""

import numpy as np
import pytest
import torch
from scipy.stats import norm

from hedging import (
    Basket,
    BlackScholesDelta,
    Cliquet,
    DeepHedger,
    EuropeanCall,
    EuropeanPut,
    ForwardStart,
    Payoff,
    fit,
)
from hedging.pricing import ValueFunction, closed_form, learning
from hedging.pricing.soap import Soap
from hedging.pricing.states import influences
from hedging.problem import Market, Terms
from scripts.monte_carlo_delta import monte_carlo_pnl, worst_of_autocallable
from tests.hedger.truth import lognormal

CALL = Payoff(lambda prices: (prices[:, -1] - 48).relu())
ONE = torch.ones(1, 1)


def paths_of(count, steps, seed=0, assets=1, volatility=0.2):
    found = lognormal(count, steps, 1 / steps, volatility, 0, seed, assets)
    return torch.tensor(found).float().view(count, steps + 1, assets)


def three_stocks(count, steps, seed):
    """Any two have the correlation 0.5."""
    shocks = torch.randn(count, steps, 4, generator=torch.Generator().manual_seed(seed))
    moves = 0.25 * (shocks[..., :1] + shocks[..., 1:]) / (2 * steps) ** 0.5 - 0.25**2 / 2 / steps
    return torch.nn.functional.pad(moves.cumsum(1), (0, 0, 1, 0)).exp()


def error(found, true):
    return float((found - true).norm() / true.norm())


@pytest.mark.parametrize("varies", [False, True])
def test_learnt_greeks_are_the_formulas_under_any_carry_and_beside_a_formula(varies):
    carry = {"rate": 0.1, "dividend_yield": 0.04, "dividends": {0.4: 5.0}}
    paths = 50 * paths_of(300, 6)
    mixed, plain = (
        Market(Terms(claim, 6, **carry), paths, paths)
        for claim in (2 * CALL - EuropeanCall(48), EuropeanCall(48))
    )
    value, usual = ValueFunction(mixed.terms), torch.full_like(mixed.spots, 0.2)
    value.learn(mixed, usual, ONE, (varies, False))
    for volatility in (0.7 * usual, 1.6 * usual) if varies else (usual,):
        found, true = value(mixed, volatility, ONE), closed_form(plain, volatility)
        assert error(found.delta, true.delta) < 0.05 and error(found.gamma, true.gamma) < 0.25
        assert error(found.value[:, 0], true.value[:, 0]) < 0.05


def test_no_step_of_the_optimiser_is_far_above_its_rate():
    """Gradients of low rank leave most axes with no size, until the axes turn."""
    weights = torch.zeros(8, 8)
    optimiser = Soap(weights)
    for step in range(40):
        gradient, before = torch.zeros(8, 8), weights.clone()
        gradient[step % 8, step % 5] = 0.7**step
        optimiser.step(gradient, rate=0.01)
        assert 0 < (weights - before).norm() <= 0.01 * 8


def test_a_cliquet_holds_fewer_units_after_a_higher_fixing():
    """With a cap of zero it is short a put on each period's return."""
    paths, claim = paths_of(300, 6, volatility=0.4)[..., 0], Cliquet(2, 0.0, global_floor=None)
    held = BlackScholesDelta(claim, steps=6, volatility=0.4).positions(paths)
    fixings, spread = paths[:, [0, 0, 0, 3, 3, 3]], 0.4 * np.sqrt(np.array([3, 2, 1] * 2) / 6)
    d1 = (paths[:, :-1] / fixings).log().numpy() / spread + spread / 2
    assert error(held, torch.tensor(norm.cdf(-d1)) / fixings) < 0.06


def test_an_exchange_option_has_margrabes_deltas():
    paths = paths_of(300, 6, assets=2)
    delta = BlackScholesDelta(
        Basket(0, (1, -1)), steps=6, assets=2, volatility=0.2, correlation=0.5
    )
    spread = 0.2 * np.sqrt(np.arange(6, 0, -1) / 6)
    d1 = (paths[..., 0] / paths[..., 1])[:, :-1].log().numpy() / spread + spread / 2
    true = torch.tensor(np.stack([norm.cdf(d1), -norm.cdf(d1 - spread)], 2))
    assert error(delta.positions(paths), true) < 0.03


def test_a_bare_function_that_remembers_a_fixing_has_its_delta():
    paths = paths_of(300, 12)
    claim = Payoff(lambda prices: (prices[:, -1] - prices[:, 5]).relu())
    held = BlackScholesDelta(claim, steps=12, volatility=0.2).positions(paths)
    spread = 0.2 * np.sqrt(np.minimum(np.arange(12, 0, -1), 7) / 12)
    d1 = (paths[:, :-1, 0] / paths[:, 5]).log().numpy() / spread + spread / 2
    true = np.where(np.arange(12) < 5, 2 * norm.cdf(spread / 2) - 1, norm.cdf(d1))
    assert error(held, torch.tensor(true)) < 0.04


@pytest.mark.parametrize(
    ("claim", "dates"),
    [
        (ForwardStart(fixing=0.25), [0, 6, 24]),
        (lambda x: worst_of_autocallable(x[..., None]), [0, 6, 12, 18, 24]),
        (lambda x: (x[:, -1] - 1).relu() * (x.amax(1) < 1.25), [0, 24]),
        (lambda x: x.mean(1), [0, 24]),
    ],
)
def test_fixing_dates_are_found_from_the_payoff(claim, dates):
    paths = paths_of(2000, 24)
    found = influences(Market(Terms(claim, 24), paths, paths), torch.tensor([0.2]))
    assert found[1].nonzero()[:, 0].tolist() == dates


def test_a_baseline_learns_anew_at_another_price_and_only_then(monkeypatch):
    monkeypatch.setattr(learning, "rounds_for", lambda *_: 150)
    paths, delta = paths_of(50, 4), BlackScholesDelta(CALL, steps=4, volatility=0.2)
    assert delta.positions(10 * paths).abs().max() < 0.02
    held, network = delta.positions(48 * paths), delta._value.network
    true = BlackScholesDelta(EuropeanCall(48), steps=4, volatility=0.2).positions(48 * paths)
    assert error(held, true) < 0.1
    delta.positions(49 * paths)
    assert delta._value.network is network


@pytest.mark.slow
def test_a_users_worst_of_note_is_hedged_as_well_as_by_a_monte_carlo_delta():
    hedger, test = DeepHedger(worst_of_autocallable, 12, assets=3), three_stocks(2000, 12, 1)
    fit(hedger, three_stocks(10_000, 12, 0))
    deviations, correlations = torch.full_like(test[:, 1:], 0.25 / 12**0.5), 0.5 + torch.eye(3) / 2
    theirs = monte_carlo_pnl(
        worst_of_autocallable, test, deviations, correlations.expand(2000, 12, 3, 3)
    )
    # The ratio's standard error is 0.01.
    assert hedger.pnl(test).std() < 1.03 * theirs.std()
    # The note then repays that stock's performance, whatever the others do.
    far_below = torch.linspace(0, 1, 11)[:, None] * torch.tensor([0.2, -0.55, 0.1]) + 1
    assert hedger.hedge(far_below).tolist() == pytest.approx([0, 1, 0], abs=0.1)


def test_a_put_that_never_pays_in_a_calm_market_is_hedged_in_a_wild_one():
    terms = {"steps": 8, "maturity": 0.08, "warmup": 30, "relative": True}
    calm, wild = (paths_of(60, 38, volatility=x * 0.38**0.5) for x in (0.12, 0.55))
    learnt, true = (
        BlackScholesDelta(claim, **terms).positions(torch.cat([calm, calm, wild]))
        for claim in (lambda x: (0.8 - x[:, -1]).relu(), EuropeanPut(0.8))
    )
    assert error(learnt[120:], true[120:]) < 0.25 and learnt[:120].abs().max() < 0.01


def test_a_payoff_need_not_be_defined_far_from_the_users_paths():
    paths = paths_of(2000, 4, volatility=0.1)
    hedger = DeepHedger(lambda prices: (prices[:, -1] - 0.6).log(), 4)
    with torch.autocast("cpu"):
        hedger.calibrate(paths)
    assert float(hedger.hedge([1.0, 1, 1, 1.1])) == pytest.approx(1 / 0.5, rel=0.05)


@pytest.mark.slow
def test_a_payoff_with_a_memory_of_its_own_has_its_delta():
    def drawdown(prices):
        return ((prices.cummax(1).values - prices).amax(1) - 0.05).relu()

    past = torch.tensor([1, 1.05, 1.1, 1.03, 0.97, 1.01, 1.05])
    future = 1.05 * torch.tensor(lognormal(200_000, 15, 1 / 252, 0.25, 0, 0))[:, 1:]
    up, down = (
        drawdown(torch.cat([past.expand(len(future), -1), future * x], 1)).mean()
        for x in (1.005, 0.995)
    )
    delta = BlackScholesDelta(drawdown, steps=21, maturity=21 / 252, volatility=0.25)
    # From the highest and lowest prices alone it would be -0.57.
    assert float(delta.hedge(past)) == pytest.approx(float(up - down) / 0.0105, abs=0.04)
