"""Flaws are put into histories whose true values are known, and cleaning must take them out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbts_torch import DataWarning, InputError, Level, Price, read_prices
from sbts_torch.channels import cleaned_as_declared, history_of
from sbts_torch.cleaning import long_gaps, missing_codes
from scripts.benchmarks import known_laws as laws


def stock(seed=0, length=600, size=0.01, start=80):
    return laws.dated({"x": start * laws.walk(np.random.default_rng(seed), length, size)})


def before(row, factor, data):
    """``data`` with its values before ``row`` times ``factor``."""
    return data.mul(np.where(np.arange(len(data)) < row, factor, 1), axis=0)


def clean(data, channels=None, log=None):
    """The cleaned values, and the warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        history = cleaned_as_declared(history_of("series", data), channels, log)
    return history.values.numpy(), " ".join(str(each.message) for each in caught)


def stays(data, **options):
    values, said = clean(data, **options)
    return np.array_equal(values, np.reshape(data, values.shape)) and "split" not in said


@given(
    st.integers(0, 99),
    st.integers(30, 590),
    st.sampled_from([2, 3, 4, 5, 7, 10, 20, 50, 1 / 3, 1 / 8, 1 / 10, 100, 0.01, 1000]),
)
def test_a_split_or_a_change_of_unit_is_undone_exactly(seed, row, ratio):
    truth = stock(seed)
    values, said = clean(before(row, ratio, truth))
    np.testing.assert_allclose(values, truth, rtol=1e-12)
    assert str(truth.index[row].date()) in said
    assert ("wrong unit" in said) == (not 0.02 < ratio < 100)


def test_most_splits_of_three_for_two_are_found():
    found = [np.allclose(clean(before(300, 1.5, stock(k)))[0], stock(k)) for k in range(100)]
    # Those on a day with a move beyond 2.4 deviations are not.
    assert sum(found) >= 95


@given(st.integers(0, 99), st.sampled_from([0.7, 0.6, 0.55, 0.45, 0.29, 0.8, 0.75, 1.5, 1.8]))
def test_a_real_move_that_matches_no_split_stays(seed, factor):
    truth = stock(seed)
    truth.iloc[300:] *= factor * truth.iloc[299] / truth.iloc[300]
    assert stays(truth)


def crashed(factor, size, unrest, seed=0):
    """Moves of that ``size``, a crash by ``factor`` at row 300, and wilder days after it."""
    moves = np.random.default_rng(seed).normal(0, size, 600)
    moves[300] = np.log(factor)
    moves[301:320] *= unrest
    return laws.dated({"x": 200 * np.exp(moves.cumsum())})


@pytest.mark.parametrize(("factor", "size", "unrest"), [(0.5, 0.03, 5), (2 / 3, 0.02, 4)])
def test_wild_days_after_a_jump_by_a_splits_ratio_show_a_crash(factor, size, unrest):
    wild, calm = ([stays(crashed(factor, size, x, k)) for k in range(50)] for x in (unrest, 1))
    assert sum(wild) >= 40 and sum(calm) <= 5


def test_a_jump_that_is_too_close_to_call_stops_and_can_be_kept():
    prices = crashed(0.5, 0.05, 1).round(2)
    with pytest.raises(InputError, match=r"2013-02-25.*as well be a split.*keep=True"):
        clean(prices)
    assert stays(prices, channels={"x": Price(keep=True)})


def test_nobody_splits_into_a_penny_stock():
    prices = crashed(0.25, 0.05, 2.5)
    last = prices["x"].iloc[299]
    assert not stays((prices * 160 / last).round(2)) and stays((prices * 8 / last).round(2))


def with_volume(prices, surge):
    volume = np.random.default_rng(1).lognormal(13, 0.3, len(prices)).round()
    volume[300] *= surge
    return prices.rename(columns={"x": "Close"}).assign(Volume=volume)


def through_a_file(frame, tmp_path, **options):
    frame.to_csv(tmp_path / "prices.csv")
    with warnings.catch_warnings(action="ignore"):
        return read_prices(tmp_path / "prices.csv", **options)


def test_heavy_volume_shows_a_crash_and_quiet_volume_a_split(tmp_path):
    crash, split = with_volume(crashed(0.5, 0.02, 1), 20), with_volume(crashed(2 / 3, 0.035, 1), 1)
    assert not stays(crash["Close"]) and stays(split["Close"])
    assert stays(crash) and stays(through_a_file(crash, tmp_path))
    assert not stays(split) and not stays(through_a_file(split, tmp_path))


