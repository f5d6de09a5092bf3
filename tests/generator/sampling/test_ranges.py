"""Scenarios that are ranges, against rejection sampling and the truncated Gaussian."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from sbts_torch import InputError, Level, SBTSSampler
from sbts_torch.reading import read_scenario
from scripts.benchmarks import known_laws, uneven_laws
from scripts.write_samples import made_up_prices


@pytest.fixture(scope="module")
def stocks():
    frame = made_up_prices(2000)
    sampler = SBTSSampler.from_series(frame)
    free = sampler.sample(200_000, 15, generator=torch.Generator().manual_seed(1))
    return sampler, free


@pytest.mark.parametrize(
    "cells",
    [
        {(15, 0): (0, 0.2)},
        {(15, 0): (0, 0.008)},
        {(15, 1): (0.99, 1)},
        {(15, 0): (0.1, 0.105)},
        {(6, 0): (0.8, 1), (15, 0): (0, 0.2), (10, 1): (0.2, 1)},
        {(step, 0): (0.35, 0.7) for step in range(9, 16)},
    ],
)
def test_means_are_those_of_rejection_sampling(cells, stocks, rng):
    """Each cell's range is given by its quantiles among the free paths."""
    (sampler, free), given = stocks, np.full((16, 2), np.nan, object)
    kept = torch.ones(len(free), dtype=torch.bool)
    for (step, k), shares in cells.items():
        ends = np.where(
            np.isin(shares, [0, 1]), [-np.inf, np.inf], np.quantile(free[:, step, k], shares)
        )
        given[step, k] = pd.Interval(*ends.round(2))
        kept &= (free[:, step, k] > given[step, k].left) & (
            free[:, step, k] <= given[step, k].right
        )
    paths, truth = sampler.sample(3000, generator=rng, given=given), free[kept]
    assert all(x in given[cell] for cell in cells for x in paths[:, cell[0], cell[1]].tolist())
    assert (paths.mean(0) / truth.mean(0) - 1).abs().max() < 0.01
    assert (paths.std(0) / truth.std(0))[1:].log().abs().mean() < 0.1


@pytest.mark.parametrize(("low", "high"), [(8, np.inf), (-np.inf, -3), (-20, -9), (1, 1.01)])
def test_a_range_beside_a_value_gives_the_truncated_gaussian(low, high, rng):
    moves = torch.randn(30_000, 2, generator=rng, dtype=torch.float64)
    series = ((moves - moves.mean(0)) @ moves.new_tensor([[1, 0.6], [0, 0.8]])).cumsum(0)
    series -= series[-1].clone()
    kinds = dict.fromkeys(range(2), Level(reverts=False, tied=False))
    given = pd.DataFrame({0: [2.0], 1: [pd.Interval(low, high)]}, [9])
    ends = SBTSSampler.from_series(series, channels=kinds).sample(4000, generator=rng, given=given)
    law = stats.truncnorm((low - 1.2) / 2.4, (high - 1.2) / 2.4, 1.2, 2.4)
    assert (ends[:, -1, 0] == 2).all()
    assert ends[:, -1, 1].mean() == pytest.approx(law.mean(), abs=0.1 * law.std())
    assert ends[:, -1, 1].std() == pytest.approx(law.std(), rel=0.1)


def test_an_open_end_matters_on_a_grid_and_a_bars_high_may_have_a_range(rng):
    draws = np.random.default_rng(0)
    frame = uneven_laws.policy_rate(draws, 1500, 0.03)
    sampler, last = SBTSSampler.from_series(frame), frame.iloc[-1, 0]
    for closed, most in (("both", last), ("left", last - 0.25)):
        given = pd.Series([pd.Interval(-np.inf, last, closed)], [30], name="rate")
        assert sampler.sample(200, generator=rng, given=given)[:, -1].max() == most
    with pytest.raises(InputError, match="on its grid"):
        sampler.sample(5, given=pd.Series([pd.Interval(last + 0.1, last + 0.2)], [30]))
    bars = known_laws.bars(draws, 400)
    touch = pd.DataFrame({"High": [pd.Interval(1.02 * bars["Close"].iloc[-1], np.inf)]}, [10])
    highs = SBTSSampler.from_series(bars).sample(100, generator=rng, given=touch)[:, -1, 1]
    assert highs.min() > touch.iloc[0, 0].left and len(highs.unique()) > 50


def test_a_few_past_dates_are_as_many_steps_apart_as_in_the_history(rng):
    frame = made_up_prices(600)
    frame = frame.drop(frame.index[[510, 511, 523]])
    sampler = SBTSSampler.from_series(frame)
    paths = sampler.sample(20, generator=rng, given=frame.iloc[[500, 512, 530]])
    assert paths.shape[1] == 31
    assert (paths[:, [0, 12, 30]].numpy() == frame.iloc[[500, 512, 530]].to_numpy()).all()
    assert [*sampler.to_frame(paths, frame[:501]).loc[0].index] == [*frame.index[500:531]]
    beyond = frame.iloc[[-11, -1]].set_axis(
        [frame.index[-11], frame.index[-1] + pd.Timedelta(weeks=1)]
    )
    assert sampler.sample(20, generator=rng, given=beyond).shape[1] == 16


def test_a_given_value_that_the_history_once_had_is_no_past_date(rng):
    sampler = SBTSSampler.from_series(uneven_laws.rain(np.random.default_rng(0), 500, 0.7, 1, 1))
    paths = sampler.sample(20, generator=rng, given=pd.Series([0, 5.0], [3, 6]))
    assert paths.shape[1] == 7 and paths[:, [3, 6], 0].unique(dim=0).tolist() == [[0, 5]]


def test_a_file_takes_ranges(tmp_path):
    file, last = tmp_path / "given.csv", pd.Series({"A": 100.0, "B": 50.0})
    file.write_text("step;A;B\n5;<88;>= 120,5\n9;80..90;\n12;-20%..-10%;41,5\n")
    assert read_scenario(file, last, {}).fillna(0).to_numpy().tolist() == [
        [pd.Interval(-np.inf, 88, "neither"), pd.Interval(120.5, np.inf, "both")],
        [pd.Interval(80, 90, "both"), 0],
        [pd.Interval(80, 90, "both"), 41.5],
    ]
    for cell in ("90..80", "<", "80.."):
        file.write_text(f"step,A\n5,{cell}\n")
        with pytest.raises(InputError, match=r"line 2.*80..90"):
            read_scenario(file, last, {})


def test_the_command_draws_and_charts_a_range(command, price_file, tmp_path):
    (tmp_path / "given.csv").write_text("step,ALFA\n10,<-3%\n")
    options = ["--paths", 50, "--steps", 12, "--given", "given.csv", "--chart", "fan.png"]
    command("sbts", "generate", price_file, "--out", "p.npy", *options)
    paths = np.load(tmp_path / "p.npy")
    assert (paths[:, 10] < 0.97 * paths[:, 0]).all() and (tmp_path / "fan.png").exists()
