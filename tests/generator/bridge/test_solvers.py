"""Laws of the solvers, and each fast route against a slow twin."""

import math
import warnings

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sbts_torch import (
    VE,
    VP,
    Brownian,
    InputError,
    ReachWarning,
    ReplayWarning,
    SBTSSampler,
    SubVP,
    datasets,
    theory_sizes,
)
from sbts_torch.base.noise import Noise
from sbts_torch.bridge.control import Control
from sbts_torch.bridge.euler import control_at
from sbts_torch.bridge.interval import Bridge, Clock
from sbts_torch.bridge.mixtures import padded
from sbts_torch.bridge.quadrature import Cells, compressed
from sbts_torch.kernel import candidates as pairs_module
from sbts_torch.kernel.kernels import KERNELS
from sbts_torch.kernel.search import Library, Search
from sbts_torch.kernel.weights import Window

pytestmark = pytest.mark.filterwarnings("ignore::sbts_torch.errors.SBTSWarning")
CPU = torch.device("cpu")
LEVEL = 1e-3


def same_law(first, second):
    """KS tests of each value and each increment, with Bonferroni's correction."""
    first, second = (torch.cat([x[:, 1:], x.diff(dim=1)], 1).flatten(1) for x in (first, second))
    return (
        min(stats.ks_2samp(a, b).pvalue for a, b in zip(first.T, second.T, strict=True))
        > LEVEL / first.shape[1]
    )


@pytest.mark.slow
@pytest.mark.parametrize("reference", [Brownian(), VE(), VP(), SubVP(), VP((0.5, 4.0))])
@pytest.mark.parametrize("memory", ["full", 1, "auto"])
def test_euler_and_exact_agree_in_law(reference, memory, rng):
    data = datasets.fbm(300, 3, hurst=0.25, generator=rng)
    options = {
        "memory": memory,
        "reference": reference,
        "bandwidth": "auto" if memory == "auto" else 0.2,
    }
    euler, exact = (
        SBTSSampler(data, solver=solver, **options)(3000, generator=rng)
        for solver in ("euler", "exact")
    )
    assert same_law(euler, exact)
    assert not same_law(euler, datasets.fbm(3000, 3, hurst=0.5, generator=rng))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channels", "options"),
    [
        (1, {}),
        (1, {"reference": VP()}),
        (2, {"memory": 1}),
        (1, {"kernel": "gaussian"}),
        (1, {"epsilon": 0.2}),
    ],
)
def test_euler_equals_algorithm_1_run_on_the_public_drift(channels, options, rng):
    data = torch.stack([datasets.fbm(400, 4, hurst=0.3, generator=rng) for _ in range(channels)], 2)
    reference = options.get("reference", Brownian())
    sampler = SBTSSampler(
        data,
        **{"memory": "full", "bandwidth": 0.15 * channels, "solver": "euler", "substeps": 20}
        | options,
    )
    past = torch.zeros(2500, 1, channels)
    for step in range(4):
        x = past[:, -1]
        for t in step / 4 + np.arange(20) / 80:
            x = x + (reference.drift(t, x) + sampler.drift(t, x, past)) / 80
            x = x + reference.diffusion(t) * torch.randn(x.shape, generator=rng) / 80**0.5
        past = torch.cat([past, x[:, None]], 1)
    assert same_law(sampler.sample(10_000, generator=rng), past)


@pytest.mark.parametrize("reference", [Brownian(), VP(), SubVP()])
def test_one_target_in_closed_form_equals_its_substeps(reference, rng):
    sampler = SBTSSampler(
        [[0.0, 1.0, -0.5]],
        memory="full",
        bandwidth=9,
        solver="euler",
        substeps=4,
        reference=reference,
    )
    assert same_law(
        sampler.sample(20_000, generator=rng),
        sampler.sample(20_000, generator=rng, resolution=2)[:, ::2],
    )


@pytest.mark.parametrize("solver", ["euler", "exact"])
def test_epsilon_is_the_share_of_brownian_paths(solver, rng):
    data = torch.nn.functional.pad(6 + 0.1 * torch.randn(50, 1, generator=rng), (1, 0))
    ends = SBTSSampler(
        data, memory="full", bandwidth=1, epsilon=0.3, solver=solver, substeps=400
    ).sample(4000, generator=rng)[:, 1]
    free = ends[ends < 4.5]
    assert len(free) / 4000 == pytest.approx(0.3, abs=4 * math.sqrt(0.21 / 4000))
    assert stats.kstest(free, "norm").pvalue > LEVEL


