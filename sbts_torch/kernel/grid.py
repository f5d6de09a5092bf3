"""A short state's kernel, worked out once for each cell of a fine grid that any path visits.

Rounding a state to its cell's centre adds under 3% to the kernel's own variance.
"""

import torch
from torch import Tensor

from sbts_torch.base import Noise
from sbts_torch.kernel.candidates import take
from sbts_torch.kernel.search import Library, Search
from sbts_torch.kernel.weights import Window

FINENESS, EDGE, URN = 5, 3.0, 512
"""Cells to a bandwidth, the bound of a key, and the draws that stand for a cell's weights."""
MOST_CELLS = 1 << 16


class Grid:
    """For keys of ``[points, 1, size]`` within `EDGE`."""

    def __init__(self, library: Library, bandwidth: float) -> None:
        self.library, self.width = library, bandwidth / FINENESS
        self.side, size = self.sides(bandwidth), library.keys.shape[2]
        self.strides = self.side ** torch.arange(size, device=library.keys.device)
        self.places = self.strides.new_full((self.side**size,), -1)
        self.urns, self.missed = (
            self.strides.new_empty(0, dtype=torch.int32),
            self.strides.new_empty(0),
        )
        self.filled = 0

    @staticmethod
    def sides(bandwidth: float) -> int:
        return int(2 * EDGE * FINENESS / bandwidth) + 1

    @classmethod
    def pays(cls, library: Library, bandwidth: float, draws: int) -> bool:
        cells = cls.sides(bandwidth) ** library.keys.shape[2]
        return (
            library.reach <= bandwidth
            and cells <= MOST_CELLS
            and draws >= max(200 * cells, 1 << 17)
        )

    def weights(self, search: Search, key: Tensor) -> Window:
        return _Gridded(self, search, key)

    def places_of(self, search: Search, key: Tensor, noise: Noise) -> Tensor:
        """Each key's place among the urns, which are filled for any cell that is new."""
        cells = (key + EDGE).div_(self.width).long()
        cells = cells[:, 0] if len(self.strides) == 1 else (cells * self.strides).sum(1)
        places = take(self.places, cells)
        if places.min() < 0:
            self._fill(search, cells[places < 0].unique(), key, noise)
            places = take(self.places, cells)
        return places

    def _fill(self, search: Search, cells: Tensor, like: Tensor, noise: Noise) -> None:
        centres = ((cells[:, None] // self.strides % self.side).to(like) + 0.5) * self.width - EDGE
        own = Search(search.kernel, search.bandwidth, len(cells), cells.device)
        first, self.filled = self.filled, self.filled + len(cells)
        if self.filled * URN > len(self.urns):
            self.urns = torch.cat(
                [self.urns, self.urns.new_empty(2 * self.filled * URN - len(self.urns))]
            )
        urns = self.urns[first * URN : self.filled * URN].view(-1, URN)
        steps = torch.arange(URN, device=cells.device)
        for pairs in own.find(self.library, centres[:, None], own.everyone):
            total, low, span = pairs.running_weights()
            # Evenly spaced from a random start, so that each point has exactly its chance.
            marks = (low + noise.below(span // URN))[:, None] + steps * (span // URN)[:, None]
            found = torch.searchsorted(total, marks, right=True)
            urns[pairs.queries] = pairs.index[found].int()
        self.places[cells] = torch.arange(first, self.filled, device=cells.device)
        self.missed = torch.cat([self.missed, own.misses])


class _Gridded(Window):
    def __init__(self, grid: Grid, search: Search, key: Tensor) -> None:
        super().__init__(search, grid.library, key[:, None])
        self.grid = grid

    def draw(self, noise: Noise) -> Tensor:
        places = self.grid.places_of(self.search, self.query[:, 0], noise)
        self.search.misses += take(self.grid.missed, places)
        return take(self.grid.urns, noise.integers(URN, len(places)).add_(places, alpha=URN)).long()
