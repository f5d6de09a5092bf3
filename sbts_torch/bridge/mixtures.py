"""Sparse pairs turned into the dense blocks that the Euler substeps work on."""

from bisect import bisect_left
from collections.abc import Iterator

import torch
from torch import Tensor

from sbts_torch.bridge.control import ABSENT, Mixture
from sbts_torch.kernel import Candidates, take

BLOCK = 1 << 18
"""Elements in a block: it stays in the cache through all substeps."""
SMALL = 1 << 15
"""Below this many elements, padding costs less than one more block would."""


def padded(pairs: Candidates, targets: Tensor) -> Iterator[Mixture]:
    """Blocks of rows of similar width, so that one wide row does not slow the others."""
    counts, order = pairs.offsets.diff().sort(stable=True)
    widths: list[int] = counts.tolist()
    end, channels = len(widths), targets.shape[1]
    # A wide row is cheaper as a product with the whole table, the more so in several channels.
    crossover = 3 * len(targets) // (2 + 2 * channels)
    while end:
        width = widths[end - 1]
        shared = width > crossover
        narrowest = crossover + 1 if shared else width * 2 / 3
        width = len(targets) if shared else width
        start = min(bisect_left(widths, narrowest), end - SMALL // width)
        start = max(start, end - max(1, BLOCK // width), 0)
        rows, block = order[start:end], counts[start:end, None]
        place = torch.arange(widths[end - 1], device=rows.device)
        at = (pairs.offsets[rows, None] + place.minimum(block - 1)).flatten()
        index, log_weight = (
            take(x, at).view(len(rows), -1) for x in (pairs.index, pairs.log_weight)
        )
        if shared:
            table = log_weight.new_full((len(rows), width), ABSENT).scatter_(1, index, log_weight)
            every = torch.arange(width, device=rows.device)
            yield Mixture(pairs.queries[rows], table, targets, every)
        else:
            own = take(targets, index.flatten()).view(*index.shape, -1)
            yield Mixture(
                pairs.queries[rows], log_weight.masked_fill_(place >= block, ABSENT), own, index
            )
        end = start


def for_everyone(mixture: Mixture, everyone: Tensor) -> Iterator[Mixture]:
    """A one-row mixture as blocks that serve the whole batch."""

    def shared(one: Mixture, queries: Tensor) -> Mixture:
        targets = one.targets if one.targets.ndim == 2 else one.targets[0]
        return Mixture(
            queries, one.log_weight, targets, one.index, one.early and shared(one.early, queries)
        )

    for queries in everyone.split(max(1, 4 * BLOCK // mixture.log_weight.shape[1])):
        yield shared(mixture, queries)
