"""The paper's coordinates: the values themselves, weighted by a kernel over their past."""

from collections.abc import Callable

import torch
from torch import Tensor

from sbts_torch.base import Noise
from sbts_torch.bridge import Bridge, Clock, control_at, regularised_bridge, sample_shares
from sbts_torch.coordinates.interface import Coordinates, Starter, Walk
from sbts_torch.dynamics import Past, Trait
from sbts_torch.errors import InputError
from sbts_torch.kernel import (
    KERNELS,
    Library,
    Search,
    Survivors,
    Uniform,
    Weights,
    Window,
    choose_bandwidth,
)

CARRIED_PAIRS = 1 << 24
"""Under the whole past, a batch keeps at most this many pairs (24 bytes each) between steps."""


class Levels(Coordinates):
    """Fitting only settles the bandwidth and the ``unit`` in which a walk measures values.

    The unit is 1 on a time grid. A series has no times, so there it is a typical move.
    """

    chosen_bandwidth: Tensor
    unit: Tensor

    @property
    def bandwidth(self) -> float:
        given = self.settings.bandwidth
        return float(self.chosen_bandwidth) if isinstance(given, str) else given

    def extra_repr(self) -> str:
        return f"bandwidth={self.bandwidth:.3g}"

    def fit(self, past: Past, traits: list[Trait]) -> None:
        data, settings, memory = past.values, self.settings, self.settings.memory
        if settings.epsilon and not _common_start(data):
            raise InputError(
                "epsilon needs paths that share one start. Subtract each path's first value "
                "(divide by it under log=True), or pass epsilon=0."
            )
        if settings.times is None and isinstance(memory, int) and memory >= data.shape[1] - 1:
            raise InputError(
                f"memory is {memory}, and the series has {data.shape[1]} values. Lower memory."
            )
        unit = float(data.diff(dim=1).square().mean().sqrt()) if settings.times is None else 1.0
        self.unit = data.new_tensor(unit or 1.0)
        bandwidth = settings.bandwidth
        if isinstance(bandwidth, str):
            lags = memory if isinstance(memory, int) else data.shape[1]
            bandwidth = choose_bandwidth(
                data, lags, KERNELS[settings.kernel], settings.times is None
            )
        self.chosen_bandwidth = data.new_tensor(bandwidth)

    def batch_size(self, data: Tensor) -> int:
        carried = CARRIED_PAIRS // len(data) if self.settings.memory == "full" else 1 << 14
        return max(1, min(carried, 1 << 14))

    def starter(self, data: Callable[[], Tensor], past: Past) -> Starter:
        table, pasts = (data() / self.unit).to(self.unit), (past.values / self.unit).to(self.unit)
        memory, series = self.settings.memory, self.settings.times is None
        library = None
        if series:
            assert isinstance(memory, int)
            if pasts.shape[1] < memory:
                raise InputError(
                    f"The past has {pasts.shape[1]} values, and memory is {memory}. "
                    f"Pass at least {memory}."
                )
            table = table[0].unfold(0, memory + 1, 1).transpose(1, 2)
            reach = KERNELS[self.settings.kernel].reach * self.bandwidth / float(self.unit)
            library = Library(table[:, :-1], reach)

        def start(which: Tensor, column: Tensor, steps: int, noise: Noise) -> Walk:
            length = table.shape[1] - 1 if series else int(column[0]) + 1
            columns = column[:, None] + torch.arange(1 - length, 1, device=column.device)
            return LevelWalk(
                self, table, pasts[which[:, None], columns.clamp(min=0)], steps, library
            )

        return start


class LevelWalk(Walk):
    """``data`` holds the training paths, or for a series its windows, then with a ``library``."""

    def __init__(
        self, levels: Levels, data: Tensor, past: Tensor, steps: int, library: Library | None
    ) -> None:
        self.settings, self.data, self.library = levels.settings, data, library
        self.unit = float(levels.unit)
        batch, self.length, channels = past.shape
        self.values = past.new_empty(self.length + steps, batch, channels).transpose(0, 1)
        self.values[:, : self.length] = past
        self.start = past[:, -1].contiguous()
        kernel = KERNELS[self.settings.kernel]
        self.search = Search(
            kernel, levels.bandwidth / self.unit, batch, past.device, not self.settings.epsilon
        )
        # A start that all training paths share says nothing about which of them to follow.
        self.first = int(library is None and _common_start(data))
        self.survivors: Survivors | None = None

    def bridge(self) -> Bridge:
        settings = self.settings
        known = self.length if self.library is None else self.data.shape[1] - 1
        clock, weights = Clock.of(settings, known - 1), self._weights(known)
        origin, targets = self.values[:, self.length - 1], self.data[:, known].contiguous()
        bridge = Bridge(
            clock, origin, targets, weights, settings.epsilon, settings.split, settings.clip
        )
        if isinstance(weights, Uniform) or not (settings.epsilon or settings.training_anchor):
            return bridge
        return regularised_bridge(bridge, settings, self.search, self.data[:, :known])

    def _weights(self, known: int) -> Weights:
        memory, search = self.settings.memory, self.search
        if known == self.first:
            return Uniform(search.everyone, sample_shares(self.settings, len(self.data), self.data))
        lags = min(memory, known - self.first) if isinstance(memory, int) else known - self.first
        keys = self.data[:, known - lags : known]
        query = self.values[:, self.length - lags : self.length]
        if isinstance(memory, int):
            return Window(search, self.library or Library(keys, search.reach), query)
        if self.survivors is None:
            self.survivors = Survivors(search, keys, query)
        else:
            self.survivors.extend(keys, query)
        return self.survivors

    def advance(self, values: Tensor) -> Tensor:
        self.values[:, self.length] = values[-1]
        self.length += 1
        return (values - self.start).mul_(self.unit)

    def drift(self, fraction: float, x: Tensor) -> Tensor:
        bridge = self.bridge()
        clock = bridge.clock
        control = control_at(bridge, clock.at(fraction), (x / self.unit).to(self.data))
        return control * (self.unit * (clock.end - clock.start))


def _common_start(data: Tensor) -> bool:
    return bool((data[:, 0] == data[0, 0]).all())
