"""A smooth law for weighted innovations, which given values need in place of single dates."""

import math

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Noise
from sbts_torch.kernel import take

POINTS, ROUNDS, URN = 2048, 25, 2048
NEAR, APART = 64, 100
"""The entries of an urn that count as alike, and the distance between two urns' keys."""
SPREADS = (0.35, 0.8, 1.8, 6.0)


class ScaleMixture:
    """Gaussians of one shape and several sizes and centres, fitted to the guided ``channels``.

    ``means`` and ``variances`` are of whitened values, which ``root`` turns into innovations. The
    mixture has the points' own mean and covariance, and is one Gaussian unless more clearly pay.
    """

    def __init__(self, points: Tensor, weights: Tensor, channels: Tensor) -> None:
        own, self.channels, self.points = points[:, channels], channels, points
        weights = weights / weights.sum()
        variances, axes = _axes(own * weights.sqrt()[:, None], 1e-8)
        sizes = variances.sqrt()
        self.root, white = (axes * sizes).T, own @ axes / sizes
        self.slopes = axes / sizes @ ((white.T * weights) @ points)
        shares, means, spreads = _fitted(white, weights)
        self.log_shares, self.means, self.variances = shares.log(), means, spreads
        if len(channels) < points.shape[1]:
            fits = _log_fits(white, means, spreads) + shares.log()[:, None]
            belonging = fits.softmax(0) * weights
            total = belonging.cumsum(1) / belonging.sum(1, keepdim=True)
            places = (torch.arange(URN, device=own.device) + 0.5).to(total) / URN
            urn = torch.searchsorted(total, places.repeat(len(total), 1)).clamp_(max=len(own) - 1)
            # Each component's dates, in order along the guided channels' main axis.
            self.axis = (axes[:, -1] / sizes[-1]).to(points)
            keys, order = white[urn, -1].clamp(-APART / 3, APART / 3).sort(1)
            keys = keys + APART * torch.arange(len(keys), device=own.device)[:, None]
            self.keys, self.urn = keys.flatten().to(points), urn.gather(1, order).flatten()
            self.rest = points - points[:, channels] @ self.slopes
            self.rest -= shares.to(points) @ self.rest[self.urn].view(len(shares), URN, -1).mean(1)

    def completed(self, guided: Tensor, component: Tensor, noise: Noise) -> Tensor:
        """All channels: the others by their regression, and what it left on a date like this one.

        So what no regression shows is kept too, as that volatility rises on any large move.
        """
        if len(self.channels) == self.points.shape[1]:
            return guided
        keys = (guided @ self.axis).clamp_(-APART / 3, APART / 3).add_(component, alpha=APART)
        nearest = torch.searchsorted(self.keys, keys) - component * URN
        first = (nearest - NEAR // 2).clamp_(0, URN - NEAR)
        dates = take(self.urn, component * URN + first + noise.integers(NEAR, len(component)))
        return take(self.rest, dates).addmm_(guided, self.slopes)

    def log_density(self, values: Tensor, loads: Tensor) -> Tensor:
        """Of the sums ``loads @ innovations``, up to a constant. Shape: ``[paths]``."""
        spread = self.root @ loads.T
        variances, axes = _axes(spread, 1e-10)
        whiten = axes * variances.rsqrt()
        fits = _log_fits(values @ whiten, self.means @ spread @ whiten, self.variances)
        return (fits + self.log_shares[:, None]).logsumexp(0)


def _axes(rows: Tensor, least: float) -> tuple[Tensor, Tensor]:
    """The eigenvalues of ``rows.T @ rows``, at ``least`` times the largest, and its vectors."""
    array = rows.cpu().numpy().astype(float)
    variances, axes = np.linalg.eigh(array.T @ array)
    variances = variances.clip(least * variances[-1] + 1e-30)
    return rows.new_tensor(variances.tolist()), rows.new_tensor(axes.tolist())


def _log_fits(white: Tensor, means: Tensor, variances: Tensor) -> Tensor:
    """Shape: ``[components, points]``."""
    squares = white.square().sum(1) - 2 * means @ white.T + means.square().sum(1, keepdim=True)
    return -(squares / variances[:, None] + white.shape[1] * variances.log()[:, None]) / 2


def _fitted(white: Tensor, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Shares, means and variances, by expectation and maximisation."""
    effective, size = float(1 / weights.square().sum()), white.shape[1]
    if len(white) > POINTS:
        # Evenly by weight along the points' sizes, which keeps the tails' share.
        order = (white[:, 0] if size == 1 else white.square().sum(1)).argsort()
        places = (torch.arange(POINTS, device=white.device) + 0.5) / POINTS
        ranks = torch.searchsorted(weights[order].cumsum(0), places.to(weights))
        white = white[order[ranks.clamp(max=len(white) - 1)]]
        weights = torch.full_like(white[:, 0], 1 / POINTS)
    variances, squares = white.new_tensor(SPREADS), white.square().sum(1)
    shares, means = white.new_tensor([0.3, 0.45, 0.22, 0.03]), white.new_zeros(len(SPREADS), size)
    for _ in range(ROUNDS):
        fits = _log_fits(white, means, variances) + shares.log()[:, None]
        belonging = fits.softmax(0) * weights
        shares = belonging.sum(1) + 1e-9
        # Two points' worth of prior keeps a component from closing in on one.
        means = belonging @ white / (shares + 2 / effective)[:, None]
        scatter = (
            belonging @ squares
            - 2 * (means * (belonging @ white)).sum(1)
            + shares * means.square().sum(1)
        )
        variances = ((scatter / size + 1 / effective) / (shares + 1 / effective)).clamp(min=0.02)
    gain = effective * float(weights @ (fits.logsumexp(0) + squares / 2))
    if gain < 4 + size * math.log(effective) / 2:
        return white.new_ones(1), white.new_zeros(1, size), white.new_ones(1)
    means = means - shares @ means
    total = shares @ (variances + means.square().mean(1))
    return shares, means / total.sqrt(), variances / total
