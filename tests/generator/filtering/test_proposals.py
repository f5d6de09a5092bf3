"""The particle filter's pieces, against Bayes' rule on a grid and known laws."""

import math
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.stats import kstest, logistic, norm

from sbts_torch.base import Noise
from sbts_torch.filtering.mixture import ScaleMixture
from sbts_torch.filtering.particles import _systematic
from sbts_torch.filtering.proposals import Aim, Proposal, _Frame, _hit, _targets


@pytest.mark.parametrize("tail", [math.inf, 7.0])
def test_a_guided_draw_follows_the_posterior_and_its_weight_leads_back(tail, rng):
    points = torch.randn(4000, 1, generator=rng, dtype=torch.float64).mul(0.6).exp()
    points -= points.mean()
    mixture = ScaleMixture(points, torch.ones(4000).double(), torch.tensor([0]))
    one, gap, now = torch.ones(1).double(), 1.2, 0.3
    frame = SimpleNamespace(now=now * one, later=(1 - now) * one, axes=one[None])
    noise = Noise(rng, torch.float64, torch.device("cpu"))
    gaps = gap * one.expand(100_000, 1)
    draws, gain = Proposal._guided(SimpleNamespace(tail=tail), gaps, frame, mixture, noise)
    white, grid = (draws / mixture.root)[:, 0].numpy(), np.linspace(-15, 15, 6001)
    shares, means, sizes = mixture.log_shares.exp(), mixture.means[:, 0], mixture.variances.sqrt()
    prior = norm.pdf(grid[:, None], means, sizes) @ shares.numpy()
    later = (1 - now) * (1 if tail == math.inf else (tail + gap**2) / (tail + 1))
    joint = prior * norm.pdf(gap, now**0.5 * grid, later**0.5)
    assert len(shares) > 1
    for power in (1, 2):
        assert (white**power).mean() == pytest.approx(joint @ grid**power / joint.sum(), abs=0.02)
    expected = np.log(joint.sum() * 0.005) - norm.logpdf(gap, now**0.5 * white, later**0.5)
    np.testing.assert_allclose(gain, expected, atol=1e-6)


def normal(rng, *shape):
    return torch.randn(shape, generator=rng, dtype=torch.float64)


def noise_of(rng):
    return Noise(rng, torch.float64, torch.device("cpu"))


@pytest.mark.parametrize("count", [1500, 20_000])
def test_a_mixture_has_its_points_moments_and_finds_their_two_laws(count, rng):
    wild = (torch.arange(count) % 5 == 0).double()[:, None]
    white = normal(rng, count, 2) * (1 + 2 * wild) + 1.5 * wild
    points = (white - white.mean(0)) @ torch.tensor([[2, 1], [0, 1]]).double()
    mixture = ScaleMixture(points, torch.full((count,), 3.0).double(), torch.arange(2))
    shares, means, variances = mixture.log_shares.exp(), mixture.means, mixture.variances
    np.testing.assert_allclose(mixture.root.T @ mixture.root, points.T @ points / count)
    np.testing.assert_allclose(shares @ means, 0, atol=1e-6)
    assert float(shares @ (variances + means.square().mean(1))) == pytest.approx(1)
    grid, loads = np.linspace(-6, 9, 16), torch.tensor([[0.5, 0]]).double()
    found = mixture.log_density(torch.from_numpy(grid)[:, None], loads).numpy()
    true = np.log(0.8 * norm.pdf(grid, -0.3) + 0.2 * norm.pdf(grid, 1.2, 3))
    assert np.ptp(found - true) < 0.6
    one = ScaleMixture(normal(rng, 1500, 2), torch.ones(1500).double(), torch.arange(2))
    assert one.variances.tolist() == [1]


