"""Checks of arguments and data, made once at each public entrance."""

import math
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sbts_torch.errors import InputError, SBTSWarning


def whole(name: str, value: Any, least: int = 1) -> int:
    """``value`` as an int of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Pass a whole number of at least {least}.")
    return int(value)


def number(name: str, value: Any, above: float = -math.inf, least: float = -math.inf) -> float:
    """``value`` as a finite float within the given lower bound."""
    if isinstance(value, Tensor) and value.numel() == 1:
        value = value.item()
    real = isinstance(value, Real) and not isinstance(value, bool)
    if real and math.isfinite(value) and value > above and value >= least:
        return float(value)
    bound = f" above {above:g}" if above > -math.inf else ""
    bound += f" of at least {least:g}" if least > -math.inf else ""
    raise InputError(f"{name} is {value!r}. Pass a finite number{bound}.")


def usual(
    name: str, value: float, low: float, high: float, advice: str, margin: float = 3.0
) -> float:
    """``value``, with a warning if it is possible but more likely in the wrong unit.

    Beyond ``margin`` times the usual range it can only be in the wrong unit, and is refused.
    """
    least = low / margin if low >= 0 else low * margin
    if not least <= value <= high * margin:
        raise InputError(f"{name} is {value:g}, which must be in the wrong unit. {advice}")
    if not low <= value <= high:
        warnings.warn(f"{name} is {value:g}, which is unusual. {advice}", SBTSWarning, stacklevel=3)
    return value


def share(name: str, value: float, most: float) -> float:
    """A rate, cost or volatility, which `usual` checks for being a percentage."""
    return usual(name, value, -most, most, f"For {value:g}% pass {value / 100:g}.")


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """``value``, which must be one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(map(repr, options))}.")
    return value


def real_tensor(name: str, data: Any, single: bool = False) -> Tensor:
    """A tensor, array, list or pandas object as a float32 or float64 tensor, NaN and all.

    If ``single``, what is no floating tensor yet becomes one of float32.
    """
    if np.ma.is_masked(data):
        raise InputError(
            f"{name} has masked values. Drop them, or mark them with .filled(np.nan) where "
            "missing values are taken."
        )
    if not isinstance(data, Tensor):
        try:
            array = np.asarray(data)
            if array.dtype == object and hasattr(data, "notna"):
                array = np.where(data.notna(), array, np.nan)
            if array.dtype.kind not in "fiuO":
                raise TypeError(f"its type is {array.dtype}")
            dtype: Any = np.float32 if single else np.float64
            dtype = array.dtype if array.dtype in (np.float16, np.float32) else dtype
            data = torch.from_numpy(np.array(array, dtype=dtype, order="C"))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} is not a rectangular array of numbers ({error}). Pass a tensor, an "
                "array, or a pandas, Polars or Arrow table of numbers and their dates."
            ) from None
    if data.is_complex() or data.dtype == torch.bool:
        raise InputError(f"{name} has the type {data.dtype}. Pass real numbers.")
    if data.dtype in (torch.float32, torch.float64):
        return data
    if not data.is_floating_point():
        return data.float() if single else data.double()
    raise InputError(
        f"{name} is in {data.dtype}, whose rounding is as large as a price's moves. Pass the "
        "original values in float32 or float64."
    )


def finite_tensor(name: str, data: Any, single: bool = False) -> Tensor:
    """`real_tensor`, with no NaN or infinite value."""
    data = real_tensor(name, data, single)
    # One sum is much faster than a test of each value, and is finite if all are, short of overflow.
    if not data.sum().isfinite() and not data.isfinite().all():
        raise InputError(
            f"{name} holds NaN or infinite values, the first at index "
            f"{_first(~data.isfinite())}. Drop or fill them so that every value is finite."
        )
    return data


def require_positive(name: str, data: Tensor, need: str) -> None:
    """Refuse values of zero or less; ``need`` gives the reason and the remedy."""
    if (data <= 0).any():
        index = _first(data <= 0)
        raise InputError(f"{name} holds {data[tuple(index)].item():g} at index {index}, and {need}")


def with_channels(name: str, data: Tensor, axes: str) -> Tensor:
    """``data`` with a channel axis last. ``axes`` names the others, as in ``"paths, steps"``."""
    rank = axes.count(",") + 1
    if data.ndim not in (rank, rank + 1) or data.numel() == 0:
        raise InputError(
            f"{name} has the shape {list(data.shape)}. Pass a non-empty [{axes}] or "
            f"[{axes}, channels]."
        )
    return data if data.ndim > rank else data[..., None]


def _first(mask: Tensor) -> list[int]:
    return mask.nonzero()[0].tolist()
