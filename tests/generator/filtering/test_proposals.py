"""A guided step and its weight, against Bayes' rule on a grid."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.stats import norm

from sbts_torch.base import Noise
from sbts_torch.filtering.mixture import ScaleMixture
from sbts_torch.filtering.proposals import Proposal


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
