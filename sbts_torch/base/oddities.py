"""What looks wrong in a history, whether it comes from a file or from a frame."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbts_torch.base.calendar import iso
from sbts_torch.errors import DataWarning

_SPLITS = np.log([1.5, 2, 2.5, 3])


def warn_of_jumps(
    values: NDArray[np.float64], place: Callable[[int], str], splits: bool = True
) -> None:
    """A move far beyond the usual that is near a split's ratio, or threefold or more.

    Without ``splits`` only a wrong unit counts, which is twentyfold or more.
    """
    if len(values) < 3 or values.min() <= 0 or values.max() < 1.4 * values.min():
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
