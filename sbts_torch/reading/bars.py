"""Which columns are a bar's open, high, low and close, judged by their values alone."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
MOST_COLUMNS = 40


class Bar(NamedTuple):
    """Places among the columns, or None. ``proven`` says that another column repeats the close."""

    open: int | None = None
    high: int | None = None
    low: int | None = None
    close: int | None = None
    adjusted: int | None = None
    proven: bool = False


def find_bar(values: Array) -> Bar:
    """``values`` is ``[rows, columns]``, oldest first, with NaN where missing."""
    with np.errstate(all="ignore"):
        # A negative price may mark a midpoint.
        sizes = np.where(np.isfinite(values), np.abs(values), np.nan)
        moving = [k for k, x in enumerate(sizes.T) if np.isfinite(x).mean() > 0.5 and _move(x) > 0]
        if len(values) < 3 or len(moving) > MOST_COLUMNS:
            return Bar()
        prices = [k for k in moving if (values[:, k] <= 0).mean() < 0.3]
        high, low, inside = _range(sizes, prices)
        proofs = {
            k: _proofs(values, sizes[:, k], [j for j in moving if j != k]) for k in inside or prices
        }
        echoes = {j for found in proofs.values() for j in found}
        best = [k for k in proofs if proofs[k] and k not in echoes] if len(values) >= 10 else []
        close = max(best, key=lambda k: len(proofs[k]), default=None)
        # An open lies nearer to the close before it than that close does to the open before it.
        gaps = {
            (k, j): np.nanmean(np.abs(sizes[1:, k] - sizes[:-1, j]))
            for k, j in permutations(inside, 2)
            if close in (None, j)
        }
        opening = None
        if gaps:
            first, last = min(
                gaps, key=lambda pair: (pair[0] in echoes and len(inside) > 2, gaps[pair])
            )
            if gaps[first, last] < 0.8 * np.nanmean(np.abs(sizes[1:, last] - sizes[:-1, first])):
                opening, close = first, last
        if close is None and len(inside) == 1 and len(prices) <= 4:
            close = (
                inside[0]
                if any((sizes[:, inside[0]] == sizes[:, k]).any() for k in (high, low))
                else None
            )
        adjusted = (
            None
            if close is None
            else _adjusted(
                sizes, close, [k for k in prices if k not in (close, high, low, opening)]
            )
        )
        return Bar(opening, high, low, close, adjusted, bool(best))


def _move(column: Array) -> float:
    moves = np.abs(np.diff(column[np.isfinite(column)]))
    # Without the largest, which may be a split.
    return float(np.sort(moves)[: max(len(moves) * 49 // 50, 2)].mean()) if len(moves) else 0.0


def _mostly(holds: NDArray[np.bool_], known: Array, share: float = 0.95) -> bool:
    return bool(holds.sum() >= share * max(np.isfinite(known).sum(), 1))


def _range(sizes: Array, among: list[int]) -> tuple[int | None, int | None, list[int]]:
    """The high, the low, and what they bound. Tickers may be in order too, but lie far apart."""
    best: tuple[int | None, int | None, list[int]] = None, None, []
    for high, low in permutations(among, 2):
        top, bottom = sizes[:, high], sizes[:, low]
        if _mostly(top >= bottom, top + bottom) and 0 < np.nanmean(top - bottom) < 5 * min(
            _move(top), _move(bottom)
        ):
            inside = [
                k
                for k in among
                if k not in (high, low)
                and _mostly(
                    (bottom <= sizes[:, k]) & (sizes[:, k] <= top), sizes[:, k] + top + bottom
                )
            ]
            best = max(best, (high, low, inside), key=lambda found: len(found[2]))
    return best


def _proofs(values: Array, close: Array, others: list[int]) -> list[int]:
    """The columns that hold this one a row later, its change, or its return."""
    change, found = np.diff(close), []
    returns = change / close[:-1]
    for k in others:
        other = values[1:, k]
        twins = [
            (close[:-1], change),
            (change, change),
            *((x, x) for x in (returns, 100 * returns)),
        ]
        for twin, size in twins:
            near = np.abs(other - twin) <= (0.02 if twin is size else 1e-6) * np.nanmean(
                np.abs(size)
            )
            if _mostly(near & (change != 0), np.where(change != 0, other + twin, np.nan), 0.85):
                found.append(k)
                break
    return found


def _adjusted(sizes: Array, close: int, among: list[int]) -> int | None:
    """A column that is the close times a factor, which steps now and then and ends near 1."""
    for k in among:
        factor = np.log(sizes[:, k] / sizes[:, close])
        steps, usual = np.abs(np.diff(factor)), _move(np.log(sizes[:, close]))
        if (
            -3 < factor[-1] < 0.01
            and _mostly(steps < 0.1 * usual, steps, 0.9)
            and np.nanmax(np.abs(factor)) > 0.3 * usual
        ):
            return k
    return None
