"""Cells that are no data: codes for a missing value, stray zeros, slips and frozen prices."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sbts_torch.base import moves_as_a_rate
from sbts_torch.cleaning.flaws import Array, Expected, FaultyCells, Observed
from sbts_torch.cleaning.jumps import wanders

Mask = NDArray[np.bool_]
LONGEST_SLIP = 5
"""Rows. What lasts longer is a change of unit."""
MOST_HOLIDAYS = 0.08
"""The share of rows that may be holidays. More zeros than that are the series' own."""
SHORTEST_FREEZE, MOST_FREEZES = 10, 3
"""A price that stands still for fewer rows may have done so by chance; one that does it more
often is closed at those times, or thinly traded."""


def faulty_cells(observed: Observed, zeros: bool) -> Iterator[FaultyCells]:
    """Each channel's, by cause. Unless ``zeros``, a value of zero or less is never faulty."""
    values = observed.values
    holidays = holiday_rows(values) if zeros else np.zeros(len(values), bool)
    for channel, expected in enumerate(observed.expected):
        if expected is Expected.SOUND:
            continue
        rows = np.flatnonzero(~np.isnan(values[:, channel]))
        for found, cause in _faults(values[rows, channel], holidays[rows], expected, zeros):
            row = int(rows[found][0])
            yield FaultyCells(row, (channel,), rows[found], values[row, channel], cause)


def _faults(
    seen: Array, holidays: Mask, expected: Expected, zeros: bool
) -> Iterator[tuple[Mask, str]]:
    """Each cause is looked for among the values that the earlier ones left."""
    sound = np.ones(len(seen), bool)

    def among_sound(faulty: Mask, cause: str) -> Iterator[tuple[Mask, str]]:
        if faulty.any():
            found = np.zeros_like(sound)
            found[sound] = faulty
            sound[found] = False
            yield found, cause

    for code in missing_codes(seen):
        yield from among_sound(seen[sound] == code, "which looks like a code for a missing value")
    if zeros and expected is not Expected.LEVEL and sound.sum() >= 20:
        strays = (seen[sound] <= 0) & are_strays(seen[sound], expected is Expected.PRICE)
        yield from among_sound(strays, "and otherwise above zero")
    if zeros:
        blanks = holidays[sound] | lone_zeros(seen[sound])
        yield from among_sound(blanks, "as if that stood for a day with no value")
    slipped = "a power of ten off the rows around it, as if its decimal point had slipped"
    yield from among_sound(_slips(seen[sound]), slipped)
    if expected is not Expected.LEVEL:
        frozen = "as on many rows beside it, as if it had been filled in while nothing traded"
        yield from among_sound(_frozen(seen[sound]), frozen)


def holiday_rows(values: Array) -> Mask:
    """The rows on which every channel is zero, though for one of them that can be no data."""
    suspect = (values == 0).any(1) & ~(np.abs(values) > 0).any(1)
    proven = np.zeros(len(values), bool)
    for column in values.T if suspect.any() else ():
        rows = np.flatnonzero(~np.isnan(column))
        proven[rows] |= lone_zeros(column[rows])
    return suspect & proven


def lone_zeros(seen: Array) -> Mask:
    """Zeros that the series neither came to nor left by its usual moves, and that last no time.

    A rate that is 0.01 one day may be 0 the next, but not one that is 1.05 before and after.
    """
    zero = seen == 0
    found = np.zeros(len(seen), bool)
    rest = seen[~zero]
    if not zero.any() or len(rest) < 10:
        return found
    steps = np.abs(np.diff(rest))
    # For each zero, the number of other values before it.
    places = np.cumsum(~zero)[zero]
    for place, count in zip(*np.unique(places, return_counts=True), strict=True):
        near = steps[max(place - 20, 0) : place + 20]
        if count > LONGEST_SLIP or (near > 0).mean() < 0.3:
            continue
        neighbours = rest[max(place - 1, 0) : place + 1]
        far = np.abs(neighbours).min() > 10 * near[near > 0].mean()
        if far and np.ptp(neighbours) < 0.5 * np.abs(neighbours).min():
            first = place + np.searchsorted(places, place)
            found[first : first + count] = True
    return found & (found.mean() < MOST_HOLIDAYS)


def missing_codes(values: Array) -> list[float]:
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


def are_strays(values: Array, of_a_price: bool = False) -> bool:
    """Whether values of zero or less are rare and, unless ``of_a_price``, far from the rest."""
    good = values[values > 0]
    few = len(values) - len(good) <= max(1, len(values) // 500) and len(good) > 1
    return few and (of_a_price or bool(good.min() > 8 * np.median(abs(np.diff(values)))))


def _frozen(seen: Array) -> Mask:
    """The repeats in a long run of one price, in a series that moves on most rows around it."""
    found = np.zeros(len(seen), bool)
    still = np.diff(seen) == 0
    if still.sum() < SHORTEST_FREEZE:
        return found
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    runs = edges[edges[:, 1] - edges[:, 0] >= SHORTEST_FREEZE]
    for first, end in runs if len(runs) <= MOST_FREEZES else ():
        around = np.r_[still[max(first - 60, 0) : first], still[end : end + 60]]
        by_chance = ((around.sum() + 1) / (len(around) + 2)) ** (end - first)
        if len(around) >= 20 and around.mean() < 0.3 and by_chance < 1e-9:
            # A price that was filled backward from its listing is true on the last of those rows.
            found[slice(first + 1, end + 1) if first else slice(end)] = True
    rest = seen[~found]
    # A rate can rest on its floor, or on a central bank's, for years.
    return found & (found.any() and wanders(rest) and not moves_as_a_rate(rest, 252))


def _slips(seen: Array) -> Mask:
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
