"""Finding the training points within a kernel's reach."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from sbts_torch.errors import InputError
from sbts_torch.kernel.candidates import CHUNK, Candidates, ranges, take
from sbts_torch.kernel.kernels import Kernel

WIDENING = 1.25
"""A path with nothing in reach gets this multiple of the nearest distance as its bandwidth."""
FINE = 1 << 20


class Library:
    """The training points' keys, ``[points, lags, channels]``, indexed for a kernel's ``reach``.

    Points are sorted by one coordinate. If there is a second, it cuts them into overlapping
    strips first, so that a query's neighbours are still one run of ``order``.
    """

    def __init__(self, keys: Tensor, reach: float) -> None:
        self.keys, self.reach = keys, reach
        self.columns = keys.transpose(0, 1).contiguous().unbind()
        self.striped = keys[0].numel() > 1 and reach < math.inf
        extent = float(keys[:, -2:].max() - keys[:, -2:].min()) or 1.0
        # Places are whole numbers, `FINE` to a stripe's width: float32 could not tell them apart.
        self.origin, self.width = keys[0, -1, 0], max(reach, extent / 2**18)
        self.width = self.width if reach < math.inf else extent
        self.span = int((extent / self.width + 3) * FINE) if self.striped else 0
        self.radius = FINE if reach < math.inf else 1 << 60
        places = self._place(keys)
        if self.striped:
            places = torch.cat([places - self.span, places, places + self.span])
        self.places, order = places.sort(stable=True)
        self.order = order % len(keys)

    def _place(self, keys: Tensor) -> Tensor:
        first = ((keys[:, -1, 0] - self.origin) / self.width).clamp(-FINE, FINE).mul(FINE).long()
        if not self.striped:
            return first
        second = keys[:, -1, 1] if keys.shape[2] > 1 else keys[:, -2, 0]
        stripe = (second / self.width).floor() - (self.origin / self.width).floor()
        return first + stripe.clamp(-FINE, FINE).long() * self.span

    def window(self, query: Tensor) -> tuple[Tensor, Tensor]:
        """The bounds in ``order`` of each ``[batch, lags, channels]`` query's neighbours."""
        place = self._place(query)
        low = torch.searchsorted(self.places, place - self.radius)
        return low, torch.searchsorted(self.places, place + self.radius, right=True)


class Search:
    """A kernel and a bandwidth applied to one batch. It records who fell out of reach."""

    def __init__(
        self, kernel: Kernel, bandwidth: float, batch: int, device: torch.device, widen: bool = True
    ) -> None:
        self.kernel, self.bandwidth, self.widen = kernel, bandwidth, widen
        self.reach = kernel.reach * bandwidth
        self.everyone = torch.arange(batch, device=device)
        self.misses = torch.zeros_like(self.everyone)

    def log_weight(self, gap: Tensor) -> Tensor:
        """The log kernel at ``[..., channels]`` differences, which it overwrites."""
        square = gap.div_(self.bandwidth).square_()
        return self.kernel.log_weight(square[..., 0] if gap.shape[-1] == 1 else square.sum(-1))

    def narrow(self, pairs: Candidates, column: Tensor, value: Tensor) -> Candidates:
        """Multiply in the kernel between ``[points, channels]`` and ``[batch, channels]``."""
        gap = take(column, pairs.index).sub_(pairs.of_queries(value))
        pairs = pairs.weighted(self.log_weight(gap).add_(pairs.log_weight))
        if not len(pairs) or pairs.log_weight.min() > -math.inf:
            return pairs
        return pairs.keep(pairs.log_weight > -math.inf)

    def find(self, library: Library, query: Tensor, queries: Tensor) -> Iterator[Candidates]:
        """Product-kernel pairs for the rows ``queries`` of ``[batch, lags, channels]``."""
        found = []
        for pairs in ranges(queries, *library.window(query[queries]), query.dtype):
            index = take(library.order, pairs.index)
            pairs = Candidates(pairs.queries, pairs.offsets, pairs.row, index, pairs.log_weight)
            for lag in reversed(range(query.shape[1])):
                pairs = self.narrow(pairs, library.columns[lag], query[:, lag])
            if len(pairs):
                found.append(pairs.queries)
                yield pairs
        if sum(map(len, found)) < len(queries):
            yield from self.nearest(library.keys, query, self.missing(queries, found))

    def missing(self, queries: Tensor, found: list[Tensor]) -> Tensor:
        """Those of ``queries`` that are in none of ``found``."""
        absent = torch.ones_like(self.everyone, dtype=torch.bool)
        for some in found:
            absent.index_fill_(0, some, False)
        return queries.masked_select(take(absent, queries))

    def nearest(self, keys: Tensor, query: Tensor, lost: Tensor) -> Iterator[Candidates]:
        """Count a miss for each of ``lost``, and pair it with the points nearest over all lags."""
        self.misses[lost] += 1
        if not self.widen:
            return
        if not query[lost].isfinite().all():
            raise InputError(
                "A path ran off to infinity. Use more substeps, or bring the data and the "
                "reference to a similar scale."
            )
        # cdist is faster if it expands the square, which only centred doubles can bear.
        centre = keys[0].flatten()
        points = keys.flatten(1) - centre
        mode = ("donot_" if keys.dtype == torch.float32 else "") + "use_mm_for_euclid_dist"
        for some in lost.split(max(1, CHUNK // len(points))):
            distance = torch.cdist(query[some].flatten(1) - centre, points, compute_mode=mode)
            radius = (distance.amin(1) * WIDENING).clamp(min=self.bandwidth)
            row, index = (distance < radius[:, None]).nonzero().unbind(1)
            square = (distance[row, index] / radius[row]).square()
            offsets = torch.searchsorted(
                row.contiguous(), torch.arange(len(some) + 1, device=row.device)
            )
            yield Candidates(some, offsets, row, index, self.kernel.log_weight(square))