@pytest.mark.parametrize("ratio", [5 / 4, 4 / 3, 3 / 2, 1 / 2])
def test_an_adjusted_close_shows_any_split(ratio, tmp_path):
    truth = stock(size=0.02)["x"].round(2)
    both = pd.DataFrame({"Close": before(300, ratio, truth).round(2), "Adj Close": truth})
    traded = through_a_file(both, tmp_path, column="Close")
    for data in (both, traded):
        np.testing.assert_allclose(clean(data)[0][:, 0], truth, atol=0.011)


def test_a_small_split_needs_more_than_its_jump():
    assert stays(before(300, 5 / 4, stock()))


def test_a_jump_in_an_adjusted_close_is_real_under_any_later_name(tmp_path):
    crash = crashed(0.5, 0.025, 1)["x"]
    both = pd.DataFrame({"Close": crash, "Adj Close": crash})
    assert not stays(crash) and stays(both)
    assert stays(through_a_file(both, tmp_path).iloc[100:, 0].rename("ACME"))


def test_an_evident_split_that_the_adjusted_close_has_too_is_left_to_the_volume(tmp_path):
    prices = before(300, 2, stock())
    quiet, heavy = (with_volume(prices, x).assign(**{"Adj Close": prices["x"]}) for x in (1, 20))
    with pytest.raises(InputError, match="may as well be a split"):
        clean(through_a_file(quiet, tmp_path))
    assert stays(through_a_file(heavy, tmp_path))


@pytest.mark.parametrize(("ratio", "move"), [(2, 1.09), (1.5, 0.93), (5, 1.1)])
def test_on_quiet_volume_a_split_may_come_with_a_large_move(ratio, move):
    truth = crashed(move, 0.012, 1)
    found = clean(with_volume(before(300, ratio, truth), 1))[0]
    np.testing.assert_allclose(found[:, 0], truth["x"])


@pytest.mark.parametrize("factor", [4, 10])
@pytest.mark.parametrize("rows", [2, 3])
def test_a_rise_by_a_splits_ratio_in_the_last_rows_stops(rows, factor):
    with pytest.raises(InputError, match="a split or a slip"):
        clean(before(600 - rows, 1 / factor, stock()))


@pytest.mark.parametrize(
    ("ratio", "factors"),
    [
        (2, {300: 10}),
        (2, {299: 10}),
        (1, {300: 10, 301: 100}),
        (1, {300: 10, 301: 0.1}),
        (1, {300: 0.47}),
    ],
)
def test_misprints_beside_other_flaws_and_bad_ticks_are_left_out(ratio, factors):
    truth = stock()["x"]
    raw = before(300, ratio, truth) * [factors.get(row, 1) for row in range(600)]
    expected = truth.mask([row in factors for row in range(600)])
    np.testing.assert_allclose(clean(raw)[0][:, 0], expected)


@pytest.mark.parametrize("name", ["3M", "VOL", "High Yield"])
def test_a_stocks_split_is_found_under_any_name(name):
    truth = stock()["x"].round(2).rename(name)
    np.testing.assert_allclose(clean(before(590, 2, truth))[0][:, 0], truth)


def test_power_that_falls_to_cents_for_some_hours_has_not_changed_its_unit():
    power = 150 * np.exp(0.2 * laws.reverting(np.random.default_rng(0), 3000, 30))
    power[2000:2009] /= 100
    power[[100, 700, 701, 1500, 2600, 2601, 2602, 2603]] = -1.5
    assert stays(laws.dated({"power": power}, "h"))


def test_a_monthly_rate_that_was_pegged_for_years_is_not_frozen():
    rate = 6 * laws.walk(np.random.default_rng(0), 400, 0.05).round(2)
    rate[100:160] = rate[100]
    assert stays(laws.dated({"bills": rate}, "MS"))


def test_the_fields_of_a_bar_are_split_together_and_the_volume_is_not():
    truth = laws.bars(np.random.default_rng(0), 600)
    raw = before(300, 2, truth).assign(Volume=truth["Volume"])
    values, said = clean(raw)
    np.testing.assert_allclose(values, truth)
    assert said.count("split") == 1


def test_one_stocks_split_leaves_the_others_alone():
    truth = pd.concat([stock(k)["x"].rename(name) for k, name in enumerate("abc")], axis=1)
    np.testing.assert_allclose(clean(truth.assign(b=before(200, 4, truth["b"])))[0], truth)


