"""95% intervals for any statistic of a series whose neighbouring values are alike.

The method is a studentised bootstrap of long blocks. Calm and wild periods outlast many windows, so
short blocks give intervals that are far too narrow, and a history with no crisis errs on one side.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from sbts_torch.errors import InputError

FEWEST_BLOCKS, MOST_BLOCKS = 4, 200
WINDOWS_IN_A_BLOCK = 10
RESAMPLES = 2000


class Estimate(NamedTuple):
    """A value and its 95% interval."""

    value: float
    low: float
    high: float


def estimates(
    statistics: Callable[[Tensor], Tensor],
    count: int,
    overlap: int,
    generator: torch.Generator | None,
    sizes: Sequence[int] = (),
    skewed: bool = True,
) -> list[Estimate]:
    """``statistics`` maps row numbers below ``count`` to a vector.

    Its entries at ``sizes`` cannot be negative, and are known in proportion. Statistics that are
    not ``skewed``, as the log of a ratio on the same dates is not, get Student's interval.
    """
    from scipy.special import stdtrit

    if count < 2 * overlap:
        raise InputError(
            f"{count} paths that overlap by {overlap} are too few for an interval. "
            f"Pass at least {2 * overlap}."
        )
    blocks = count // (WINDOWS_IN_A_BLOCK * overlap) if overlap > 1 else count
    blocks = min(max(blocks, FEWEST_BLOCKS), MOST_BLOCKS, count // overlap)
    length, rows = count // blocks, torch.arange(count, device="cpu")
    if overlap == 1:
        rows = torch.randperm(count, generator=generator, device="cpu")
    places = max(blocks, 48) if overlap > 1 else blocks
    value = statistics(rows)
    # Leaving a block out shows how far it pulls each statistic: the jackknife's pseudo-values.
    starts = (place * count // places for place in range(places))
    without = torch.stack([statistics(rows.roll(-start)[length:]) for start in starts])
    pulls = (without.mean(0) - without).nan_to_num() * (count / length - 1)
    error = (pulls.square().mean(0) / (count / length - 1)).sqrt()
    drawn = pulls[torch.randint(places, (RESAMPLES, blocks), generator=generator, device="cpu")]
    pivots = (drawn.mean(1) / drawn.std(1) * blocks**0.5).nan_to_num(0, 0, 0)
    student = float(stdtrit(blocks - 1, 0.975))
    # Never narrower than Student's interval; and ties among few blocks must not make it endless.
    widest = (6 if skewed else 1) * student
    down = error * pivots.quantile(0.975, 0).clamp(student, widest)
    up = error * (-pivots.quantile(0.025, 0)).clamp(student, widest)
    low, high = value - down, value + up
    for place in sizes:
        if value[place] > 0:
            # On the scale of the fourth root, where such a statistic is nearer to symmetric.
            low[place] = value[place] * (1 - down[place] / value[place] / 4).relu() ** 4
            high[place] = value[place] * (1 + up[place] / value[place] / 4) ** 4
    return list(map(Estimate, value.tolist(), low.tolist(), high.tolist()))


def ratios(
    sizes: Callable[[Tensor], Tensor], count: int, overlap: int, generator: torch.Generator | None
) -> list[Estimate]:
    """The first of some positive statistics over each other, with intervals on the log scale."""

    def logs(rows: Tensor) -> Tensor:
        values = sizes(rows).clamp(min=1e-150).log()
        return values[0] - values[1:]

    found = estimates(logs, count, overlap, generator, skewed=False)
    return [Estimate(*(math.exp(min(x, 700)) for x in each)) for each in found]
