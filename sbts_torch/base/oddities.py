"""What looks wrong in a history, whether it comes from a file or from a frame."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbts_torch.base.calendar import iso
from sbts_torch.errors import DataWarning

_SPLITS = np.log([1.5, 2, 2.5, 3])


def missing_codes(values: NDArray[np.float64]) -> list[float]:
    """A code for a missing value is a round or all-nines extreme, far from every other value."""
    codes = []
    for sign in (-1, -1, 1):
        if len(values) < 10:
            break
        code = float(sign * (sign * values).max())
        nines = re.fullmatch(r"-?99+(\.9+)?|-9\.9+", f"{code:.7g}") and not 0 < code < 100
        if not (nines or (sign < 0 and code < 0 and code.is_integer())):
            continue
        rest, count = sign * values[values != code], (values == code).sum()
        if len(rest) < 5:
            continue
        gap, spread = sign * code - rest.max(), np.ptp(np.quantile(rest, [0.02, 0.98]))
        # A series that is never negative otherwise, and does not come near by steps.
        steps = np.abs(np.diff(rest))
        apart = (
            sign < 0 and rest.max() <= 0 and steps.any() and gap > 3 * np.median(steps[steps > 0])
        )
        far = gap > (2 if nines else 10) * (spread or np.ptp(rest))
        if (apart or far) and (nines or count > 1 or code % 100 == 0):
            codes.append(code)
            values = values[values != code]
    return codes


def warn_of_jumps(
    values: NDArray[np.float64], place: Callable[[int], str], splits: bool = True
) -> None:
    """A move far beyond the usual that is near a split's ratio, or threefold or more.

    Without ``splits`` only a wrong unit counts, which is twentyfold or more.
    """
    if len(values) < 3 or values.min() <= 0:
        return
    moves, changes = np.abs(np.diff(np.log(values))), np.abs(np.diff(values))
    odd = np.flatnonzero(moves > (0.35 if splits else 3))
    if len(odd):
        odd = odd[moves[odd] > 15 * np.median(moves)]
    odd = odd[(moves[odd] > _SPLITS[-1]) | (np.abs(moves[odd, None] - _SPLITS).min(1) < 0.06)]

    def is_large(row: int) -> bool:
        """Near zero a few ticks double a price, so the change itself must stand out too."""
        near = np.delete(changes[max(row - 20, 0) : row + 21], min(row, 20))
        tick = 10.0 ** -next((k for k in range(8) if _is_round(values[row : row + 2], k)), 8)
        return bool(
            changes[row] > max(5 * np.median(near), min(10 * tick, 10 * changes[changes > 0].min()))
        )

    if rows := [row + 1 for row in odd[:1000].tolist() if is_large(row)]:
        row, more = rows[0], f" ({len(rows) - 1} more like it)" if len(rows) > 1 else ""
        warnings.warn(
            f"{place(row)}: the price jumps from {values[row - 1]:g} to {values[row]:g}{more}, "
            "which looks like an unadjusted split or a wrong unit. If so, use corrected prices.",
            DataWarning,
            stacklevel=4,
        )


def _is_round(values: NDArray[np.float64], places: int) -> bool:
    return bool(np.allclose(values, values.round(places), rtol=1e-12, atol=0))


def warn_of_gaps(index: pd.Index, where: str) -> None:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return
    gaps = index[1:] - index[:-1]
    if gaps.max() > pd.Timedelta(days=10) and gaps.max() > 3.5 * gaps.median():
        row = gaps.argmax()
        early, late = iso(index[row : row + 2])
        warnings.warn(
            f"{where}: there is a gap of {gaps.max().days} days between {early} and {late}, which "
            "will count as one step. Fill it, or keep one side of it.",
            DataWarning,
            stacklevel=4,
        )
