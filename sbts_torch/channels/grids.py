"""Values on a grid: ticks and whole numbers, and quotes that stay some ticks apart."""

from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np
from torch import Tensor

from sbts_torch.base import Array

RECENT = 1000
"""The rows that show today's grid: ticks shrink over the years, and splits rescale old ones."""
_TICKS = sorted(
    {float(f"{lead}e{power}") for lead in (1, 2, 2.5, 5) for power in range(-12, 10)}
    | {2.0**-power for power in range(1, 10)},
    reverse=True,
)


@cache
def as_fraction(tick: float) -> tuple[int, int]:
    """So that 7 ticks of 0.01 are 7 / 100, the very number that ``0.07`` spells."""
    return Fraction(tick).limit_denominator(10**12).as_integer_ratio()


def snapped(x: Tensor, tick: float) -> Tensor:
    above, below = as_fraction(tick)
    return (x * (below / above)).round_().mul_(above).div_(below)


def inward(edge: Tensor, side: int, tick: float, slack: Tensor | float = 0.0) -> Tensor:
    """The first tick from ``edge`` upward, or for a ``side`` of -1 downward."""
    nearest = snapped(edge, tick)
    return snapped(nearest + (side * (edge - nearest) > slack).to(edge) * (side * tick), tick)


def off_grid(values: Array, tick: float, slack: float = 0.01) -> np.ndarray:
    """A 32nd may be printed to four places, and float32 blurs a large number of ticks."""
    ticks = values.astype(float) / tick
    return abs(ticks - ticks.round()) > np.minimum(slack + 1.2e-7 * abs(ticks), 0.2)


def whole_unit(seen: Array) -> float:
    """What all values are whole multiples of, or 0."""
    if (seen != seen.round()).any() or not 0 < abs(seen).max() < 2**53:
        return 0.0
    return float(_common_factor(np.unique(seen)))


def _common_factor(counts: Array) -> int:
    """Of distinct whole numbers, unless they are so few that chance would give it."""
    factor = int(np.gcd.reduce(counts.astype(np.int64)))
    return factor if len(counts) > 4 and (len(counts) - 1) * np.log(factor) > np.log(300) else 1


def tick_of(values: Array) -> float:
    """The coarsest grid that holds nearly all recent values, or 0."""
    seen = values[~np.isnan(values)]
    news = seen[np.diff(seen, prepend=np.nan) != 0][-RECENT:]
    if len(levels := np.unique(news)) < 5:
        return 0.0
    # What is finer than this is only the number of digits that were printed.
    finest, coarsest = 1e-7 * abs(levels).max(), np.ptp(np.quantile(levels, [0.1, 0.9])) / 3
    for tick in (x for x in _TICKS if finest <= x <= coarsest):
        # Among many quotes, a few are at half a tick.
        if off_grid(news, tick).mean() <= 0.05 * (len(news) >= 200):
            # A grid need not be round: rain is gauged in hundredths of an inch, or 0.254 mm.
            counts = np.unique((levels[~off_grid(levels, tick)] / tick).round())
            return float(f"{tick * _common_factor(counts):.12g}")
    return 0.0


def is_apart(gap: Array, tick: float) -> bool:
    """Whether one quote is a tick or more above another, but for a few locked or crossed rows."""
    gap = gap[~np.isnan(gap)][-RECENT:]
    return bool(tick and len(gap) >= 30 and (gap < 0.5 * tick).mean() <= 0.01)


def quote_pairs(values: Array, ticks: list[float], among: list[int]) -> dict[int, int]:
    """Each ask's bid: next below it, by a gap that is tight or is often one tick.

    Those on one grid pair first, since a midpoint between them has a finer one.
    """
    middles = {k: np.median(values[~np.isnan(values[:, k]), k][-RECENT:]) for k in among}
    found = dict[int, int]()
    for halves in (False, True):
        left = [k for k in among if k not in found and k not in found.values()]
        for bid, ask in pairwise(
            sorted(left, key=lambda k: (0 if halves else ticks[k], middles[k]))
        ):
            gap, (fine, tick) = values[:, ask] - values[:, bid], sorted([ticks[bid], ticks[ask]])
            if tick == fine * (1 + halves) and is_apart(gap, fine):
                gap = gap[~np.isnan(gap)] / tick
                tight = gap.mean() * tick < 0.1 * np.nanstd(values[:, bid])
                # Two grades of oil may lie so for years too, but their gap wanders.
                quick = np.diff(gap > gap.mean()).mean() > 0.03 and (gap <= 0).mean() <= 0.01
                if quick and np.ptp(gap) > 0.1 and (tight or (gap.round() == 1).mean() > 0.05):
                    found[ask] = bid
    return found
