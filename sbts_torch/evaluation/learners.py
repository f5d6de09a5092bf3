"""Scores by learning: can a classifier spot generated windows, and do they teach a forecaster?

Windows are moves, ``[windows, steps, channels]``, in the order of time where they are real.
"""

import numpy as np
import torch
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import Ridge
from sklearn.metrics import balanced_accuracy_score
from torch import Tensor

from sbts_torch.evaluation.facts import lagged_correlation
from sbts_torch.evaluation.rivals import Array

FOLDS = 4


def _summaries(windows: Tensor) -> Array:
    size, portfolio = windows.abs(), windows.mean(2)
    columns = [
        *(
            x.mean(1)
            for x in (
                windows.sum(1),
                windows.std(1),
                windows.amin(1),
                windows.amax(1),
                size.median(1).values,
            )
        ),
        portfolio.std(1),
        *lagged_correlation(windows, windows, 2).T,
        *lagged_correlation(size, size, 2).T,
    ]
    return torch.stack(columns, 1).numpy()


def discriminative_score(real: Tensor, other: Tensor) -> float:
    """Balanced accuracy above one half of boosted trees on windows' summaries; 0 is the best.

    Real windows overlap, so the folds are runs of time with a window's length left out around them.
    """
    samples, gap, scores = [_summaries(real), _summaries(other)], real.shape[1], []
    for fold in range(FOLDS):
        fitting, testing = [], []
        for sample in samples:
            low, high = len(sample) * fold // FOLDS, len(sample) * (fold + 1) // FOLDS
            fitting.append(np.concatenate([sample[: max(low - gap, 0)], sample[high + gap :]]))
            testing.append(sample[low:high])
        trees = HistGradientBoostingClassifier(
            max_iter=40,
            max_depth=3,
            class_weight="balanced",
            early_stopping=False,
            max_bins=32,
            random_state=0,
        )
        x, y = _labelled(testing)
        scores.append(balanced_accuracy_score(y, trees.fit(*_labelled(fitting)).predict(x)))
    return max(float(np.mean(scores)) - 0.5, 0.0)


def _labelled(samples: list[Array]) -> tuple[Array, Array]:
    return np.concatenate(samples), np.repeat([0.0, 1.0], [len(sample) for sample in samples])


def predictive_score(lesson: Tensor, exam: Tensor) -> float:
    """The RMSE on ``exam`` of a ridge forecast of a window's last size, learnt on ``lesson``."""

    def table(windows: Tensor) -> tuple[Array, Array]:
        rows = windows.transpose(1, 2).flatten(0, 1)
        past = rows[:, :-1].flip(1)
        means = [x[:, :span].mean(1) for x in (past, past.abs()) for span in (1, 5, past.shape[1])]
        return torch.stack(means, 1).numpy(), rows[:, -1].abs().numpy()

    x, y = table(exam)
    return float(np.sqrt(np.mean((Ridge().fit(*table(lesson)).predict(x) - y) ** 2)))
