"""The volatility that a hedge is based on: the generator's filter, fitted to the training paths."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from hedging.problem import LEAST_VOLATILITY, Market
from sbts_torch.base import constants, non_negative

HALF_LIVES = (2.0, 10.0, 50.0)
"""Those of the generator's filter that a warm-up of some months can tell apart."""
MOST_ROWS = 50_000


class VolatilityForecast(nn.Module):
    """A constant, plus averages of past absolute returns and the falling part of two trends.

    ``loadings`` is ``[2, features, assets]``: from closes alone, and with averages of the first
    asset's range too. Until `fit` they are zero, and the trailing volatility stands in.
    """

    loadings: Tensor

    def __init__(self, assets: int) -> None:
        super().__init__()
        self.register_buffer("loadings", self.unfitted(assets))

    @staticmethod
    def unfitted(assets: int) -> Tensor:
        features = 1 + len(constants.LEVERAGE_HALF_LIVES) + 2 * len(HALF_LIVES)
        return torch.zeros(2, features, assets, device="cpu")

    def forward(self, market: Market) -> Tensor:
        """Per unit of time. Shape: ``[paths, steps, assets]``."""
        features = _features(market)
        loadings = self.loadings[:, : features.shape[2]].to(features)
        closes, bars = (features[..., None, :, :] * loadings).sum(3).unbind(2)
        if market.terms.bars:
            known = (market.ranges > 0).to(closes)
            closes = torch.lerp(closes, bars, market.trailing(known, HALF_LIVES[1]))
        forecast = closes.clamp(min=LEAST_VOLATILITY)
        return torch.where(self.loadings.any(), forecast, market.trailing_volatility())

    @torch.no_grad()
    def fit(self, market: Market) -> None:
        """To the root mean square of the returns that each step still has before it."""
        squares = market.returns[:, market.terms.warmup :].square()
        ahead = (squares.flip(1).cumsum(1).flip(1) / market.left).sqrt()
        # Late steps foretell few returns, so their errors are larger.
        weights = (market.left / market.terms.maturity).sqrt().expand_as(ahead)
        features = _features(market)
        every = -(-ahead[..., 0].numel() // MOST_ROWS)
        x, y, w = (
            t[::every].flatten(0, 1).cpu().double().numpy() for t in (features, ahead, weights)
        )
        widths = [self.loadings.shape[1] - len(HALF_LIVES), x.shape[1]]
        for asset in range(x.shape[2]):
            for place, width in enumerate(widths[: 1 + market.terms.bars]):
                found = _loadings(x[:, :width, asset], y[:, asset], w[:, asset])
                self.loadings[place, :width, asset] = torch.from_numpy(found)


def _features(market: Market) -> Tensor:
    """All but the first are per unit of time. Shape: ``[paths, steps, features, assets]``."""
    returns = market.returns / math.sqrt(market.interval)
    falls = [(-market.trailing(returns, x)).relu() for x in constants.LEVERAGE_HALF_LIVES]
    sizes = [returns.abs(), market.sizes / math.sqrt(market.interval)][: 1 + market.terms.bars]
    averages = [market.trailing(size, x) for size in sizes for x in HALF_LIVES]
    return torch.stack([torch.ones_like(falls[0]), *falls, *averages], 2)


def _loadings(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Non-negative least squares, reweighted, since an error's size follows the volatility."""
    usual = max(y.mean(), LEAST_VOLATILITY)
    units = np.array([usual, *np.ones(x.shape[1] - 1)])
    fitted, prior = np.full_like(y, usual), np.eye(x.shape[1])[0] * usual
    for _ in range(3):
        errors = np.maximum(fitted, 0.1 * usual) / weights
        found = non_negative(x / errors[:, None], y / errors, prior, units)
        fitted = x @ found
    return found
