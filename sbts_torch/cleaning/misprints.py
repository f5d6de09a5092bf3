"""Values that leave their series for a few rows and come back: slips and bad ticks."""

from itertools import pairwise

import numpy as np

from sbts_torch.base import moves_as_a_rate
from sbts_torch.cleaning.flaws import Array, Mask
from sbts_torch.cleaning.jumps import LEAST_JUMP, log_moves, wanders

LONGEST_SLIP = 5
"""Rows. What lasts longer is a change of unit."""
CALM, FAR = 0.025, 20
"""A bad tick shows in a price whose usual move is under the first, by so many such moves."""


def slips(seen: Array) -> Mask:
    """The values, of one channel with no gaps, whose decimal point has slipped."""
    found = _undone_by_a_power(seen)
    found[~found] = _powers_off_either_side(seen[~found])
    return found


def _powers_off_either_side(seen: Array) -> Mask:
    """Slips beside a split or beside each other, whose jumps out and back do not match.

    Each is a power of ten off the last value before those jumps, or off the first after them.
    """
    found, moves = np.zeros(len(seen), bool), log_moves(seen)
    jumps = np.flatnonzero(np.abs(moves) > LEAST_JUMP)
    for run in np.split(jumps, np.flatnonzero(np.diff(jumps) > LONGEST_SLIP) + 1):
        if len(run) < 2 or run[-1] - run[0] > LONGEST_SLIP or np.isinf(moves[run]).any():
            continue
        out, back = run[0], run[-1]
        others = np.abs(np.r_[moves[max(out - 20, 0) : out], moves[back + 1 : back + 21]])
        if len(others) < 10 or not 0 < others.mean() < CALM:
            continue
        decades = np.log10(seen[out + 1 : back + 1, None] / seen[[out, back + 1]])
        exact = np.abs(decades - decades.round()) < np.clip(3 * others.mean(), 0.02, 0.04)
        if exact.any(1).all():
            found[out + 1 : back + 1] = ~(exact & (decades.round() == 0)).any(1)
    return found


def bad_ticks(seen: Array, per_year: float, upward: bool) -> Mask:
    """Lone values of a calm price that are far off both neighbours, which agree.

    Gas and power do spike so, and a tick counts ``upward`` only in what is known to be traded.
    """
    found, moves = np.zeros(len(seen), bool), log_moves(seen)
    large = (np.abs(moves) > LEAST_JUMP) & np.isfinite(moves)
    for out in np.flatnonzero(large[:-1] & large[1:] & (upward | (moves[:-1] < 0))):
        usual = np.abs(np.r_[moves[max(out - 20, 0) : out], moves[out + 2 : out + 22]]).mean()
        comes_back = abs(moves[out] + moves[out + 1]) < 6 * usual
        found[out + 1] = comes_back and 0 < usual < CALM and abs(moves[out]) > FAR * usual
    rest = seen[~found]
    return found & (found.any() and wanders(rest) and not moves_as_a_rate(rest, per_year))


def _undone_by_a_power(seen: Array) -> Mask:
    """A jump by a power of ten that is undone within a few rows, but for ordinary moves.

    A crash or a spike neither has that size nor comes back so exactly.
    """
    found = np.zeros(len(seen), bool)
    with np.errstate(all="ignore"):
        moves = np.log10(seen[1:] / seen[:-1])
    powers, changes = np.nan_to_num(moves, posinf=0, neginf=0).round(), abs(np.diff(seen))
    jumped = abs(np.nan_to_num(moves, posinf=0, neginf=0)) > 0.8
    if not len(jumps := np.flatnonzero(jumped)):
        return found
    few_ticks = 4 * np.quantile(changes[changes > 0], 0.1)
    # A first or last row has one neighbour to show it. A last fall to a tenth may be true, though.
    ends = [(-1, 0)] * (0 in jumps and 1 not in jumps)
    if (last := len(moves) - 1) in jumps and last - 1 not in jumps and powers[last] != -1:
        ends.append((last, last + 1))
    for out, back in [*pairwise(jumps.tolist()), *ends]:
        sides = [row for row in (out, back) if 0 <= row <= last]
        undone = len(sides) == 1 or powers[out] == -powers[back]
        if back - out > LONGEST_SLIP or not undone or found[max(out, 0)]:
            continue
        near = slice(max(out - 20, 0), back + 21)
        others = moves[near][~jumped[near]]
        usual = abs(others).mean() if len(others) >= 10 else np.inf
        error = abs(moves[sides] - powers[sides]).max()
        # Near zero a few ticks are a power of ten.
        sound = seen[out if out >= 0 else 1]
        large = abs(sound) > few_ticks or abs(seen[out + 1]) < abs(sound)
        if usual < 0.04 and large and error < np.clip(8 * usual, 0.03, 0.15):
            found[out + 1 : back + 1] = True
    return found
