"""Cells that are no data: codes for a missing value, stray zeros, misprints and frozen prices."""

import re
from collections.abc import Iterator

import numpy as np

from sbts_torch.base import moves_as_a_rate
from sbts_torch.cleaning.flaws import Array, Expected, FaultyCells, Mask, Observed, Rows
from sbts_torch.cleaning.jumps import wanders
from sbts_torch.cleaning.misprints import LONGEST_SLIP, bad_ticks, slips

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
        for found, cause in _faults(observed, channel, rows, holidays[rows], zeros):
            row = int(rows[found][0])
            yield FaultyCells(row, (channel,), rows[found], values[row, channel], cause)


def _faults(
    observed: Observed, channel: int, rows: Rows, holidays: Mask, zeros: bool
) -> Iterator[tuple[Mask, str]]:
    """Among one channel's ``rows``. Each cause is looked for in what the earlier ones left."""
    seen, expected = observed.values[rows, channel], observed.expected[channel]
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
    yield from among_sound(slips(seen[sound]), slipped)
    if expected is Expected.LEVEL or sound.sum() < 20:
        return
    per_year = observed.per_year(rows)
    if observed.dated:
        ticks = bad_ticks(seen[sound], per_year, upward=expected is Expected.PRICE)
        yield from among_sound(ticks, "far off the rows around it, which agree")
    frozen = "as on many rows beside it, as if it had been filled in while nothing traded"
    yield from among_sound(_frozen(seen[sound], per_year), frozen)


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


def _frozen(seen: Array, per_year: float) -> Mask:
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
    return found & (found.any() and wanders(rest) and not moves_as_a_rate(rest, per_year))
