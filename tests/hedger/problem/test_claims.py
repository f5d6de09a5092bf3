"""What each claim tells the networks, and its closed forms, against arithmetic and integrals."""

import math

import numpy as np
import pytest
import torch
from scipy.stats import lognorm

from hedging import (
    AmericanCall,
    AmericanPut,
    Asian,
    Barrier,
    Basket,
    Digital,
    Entropic,
    EuropeanCall,
    EuropeanPut,
    ForwardStart,
    Lookback,
    Payoff,
    VarianceSwap,
)
from hedging.formulas import Carry, black, delta_and_density, implied_spread
from hedging.problem import Book, Marked, on_first_asset
from sbts_torch import InputError
from tests.hedger.truth import quantlib

A, B = np.array([100.0, 120, 90, 110, 105]), np.array([50.0, 40, 60, 55, 70])
PRICES = torch.tensor(np.stack([A, B], 1))[None]
SWITCH, AVERAGE = [-50, -50, 50, 50, 50], np.array([100, 120, 97.5, 107.5, 106.25])
MARKS = [100, 50, [100, *[120] * 4], [50, 50, 60, 60, 70], [100, 100, 90, 90, 90], [50, *[40] * 4]]
MARKS += [[100, 110, 310 / 3, 105, 105], [50, 45, 50, 51.25, 55]]
EVERYTHING = [np.log(x / mark) for x, mark in zip([A, B] * 4, MARKS, strict=True)]
GROWTH = [np.log(A / 100), np.log(B / 50)]


@pytest.mark.parametrize(
    ("claim", "features"),
    [
        (EuropeanPut(80), [np.log(A / 80)]),
        (Lookback(110), [np.log(A / [110, 120, 120, 120, 120]), np.log(A / 110)]),
        (Asian(80), [np.log(AVERAGE / 80) * [1, 4 / 3, 2, 4, 4], np.log(A / AVERAGE)]),
        (Barrier(80, 95, "down-and-in"), [np.log(A / 80), np.log(A / 95), SWITCH]),
        (ForwardStart(1.1), [np.log(A / 99) * [0, 0, 1, 1, 1], SWITCH]),
        (VarianceSwap(), [GROWTH[0], np.r_[0, np.diff(np.log(A)) ** 2].cumsum() ** 0.5]),
        (Basket(80, (0.5, 0.3)), [np.log((0.5 * A + 0.3 * B) / 80), *GROWTH]),
        (Basket(10, (1, -2)), [(A - 2 * B - 10) / (A + 2 * B), *GROWTH]),
        (Payoff(sum), EVERYTHING),
        (Book(()), EVERYTHING),
        (Digital(80) - 2 * EuropeanCall(90), [np.log(A / 80), np.log(A / 90)]),
        (Marked(), GROWTH[:1]),
    ],
)
def test_a_claims_state(claim, features):
    np.testing.assert_allclose(claim.state(PRICES)[0].T, features, atol=1e-12)


@pytest.mark.parametrize(
    ("claim", "payoff"),
    [
        (EuropeanCall(106), 0),
        (Digital(106), 0),
        (Lookback(130), 0),
        (Asian(110), 0),
        (ForwardStart(1.2), 0),
        (ForwardStart(0.5, 0.37), 45),
        (ForwardStart(0.5, 0.75), 50),
        (Basket(90), 0),
        (Barrier(100, 85, "down-and-out"), 5),
        (Barrier(100, 115, "up-and-in"), 5),
        (Barrier(100, 125, "up-and-in"), 0),
        (AmericanPut(108) / 4 - 3 * EuropeanCall(100), -14.25),
    ],
)
def test_payoffs_out_of_the_money_and_of_books(claim, payoff):
    assert float(claim.payoff(PRICES, 1.0)) == payoff


@pytest.mark.parametrize(
    ("claim", "discount", "low", "high"),
    [
        (EuropeanCall(120), 0.9, 0, 100),
        (EuropeanPut(120), 0.9, 8, 108),
        (Digital(120), 0.9, 0, 0.9),
        (AmericanPut(120), 0.9, 8, math.inf),
        (Lookback(80), 1.1, 22, math.inf),
        (Lookback(200), 1.1, 0, math.inf),
        (Asian(80), 1.1, 12, 110),
        (Asian(200), 1.1, 0, 110),
        (ForwardStart(0.8), 1.1, 12, 100),
        (ForwardStart(1.2), 0.9, 0, 100),
        (Basket(200), 0.9, 0, 75),
        (Barrier(80, 110), 0.9, 0, 100),
        (Barrier(80, 90), 0.9, 0, 0),
        (Barrier(80, 110, "up-and-in", put=True), 0.9, 0, 72),
        (Payoff(sum), 0.9, -math.inf, math.inf),
        (EuropeanPut(80) - EuropeanPut(90), 0.9, -9, 0),
        (EuropeanCall(80) - 2 * EuropeanCall(200), 0.9, -172, 100),
        (2 * EuropeanCall(200) - EuropeanCall(180), 0.9, -18, 200),
        (EuropeanCall(180) - 2 * EuropeanCall(200), 0.9, -200, 18),
        (Digital(80) - Digital(90), 0.9, -0.9, 0.9),
    ],
)
def test_bounds(claim, discount, low, high):
    assert list(map(float, claim.bounds(PRICES[:, 0], discount))) == pytest.approx([low, high])


