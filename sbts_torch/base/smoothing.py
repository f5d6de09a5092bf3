"""What is carried along time: exponentially weighted sums, and the last row with news."""

import torch
from torch import Tensor


def last_true(marks: Tensor) -> Tensor:
    """For each place on the first axis, the latest one up to it that is marked, or else 0."""
    rows = torch.arange(len(marks), device=marks.device).view(-1, *[1] * (marks.ndim - 1))
    return (rows * marks).cummax(0).values


def decayed_sums(values: Tensor, keep: float) -> Tensor:
    """``sums[t] = keep · sums[t - 1] + values[t]`` along the first axis."""
    from scipy.signal import lfilter

    array = values.detach().cpu().numpy()
    sums = lfilter([1.0], [1.0, -keep], array, axis=0).astype(array.dtype, copy=False)
    return torch.from_numpy(sums).to(values).contiguous()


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
