"""Exact simulators of the paper's test processes. They compute in float64."""

import math
from typing import Any

import torch
from torch import Tensor

from sbts_torch.base import checks
from sbts_torch.errors import InputError


def black_scholes(
    n: int,
    steps: int,
    *,
    volatility: float = 1.0,
    rate: float = 0.0,
    maturity: float = 1.0,
    start: float = 1.0,
    generator: torch.Generator | None = None,
    dtype: torch.dtype = torch.float32,
) -> Tensor:
    """Geometric Brownian motion that grows at ``rate``. Shape: ``[n, steps + 1]``."""
    shocks = _normal(n, steps, generator=generator)
    interval = checks.number("maturity", maturity, above=0) / steps
    deviation = checks.number("volatility", volatility, least=0) * math.sqrt(interval)
    checks.share("volatility", volatility, 4)
    moves = (
        shocks * deviation
        + checks.share("rate", checks.number("rate", rate), 0.9) * interval
        - deviation**2 / 2
    )
    return (checks.number("start", start, above=0) * _from_zero(moves.cumsum(1)).exp()).to(dtype)


def fbm(
    n: int,
    steps: int,
    *,
    hurst: float,
    maturity: float = 1.0,
    generator: torch.Generator | None = None,
    dtype: torch.dtype = torch.float32,
) -> Tensor:
    """Fractional Brownian motion, by the Cholesky factor of its increments. ``[n, steps + 1]``."""
    if checks.number("hurst", hurst, above=0) >= 1:
        raise InputError(f"hurst is {hurst}. Pass a number between 0 and 1.")
    shocks = _normal(n, steps, generator=generator)
    index = torch.arange(steps, dtype=shocks.dtype, device=shocks.device)
    lag, power = (index[:, None] - index).abs(), 2 * hurst
    covariance = ((lag + 1) ** power + (lag - 1).abs() ** power) / 2 - lag**power
    size = (checks.number("maturity", maturity, above=0) / steps) ** hurst
    return _from_zero((size * shocks @ torch.linalg.cholesky(covariance).T).cumsum(1)).to(dtype)


def garch(
    n: int,
    steps: int,
    *,
    constant: float = 5.0,
    first_lag: Any = 0.4,
    second_lag: Any = 0.1,
    noise_variance: float = 0.1,
    correlation: float = 0.0,
    generator: torch.Generator | None = None,
    dtype: torch.dtype = torch.float32,
) -> Tensor:
    """The paper's GARCH: ``X = σ ξ``, ``σ² = constant + first_lag X₋₁² + second_lag X₋₂²``.

    The defaults are its first example, ``[n, steps + 1]``. With square matrices as the lags the
    result is ``[n, steps + 1, channels]``, and ``correlation`` joins the channels' noise.
    """
    lags = [
        checks.finite_tensor(*item).double()
        for item in (("first_lag", first_lag), ("second_lag", second_lag))
    ]
    channels = len(lags[0]) if lags[0].ndim else 1
    if any(
        lag.shape not in ((), (channels, channels)) or lag.shape != lags[0].shape or (lag < 0).any()
        for lag in lags
    ):
        raise InputError(
            "Pass first_lag and second_lag as two non-negative numbers or square matrices."
        )
    if not -1 / max(channels - 1, 1) < checks.number("correlation", correlation) < 1:
        raise InputError(
            f"{channels} channels cannot have the correlation {correlation}. Move it toward 0."
        )
    shocks = _normal(n, steps, channels, generator=generator)
    covariance = shocks.new_full((channels, channels), correlation).fill_diagonal_(1)
    shocks = (
        shocks
        @ torch.linalg.cholesky(
            covariance * checks.number("noise_variance", noise_variance, above=0)
        ).T
    )
    first, second = (lag.to(shocks).view(channels, channels).T for lag in lags)
    constant = checks.number("constant", constant, above=0)
    values = [torch.zeros_like(shocks[:, 0])] * 2
    for shock in shocks.unbind(1):
        values.append(
            (constant + values[-1] ** 2 @ first + values[-2] ** 2 @ second).sqrt() * shock
        )
    paths = torch.stack(values[1:], 1).to(dtype)
    return paths if lags[0].ndim else paths[..., 0]


def _normal(n: int, steps: int, *channels: int, generator: torch.Generator | None) -> Tensor:
    shape = (checks.whole("n", n), checks.whole("steps", steps), *channels)
    device = None if generator is None else generator.device
    return torch.randn(shape, generator=generator, dtype=torch.float64, device=device)


def _from_zero(values: Tensor) -> Tensor:
    return torch.nn.functional.pad(values, (1, 0))
