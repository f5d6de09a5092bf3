"""Least squares, plain and non-negative, by SciPy."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[np.float64]


def least_squares(x: Array, y: Array, least: float = 1e-8) -> tuple[Array, Array, int]:
    """Coefficients, residuals and the rank of ``y ≈ x @ coefficients``; ``x`` may be singular."""
    from scipy.linalg import lstsq

    if not x.size:
        return np.zeros((x.shape[1], *y.shape[1:])), y, 0
    coefficients, _, rank, _ = lstsq(x, y, cond=least, check_finite=False)
    return coefficients, y - x @ coefficients, int(rank)


def non_negative(x: Array, y: Array, prior: Array, doubt: Array) -> Array:
    """The likeliest coefficients of at least 0, for errors of deviation 1 and a Gaussian prior."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    root = cholesky(x.T @ x + np.diag(doubt**-2.0))
    return nnls(root, solve_triangular(root, x.T @ y + prior / doubt**2, trans="T"))[0]


def pseudo_inverse(matrix: Tensor, least: float = 1e-6) -> Tensor:
    """Over directions of at ``least`` that share of the largest. torch's own makes a float64."""
    array = matrix.cpu().numpy()
    inverse = np.linalg.pinv(array.astype(float), least).astype(array.dtype)
    return torch.from_numpy(inverse).to(matrix.device)
