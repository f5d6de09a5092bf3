"""The bridge to the market, against closed forms, QuantLib and Heston's model."""

import math

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import torch
from scipy.stats import norm

from hedging import AmericanPut, Basket, Digital, EuropeanCall, EuropeanPut, bridge_to_market
from hedging.martingale.weights import FEWEST_EFFECTIVE, least_entropy
from sbts_torch import InputError
from scripts import heston_exotics
from scripts.lognormal_market import CORRELATION, RATE, TODAY, LognormalMarket, closed_forms

MARKET = LognormalMarket(2)
CHAIN = MARKET.chain()
DAYS = 37
EXPIRY, YEARS = TODAY + pd.Timedelta(days=DAYS), DAYS / 365


def near(found, true, room=0.0):
    """Within four of its own standard errors."""
    return abs(found.value - true) < 4 * found.error + room


def test_the_weights_that_move_a_normal_mean_are_its_exponential_tilt(rng):
    normal = torch.randn(50_000, 2, generator=rng)
    found = least_entropy(normal - torch.tensor([0.5, 0.0]), torch.zeros(2))
    tilt = (0.5 * normal[:, 0].double()).softmax(0)
    assert (found.weights - tilt).abs().sum() < 0.02
    mean, error = found.mean_and_error(normal.square().sum(1))
    assert abs(mean - 2.25) < 4 * error < 0.06
    assert found.mean_and_error(normal[:, 0]) == pytest.approx((0.5, 0), abs=2e-3)


def test_the_error_is_the_scatter_of_the_means(rng):
    found = []
    for normal in torch.randn(60, 5000, 1, generator=rng):
        weighting = least_entropy(normal - 0.4, torch.zeros(1))
        found.append(weighting.mean_and_error(normal[:, 0].relu()))
    means, errors = np.array(found).T
    assert means.std() == pytest.approx(errors.mean(), rel=0.3)


def test_targets_out_of_reach_leave_enough_paths(rng):
    gains = torch.randn(20_000, 3, generator=rng) - torch.tensor([6.0, 0, 0])
    weights = least_entropy(gains, torch.tensor([0.001, 0, 0])).weights
    assert 1 / weights.square().sum() > FEWEST_EFFECTIVE / 2


@pytest.fixture(scope="module")
def dearer():
    """A chain at one and a half times the history's volatilities, whose yield only parity shows."""
    chain = CHAIN[CHAIN["expiry"] <= EXPIRY].copy()
    years = (chain["expiry"] - TODAY).dt.days / 365
    side, names = chain["type"].map({"call": 1, "put": -1}), chain["underlying"]
    spot = names.map(MARKET.spot) * np.exp(-0.03 * years)
    value = closed_forms(side, spot, chain["strike"], years, 1.5 * names.map(MARKET.volatility))[
        "value"
    ]
    chain = chain.assign(bid=0.99 * value - 0.002, ask=1.01 * value + 0.002).query("bid > 0")
    return bridge_to_market(MARKET.prices, chain, until=EXPIRY, rate=RATE)


def test_each_underlying_meets_its_own_chain(dearer):
    assert dearer.unmet.empty and dearer.misfit < 0.05
    assert 0.5 * len(dearer.weights) < dearer.effective_paths < len(dearer.weights)
    assert dearer.paths.shape == (len(dearer.weights), len(dearer.dates), 2)
    assert dearer.dates[[0, -1]].tolist() == [TODAY, EXPIRY]
    for name, spot in MARKET.spot.items():
        prepaid, volatility = spot * math.exp(-0.03 * YEARS), 1.5 * MARKET.volatility[name]
        true = closed_forms(-1, prepaid, 0.97 * spot, YEARS, volatility)["value"]
        assert dearer.price(EuropeanPut(0.97 * spot), on=name).value == pytest.approx(
            true, rel=0.005
        )
        spread = volatility * math.sqrt(YEARS)
        chance = norm.cdf((RATE - 0.03) * YEARS / spread - spread / 2)
        assert near(dearer.price(Digital(spot), on=name), chance * math.exp(-RATE * YEARS))


def test_the_history_supplies_the_dependence(dearer):
    one, other = MARKET.spot * math.exp(-0.03 * YEARS) / MARKET.spot
    first, second = 1.5 * MARKET.volatility
    spread = math.sqrt((first**2 + second**2 - 2 * CORRELATION * first * second) * YEARS)
    margrabe = one * norm.cdf(spread / 2) - other * norm.cdf(-spread / 2)
    exchange = Basket(0.0, (1 / MARKET.spot["AAA"], -1 / MARKET.spot["BBB"]))
    assert dearer.price(exchange).value == pytest.approx(margrabe, rel=0.04)


def test_a_rule_that_the_bridge_never_saw_gains_nothing(dearer):
    def momentum(prices):
        moves = (
            prices * torch.exp(-(RATE - 0.03) * torch.tensor((dearer.dates - TODAY).days) / 365)
        ).diff()
        return (moves[:, :-1].sign() * moves[:, 1:]).sum(1)

    assert near(dearer.price(momentum, on="AAA"), 0.0)


