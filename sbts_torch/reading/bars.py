"""What the values of columns prove about each other: a bar, a change, a multiple, a volume.

Each function takes a few hundred rows, oldest first, with NaN where a value is missing.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Bar(NamedTuple):
    """Places among the columns. With no ``close``, nothing tells which of the ``inside`` it is."""

    high: int
    low: int
    inside: list[int]
    open: int | None
    close: int | None


def _mean(values: Array) -> Array:
    """Over the known rows; NaN if there are none."""
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(0) / known.sum(0)


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def move(column: Array) -> float:
    """The mean size of a step, without the largest, which may be a split."""
    moves = np.sort(np.abs(np.diff(column[np.isfinite(column)])))
    return (
        float(moves[: len(moves) - len(moves) // 50 - (len(moves) > 8)].mean())
        if len(moves)
        else 0.0
    )


def find_bar(values: Array, headed: bool = False) -> Bar | None:
    """A high and a low lie close together, and what they bound roams from one to the other.

    The maturities of a curve are in order too, but each keeps its place between its neighbours.
    Where the columns are ``headed`` as a bar's, their order is enough.
    """
    # A negative price may mark a midpoint.
    sizes = np.where(_mean(np.sign(values)) > 0.4, np.abs(values), np.nan)
    gaps = sizes[:, :, None] - sizes[:, None]
    above = (gaps >= 0).sum(0) >= 0.95 * np.isfinite(gaps).sum(0).clip(3)
    moves = np.array([move(column) for column in sizes.T])
    widths, found = _mean(gaps) / np.minimum.outer(moves, moves), []
    for high, low in np.argwhere(above & (widths > 0) & (widths < 5)).tolist():
        places = (sizes - sizes[:, [low]]) / (sizes[:, [high]] - sizes[:, [low]])
        inside = set(np.flatnonzero(above[high] & above[:, low]).tolist()) - {high, low}
        if roaming := sorted(k for k in inside if headed or move(places[:, k]) > 0.15):
            found.append((len(roaming), -widths[high, low], high, low, roaming))
    if not found:
        return None
    *_, high, low, among = max(found)
    first, last = _open_and_close(values, sizes, among)
    # A few rows show a bar only if it is in the usual order too, or each open is the last close.
    if len(values) < 10 and (first, low, last) != (high - 1, high + 1, high + 2):
        jump = _mean(np.abs(sizes[1:, first or 0] - sizes[:-1, last or 0]))
        if first is None or len(values) < 6 or not jump < 0.1 * moves[high]:
            first = last = None
    return Bar(high, low, among, first, last)


def _open_and_close(values: Array, sizes: Array, among: list[int]) -> tuple[int | None, int | None]:
    """Other columns repeat the close or its change, and the next open lies near it."""
    echoes = {k: np.flatnonzero(echoes_of(values, sizes[:, k])).tolist() for k in among}
    copies = {j for each in echoes.values() for j in each}
    repeated = [k for k in among if echoes[k] and k not in copies]
    close = max(repeated, key=lambda k: len(echoes[k]), default=None)
    jumps = {(k, j): _mean(np.abs(sizes[1:, k] - sizes[:-1, j])) for k, j in permutations(among, 2)}
    pairs = [(k, j) for k, j in jumps if close in (None, j) and jumps[k, j] < 0.8 * jumps[j, k]]
    pairs.sort(key=lambda pair: (pair[0] in copies and len(among) > 2, float(jumps[pair])))
    return pairs[0] if pairs else (None, close)


def echoes_of(values: Array, close: Array, least: int = 8) -> NDArray[np.bool_]:
    """The columns that hold ``close`` a row later, its change, or its return."""
    change, found = np.diff(close), np.zeros(values.shape[1], bool)
    returns = change / close[:-1]
    moved = (np.abs(change) > 0)[:, None] & np.isfinite(values[1:])
    twins = [
        (close[:-1], 1e-6 * change),
        *((x, 0.02 * x) for x in (change, returns, 100 * returns)),
    ]
    for twin, margin in twins:
        # A few giant moves must not widen the margin for all.
        sizes = np.abs(margin)
        near = np.abs(values[1:] - twin[:, None]) <= np.fmin(
            _mean(sizes), 3 * _median(sizes[sizes > 0])
        )
        found |= (near & moved).sum(0) >= (0.85 * moved.sum(0)).clip(least)
    return found


def drift_apart(column: Array, close: Array) -> float:
    """The usual step of their ratio, as a share of the close's own. It is 0 for a multiple."""
    own, steps = (np.abs(np.diff(np.log(x))) for x in (np.abs(close), np.abs(column / close)))
    # Rounding shakes a fixed ratio from row to row, but takes it nowhere.
    ratio = np.log(np.abs(column / close))
    rounded = np.fmax.reduce(ratio) - np.fmin.reduce(ratio) < 0.5 * _mean(own) and len(close) > 5
    # Beside wild moves, even a ratio that steps by several percent would look fixed.
    return 0.0 if rounded else _median(steps[own > 0]) / min(_median(own[own > 0]), 0.03)


