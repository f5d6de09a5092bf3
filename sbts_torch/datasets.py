"""Real, generated and simulated paths for a DataLoader. Every item is a 1-tuple of one path."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, distributed
from torch.utils.data import IterableDataset, TensorDataset, get_worker_info

from sbts_torch.base import checks, keyed_generator, moves_as_a_rate
from sbts_torch.channels import CleanHistory, History, as_clean, cleaned, history_of, unbroken
from sbts_torch.cleaning import Expected, is_volume, wanders
from sbts_torch.errors import InputError, SBTSWarning
from sbts_torch.processes import black_scholes, fbm, garch
from sbts_torch.sampling import SBTSSampler

__all__ = ["PathStream", "black_scholes", "fbm", "garch", "generated", "split", "windows"]


def split(series: Any, train_share: float = 0.7, *, keep: bool = False) -> tuple[Tensor, Tensor]:
    """A series' early and late parts, which share no value. Split first, then cut windows.

    The series is cleaned as a sampler's is, unless ``keep``. Rows with a fault are left out, and
    prices before a long gap are scaled to close it.
    """
    history = _cleaned(series, keep)
    values = history.values
    if values.isnan().any():
        values = unbroken(history, _price_channels(history)).values
    values = values if history.ranked else values[:, 0]
    cut = int(len(values) * checks.number("train_share", train_share, above=0))
    if not 0 < cut < len(values):
        raise InputError(
            f"train_share={train_share} leaves one part of {len(values)} values empty. "
            "Pass a share well between 0 and 1."
        )
    return values[:cut], values[cut:]


def windows(
    series: Any, steps: int, *, stride: int = 1, rebase: bool = False, keep: bool = False
) -> TensorDataset:
    """Every ``stride``-th run of ``steps + 1`` values; with ``rebase``, each over its first.

    The series is cleaned as a sampler's is, unless ``keep``. No window holds a fault or a long gap.
    """
    history, steps = _cleaned(series, keep), checks.whole("steps", steps)
    values = history.values if history.ranked else history.values[:, 0]
    if len(values) <= steps:
        raise InputError(
            f"A window of {steps} steps needs {steps + 1} values, and the series has "
            f"{len(values)}. Pass fewer steps or a longer series."
        )
    paths = values.unfold(0, steps + 1, checks.whole("stride", stride)).movedim(-1, 1)
    if values.isnan().any():
        paths = paths[~paths.flatten(1).isnan().any(1)]
    if not len(paths):
        raise InputError(f"Each window of {steps} steps has a fault or a gap. Pass fewer steps.")
    if not rebase:
        return TensorDataset(paths.clone(memory_format=torch.contiguous_format))
    checks.require_positive("series", values, "rebase divides by prices. Pass rebase=False.")
    return TensorDataset(paths / paths[:, :1])


def generated(
    sampler: SBTSSampler, n: int, steps: int | None = None, **options: Any
) -> TensorDataset:
    """``n`` paths drawn once. ``options`` go to `SBTSSampler.sample`."""
    return TensorDataset(sampler.sample(n, steps, **options))


class PathStream(IterableDataset[tuple[Tensor]]):
    """Endless fresh paths: each epoch, DataLoader worker and distributed rank has its own draws.

    ``seed`` fixes all of them. ``options`` go to `SBTSSampler.sample`.
    """

    _BLOCK = 2048
    _MOST_WORKERS = 1024

    def __init__(
        self, sampler: SBTSSampler, steps: int | None = None, *, seed: int = 0, **options: Any
    ) -> None:
        if "generator" in options:
            raise InputError("Workers would repeat one generator's draws. Pass seed instead.")
        self._sampler, self._steps, self._options = sampler, steps, options
        self._seed, self._rank = checks.whole("seed", seed, least=0), 0
        # Workers get a new copy of the dataset each epoch, so they count epochs in shared memory.
        # The last entry is the epoch that was set, which tells a running worker to move on.
        self._epochs = torch.zeros(self._MOST_WORKERS + 2, dtype=torch.long, device="cpu")
        self._epochs.share_memory_()

    def set_epoch(self, epoch: int) -> None:
        """Go on with that epoch's draws, so that a resumed run does not repeat its first paths."""
        self._epochs.fill_(checks.whole("epoch", epoch, least=0))

    def _current_rank(self) -> int:
        running = distributed.is_available() and distributed.is_initialized()
        return distributed.get_rank() if running else self._rank

    def __getstate__(self) -> dict[str, Any]:
        # A spawned worker is in no process group, so its rank travels with the dataset.
        return vars(self) | {"_rank": self._current_rank()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._epochs.share_memory_()

    def __iter__(self) -> Iterator[tuple[Tensor]]:
        worker = get_worker_info()
        slot = 0 if worker is None else worker.id + 1
        return self._paths(slot, self._next_generator(slot), int(self._epochs[-1]))

    def _next_generator(self, slot: int) -> torch.Generator:
        epoch = int(self._epochs[slot])
        self._epochs[slot] += 1
        return keyed_generator(self._seed, self._current_rank(), slot, epoch)

    def _paths(self, slot: int, generator: torch.Generator, origin: int) -> Iterator[tuple[Tensor]]:
        def draw() -> Tensor:
            return self._sampler.sample(
                self._BLOCK, self._steps, generator=generator, **self._options
            )

        block = draw()
        while True:
            for some in block.split(16):
                if int(self._epochs[-1]) != origin:
                    origin, generator = int(self._epochs[-1]), self._next_generator(slot)
                    break
                yield from zip(some)
            # The first block has given any warning.
            with warnings.catch_warnings(action="ignore", category=SBTSWarning):
                block = draw()


def _cleaned(series: Any, keep: bool) -> CleanHistory:
    history = history_of("series", series, gaps=False)
    if keep:
        return as_clean(history)
    expected = [Expected.UNKNOWN] * history.values.shape[1]
    return cleaned(history, expected, to_keep="keep=True")


def _price_channels(history: History) -> list[int]:
    """Those that move as a traded price does, and not as a rate."""
    columns = [x[~np.isnan(x)] for x in history.values.detach().cpu().double().numpy().T]
    return [
        k
        for k, column in enumerate(columns)
        if wanders(column)
        and not (moves_as_a_rate(column, history.per_year) or is_volume(history.title(k), column))
    ]
