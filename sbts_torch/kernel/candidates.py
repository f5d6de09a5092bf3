"""Pairs of a generated path and a training point, with log weights, as compressed sparse rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import torch
from torch import Tensor

from sbts_torch.base import Noise

CHUNK = 1 << 19
"""Candidates handled at once. A single row may exceed it."""


@dataclass(frozen=True)
class Candidates:
    """The candidates of some generated paths, row after row, with no padding and no empty row.

    Shape: ``queries`` is ``[rows]`` and names each row's path in the batch. ``offsets`` is
    ``[rows + 1]``. ``row``, ``index`` (of the training point) and ``log_weight`` are ``[pairs]``.
    """

    queries: Tensor
    offsets: Tensor
    row: Tensor
    index: Tensor
    log_weight: Tensor

    def __len__(self) -> int:
        return self.index.shape[0]

    @property
    def rows(self) -> int:
        return self.queries.shape[0]

    @property
    def single(self) -> bool:
        """Whether each row has one pair, as under the whole past it soon has."""
        return len(self) == self.rows

    def of_queries(self, values: Tensor) -> Tensor:
        """``[batch, channels]`` values, repeated for each pair."""
        by_row = take(values, self.queries)
        return by_row if self.single else take(by_row, self.row)

    def weighted(self, log_weight: Tensor) -> "Candidates":
        return replace(self, log_weight=log_weight)

    def keep(self, mask: Tensor) -> "Candidates":
        """The pairs in ``mask``; rows left with none disappear."""
        kept = mask.nonzero().squeeze(1)
        if kept.shape[0] == len(self):
            return self
        index, log_weight = take(self.index, kept), take(self.log_weight, kept)
        if self.single:
            first = self.head(kept.shape[0])
            return Candidates(take(self.queries, kept), first.offsets, first.row, index, log_weight)
        queries, row = self.queries, take(self.row, kept)
        offsets = torch.searchsorted(kept, self.offsets)
        alive = offsets.diff() > 0
        if not alive.all():
            queries, row = queries[alive], take(alive.cumsum(0) - 1, row)
            offsets = offsets.unique_consecutive()
        return Candidates(queries, offsets, row, index, log_weight)

    def head(self, rows: int) -> "Candidates":
        rows = min(rows, self.rows)
        end = int(self.offsets[rows])
        flat = (self.row[:end], self.index[:end], self.log_weight[:end])
        return Candidates(self.queries[:rows], self.offsets[: rows + 1], *flat)

    @cached_property
    def relative(self) -> tuple[Tensor, Tensor]:
        """Log weights less their row's largest, ``[pairs]``, and that largest, ``[rows]``."""
        peak = torch.segment_reduce(self.log_weight, "max", offsets=self.offsets, unsafe=True)
        return self.log_weight - take(peak, self.row), peak

    def sums(self, values: Tensor) -> Tensor:
        return torch.segment_reduce(values, "sum", offsets=self.offsets, unsafe=True)

    def log_mass(self) -> Tensor:
        relative, peak = self.relative
        return self.sums(relative.exp()).log_() + peak

    def effective_count(self) -> Tensor:
        """Kish's ``(Σw)² / Σw²`` for each row."""
        weight = self.relative[0].exp()
        return self.sums(weight).square() / self.sums(weight.square())

    def running_weights(self) -> tuple[Tensor, Tensor, Tensor]:
        """Their running sum, and each row's start and span in it. Whole numbers add up exactly."""
        total = self.relative[0].exp().mul_(2.0**32).long().cumsum(0)
        high = take(total, self.offsets[1:] - 1)
        low = torch.cat([high.new_zeros(1), high[:-1]])
        return total, low, high - low

    def draw(self, noise: Noise) -> Tensor:
        """One training index for each row, with probability proportional to its weight."""
        if self.single:
            return self.index
        total, low, span = self.running_weights()
        last = self.offsets[1:] - 1
        found = torch.searchsorted(total, low + noise.below(span), right=True)
        return take(self.index, found.minimum(last))


def take(values: Tensor, index: Tensor) -> Tensor:
    """``values[index]``. A single column goes through the much faster one-dimensional gather."""
    if values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0].index_select(0, index)[:, None]
    return values.index_select(0, index)


def ranges(queries: Tensor, low: Tensor, high: Tensor, dtype: torch.dtype) -> Iterator[Candidates]:
    """Candidates of weight 1 between each query and the indices ``low <= i < high``, in chunks."""
    filled = high > low
    queries, low, counts = queries[filled], low[filled], (high - low)[filled]
    sizes = (counts.cumsum(0) // CHUNK).unique_consecutive(return_counts=True)[1].tolist()
    if not sizes:
        return
    for some, start, count in zip(*(x.split(sizes) for x in (queries, low, counts)), strict=True):
        offsets = torch.cat([count.new_zeros(1), count.cumsum(0)])
        row = torch.repeat_interleave(count)
        index = torch.arange(len(row), device=row.device).add_(take(start - offsets[:-1], row))
        yield Candidates(some, offsets, row, index, row.new_zeros(len(row), dtype=dtype))


def merged(chunks: Iterable[Candidates]) -> Iterator[Candidates]:
    """The same rows with small chunks joined, so that fewer calls handle them."""
    waiting: list[Candidates] = []
    for chunk in chunks:
        if waiting and sum(map(len, waiting)) + len(chunk) > CHUNK:
            yield _joined(waiting)
            waiting = []
        if len(chunk):
            waiting.append(chunk)
    if waiting:
        yield _joined(waiting)


def _joined(chunks: list[Candidates]) -> Candidates:
    if len(chunks) == 1:
        return chunks[0]
    rows = accumulate((chunk.rows for chunk in chunks), initial=0)
    pairs = accumulate(map(len, chunks), initial=0)
    ends = [chunk.offsets[1:] + before for chunk, before in zip(chunks, pairs, strict=False)]
    return Candidates(
        torch.cat([chunk.queries for chunk in chunks]),
        torch.cat([chunks[0].offsets[:1], *ends]),
        torch.cat([chunk.row + before for chunk, before in zip(chunks, rows, strict=False)]),
        torch.cat([chunk.index for chunk in chunks]),
        torch.cat([chunk.log_weight for chunk in chunks]),
    )
