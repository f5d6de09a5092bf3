"""Series as they really come, with no options: ticks, steps, zeros, releases, sessions, curves."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from sbts_torch import DataWarning, InputError, Level, Price, SBTSSampler
from scripts.benchmarks import known_laws, uneven
from scripts.benchmarks import uneven_laws as laws
from scripts.benchmarks.uneven import drawn

BOUNDS = {
    "on_ticks": [(0, 0), (0.9, 1.1)],
    "in_steps": [(0.6, 1.6), (0, 0)],
    "with_zeros": [(-0.06, 0.06), (0.75, 1.3)],
    "released": [(0.95, 1.05), (-0.15, 0.15), (0.7, 1.4)],
    "in_sessions": [(2.5, 3.5), (0.65, 1.35)],
    "as_a_curve": [(0.5, 2), (0, 0.01)],
    "with_faults": [(0.95, 1.05)],
    "from_several": [(0.9, 1.1)],
}


@pytest.fixture
def draws():
    return np.random.default_rng(2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", uneven.CASES)
def test_each_kind_comes_out_as_it_came_in(case, seed):
    found = case(np.random.default_rng(seed))
    for (name, value), (low, high) in zip(found.items(), BOUNDS[case.__name__], strict=True):
        assert low <= value <= high, name


@settings(max_examples=12)
@given(st.sampled_from([0.01, 0.25, 1 / 32, 0.254, 5, 1e-5]), st.booleans(), st.integers(0, 99))
def test_a_grid_is_found_in_either_precision(tick, single, seed):
    counts = (2000 * known_laws.walk(np.random.default_rng(seed), 300)).round()
    values = (counts * tick).astype(np.float32 if single else float)
    ticks = SBTSSampler.from_series(values).sample(50, 20).double() / tick
    assert (ticks - ticks.round()).abs().max() < 1e-3 and (ticks.round() % 2 == 1).any()


def test_a_grid_gives_way_to_other_units_a_set_growth_and_the_user(draws):
    frame = laws.quotes(draws, 400, 0.25, 5)[["bid"]]

    def on(tick, history=None, **options):
        ticks = SBTSSampler.from_series(frame, **options).sample(50, 9, history)[:, 1:] / tick
        return bool((ticks - ticks.round()).abs().max() < 1e-6)

    assert on(0.25) and on(2, channels={"bid": Price(tick=2)})
    assert not on(0.25, frame / 107) and not on(0.25, log=True, growth=0.0)
    assert not on(0.25, channels={"bid": Price(tick=0)})


def test_the_levels_of_an_order_book_keep_their_order(draws):
    book = laws.quotes(draws, 800, 0.01, 3)
    book["ask 2"] = book["ask"] + 0.01 * draws.integers(1, 3, 800)
    book["bid 2"] = book["bid"] - 0.01 * draws.integers(1, 3, 800)
    assert np.diff(drawn(book, 100)[0][..., [3, 0, 1, 2]]).min() > 0.0099


def test_a_stale_price_keeps_its_still_days_its_size_and_its_bounce(draws):
    logs = np.log(known_laws.walk(draws, 3000, 0.02)) + draws.choice([-0.015, 0.015], 3000)
    frame = known_laws.dated({"x": np.where(draws.random(3000) < 0.45, np.nan, 30 * np.exp(logs))})
    frame = frame.ffill().dropna()
    ours, known = (np.diff(np.log(x), axis=-2) for x in (drawn(frame, 252)[0], frame))
    assert (ours == 0).mean() == pytest.approx(0.45, abs=0.04)
    assert ours.std() == pytest.approx(known.std(), rel=0.12)
    free = SBTSSampler.from_series(frame, channels={"x": Price(holds=False)}).sample(20, 50)
    assert (free.diff(dim=1) != 0).all()


def test_cuts_alone_do_not_rule_out_a_rise_and_a_year_of_meetings_is_no_rhythm():
    frame = known_laws.dated({"rate": np.zeros(1000)})
    firsts = np.flatnonzero(frame.index.is_month_start | (frame.index.month.diff() != 0))
    frame.iloc[firsts[3:15]] = -0.25
    steps = np.diff(drawn(5 + frame.cumsum(), 252, 1000)[0][..., 0])
    assert 0.15 < (steps > 0).sum() / (steps != 0).sum() < 0.6
    assert (steps != 0).any(0).all() and (steps != 0).mean() < 1.6 * 0.012


@pytest.mark.parametrize("rule", ["W-WED", "BMS", "BME", "BQE", "WOM-1FRI", 10])
@pytest.mark.parametrize("filled", [False, True])
def test_releases_go_on_in_their_rhythm(rule, filled, draws):
    frame = known_laws.dated({x: 90 * known_laws.walk(draws, 2300) for x in ("fast", "slow")})
    every = frame.index
    due = every[3::rule] if rule == 10 else pd.date_range(every[0], every[-1], freq=rule)
    frame = frame.assign(slow=frame["slow"].reindex(due))[:2000]
    paths, dates = drawn(frame.ffill() if filled else frame, 250, 20)
    moved, expected = dates[1:][np.diff(paths[..., 1]).any(0)], due[due.isin(dates[1:])]
    assert len(moved) == len(expected)
    assert abs((moved - expected).days).max() <= (6 if rule == "WOM-1FRI" else 0)


def test_the_next_release_knows_what_has_happened_since_the_last(draws, rng):
    frame = laws.monthly(draws, 3000, 0.9, last=True)[:"2023-05-30"]
    sampler, fall = SBTSSampler.from_series(frame), frame.copy()
    fall.iloc[-10:, 0] *= np.exp(-0.01 * np.arange(1, 11))
    usual, after = (sampler.sample(3000, 1, x, rng)[:, 1, 1].log() for x in (frame, fall))
    # The index moves by 0.4 · 0.9 of the stock, and a month leaves it 0.004 · √(0.19 · 22) alone.
    assert after.mean() - usual.mean() == pytest.approx(-0.036, rel=0.25)
    assert usual.std() == pytest.approx(0.0082, rel=0.3)


def test_a_given_release_moves_the_prices_beside_it(draws, rng):
    frame = laws.monthly(draws, 3000, 0.8, last=True)[:"2023-05-31"]
    scenario = pd.DataFrame({"index": [0.97 * frame.iloc[-1, 1]]}, [pd.Timestamp("2023-07-10")])
    paths = SBTSSampler.from_series(frame).sample(2000, generator=rng, given=scenario)
    assert (paths[:, 22:, 1] == scenario.iloc[0, 0]).all() and len(paths[:, :22, 1].unique()) == 1
    change = (paths[:, -1, 0] / paths[:, 0, 0]).log().mean()
    assert change == pytest.approx(0.8 / 0.4 * np.log(0.97), rel=0.25)


@pytest.mark.parametrize("filled", [False, True])
def test_a_stock_beside_a_coin_rests_at_weekends(filled, draws):
    frame = known_laws.dated({"coin": 900 * known_laws.walk(draws, 2000, 0.03)}, "D")
    weekdays = frame.index[frame.index.day_of_week < 5]
    frame["stock"] = pd.Series(50 * known_laws.walk(draws, len(weekdays)), weekdays)
    paths, dates = drawn(frame.ffill() if filled else frame, 70, 1000)
    sizes = pd.Series(np.diff(np.log(paths[..., 1])).std(0)).groupby(dates[1:].day_of_week).mean()
    assert sizes.tolist() == pytest.approx([0.01] * 5 + [0, 0], rel=0.1)


def test_rows_that_only_a_slow_series_has_are_left_out(draws):
    frame = laws.monthly(draws, 3000, 0.5, last=False)
    unbalanced = frame.assign(stock=frame["stock"]["2015":"2021"]).dropna(how="all")
    with pytest.warns(DataWarning, match="Outside 2015-01-01 to 2022-01-03"):
        paths, dates = drawn(unbalanced, 5)
    assert dates[-1] == pd.Timestamp("2022-01-10") and np.diff(paths[..., 1]).std() == 0


@pytest.mark.slow
def test_a_curve_needs_no_names_and_passes_zero_only_from_near_it(draws):
    frame = laws.curve(draws, 3000)
    ends = drawn(frame.to_numpy()[:, [3, 0, 5, 2, 4, 1]], 1260)[0][:, -1]
    known = (2 * frame["5y"] - frame["2y"] - frame["10y"]).std()
    assert 0.5 < (2 * ends[:, 0] - ends[:, 3] - ends[:, 4]).std() / known < 2
    assert drawn(frame - frame.iloc[-1].min() + 1.5, 1260)[0].min() > -1e-9
    assert drawn(frame - frame.iloc[-1].min() + 0.05, 252)[0][:, -1].min() < -0.2


def test_temperatures_are_no_curve(draws):
    common = 12 + 8 * known_laws.reverting(draws, 1500, 30)
    frame = known_laws.dated({x: common + draws.normal(0, 0.5, 1500) for x in "abc"}, "D").round(1)
    assert "curve" not in str(SBTSSampler.from_series(frame.clip(upper=24)))


@pytest.mark.parametrize(
    ("value", "message"),
    [(-999, "-999 at 2012-05-21.*code.*Level"), (0.52, r"0.52 at 2012-05-21.*slipped.*or Price")],
)
def test_a_fault_is_named_and_can_be_kept(value, message, draws):
    frame = known_laws.dated({"x": 52 * known_laws.walk(draws, 300, 0.003)})
    sound = SBTSSampler.from_series(frame)
    frame.iloc[100] = value
    for call in (SBTSSampler.from_series, lambda history: sound.sample(1, 1, history)):
        with pytest.warns(DataWarning, match=rf"x is {message}\(keep=True\)"):
            call(frame)
    kept = SBTSSampler.from_series(frame.to_numpy(), channels={0: Level(keep=True)})
    assert kept.sample(500, 252).min() < 20


@pytest.mark.parametrize("factors", [[0.1, 0.3, 0.5], [0.5], [0.25], [3, 10, 4], [0.06, 0.7]])
def test_a_crash_or_a_spike_is_no_slipped_decimal_point(factors, draws):
    values = 80 * known_laws.walk(draws, 300)
    values[100 : 100 + len(factors)] *= factors
    assert not SBTSSampler.from_series(values).state_dict()["_data"].isnan().any()


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: laws.quotes(rng, 500, 1 / 32, 2),
        lambda rng: laws.policy_rate(rng, 800, 0.03),
        lambda rng: laws.rain(rng, 500, 0.7, 1, 0.1),
        lambda rng: laws.monthly(rng, 800, 0.7, True).ffill(),
        lambda rng: laws.sessions(rng, 40, 30, 3, 5),
        lambda rng: laws.curve(rng, 600).round(2),
        lambda rng: laws.listings(rng, 4, 0.02),
    ],
)
def test_its_specification_and_its_file_give_the_same_paths(make, draws, tmp_path):
    data = make(draws)
    sampler = SBTSSampler.from_series(data)
    sampler.save(tmp_path / "s")
    again = SBTSSampler.from_series(data, channels=sampler.specification())
    first, *others = (
        x.sample(20, 30, generator=torch.Generator().manual_seed(0), random_start=True)
        for x in (sampler, again, SBTSSampler.load(tmp_path / "s"))
    )
    torch.testing.assert_close(others, [first, first])
    finer = sampler.sample(5, 4, resolution=3)
    assert finer.shape[1] == 13 and finer.isfinite().all()


def test_short_histories_together_show_what_none_does_alone(draws, rng):
    levels = [20 + known_laws.reverting(draws, int(n), 10) for n in draws.integers(15, 60, 80)]
    sampler = SBTSSampler.from_series([pd.DataFrame({"x": x}) for x in levels])
    paths = sampler.sample(2000, 100, generator=rng)[..., 0]
    assert (paths[:, 0] == levels[-1][-1]).all()
    assert paths[:, -1].std() == pytest.approx(1, rel=0.2)
    assert paths[:, 1].std() == pytest.approx((1 - 0.25**0.1) ** 0.5, rel=0.1)
    starts = sampler.sample(500, 1, generator=rng, random_start=True)[:, 0, 0].numpy()
    assert np.isin(starts, np.concatenate(levels)).all() and len(np.unique(starts)) > 400


def test_no_lag_reads_across_two_histories(draws, rng):
    def trending(start):
        moves = 0.01 * known_laws.reverting(draws, 200, 1)
        return known_laws.dated({"x": start * np.exp(moves.cumsum())})

    frames = [trending(10 ** (k % 2 * 3)) for k in range(10)]
    paths = SBTSSampler.from_series(frames).sample(2000, 20, generator=rng, random_start=True)
    moves = paths[..., 0].log().diff()
    assert moves.abs().max() < 0.07
    assert np.corrcoef(moves[:, 5], moves[:, 6])[0, 1] == pytest.approx(0.5, abs=0.08)


def test_histories_that_do_not_belong_together_are_refused(draws):
    daily = laws.quotes(draws, 300, 0.01, 20)
    for data, message in (
        ([daily, daily.resample("W").last()], "different rhythms"),
        ([daily, daily.reset_index(drop=True)], "only some have dates"),
        ([daily, daily[["bid"]]], "more columns"),
        ([daily[["bid"]], daily], r"series\[0\] has no column 'ask'"),
    ):
        with pytest.raises(InputError, match=message):
            SBTSSampler.from_series(data)


@pytest.mark.parametrize("named", [True, False])
def test_a_fitted_curve_of_many_maturities_stays_a_curve(named, draws):
    from scipy.interpolate import CubicSpline

    few = laws.curve(draws, 700)
    tenors = np.arange(1, 31)
    fitted = CubicSpline(np.log([0.25, 1, 2, 5, 10, 30]), few, axis=1)(np.log(tenors)).round(4)
    data = pd.DataFrame(fitted, few.index, [f"{x}Y" for x in tenors]) if named else fitted
    ends = drawn(data, 252, 100)[0][:, -1]
    assert abs(ends - fitted[-1]).max() < 6
    assert abs(np.diff(ends[:, 9:], 2)).mean() < 3 * abs(np.diff(fitted[:, 9:], 2)).mean()


def test_neither_a_strip_of_futures_nor_cross_rates_are_a_fitted_curve(draws):
    moves = 0.01 * draws.normal(size=(700, 1)) + 0.0005 * draws.normal(size=(700, 12))
    strip, majors = 3 * np.exp(moves.cumsum(0)), 0.002 * draws.normal(size=(700, 6)).cumsum(0)
    majors *= [3, 3, 1, 1, 1, 1]
    crosses = np.exp(np.stack([majors[:, j] - majors[:, k] for j in range(6) for k in range(j)], 1))
    for prices in (strip, crosses):
        assert "curve" not in str(SBTSSampler.from_series(prices.round(5)))


def test_the_nights_gap_is_not_undone_within_the_first_bar(draws):
    ticks = laws.sessions(draws, 60, 1, 20, 20)["price"]
    bars = ticks.resample("15min").ohlc().dropna()
    paths, dates = drawn(bars, 130)

    def first_bars(values, dates):
        opening, close = np.log(values[..., 0]), np.log(values[..., 3])
        first = dates[1:].day != dates[:-1].day
        return [x[..., first].std() for x in ((close - opening)[..., 1:], np.diff(close))]

    assert first_bars(paths, dates) == pytest.approx(
        first_bars(bars.to_numpy(), bars.index), rel=0.25
    )
    assert "in its mean" not in str(SBTSSampler.from_series(ticks[::15]))


def test_a_rate_at_its_floor_is_not_cut_without_end(draws):
    frame = laws.policy_rate(draws, 1500, 0.01)
    frame.iloc[-300:] = frame.min()
    paths = drawn(frame - frame.min() + 0.25, 504, 1000)[0]
    assert -0.6 < paths.min() < 0.25 and paths.max() > 1
    assert set(abs(np.diff(paths, axis=1)).round(9).ravel()) <= {0, *frame.diff().abs().iloc[:, 0]}


@pytest.mark.parametrize("share", [0.02, 0.1])
def test_some_half_ticks_lock_no_quotes(share, draws):
    frame = laws.quotes(draws, 2000, 0.01, 0.7)
    frame["ask"] += 0.005 * (draws.random(2000) < share)
    assert np.diff(drawn(frame, 100)[0][:, 1:]).min() > 0.0099


@pytest.mark.parametrize(("row", "factor"), [(0, 100), (0, 0.1), (-1, 10), (-1, 0.01)])
def test_a_slip_in_the_first_or_last_row(row, factor, draws):
    frame = known_laws.dated({"x": 52 * known_laws.walk(draws, 300)})
    frame.iloc[row] *= factor
    with pytest.warns(DataWarning, match="slipped"):
        assert np.diff(np.log(drawn(frame, 20)[0][..., 0])).std() == pytest.approx(0.01, rel=0.2)


@pytest.mark.parametrize("minutes", [10, 30, 65])
def test_the_time_of_day_counts_within_a_session(minutes, draws):
    frame, count = laws.sessions(draws, 200, minutes, 3, 3), 390 // minutes
    shape = 1 + np.linspace(-1, 1, count) ** 2 + (np.linspace(0, 1, count) > 0.55)
    moves = np.log(frame["price"]).diff().fillna(0) * np.tile(shape, 200)
    sizes = np.diff(np.log(drawn(100 * np.exp(moves.cumsum()), 5 * count, 500)[0])).std(0)
    truth = 0.0004 * minutes**0.5 * shape * np.append(3, np.ones(count - 1))
    assert abs(np.log(sizes.reshape(5, count).mean(0) / truth)).mean() < 0.12


@pytest.mark.slow
def test_bars_of_a_tick_or_two_do_not_grow_wilder_by_themselves(draws, rng):
    sizes = np.exp(0.4 * known_laws.reverting(draws, 6000, 60)).repeat(4)
    ticks = (4000 + (0.35 * sizes * draws.normal(size=24_000)).cumsum()).round().reshape(-1, 4)
    bars = np.column_stack([ticks[:, 0], ticks.max(1), ticks.min(1), ticks[:, -1]])
    closes = SBTSSampler.from_series(bars).sample(200, 1500, generator=rng, random_start=True)[
        :, 500:, 3
    ]
    assert (closes[:, 20:] - closes[:, :-20]).std() == pytest.approx(
        (bars[20:, 3] - bars[:-20, 3]).std(), rel=0.15
    )


def test_a_stale_reading_that_reverts_at_once_stays_in_its_range(draws):
    values = pd.Series(np.exp(0.3 * draws.normal(size=3000))).mask(draws.random(3000) < 0.5)
    paths = drawn(40 * values.ffill().dropna().to_numpy(), 500)[0]
    assert abs(np.log(paths / 40)).max() < 3
    assert np.log(paths[:, 20:]).std() == pytest.approx(0.3, rel=0.2)


def test_an_odd_step_stays_rare_and_months_need_no_dates(draws):
    frame = laws.policy_rate(draws, 2000, 0.03)
    frame.iloc[500:] += 0.1875
    steps = abs(np.diff(drawn(frame, 252)[0], axis=1)).round(9)
    assert (steps == 0.1875).sum() <= 0.03 * (steps > 0).sum()
    paths = drawn(laws.monthly(draws, 900, 0.7, True).ffill().dropna().to_numpy(), 220)[0]
    assert np.diff(paths[..., 1]).any(0).sum() == 10


@pytest.mark.parametrize("early", [-1, 0.5])
def test_a_premium_that_wanders_is_no_quoted_spread(early, draws):
    low = 20 * known_laws.walk(draws, 4000, 0.02) * np.exp(np.linspace(0, 2, 4000))
    gap = np.where(np.arange(4000) < 2900, early, 4) * np.exp(
        0.2 * known_laws.reverting(draws, 4000, 40)
    )
    frame = known_laws.dated({"a": low, "b": low + gap}).round(2)
    assert "quote" not in str(SBTSSampler.from_series(frame.to_numpy()))


@pytest.mark.parametrize("with_close", [False, True])
def test_a_given_gap_at_the_open_carries_the_first_bar_with_it(with_close, draws, rng):
    bars = laws.sessions(draws, 60, 1, 20, 20)["price"].resample("15min").ohlc().dropna()
    last, first = bars["close"].iloc[-1], bars.index.day != np.roll(bars.index.day, 1)
    gap = -1.5 * np.log(bars["open"] / bars["close"].shift())[first].std()
    given = pd.DataFrame({"open": last * np.exp(gap), "close": last * np.exp(gap)}, [1])
    given = given if with_close else given[["open"]]
    paths = SBTSSampler.from_series(bars).sample(500, 2, generator=rng, given=given)
    assert (paths[:, 1, 3] / last).log().mean() == pytest.approx(gap, rel=0.25)


def test_a_filled_figure_that_seldom_changes_still_keeps_to_its_month(draws):
    frame = known_laws.dated({"stock": 50 * known_laws.walk(draws, 3000, 0.01)})
    months = frame.index.to_period("M").factorize()[0]
    frame["jobless"] = (6 + draws.normal(0, 0.05, months[-1] + 1).cumsum()).round(1)[months]
    paths, dates = drawn(frame, 504)
    changed, first = np.diff(paths[..., 1]) != 0, dates[1:].month != dates[:-1].month
    known = (frame["jobless"].diff()[1:] != 0).sum() / months[-1]
    assert known < 0.5 and not changed[:, ~first].any()
    assert changed[:, first].mean() == pytest.approx(known, abs=0.15)


def test_a_policy_rate_that_is_reported_monthly_steps_as_seldom_as_it_did(draws):
    frame = laws.policy_rate(draws, 5000, 0.006).set_axis(["rate"], axis=1)
    frame["rate"] = frame["rate"].where(frame.index.month != np.roll(frame.index.month, 1))
    frame["stock"] = 50 * known_laws.walk(draws, 5000, 0.01)
    paths, dates = drawn(frame, 504)
    changed, first = np.diff(paths[..., 0]) != 0, dates[1:].month != dates[:-1].month
    assert not changed[:, ~first].any()
    assert (
        0.6 < changed[:, first].mean() / np.diff(frame["rate"].dropna()).astype(bool).mean() < 1.6
    )
