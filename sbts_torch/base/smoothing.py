"""Exponentially weighted sums along time, without a loop over it."""

import torch
from torch import Tensor

BLOCK = 32


def decayed_sums(values: Tensor, keep: float) -> Tensor:
    """``sums[t] = keep · sums[t - 1] + values[t]`` along the first axis."""
    length, size = len(values), min(len(values), BLOCK)
    if length <= 1:
        return values.clone()
    ages = torch.arange(size, device=values.device).to(values)
    # Powers that would be subnormal are dropped: they add nothing, and are slow.
    powers = torch.threshold(keep ** (ages[:, None] - ages).abs(), 1e-30, 0).tril()
    flat = torch.nn.functional.pad(values.reshape(length, -1), (0, 0, 0, -length % size))
    blocks = flat.view(-1, size, flat.shape[1])
    sums = (blocks[..., 0] @ powers.T)[..., None] if flat.shape[1] == 1 else powers @ blocks
    if len(sums) > 1 and keep > 1e-30:
        carried = decayed_sums(sums[:-1, -1], keep**size)
        sums[1:].addcmul_(carried[:, None], keep * powers[:, :1])
    return sums.flatten(0, 1)[:length].view(values.shape)


def trailing_mean(values: Tensor, half_life: float, start: Tensor | float) -> Tensor:
    """The weighted mean up to each time, which skips NaN and begins at ``start``."""
    keep, seen = 0.5 ** (1 / half_life), ~values.isnan()
    total, weight = (decayed_sums(x, keep) for x in (values.nan_to_num(), seen.to(values)))
    return (total + 1e-3 * start) / (weight + 1e-3)


def local_size(moves: Tensor, half_life: float) -> Tensor:
    """The mean absolute move around each time, from both sides, and never near zero."""
    size = moves.abs()
    usual = size.nanmean(0).nan_to_num()
    around = trailing_mean(size, half_life, usual)
    around += trailing_mean(size.flip(0), half_life, usual).flip(0)
    return (around / 2).maximum(0.05 * usual).clamp(min=1e-100)
