"""Whether a jump is a change of unit, an unadjusted split, or a real move."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sbts_torch.base import is_named_as_a_rate, moves_as_a_rate
from sbts_torch.cleaning.evidence import (
    BY_ADJUSTED_CLOSE,
    LEAST_SPLIT,
    Evidence,
    is_volume,
    strongest,
)
from sbts_torch.cleaning.flaws import DAY, Doubt, Expected, Observed, Split
from sbts_torch.cleaning.jumps import (
    AFTER,
    AROUND,
    BEFORE,
    LEAST_JUMP,
    Jump,
    is_one_price,
    jumps_of,
    log_moves,
    wanders,
)
from sbts_torch.cleaning.misprints import FAR

UNITS = (1e2, 1e3, 1e4, 1e5, 1e6, 1e9)
_WHOLE = (*range(2, 13), 15, 16, 20, 25, 30, 40, 50)
_RARE = (9, 11, 16)
RATIOS = (1.5, 2.5, *_WHOLE, *(1 / shares for shares in _WHOLE))
"""New shares for each old one, of the splits that a jump alone can show."""
BEYOND_ANY_CRASH = math.log(12)
"""A jump of this size after which all goes on as before is a change of unit, at any ratio."""
ORDINARY = 6
"""Usual moves, within which a jump is the series' own."""
PENNY_STOCK = 5.0
"""No company splits its shares to a lower price than this."""

WIDEST_MISMATCH = 0.13
"""The log move that a split's own day may have, on quiet volume or if the split is large."""

LIKELY, EVEN, POSSIBLE = 1.25, 0.0, -1.0
"""The log odds from which a jump is adjusted for, is too close to call, and is worth naming."""
OVERWHELMING = 4.0
"""Those that no spike in gas reaches."""


def splits_of(observed: Observed, evidence: Sequence[Evidence]) -> Iterator[Split | Doubt]:
    """The splits and changes of unit, and the jumps that may be one."""
    by_row: dict[int, dict[int, Jump]] = {}
    least = LEAST_SPLIT / 2 if any(each.ratio for each in evidence) else LEAST_JUMP
    for channel, expected in enumerate(observed.expected):
        for jump in jumps_of(observed, channel, least) if expected is not Expected.SOUND else ():
            by_row.setdefault(jump.row, {})[channel] = jump
    for row, jumps in sorted(by_row.items()):
        while jumps:
            first = next(iter(jumps))
            bar = [k for k in jumps if is_one_price(observed.values, row - 1, first, k)]
            fields = {channel: jumps.pop(channel) for channel in bar}
            if (flaw := _judged(observed, fields, evidence)) is not None:
                yield flaw


