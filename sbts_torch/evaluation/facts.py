"""Stylised facts of moves. Each maps ``[paths, steps, channels]`` to one value for each path."""

from collections.abc import Callable

import torch
from torch import Tensor


def _standardised(moves: Tensor) -> Tensor:
    centred = moves - moves.mean(1, keepdim=True)
    deviation = centred.square().mean(1, keepdim=True).sqrt()
    return torch.where(deviation > 1e-12 * moves.abs().amax(), centred / deviation, 0)


def lagged_correlation(early: Tensor, late: Tensor, lags: int) -> Tensor:
    """Correlations at lags 1 to ``lags``, averaged over channels. Shape: ``[paths, lags]``."""
    early, late = _standardised(early), _standardised(late)
    return torch.stack(
        [(early[:, :-lag] * late[:, lag:]).mean((1, 2)) for lag in range(1, lags + 1)], 1
    )


def correlations(moves: Tensor) -> Tensor:
    """The correlation of each pair of channels. Shape: ``[paths, pairs]``."""
    standard = _standardised(moves)
    rows, columns = torch.triu_indices(moves.shape[2], moves.shape[2], 1, device=moves.device)
    return (standard.mT @ standard)[:, rows, columns] / moves.shape[1]


def joint_crashes(moves: Tensor) -> Tensor:
    """The share of steps on which most channels have one of their own worst 5% of moves."""
    crashed = moves < _quantile(moves, 0.05)[:, None]
    return (crashed.sum(2) > moves.shape[2] / 2).double().mean(1)


def _quantile(moves: Tensor, share: float) -> Tensor:
    return moves.kthvalue(int(share * moves.shape[1]) + 1, 1).values


def _drawdown(moves: Tensor) -> Tensor:
    """Over runs of 63 steps, so that histories of any length compare."""
    levels = torch.nn.functional.pad(moves.cumsum(1), (0, 0, 1, 0)).unfold(
        1, min(64, moves.shape[1]), 21
    )
    return (levels.cummax(3).values - levels).amax(3).mean((1, 2))


Fact = Callable[[Tensor], Tensor]
FACTS: dict[str, dict[str, Fact]] = {
    "Sizes and tails": {
        "deviation of a step": lambda moves: moves.std(1).mean(1),
        "median size of a step": lambda moves: moves.abs().median(1).values.mean(1),
        "1% quantile": lambda moves: _quantile(moves, 0.01).mean(1),
        "99% quantile": lambda moves: _quantile(moves, 0.99).mean(1),
        "skewness": lambda moves: _standardised(moves).pow(3).mean((1, 2)),
        "kurtosis": lambda moves: _standardised(moves).pow(4).mean((1, 2)),
        "mean 63-step drawdown": _drawdown,
    },
    "Memory": {
        "autocorrelation, lag 1": lambda moves: lagged_correlation(moves, moves, 1)[:, 0],
        "autocorrelation of size, lags 1-10": lambda moves: lagged_correlation(
            moves.abs(), moves.abs(), 10
        ).mean(1),
        "leverage, lags 1-10": lambda moves: lagged_correlation(moves, moves.abs(), 10).mean(1),
    },
}
JOINT_FACTS: dict[str, dict[str, Fact]] = {
    "Assets together": {
        "mean cross-correlation": lambda moves: correlations(moves).mean(1),
        "share of joint crashes": joint_crashes,
    }
}
