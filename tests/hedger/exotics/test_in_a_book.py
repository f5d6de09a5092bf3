"""Exotics in a book's day on a lognormal market, where their values and Greeks are known."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from hedging import hedge_book
from hedging.valuation.profile import moves_for, smoothed
from sbts_torch import InputError
from scripts.lognormal_market import RATE, TODAY, LognormalMarket

GREEKS = ["value", "delta", "gamma", "vega", "theta", "rho"]
MARKET = LognormalMarket(2)
PRICES, CHAIN = MARKET.prices, MARKET.chain()
SPOT, VOLATILITY, DAYS = 50.0, 0.2, 37
EXPIRY, START = TODAY + pd.Timedelta(days=DAYS), PRICES.index[-21]
PAST = PRICES["AAA"][START:]


def row(kind, strike=None, **terms):
    return {
        "underlying": "AAA",
        "type": kind,
        "strike": strike,
        "expiry": EXPIRY,
        "quantity": 1,
    } | terms


def day_of(rows, prices=PRICES, **options):
    return hedge_book(prices, pd.DataFrame(rows), rate=RATE, **options)


ROWS = {
    "put": row("put", 50),
    "far": row("put", 50, barrier=100, barrier_type="up-and-out"),
    "in": row("put", 50, barrier=47, barrier_type="Down and In"),
    "out": row("down-and-out put", 50, barrier=47),
    "digital": row("digital", 51),
    "asian": row("Asian", 20, start=START),
    "later asian": row("asian", 20, start=EXPIRY - pd.Timedelta(days=7)),
    "lookback": row("lookback", 40, start=PRICES.index[-300]),
    "swap": row("variance swap", "18%", start=START),
    "knocked in": row("put", 50, barrier=PAST.min(), barrier_type="down-and-in", start=START),
    "knocked out": row("put", 50, barrier=PAST.min(), barrier_type="down-and-out", start=START),
    "today": row("asian", 40, start=START, expiry=TODAY),
}


@pytest.fixture(scope="module")
def day():
    return day_of(ROWS.values(), quotes=CHAIN)


@pytest.fixture(scope="module")
def held(day):
    return day.positions.set_axis(list(ROWS))


def digital(spot=SPOT, volatility=VOLATILITY, rate=RATE, days=DAYS):
    spread = volatility * math.sqrt(days / 365)
    chance = norm.cdf((np.log(spot / 51) + rate * days / 365) / spread - spread / 2)
    return math.exp(-rate * days / 365) * chance


def test_barriers_that_amount_to_a_put_have_its_value_and_greeks(held):
    put = held.loc["put", GREEKS].astype(float)
    for same in (["far"], ["knocked in"], ["in", "out"]):
        np.testing.assert_allclose(held.loc[same, GREEKS].sum(), put, rtol=0.06)
        assert held.loc[same, "value"].sum() == pytest.approx(put["value"], rel=0.003)
    assert 0.05 < held.loc["out", "value"] / put["value"] < 0.3


def test_a_digital_has_its_closed_forms(held):
    found = held.loc["digital"]
    assert abs(found["value"] - digital()) < 4 * found["error"] < 0.006
    assert found["delta"] == pytest.approx((digital(50.01) - digital(49.99)) / 0.02, rel=0.03)
    gamma = (digital(50.1) + digital(49.9) - 2 * digital()) / 0.01
    assert found["gamma"] == pytest.approx(gamma, rel=0.3)
    assert found["vega"] == pytest.approx(
        digital(volatility=0.205) - digital(volatility=0.195), rel=0.15
    )
    assert found["rho"] == pytest.approx(digital(rate=0.045) - digital(rate=0.035), rel=0.1)


def test_past_fixings_come_from_the_prices(held, day):
    ahead = pd.bdate_range(TODAY, EXPIRY)[1:]
    forwards, discount = (
        SPOT * np.exp(RATE * (ahead - TODAY).days / 365),
        math.exp(-RATE * DAYS / 365),
    )
    average = np.mean([*PAST[1:], *forwards])
    assert held.loc["asian", "value"] == pytest.approx(discount * (average - 20), abs=0.01)
    assert held.loc["asian", "delta"] == pytest.approx(len(ahead) / (len(ahead) + 20), rel=0.01)
    later = np.mean(forwards[-5:])
    assert held.loc["later asian", "value"] == pytest.approx(discount * (later - 20), abs=0.01)
    spread = VOLATILITY * math.sqrt(DAYS / 365 / len(ahead))
    moves = np.random.default_rng(0).normal(-(spread**2) / 2, spread, (100_000, len(ahead)))
    highest = (np.array(forwards) * np.exp(moves.cumsum(1))).max(1).clip(PRICES["AAA"][-300:].max())
    assert held.loc["lookback", "value"] == pytest.approx(
        discount * (highest.mean() - 40), abs=0.04
    )
    assert held.loc["today", GREEKS].tolist() == pytest.approx([PAST[1:].mean() - 40, *[0] * 5])
    assert held.loc["knocked out", GREEKS].tolist() == [0] * 6
    assert f"was knocked out on {PAST.idxmin().date()}" in " ".join(day.notes)


def test_a_variance_swaps_quantity_is_its_vega_notional(held):
    total = (np.log(PAST).diff() ** 2).sum() + VOLATILITY**2 * DAYS / 365
    years = (20 + 27 * 252 / 261) / 252
    paid = (1e4 * total / years - 18**2) / (2 * 18)
    assert held.loc["swap", "value"] == pytest.approx(paid * math.exp(-RATE * DAYS / 365), abs=0.15)
    assert held.loc["swap", "vega"] == pytest.approx(20 / 18 * DAYS / 365 / years, rel=0.05)


def test_a_digital_at_the_books_volatility_has_its_ladder_its_risk_and_its_hedge():
    day = day_of([row("digital", 51, quantity=-1000, volatility=VOLATILITY)])
    assert day.positions["source"].item() == "book"
    assert day.value == pytest.approx(-1000 * digital(), abs=4000 * day.positions["error"].item())
    for points in day.ladder_before:
        true = -1000 * (
            digital(SPOT * (1 + day.ladder.index), VOLATILITY + points / 100) - digital()
        )
        np.testing.assert_allclose(day.ladder_before[points], true, atol=15)
    assert day.trade == pytest.approx(-day.delta, rel=0.05)
    deviations = day.tomorrow.std()
    assert deviations["without_trade"] == pytest.approx(
        -day.delta * SPOT * 0.2 / 261**0.5, rel=0.12
    )
    assert deviations["with_trade"] < 0.2 * deviations["without_trade"]


@pytest.mark.slow
def test_a_seasoned_note_on_the_worst_of_two_against_a_simulation():
    start, initial = EXPIRY - pd.DateOffset(months=3), np.array([56.0, 110.0])
    terms = {"coupon": "12%", "barrier": "85%", "coupon_barrier": "30%", "frequency": "monthly"}
    note = row(
        "Phoenix", underlying="AAA / BBB", start=start, initial="56/110", first_call=3, **terms
    )
    day = day_of([note], quotes=CHAIN)
    normal = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 400_000)

    def value(factors, days=DAYS):
        spreads = MARKET.volatility.to_numpy() * math.sqrt(days / 365)
        growth = np.exp(RATE * days / 365 + spreads * normal - spreads**2 / 2)
        worst = (MARKET.spot.to_numpy() * factors * growth / initial).min(1)
        # Two coupons are still to come, and they are all but sure.
        return math.exp(-RATE * days / 365) * (np.where(worst < 0.85, worst, 1).mean() + 0.02)

    assert day.value == pytest.approx(value(1), abs=0.002)
    bumps = [(value(1 + x) - value(1 - x)) / 0.02 for x in 0.01 * np.eye(2)]
    np.testing.assert_allclose(day.underlyings["delta"] * MARKET.spot, bumps, rtol=0.1)
    for move in (-0.05, 0.05):
        assert day.ladder_before.loc[move, 0] == pytest.approx(value(1 + move) - value(1), rel=0.08)


@pytest.mark.slow
def test_the_command_explains_an_exotics_day_and_its_coupon(command, tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    yesterday = PRICES.index[-2]
    dates = f"{yesterday.date()}; {EXPIRY.date()}"
    terms = {"coupon": 0.12, "barrier": 0.5, "coupon_barrier": 0.5, "autocall": 2, "quantity": 1e4}
    note = row(
        "autocallable", start=EXPIRY - pd.DateOffset(months=6), observation_dates=dates, **terms
    )
    rows = [note, row("digital", 51, quantity=1000)]
    pd.DataFrame(rows).assign(volatility=0.2).to_csv(tmp_path / "book.csv", index=False)
    flags = ["prices.csv", "--book", "book.csv", "--rate", RATE, "--out", "out", "--epochs", 1]
    command("sbts-hedge", *flags, "--as-of", yesterday.date())
    command("sbts-hedge", *flags, "--previous", "out")
    parts = json.loads((tmp_path / "out" / "results.json").read_text())["explained"]
    change = 1000 * (digital() - digital(PRICES["AAA"].iloc[-2], days=DAYS + 1))
    coupon = 1200 * (yesterday - note["start"]).days / 365
    assert parts["new_trades"] == pytest.approx(-coupon)
    assert parts["total"] == pytest.approx(change - coupon, abs=6)
    assert abs(parts["rest"]) < 6 < abs(parts["delta"])
    assert "coupon 12%" in (tmp_path / "out" / "report.html").read_text()


def test_a_coupon_accrues_by_its_dates_and_an_asian_keeps_a_mondays_close():
    sure = {"coupon": 0.12, "barrier": 0, "coupon_barrier": 0, "autocall": 2}
    soon = TODAY + pd.Timedelta(days=9)
    rows = [
        row("autocallable", **sure, frequency="annual"),
        row("autocallable", **sure | {"autocall": 0.1}, observation_dates=f"{soon.date()}"),
        row("autocallable", **sure, frequency="quarterly", start=EXPIRY - pd.DateOffset(months=6)),
        row("asian", 40, start="2024-03-09", expiry=TODAY),
    ]
    true = [
        (1 + 0.12 * DAYS / 365) * math.exp(-RATE * DAYS / 365),
        (1 + 0.12 * 9 / 365) * math.exp(-RATE * 9 / 365),
        1.03 * math.exp(-RATE * DAYS / 365),
        PRICES["AAA"][-3:].mean() - 40,
    ]
    assert day_of(rows).positions["price"].tolist() == pytest.approx(true, abs=1e-5)


@pytest.mark.parametrize("case", ["earnings", "dividend", "last day"])
def test_a_far_barrier_is_its_listed_option_in_any_market(case):
    market = LognormalMarket(1, {"AAA": 0.08} if case == "earnings" else {})
    terms = {
        "earnings": {"expiry": TODAY + pd.Timedelta(days=9)},
        "dividend": {"volatility": 0.2},
        "last day": {"expiry": market.tomorrow, "volatility": 0.2},
    }[case]
    options = {
        "earnings": {"quotes": market.chain(), "earnings": {"AAA": market.tomorrow}},
        "dividend": {"dividends": {"2024-03-28": 3.0}},
        "last day": {},
    }[case]
    strike = 46 if case == "dividend" else 50
    rows = [
        row("call", strike, **terms),
        row("call", strike, barrier=20, barrier_type="down-and-out", **terms),
    ]
    listed, exotic = day_of(rows, market.prices, **options).positions[GREEKS].to_numpy()
    np.testing.assert_allclose(exotic[:2], listed[:2], rtol=0.015)
    np.testing.assert_allclose(exotic[2:], listed[2:], rtol=0.08)


def test_a_chain_that_tells_nothing_leaves_the_books_own_mark():
    deep = CHAIN.query("underlying == 'AAA' and type == 'call' and strike == 40")[:1]
    day = day_of([row("digital", 51, volatility=0.6)], quotes=deep)
    assert day.value == pytest.approx(digital(volatility=0.6), abs=0.005)


def test_smoothing_takes_out_the_noise_and_keeps_a_jump():
    moves, rng = moves_for(0.01), np.random.default_rng(0)
    ends = 0.2 * rng.standard_normal((12, 1500, 1))
    true = norm.cdf(moves / 0.2) * (moves > -0.02)
    estimates = (ends + moves > 0).mean(1) * (moves > -0.02)
    found = smoothed(moves, estimates, np.full(12, 1 / 12), 0.2)
    np.testing.assert_allclose(found, true - 0.5, atol=0.01)

    def roughness(values):
        return np.diff(np.diff(values - true) / np.diff(moves))[18:].std()

    assert roughness(found) < 0.2 * roughness(estimates.mean(0))


NOTE = {"coupon": "8%", "barrier": "70%", "frequency": "monthly"}


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (row("put", 50, barrier=45), "no barrier_type that is known"),
        (row("put", 50, barrier_type="down-and-in"), "its barrier is missing"),
        (row("put", 50, barrier="80%", barrier_type="down-and-in"), "Give it as a price"),
        (row("put", 50, barrier=45, barrier_type="down-and-out", rebate=1), "under 'rebate'"),
        (row("put", 50, barrier=45, barrier_type="down-and-out", style="american"), "expiry only"),
        (row("digital", 50, barrier=45), "the type digital is not priced with"),
        (row("call", 50, coupon=0.05), "under 'coupon'"),
        (row("asian put", 50), "as a call only"),
        (row("asian", 50, strat=START), "'strat' may mean its start"),
        (row("asian", 50, trade_date=START), "and no start"),
        (row("variance swap", 25, price=31), "may be a volatility"),
        (row("cliquet", frequency="monthly", local_cap=1), "with its percent sign"),
        (row("phoenix", **NOTE), "coupon barrier is missing"),
        (row("asian"), "its strike is missing"),
        (row("asian", 50, start="2001-01-02"), "Pass a history that has all its fixings"),
        (row("asian", 50, start="2025-01-02"), "a start before its expiry"),
        (row("digital", 50, expiry="2024-01-02"), "expired before"),
        (row("asian", 50, underlying="AAA/BBB"), "only an autocallable"),
        (row("variance swap", 0.04), "may be a variance"),
        (row("cliquet", frequency="monthly"), "no cap and no floor"),
        (row("autocallable", **NOTE | {"frequency": None}), "frequency is missing"),
        (row("autocallable", **NOTE | {"barrier": 70}), "For 70% pass 0.7"),
        (row("autocallable", **NOTE, underlying="AAA/ZZZ"), "no prices for"),
        (row("autocallable", **NOTE, start=START, initial="50/100"), "2 initial levels"),
        (row("autocallable", **NOTE, start=START, initial=100), "its close at the start is"),
        (row("autocallable", **NOTE, initial=50), "an initial level and no start"),
        (row("asian", 50, expiry=TODAY), "a start before its expiry"),
    ],
)
def test_a_row_with_a_term_that_is_missing_or_unknown_is_refused(faulty, message):
    with pytest.raises(InputError, match=message):
        day_of([faulty])