def _judged(
    observed: Observed, fields: dict[int, Jump], evidence: Sequence[Evidence]
) -> Split | Doubt | None:
    """One verdict for one price, which may come as the several ``fields`` of a bar."""
    # The middle field stands for all, so that one low cannot make a split of a crash.
    channel = sorted(fields, key=lambda k: fields[k].size)[len(fields) // 2]
    jump, close = fields[channel], fields[max(fields)]
    where = (jump.row, tuple(fields), close.before, close.after)
    shown = strongest([each.after / each.before for each in fields.values()], evidence)
    is_level = observed.expected[channel] is Expected.LEVEL
    is_level = is_level or is_volume(observed.names[channel], jump.values)
    if shown.ratio and not is_level:
        return Split(*where, shown.ratio, of_shares=True)
    if jump.size < LEAST_JUMP or not math.isfinite(jump.usual):
        return None
    if jump.size > BEYOND_ANY_CRASH and jump.lasts and (unit := _unit(jump)):
        return Split(*where, unit, of_shares=False)
    if is_level or jump.size < ORDINARY * jump.usual:
        return None
    if not _is_traded(jump) or _may_be_a_rate(observed, channel, jump):
        return None
    if _spans_a_gap(observed, jump):
        return None
    if not jump.lasts:
        is_odd = observed.dated and jump.size > FAR * jump.usual and not shown.shows_trading
        return Doubt(*where, even=False) if is_odd else None
    return _judged_price(jump, shown, where)


def _judged_price(
    jump: Jump, shown: Evidence, where: tuple[int, tuple[int, ...], float, float]
) -> Split | Doubt | None:
    """The verdict on a lasting jump of a traded price. ``where`` begins the flaw's fields."""
    ratio, mismatch = _nearest_split(jump)
    log_odds = _log_odds(jump, ratio, mismatch) + shown.log_odds
    matches = mismatch <= _most_mismatch(jump, ratio, shown)
    # A rise in the last rows may be a spike or a slip that has not yet been undone.
    is_untried = jump.after > jump.before and len(jump.later(AFTER)) < 4
    # An adjusted close that has the jump too contradicts it.
    is_disputed = shown.log_odds == BY_ADJUSTED_CLOSE
    if matches and log_odds >= LIKELY and not (is_untried or is_disputed):
        return Split(*where, ratio, of_shares=True)
    if unit := _unit_of_a_price(jump):
        return Split(*where, unit, of_shares=False)
    if shown.shows_trading:
        return None
    if is_untried:
        even = log_odds >= OVERWHELMING
    else:
        # Prices that are not in cents were adjusted by someone, who will have known of a split.
        even = log_odds >= (EVEN if jump.in_cents and not is_disputed else LIKELY)
    if matches and even and ratio != RATIOS[0]:
        return Doubt(*where, even=True)
    is_huge = jump.size > max(math.log(4), 10 * jump.usual)
    is_near = mismatch < WIDEST_MISMATCH and log_odds >= POSSIBLE
    return Doubt(*where, even=False) if is_huge or is_near else None


def _unit(jump: Jump) -> float | None:
    """The power of ten by which it falls, if the moves on both sides are small beside the value."""
    sides = [np.abs(log_moves(x)) for x in (jump.earlier(20), jump.later(20))]
    # Near zero a few ticks are a power of ten, and power can fall to cents for some hours.
    if max(np.quantile(moves, 0.9, method="lower") for moves in sides if len(moves)) > 0.2:
        return None
    middle = jump.before * math.sqrt(jump.after / jump.before)
    for side, own in ((jump.earlier(20), jump.before), (jump.later(20), jump.after)):
        if ((side > middle) == (own > middle)).mean() < 0.9:
            return None
    return _power_within(jump, float(np.clip(8 * jump.usual, 0.07, 0.35)))


def _unit_of_a_price(jump: Jump) -> float | None:
    """A traded price makes no move near a hundredfold, and none near that without unrest after."""
    goes_on = len(jump.later(AFTER)) > AFTER and jump.unrest(AFTER) < 2
    if unit := _power_within(jump, 0.35):
        return unit
    if goes_on and jump.size > max(BEYOND_ANY_CRASH, 40 * jump.usual):
        return jump.before / jump.after
    return None


def _power_within(jump: Jump, mismatch: float) -> float | None:
    unit = min(UNITS, key=lambda each: abs(jump.size - math.log(each)))
    if abs(jump.size - math.log(unit)) > mismatch:
        return None
    return unit if abs(jump.after) < abs(jump.before) else 1 / unit


def _is_traded(jump: Jump) -> bool:
    stands_still = (jump.ordinary_moves == 0).mean() > 0.6
    return not stands_still and wanders(np.r_[jump.earlier(AROUND), jump.later(AROUND)])


def _spans_a_gap(observed: Observed, jump: Jump) -> bool:
    """Whether so much time passed that the price may have come there by ordinary moves."""
    times = observed.times[jump.rows[max(jump.at - BEFORE, 0) : jump.at + BEFORE]]
    steps = np.diff(times)
    longest = max(10 * np.median(steps), 14 * DAY if observed.dated else 0)
    return bool(steps[min(jump.at, BEFORE)] > longest)


def _may_be_a_rate(observed: Observed, channel: int, jump: Jump) -> bool:
    """A rate can halve in a day. Its moves then keep their size, where a split halves them too."""
    if observed.expected[channel] is Expected.PRICE:
        return False
    sides = [side for side in (jump.earlier(BEFORE), jump.later(BEFORE)) if len(side) > 1]
    small = all(moves_as_a_rate(side, jump.per_year) for side in sides)
    named = is_named_as_a_rate(observed.names[channel], clearly=True)
    if not (small or named):
        return False
    in_proportion = abs(math.log(jump.unrest(BEFORE) or 1e-9)) < min(jump.size / 2, 0.35)
    return (small and named) or len(jump.later(BEFORE)) < BEFORE // 3 or not in_proportion


def _nearest_split(jump: Jump) -> tuple[float, float]:
    """Its ratio, and the log move that it leaves of the jump."""
    mismatches = {ratio: abs(math.log(ratio * jump.after / jump.before)) for ratio in RATIOS}
    # A rare ratio must fit clearly better than its common neighbour.
    rare = {*_RARE, *(1 / shares for shares in _RARE)}
    ratio = min(RATIOS, key=lambda each: mismatches[each] + 3 * jump.usual * (each in rare))
    return ratio, mismatches[ratio]


def _most_mismatch(jump: Jump, ratio: float, shown: Evidence) -> float:
    """The largest move on a split's own day, by how common real moves of the jump's size are."""
    if shown.log_odds > 0 or jump.size > math.log(3.6):
        return max(4.5 * jump.usual, WIDEST_MISMATCH)
    return 3 * jump.usual if ratio == RATIOS[0] else max(4.5 * jump.usual, 0.06)


def _log_odds(jump: Jump, ratio: float, mismatch: float) -> float:
    """That the jump is that split and no real move, by the closes alone.

    The weights are a logistic regression's on US stocks, which docs/cleaning.md describes.
    """
    log_odds = 2.6 * math.log(jump.size / jump.usual) - 7.3
    log_odds -= 1.1 * math.log1p((mismatch / (2 * jump.usual)) ** 2)
    log_odds -= 2.1 * math.log(max(jump.unrest(AFTER), 1))
    log_odds += 1.3 * math.log(jump.size / _largest_other_move(jump))
    # These splits are rare beside the real moves of their size, as is any into a penny stock.
    if ratio in (2.5, 0.5):
        log_odds -= 2.3
    if ratio > 1 and jump.in_cents and jump.after < PENNY_STOCK:
        log_odds -= 3
    return log_odds


def _largest_other_move(jump: Jump) -> float:
    """In the years around the jump. Two others may be splits themselves, but not more."""
    sizes = np.abs(np.r_[log_moves(jump.earlier(AROUND)), log_moves(jump.later(AROUND))])
    return float(np.sort(sizes)[-1 - min((sizes > LEAST_JUMP).sum(), 2, len(sizes) - 1)])
