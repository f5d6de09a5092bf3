"""The fast drift against literal transcriptions of the paper's formulas."""

import math

import numpy as np
import pytest
import torch
from scipy.integrate import quad

from sbts_torch import VE, VP, Brownian, ReachWarning, Reference, SBTSSampler, SubVP
from sbts_torch.kernel.kernels import KERNELS

TIMES = [0.0, 0.3, 0.5, 1.1, 1.4]


def kernel(name, gap, bandwidth):
    square, channels = (gap**2).sum() / bandwidth**2, len(gap)
    if name == "gaussian":
        return math.exp(-square / 2) / (2 * math.pi * bandwidth**2) ** (channels / 2)
    volume = {1: 16 / 15, 2: math.pi / 3, 3: 32 * math.pi / 105}[channels]
    return max(1 - square, 0) ** 2 / (volume * bandwidth**channels)


def sums(data, t, x, past, name, bandwidth, memory=None, regularised=False, own_anchor=False):
    """The paper's d and e."""
    n = len(past) - 1
    left, step = TIMES[n + 1] - t, TIMES[n + 1] - TIMES[n]
    d, e = np.zeros_like(x), 0.0
    for path in data:
        last = path[n] if own_anchor else past[n]
        weight = math.exp(
            -((path[n + 1] - x) ** 2).sum() / (2 * left)
            + ((path[n + 1] - last) ** 2).sum() / (2 * step)
        )
        for j in range(max(1, n + 1 - (memory or n)), n + 1):
            weight *= kernel(name, past[j] - path[j], bandwidth)
            if regularised:
                weight *= math.exp(
                    ((path[j] - path[j - 1]) ** 2).sum() / (2 * (TIMES[j] - TIMES[j - 1]))
                )
        d, e = d + (path[n + 1] - x) / left * weight, e + weight
    return d / len(data), e / len(data)


def case(channels, n, rng, count=60):
    data = 0.4 * torch.randn(count, 5, channels, generator=rng, dtype=torch.float64).cumsum(1)
    data = data - data[:, :1]
    past = data[:7, : n + 1] + 0.05 * torch.randn(7, n + 1, channels, generator=rng)
    past[:, 0] = 0
    x = past[:, -1] + 0.2 * torch.randn(7, channels, generator=rng)
    return data, 0.6 * TIMES[n + 1] + 0.4 * TIMES[n], x, past


@pytest.mark.parametrize("n", [0, 1, 3])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("name", ["quartic", "gaussian"])
@pytest.mark.parametrize(("memory", "anchor"), [("full", "auto"), (1, "auto"), (2, "training")])
def test_kernel_drift(n, channels, name, memory, anchor, rng):
    data, t, x, past = case(channels, n, rng)
    sampler = SBTSSampler(data, TIMES, memory=memory, kernel=name, bandwidth=0.7, anchor=anchor)
    lags = None if memory == "full" else memory
    slow = [
        sums(data.numpy(), t, *row, name, 0.7, lags, own_anchor=anchor == "training")
        for row in zip(x.numpy(), past.numpy(), strict=True)
    ]
    np.testing.assert_allclose(sampler.drift(t, x, past), [d / e for d, e in slow], rtol=1e-8)


@pytest.mark.parametrize("n", [0, 2])
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("name", ["quartic", "gaussian"])
@pytest.mark.parametrize(("two", "anchor"), [(False, "auto"), (True, "auto"), (False, "generated")])
def test_regularised_drift_on_an_uneven_grid(n, channels, name, two, anchor, rng):
    data, t, x, past = case(channels, n, rng)
    second = case(channels, n, rng, 45)[0] if two else None
    sampler = SBTSSampler(
        data,
        TIMES,
        memory="full",
        kernel=name,
        bandwidth=0.7,
        epsilon=0.2,
        solver="euler",
        second_sample=second,
        anchor=anchor,
    )
    c_t = (2 * math.pi * (TIMES[n + 1] - t)) ** (-channels / 2)
    c_g = np.prod((2 * math.pi * np.diff(TIMES[: n + 2])) ** (-channels / 2))
    slow = []
    for row in zip(x.numpy(), past.numpy(), strict=True):
        options = (t, *row, name, 0.7, None, True, anchor == "auto")
        d, e = sums(data.numpy(), *options)[0], sums((second if two else data).numpy(), *options)[1]
        slow.append(0.8 * c_t * d / (0.8 * c_t * e + 0.2 * c_g))
    np.testing.assert_allclose(sampler.drift(t, x, past), slow, rtol=1e-8)