def test_several_splits_and_a_unit_that_comes_back():
    truth = stock()
    raw = before(150, 2, before(400, 3, before(500, 100, before(480, 0.01, truth))))
    np.testing.assert_allclose(clean(raw)[0], truth)


def test_a_split_between_two_days_of_minutes():
    days = pd.bdate_range("2024-01-01 09:30", periods=80, normalize=False)
    times = (days.to_numpy()[:, None] + np.arange(78) * np.timedelta64(5, "m")).ravel()
    moves = np.random.default_rng(0).normal(0, 0.001, (80, 78))
    moves[:, 0] *= 6
    moves[50, 0] = 0.012
    truth = pd.Series(90 * np.exp(moves.cumsum()), times)
    np.testing.assert_allclose(clean(before(50 * 78, 2, truth))[0][:, 0], truth)


@pytest.mark.parametrize("name", ["x", "10y yield"])
@pytest.mark.parametrize("row", [300, 595, 599])
def test_a_yield_that_halves_is_no_split(name, row):
    rate = 5 + np.random.default_rng(0).normal(0, 0.03, 600).cumsum()
    rate[row:] -= rate[row] - rate[row - 1] / 2
    values, said = clean(laws.dated({name: rate.round(2)}))
    assert values[:, 0].tolist() == rate.round(2).tolist() and not said


def test_a_yields_change_from_percent_to_a_share_is_a_change_of_unit():
    truth = laws.dated({"rate": (4 + np.random.default_rng(0).normal(0, 0.04, 600).cumsum()) / 100})
    np.testing.assert_allclose(clean(before(550, 100, truth), {"rate": Level()})[0], truth)


def test_what_is_no_traded_price_has_no_split():
    rng = np.random.default_rng(0)
    power = laws.dated({"power": 50 * np.exp(0.02 * laws.reverting(rng, 600, 1))})
    tariff = laws.dated({"tariff": np.repeat([40.0, 42, 41, 44], 150)})
    spike = stock()
    spike.iloc[300:303] *= 3
    for data in (before(300, 2, power), before(200, 2, tariff), spike):
        assert stays(data)
    assert stays(before(300, 2, stock()), channels={"x": Level()})
    assert stays(before(300, 2, stock()), log=False)


def test_a_move_across_a_gap_is_no_split():
    raw = before(300, 2, stock()).drop(stock().index[150:300])
    values, said = clean(raw)
    assert "split" not in said and "gap of 213 days" in said
    np.testing.assert_array_equal(values[:, 0], raw["x"].mask(raw.index == raw.index[149]))


@pytest.mark.parametrize(
    ("rule", "missing", "is_long"),
    [
        ("B", 8, False),
        ("B", 11, True),
        ("D", 2, False),
        ("D", 4, True),
        ("h", 2, False),
        ("h", 30, True),
        ("bh", 16, False),
        ("bh", 100, True),
        ("MS", 2, False),
        ("MS", 3, True),
    ],
)
def test_a_gap_is_long_beside_the_historys_own_pauses(rule, missing, is_long):
    times = pd.date_range("1900-01-01", periods=1200, freq=rule, unit="us").asi8
    found = long_gaps(np.delete(times, np.arange(500, 500 + missing)), dated=True)
    assert found.tolist() == ([499] if is_long else [])


def test_dates_with_no_rhythm_have_no_gaps():
    days = np.random.default_rng(0).exponential(60, 300).round().cumsum().astype("M8[D]")
    assert not len(long_gaps(days.astype("M8[us]").astype(np.int64), dated=True))


@pytest.mark.parametrize(("first", "end"), [(200, 300), (0, 80), (560, 600)])
def test_a_frozen_price_is_missing_but_for_its_one_true_row(first, end):
    truth = stock().round(2)
    raw = truth.copy()
    raw.iloc[first:end] = truth["x"].iloc[first if first else end - 1]
    values, said = clean(raw)
    seen = ~np.isnan(values[:, 0])
    assert seen.sum() >= 600 - (end - first) and "nothing traded" in said
    np.testing.assert_array_equal(values[seen], truth[seen])


