"""Weights that follow the times."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.optimize import nnls

from sbts_torch import SBTSSampler
from sbts_torch.base.noise import Noise
from sbts_torch.kernel.dates import DateKernel, DatePool
from scripts.benchmarks import known_laws

SWITCHING = torch.tensor(known_laws.switching(np.random.default_rng(3), 8).to_numpy().copy())


def correlation(paths):
    return float(paths.log().diff(dim=1).flatten(0, 1).T.corrcoef()[0, 1])


@pytest.mark.parametrize("growth", [None, 0.0])
def test_paths_take_the_correlation_of_their_time_also_past_the_training_data(growth, rng):
    sampler = SBTSSampler.from_series(SWITCHING[:1500], log=True, growth=growth)
    found = [
        correlation(sampler.sample(500, 21, SWITCHING[:end], rng)) for end in range(900, 2401, 300)
    ]
    assert min(found[::2]) > 0.55 and max(found[1::2]) < -0.25


def test_a_random_start_draws_on_no_later_date(rng):
    series = SWITCHING[:600]
    paths = SBTSSampler.from_series(series).sample(4000, 5, generator=rng, random_start=True)
    assert correlation(paths[torch.isin(paths[:, 0, 0], series[:300, 0])]) > 0.72
    assert correlation(paths[torch.isin(paths[:, 0, 0], series[500:, 0])]) < -0.25


@pytest.mark.parametrize("random_start", [False, True])
def test_growth_is_exact_after_a_falling_period(random_start, rng):
    falling = SWITCHING[:1500] * (-0.01 * (torch.arange(1500) - 1440).relu()).exp()[:, None]
    sampler = SBTSSampler.from_series(falling, log=True, growth=0.001)
    paths = sampler.sample(40_000, 10, generator=rng, random_start=random_start)
    ratio = paths[:, -1] / paths[:, 0]
    assert ((ratio.mean(0) - math.exp(0.01)).abs() < 4 * ratio.std(0) / 200).all()


@pytest.mark.parametrize("origin", [None, 400])
def test_draws_and_moments_equal_the_plain_weights(origin, rng):
    kernel, points = DateKernel(), torch.randn(500, 1, generator=rng, dtype=torch.float64)
    kernel.shares, kernel.half_lives = torch.tensor([0.5, 0.25]), torch.tensor([40, 250])
    pool, last = DatePool(kernel, points, origin), torch.full((200_000,), 399)
    dates, rows = pool.draw(0, last, Noise(rng, torch.float32, torch.device("cpu")))
    ages = 399 - torch.arange(400.0)
    parts = [0.5 ** (ages / 40), 0.5 ** (ages / 250), torch.ones(400)]
    weights = sum(
        share * part / part.sum() for share, part in zip((0.5, 0.25, 0.25), parts, strict=True)
    )
    assert (dates.bincount().cumsum(0) / 200_000 - weights.cumsum(0)).abs().max() < 0.005
    for row, part in zip(rows.unique(), parts, strict=True):
        moments = [float(part.double() @ points[:400, 0] ** k / part.sum()) for k in (1, 2, 3, 4)]
        assert pool.moments[row, :, 0].tolist() == pytest.approx(moments, abs=1e-5)


def test_the_drift_is_that_of_the_paths(rng):
    sampler, past = SBTSSampler.from_series(SWITCHING[:1500], log=True), SWITCHING[None, :1200]
    ahead = past[:, -1] * torch.tensor([1.01, 1.0])
    # Halfway, with the first asset up, the second is expected to follow by today's correlation.
    ends = sampler.sample(20_000, 1, past[0], rng, resolution=2).log()
    near = ((ends[:, 1] - ahead.log()).abs() < 0.0025).all(1)
    expected = 2 * (ends[near, 2] - ends[near, 1]).mean(0)
    torch.testing.assert_close(sampler.drift(1199.5, ahead, past)[0], expected, atol=0.002, rtol=0)


def test_the_shares_are_a_ridge_regression_of_variance_on_each_kernels_forecast(rng):
    sizes = torch.tensor([1.0, 1.6] * 4).repeat_interleave(150)[:, None]
    innovations = (sizes * torch.randn(1200, 1, generator=rng)).double()
    (kernel := DateKernel()).fit(innovations, 0.1)
    squares = pd.Series(innovations[:, 0] ** 2 / innovations.square().mean())
    even = squares.expanding().mean()
    x = np.column_stack([squares.ewm(halflife=life).mean() - even for life in (40, 250, 1000)])
    y = (squares.shift(-1) - even).to_numpy()[100:-1]
    design = np.vstack([x[100:-1] / y.std(), np.eye(3) / 0.2])
    expected = nnls(design, np.r_[y / y.std(), 0.1 * np.array([0, 0.4, 0.6]) / 0.2])[0]
    assert kernel.shares.tolist() == pytest.approx(expected, abs=1e-4) and expected[0] > 0.2


def test_under_a_year_of_dates_keeps_the_prior_shares(rng):
    sizes = torch.tensor([1.0, 3.0, 1.0]).repeat_interleave(83)[:, None]
    (kernel := DateKernel()).fit((sizes * torch.randn(249, 1, generator=rng)).double(), 0.5)
    assert kernel.shares.tolist() == pytest.approx([0, 0.2, 0.3])