def test_a_channel_that_is_not_guided_follows_by_its_slope_and_by_dates_alike(rng):
    first, rest = normal(rng, 2, 4000)
    points = torch.stack([2 * first, first + first.abs() - 0.8 + 0.1 * rest], 1)
    mixture = ScaleMixture(points, torch.ones(4000).double(), torch.tensor([0]))
    guided = torch.tensor([-3.0, 0, 2]).double().repeat(500)[:, None]
    found = mixture.completed(guided, torch.zeros(1500).long(), noise_of(rng)).view(500, 3, 2)
    np.testing.assert_allclose(found.mean(0), [[-3, -0.8], [0, -0.8], [2, 1.2]], atol=0.05)
    np.testing.assert_allclose(found[:, 1].std(0), [0, 0.1], atol=0.02)


def test_the_frame_parts_the_gaps_covariance_into_this_steps_and_the_rest(rng):
    loads, root, (left, later) = normal(rng, 3, 2), normal(rng, 2, 2), normal(rng, 2, 4, 2).exp()
    frame, effects = _Frame(loads, left, later, [0, 3, 2], root), torch.zeros(4, 3, 2).double()
    for pin, wait in enumerate([0, 3, 2]):
        for step in range(wait + 1):
            effects[step, pin] = root @ (loads[pin] * left[wait - step] * later[step])
    total = (effects @ effects.mT).sum(0)
    close = partial(np.testing.assert_allclose, atol=1e-6)
    close(frame.to_frame.T @ total @ frame.to_frame, np.eye(3))
    close(frame.to_frame.T @ effects[0], (frame.axes * frame.now.sqrt()).T)
    close(frame.now + frame.later, 1)
    close(frame.to_frame @ frame.single, total.diag().rsqrt().diag())


@pytest.mark.parametrize("ends", [(-1, 2), (4, 9), (-math.inf, -30), (30, math.inf)])
def test_a_target_in_a_range_is_a_truncated_logistic_draw_with_its_density(ends, rng):
    (low, high), ones = torch.tensor(ends).double()[:, None], torch.ones(5000, 1).double()
    aim = Aim([0], [1], low, high, [False], math.nan * ones, 0 * ones)
    drawn, law = _targets(aim, ones, 2 * ones, noise_of(rng))[:, 0].numpy(), logistic(1, 1.4)
    mass = law.cdf(ends[1]) - law.cdf(ends[0])
    assert kstest((law.cdf(drawn) - law.cdf(ends[0])) / mass, "uniform").statistic < 0.03
    np.testing.assert_allclose(aim.densities[:, 0], law.logpdf(drawn) - np.log(mass), atol=1e-5)


def test_pins_are_met_by_the_least_change_and_resampling_is_by_weight(rng):
    innovations = torch.ones(1, 3)
    _hit(innovations, torch.tensor([0, 2]), torch.tensor([[[3.0, 4]]]), torch.tensor([[32.0]]))
    assert innovations.tolist() == [[4, 1, 5]]
    weights = torch.tensor([0.1, 0, 0.55, 0.35])
    counts = [_systematic(weights.log() + 7, 10, noise_of(rng)).bincount() for _ in range(200)]
    assert (torch.stack(counts) - 10 * weights).abs().max() < 0.6
    np.testing.assert_allclose(torch.stack(counts).float().mean(0), 10 * weights, atol=0.15)


@pytest.mark.parametrize(("steps", "middle"), [(500, 96), (80, 72)])
def test_a_mixture_is_of_the_law_midway_through_the_steps_that_it_serves(steps, middle, rng):
    points, ones = normal(rng, 500, 1), torch.ones(500).double()
    walk = SimpleNamespace(age=64, model=SimpleNamespace(innovations=[0]), cumulants=None)
    walk.law = lambda age: (age * points, ones)
    proposal = SimpleNamespace(_mixtures={}, steps=steps, channels=torch.tensor([0]))
    size = float(Proposal._mixture(proposal, walk).root.abs())
    assert size == pytest.approx(middle * float(points.square().mean().sqrt()))
