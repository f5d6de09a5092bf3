"""How the series that cannot be traded follow earlier moves, their own and the others'.

Brent closes hours before WTI, so much of WTI's move reaches it a day late. A model of the same
day's shocks would hedge with too low a ratio. The lags are therefore taken out of the history
before it is modelled, and put back into the paths. A traded series gets none, since a hedger
would learn to bet on them.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from hedging.formulas import ridge_regression

LAGS = 10
WILDEST = 4.0
"""A day's moves count in the regression as if they were at most so many deviations."""
DOUBT = 0.01
"""The ridge of the first lag, as a share of its sum of squares. It grows with the lag."""


class Lags:
    """Of the ``observed`` columns of ``prices``, which are ``[length, series]``."""

    def __init__(self, prices: Tensor, observed: Sequence[int]) -> None:
        returns = prices.log().diff(dim=0)
        design = _earlier(returns)
        wildness = (torch.cat([design, returns], 1).abs().amax(1) / returns.std()).nan_to_num()
        weights = (WILDEST / wildness).clamp(max=1)[:, None]
        ridge = DOUBT * torch.arange(LAGS, 0, -1, device="cpu").repeat(prices.shape[1])
        slopes = ridge_regression(design * weights, (returns - returns.mean(0)) * weights, ridge)
        is_observed = [k in observed for k in range(prices.shape[1])]
        self._slopes = slopes * slopes.new_tensor(is_observed)

    def taken_out(self, prices: Tensor) -> Tensor:
        """Those prices without the part of each move that earlier moves foretell."""
        foretold = _earlier(prices.log().diff(dim=0)) @ self._slopes
        return prices * pad(-foretold.cumsum(0), (0, 0, 1, 0)).exp()

    def put_back(self, paths: Tensor, growth: float) -> Tensor:
        """Such ``[paths, steps + 1, series]`` with their lags, and that ``growth`` in a step."""
        returns = pad(paths.log().diff(dim=1), (0, 0, LAGS, 0))
        for step in range(LAGS, returns.shape[1]):
            returns[:, step] += returns[:, step - LAGS : step].mT.flatten(1) @ self._slopes
        logs = pad(returns[:, LAGS:].cumsum(1), (0, 0, 1, 0))
        steps = torch.arange(logs.shape[1], device=logs.device)[:, None]
        excess = logs.logsumexp(0) - math.log(len(logs)) - growth * steps
        return paths[:, :1] * (logs - excess * self._slopes.any(0)).exp()


def _earlier(returns: Tensor) -> Tensor:
    """Each series' returns before each row, oldest first. Shape: ``[rows, series · LAGS]``."""
    return pad(returns, (0, 0, LAGS, 0))[:-1].unfold(0, LAGS, 1).flatten(1)
