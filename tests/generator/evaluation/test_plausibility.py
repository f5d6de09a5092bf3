import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from sbts_torch import Price, SBTSSampler, evaluate
from sbts_torch.channels import history_of
from sbts_torch.evaluation.plausibility import range_checks
from scripts.benchmarks import known_laws as laws


@pytest.fixture
def index():
    return laws.dated({"vix": 18 * np.exp(0.3 * laws.reverting(np.random.default_rng(0), 1200, 8))})


@given(st.integers(0, 99), st.integers(1, 20))
def test_the_largest_move_is_that_of_any_two_rows_so_near(seed, steps):
    values = np.random.default_rng(seed).normal(size=60).cumsum()
    values[seed % 50 + 1] = np.nan
    near = abs(np.subtract.outer(np.arange(60), np.arange(60))) <= steps
    history = history_of("series", laws.dated({"x": values, "other": np.arange(60.0)}), gaps=True)
    check, _ = range_checks(torch.zeros(5, steps + 1, 2), history, [False, False])
    expected = np.nanmax(np.subtract.outer(values, values)[near])
    assert check.beside["history"] == pytest.approx(expected)


@pytest.mark.slow
def test_evaluate_fails_an_index_that_walks_off(index, rng):
    def walking(training):
        return SBTSSampler.from_series(training, channels={0: Price(reverts=False)})

    for model, passes in ((None, True), (walking, False)):
        checks = evaluate(index, model=model, generator=rng).checks
        assert [check.passed for check in checks if "range of" in check.name] == [passes]


def test_generate_says_when_paths_are_absurd(index, command, tmp_path):
    index.to_csv(tmp_path / "vix.csv")
    arguments = ["generate", "vix.csv", "--out", "paths.npy", "--paths", 5, "--seed", 0]
    assert "absurd" not in command("sbts", *arguments).stderr
    assert "absurd" in command("sbts", *arguments, "--channel", "vix=price(reverts=False)").stderr
