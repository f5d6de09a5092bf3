"""Payoffs, risks, positions and PnL against figures worked out step by step."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from hedging import (
    Asian,
    Barrier,
    Basket,
    BlackScholesDelta,
    DeepHedger,
    Digital,
    Entropic,
    EuropeanCall,
    EuropeanPut,
    ExpectedShortfall,
    ForwardStart,
    Lookback,
    NoHedge,
    VarianceSwap,
    WhalleyWilmott,
)
from hedging.policies.bands import Plan, follow_band
from hedging.problem.payoffs import CLAIMS
from hedging.problem.terms import Terms
from hedging.strategies.strategy import Strategy
from sbts_torch import InputError, datasets

PATH = torch.tensor([100.0, 120.0, 90.0, 110.0, 105.0], dtype=torch.float64)


@pytest.mark.parametrize(
    ("claim", "payoff"),
    [
        (EuropeanCall(100), 5),
        (EuropeanPut(108), 3),
        (Digital(104), 1),
        (Lookback(100), 20),
        (Asian(100), 6.25),
        (Barrier(100, 120), 0),
        (Barrier(100, 121), 5),
        (Barrier(110, 95, "down-and-in", put=True), 5),
        (ForwardStart(1.1), 6),
        (
            VarianceSwap(0.01),
            sum(math.log(x) ** 2 for x in (1.2, 0.75, 11 / 9, 21 / 22)) / 2 - 0.01,
        ),
        (Basket(100, (0.5, 0.3)), 15.5),
    ],
)
def test_payoffs(claim, payoff):
    assert float(claim.payoff(torch.stack([PATH, 2 * PATH], 1)[None], 2.0)) == pytest.approx(payoff)


class Scripted(Strategy):
    terms = Terms(EuropeanCall(100), steps=3, maturity=3, rate=math.log(1.25), cost=0.01)

    def _plan(self, market):
        centre = market.prices.new_tensor([0.6, 0.55, 0.2]).view(1, 3, 1)
        return Plan(centre, torch.full_like(centre, 0.1), market.prices.new_tensor([9.0]))


def test_pnl_with_costs_step_by_step():
    prices = [[100.0, 150.0, 125.0, 250.0]]
    # Discounted by 0.8 a step, the prices are 100, 120, 80, 128. Buy 0.5, stay, sell down to 0.3.
    gains, costs = 0.5 * 20 + 0.5 * -40 + 0.3 * 48, 0.01 * (0.5 * 100 + 0.2 * 80)
    assert Scripted().positions(prices)[0].tolist() == pytest.approx([0.5, 0.5, 0.3])
    assert float(Scripted().pnl(prices)) == pytest.approx(9 + gains - costs - 150 * 0.512)


@given(st.integers(0, 999))
def test_the_band_and_its_gradient_equal_the_plain_recurrence(seed):
    rng = torch.Generator().manual_seed(seed)
    centre, width, weights = torch.rand(3, 5, 9, 2, generator=rng).requires_grad_()
    low, high = centre - width, centre + width
    held = [torch.zeros(5, 2)]
    for step in range(9):
        held.append(held[-1].clamp(low[:, step], high[:, step]))
    fast, slow = follow_band(low, high), torch.stack(held[1:], 1)
    assert torch.equal(fast, slow)
    torch.testing.assert_close(
        *(
            torch.autograd.grad((x * weights).sum(), [centre, width], retain_graph=True)
            for x in (fast, slow)
        )
    )


@pytest.mark.parametrize(
    "claim",
    # A forward's delta reads no price at all.
    [*(kind() for name, kind in CLAIMS.items() if name != "forward"), lambda x: x.amax((1, 2))],
)
def test_later_prices_leave_earlier_positions_unchanged(claim, rng, monkeypatch, short_learning):
    # Few scenarios, and few rounds of learning, look ahead as surely as many would.
    for name in ("FEWEST_SCENARIOS", "MOST_SCENARIOS"):
        monkeypatch.setattr(f"hedging.pricing.lognormal.{name}", 32)
    terms = {"steps": 8, "cost": 0.01, "assets": 2, "signals": 1, "warmup": 3, "relative": True}
    paths = (0.1 * torch.randn(30, 12, 3, generator=rng)).cumsum(1).exp()
    hedger = DeepHedger(claim, **terms, state_premium=True)
    hedger.calibrate(paths)
    for parameter in hedger.parameters():
        parameter.data += 0.1 * torch.randn(parameter.shape, generator=rng)
    for strategy in (hedger, WhalleyWilmott(claim, aversion=1e4, **terms)):
        for step in (0, 3, 5):
            changed = paths.clone()
            changed[:, 3 + step + 1 :] *= 1.3
            before, after = strategy.positions(paths), strategy.positions(changed)
            assert torch.equal(before[:, : step + 1], after[:, : step + 1]) and not torch.equal(
                before, after
            )
            assert torch.equal(strategy.premiums(paths), strategy.premiums(changed))
        torch.testing.assert_close(
            strategy.hedge(paths[0, :9], before[0, 4]), before[0, 5], atol=1e-4, rtol=1e-4
        )


def test_risks_on_a_normal_sample(rng):
    pnl = 0.5 + 2 * torch.randn(400_000, generator=rng)
    assert float(Entropic(0.5)(pnl)) == pytest.approx(-0.5 + 0.5 * 4 / 2, abs=0.02)
    assert float(ExpectedShortfall(0.95)(pnl)) == pytest.approx(-0.5 + 2 * 2.0627, abs=0.03)
    assert float(ExpectedShortfall(0.625)(torch.tensor([-4.0, -1, 0, 9]))) == 3
    assert float(Entropic()(torch.tensor([-5000.0, 0]))) == pytest.approx(5000 - math.log(2))


@pytest.mark.parametrize("claim", [EuropeanCall(1.1), EuropeanPut(0.9), Digital(1.05)])
def test_simulated_greeks_agree_with_the_closed_form(claim, rng):
    terms = {"steps": 6, "rate": 0.05, "volatility": 0.2}
    paths = datasets.black_scholes(50, 6, volatility=0.2, generator=rng)
    closed, simulated = (
        BlackScholesDelta(c, **terms)
        for c in (claim, lambda prices: claim.payoff(prices[..., None], 1))
    )
    size = closed.positions(paths).abs().mean()
    assert (closed.positions(paths) - simulated.positions(paths)).abs().mean() < 0.05 * size
    torch.testing.assert_close(closed.premiums(paths), simulated.premiums(paths), rtol=0.03, atol=0)


def test_whalley_wilmott_trades_to_the_edge_of_its_band():
    strategy = WhalleyWilmott(EuropeanCall(), volatility=0.2, cost=0.01, aversion=3)
    delta, gamma = 0.539828, 0.396953 / 0.2
    width = (1.5 * 0.01 * gamma**2 / 3) ** (1 / 3)
    assert [float(strategy.hedge([1.0], held)) for held in (0, 0.5, 1)] == pytest.approx(
        [delta - width, 0.5, delta + width], abs=1e-5
    )


def test_intervals_widen_for_overlapping_windows(rng):
    series = datasets.black_scholes(1, 5000, volatility=0.2, maturity=20, generator=rng)[0]
    windows = datasets.windows(series, 20, rebase=True).tensors[0]
    strategy = NoHedge(lambda prices: prices[:, -1], steps=20, maturity=0.08, volatility=0.2)
    naive, blocked = (
        strategy.evaluate(windows, overlap=overlap, generator=rng) for overlap in (1, 20)
    )
    # Overlap multiplies the variance of a mean of returns by their length.
    error = naive.deviation.value / len(windows) ** 0.5
    assert naive.mean.high - naive.mean.low == pytest.approx(3.92 * error, rel=0.2)
    assert blocked.mean.high - blocked.mean.low == pytest.approx(3.92 * error * 20**0.5, rel=0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EuropeanCall(-1), "strike"),
        (lambda: DeepHedger("call"), "EuropeanCall"),
        (lambda: DeepHedger(EuropeanCall(), cost=1), "0.001"),
        (lambda: DeepHedger(EuropeanCall(), limits=(1, 0)), "limits"),
        (lambda: DeepHedger(Basket(1, (1, 1))), "assets=2"),
        (lambda: DeepHedger(EuropeanCall()).pnl(torch.ones(3, 50)), "101"),
        (lambda: DeepHedger(EuropeanCall()).pnl(torch.zeros(3, 101)), "positive"),
        (lambda: DeepHedger(EuropeanCall()).hedge(torch.ones(101)), "1 to 100"),
        (lambda: DeepHedger(lambda prices: prices).pnl(torch.ones(3, 101)), "payoff"),
        (lambda: BlackScholesDelta(EuropeanCall()), "volatility"),
    ],
)
def test_bad_arguments_name_their_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
