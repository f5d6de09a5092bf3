"""Paths through given values, against the Gaussian bridge and against rejection sampling."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from sbts_torch import InputError, Level, ReachWarning, SBTSSampler, datasets
from scripts.benchmarks import known_laws, laws
from scripts.write_samples import made_up_prices


@pytest.fixture(scope="module")
def stocks():
    frame = made_up_prices(2000)
    return frame, SBTSSampler.from_series(frame)


def free(steps, channels):
    return np.full((steps + 1, channels), np.nan)


def test_the_gaussian_bridge_with_pins_on_two_channels(rng):
    moves = torch.randn(30_000, 3, generator=rng, dtype=torch.float64)
    moves = (moves - moves.mean(0)) @ moves.new_tensor([[1, 0.6, -0.3], [0, 0.8, 0.4], [0, 0, 2]])
    series = moves.cumsum(0)
    kinds = dict.fromkeys(range(3), Level(reverts=False, tied=False))
    pins = {(12, 0): 6.0, (5, 1): -2.0, (8, 0): 1.0}
    given = free(12, 3)
    for (step, channel), move in pins.items():
        given[step, channel] = series[-1, channel] + move
    paths = SBTSSampler.from_series(series, channels=kinds).sample(5000, 12, None, rng, given=given)
    drawn, times = (paths - series[-1]).flatten(1), torch.arange(13.0).double()
    prior = torch.kron(times.minimum(times[:, None]), moves.T.cov().contiguous())
    at = [3 * step + channel for step, channel in pins]
    slopes = prior[:, at] @ prior[at][:, at].inverse()
    mean, covariance = slopes @ moves.new_tensor([*pins.values()]), prior - slopes @ prior[at]
    spread = covariance.diag().clamp(min=0).sqrt()
    assert ((drawn.mean(0) - mean).abs() <= 4.5 * spread / 5000**0.5 + 1e-9).all()
    assert ((drawn.T.cov() - covariance).abs() <= 0.08 * spread * spread[:, None] + 1e-9).all()


def test_a_mild_fall_equals_rejection_sampling(stocks, rng):
    frame, sampler = stocks
    given = free(10, 2)
    given[10, 0] = 0.96 * frame.iloc[-1, 0]
    plain = sampler.sample(200_000, 10, generator=rng)
    kept = plain[(plain[:, -1, 0] / given[10, 0] - 1).abs() < 0.002]
    ours = sampler.sample(4000, 10, generator=rng, given=given)
    for measure in (
        lambda x: x[:, 5, 0],
        lambda x: x[:, -1, 1],
        lambda x: x[..., 0].log().diff().std(1),
        lambda x: x[:, -1, 0] / x[:, -2, 0],
    ):
        assert stats.ks_2samp(measure(ours), measure(kept)).statistic < 0.05
    # The control: the other stock does follow.
    assert stats.ks_2samp(ours[:, -1, 1], plain[:4000, -1, 1]).statistic > 0.2


def test_a_crash_raises_volatility_takes_no_last_jump_and_repeats_few_paths(stocks, rng):
    frame, sampler = stocks
    scenario = pd.DataFrame(
        {"ALFA": [0.87 * frame.iloc[-1, 0]]}, [frame.index[-1] + 20 * pd.offsets.BDay()]
    )
    paths = sampler.sample(2000, generator=rng, given=scenario)
    assert (paths[:, 20, 0] == scenario.iloc[0, 0]).all() and len(
        paths[:, :4, 0].unique(dim=0)
    ) > 1100
    sizes = paths[..., 0].log().diff().std(0)
    assert sizes[-5:].mean() > 1.2 * sizes[:5].mean() and sizes[-1] < 1.2 * sizes[-5:-1].mean()


def test_a_tied_channel_pulls_its_partner(rng):
    frame = known_laws.pair(np.random.default_rng(0), 1500, 5, 0.01)
    given = pd.DataFrame({"B": [0.9 * frame["B"].iloc[-1]]}, [40])
    paths = SBTSSampler.from_series(frame).sample(1000, generator=rng, given=given)
    spread = (paths[:, -1, 1] / paths[:, -1, 0] / 1.6).log()
    assert abs(spread.mean()) < 0.004 and float(spread.std()) == pytest.approx(0.01, rel=0.15)
    assert paths[..., 1].log().diff().std(0)[-1] < 0.016


def test_the_gaps_of_a_history_are_filled_with_many_draws(rng):
    whole = known_laws.switching(np.random.default_rng(0), 1, 600)
    frame = whole.copy()
    frame.iloc[450::7, 1] = frame.iloc[470:480, 0] = np.nan
    frame.iloc[-1] = whole.iloc[-1]
    paths = SBTSSampler.from_series(frame).sample(300, generator=rng, given=frame[440:]).numpy()
    holes = frame[440:].isna().to_numpy()
    assert (paths[:, ~holes] == frame[440:].to_numpy()[~holes]).all()
    errors = (whole[440:].to_numpy()[holes] - paths[:, holes].mean(0)) / paths[:, holes].std(0)
    assert 0.6 < errors.std() < 1.4 and len(np.unique(paths[:, 10, 1])) > 200
    # Alone, a one-day gap would have a deviation of 0.0071; a correlation of 0.8 leaves 0.6 of it.
    assert np.log(paths[:, 10, 1]).std() == pytest.approx(0.0043, rel=0.2)


@pytest.mark.slow
def test_many_paths_and_a_nonlinear_law_take_given_values(rng):
    data = datasets.fbm(2000, 8, hurst=0.5, generator=rng)
    given = torch.tensor([*[np.nan] * 8, 1.0])
    middle = SBTSSampler(data).sample(3000, generator=rng, given=given)[:, 4]
    assert [float(middle.mean()), float(middle.std())] == pytest.approx([0.5, 0.5], abs=0.06)
    sampler = SBTSSampler.from_series(laws.simulate(laws.LAWS["sin(3x)"], 3000, rng))
    plain = sampler.sample(100_000, 3, generator=rng)
    target = float(plain[:, -1].median())
    ours = sampler.sample(1000, generator=rng, given=[np.nan, np.nan, np.nan, target])
    assert (
        stats.ks_2samp(ours[:, 2], plain[(plain[:, -1] - target).abs() < 0.02, 2]).statistic < 0.08
    )


def test_a_far_scenario_warns_and_an_impossible_one_is_refused(stocks):
    frame, sampler = stocks
    given = free(5, 2)
    given[5, 0] = 0.5 * frame.iloc[-1, 0]
    with pytest.warns(ReachWarning, match=r"lies \d+\.\d standard deviations"):
        assert sampler.sample(50, generator=torch.Generator(), given=given).isfinite().all()
    crosses = SBTSSampler.from_series(known_laws.crosses(np.random.default_rng(0), 300))
    for call, message in {
        lambda: sampler.sample(5, given=-given): "positive",
        lambda: sampler.sample(5, 9, given=given): "10 rows",
        lambda: sampler.sample(5, given=np.ones((3, 2))): "starts at 1",
        lambda: sampler.sample(5, given=pd.DataFrame({"GAMMA": [1.0]}, [3])): "no channel 'GAMMA'",
        lambda: sampler.sample(
            5, given=pd.DataFrame({"ALFA": [90.0]}, pd.to_datetime(["2026-09-05"]))
        ): "2026-09-07",
        lambda: crosses.sample(5, given=[[np.nan] * 3, [1.2, 1.5, 0.9]]): "identity",
    }.items():
        with pytest.raises(InputError, match=message):
            call()
