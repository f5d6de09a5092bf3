"""Wherever a history comes in, a flawed one gives what the sound one gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch

from sbts_torch import (
    DataWarning,
    InputError,
    Level,
    Price,
    ReachWarning,
    SBTSSampler,
    datasets,
    evaluate,
)
from scripts.benchmarks import known_laws as laws

ROWS = np.arange(900)
SOUND = laws.dated(
    {
        name: start * laws.walk(np.random.default_rng(start), 900)
        for name, start in [("A", 90), ("B", 40)]
    }
)
STOCK = SOUND["A"]
SPLIT = STOCK * np.where(ROWS < 800, 2, 1)
PENCE = STOCK * np.where(ROWS < 897, 128 / 1.28, 1)
GAPPY = (STOCK * np.where(ROWS < 500, 0.6, 1)).drop(STOCK.index[400:500])


def drawn(series, history=None, **options):
    sampler = SBTSSampler.from_series(series, **options)
    return sampler.sample(500, 40, history, torch.Generator().manual_seed(0))


def size(paths):
    return float(paths.log().diff(dim=1).std())


@pytest.mark.parametrize("flawed", [SPLIT, PENCE])
@pytest.mark.parametrize("options", [{}, {"log": True, "growth": 0.0}, {"memory": 1}])
def test_a_split_changes_no_path(flawed, options):
    with pytest.warns(DataWarning, match="earlier values are divided"):
        found = [drawn(flawed, **options), drawn(flawed.to_numpy(), **options)]
        continued = drawn(STOCK, flawed, **options)
    torch.testing.assert_close(found[0], drawn(STOCK, **options))
    torch.testing.assert_close(found[1], drawn(STOCK.to_numpy(), **options))
    torch.testing.assert_close(continued, found[0])


def test_a_split_leaves_the_prices_on_their_grid():
    with pytest.warns(DataWarning):
        sampler = SBTSSampler.from_series((20 * SPLIT).round() / 20)
    assert sampler.specification()["A"].tick == 0.05


def test_each_of_several_histories_is_cleaned():
    with pytest.warns(DataWarning, match="of history 0"):
        found = drawn([SPLIT, SOUND["B"].rename("A")])
    torch.testing.assert_close(found, drawn([STOCK, SOUND["B"].rename("A")]))


@pytest.mark.parametrize("options", [{}, {"memory": 1}])
@pytest.mark.parametrize("dated", [True, False])
def test_a_long_gap_is_no_step(dated, options):
    gappy = GAPPY if dated else GAPPY.reindex(STOCK.index).reset_index(drop=True).dropna()
    with pytest.warns(DataWarning, match="gap of"):
        assert size(drawn(gappy, **options)) == pytest.approx(0.01, rel=0.1)
    assert size(drawn(GAPPY.to_numpy(), channels={0: Price(keep=True)}, **options)) > 0.013


def test_a_gap_just_before_the_last_row_starts_no_trend():
    moves = 0.002 + 0.002 * laws.reverting(np.random.default_rng(0), 400, 2)
    index = laws.dated({"cpi": 100 * np.exp(moves.cumsum())}, "MS")
    with pytest.warns(DataWarning, match="gap of"):
        paths = drawn(index.drop(index.index[300:399]), log=True)
    assert float(paths[:, :4].log().diff(dim=1).mean()) == pytest.approx(0.002, abs=0.0015)


def test_datasets_hold_no_split_and_no_gap():
    slipped = STOCK * np.where(ROWS == 300, 10, 1)
    with pytest.warns(DataWarning):
        torch.testing.assert_close(datasets.split(SPLIT), datasets.split(STOCK))
        torch.testing.assert_close(datasets.windows(SPLIT, 5)[:], datasets.windows(STOCK, 5)[:])
        real = datasets.windows(GAPPY, 5).tensors[0], datasets.windows(slipped, 5).tensors[0]
        joined = torch.cat(datasets.split(GAPPY))
    assert [len(x) for x in real] == [394 + 395, 895 - 6]
    assert all(x.log().diff().abs().max() < 0.05 for x in (*real, joined))
    assert len(joined) == 798 and joined[-1] == STOCK.iloc[-1]
    assert datasets.split(SPLIT, keep=True)[0][0] == SPLIT.iloc[0]


def test_a_bar_stays_a_bar_across_a_gap_and_a_rate_is_not_scaled():
    bars = laws.bars(np.random.default_rng(0), 900).drop(index=SOUND.index[300:600])
    rate = laws.dated({"rate": np.random.default_rng(0).normal(0.01, 0.02, 900).cumsum() + 1})
    with pytest.warns(DataWarning, match="gap of"):
        early, late = datasets.split(bars)
        with pytest.raises(InputError, match="rate leaps across the gap"):
            datasets.split(rate.drop(rate.index[300:600]))
    assert (early[:, 1] >= early[:, :4].amax(1)).all() and (early[:, 4] % 1 == 0).all()
    assert torch.cat([early, late])[:, 3].log().diff().abs().max() < 0.05


@pytest.mark.slow
def test_evaluate_shows_its_rivals_the_cleaned_history(rng):
    shown = []

    def model(training):
        shown.append(training)
        return SBTSSampler.from_series(training)

    with pytest.warns(DataWarning):
        result = evaluate(GAPPY * np.where(np.arange(800) < 700, 3, 1), model=model, generator=rng)
    moves = [shown[0].log().diff(dim=0), result.moves["training"], result.moves["held out"]]
    assert all(x.abs().max() < 0.05 for x in moves)


def test_a_tied_pair_goes_on_in_the_new_shares_after_a_later_split():
    pair = laws.pair(np.random.default_rng(0), 900, 5, 0.01)
    later = pair.assign(B=pair["B"] * np.where(ROWS < 850, 1, 0.5))
    with pytest.warns(DataWarning, match="2-for-1"):
        found = drawn(pair[:800], later)
        with pytest.raises(InputError, match="other units"):
            SBTSSampler.from_series(pair[:800]).sample(
                1, history=later, given=pd.DataFrame({"A": [50]}, [5])
            )
    torch.testing.assert_close(found, drawn(pair[:800], pair) * found.new_tensor([1, 0.5]))


BACKWARD = SOUND[::-1]
TABLES = {
    "text in the index": BACKWARD.set_axis(BACKWARD.index.strftime("%m/%d/%Y")),
    "words in the index": BACKWARD.set_axis(BACKWARD.index.strftime("%b %d, %Y")),
    "digits in the index": BACKWARD.set_axis(BACKWARD.index.strftime("%Y%m%d").astype(int)),
    "text in a column": BACKWARD.set_axis(BACKWARD.index.strftime("%d.%m.%y")).reset_index(),
    "seconds in a column": BACKWARD.reset_index(drop=True).assign(
        timestamp=BACKWARD.index.as_unit("s").asi8
    ),
    "a level of the index": pd.concat({"fund": BACKWARD}),
    "Arrow": pa.table(BACKWARD.reset_index()),
    "Polars, with times": pl.from_pandas(BACKWARD.reset_index()),
    "Polars, with days": pl.from_pandas(BACKWARD.reset_index()).cast({"date": pl.Date}),
    "Polars, with text": pl.from_pandas(BACKWARD.reset_index().astype({"date": str})),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_read_by_its_dates_however_it_keeps_them(kind):
    table, expected = TABLES[kind], drawn(SOUND)
    torch.testing.assert_close([drawn(table), drawn(SOUND, table)], [expected] * 2)
    torch.testing.assert_close(datasets.split(table), datasets.split(SOUND))
    assert SBTSSampler.from_series(table).to_frame(expected).index[0][1] == SOUND.index[-1]


def test_parts_of_dates_are_not_taken_for_the_dates():
    hours = pd.MultiIndex.from_product([SOUND.index[:90], range(10)])
    torch.testing.assert_close(drawn(STOCK.set_axis(hours)[::-1]), drawn(STOCK.to_numpy()))
    yearly = SOUND.assign(Year=SOUND.index.year)
    assert datasets.split(yearly)[0].shape == datasets.split(yearly.reset_index(drop=True))[0].shape


def test_a_polars_column_is_a_series():
    torch.testing.assert_close(drawn(pl.from_pandas(STOCK)), drawn(STOCK.to_numpy()))


def test_text_dates_that_fit_two_orders_are_refused():
    dates = [f"{day}/{month}/2020" for month in range(1, 13) for day in (1, 2, 5, 9)]
    with pytest.raises(InputError, match=r"day or the month comes first.*to_datetime"):
        drawn(STOCK[:48].set_axis(dates))


def test_repeated_dates_are_no_steps():
    with pytest.warns(DataWarning, match="repeats 900 of its dates"):
        torch.testing.assert_close(drawn(pd.concat([STOCK, STOCK])), drawn(STOCK))
    with pytest.raises(InputError, match="pivot"):
        drawn(pd.concat([STOCK, SOUND["B"]]))


def test_a_historys_columns_are_matched_by_name_in_any_order_and_case():
    swapped = SOUND[["B", "A"]]
    torch.testing.assert_close(drawn(SOUND, swapped.set_axis(["b", "a "], axis=1)), drawn(SOUND))
    with pytest.raises(InputError, match="no column 'A'"):
        drawn(SOUND, swapped.set_axis(["second", "first"], axis=1))


def test_a_history_with_no_dates_has_no_place_in_the_seasons():
    load = laws.load(np.random.default_rng(0), 900, 20, 10, 3)
    with pytest.raises(InputError, match="has seasons"):
        drawn(load, load.to_numpy()[:500] + 1)
    torch.testing.assert_close(drawn(load, load.to_numpy()[:500]), drawn(load, load[:500]))


def test_growth_alone_leaves_stocks_prices(rng):
    torch.testing.assert_close(drawn(SOUND, growth=1e-4), drawn(SOUND, growth=1e-4, log=True))
    signed = np.log(STOCK / STOCK.median())
    ends = SBTSSampler.from_series(signed, growth=0.001).sample(4000, 100, generator=rng)[:, -1]
    assert float(ends.mean()) == pytest.approx(signed.iloc[-1] + 0.1, abs=0.01)
    with pytest.raises(InputError, match="gap looks like a level"):
        drawn(SOUND.assign(gap=signed), growth=1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("start", "size"), [(20, 0.012), (12, 0.015), (22, 0.004), (5, 0.04)])
def test_a_stock_is_a_price_under_any_name(start, size, seed):
    values = (start * laws.walk(np.random.default_rng(seed), 750, size)).round(2)
    for name in ("MMM", "3M", "High Yield ETF", "Spread Networks"):
        assert isinstance(
            SBTSSampler.from_series(laws.dated({name: values})).specification()[name], Price
        )


@pytest.mark.parametrize("name", ["3M", "High Yield"])
def test_a_cheap_calm_stock_is_seldom_a_level_under_a_name_that_a_rate_may_have(name):
    stocks = [(4 * laws.walk(np.random.default_rng(k), 750, 0.01)).round(2) for k in range(30)]
    kinds = [SBTSSampler.from_series(laws.dated({name: x})).specification()[name] for x in stocks]
    assert sum(isinstance(kind, Price) for kind in kinds) >= 28


@pytest.mark.parametrize("clear", ["10y yield", "10y", "6 Mo"])
def test_a_name_settles_what_a_rates_own_moves_leave_open(clear):
    kinds = {clear: [], "x": []}
    for seed in range(20):
        values = (4 + np.random.default_rng(seed).normal(0, 0.04, 500).cumsum()).round(2)
        for name, found in kinds.items():
            kind = SBTSSampler.from_series(laws.dated({name: values})).specification()[name]
            found.append(isinstance(kind, Level))
    assert sum(kinds[clear]) >= 18 > sum(kinds["x"])


MARKETS = laws.dated(
    {
        "index": 4000 * laws.walk(np.random.default_rng(1), 1000, 0.012),
        "EURUSD": 1.1 * laws.walk(np.random.default_rng(2), 1000, 0.005),
        "stock": 30 * laws.walk(np.random.default_rng(3), 1000, 0.025),
    }
)


@pytest.mark.parametrize(
    "options", [{"memory": 1}, {"memory": 3}, {"memory": 1, "solver": "euler", "substeps": 50}]
)
def test_the_papers_estimator_keeps_each_channels_volatility(options, rng):
    paths = SBTSSampler.from_series(MARKETS, **options).sample(60, 40, generator=rng)
    found = paths.log().diff(dim=1).std((0, 1))
    assert found.tolist() == pytest.approx(np.log(MARKETS).diff().std().tolist(), rel=0.1)


def test_it_does_not_pull_a_price_back_to_its_mean(rng):
    risen = STOCK * np.exp(0.002 * (ROWS - 450).clip(min=0))
    ends = SBTSSampler.from_series(risen, memory=1).sample(2000, 252, generator=rng)[:, -1]
    expected = 252 * np.log(risen).diff().mean()
    assert float((ends / risen.iloc[-1]).log().mean()) == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("bandwidth", ["auto", 1e-4])
@pytest.mark.filterwarnings("ignore::sbts_torch.errors.SBTSWarning")
def test_it_keeps_it_on_windows_whose_moves_the_reference_would_drown(bandwidth, rng):
    windows = datasets.windows(MARKETS, 20, rebase=True).tensors[0]
    paths = SBTSSampler(windows, memory="full", bandwidth=bandwidth).sample(500, generator=rng)
    ratios = paths.diff(dim=1).std((0, 1)) / windows.diff(dim=1).std((0, 1))
    assert ratios.tolist() == pytest.approx([1, 1, 1], abs=0.1)


@pytest.mark.filterwarnings("ignore::sbts_torch.errors.ReachWarning")
def test_it_still_learns_a_nonlinear_law_beside_a_far_larger_channel(rng):
    noise, values = np.random.default_rng(0).normal(0, 0.2, (3000, 2)), [0.0]
    for shock in noise[:, 0]:
        values.append(np.sin(3 * values[-1]) + shock)
    series = np.c_[np.array(values[1:]) / 1000, 500 * noise[:, 1]]
    paths = 1000 * SBTSSampler.from_series(series, memory=1).sample(200, 30, generator=rng)[..., 0]
    assert float((paths[:, 1:] - (3 * paths[:, :-1]).sin()).std()) < 0.35


def test_absurd_paths_are_named_in_python(rng):
    index = laws.dated(
        {"vix": 18 * np.exp(0.3 * laws.reverting(np.random.default_rng(0), 1200, 8))}
    )
    SBTSSampler.from_series(index).sample(1000, 252, generator=rng)
    walking = SBTSSampler.from_series(index, channels={"vix": Price(reverts=False)})
    with pytest.warns(ReachWarning, match="vix look absurd"):
        walking.sample(1000, 252, generator=rng)
