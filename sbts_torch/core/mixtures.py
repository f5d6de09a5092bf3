"""Ragged pairs turned into the dense blocks that the Euler substeps work on."""

from bisect import bisect_left
from collections.abc import Iterator

import torch
from torch import Tensor

from sbts_torch.core.control import ABSENT, Mixture
from sbts_torch.core.pairs import Pairs, take

BLOCK = 1 << 17
"""Elements in a block: it stays in the cache through all substeps."""
SMALL = 1 << 13
"""Below this many elements, padding costs less than one more block would."""


def padded(pairs: Pairs, targets: Tensor) -> Iterator[Mixture]:
    """Blocks of rows of similar width, so that one wide row does not slow the others."""
    counts, order = pairs.offsets.diff().sort(stable=True)
    widths: list[int] = counts.tolist()
    end, channels = len(widths), targets.shape[1]
    while end:
        width = widths[end - 1]
        # In several channels a wide row is cheaper as a product with the whole table.
        shared = width * (1 + channels) > 2 * len(targets)
        narrowest = 2 * len(targets) // (1 + channels) + 1 if shared else width * 2 / 3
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


class Cells:
    """Gauss quadrature for one channel: two nodes stand for all the targets in a cell.

    The nodes keep the cell's mass and first three moments. A smooth ``f`` then has its weighted
    mean moved by at most ``max |f⁗| · width⁴ / 1536``.
    """

    def __init__(self, targets: Tensor, width: float) -> None:
        place = targets[:, 0].double() / width
        whole = place.round()
        centres, self.cell = whole.unique(return_inverse=True)
        self.centres, self.width = (centres * width).to(targets), width
        self.offset = (place - whole).to(targets)

    def worthwhile(self, pairs: Pairs) -> bool:
        return len(pairs) > len(self.centres) * pairs.rows

    def mixture(self, pairs: Pairs) -> Mixture:
        relative, peak = pairs.relative()
        slot = take(self.cell, pairs.index).add_(pairs.row, alpha=len(self.centres))
        offset, term = take(self.offset, pairs.index), relative.exp_()
        sums = term.new_zeros(4, pairs.rows * len(self.centres))
        for total in sums:
            total.scatter_add_(0, slot, term)
            term.mul_(offset)
        mass, *raw = sums.view(4, pairs.rows, -1)
        mean, second, third = (x / mass.clamp(min=1e-30) for x in raw)
        variance = (second - mean.square()).clamp(min=1e-6)
        skew = ((third - 3 * mean * second + 2 * mean**3) / variance).clamp(-1, 1)
        gap = (skew.square() + 4 * variance).sqrt()
        sides = ((skew - gap) / 2, (skew + gap) / 2)
        nodes = torch.cat([self.centres + (mean + side) * self.width for side in sides], 1)
        weight = torch.cat([mass * side.abs() / gap for side in reversed(sides)], 1)
        log_weight = (weight.log() + peak[:, None]).clamp(min=ABSENT)
        return Mixture(pairs.queries, log_weight, nodes[..., None])


def compressed(pairs: Pairs, fine: Cells, coarse: Cells) -> Iterator[Mixture]:
    """Blocks of quadrature nodes, each with coarser ones for its early substeps."""
    late, early = fine.mixture(pairs), coarse.mixture(pairs)
    size = max(1, 2 * BLOCK // late.targets.shape[1])
    for first in range(0, pairs.rows, size):
        rows = slice(first, first + size)
        sketch = Mixture(pairs.queries[rows], early.log_weight[rows], early.targets[rows])
        yield Mixture(sketch.queries, late.log_weight[rows], late.targets[rows], early=sketch)
