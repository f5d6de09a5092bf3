"""Black and Scholes's delta by nested simulation, at no interest. It reads only a payoff."""

from collections.abc import Callable

import torch
from torch import Tensor

SCENARIOS = 1024
AT_ONCE = 1 << 19
"""Simulated prices that are held at once."""

Payoff = Callable[[Tensor], Tensor]


def worst_of_autocallable(prices: Tensor) -> Tensor:
    """A note as a user would write it: 2% a quarter until it is called, and a barrier at 70%."""
    steps = prices.shape[1] - 1
    quarters = [steps * quarter // 4 for quarter in (1, 2, 3, 4)]
    worst = (prices[:, quarters] / prices[:, :1]).amin(2)
    is_called, first = (worst >= 1).max(1)
    repaid = torch.where(worst[:, -1] < 0.7, worst[:, -1], 1.0)
    return torch.where(is_called, 1 + 0.02 * (first + 1), repaid)


def monte_carlo_pnl(
    payoff: Payoff, prices: Tensor, deviations: Tensor, correlations: Tensor
) -> Tensor:
    """The PnL of selling at the simulated price, and of holding the simulated delta.

    Shape: ``prices`` is ``[paths, steps + 1, assets]``. The ``deviations`` of one step's returns
    are ``[paths, steps, assets]``, and the ``correlations`` have one more axis of assets.
    """
    count, steps, assets = deviations.shape
    half = torch.randn(SCENARIOS // 2, steps, assets, generator=torch.Generator().manual_seed(0))
    shocks, pnl = torch.cat([half, -half]), -payoff(prices)
    roots = torch.linalg.cholesky(0.9999 * correlations + 0.0001 * torch.eye(assets))
    for rows in torch.arange(count).split(max(AT_ONCE // shocks.numel(), 1)):
        for step in range(steps):
            deviation, past = deviations[rows, step], prices[rows, : step + 1]
            value, delta = _value_and_delta(payoff, past, deviation, roots[rows, step], shocks)
            pnl[rows] += (delta * (prices[rows, step + 1] - past[:, -1])).sum(1)
            if step == 0:
                pnl[rows] += value
    return pnl


def _value_and_delta(
    payoff: Payoff, past: Tensor, deviation: Tensor, root: Tensor, shocks: Tensor
) -> tuple[Tensor, Tensor]:
    """Each asset's later prices are bumped by a step's deviation each way, on common scenarios."""
    known = past.shape[1]
    walks = torch.einsum("sta,pba->pstb", shocks[:, known - 1 :], root)
    size = deviation[:, None, None]
    future = past[:, None, -1:] * (size * walks - size.square() / 2).cumsum(2).exp()
    paths = torch.cat([past[:, None].expand(-1, len(shocks), -1, -1), future], 2)

    def mean() -> Tensor:
        return payoff(paths.flatten(0, 1)).view(len(past), -1).mean(1)

    value, delta = mean(), torch.zeros_like(deviation)
    for asset in range(past.shape[2]):
        for side in (1, -1):
            paths[:, :, known:, asset] = future[..., asset] * (1 + side * size[..., asset])
            delta[:, asset] += side * mean()
        paths[:, :, known:, asset] = future[..., asset]
    return value, delta / (2 * deviation * past[:, -1])
