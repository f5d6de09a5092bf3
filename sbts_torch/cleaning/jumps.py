"""One large move of one series, measured against that series' other moves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbts_torch.cleaning.flaws import DAY, Array, Observed, Rows

LEAST_JUMP = 0.33
"""In logarithms: a 3-for-2 split on a very good day."""
BEFORE, AFTER, AROUND = 60, 5, 625
"""Days that show the usual move, the move after a jump, and the largest on either side of it."""


@dataclass(frozen=True)
class Jump:
    """The move from ``values[at]`` to the next, among one channel's values without its gaps.

    ``rows`` are those values' own in the history. A day has ``per_day`` of them, at least
    one, and a year has ``per_year``.
    """

    values: Array
    rows: Rows
    at: int
    per_day: int
    per_year: float

    @property
    def row(self) -> int:
        return int(self.rows[self.at + 1])

    @property
    def before(self) -> float:
        return float(self.values[self.at])

    @property
    def after(self) -> float:
        return float(self.values[self.at + 1])

    @property
    def size(self) -> float:
        """In logarithms, up or down."""
        return abs(math.log(self.after / self.before))

    @property
    def in_cents(self) -> bool:
        """Whether the earlier values have two decimals at most, as prices that traded have."""
        values = self.earlier(BEFORE)
        return bool(np.allclose(values, values.round(2), rtol=1e-6, atol=0))

    def earlier(self, days: int) -> Array:
        """The values of so many days, up to the last before the jump."""
        return self.values[max(self.at - days * self.per_day, 0) : self.at + 1]

    def later(self, days: int) -> Array:
        """The values of so many days, from the first after the jump."""
        return self.values[self.at + 1 : self.at + 2 + days * self.per_day]

    @cached_property
    def ordinary_moves(self) -> Array:
        """Log moves before the jump that are no jumps; near the start, those after it too."""
        moves = _ordinary(self.earlier(BEFORE))
        if len(moves) < BEFORE // 3:
            moves = np.r_[moves, _ordinary(self.later(BEFORE))]
        return moves

    @cached_property
    def usual(self) -> float:
        """The mean size of a day's log move. Splits take effect between two days."""
        moves = np.abs(self.ordinary_moves)
        return float(moves.mean() * math.sqrt(self.per_day)) if len(moves) >= 5 else math.inf

    def unrest(self, days: int) -> float:
        """The mean size of the moves in so many days after the jump, over the usual one."""
        moves = np.abs(log_moves(self.later(days))).clip(max=LEAST_JUMP)
        return float(moves.mean() * math.sqrt(self.per_day) / self.usual) if len(moves) else 1.0

    @property
    def lasts(self) -> bool:
        """Whether it is neither taken back within a few rows, nor takes back another jump."""
        step = math.log(self.after / self.before)
        with np.errstate(all="ignore"):
            since = np.log(self.values[self.at + 1 : self.at + 2 + AFTER] / self.before) / step
            until = np.log(self.after / self.values[max(self.at - AFTER, 0) : self.at + 1]) / step
        return bool((since > 0.5).all() and (until > 0.5).all())


def jumps_of(observed: Observed, channel: int, least: float) -> Iterator[Jump]:
    """Each log move over ``least`` that is well beyond the channel's typical one."""
    rows = np.flatnonzero(~np.isnan(observed.values[:, channel]))
    values = observed.values[rows, channel]
    sizes = np.abs(log_moves(values))
    large = np.isfinite(sizes) & (sizes > least)
    if not large.any():
        return
    days = len(np.unique(observed.times[rows] // DAY)) if observed.dated else len(rows)
    per_day, per_year = round(len(rows) / days), observed.per_year(rows)
    for at in np.flatnonzero(large & (sizes > 3 * np.median(sizes))):
        yield Jump(values, rows, int(at), per_day, per_year)


def log_moves(values: Array) -> Array:
    """Along the first axis. A move to, from or across zero is infinite."""
    with np.errstate(all="ignore"):
        moves = np.log(values[1:] / values[:-1])
    moves[~np.isfinite(moves)] = np.inf
    return moves


def _ordinary(values: Array) -> Array:
    moves = log_moves(values)
    return moves[np.abs(moves) < LEAST_JUMP]


def wanders(values: Array) -> bool:
    """Whether values keep above zero and, but for their jumps, have as little memory as a stock.

    A power price, a load or a volume comes back, and an index of consumer prices trends.
    """
    if values.min() <= 0:
        return False
    moves = _ordinary(values)
    if len(moves) < 0.9 * (len(values) - 1) - 1:
        return False
    if len(moves) < 100:
        return True
    ten_steps = np.convolve(moves, np.ones(10), "valid")
    return bool(0.3 * moves.var() < ten_steps.var() / 10 < 4 * moves.var())


def is_one_price(values: Array, row: int, first: int, second: int) -> bool:
    """Whether two channels keep together up to ``row`` as the fields of a bar do.

    Their distance is at most a few moves, and is drawn afresh on each row.
    """
    pair = values[max(row - BEFORE, 0) : row + 1, [first, second]]
    pair = np.log(pair[(pair > 0).all(1)])
    if first == second or len(pair) < 5:
        return first == second
    return bool(np.abs(pair[:, 0] - pair[:, 1]).mean() <= 3 * np.abs(np.diff(pair[:, 0])).mean())
