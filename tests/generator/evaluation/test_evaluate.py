import numpy as np
import pytest
import torch

from sbts_torch import InputError, evaluate, novelty
from sbts_torch.evaluation.facts import FACTS, joint_crashes
from sbts_torch.evaluation.forecasts import crps


class Copier:
    def __init__(self, training):
        self.moves = training.log().diff(dim=0)

    def rows(self, n, steps, generator):
        return torch.randint(
            len(self.moves) - steps + 1, (n, 1), generator=generator
        ) + torch.arange(steps)

    def sample(self, n, steps, history, generator):
        moves = self.moves[self.rows(n, steps, generator)]
        return history[-1] * torch.nn.functional.pad(moves.cumsum(1), (0, 0, 1, 0)).exp()


class Shuffler(Copier):
    def rows(self, n, steps, generator):
        return torch.randint(len(self.moves), (n, steps), generator=generator)


def failures(series, model, rng):
    return {
        check.name
        for check in evaluate(series, log=True, model=model, generator=rng).checks
        if not check.passed
    }


def test_the_default_passes_on_two_assets(prices, rng):
    evaluation = evaluate(prices, log=True, generator=rng)
    assert evaluation.passed, evaluation
    assert "mean cross-correlation" in str(evaluation)


def test_a_copier_fails_on_novelty(prices, rng):
    assert {"share of copies", "nearest-window distance ratio"} <= failures(
        prices[:, 0], Copier, rng
    )


def test_a_shuffler_fails_on_memory_alone(prices, rng):
    failed = failures(prices[:, 0], Shuffler, rng)
    assert "autocorrelation of size, lags 1-10" in failed
    assert not failed & {"share of copies", "deviation of a step", "kurtosis"}


def test_a_short_history_is_refused(prices):
    with pytest.raises(InputError, match="longer history"):
        evaluate(prices[:100])


def test_crps_equals_its_definition():
    draws = np.random.default_rng(0).normal(size=50)
    assert crps(draws, 0.3) == pytest.approx(
        np.abs(draws - 0.3).mean() - np.abs(draws[:, None] - draws).sum() / (2 * 50 * 49)
    )


def test_novelty_counts_copies(rng):
    training, fresh, new = torch.randn(3, 400, 30, generator=rng)
    found = novelty(torch.cat([training[:100] + 0.01, new[:300]]), training, fresh)
    assert (found.copies, found.fresh_copies) == (0.25, 0)


def test_facts_on_moves_worked_by_hand():
    zigzag = torch.tensor([1.0, -1.0]).repeat(50).view(1, 100, 1)
    assert float(FACTS["Memory"]["autocorrelation, lag 1"](zigzag)) == pytest.approx(-1)
    assert float(FACTS["Sizes and tails"]["kurtosis"](zigzag)) == pytest.approx(1)
    assert float(FACTS["Sizes and tails"]["mean 63-step drawdown"](zigzag)) == 1
    ramp = torch.arange(100.0).view(1, 100, 1)
    assert [float(joint_crashes(torch.cat([ramp, other], 2))) for other in (ramp, -ramp)] == [
        0.05,
        0,
    ]