class Opaque(Reference):
    """Hides a closed form, so that the sampler takes the general route."""

    def __init__(self, inner):
        self.inner = inner

    def drift(self, t, x):
        return self.inner.drift(t, x)

    def diffusion(self, t):
        return self.inner.diffusion(t)

    def log_density(self, s, x, t, y):
        return self.inner.log_density(s, x, t, y)


RATES = [1.5, (0.5, 3.0), lambda t: 1 + math.sin(3 * t) ** 2]


@pytest.mark.parametrize("kind", [Brownian, VE, VP, SubVP])
@pytest.mark.parametrize("rate", RATES)
def test_closed_forms_equal_the_general_route(kind, rate, rng):
    data, t, x, past = case(2, 2, rng)
    closed, general = (
        SBTSSampler(data, TIMES, memory="full", bandwidth=0.7, reference=reference)
        for reference in (kind(rate), Opaque(kind(rate)))
    )
    with torch.inference_mode():
        torch.testing.assert_close(closed.drift(t, x, past), general.drift(t, x, past))


@pytest.mark.parametrize("kind", [Brownian, VE, VP, SubVP])
@pytest.mark.parametrize("rate", RATES)
def test_transitions_solve_their_own_equation(kind, rate):
    reference = kind(rate)

    def decay(s):
        return math.exp(
            quad(lambda u: float(reference.drift(u, torch.ones(1, dtype=torch.float64))), s, 0.9)[0]
        )

    assert reference.decay(0.2, 0.9) == pytest.approx(decay(0.2))
    variance = quad(lambda s: (decay(s) * reference.diffusion(s)) ** 2, 0.2, 0.9)[0]
    assert reference.variance(0.2, 0.9) == pytest.approx(variance)


class Correlated(Reference):
    sigma = torch.tensor([[1.0, 0.0], [0.8, 0.5]], dtype=torch.float64)

    def drift(self, t, x):
        return torch.zeros_like(x)

    def diffusion(self, t):
        return self.sigma

    def log_density(self, s, x, t, y):
        return torch.distributions.MultivariateNormal(
            x, scale_tril=self.sigma * (t - s) ** 0.5
        ).log_prob(y)


def test_a_matrix_diffusion_is_brownian_motion_in_other_coordinates(rng):
    data, t, x, past = case(2, 0, rng)
    mix = Correlated.sigma.T
    plain = SBTSSampler(data, TIMES, memory="full", bandwidth=1.0)
    mixed = SBTSSampler(data @ mix, TIMES, memory="full", bandwidth=1.0, reference=Correlated())
    torch.testing.assert_close(mixed.drift(t, x @ mix, past @ mix), plain.drift(t, x, past) @ mix)


@pytest.mark.parametrize("solver", ["exact", "euler"])
def test_a_matrix_diffusion_shapes_the_bridge(solver, rng):
    data = torch.zeros(2, 2, 2, dtype=torch.float64)
    sampler = SBTSSampler(data, memory="full", bandwidth=1.0, reference=Correlated(), solver=solver)
    middle = sampler.sample(4000, generator=rng, resolution=2)[:, 1]
    # Entries are 0.25 at most, with a standard error of 0.25 √(2 / 4000) = 0.0056.
    torch.testing.assert_close(
        middle.T.cov(), Correlated.sigma @ Correlated.sigma.T / 4, atol=0.025, rtol=0
    )


@pytest.mark.parametrize("name", list(KERNELS))
def test_kernel_volumes(name):
    def ring(r):
        return (
            4
            * math.pi
            * r**2
            * float(KERNELS[name].log_weight(torch.tensor(r * r, dtype=torch.float64)).exp())
        )

    assert math.log(quad(ring, 0, 9, points=[1])[0]) == pytest.approx(KERNELS[name].log_volume(3))


def test_out_of_reach_pulls_to_the_nearest_path():
    data = torch.tensor([[0.0, 1.0, 2.0], [0.0, -1.0, -2.0]])
    with pytest.warns(ReachWarning, match="1 of 1 paths"):
        drift = SBTSSampler(data, memory="full", bandwidth=0.05).drift(
            0.5, [[0.6]], [[[0.0], [0.6]]]
        )
    assert float(drift) == pytest.approx((2.0 - 0.6) / 0.5)


def test_the_default_drift_pulls_to_the_next_value(rng):
    steps = torch.randint(2, (4000, 1), generator=rng) * 6.0 - 3
    sampler = SBTSSampler(torch.cat([torch.zeros(4000, 1), steps], 1))
    drift = sampler.drift(0.9, torch.tensor([[2.0], [-2.0]]), torch.zeros(2, 1, 1))
    # Up to the half percent by which the targets shrink to keep the variance.
    torch.testing.assert_close(drift, torch.tensor([[10.0], [-10.0]]), atol=0.2, rtol=0)
