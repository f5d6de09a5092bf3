"""Books, bounds, units, costs by channel, and arguments in the wrong unit."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from hedging import (
    Asian,
    Barrier,
    Basket,
    BlackScholesDelta,
    DeepHedger,
    Digital,
    EuropeanCall,
    EuropeanPut,
    ExpectedShortfall,
    ForwardStart,
    NoHedge,
    VarianceSwap,
    WhalleyWilmott,
)
from hedging.policies.bands import Plan
from hedging.problem.intervals import estimates
from hedging.problem.payoffs import CLAIMS
from hedging.problem.terms import Terms
from hedging.strategies.strategy import Strategy
from sbts_torch import InputError, SBTSWarning, datasets

BOOK = 2 * EuropeanCall(1.0) - EuropeanPut(0.9)


def correlated(n, steps, correlation, rng):
    first, other = torch.randn(2, n, steps, generator=rng, dtype=torch.float64)
    shocks = torch.stack([first, correlation * first + (1 - correlation**2) ** 0.5 * other], 2)
    moves = 0.02 * shocks - 0.0002
    return torch.nn.functional.pad(moves.cumsum(1), (0, 0, 1, 0)).exp()


def test_a_book_is_the_sum_of_its_parts(rng, tmp_path):
    paths, terms = datasets.black_scholes(20, 4, volatility=0.2, generator=rng), {"steps": 4}
    parts = [EuropeanCall(1.0), EuropeanPut(0.9), Asian()]
    book = sum([BOOK, parts[2] / 2])
    call, put, asian, whole = (
        BlackScholesDelta(claim, volatility=0.2, **terms).pnl(paths) for claim in (*parts, book)
    )
    torch.testing.assert_close(whole, 2 * call - put + asian / 2)
    hedger = DeepHedger(book, **terms)
    hedger.save(tmp_path / "h")
    assert DeepHedger.load(tmp_path / "h").terms.claim == book


@pytest.mark.parametrize(
    "claim", [*(kind() for kind in CLAIMS.values()), BOOK, Basket(-0.1, (1, -1)), EuropeanPut(1.5)]
)
@pytest.mark.parametrize("rate", [-0.1, 0.2])
@pytest.mark.parametrize("volatility", [0.001, 0.5])
def test_a_risk_neutral_price_is_within_the_bounds(claim, rate, volatility, rng):
    paths = datasets.black_scholes(40_000, 4, volatility=volatility, rate=rate, generator=rng)
    paths = paths.view(2, -1, 5).permute(1, 2, 0)
    values = claim.payoff(paths, 1.0) * math.exp(-rate)
    low, high = claim.bounds(paths[:1, 0], math.exp(-rate))
    error = 4 * values.std() / 20_000**0.5 + 1e-5
    assert low - error <= values.mean() <= high + error


def test_a_spread_is_bounded_by_what_it_can_pay():
    bounds = (EuropeanCall(1.0) - EuropeanCall(1.1)).bounds(torch.ones(1, 1), 0.9)
    assert torch.cat(bounds).tolist() == pytest.approx([0, 0.09], abs=1e-6)


@given(st.integers(0, 99), st.sampled_from([EuropeanCall(1.07), EuropeanPut(1.08), Digital(1.1)]))
def test_no_weights_take_the_premium_past_its_bounds(seed, claim):
    rng = torch.Generator().manual_seed(seed)
    paths = correlated(40, 9, 0, rng)[..., 0]
    hedger = DeepHedger(claim, 4, warmup=5, relative=True, state_premium=seed % 2)
    hedger.calibrate(paths)
    for parameter in hedger.parameters():
        parameter.data += 1000 * torch.randn(parameter.shape, generator=rng)
    least = 0.08 if isinstance(claim, EuropeanPut) else 0
    for premium in (hedger.premiums(paths), hedger.premium):
        assert least - 1e-6 <= premium.min() and premium.max() <= 1 + least + 1e-6


@pytest.mark.slow
def test_positions_are_units_that_rebuild_the_pnl(rng):
    paths = correlated(30, 8, 0.5, rng) * torch.tensor([4000.0, 25.0])
    terms = {"steps": 5, "warmup": 3, "assets": 2, "relative": True, "maturity": 0.02}
    strategy = BlackScholesDelta(Basket(), **terms)
    held, life = strategy.positions(paths), paths[:, 3:]
    payoff = ((life[:, -1] / life[:, 0]).mean(1) - 1).relu()
    gains = (held * life.diff(dim=1)).sum((1, 2)) / life[:, 0, 0]
    torch.testing.assert_close(strategy.pnl(paths), strategy.premiums(paths) + gains - payoff)
    band = WhalleyWilmott(Basket(), cost=0.001, aversion=100, limits=[(0, 1), (0, 30)], **terms)
    held = band.positions(paths)
    assert float(held[..., 1].max()) == pytest.approx(30)
    torch.testing.assert_close(band.hedge(paths[0, :7], held[0, 2]), held[0, 3])


def test_the_basket_baseline_knows_the_correlation(rng):
    paths, terms = correlated(100, 204, 0.8, rng), {"steps": 4, "maturity": 4, "assets": 2}
    future = correlated(400_000, 4, 0.8, rng)[:, -1]
    trailing = NoHedge(Basket(), warmup=200, relative=True, **terms).premiums(paths).mean()
    assert float(trailing) == pytest.approx(float((future.mean(1) - 1).relu().mean()), rel=0.03)
    # Margrabe's formula for the option to exchange one asset for the other.
    spread = NoHedge(Basket(0, (1, -1)), volatility=0.02, correlation=0.8, **terms)
    exact = 2 * norm.cdf(0.04 * 0.4**0.5 / 2) - 1
    assert float(spread.premiums(paths[:1, :5])) == pytest.approx(exact, rel=0.02)


class Scripted(Strategy):
    terms = Terms(EuropeanCall(100), 3, instruments=1, cost=(0.01, 0.1), fixed_cost=(0.5, 0.2))

    def _plan(self, market):
        centre = market.prices.new_tensor([[[0.5, 1], [0.55, 1], [0.2, 3]]])
        return Plan(centre, None, centre.new_zeros(1), torch.full_like(centre, 0.1))


def test_costs_by_channel_step_by_step():
    paths = [[[100.0, 2], [110, -1], [90, -4], [105, 0]]]
    assert Scripted().positions(paths)[0].tolist() == [[0.5, 1], [0.5, 1], [0.2, 3]]
    gains = 0.5 * 10 - 0.5 * 20 + 0.2 * 15 - 3 - 3 + 3 * 4
    costs = 0.01 * (50 + 0.3 * 90) + 0.1 * (2 + 2 * 4) + 2 * 0.5 + 2 * 0.2
    assert float(Scripted().pnl(paths)) == pytest.approx(gains - costs - 5)


def test_intervals_cover_under_lasting_volatility(rng):
    shocks, level = torch.randn(2, 150, 800, generator=rng, dtype=torch.float64)
    for day in range(1, 800):
        level[:, day] = 0.98 * level[:, day - 1] + (1 - 0.98**2) ** 0.5 * level[:, day]
    losses = (shocks * (0.35 * level).exp()).unfold(1, 21, 1).sum(2)
    truth, hits = math.sqrt(21 * math.exp(2 * 0.35**2)), 0
    for loss in losses:
        (found,) = estimates(
            lambda rows, x=loss: x[rows].square().mean().sqrt()[None], 780, 21, rng, [0]
        )
        hits += found.low <= truth <= found.high
    assert hits >= 0.85 * 150


@pytest.mark.usefixtures("short_learning")
def test_a_payoff_that_works_in_place_leaves_the_paths(rng):
    paths = datasets.black_scholes(10, 3, volatility=0.2, generator=rng)
    before = paths.clone()
    for make in (
        DeepHedger,
        lambda claim, steps: BlackScholesDelta(claim, volatility=0.2, steps=steps),
    ):
        found = make(lambda s: s[:, -1].sub_(1).relu_(), 3).pnl(paths)
        assert torch.equal(paths, before)
        assert torch.equal(found, make(lambda s: (s[:, -1] - 1).relu(), 3).pnl(paths))


ONES = torch.ones(2, 101)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DeepHedger(EuropeanCall(105), relative=True).pnl(100 * ONES), "pass 1.05"),
        (lambda: DeepHedger(BOOK).calibrate(100 * ONES), "relative=True"),
        (lambda: DeepHedger(Barrier(1, 120), relative=True).pnl(ONES), "barrier"),
        (lambda: DeepHedger(EuropeanCall(), rate=4), "pass 0.04"),
        (lambda: BlackScholesDelta(EuropeanCall(), volatility=20), "pass 0.2"),
        (lambda: BlackScholesDelta(Basket(), volatility=0.2, assets=2), "correlation="),
        (lambda: datasets.black_scholes(2, 2, rate=5), "pass 0.05"),
        (lambda: VarianceSwap(20), "0.04"),
        (lambda: ForwardStart(105), "1.05"),
        (lambda: ExpectedShortfall(0.05), "0.95"),
        (lambda: DeepHedger(EuropeanCall()).pnl(ONES.bfloat16()), "float32"),
        (lambda: DeepHedger(EuropeanCall()).pnl(ONES.half().numpy()), "float32"),
    ],
)
def test_what_can_only_be_a_mistake_is_refused_with_the_remedy(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DeepHedger(EuropeanCall(), cost=0.1), "pass 0.001"),
        (lambda: DeepHedger(EuropeanCall(), rate=0.5), "pass 0.005"),
        (lambda: DeepHedger(EuropeanCall(3), relative=True).pnl(ONES), "pass 1.05"),
    ],
)
def test_what_is_unusual_but_possible_warns_with_the_remedy(call, message):
    with pytest.warns(SBTSWarning, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DeepHedger(EuropeanCall()).pnl(np.ma.masked_equal(np.eye(101) + 1, 2)), "masked"),
        (lambda: DeepHedger(EuropeanCall()).half().pnl(ONES), "float32"),
        (lambda: DeepHedger(EuropeanCall(), cost=(0.01, 0.02)), "each traded channel"),
        (lambda: DeepHedger(EuropeanCall(), limits=[(0, 1)] * 3, instruments=1), "2 traded"),
        (lambda: NoHedge(Basket(), volatility=0.2, assets=2, correlation=80), "0.8"),
        (lambda: DeepHedger(Asian()).greeks([1.0]), "settle"),
    ],
)
def test_misuse_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
