"""Small versions of the paper's experiments."""

import numpy as np
import pytest
import torch

from sbts_torch import datasets, theory_sizes
from scripts.experiments import applications, convergence
from scripts.experiments.study import Choices, Study
from scripts.experiments.wasserstein import Model, w2


def test_w2_of_a_shift_is_its_length(rng):
    paths = torch.randn(50, 2, generator=rng)
    assert w2(paths, paths + torch.tensor([3.0, 4.0])) == pytest.approx(5)


def test_the_error_falls_to_the_floor_as_substeps_grow(tmp_path):
    model = Model(Study(tmp_path, Choices(repeats=3, points=800)), datasets.garch, 2)
    errors = [np.mean(model.error(m, theory_sizes(m, 2).paths, 0.05)) for m in (2, 4, 16)]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 1.5 * model.floor()


def test_a_rerun_resumes(tmp_path):
    assert Study(tmp_path, Choices()).measure("key", lambda generator: 1) == 1
    assert Study(tmp_path, Choices()).measure("key", lambda generator: 2) == 1
    assert Study(tmp_path, Choices(repeats=9)).measure("key", lambda generator: 3) == 3


def test_every_reference_keeps_the_hurst_index(tmp_path):
    study = Study(tmp_path, Choices(shrink=5))
    applications.fbm(study)
    assert [row["hurst"][0] for row in study.done.values()] == pytest.approx([0.2] * 6, abs=0.01)
    assert float(study.done["VE"]["copies"][:-1]) > 90 and study.done["default"]["copies"] == "0.0%"


def errors_are_distances(done):
    return len(done) > 3 and all(
        0 < error < 10 for errors in done.values() for error in np.ravel(errors)
    )


def increments_are_brownian(done):
    """Their mean is 0 and their deviation 0.1, here from 25,000 of them."""
    return all(
        done[name]["increments"][-2:] == pytest.approx([0, 0.1], abs=0.004)
        for name in ("data", "default")
    )


def the_call_is_priced_and_hedged(done):
    """With no hedge its deviation would be 1.1."""
    rows = [done[name] for name in ("data", "default")]
    return all(abs(row["premium"] - 0.3829) < 0.015 and row["deviation"] < 0.1 for row in rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "published", "sound"),
    [
        (convergence.longer, "steeper than -0.5", errors_are_distances),
        (applications.black_scholes, "0.86", increments_are_brownian),
        (applications.hedging, "0.00735", the_call_is_priced_and_hedged),
    ],
)
def test_an_experiment_writes_figures_and_a_table_beside_the_papers(
    experiment, published, sound, tmp_path
):
    study = Study(tmp_path, Choices(repeats=1, points=100, shrink=40))
    experiment(study)
    assert (
        published in study.finish() and "nan" not in study.finish() and list(tmp_path.glob("*.png"))
    )
    assert sound(study.done), study.finish()
