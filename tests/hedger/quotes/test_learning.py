"""The daily regressions and weights, against slow twins and known truths."""

import numpy as np
import pytest
from scipy.optimize import minimize

from hedging.hedges.learning import Outcomes


def days_of(best, seed=0):
    """Three quotes a day, whose best position is ``best`` from the delta."""
    rng, row = np.random.default_rng(seed), np.arange(len(best)).repeat(3)
    move = rng.normal(size=len(best))[row]
    return Outcomes(row, move, best[row] * move + 0.1 * rng.normal(size=len(row))), rng


def test_a_days_regression_is_a_ridge_on_the_days_before():
    past, rng = days_of(np.full(50, 0.3))
    terms, base = rng.normal(1, 1, (150, 2)), rng.normal(size=150)
    before, design = past.row < 40, terms * past.move[:, None]
    x, weights = design[before], 0.5 ** ((39 - past.row[before]) / 10)
    ridge = np.diag([2.001, 7.001] * (x**2).sum(0) / 40)
    y = (past.left - base * past.move)[before]
    slopes = np.linalg.solve((x.T * weights) @ x + ridge, (x.T * weights) @ y)
    found = past.regressed(terms, 10, [2, 7], base)
    np.testing.assert_allclose(found[120:123], (base + terms @ slopes)[120:123])


@pytest.mark.parametrize("seed", range(4))
def test_the_weights_are_the_best_mix_of_the_days_before(seed):
    past, rng = days_of(np.full(30, 0.1 * seed), seed)
    positions = rng.normal([0, 0.2, 0.5], 0.1, (90, 3))
    errors = (past.left[:, None] - positions * past.move[:, None])[:87]
    best = minimize(
        lambda w: ((errors @ w) ** 2).sum(),
        np.ones(3) / 3,
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    found = past.weights(positions, np.inf, 1e-9)
    np.testing.assert_allclose(found[-1], best.x, atol=1e-4)
    np.testing.assert_allclose(found[0], 1 / 3)


def test_a_formula_that_begins_to_do_harm_loses_its_weight():
    past, _ = days_of(np.repeat([0.2, 0.0], 200))
    weights = past.weights(np.tile([0.0, 0.2], (1200, 1)), 30, 2)[:, 1]
    assert weights[599] > 0.9 and weights[-1] < 0.1


def test_doubt_draws_the_weights_to_equal_ones():
    past, _ = days_of(np.full(30, 0.2))
    positions = np.tile([0.0, 0.3], (90, 1))
    errors = (past.left[:, None] - positions * past.move[:, None])[:87]
    pull = 20 * errors.var(1).sum() / 29
    first = np.linspace(0, 1, 10_001)
    losses = ((errors @ [first, 1 - first]) ** 2).sum(0) + 2 * pull * (first - 0.5) ** 2
    found = past.weights(positions, np.inf, 20)[-1, 0]
    assert found == pytest.approx(first[losses.argmin()], abs=2e-4)