def is_adjusted(column: Array, close: Array) -> bool:
    """Whether it is the close times a factor, which steps now and then and ends near 1."""
    factor = np.log(column / close)
    return bool(
        -3 < factor[-1] < 0.01
        and drift_apart(column, close) < 0.1
        and np.nanmax(factor) - np.nanmin(factor) > 0.3 * move(np.log(close))
    )


def is_quote(column: Array, close: Array, headed: bool) -> bool:
    """Whether it stays about a step from the close, by a gap that has no memory.

    If its heading says that it is one, a steady gap of under one step will do, as an ask's is.
    """
    close = np.abs(close) if _mean(np.sign(close)) > 0.4 and not (column < 0).any() else close
    gap, step = column - close, move(close)
    size = float(_mean(np.abs(gap)))
    if headed and (size <= step or (len(gap) < 10 and size < 0.1 * _mean(close))):
        return True
    return size <= 1.5 * step and move(gap) >= 0.7 * size


def is_whole(column: Array) -> bool:
    return not (column % 1 > 0).any()


def is_volume(column: Array, barred: bool) -> bool:
    """Never negative, and far more changeable than a price. So is a rate near zero, but its steps
    are not undone. Beside a bar, less proof of that will do."""
    logs = np.log(column + 0.01 * _mean(column))
    steps = np.diff(np.sqrt(column[np.isfinite(column)]))
    undone = -steps[1:] @ steps[:-1] > (0.1 if barred else 0.25) * steps @ steps
    return not (column < 0).any() and move(logs) > (
        0.05 if is_count(column) else 0.15 if undone else np.inf
    )


def is_count(column: Array) -> bool:
    """Whether it is whole and in the hundreds, or larger still, as open interest is."""
    return _median(np.abs(column)) > (100 if is_whole(column) else 1000)


def is_noise(column: Array) -> bool:
    """Whether it takes either sign, and forgets its last value, as returns do."""
    shares = _mean(np.sign(column))
    return bool(abs(shares) < 0.7 and move(column) > 0.85 * _mean(np.abs(column - _mean(column))))


def is_event(column: Array) -> bool:
    """Whether it is mostly 0 or 1, as dividends and splits are, or a count that seldom moves."""
    known = column[np.isfinite(column)]
    return np.isin(known, (0, 1)).mean() > 0.9 or (
        is_whole(known) and (np.diff(known) != 0).mean() < 0.1
    )


def is_line(column: Array) -> bool:
    """Whether it is a straight line but for rounding, as a filled-in figure is."""
    known = column[np.isfinite(column)]
    steps = np.diff(known)
    return len(steps) > 8 and bool(np.ptp(steps) <= 0.15 * np.abs(steps).min())


def is_extreme(column: Array, close: Array, least_records: int) -> bool:
    """Whether it is the close's highest or lowest over a long span, such as 52 weeks.

    It stays on one side and mostly stands still, and the close is near whenever it sets a record.
    """
    known = np.isfinite(column + close)
    if known.sum() < 10:
        return False
    side = np.sign(np.median((column - close)[known])) or 1
    room, steps = side * (column - close)[known], side * np.diff(column[known])
    # A record may be entered on the next row.
    distances = np.minimum(room[1:], room[:-1])[steps > 0]
    if len(distances) < least_records or (steps == 0).mean() < 0.4:
        return False
    reached = not len(distances) or np.median(distances) <= 2 * move(close)
    return bool(reached and (room >= -2 * move(close)).mean() > 0.95)