def test_dates_and_names_beyond_the_paths_are_refused(dearer):
    with pytest.raises(InputError, match="with a later until"):
        dearer.price(EuropeanCall(50), expiry="2025-01-01")
    with pytest.raises(InputError, match="no paths of 'CCC'"):
        dearer.price(EuropeanCall(50), on="CCC")
    with pytest.raises(InputError, match="Pass a later date"):
        bridge_to_market(MARKET.prices, until=TODAY, rate=RATE)


def test_quotes_that_no_martingale_meets_are_named():
    chain = CHAIN[(CHAIN["underlying"] == "AAA") & (CHAIN["expiry"] == EXPIRY)]
    # The same strikes are cheaper a week later.
    later = chain.assign(expiry=EXPIRY + pd.Timedelta(days=7))
    side = later["type"].map({"call": 1, "put": -1})
    value = closed_forms(side, 50.0, later["strike"], (DAYS + 7) / 365, 0.15)["value"]
    chain = pd.concat([chain, later.assign(bid=0.995 * value, ask=1.005 * value)])
    bridge = bridge_to_market(MARKET.prices["AAA"], chain, until=later["expiry"].max(), rate=RATE)
    assert 50 in bridge.unmet["strike"].tolist() and "The farthest off are AAA 2024-04" in str(
        bridge
    )
    assert bridge.effective_paths > FEWEST_EFFECTIVE / 2
    low, high = (closed_forms(1, 50.0, 50.0, YEARS, x)["value"] for x in (0.15, 0.2))
    assert low < bridge.price(EuropeanCall(50), EXPIRY).value < 1.01 * high


def test_with_no_chain_the_volatility_is_the_forecast_and_the_summary_says_so():
    bridge = bridge_to_market(
        MARKET.prices, until=EXPIRY, rate=RATE, ticker="BBB", dividends={"2024-04-01": 2.0}
    )
    assert "forecasts" in str(bridge) and bridge.quotes.empty
    assert bridge.volatility("BBB", DAYS) == pytest.approx(MARKET.volatility["BBB"], rel=0.1)
    forward = 100 - 2 * math.exp(-RATE * 19 / 365)
    assert bridge.price(lambda prices: prices[:, -1]).value == pytest.approx(forward, abs=0.01)


def test_an_earnings_jump_falls_on_its_night():
    market = LognormalMarket(1, {"AAA": 0.08})
    earnings = {"AAA": market.tomorrow}
    bridge = bridge_to_market(
        market.prices, market.chain(), until=EXPIRY, rate=RATE, earnings=earnings
    )
    sizes = (bridge.weights @ bridge.paths[:, :3, 0].double().log().diff().square()).sqrt()
    assert sizes.tolist() == pytest.approx([math.hypot(0.08, 0.0124), 0.0124], rel=0.15)


@pytest.mark.slow
def test_american_quotes_lose_their_premium_for_early_exercise():
    rate, days, today = 0.08, 275, ql.Date(TODAY.day, TODAY.month, TODAY.year)
    ql.Settings.instance().evaluationDate = today
    clock = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(50.0)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, clock)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, clock)),
    )

    def price(side, strike, exercise):
        option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), exercise)
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 400, 400))
        return option.NPV()

    american, expiry = ql.AmericanExercise(today, today + days), TODAY + pd.Timedelta(days=days)
    rows = [
        (expiry, strike, kind, price(side, strike, american))
        for strike in np.arange(35.0, 71, 2.5)
        for kind, side in (("call", 1), ("put", -1))
    ]
    chain = pd.DataFrame(rows, columns=["expiry", "strike", "type", "price"])
    bridge = bridge_to_market(MARKET.prices["AAA"], chain, until=expiry, rate=rate, american=True)
    european, dearer = price(-1, 50.0, ql.EuropeanExercise(today + days)), price(-1, 50.0, american)
    assert dearer > 1.1 * european
    assert bridge.price(EuropeanPut(50)).value == pytest.approx(european, rel=0.01)
    assert bridge.price(AmericanPut(50)).value == pytest.approx(dearer, rel=0.025)


@pytest.mark.slow
def test_exotics_have_their_prices_under_heston_with_jumps():
    market = heston_exotics.HestonMarket(*heston_exotics.MARKETS["with jumps"], 60_000, seed=0)
    bridge = bridge_to_market(
        market.prices, market.chain(), until=heston_exotics.DATES[-1], rate=0.0
    )
    found = heston_exotics.payoffs(bridge.paths[..., 0].numpy())
    true = heston_exotics.payoffs(market.paths)
    errors = [
        abs(bridge.weights.numpy() @ found[x] - true[x].mean(dtype=float)) for x in list(true)[:6]
    ]
    assert np.mean(errors) < 0.15 and max(errors) < 0.35
