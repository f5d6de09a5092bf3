"""Innovations for moves that were not observed."""

import torch
from torch import Tensor

from sbts_torch.base import pseudo_inverse


def completed(innovations: Tensor) -> Tensor:
    """``[dates, channels]`` with each NaN drawn, given the channels that its date has.

    A draw is another date's innovation, moved by its regression on what differs in the observed
    channels. So it keeps their correlation, and real tails. The draws are fixed.
    """
    missing = innovations.isnan()
    if not missing.any():
        return innovations
    device, innovations, missing = innovations.device, innovations.cpu(), missing.cpu()
    known, seen = (innovations - innovations.nanmean(0)).nan_to_num(), (~missing).to(innovations)
    # Each pair's correlation is of the dates that both have, so the matrix may need repair.
    squares = known.square().T @ seen
    correlation = (known.T @ known / (squares * squares.T).sqrt()).nan_to_num()
    variances, axes = torch.linalg.eigh(correlation)
    size = (known.square().sum(0) / seen.sum(0).clamp(min=1)).sqrt()
    root = axes * variances.clamp(min=1e-6).sqrt() * size[:, None]
    covariance, generator = root @ root.T, torch.Generator().manual_seed(0)
    whole = known[~missing.any(1)]
    if len(whole) >= 50:
        donors = whole[torch.randint(len(whole), (len(known),), generator=generator, device="cpu")]
    else:
        donors = torch.randn(known.shape, generator=generator, device="cpu").to(known) @ root.T
    patterns, kinds = missing.unique(dim=0, return_inverse=True)
    for kind, absent in enumerate(patterns):
        if absent.any():
            rows, present = (kinds == kind).nonzero()[:, 0], ~absent
            least = max(1e-8, 100 * torch.finfo(known.dtype).eps)
            slopes = pseudo_inverse(covariance[present][:, present], least)
            drawn = (
                donors[rows]
                + (known[rows] - donors[rows])[:, present] @ slopes @ covariance[present]
            )
            known[rows] = torch.where(absent, drawn, known[rows])
    return (known + innovations.nanmean(0).nan_to_num()).to(device)
