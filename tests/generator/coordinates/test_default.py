"""memory="auto" and from_series against known laws."""

import math

import pytest
import torch
from scipy import stats

from sbts_torch import Price, SBTSSampler, datasets, novelty
from sbts_torch.coordinates.selection import is_nonlinear
from sbts_torch.kernel.scoring import Holdout, Outcomes
from scripts.benchmarks import laws
from scripts.experiments.applications import hurst


def seeded():
    return torch.Generator().manual_seed(1)


@pytest.mark.parametrize("index", [0.2, 0.8])
def test_fbm_is_faithful_and_new(index, rng):
    data, fresh = (datasets.fbm(n, 60, hurst=index, generator=rng) for n in (1500, 20_000))
    paths = SBTSSampler(data).sample(10_000, generator=rng)

    def correlation_error(x):
        return (x[:, 1:].T.corrcoef() - fresh[:, 1:].T.corrcoef()).abs().mean()

    assert abs(hurst(paths).mean() - index) < 0.01
    assert (
        correlation_error(paths)
        <= 0.02
        < correlation_error(datasets.fbm(5000, 60, hurst=0.5, generator=rng))
    )
    assert 0.9 < novelty(paths[:2000], data, fresh[:2000]).ratio < 1.1


@pytest.mark.slow
@pytest.mark.parametrize("name", list(laws.LAWS))
def test_nonlinear_laws_are_learnt(name, rng):
    law = laws.LAWS[name]
    series = laws.simulate(law, 5000, rng)
    sampler = SBTSSampler.from_series(series)
    paths = sampler.sample(200, 50, generator=rng)
    errors = [
        c - law(b, a)
        for path in paths.tolist()
        for a, b, c in zip(path, path[1:], path[2:], strict=False)
    ]
    # A linear predictor leaves twice the noise or more.
    assert float(torch.tensor(errors).std()) == pytest.approx(laws.NOISE, rel=0.2)
    assert "bandwidth=" in repr(sampler)


@pytest.mark.slow
def test_a_nonlinear_law_is_learnt_from_many_paths_too(rng):
    data = torch.randn(2000, 6, generator=rng)
    for step in range(5):
        data[:, step + 1] = (3 * data[:, step]).sin() + 0.2 * data[:, step + 1]
    for options in ({}, {"memory": 1, "substeps": 400}):
        paths = SBTSSampler(data, **options | {"bandwidth": "auto"})
        assert paths.effective_neighbours(generator=rng) > 5
        drawn = paths.sample(2000, 1, history=[0.0, 0.2, 0.5], generator=rng)[:, 1]
        assert float(drawn.mean()) == pytest.approx(math.sin(1.5), abs=0.08)
        assert float(drawn.std()) == pytest.approx(0.2, abs=0.05)


def test_a_random_walk_gets_no_conditioning(rng):
    sampler = SBTSSampler.from_series(torch.randn(3000, generator=rng).cumsum(0))
    assert "no conditioning" in repr(sampler) and "Mean(constant)" in repr(sampler)


def test_the_luckiest_of_many_channels_is_not_taken_for_nonlinear(rng):
    walks = torch.randn(1, 803, 4000, generator=rng).cumsum(1)
    recent = [walks[:, 3 - lag : 803 - lag] for lag in range(4)]
    free = torch.zeros(4000, dtype=torch.bool)
    for _ in range(8):
        noise = torch.randn(1, 800, 4000, generator=rng)
        assert not is_nonlinear(recent, noise, free)
    noise[..., 0] += (recent[0] - recent[1]).mean(2).abs() * 4000**0.5
    assert is_nonlinear(recent, noise, free)


def test_mean_reversion_keeps_the_stationary_law(rng):
    series = torch.randn(4000, generator=rng)
    for t in range(1, 4000):
        series[t] += 0.9 * series[t - 1]
    ends = SBTSSampler.from_series(series).sample(2000, 300, generator=rng)[:, -1]
    assert float(ends.std()) == pytest.approx(float(series.std()), rel=0.08)


def test_the_solvers_noise_adds_no_variance(rng):
    data = datasets.black_scholes(2000, 20, generator=rng)
    paths = SBTSSampler(data, log=True, substeps=4).sample(20_000, generator=rng)
    # Uncorrected it would add 25%; the standard error is 0.2%.
    assert float(paths.log().diff().var() / data.log().diff().var()) == pytest.approx(1, abs=0.01)


def test_an_uneven_grid_keeps_each_steps_variance(rng):
    times = torch.tensor([0, 0.1, 0.2, 1.0, 3.0])
    data = torch.nn.functional.pad(
        (torch.randn(200, 4, generator=rng) * times.diff().sqrt()).cumsum(1), (1, 0)
    )
    paths = SBTSSampler(data, times).sample(10_000, generator=rng)
    torch.testing.assert_close(paths.diff().std(0), data.diff().std(0), rtol=0.05, atol=0)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("many", [False, True])
