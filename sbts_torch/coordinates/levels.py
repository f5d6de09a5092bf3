"""The paper's coordinates: the values themselves, weighted by a kernel over their past."""

from collections.abc import Callable

import torch
from torch import Tensor

from sbts_torch.base import Noise
from sbts_torch.bridge import Bridge, Brownian, Clock, control_at, regularised_bridge, sample_shares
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
DWARFED = 0.4
"""Under this share of the default reference's move, a channel's own would drown in its noise."""
UNIT_ROOT = 20.7
"""Dickey and Fuller's bound at 1% on a series' length times one less its slope."""


class Levels(Coordinates):
    """The estimator's bandwidth, and the scales on which it works. Each buffer is by channel.

    A walk measures values in their ``unit``. A series has no times, so there it is a typical move.
    On a time grid it is 1, as in the paper, but for a channel that the reference would drown.

    The kernel compares those values times ``key_scale``, which leaves them in the largest unit.
    A given bandwidth is in the user's units, and a chosen one counts each channel's moves alike.

    A step leads to a neighbour's next value, plus ``carried`` times the path's distance from that
    neighbour. In the paper that share is 0, and so the kernel's width is added to every move. With
    a chosen bandwidth it is the slope of each value on the last, as in a local linear regression.
    """

    chosen_bandwidth: Tensor
    unit: Tensor
    key_scale: Tensor
    carried: Tensor

    @property
    def bandwidth(self) -> float:
        given = self.settings.bandwidth
        return float(self.chosen_bandwidth) if isinstance(given, str) else given

    @property
    def key_bandwidth(self) -> float:
        """The bandwidth in the unit that the kernel compares values in."""
        return self.bandwidth / float(self.unit.max())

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
        series, bandwidth = settings.times is None, settings.bandwidth
        sizes = past.observed(data.diff(dim=1)).square().nanmean((0, 1)).sqrt()
        sizes = sizes.where(sizes > 0, sizes.max() if sizes.any() else 1)
        self.unit = sizes if series else self._units_on_a_grid(sizes)
        stretch, self.carried = torch.ones_like(sizes), torch.zeros_like(sizes)
        if isinstance(bandwidth, str):
            # The regularised drift weighs the kernel's volume against the data's own density.
            stretch = stretch if settings.epsilon else sizes.max() / sizes
            if self._is_plain and not settings.training_anchor:
                self.carried = _slopes(data, series)
            lags = memory if isinstance(memory, int) else data.shape[1]
            kernel = KERNELS[settings.kernel]
            bandwidth = choose_bandwidth(data * stretch, lags, kernel, series, self.carried)
        self.key_scale = stretch * self.unit / self.unit.max()
        self.chosen_bandwidth = data.new_tensor(bandwidth)

    @property
    def _is_plain(self) -> bool:
        """Whether the reference is the default, which stands for no law that the user chose."""
        reference = self.settings.reference
        return type(reference) is Brownian and reference.rate == 1 and not self.settings.epsilon

    def _units_on_a_grid(self, sizes: Tensor) -> Tensor:
        times = self.settings.times
        assert times is not None
        shares = sizes / ((times[-1] - times[0]) / (len(times) - 1)) ** 0.5
        return shares.where((shares < DWARFED) & self._is_plain, 1)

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
            table = table[~table.isnan().flatten(1).any(1)]
            reach = KERNELS[self.settings.kernel].reach * self.key_bandwidth
            library = Library(table[:, :-1] * self.key_scale, reach)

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
        self.unit = levels.unit
        self.key_scale = levels.key_scale if (levels.key_scale != 1).any() else None
        self.carried = levels.carried
        batch, self.length, channels = past.shape
        self.values = past.new_empty(self.length + steps, batch, channels).transpose(0, 1)
        self.values[:, : self.length] = past
        self.start = past[:, -1].contiguous()
        kernel = KERNELS[self.settings.kernel]
        self.search = Search(
            kernel, levels.key_bandwidth, batch, past.device, not self.settings.epsilon
        )
        # A start that all training paths share says nothing about which of them to follow.
        self.first = int(library is None and _common_start(data))
        self.survivors: Survivors | None = None

    def bridge(self) -> Bridge:
        settings = self.settings
        known = self.length if self.library is None else self.data.shape[1] - 1
        clock, weights = Clock.of(settings, known - 1), self._weights(known)
        origin = self.values[:, self.length - 1] - self._shift()
        targets = self.data[:, known] - self.carried * self.data[:, known - 1]
        targets = targets.contiguous()
        bridge = Bridge(
            clock, origin, targets, weights, settings.epsilon, settings.split, settings.clip
        )
        if isinstance(weights, Uniform) or not (settings.epsilon or settings.training_anchor):
            return bridge
        return regularised_bridge(bridge, settings, self.search, self.data[:, :known])

    def _shift(self) -> Tensor:
        """What is carried of each path's last value. The bridge works without it."""
        return self.carried * self.values[:, self.length - 1]

    def _weights(self, known: int) -> Weights:
        memory, search = self.settings.memory, self.search
        if known == self.first:
            return Uniform(search.everyone, sample_shares(self.settings, len(self.data), self.data))
        lags = min(memory, known - self.first) if isinstance(memory, int) else known - self.first
        query = self._keys(self.values[:, self.length - lags : self.length])
        if self.library is not None:
            return Window(search, self.library, query)
        keys = self._keys(self.data[:, known - lags : known])
        if isinstance(memory, int):
            return Window(search, Library(keys, search.reach), query)
        if self.survivors is None:
            self.survivors = Survivors(search, keys, query)
        else:
            self.survivors.extend(keys, query)
        return self.survivors

    def _keys(self, values: Tensor) -> Tensor:
        return values if self.key_scale is None else values * self.key_scale

    def advance(self, values: Tensor) -> Tensor:
        values = values + self._shift()
        self.values[:, self.length] = values[-1]
        self.length += 1
        return (values - self.start).mul_(self.unit)

    def drift(self, fraction: float, x: Tensor) -> Tensor:
        bridge = self.bridge()
        clock = bridge.clock
        control = control_at(
            bridge, clock.at(fraction), (x / self.unit).to(self.data) - self._shift()
        )
        return control * (self.unit * (clock.end - clock.start))


def _slopes(data: Tensor, series: bool) -> Tensor:
    """Each channel's least-squares slope of a value on the one before, from -1 to 1."""
    before, after = (
        x - x.mean(1 if series else 0, keepdim=True) for x in (data[:, :-1], data[:, 1:])
    )
    slopes = ((before * after).sum((0, 1)) / before.square().sum((0, 1))).nan_to_num().clamp(-1, 1)
    # One path of a random walk seems to revert, and would be pulled back to its own mean.
    return slopes.where(before.shape[1] * (1 - slopes) > UNIT_ROOT, 1) if series else slopes


def _common_start(data: Tensor) -> bool:
    return bool((data[:, 0] == data[0, 0]).all())