def test_a_rate_that_rests_and_a_thin_stock_are_not_frozen():
    rate = (1 + np.random.default_rng(0).normal(0, 0.03, 600).cumsum()).round(2).clip(min=0.25)
    rate[200:300] = rate[200]
    thin = stock().iloc[np.arange(600) // 12 * 12].set_axis(stock().index)
    assert stays(laws.dated({"x": rate})) and stays(thin)


def yields():
    """The short one comes to a true zero, and the long one is far above it."""
    rng = np.random.default_rng(0)
    short = (0.03 + 0.02 * laws.reverting(rng, 400, 10)).clip(min=0)
    return laws.dated({"short": short, "long": 2 + rng.normal(0, 0.03, 400).cumsum()}).round(2)


def test_a_holidays_row_of_zeros_is_missing_in_every_series(tmp_path):
    truth = yields()
    raw = truth.copy()
    raw.iloc[[100, 250, 251]] = 0
    assert (truth["short"] == 0).any()
    np.testing.assert_array_equal(clean(raw)[0], truth.where(raw["long"] > 0))
    expected = truth.drop(truth.index[[100, 250, 251]])
    assert through_a_file(raw, tmp_path, every_row=True).to_dict() == expected.to_dict()
    assert through_a_file(raw, tmp_path, log=False).to_dict() == raw.to_dict()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lone_rates_zero_is_missing_only_where_it_is_far_from_zero(sign, tmp_path):
    truth = sign * (yields()["short"] + np.linspace(-1, 1.5, 400).clip(min=0)).round(2)
    raw = truth.mask(np.arange(400) == 380, 0)
    np.testing.assert_array_equal(clean(raw)[0][:, 0], truth.mask(np.arange(400) == 380))
    assert through_a_file(raw, tmp_path)["short"].tolist() == truth.drop(truth.index[380]).tolist()


def test_the_reader_leaves_a_split_in_the_prices_and_names_its_line(tmp_path):
    raw = before(300, 2, stock()).round(2)
    raw.to_csv(tmp_path / "prices.csv")
    with pytest.warns(DataWarning, match="line 302.*2-for-1 split"):
        assert read_prices(tmp_path / "prices.csv")["x"].tolist() == raw["x"].tolist()


def test_two_stocks_that_jump_on_one_day_are_judged_apart():
    split, crash = before(300, 2, stock(1)["x"]), crashed(0.6, 0.01, 1)["x"]
    values = clean(pd.DataFrame({"a": split, "b": crash}))[0]
    np.testing.assert_allclose(values, np.c_[stock(1), crash])


def test_a_jump_that_may_be_a_split_is_named_and_another_is_not():
    assert "taken as a real move" in clean(crashed(0.46, 0.01, 1))[1]
    assert "taken as a real move" in clean(crashed(2 / 3, 0.03, 1))[1]
    assert clean(crashed(0.575, 0.01, 1))[1] == clean(crashed(2 / 3, 0.07, 1))[1] == ""


@pytest.mark.parametrize(("size", "named"), [(0.01, True), (0.06, False)])
def test_a_spike_is_named_if_it_is_far_beyond_the_usual_move(size, named):
    prices = stock(size=size)
    prices.iloc[300:302] *= 1.8
    assert stays(prices) and ("taken as a real move" in clean(prices)[1]) == named


@pytest.mark.parametrize("factors", [[10.8, 10.8], [9.2, 108]])
def test_what_is_near_a_power_of_ten_beside_a_split_is_no_slip(factors):
    prices = before(302, 2, stock())
    prices.iloc[300:302, 0] *= factors
    assert not np.isnan(clean(prices)[0]).any()


@pytest.mark.parametrize(
    ("rule", "words"), [("h", "31 hours"), ("D", "31 days"), (None, "31 rows")]
)
def test_a_gap_is_told_in_the_historys_own_unit(rule, words):
    prices = laws.dated({"x": stock()["x"].to_numpy()}, rule or "D")
    prices = prices if rule else prices.reset_index(drop=True)
    assert f"gap of {words}" in clean(prices.drop(prices.index[300:330]))[1]


def test_rows_that_are_numbered_out_of_order_have_no_gaps():
    assert clean(stock().set_axis(np.r_[1000:1300, 0:150, 500:650]))[1] == ""


@pytest.mark.parametrize(
    ("rest", "cells", "codes"),
    [
        (np.linspace(1, 2, 50), [-1, -1], [-1]),
        (np.linspace(1, 2, 50), [-100], [-100]),
        (np.linspace(1, 2, 50), [-37], []),
        (np.linspace(1, 2, 50), [999.99], [999.99]),
        (np.linspace(1, 600, 50), [999], []),
        (np.resize([0.5, 3, 6, 1], 50), [-1, -1], []),
        (np.r_[np.linspace(-1, 1, 200), 60], [-100], [-100]),
    ],
)
def test_a_code_is_round_or_repeated_and_far_from_all_else(rest, cells, codes):
    assert missing_codes(np.r_[rest, cells]) == codes