def test_rescaling_changes_nothing_else(log, many, prices):
    factor = torch.tensor([1e-4, 3e4], dtype=torch.float64)
    data = datasets.windows(prices, 8, stride=5).tensors[0] if many else prices
    make = SBTSSampler if many else SBTSSampler.from_series
    plain, scaled = (
        make(x, log=log).sample(50, 8, generator=seeded()) for x in (data, data * factor)
    )
    torch.testing.assert_close(plain * factor, scaled, rtol=1e-6, atol=0)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_constant_repeated_and_stale_channels(dtype, prices, rng):
    live = prices[:, 0]
    stale = live[torch.arange(2000) // 5 * 5].round()
    series = torch.stack([live, torch.full_like(live, 7.3), 2 * live, stale], 1).to(dtype)
    paths = SBTSSampler.from_series(series, log=True).sample(
        200, 500, generator=rng, random_start=True
    )
    assert (paths[..., 1] == series[0, 1]).all()
    torch.testing.assert_close(paths[..., 2], 2 * paths[..., 0], rtol=2e-3, atol=0)
    assert float(paths[..., 3].log().diff().std() / stale.log().diff().std()) == pytest.approx(
        1, abs=0.25
    )


def test_a_constant_series_stays_constant():
    assert (SBTSSampler.from_series(torch.full((200,), 3.0)).sample(4, 9) == 3).all()


def test_fifty_assets_keep_their_correlation(rng):
    moves = 0.01 * (torch.randn(1500, 1, generator=rng) + torch.randn(1500, 50, generator=rng))
    paths = SBTSSampler.from_series(moves.cumsum(0).exp(), log=True).sample(100, 200, generator=rng)
    assert (
        paths.log().diff(dim=1).flatten(0, 1).T.corrcoef() - moves.T.corrcoef()
    ).abs().mean() < 0.02


def test_assets_that_move_together_only_in_a_crisis_keep_their_correlation(rng):
    crisis = (torch.arange(3000) % 600 < 100)[:, None]
    own, common = (torch.randn(3000, channels, generator=rng) for channels in (4, 1))
    moves = 0.01 * (own + 3 * crisis * common)
    paths = SBTSSampler.from_series(moves.cumsum(0)).sample(
        200, 1000, generator=rng, random_start=True
    )
    # The data's is 0.6, and that of its innovations 0.2.
    gaps = paths.diff(dim=1).flatten(0, 1).T.corrcoef() - moves.T.corrcoef()
    assert gaps.abs().mean() < 0.08


def test_the_binned_score_is_the_crps_far_into_the_tails(rng):
    values = torch.randn(1, 2000, 1, generator=rng, dtype=torch.float64) ** 3
    holdout = Holdout(2000, 2000, 2000, False, values.device)
    binned = Outcomes(holdout, values, torch.ones_like(values)).crps(torch.ones(1, 2000, 2000))
    distances = (values[0] - values[0].T).abs()
    exact = distances.mean(1) - distances.mean() / 2
    assert float(binned.mean()) == pytest.approx(float(exact.mean()), rel=0.005)
    assert float(binned.max()) == pytest.approx(float(exact.max()), rel=0.005)


@pytest.mark.parametrize("growth", [0.0, 0.002])
def test_growth_sets_the_expected_price(growth, rng):
    series = (0.05 * torch.randn(1500, generator=rng, dtype=torch.float64) + 0.01).cumsum(0).exp()
    paths = SBTSSampler.from_series(series, log=True, growth=growth).sample(
        50_000, 40, generator=rng
    )
    ratio = paths[:, -1] / paths[:, 0]
    assert abs(ratio.mean() - math.exp(40 * growth)) < 4 * ratio.std() / 50_000**0.5


def test_a_history_sets_the_start_and_the_volatility(prices, rng):
    sampler = SBTSSampler.from_series(prices[:, 0], log=True)
    calm, wild = (
        50 * (size * torch.randn(100, generator=rng, dtype=torch.float64)).cumsum(0).exp()
        for size in (0.003, 0.03)
    )
    after_calm, after_wild = (sampler.sample(1000, 5, past, rng) for past in (calm, wild))
    assert (after_calm[:, 0] == calm[-1]).all() and (sampler(3)[:, 0] == prices[-1, 0]).all()
    assert after_wild.log().diff().std() > 2.5 * after_calm.log().diff().std()


def test_random_starts_are_dates_of_the_history(prices, rng):
    starts = SBTSSampler.from_series(prices[:, 0], log=True).sample(
        3000, 1, generator=rng, random_start=True
    )[:, 0]
    assert torch.isin(starts, prices[:, 0]).all()
    assert stats.ks_2samp(starts, prices[60:, 0]).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sbts_torch.errors.ReachWarning")
@pytest.mark.parametrize("kept", [0.7, 0.4])
def test_the_scales_feedback_is_bounded(kept, prices, rng):
    crashed = prices[:, 0].clone()
    crashed[1500:] *= kept
    # A fall to exactly 0.4 would be taken for a 5-for-2 split, and the model would see no crash.
    sampler = SBTSSampler.from_series(crashed, channels={0: Price(keep=True)})
    moves = sampler.sample(2000, 2520, generator=rng).log().diff()
    assert moves.std(1).max() < 3 * crashed.log().diff().std()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is taken as a real move")
def test_a_very_short_history_gives_no_wild_forecast(rng):
    for series in torch.randn(150, 60, generator=rng).cumsum(1):
        moves = SBTSSampler.from_series(series).sample(200, 3, generator=rng).diff()
        assert moves.std() < 2.5 * series.diff().std()


def test_the_papers_estimator_finds_a_bandwidth_for_a_series(rng):
    series = laws.simulate(laws.LAWS["sin(3x)"], 3000, rng)
    drawn = SBTSSampler.from_series(series, memory=1).sample(2000, 1, [0.9, 0.5], rng)[:, 1]
    assert float(drawn.mean()) == pytest.approx(math.sin(1.5), abs=0.06)
    assert float(drawn.std()) == pytest.approx(0.2, abs=0.04)


@pytest.mark.slow
def test_the_grid_of_a_large_call_has_the_kernels_law(rng):
    sampler = SBTSSampler.from_series(laws.simulate(laws.LAWS["sin(3x)"], 2000, rng))
    exact, gridded = (
        sampler.sample(n, 6, generator=rng)[:20_000, -2:].diff()[:, 0] for n in (20_000, 30_000)
    )
    assert stats.ks_2samp(exact, gridded).pvalue > 0.001
