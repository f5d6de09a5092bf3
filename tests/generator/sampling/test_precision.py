"""A float32 sampler makes no float64 tensor, which some GPUs lack, and keeps its law."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from sbts_torch import SBTSSampler, SBTSWarning, datasets
from scripts.benchmarks import known_laws, laws, uneven_laws


class NoDoubles(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        assert all(getattr(x, "dtype", None) != torch.float64 for x in tree_leaves(result)), (
            function
        )
        return result


def test_the_watch_sees_a_double():
    for make in (lambda: torch.ones(2).double(), lambda: torch.from_numpy(np.ones(2))):
        with pytest.raises(AssertionError), NoDoubles():
            make()


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: known_laws.unbalanced(rng, 600),
        lambda rng: known_laws.bars(rng, 400),
        lambda rng: known_laws.crosses(rng, 400),
        lambda rng: known_laws.load(rng, 900, 20, 10, 3),
        lambda rng: uneven_laws.quotes(rng, 400, 0.01, 2),
        lambda rng: uneven_laws.policy_rate(rng, 600, 0.05),
        lambda rng: uneven_laws.rain(rng, 400, 0.7, 1, 0),
        lambda rng: uneven_laws.monthly(rng, 600, 0.7, True),
        lambda rng: uneven_laws.sessions(rng, 40, 30, 3, 3),
        lambda rng: uneven_laws.curve(rng, 400),
    ],
)
def test_a_series(make, rng):
    frame = make(np.random.default_rng(0))
    sampler = SBTSSampler.from_series(frame[:-20])
    double = sampler.sample(2000, 30, frame, rng)[:, -1]
    sampler, name = sampler.float(), "Close" if "Close" in frame else frame.columns[0]
    middle, top = np.quantile(sampler.sample(999, 8)[:, -1, list(frame).index(name)], [0.75, 1])
    with NoDoubles(), warnings.catch_warnings(action="ignore", category=SBTSWarning):
        single = sampler.sample(2000, 30, frame, rng)[:, -1]
        sampler.sample(20, 5, random_start=True, resolution=2)
        for cell in (float(middle), pd.Interval(float(top), np.inf, "left")):
            assert sampler.sample(20, given=pd.DataFrame({name: [cell]}, [8])).isfinite().all()
    errors = (single.mean(0) - double.mean(0)).abs() / double.std(0)
    assert errors.max() < 4 * (2 / 2000) ** 0.5
    assert (single.std(0) / double.std(0)).log().abs().max() < 0.25


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"memory": 2, "bandwidth": 0.01},
        {"memory": 1, "solver": "euler", "substeps": 5, "kernel": "gaussian"},
        {"memory": "full", "bandwidth": 0.3, "epsilon": 0.1},
        {"memory": "full", "bandwidth": 1, "epsilon": 0.1, "solver": "euler", "substeps": 5},
    ],
)
def test_many_paths(options, rng):
    sampler = SBTSSampler(datasets.fbm(400, 6, hurst=0.3, generator=rng).float(), **options)
    with NoDoubles(), warnings.catch_warnings(action="ignore", category=SBTSWarning):
        assert sampler.sample(2000, generator=rng)[:, -1].std() == pytest.approx(1, rel=0.3)


def test_a_kernel_over_a_state(rng):
    sampler = SBTSSampler.from_series(laws.simulate(laws.LAWS["sin(3x)"], 2000, rng))
    with NoDoubles():
        paths = sampler.sample(3000, 60, generator=rng)
        sampler.sample(50, given=[np.nan, np.nan, 0.5])
    both = paths, sampler.double().sample(3000, 60, generator=rng)
    single, double = (float((x[:, 1:] - (3 * x[:, :-1]).sin()).std()) for x in both)
    assert single == pytest.approx(double, rel=0.02)
