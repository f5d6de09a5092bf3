"""A hedger falls back on its start in states and markets unlike its training paths."""

import pytest
import torch

from hedging import BlackScholesDelta, DeepHedger, EuropeanCall, EuropeanPut, Forward, fit
from hedging.strategies import accounts
from sbts_torch import datasets

TERMS = {"steps": 10, "maturity": 10 / 252, "warmup": 63, "relative": True}


def paths_of(count, volatility, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return datasets.black_scholes(
        count, 73, volatility=volatility, maturity=73 / 252, generator=generator
    )


@pytest.fixture(scope="module")
def hedger():
    """Its networks add a constant to the delta, and its premium has a slope that is wrong."""
    hedger, paths = DeepHedger(EuropeanCall(), **TERMS, state_premium=True), paths_of(4000, 0.15)
    hedger.calibrate(paths)
    hedger._policy.networks.common[-1].data[-1] = 0.25 / hedger._policy.position_unit
    hedger.settle(paths)
    hedger._policy.premium.weights.data[1:] = -0.01
    return hedger


def delta_at(volatility):
    return BlackScholesDelta(EuropeanCall(), **TERMS, volatility=volatility)


def test_the_correction_counts_in_full_on_paths_like_those_of_training(hedger):
    paths = paths_of(500, 0.15, 1)
    added = hedger.positions(paths) - delta_at(0.15).positions(paths)
    assert float(added[:, :3].mean()) == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(("factor", "delta"), [(0.67, 0), (1.5, 1)])
def test_after_a_move_beyond_any_in_training_it_holds_the_delta(hedger, factor, delta):
    paths = paths_of(20, 0.15, 1)
    paths[:, 67:] *= factor
    held = hedger.positions(paths)
    assert (held[:, 4:] - delta).abs().max() < 0.02 and held[:, 0].min() > 0.7


def test_in_a_wilder_market_it_holds_a_delta_and_asks_its_price(hedger):
    paths = paths_of(200, 0.7, 1)
    # With a constant volatility in training, the forecast is that constant.
    between = delta_at((0.15 + 0.7) / 2)
    assert (hedger.positions(paths) - between.positions(paths)).abs().mean() < 0.02
    asked = float(between.premiums(paths[:1]))
    assert float(hedger.premiums(paths).mean()) == pytest.approx(asked, rel=0.07)
    values = torch.stack([hedger.greeks(path[:64]).value for path in paths[:9]])
    assert float(values.median()) == pytest.approx(asked, rel=0.1)


@pytest.mark.parametrize("volatility", [0.01, 0.04])
def test_in_a_calmer_market_it_is_the_delta_at_the_trailing_volatility(hedger, volatility):
    paths = paths_of(200, volatility, 1)
    torch.testing.assert_close(hedger.pnl(paths), delta_at(None).pnl(paths), rtol=0, atol=1e-6)


def test_in_another_market_the_premium_still_holds_the_costs():
    hedger = DeepHedger(EuropeanCall(), **TERMS, cost=0.002, state_premium=True)
    training, calm = paths_of(4000, 0.15), paths_of(200, 0.03, 1)
    fit(hedger, training, epochs=2)
    charged = hedger.premiums(calm) - delta_at(None).premiums(calm)
    costs = float(accounts(hedger, training).costs.mean())
    assert charged.tolist() == pytest.approx([costs] * 200, rel=0.01)


def test_a_crisis_that_has_just_begun_is_no_other_market(hedger):
    moves = paths_of(200, 0.15, 1).log().diff()
    moves[:, 50:63] *= 5
    paths = torch.nn.functional.pad(moves.cumsum(1), (1, 0)).exp()
    assert hedger.positions(paths)[:, 0].min() > 0.7


def test_what_it_is_trained_on_later_becomes_familiar():
    hedger, wild = DeepHedger(EuropeanCall(), 10, 10 / 252), paths_of(4000, 0.4)[:, :11]
    fit(hedger, paths_of(2000, 0.05)[:, :11], epochs=1)
    fit(hedger, wild, epochs=4)
    delta = BlackScholesDelta(EuropeanCall(), steps=10, maturity=10 / 252, volatility=0.4)
    # Its start is still the delta at 5%, which leaves 1.5 times as much.
    assert hedger.pnl(wild).std() < 1.25 * delta.pnl(wild).std()


@pytest.mark.parametrize(
    ("claim", "least", "most"),
    [(EuropeanCall(), 0, 1), (EuropeanCall() - 2 * EuropeanPut(0.99), 0, 2), (Forward(), 1, 1)],
)
def test_calls_and_puts_are_hedged_within_their_slopes(claim, least, most, rng):
    hedger, paths = DeepHedger(claim, 10, 10 / 252), paths_of(500, 0.15)[:, :11]
    hedger.calibrate(paths)
    last = hedger._policy.networks.common[-1].data
    last += 3 * torch.randn(last.shape, generator=rng)
    assert (hedger.positions(paths) - 0.5).abs().max() > 1.5
    hedger.settle(paths)
    assert least <= hedger.positions(paths).min() <= hedger.positions(paths).max() <= most