def test_levels_are_over_the_price_and_a_books_are_its_farthest():
    spot = PRICES[:, 0]
    assert Barrier(80, 130).levels(spot) == {"strike": 0.8, "barrier": 1.3}
    assert Basket(150).levels(spot) == {"strike": 2}
    assert (Digital(110) + Digital(10) + Digital(300)).levels(spot) == {"strike": 0.1}


def test_which_claims_ignore_the_other_assets_and_which_are_refused():
    claims = [Asian() - Digital(), Asian() + Basket(), Payoff(sum)]
    assert list(map(on_first_asset, claims)) == [True, False, False]
    for make in (lambda: Basket(0, (1, 2)), lambda: Basket(1, (0, 0)), lambda: ForwardStart(1, 2)):
        with pytest.raises(InputError):
            make()
    with pytest.raises(TypeError):
        1 + Digital()


@pytest.mark.parametrize(
    "claim", [EuropeanCall(90), EuropeanPut(120), Digital(110), 2 * Digital(80) - EuropeanPut(95)]
)
def test_a_closed_form_is_the_discounted_mean_payoff_and_its_derivatives(claim):
    spot, spread, discount = torch.tensor([[100.0], [0.3], [0.9]], dtype=torch.float64)
    greeks = claim.black_scholes(spot.requires_grad_(), spread, discount)
    ends = lognorm(0.3, scale=100 / 0.9 * math.exp(-0.045)).ppf((np.arange(20_000) + 0.5) / 20_000)
    mean = claim.payoff(torch.tensor(ends)[:, None, None], 1.0).mean()
    torch.testing.assert_close(greeks.value[0], 0.9 * mean, rtol=3e-4, atol=0)
    (delta,) = torch.autograd.grad(greeks.value, spot, create_graph=True)
    torch.testing.assert_close(greeks[1:], (delta, *torch.autograd.grad(delta, spot)))
    assert (claim + Asian()).black_scholes(spot, spread, discount) is None


@pytest.mark.parametrize("side", [1, -1])
def test_blacks_price_has_its_delta_its_vega_and_its_inverse(side):
    strike = torch.tensor([60.0, 100, 130]).double()
    forward, spread = (torch.full_like(strike, x).requires_grad_() for x in (95, 0.25))
    price = black(forward, strike, spread, side)
    delta, density = delta_and_density(forward, strike, spread, side)
    slopes = torch.autograd.grad(price.sum(), (forward, spread))
    torch.testing.assert_close(slopes, (delta, 95 * density))
    torch.testing.assert_close(implied_spread(price, forward, strike, side), spread)
    for outside in ((side * (forward - strike)).relu() - 0.1, torch.full_like(price, 131)):
        assert implied_spread(outside, forward, strike, side).isnan().all()


def test_dividends_fall_on_the_next_step_and_are_discounted_net_of_the_yield():
    carry = Carry(4, 2.0, 0.1, 0.04, ((1e-9, 1.0), (1.0, 2.0), (1.1, 3.0), (1.5, 4.0)))
    assert carry.cash.tolist() == [0, 1, 2, 7, 0]
    step = math.exp(-0.03)
    expected = [step + 2 * step**2 + 7 * step**3, 2 * step + 7 * step**2, 7 * step, 0, 0]
    assert carry.due.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "rate", "dividend_yield", "dividends"),
    [
        (AmericanPut, 0.1, 0.02, {}),
        (AmericanCall, 0.02, 0.12, {}),
        (AmericanCall, -0.08, 0, {}),
        (AmericanPut, 0, -0.08, {}),
        (AmericanCall, 0.05, 0, {300: 6.0}),
        (AmericanPut, 0.15, 0, {300: 3.0}),
        (EuropeanCall, 0.05, 0, {300: 6.0}),
    ],
)
def test_greeks_in_mid_life_are_quantlibs(kind, rate, dividend_yield, dividends):
    days, spots = 360, torch.tensor([[44.0], [50.0], [56.0]]).double()
    cash = tuple((day / 365, amount) for day, amount in dividends.items())
    carry = Carry(days, days / 365, rate, dividend_yield, cash)
    found = kind(50)._priced(spots, torch.full_like(spots, 0.3), carry, torch.tensor([[64]]))
    side, later = (
        "put" if kind is AmericanPut else "call",
        dict(zip([236], dividends.values(), strict=False)),
    )
    market = (0.3, rate, dividend_yield, kind is not EuropeanCall, later)
    for spot, *greeks in zip(spots, *found, strict=True):
        true = quantlib(side, 50, 296, spot, *market)
        for name, value, error in zip(found._fields, greeks, (0.004, 0.004, 0.02), strict=True):
            assert float(value) == pytest.approx(true[name], rel=error)


@pytest.mark.parametrize("aversion", [1e-9, 0.3, 40])
def test_the_entropic_risk_keeps_its_digits_at_any_aversion(aversion):
    pnl = [-2.0, 0.5, 1, 3]
    exact = math.log1p(sum(math.expm1(-aversion * x) for x in pnl) / 4) / aversion
    assert float(Entropic(aversion)(torch.tensor(pnl))) == pytest.approx(exact, rel=1e-5)
