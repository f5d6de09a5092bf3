"""The bandwidth of the paper's estimator: from held-out data, or from the theory."""

import math
from collections import deque
from typing import NamedTuple

import torch
from torch import Tensor

from sbts_torch.base import checks, constants
from sbts_torch.errors import InputError
from sbts_torch.kernel.kernels import Kernel
from sbts_torch.kernel.scoring import Holdout, Outcomes, spread_out, widened_weights


class TheorySizes(NamedTuple):
    bandwidth: float
    paths: int


def theory_sizes(
    substeps: int,
    steps: int,
    channels: int = 1,
    *,
    bandwidth_factor: float = 0.6,
    paths_factor: float = 0.1,
) -> TheorySizes:
    """The bandwidth ``∝ m^(-1/2)`` and sample size ``∝ m^(steps · channels + 2)``, m the substeps.

    With these the paper proves a squared W2 error of order 1/m + ε. The theory leaves the
    factors open; the defaults are those of its first example.
    """
    substeps = checks.whole("substeps", substeps)
    power = checks.whole("steps", steps) * checks.whole("channels", channels) + 2
    width = checks.number("bandwidth_factor", bandwidth_factor, above=0) / math.sqrt(substeps)
    top, bottom = checks.number("paths_factor", paths_factor, above=0).as_integer_ratio()
    return TheorySizes(width, max(1, top * substeps**power // bottom))


def choose_bandwidth(
    data: Tensor, lags: int, kernel: Kernel, series: bool, carried: Tensor
) -> float:
    """The bandwidth with the least held-out CRPS for the next value, given the last ``lags``.

    The kernel forecasts that value less each channel's ``carried`` share of the one before.
    """
    if series:
        data = data[0].unfold(0, lags + 1, 1).transpose(1, 2)
    if len(data) < 2:
        raise InputError("bandwidth='auto' needs two paths or more. Pass more, or a number.")
    unit = float(data.var(0).sum(1).mean().sqrt())
    if unit == 0:
        return 1.0
    data = (data - data.mean(0)) / unit
    steps = data.shape[1] - 1
    scored = [steps - 1] if series else (steps - 1 - spread_out(steps, 10, data.device)).tolist()
    holdout = Holdout(len(data), 1000 // len(scored), 2000, series, data.device)
    grid = [8 * 2 ** (-k / 2) for k in range(22)]
    widths = torch.tensor(grid, device=data.device, dtype=torch.float32)[:, None, None]
    totals = torch.zeros_like(widths).flatten()
    recent: deque[Tensor] = deque(maxlen=lags)
    log_weight = widths.new_zeros(len(grid), *holdout.barred.shape)
    for step in range(steps):
        recent.append(holdout.squares(data[None, :, step]))
        if lags >= steps:
            log_weight += kernel.log_weight(recent[-1] / widths.square())
        elif step in scored:
            log_weight.zero_()
            for square in recent:
                log_weight += kernel.log_weight(square / widths.square())
        if step in scored:
            values = data[None, :, step + 1] - carried * data[None, :, step]
            outcomes = Outcomes(holdout, values, torch.ones_like(values))
            whole = torch.stack(list(recent)).sum(0)
            nearest = widened_weights(kernel, whole, whole.amin(2, keepdim=True), 1e-9)
            for k, logs in enumerate(log_weight):
                peak = logs.amax(1, keepdim=True)
                weights = torch.where(peak > -math.inf, (logs - peak).exp(), nearest)
                totals[k] += outcomes.crps(weights).sum()
    best = int(totals.argmin())
    # A price's level tells only which years were calm, and that will not hold again.
    if carried.any() and totals[best] > (1 - constants.NONLINEAR_GAIN) * totals[0]:
        best = 0
    return unit * holdout.for_all_points(grid[best], min(lags, steps) * data.shape[2])
