"""A market whose surface, interest and yield are known, and so is each later quote."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import norm

from hedging import EuropeanCall, SquaredError
from hedging.files import read_chain
from hedging.hedges import listed
from hedging.hedges.learning import Outcomes
from hedging.jobs import Gains, run_study, with_option
from hedging.jobs.at_quotes import grouped_gains
from hedging.market import DayQuotes, QuotedMarket, cleaned, surface
from hedging.market.surface import fit_surfaces, one_surface
from hedging.problem import Estimate
from hedging.scenarios import DailyOutlooks, without_drift
from sbts_torch import InputError
from scripts.benchmarks.known_laws import reverting

RATE, YIELD, CUT = 0.05, 0.02, 110
RNG = np.random.default_rng(0)
DATES = pd.bdate_range("2021-01-04", periods=150, name="date")
LEVEL = 0.25 * np.exp(0.1 * reverting(RNG, 150, 10))
RHO = -0.5 + 0.05 * reverting(RNG, 150, 10)
RETURNS = np.r_[0, 0.8 * LEVEL[:-1] * RNG.normal(size=149) / 252**0.5]
SPOT = pd.Series(100 * np.exp(RETURNS.cumsum()), DATES, name="close")


def volatility(row, moneyness, years):
    """Gatheral and Jacquier's, where the long variance is 1.5 times the short."""

    def shape(t):
        return 1.5 - 0.5 * (1 - np.exp(-4 * t)) / (4 * t)

    variance, rho = LEVEL[row] ** 2, RHO[row]
    theta = variance * years * shape(years) / shape(30 / 365)
    x = 0.8 * moneyness / np.sqrt(theta + 0.05 * variance)
    return np.sqrt(theta / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / years)


def price(row, expiry, strike, side):
    years = np.asarray(
        (np.asarray(expiry, "M8[ns]") - DATES.to_numpy()[row]) / np.timedelta64(365, "D")
    )
    forward = SPOT.to_numpy()[row] * np.exp((RATE - YIELD) * years)
    spread = volatility(row, np.log(strike / forward), years) * np.sqrt(years)
    d1 = np.log(forward / strike) / spread + spread / 2
    worth = forward * norm.cdf(side * d1) - strike * norm.cdf(side * (d1 - spread))
    return side * worth * np.exp(-RATE * years)


def quoted():
    expiries = pd.to_datetime(["2021-03-19", "2021-07-16", "2021-09-17", "2022-03-18"])
    keys = [range(150), expiries, np.arange(85.0, 130, 5), [1, -1]]
    table = pd.MultiIndex.from_product(keys, names=["row", "expiry", "strike", "side"]).to_frame(
        False
    )
    table = table[table["expiry"] > DATES[table["row"]]]
    prices = price(*(table[name].to_numpy() for name in table))
    table = table.assign(
        date=DATES[table.pop("row")], type=table.pop("side").map({1: "C", -1: "P"})
    )
    return read_chain(table.assign(price=prices)[prices > 1e-3], {}).quotes


RAW = quoted()


def market_of(raw, spot=SPOT):
    chain = cleaned(raw, spot, RATE)
    return QuotedMarket(chain, CUT)


@pytest.fixture(scope="module")
def market():
    return market_of(RAW)


@pytest.fixture(scope="module")
def outlooks(market):
    return DailyOutlooks(market, 0)


@pytest.fixture(scope="module")
def held(outlooks):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(listed, "TRIALS", 3)
        return listed.positions(outlooks)


def test_the_factors_and_the_yield_are_found_again(market):
    level, ratio, skew, curvature = market.factors.numpy().T
    assert market.surfaces.flattening == 0.05 and market.dividend_yield == YIELD
    np.testing.assert_allclose(np.exp(level), LEVEL, rtol=0.003)
    np.testing.assert_allclose(np.exp(ratio), 1.5, rtol=0.03)
    np.testing.assert_allclose(np.tanh(skew), RHO, atol=0.02)
    np.testing.assert_allclose(2 / (1 + np.exp(-curvature)) / np.sqrt(1 - RHO), 0.8, atol=0.02)
    quotes = market.chain.quotes.query("row == 90 and years > 6 / 365")
    assert one_surface(quotes)(-0.1, 0.5) == pytest.approx(volatility(90, -0.1, 0.5), rel=0.005)