def test_regularised_solvers_agree_over_several_steps(rng):
    data = datasets.garch(3000, 2, generator=rng)
    options = {"memory": "full", "bandwidth": 0.2, "epsilon": 0.2}
    assert same_law(
        *(
            SBTSSampler(data, solver=solver, **options)(3000, generator=rng)
            for solver in ("euler", "exact")
        )
    )


@pytest.mark.parametrize("solver", ["euler", "exact"])
@pytest.mark.parametrize("kernel", ["quartic", "gaussian"])
def test_300_steps_still_follow_the_data(solver, kernel, rng):
    data = datasets.fbm(100, 300, hurst=0.2, generator=rng)
    paths = SBTSSampler(data, memory="full", bandwidth=0.05, solver=solver, kernel=kernel)(
        50, generator=rng
    )
    # Brownian motion's late increments would have a fifth of this deviation.
    assert float(paths[:, 250:].diff().std()) == pytest.approx(300**-0.2, rel=0.08)


@pytest.mark.parametrize("solver", ["euler", "exact"])
@pytest.mark.parametrize("reference", [Brownian(), VP()])
def test_values_between_observations_follow_the_bridge(solver, reference, rng):
    sampler = SBTSSampler(
        [[0.5, 1.0]], memory="full", bandwidth=1, solver=solver, reference=reference, substeps=400
    )
    paths = sampler.sample(5000, generator=rng, resolution=4)
    # An Ornstein–Uhlenbeck bridge with unit reversion has sinh where Brownian motion's has t.
    clock, rate = ((lambda t: t), 1) if isinstance(reference, Brownian) else (math.sinh, 2)
    mean = (0.5 * clock(0.75) + clock(0.25)) / clock(1)
    variance = rate * clock(0.25) * clock(0.75) / clock(1)
    assert paths.shape == (5000, 5)
    assert stats.kstest(paths[:, 1], stats.norm(mean, variance**0.5).cdf).pvalue > LEVEL


def test_the_default_has_the_datas_variance_inside_a_step(rng):
    sampler = SBTSSampler(datasets.black_scholes(5000, 2, volatility=0.2, generator=rng), log=True)
    moves = sampler.sample(5000, generator=rng, resolution=10).log().diff()
    assert float(moves.std()) == pytest.approx(0.2 / 20**0.5, rel=0.02)


@given(
    st.integers(0, 999),
    st.integers(1, 3),
    st.integers(1, 3),
    st.sampled_from(list(KERNELS)),
    st.floats(0.3, 3),
)
def test_search_finds_exactly_the_dense_weights(seed, lags, channels, name, bandwidth):
    rng = torch.Generator().manual_seed(seed)
    keys, query = (
        torch.randn(n, lags, channels, generator=rng, dtype=torch.float64) for n in (80, 20)
    )
    search = Search(KERNELS[name], bandwidth, 20, CPU, widen=False)
    found = torch.zeros(20, 80, dtype=torch.float64)
    for pairs in search.find(Library(keys, search.reach), query, search.everyone):
        found.index_put_(
            (pairs.queries[pairs.row], pairs.index), pairs.log_weight.exp(), accumulate=True
        )
    square = ((query[:, None] - keys) / bandwidth).square().sum(3)
    dense = ((1 - square).relu() ** 2 if name == "quartic" else (-square / 2).exp()).prod(2)
    torch.testing.assert_close(found, dense)


@pytest.mark.parametrize("channels", [1, 2])
def test_rejection_draws_have_the_kernels_law(channels, rng):
    keys = torch.randn(300, 1, channels, generator=rng)
    search = Search(KERNELS["quartic"], 0.8, 40_000, CPU)
    drawn = Window(search, Library(keys, 0.8), torch.zeros(40_000, 1, channels)).draw(
        Noise(rng, keys.dtype, CPU)
    )
    weight = (1 - (keys[:, 0] / 0.8).square().sum(1)).relu().double() ** 2
    counts, expected = drawn.bincount(minlength=300), 40_000 * weight / weight.sum()
    assert counts[weight == 0].sum() == 0
    often = expected > 5
    statistic = ((counts - expected)[often] ** 2 / expected[often]).sum()
    assert stats.chi2(int(often.sum())).sf(statistic) > LEVEL


