"""A claim's Greeks, carried over to the assets that can be traded."""

from collections.abc import Sequence

import torch
from torch import Tensor

from hedging.formulas import Greeks
from hedging.problem import Market


def hedge_ratios(tradable: Sequence[bool], covariance: Tensor) -> Tensor:
    """The value of each traded asset (column) that best stands for a value of 1 in each (row).

    Shape: ``covariance``, of returns, is ``[..., assets, assets]``, and so is the result.
    """
    traded = covariance.new_tensor(tradable[: covariance.shape[-1]])
    same = torch.eye(len(traded), device=covariance.device).to(covariance)
    # The ridge shares a hedge between twins, and leaves out a price that stands still.
    ridge = 1e-5 * covariance.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None] + 1e-30
    among = covariance * traded * traded[:, None] + same * (ridge + (1 - traded))
    slopes = torch.linalg.solve(among, covariance * traded[:, None]).mT
    return torch.where(traded[:, None] > 0, same, slopes)


def through_proxies(greeks: Greeks, market: Market, ratios: Tensor) -> Greeks:
    """Those Greeks as the traded assets carry them, under such `hedge_ratios`."""
    units = ratios * market.spots[..., None] / market.spots[..., None, :]
    delta = (greeks.delta[..., None] * units).sum(2)
    return Greeks(greeks.value, delta, (greeks.gamma[..., None] * units.square()).sum(2))