def test_a_contract_moved_to_a_later_days_surface_has_that_days_price(market):
    quotes = market.chain.quotes.query("row == 90 and 0.1 < abs(delta) < 0.9")
    found = market.moved(quotes.index.to_numpy(), np.full(len(quotes), 95))
    expected = price(95, *(quotes[x].to_numpy() for x in ("expiry", "strike", "side")))
    np.testing.assert_allclose(found, expected, atol=0.005)


@pytest.mark.parametrize("implied", [None, 0.4])
def test_the_spot_grows_by_the_carry_and_moves_as_its_options_imply(implied, outlooks):
    course = outlooks.course(101, 100_000, 1, implied)
    returns = course.prices[:, 1] / SPOT.iloc[101] - 1
    assert float(returns.std()) == pytest.approx((implied or LEVEL[101]) / 252**0.5, rel=0.03)
    assert float(returns.mean()) == pytest.approx((RATE - YIELD) / 365, rel=0.001)


def test_an_error_is_the_next_change_less_the_hedges_gain_over_the_spot(market, held):
    found, quotes = listed.errors(market.chain, held), market.chain.quotes.loc[held.index]
    assert quotes["row"].min() == CUT
    own = quotes[(quotes["row"] < 149) & quotes["delta"].abs().between(0.05, 0.95)]
    own = own[(own["expiry"] - own["date"]).dt.days >= 14]
    row, *contract = (own[x].to_numpy() for x in ("row", "expiry", "strike", "side"))
    gain = held["hull_white"][own.index] * SPOT.diff().to_numpy()[row + 1]
    expected = (price(row + 1, *contract) - own["price"] - gain) / own["spot"]
    pd.testing.assert_series_equal(found["hull_white"], expected, check_names=False)
    squares = (found[own["call"]] ** 2).sum()
    figures = grouped_gains(market.chain, held, 0)["type"]["calls"].to_plain()
    falls = 1 - squares / squares["delta"]
    assert figures["generated"]["value"] == pytest.approx(falls["generated"])
    assert figures["lead"]["value"] == pytest.approx(falls["generated"] - falls["hull_white"])
    assert (figures["quotes"], figures["independent_periods"]) == (own["call"].sum(), 39 // 4)


def test_hull_and_whites_hedge_is_their_regression_on_the_training_dates(market, held):
    puts = market.chain.quotes.query("not call")
    move = SPOT.pct_change().shift(-1).to_numpy()[puts["row"]]
    terms = puts["density"].to_numpy()[:, None] * np.vander(puts["delta"], 3)
    left = (puts["change"] / puts["spot"] - puts["delta"] * move).to_numpy()

    def formula(before, half_life=np.inf):
        past = (listed.judged(puts) & (puts["row"] < before)).to_numpy()
        root = 0.5 ** ((before - puts["row"][past].to_numpy()) / half_life / 2)
        slopes = np.linalg.lstsq(
            terms[past] * (move[past] * root)[:, None], left[past] * root, None
        )
        return (puts["delta"] + terms @ slopes[0])[puts["row"] == 140]

    once, daily = formula(CUT - 1), (formula(140) + formula(140, 30)) / 2
    np.testing.assert_allclose(held["hull_white"][once.index], once, atol=1e-9)
    np.testing.assert_allclose(held["hull_white_refitted"][once.index], daily, atol=1e-4)


def test_the_first_test_dates_positions_know_no_later_date(market, held, monkeypatch):
    monkeypatch.setattr(listed, "TRIALS", 3)
    day, later = DATES[CUT], RAW["date"] > DATES[CUT]
    other = RAW.assign(price=RAW["price"].mask(later, 1.05 * RAW["price"]))[
        RAW["date"] <= DATES[CUT + 3]
    ]
    moved = market_of(other, SPOT.where(day >= DATES, 1.002 * SPOT))
    changed = listed.positions(DailyOutlooks(moved, 0))
    count = (market.chain.quotes["row"] == CUT).sum()
    np.testing.assert_allclose(changed[:count], held[:count], rtol=0, atol=1e-9)
    assert not np.allclose(changed[count:], held[count : len(changed)], atol=1e-3)


@pytest.mark.parametrize("effect", [0.0, -0.03])
def test_the_generators_hedge_is_the_delta_plus_vega_times_the_response(
    effect, market, monkeypatch
):
    monkeypatch.setattr(listed, "SCENARIOS", 20_000)
    monkeypatch.setattr(market, "skew", lambda row, days: None)
    outlooks = DailyOutlooks(market, 0)
    outlooks._forecast._effects = torch.tensor([[effect, 0.0]]).double().repeat(400, 1)
    quotes = market.chain.quotes.query("row == 120 and 0.2 < abs(delta) < 0.8 and years > 0.2")
    slopes = listed._least_variance(outlooks, [120], iter)[quotes.index]
    # A move of one deviation changes all later ones by the effect, of which half counts.
    response = effect / 2 * quotes["vol"] / (LEVEL[120] * market.interval**0.5)
    expected = quotes["delta"] + quotes["density"] * quotes["years"] ** 0.5 * response
    np.testing.assert_allclose(slopes, expected, atol=0.004)


def test_the_states_are_the_trends_in_deviations_and_the_skew(market):
    states, ages = listed._states(market), np.arange(100, -1, -1)
    moves = np.r_[0, RETURNS[1:101] / LEVEL[:100]] * 252**0.5
    trends = [
        np.average(moves, weights=0.5 ** (ages / x)) * (2 * x / np.log(2)) ** 0.5 for x in (3, 10)
    ]
    rows, root = np.arange(101), (60 / 365) ** 0.5
    skew = (volatility(rows, 0.1 * root, 60 / 365) - volatility(rows, -0.1 * root, 60 / 365)) / 0.2
    expected = [*trends, skew[-1] - np.average(skew, weights=0.5 ** (ages / 120))]
    assert states[100] == pytest.approx(expected, rel=0.03)


def test_a_claim_is_hedged_with_the_nearest_lasting_option_marked_at_its_quotes():
    market = market_of(RAW[RAW["date"] != DATES[123]])
    picks = with_option.choices(market, 10).set_index("row", drop=False)
    assert picks["expiry"][[120, 130]].dt.month.tolist() == [7, 9]
    assert (picks["strike"] / picks["forward"] - 1)[CUT:].abs().max() < 0.03
    pick = with_option.choices(market, 10).query("row == 120")
    (window,), marked = with_option._real_windows(market, pick, 10)
    rows, (expiry, strike, side, years) = (
        np.arange(120, 131),
        pick[["expiry", "strike", "side", "years"]].iloc[0],
    )
    assert marked == pytest.approx(10 / 11)
    np.testing.assert_allclose(window[:, 1], price(rows, expiry, strike, side), rtol=0.05)
    np.testing.assert_allclose(window[4:, 1], price(rows[4:], expiry, strike, side))
    spot = SPOT.iloc[130]
    facts = [spot, LEVEL[130], np.log(strike / spot), years, side]
    assert window[-1, [0, 2, 3, 4, 5]].tolist() == pytest.approx(facts, rel=0.003)


def test_training_paths_start_from_a_quote_and_have_both_sides(market, outlooks, monkeypatch):
    monkeypatch.setattr(with_option, "PATHS", 4000)
    pick = with_option.choices(market, 10).query("row == 90")
    paths, (quote,) = with_option.training_paths(outlooks, pick, 10, 0), pick.itertuples()
    for side in (1, -1):
        own = paths[paths[:, 0, 5] == side]
        start = price(90, quote.expiry, quote.strike, side) / quote.spot
        assert len(own) == 2000 and own[0, 0, :2].tolist() == pytest.approx([1, start], rel=0.003)
    last = paths[:, -1, 1].mean() * np.exp(-RATE * 10 / 252)
    assert float(last) == pytest.approx(float(paths[:, 0, 1].mean()), rel=1e-4)


def test_only_what_the_state_foretells_is_taken_out_of_a_move(rng):
    states, noise = torch.randn(2, 20_000, 3, 1, generator=rng, dtype=torch.float64)
    discount = torch.tensor([1, 0.9, 0.8, 0.7]).double()

    def prices(moves):
        return (5 + torch.nn.functional.pad(moves[..., 0].cumsum(1), (1, 0))) / discount

    found = without_drift(prices(noise + 0.5 + states.abs()), 50 + 9 * states, discount)
    assert (found - prices(noise)).square().mean().sqrt() < 0.15


def test_the_market_is_fitted_on_no_test_date(market):
    other = market_of(RAW[RAW["date"] <= DATES[CUT]], SPOT.mask(DATES[CUT] <= DATES, 1.01 * SPOT))
    assert (other.dividend_yield, other.interval) == (market.dividend_yield, market.interval)
    ours, theirs = (DailyOutlooks(x, 0).course(CUT - 1, 50, 3).level(60) for x in (market, other))
    torch.testing.assert_close(ours, theirs)
    assert other.factors[:CUT].numpy() == pytest.approx(market.factors[:CUT].numpy(), abs=1e-6)


def test_puts_alone_give_the_same_level():
    found = market_of(RAW[~RAW["call"] | (RAW["date"] < DATES[140])]).factors[140:, 0].exp()
    np.testing.assert_allclose(found, LEVEL[140:], rtol=0.05)


def test_the_hedge_with_an_option_trains_before_the_cut_and_is_judged_after(monkeypatch):
    market, trained = market_of(RAW.assign(spread=0.04 * RAW["price"])), []

    def paths(market, picks, *others, real=with_option.training_paths):
        trained.extend(picks["row"])
        return real(market, picks[::20], *others)

    monkeypatch.setattr(with_option, "PATHS", 400)
    monkeypatch.setattr(with_option, "training_paths", paths)
    monkeypatch.setattr(with_option, "fit", lambda hedger, paths, *_, **__: hedger.calibrate(paths))
    settings = dict(steps=5, cost=0.001, option_cost=None, seed=0, epochs=1)
    gain = with_option.option_gain(
        DailyOutlooks(market, 0), EuropeanCall(), SquaredError(), **settings
    )
    assert trained == [*range(20, CUT)] and gain.starts == [*range(CUT, 145)]
    terms = gain.hedger.terms
    assert terms.cost == pytest.approx((0.001, 0.02))
    assert (terms.rate, terms.dividend_yield) == (RATE, YIELD)
    assert terms.maturity == pytest.approx(5 * market.interval)


def test_quotes_in_another_currency_are_refused():
    with pytest.raises(InputError, match=r"quoted at 0\.0\d+ of what they would pay"):
        cleaned(RAW.assign(price=RAW["price"] / 100), SPOT, RATE)


def test_a_surface_follows_its_quotes_by_vega_and_hardly_one_that_is_far_off(market):
    quotes = market.chain.quotes.query("row == 90 and years > 0.1 and 0.03 < abs(delta) < 0.7")
    truth, places = volatility(90, 0, 0.35), np.arange(len(quotes))
    off = quotes.assign(vol=quotes["vol"] * np.where(places == quotes["density"].argmax(), 3, 1))
    assert one_surface(off)(0, 0.35) == pytest.approx(truth, rel=0.01)
    both = pd.concat(
        [quotes, quotes.assign(vol=1.03 * quotes["vol"], density=quotes["density"] / 2)]
    )
    assert one_surface(both)(0, 0.35) == pytest.approx(1.01 * truth, rel=0.002)
    alone = one_surface(quotes[:1].assign(strike=quotes["forward"], years=30 / 365, vol=0.3))
    assert [alone(0, x) for x in (30 / 365, 2)] == pytest.approx([0.3, 0.3], rel=1e-3)


def test_a_day_with_many_quotes_is_fitted_to_an_even_share_of_them(market, monkeypatch):
    seen, real = [], surface._fit
    monkeypatch.setattr(surface, "_fit", lambda x, *rest: seen.append(x) or real(x[:9], *rest))
    monkeypatch.setattr(surface, "MOST_QUOTES", 10)
    fit_surfaces(market.chain, CUT)
    usable = market.chain.quotes.query("row == 90 and years > 6 / 365 and .03 < abs(delta) < .97")
    assert [*seen[-1].query("row == 90").index] == [*usable.index[:: math.ceil(len(usable) / 10)]]
    assert seen[0]["row"].unique().tolist() == [*range(CUT)]


def test_the_recommended_hedge_mixes_the_formulas_and_the_generators():
    draws, row = np.random.default_rng(0), np.arange(60).repeat(5)
    columns = ["years", "delta", "density", "move", "left", "generator"]
    table = pd.DataFrame(draws.uniform(0.1, 0.9, (300, 6)), columns=columns)
    states, past = draws.normal(size=(60, 1)), Outcomes(row, *table[["move", "left"]].to_numpy().T)
    found = listed._of_one_type(table.assign(row=row, call=True), states, 50)
    years, delta, density, _, _, generator = table.to_numpy().T
    terms = [delta**0, delta - 0.5, (delta - 0.5) ** 2, np.log(6 * years), states[row, 0]]
    terms = (density * terms).T
    hedges = [0 * delta, past.regressed(terms[:, :3], np.inf, (3, 10, 10))]
    hedges.append(past.regressed(terms, np.inf, (3, 10, 10, 50, 50)))
    hedges += [past.regressed(np.c_[density, delta], 5, 20, hedges[-1]), generator]
    for name, own in (("generated", hedges), ("no_generator", hedges[:-1])):
        mixed = (past.weights(np.transpose(own), 500, 100) * np.transpose(own)).sum(1)
        np.testing.assert_allclose(found[name], delta + mixed)


def test_a_gains_interval_is_that_of_its_ratio_turned_into_a_fall():
    ours, theirs = Estimate(0.5, 0.25, 1), Estimate(2, 1.25, 4)
    found = Gains(9, 3, {"hull_white": ours}, {"hull_white": theirs}).to_plain()
    assert [*found["hull_white"].values()] == pytest.approx([0.5, 0.2, 0.75])
    assert [*found["lead"].values()] == [0.25, 0, 0.375]


def test_one_days_marks_leave_out_what_is_unsound_and_keep_what_is_only_offered():
    day, own = DATES[90], RAW[RAW["date"] == DATES[90]]
    raw = RAW.assign(spread=0.01)
    raw.loc[own.index[[3, 10]], "price"] = [own["price"].iloc[3] + 2, 0]
    found = DayQuotes.of(raw, day, SPOT[day], (5, 6))
    quotes, left_out = found.sound, found.left_out
    assert {k: x for k, x in left_out.items() if x} == {"with no bid": 1, "open to arbitrage": 1}
    assert len(quotes) == len(own) - 2 and found.offers.index.tolist() == [own.index[10]]
    assert quotes["days"].min() == (pd.Timestamp("2021-07-16") - day).days


def test_an_option_with_no_time_value_has_a_whole_delta_and_one_far_below_that_is_dropped():
    raw, forward = RAW.copy(), SPOT.iloc[50] * np.exp((RATE - YIELD) * 4 / 365)
    deep = raw[(raw["date"] == DATES[50]) & (raw["strike"] == 125) & ~raw["call"]].index[0]
    for short, deltas in ((0.05, [-np.exp(-YIELD * 4 / 365)]), (0.15, [])):
        raw.loc[deep, "price"] = (125 - forward) * np.exp(-RATE * 4 / 365) - short
        found = cleaned(raw, SPOT, RATE).quotes.query("row == 50 and strike == 125 and not call")
        assert found["delta"][found["years"] < 0.02].tolist() == pytest.approx(deltas)


def test_a_study_needs_ten_test_dates_with_a_next_quote(market):
    with pytest.raises(InputError, match="9 times in the test"):
        run_study(market.chain, 140, EuropeanCall(), SquaredError(), iter, seed=0)


def test_a_contract_starts_from_its_own_quote_whatever_the_days_forward():
    market = market_of(RAW, SPOT * np.where(np.arange(150) == 120, 1.004, 1))
    quotes = market.chain.quotes.query("row == 120 and 0.1 < abs(delta) < 0.9")
    found = market.moved(quotes.index.to_numpy(), np.full(len(quotes), 120))
    assert market.yield_of(quotes.index[0]) > YIELD + 0.01
    np.testing.assert_allclose(found, quotes["price"], atol=1e-4)


def test_quotes_that_disagree_say_less_of_the_skew(market):
    quotes = market.chain.quotes.query("row == 90 and years > 0.1 and 0.3 < abs(delta) < 0.7")
    usual, skews = torch.tensor([0, 0, 0, -1.0]).double(), []
    for off in (1, 1.3):
        both = pd.concat([quotes.assign(vol=quotes["vol"] * x, row=0) for x in (off, 1 / off)])
        skews.append(float(surface._fit(both, 1, usual, 0.05)[0][0, 2]))
    assert skews[0] < 2 * skews[1] < 0