def test_quadrature_moves_a_substep_by_a_sliver_of_its_noise(rng):
    targets, keys = torch.randn(2, 5000, 1, generator=rng, dtype=torch.float64) * 0.5
    search, clock = Search(KERNELS["quartic"], 0.5, 50, CPU), Clock(Brownian(), 0, 0.2, 100)
    window = Window(search, Library(keys[:, None], 0.5), keys[:50, None] / 2)
    bridge, width = Bridge(clock, targets[:50] * 0, targets, window), clock.substep**0.5
    (mixture,) = compressed(next(window.pairs()), Cells(targets[:, 0] / width), width)
    control = Control(bridge, mixture)
    for t in clock.times()[::3]:
        x = targets[:50] * t / 0.2
        error = (control(t, x) - control_at(bridge, t, x)) * clock.substep
        assert error.abs().max() < 0.01 * clock.substep**0.5


def test_one_wide_row_does_not_pad_the_others():
    widths = torch.tensor([2] * 5000 + [20_000])
    (pairs,) = pairs_module.ranges(torch.arange(5001), widths * 0, widths, torch.float32)
    assert sum(block.log_weight.numel() for block in padded(pairs, torch.zeros(20_000, 1))) == len(
        pairs
    )


@pytest.mark.parametrize("solver", ["euler", "exact"])
def test_tiny_chunks_keep_the_law(solver, monkeypatch, rng):
    sampler = SBTSSampler(
        datasets.fbm(200, 3, hurst=0.2, generator=rng),
        memory="full",
        bandwidth=0.3,
        solver=solver,
        substeps=10,
    )
    whole = sampler.sample(3000, generator=rng)
    monkeypatch.setattr(pairs_module, "CHUNK", 5000)
    assert same_law(whole, sampler.sample(3000, generator=rng))


@pytest.mark.parametrize("memory", ["full", 2])
def test_lost_paths_widen_with_one_warning(memory, rng):
    data = datasets.fbm(50, 30, hurst=0.2, generator=rng)
    with warnings.catch_warnings(record=True, action="always") as caught:
        paths = SBTSSampler(data, memory=memory, bandwidth=1e-4).sample(200, generator=rng)
    assert [w.category for w in caught] == [ReachWarning]
    assert "200 of 200 paths" in str(caught[0].message) and caught[0].filename == __file__
    assert float(paths.diff().std()) == pytest.approx(30**-0.2, rel=0.1)


def test_replay_warns_once(rng):
    sampler = SBTSSampler(
        datasets.fbm(300, 60, hurst=0.2, generator=rng), memory="full", bandwidth=0.1
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        sampler.sample(100, generator=rng)
    assert [w.category for w in caught] == [ReplayWarning]
    assert sampler.effective_neighbours(generator=rng) == 1


def test_theory_sizes_are_the_papers():
    assert [theory_sizes(m, 2).paths for m in (2, 4, 8, 16, 24)] == [1, 25, 409, 6553, 33177]
    assert theory_sizes(24, 2).bandwidth == pytest.approx(0.122, abs=1e-3)
    assert theory_sizes(10, 2, channels=2, paths_factor=1).paths == 10**6


@pytest.mark.parametrize("reference", [Brownian(), VE(), VP(), SubVP()])
@pytest.mark.parametrize("solver", ["exact", "euler"])
def test_a_series_fits_any_reference_at_any_scale(reference, solver, rng):
    series = torch.randn(400, generator=rng, dtype=torch.float64)
    options = {"memory": 1, "reference": reference, "solver": solver, "substeps": 20}
    small, large = (
        SBTSSampler.from_series(size * series, bandwidth=4 * size, **options).sample(
            200, 10, generator=torch.Generator().manual_seed(1)
        )
        for size in (1.0, 1024.0)
    )
    torch.testing.assert_close(1024 * small, large)
    assert float(small[:, 1:].std()) == pytest.approx(1, abs=0.2)


def test_euler_refuses_a_reference_that_it_would_overshoot(rng):
    with pytest.raises(InputError, match="more substeps"):
        SBTSSampler(torch.randn(9, 2, generator=rng), [0, 365], reference=VP(), solver="euler")


def test_a_runaway_reference_gets_an_error(rng):
    class Runaway(Brownian):
        def drift(self, t, x):
            return x.exp().exp()

    data = torch.randn(50, 4, generator=rng) + 5
    options = {"memory": 1, "bandwidth": 9.0, "solver": "euler", "reference": Runaway()}
    with pytest.raises(InputError, match="similar scale"):
        SBTSSampler(data, **options).sample(9, generator=rng, resolution=2)
