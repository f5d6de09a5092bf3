"""Hedges that learn each day from the errors of earlier days, and from no others.

A position is given by how far it is from the implied delta. Its one-day error is
``left - position · move``, which is known at the next close.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import nnls
from scipy.signal import lfilter
from scipy.sparse import csr_array

from sbts_torch.base import Array


@dataclass(frozen=True)
class Outcomes:
    """For each quote: its date's ``row``, the spot's next return, and the implied delta's error.

    Both are zero for a quote that teaches nothing.
    """

    row: NDArray[np.int64]
    move: Array
    left: Array

    def _products(self, x: Array, y: Array) -> Array:
        """Each date's sum over its quotes of ``x yᵀ``."""
        dates = csr_array((np.ones(len(x)), (self.row, np.arange(len(x)))))
        return np.stack([dates @ (column[:, None] * y) for column in x.T], 1)

    def regressed(
        self, terms: Array, half_life: float, doubt: ArrayLike, base: Array | float = 0.0
    ) -> Array:
        """``base``, plus the ``terms`` by least squares on its earlier errors.

        Each coefficient is drawn to zero as if by ``doubt`` usual days on which it was.
        """
        design = terms * self.move[:, None]
        grams = self._products(design, design)
        moments = self._products(design, (self.left - base * self.move)[:, None])
        ridge = (np.asarray(doubt) + 1e-3) * _usual(grams.diagonal(0, 1, 2)) + 1e-30
        gram = _earlier(grams, half_life) + ridge[..., None] * np.eye(terms.shape[1])
        slopes = np.linalg.solve(gram, _earlier(moments, half_life))[..., 0]
        return base + (terms * slopes[self.row]).sum(1)

    def weights(self, positions: Array, half_life: float, doubt: float) -> Array:
        """For each quote, the mix of the hedges that had the least squared error on earlier dates.

        The weights are at least 0 and sum to 1. They are drawn to equal ones as if by ``doubt``
        usual days.
        """
        count = positions.shape[1]
        errors = self.left[:, None] - positions * self.move[:, None]
        grams = _earlier(self._products(errors, errors), half_life)
        apart = errors.std(1, keepdims=True)
        pulls = doubt * _usual(self._products(apart, apart)[:, 0])[:, 0]
        found = np.full((len(grams), count), 1 / count)
        for row in np.unique(self.row[pulls[self.row] > 0]):
            gram = grams[row] + pulls[row] * (np.eye(count) - 1 / count)
            values, vectors = np.linalg.eigh(gram / gram.trace())
            # The least of a quadratic form on the simplex is this solution, scaled to sum to 1.
            root = np.vstack([(vectors * np.sqrt(values.clip(0))).T, np.ones(count)])
            weights = nnls(root, np.eye(count + 1)[-1])[0]
            found[row] = weights / weights.sum()
        return found[self.row]


def _earlier(daily: Array, half_life: float) -> Array:
    """For each date, the decayed sum over the dates before it."""
    return np.asarray(lfilter([0, 1], [1, -(0.5 ** (1 / half_life))], daily, axis=0))


def _usual(daily: Array) -> Array:
    """For each date, the mean of ``[dates, sizes]`` over the dates before it that have any."""
    days = _earlier(daily.any(1, keepdims=True).astype(float), np.inf)
    return _earlier(daily, np.inf) / days.clip(1)
