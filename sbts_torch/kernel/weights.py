"""Stage 2: the weight that each generated path gives each training point."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from sbts_torch.base import FRACTION_BITS, Noise
from sbts_torch.kernel.candidates import CHUNK, Candidates, merged, take
from sbts_torch.kernel.search import Library, Search

PROBES = 32
"""Paths on which the effective number of neighbours is measured."""


class Weights(ABC):
    """Weights of a batch of paths over the training points, for one step."""

    everyone: Tensor

    @abstractmethod
    def pairs(self) -> Iterable[Candidates]:
        """Every positive weight, in chunks of bounded size."""

    def draw(self, noise: Noise) -> Tensor:
        """One training index for each path, in proportion to the weights. Shape: ``[batch]``."""
        chosen = torch.empty_like(self.everyone)
        for pairs in self.pairs():
            chosen.index_copy_(0, pairs.queries, pairs.draw(noise))
        return chosen

    def neighbours(self) -> Tensor:
        """The effective number of training points behind each of a few paths."""
        for pairs in self.pairs():
            return pairs.head(PROBES).effective_count()
        return self.everyone[:0].float()


class Uniform(Weights):
    """No conditioning: all paths share ``log_weight``, ``[points]``, which is even in a sample."""

    def __init__(self, everyone: Tensor, log_weight: Tensor) -> None:
        self.everyone, self.log_weight = everyone, log_weight

    def pairs(self) -> Iterator[Candidates]:
        """One row, which stands for all."""
        index = torch.arange(len(self.log_weight), device=self.everyone.device)
        offsets = index.new_tensor([0, len(index)])
        yield Candidates(
            self.everyone[:1], offsets, torch.zeros_like(index), index, self.log_weight
        )

    def draw(self, noise: Noise) -> Tensor:
        return noise.integers(len(self.log_weight), len(self.everyone))

    def neighbours(self) -> Tensor:
        return torch.full_like(self.everyone[:PROBES], len(self.log_weight)).to(self.log_weight)


class Window(Weights):
    """The product kernel over a short key, ``[batch, lags, channels]``, found anew each step."""

    def __init__(self, search: Search, library: Library, query: Tensor) -> None:
        self.search, self.library, self.query = search, library, query
        self.everyone = search.everyone

    def pairs(self) -> Iterator[Candidates]:
        return merged(self.search.find(self.library, self.query, self.everyone))

    def neighbours(self) -> Tensor:
        # A search of its own, so that looking does not count as a miss.
        search, query = self.search, self.query[:PROBES]
        probe = Search(search.kernel, search.bandwidth, len(query), query.device)
        found = probe.find(self.library, query, probe.everyone)
        return torch.cat([pairs.effective_count() for pairs in found])

    def draw(self, noise: Noise) -> Tensor:
        """Rejection sampling from the sorted window, whose cost ignores the window's width.

        Paths that keep being rejected list their pairs instead. Both routes have the same law.
        """
        chosen, waiting, query = torch.empty_like(self.everyone), self.everyone, self.query
        low, high = self.library.window(query)
        width, tries = high - low, 1
        while len(waiting) and 4 * tries * len(waiting) <= min(int(width.sum()), 8 * CHUNK):
            index, accepted = self._propose(query, low, width, tries, noise)
            chosen.index_copy_(0, waiting, index)
            left = (~accepted).nonzero().squeeze(1)
            waiting, low, width, query = (take(x, left) for x in (waiting, low, width, query))
            tries = min(3 * tries, max(tries + 1, 2 * CHUNK // max(len(waiting), 1)))
        if len(waiting):
            for pairs in self.search.find(self.library, self.query, waiting):
                chosen.index_copy_(0, pairs.queries, pairs.draw(noise))
        return chosen

    def _propose(
        self, query: Tensor, low: Tensor, width: Tensor, tries: int, noise: Noise
    ) -> tuple[Tensor, Tensor]:
        order = self.library.order
        # The whole part of one draw picks the point, and its fraction decides on acceptance.
        place = noise.fraction(len(low), tries).mul_(width[:, None])
        rank = (place >> FRACTION_BITS).add_(low[:, None]).clamp_(max=len(order) - 1)
        index = take(order, rank.flatten())
        log_weight = query.new_zeros(rank.shape)
        for lag, column in enumerate(self.library.columns):
            keys = take(column, index).view(*rank.shape, -1)
            log_weight += self.search.log_weight(keys.sub_(query[:, None, lag]))
        place &= (1 << FRACTION_BITS) - 1
        accepted, first = (place < log_weight.exp_().mul_(2.0**FRACTION_BITS)).max(1, keepdim=True)
        return index.view_as(rank).gather(1, first)[:, 0], accepted[:, 0]


class Survivors(Weights):
    """The product kernel over the whole past, carried from step to step.

    A training path that falls out of reach once is never looked at again.
    """

    def __init__(self, search: Search, keys: Tensor, query: Tensor) -> None:
        self.search, self.everyone = search, search.everyone
        self.chunks = list(merged(search.find(Library(keys, search.reach), query, self.everyone)))

    def pairs(self) -> list[Candidates]:
        return self.chunks

    def extend(self, keys: Tensor, query: Tensor) -> None:
        """Take in the last lag of ``keys`` and ``query``, which hold the whole past."""
        column, old = keys[:, -1].contiguous(), self.chunks[::-1]
        self.chunks = []
        # Popping frees each old chunk as soon as its successor exists.
        chunks = [self.search.narrow(old.pop(), column, query[:, -1]) for _ in range(len(old))]
        if sum(pairs.rows for pairs in chunks) < len(self.everyone):
            lost = self.search.missing(self.everyone, [pairs.queries for pairs in chunks])
            chunks += self.search.nearest(keys, query, lost)
        self.chunks = list(merged(chunks))
