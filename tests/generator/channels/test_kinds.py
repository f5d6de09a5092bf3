"""Series other than one stock's price, with no options, against their known laws."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from sbts_torch import DataWarning, InputError, Level, Price, SBTSSampler, datasets
from sbts_torch.base.smoothing import decayed_sums
from sbts_torch.channels import decode, encode
from scripts.benchmarks import known_laws as laws


@pytest.fixture
def draws():
    return np.random.default_rng(1)


def year(frame, n=1000, **options):
    sampler = SBTSSampler.from_series(frame, **options)
    return sampler, sampler.sample(n, 252, generator=torch.Generator().manual_seed(0)).numpy()


@pytest.mark.slow
def test_slow_reversion_reverts_and_a_walk_walks(draws):
    def widths(make):
        return [year(laws.dated({"x": make()}), 300)[1][:, -1].std() for _ in range(12)]

    assert 0.85 < np.mean(widths(lambda: 20 + laws.reverting(draws, 1500, 30))) < 1.3
    assert 0.9 < np.mean(widths(lambda: draws.normal(size=1500).cumsum())) / 252**0.5 < 1.1


def test_a_spread_stays_tied_while_its_prices_walk(draws):
    frame = laws.pair(draws, 2000, 8, 0.02, slope=0.7)
    sampler, paths = year(frame)
    first, second = np.log(paths[:, -1]).T
    assert (second - 0.7 * first).std() == pytest.approx(0.02, rel=0.2)
    assert first.std() == pytest.approx(0.012 * 252**0.5, rel=0.1)
    assert "B: a price, which moves in proportion; tied to A" in str(sampler)
    first, second = np.log(year(frame, channels={"B": Price(tied=False)})[1][:, -1]).T
    assert (second - 0.7 * first).std() > 0.05


def test_identities_hold_in_logs_in_sums_and_in_shares(draws):
    paths = year(laws.crosses(draws, 600), 100)[1]
    np.testing.assert_allclose(paths[..., 0] / paths[..., 1], paths[..., 2], atol=1e-5)
    a, b = (50 * laws.walk(draws, 600) for _ in "ab")
    frame = laws.dated({"total": a + b, "a": a, "gap": a - b, "b": b})
    frame.iloc[77, 0] += 1
    total, a, gap, b = np.moveaxis(year(frame, 100)[1], 2, 0)
    np.testing.assert_allclose([total, gap], [a + b, a - b], atol=1e-6)
    sizes = np.exp([laws.reverting(draws, 900, 10) for _ in "abc"]).T
    paths = year(100 * sizes / sizes.sum(1, keepdims=True), 300)[1]
    assert paths.min() >= 0 and np.allclose(paths.sum(2), 100)


def test_an_order_holds_only_where_its_gap_reverts(draws):
    low = 5 * laws.walk(draws, 1500)
    paths = year(
        laws.dated({"AAA": low, "BAA": low + np.exp(0.6 * laws.reverting(draws, 1500, 20) - 1)})
    )[1]
    assert (paths[..., 1] >= paths[..., 0]).all()
    apart = laws.dated({"a": 100 * laws.walk(draws, 1500), "b": 900 * laws.walk(draws, 1500)})
    assert "never" not in str(SBTSSampler.from_series(apart))


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 999))
def test_bars_could_have_happened_in_any_order_of_columns(seed):
    rng = np.random.default_rng(seed)
    frame, order = laws.bars(rng, 500, gap=0.003), rng.permutation(5)
    frame.iloc[100, 1] = frame.iloc[100, 2] - 0.1
    sampler, paths = year(frame.to_numpy()[:, order], 100)
    opening, high, low, close, volume = np.moveaxis(paths[..., order.argsort()], 2, 0)
    assert (high >= np.maximum(opening, close)).all() and (low <= np.minimum(opening, close)).all()
    assert (volume % 1 == 0).all() and volume.min() > 0
    assert np.log(opening[:, 1:] / close[:, :-1]).std() == pytest.approx(0.003, rel=0.15)
    assert np.log(high / low).mean() == pytest.approx(
        np.log(frame.High / frame.Low).mean(), rel=0.1
    )
    real = torch.tensor(paths[:3])
    torch.testing.assert_close(
        decode(sampler._rules, encode(sampler._rules, real), real[:, :1]), real
    )


def test_percentages_counts_and_declared_bounds(draws):
    share = 100 / (1 + np.exp(-2 - laws.reverting(draws, 1500, 10)))
    counts = draws.poisson(np.exp(0.7 + 0.5 * laws.reverting(draws, 1500, 10)))
    paths = year(laws.dated({"x": share, "n": counts}))[1]
    assert paths.min() >= 0 and paths[..., 0].max() <= 100 and (paths[..., 1] % 1 == 0).all()
    assert paths[:, 50:].mean((0, 1)) == pytest.approx([share.mean(), counts.mean()], rel=0.08)
    paths = year(laws.peg(draws, 1500), channels={"rate": Level(low=7.75, high=7.85)})[1]
    assert paths.min() >= 7.75 and paths.max() <= 7.85 and paths[:, -1].std() > 0.02


def test_seasons_in_the_mean_follow_the_dates(draws):
    frame = laws.load(draws, 1500, 20, 10, 3)
    sampler, paths = year(frame)
    for history, drawn in ((None, paths), (frame[:1000], sampler.sample(1000, 100, frame[:1000]))):
        mean = sampler.to_frame(drawn, history)["load"].groupby("date").mean()[10:]
        assert (mean - laws.season(mean.index, 20, 10)).abs().max() < 1.5
    assert "season" not in str(SBTSSampler.from_series(frame, channels={0: Level(seasons=False)}))


def test_a_daily_season_in_the_scale(draws):
    hours = pd.date_range("2024-01-01", periods=4000, freq="h")
    sizes = np.where((hours.hour >= 8) & (hours.hour < 16), 0.003, 0.001)
    sampler, paths = year(pd.Series(np.exp((sizes * draws.normal(size=4000)).cumsum()), hours))
    moves = np.log(sampler.to_frame(paths)[0]).groupby("path").diff()
    by_hour = moves.groupby(moves.index.get_level_values("date").hour).std()
    assert by_hour[[3, 12, 20]].tolist() == pytest.approx([0.001, 0.003, 0.001], rel=0.2)


def test_unbalanced_series_are_used_whole(draws):
    sampler, paths = year(laws.unbalanced(draws, 2000))
    moves = np.diff(np.log(paths[:, :64]), axis=1).reshape(-1, 2)
    assert moves.std(0) == pytest.approx([0.01, 0.015], rel=0.2)
    assert np.corrcoef(moves.T)[0, 1] == pytest.approx(0.7, abs=0.07)
    assert "starts at 2015-11" in str(sampler) and "misses" in str(sampler)
    assert sampler.sample(50, 3, random_start=True).isfinite().all()


def test_a_driftless_stock_beside_an_index_that_reverts(draws):
    stock = 100 * laws.walk(draws, 1500) * np.exp(0.001 * np.arange(1500))
    frame = laws.dated({"stock": stock, "vix": 18 * np.exp(0.3 * laws.reverting(draws, 1500, 15))})
    ends = year(frame, 4000, channels={"stock": Price(growth=0.0)})[1][:, -1]
    assert ends[:, 0].mean() == pytest.approx(stock[-1], abs=4 * ends[:, 0].std() / 4000**0.5)
    assert np.log(ends[:, 1]).std() == pytest.approx(0.3, rel=0.2)


def test_pandas_is_understood(draws, tmp_path):
    frame = laws.pair(draws, 400, 5, 0.01).tz_localize("America/New_York")
    sampler, paths = year(frame, 5, exchange="XNYS")
    assert (year(frame[::-1], 5)[1] == paths).all()
    assert datasets.split(frame[::-1])[0][0].tolist() == frame.iloc[0].tolist()
    assert sampler.sample(1, 1, frame[["B", "A"]][:99])[0, 0].tolist() == frame.iloc[98].tolist()
    sampler.save(tmp_path / "s")
    table = SBTSSampler.load(tmp_path / "s").to_frame(paths)
    assert table.index.names == ["path", "date"] and list(table) == ["A", "B"]
    dates = table.loc[3].index
    assert dates[0] == frame.index[-1] and pd.Timestamp("2013-12-25", tz=dates.tz) not in dates
    assert (table.loc[3].to_numpy() == paths[3]).all()


def test_a_frame_gets_a_files_warnings(draws):
    prices = laws.dated({"x": 100 * laws.walk(draws, 300)})
    for frame, message in (
        (prices.mul(np.where(np.arange(300) >= 50, 100, 1), axis=0), "x, 2012-03-12.*wrong unit"),
        (prices.drop(prices.index[100:130]), "gap of 45 days"),
        (prices.mul(np.where(np.arange(300) == 50, -1, 1), axis=0), "left out"),
    ):
        with pytest.warns(DataWarning, match=message):
            SBTSSampler.from_series(frame)
    with pytest.raises(InputError, match=r"0\.05 / 252"):
        SBTSSampler.from_series(prices, log=True, growth=0.05)


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (lambda: {"C": Price()}, "no channel 'C'"),
        (lambda: {"A": "price"}, "Level"),
        (lambda: {"A": Level(high=10)}, "bounds"),
        (lambda: {"A": Level(3, 2)}, "lower low"),
        (lambda: {"A": Price(0.0, reverts=True)}, "cannot revert"),
        (lambda: {"A": Price(tied="B"), "B": Price(tied="A")}, "circle"),
        (lambda: {"A": Price(seasons="yearly")}, "two years"),
    ],
)
def test_bad_declarations_name_their_cause(channels, message, draws):
    with pytest.raises(InputError, match=message):
        SBTSSampler.from_series(laws.pair(draws, 300, 5, 0.01), channels=channels())


@given(st.integers(1, 1500), st.floats(0.01, 1))
def test_decayed_sums_equal_their_recursion(length, keep):
    values = torch.randn(length, 2, generator=torch.Generator().manual_seed(length)).double()
    slow = values.numpy().copy()
    for t in range(1, length):
        slow[t] += keep * slow[t - 1]
    np.testing.assert_allclose(decayed_sums(values, keep), slow, atol=1e-9)


def test_an_amount_keeps_its_sign_and_a_spread_need_not(draws):
    values = 200 + 4 * draws.standard_normal(1000).cumsum()
    for name, stays in (("load", True), ("swap spread", False)):
        history = laws.dated({name: values - values.min() + 30})
        sampler = SBTSSampler.from_series(history)
        paths = sampler.sample(200, 252, history[: values.argmin() + 1])
        assert bool(paths.min() >= 0) == stays


def test_a_later_day_without_volume_is_left_out(draws, rng):
    history = laws.dated({"volume": 1e6 * np.exp(0.4 * draws.standard_normal(600))})
    sampler = SBTSSampler.from_series(history[:500])
    history.iloc[590] = 0
    with pytest.warns(DataWarning, match="volume is 0 at.*left out"):
        logs = (sampler.sample(1000, 5, history, rng)[:, -1] / 1e6).log()
    assert abs(logs.mean()) < 0.1 and 0.33 < logs.std() < 0.47
