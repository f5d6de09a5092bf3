"""Gauss quadrature for one channel: two nodes stand for all the targets in a cell.

The nodes keep the cell's mass and first three moments. A smooth ``f`` then has its weighted mean
moved by at most ``max |f⁗| · width⁴ / 1536``.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from sbts_torch.bridge.control import ABSENT, COARSE, Mixture
from sbts_torch.bridge.mixtures import BLOCK
from sbts_torch.kernel import Candidates, take


class Cells:
    """The cells that hold some of ``[points]`` places, which are counted in cell widths."""

    def __init__(self, places: Tensor) -> None:
        self.centres, self.cell = places.round().unique(return_inverse=True)
        self.offset = places - take(self.centres, self.cell)


def compressed(pairs: Candidates, cells: Cells, width: float) -> Iterator[Mixture]:
    """Blocks of sorted nodes, each with coarser ones for its early substeps."""
    relative, peak = pairs.relative
    count = len(cells.centres)
    slot = take(cells.cell, pairs.index).add_(pairs.row, alpha=count)
    fine = _rule(relative.exp(), take(cells.offset.to(peak), pairs.index), slot, pairs.rows * count)
    fine_mass, fine_offset = (x.view(pairs.rows, count, 2) for x in fine)
    # The fine nodes have their targets' moments, so the coarse ones can be made from them.
    groups = Cells(cells.centres / COARSE)
    rows = torch.arange(pairs.rows, device=peak.device)[:, None]
    slot = (rows * len(groups.centres) + groups.cell.repeat_interleave(2)).flatten()
    offset = (fine_offset / COARSE + groups.offset.to(peak)[:, None]).flatten()
    coarse = _rule(fine_mass.flatten().clone(), offset, slot, pairs.rows * len(groups.centres))

    def blocks(centres: Tensor, size: float, mass: Tensor, offset: Tensor) -> Iterator[Mixture]:
        log_weight = (mass.view(pairs.rows, -1).log() + peak[:, None]).clamp_(min=ABSENT)
        nodes = offset.view(pairs.rows, -1, 2) * size + (centres * size).to(peak)[:, None]
        parts = (pairs.queries, log_weight, nodes.view(pairs.rows, -1, 1))
        return map(Mixture, *(x.split(max(1, 2 * BLOCK // count)) for x in parts))

    late = blocks(cells.centres, width, *fine)
    early = blocks(groups.centres, COARSE * width, *coarse)
    for mixture, sketch in zip(late, early, strict=True):
        yield Mixture(mixture.queries, mixture.log_weight, mixture.targets, early=sketch)


def _rule(weight: Tensor, offset: Tensor, slot: Tensor, slots: int) -> tuple[Tensor, Tensor]:
    """Masses and offsets of the nodes, each ``[slots, 2]``. ``weight`` is overwritten."""
    sums = weight.new_zeros(4, slots)
    for power, total in enumerate(sums):
        total.scatter_add_(0, slot, weight.mul_(offset) if power else weight)
    mass = sums[0]
    mean, second, third = sums[1:] / mass.clamp(min=1e-30)
    variance = (second - mean.square()).clamp(min=1e-6)
    skew = ((third - 3 * mean * second + 2 * mean**3) / variance).clamp(-1, 1)
    gap = (skew.square() + 4 * variance).sqrt()
    sides = ((skew - gap) / 2, (skew + gap) / 2)
    masses = [mass * side.abs() / gap for side in reversed(sides)]
    return torch.stack(masses, 1), torch.stack([mean + side for side in sides], 1)
