"""Which few options to trade, and how many of each: the least deviation plus cost."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
ROUNDS, EXCHANGES = 12, 2
WORTHWHILE = 0.005
"""One more option must lower the deviation plus cost by at least this share."""


@dataclass(frozen=True)
class Choice:
    """A problem whose ``covariance`` is of the book's PnL and then of one contract of each option.

    Each contract has its ``cost`` to trade, and may have to be ``whole``.
    """

    covariance: Array
    costs: Array
    whole: NDArray[np.bool_]

    def best(self, counts: list[int]) -> dict[int, Array]:
        """For each of those counts, the contracts to buy of each option, if so many may be traded.

        Options are added one at a time, and then each is exchanged for any that does better.
        """
        chosen: list[int] = []
        quantities, score = np.zeros(len(self.costs)), float(np.sqrt(self.covariance[0, 0]))
        found = {0: quantities}
        for count in range(1, max(counts) + 1):
            if len(chosen) == count - 1 and count <= len(self.costs):
                trial, more, lower = self._completed(chosen)
                for _ in range(EXCHANGES * (count - 1) * (count in counts)):
                    other = self._completed(trial[1:])
                    is_better = other[2] < lower
                    trial, more, lower = (
                        other if is_better else ([*trial[1:], trial[0]], more, lower)
                    )
                if lower < (1 - WORTHWHILE) * score:
                    chosen, quantities, score = trial, more, lower
            found[count] = quantities
        return {count: found[count] for count in counts}

    def _completed(self, kept: list[int]) -> tuple[list[int], Array, float]:
        """Those options with the best other one, the quantities of all, and their score."""
        others = np.setdiff1d(np.arange(len(self.costs)), kept)
        sets = np.column_stack([np.tile(np.array(kept, int), (len(others), 1)), others])
        own = self.covariance[sets[:, :, None] + 1, sets[:, None] + 1]
        shared, costs = self.covariance[0, sets + 1], self.costs[sets]

        def deviations(quantities: Array) -> Array:
            added = np.einsum("sk,skl,sl->s", quantities, own, quantities)
            variance = self.covariance[0, 0] + 2 * (shared * quantities).sum(1) + added
            return np.asarray(np.sqrt(variance.clip(min=0)))

        # At the optimum a cost acts as a ridge of deviation · cost / |quantity|, so this repeats.
        floor = 1e-9 * np.einsum("skk->sk", own) + 1e-30
        ridge = floor
        for _ in range(ROUNDS):
            matrix = own + ridge[..., None] * np.eye(sets.shape[1])
            quantities = -np.linalg.solve(matrix, shared[..., None])[..., 0]
            ridge = floor + deviations(quantities)[:, None] * costs / (np.abs(quantities) + 1e-12)
        quantities = np.where(self.whole[sets], quantities.round(), quantities)
        # A quantity that is on its way to zero is zero.
        is_slight = quantities**2 * floor < 1e-15 * self.covariance[0, 0]
        quantities = np.where(is_slight, 0.0, quantities)
        scores = deviations(quantities) + (costs * np.abs(quantities)).sum(1)
        best = int(scores.argmin())
        every = np.zeros(len(self.costs))
        every[sets[best]] = quantities[best]
        return sets[best].tolist(), every, float(scores[best])
