"""One call to a sampler: its arguments checked, its paths made in batches of bounded size."""

from typing import Any

import torch
from torch import Tensor

from sbts_torch.base import Noise, checks
from sbts_torch.coordinates import Coordinates, run
from sbts_torch.errors import InputError

SERIES_STEPS = 252
TILE = 32
"""Steps made before they are turned into rows of the result, while they are still in the cache."""
STEP_VALUES = 1 << 20
"""The most values that one step of a batch holds, whatever the resolution."""


def observed(name: str, values: Any, axes: str, log: bool) -> Tensor:
    """Checked data with the axes ``axes`` and perhaps channels, in its own rank."""
    data = checks.finite_tensor(name, values).detach()
    checks.with_channels(name, data, axes)
    if log:
        checks.require_positive(
            name, data, "log=True needs positive values. Pass log=False to model differences."
        )
    return data


class Drawing:
    """``data`` is the training data in the user's units, with or without a channel axis."""

    def __init__(self, coordinates: Coordinates, data: Tensor) -> None:
        if data.dtype not in (torch.float32, torch.float64):
            raise InputError(f"The sampler is in {data.dtype}. Use it in float32 or float64.")
        self.coordinates, self.settings = coordinates, coordinates.settings
        self.data = data if data.ndim == 3 else data[..., None]

    def modelled(self, values: Tensor) -> Tensor:
        return values.double().log() if self.settings.log else values.double()

    def _given(self, name: str, values: Any, axes: str) -> Tensor:
        values = checks.with_channels(name, observed(name, values, axes, self.settings.log), axes)
        if values.shape[-1] != self.data.shape[2]:
            raise InputError(
                f"{name} has {values.shape[-1]} channels, and the training data has "
                f"{self.data.shape[2]}. Pass the shape [{axes}, {self.data.shape[2]}]."
            )
        return values.to(self.data)

    def _steps(self, steps: int | None, known: int) -> int:
        times = self.settings.times
        if steps is not None:
            steps = checks.whole("steps", steps)
        if times is None:
            return steps or SERIES_STEPS
        if known + (steps or 1) > len(times):
            raise InputError(
                f"The training paths have {len(times) - 1} steps, and this call needs "
                f"{known - 1 + (steps or 1)} ({known - 1} of them observed). Ask for fewer steps, "
                "or use SBTSSampler.from_series, which takes any horizon."
            )
        return steps or len(times) - known

    def sample(
        self,
        n: int,
        steps: int | None,
        history: Any,
        noise: Noise,
        random_start: bool,
        resolution: int,
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Paths, each one's steps out of reach, and some effective numbers of neighbours."""
        n, resolution = checks.whole("n", n), checks.whole("resolution", resolution)
        self._check(noise, random_start, resolution)
        if history is not None:
            pasts = self._given("history", history, "length")[None]
        else:
            pasts = self.data if self.settings.times is None else self.data[:, :1]
        choices, known, channels = pasts.shape
        steps = self._steps(steps, known)
        start = self.coordinates.starter(lambda: self.modelled(self.data), self.modelled(pasts))
        paths = pasts.new_empty(n, steps * resolution + 1, channels)
        size = min(
            self.coordinates.batch_size(self.data), STEP_VALUES // (resolution * channels) + 1
        )
        batches, tile = paths.tensor_split(-(-n // size)), min(steps, -(-TILE // resolution))
        scratch = paths.new_empty(tile, resolution, len(batches[0]), channels)
        misses, neighbours = list[Tensor](), list[Tensor]()
        for batch in batches:
            which = noise.integers(choices, len(batch))
            column = torch.full_like(which, known - 1)
            if random_start:
                # The first dates have too little past to give a state.
                column -= noise.integers(known - min(known // 10, 60), len(batch))
            walk = start(which, column, steps)
            probes = range(0 if misses else steps)[:: -max(1, steps // 12)]
            batch[:, 0] = first = pasts[which, column]
            for count, out in enumerate(batch[:, 1:].split(tile * resolution, 1)):
                moves = scratch[: out.shape[1] // resolution, :, : len(batch)]
                probed = [step in probes for step in range(count * tile, count * tile + len(moves))]
                neighbours += run(walk, self.settings, moves, noise, probed)
                values = moves.exp_().mul_(first) if self.settings.log else moves.add_(first)
                self._check_range(values)
                out.copy_(values.flatten(0, 1).transpose(0, 1))
            misses.append(walk.search.misses)
        return paths, torch.cat(misses), neighbours

    def _check(self, noise: Noise, random_start: bool, resolution: int) -> None:
        settings = self.settings
        if not isinstance(noise.generator, torch.Generator | None):
            raise InputError(
                f"generator is {noise.generator!r}. Pass torch.Generator().manual_seed(seed)."
            )
        if random_start and settings.times is not None:
            raise InputError(
                "random_start draws dates of one long history. Use SBTSSampler.from_series."
            )
        if settings.solver == "euler" and settings.substeps % resolution:
            raise InputError(
                f"Euler has values at its {settings.substeps} substeps only, and resolution is "
                f"{resolution}. Pass a divisor of substeps, or use solver='exact'."
            )

    def _check_range(self, values: Tensor) -> None:
        low, high = values.aminmax()
        if (high - low).isfinite() and (low > 0 or not self.settings.log):
            return
        if self.settings.split is not None:
            raise InputError(
                "The two-sample drift exploded: nothing bounds it. "
                "Pass clip=True, or drop second_sample."
            )
        raise InputError(
            f"Paths left the range of {values.dtype}. Ask for fewer steps, call .double() on the "
            "sampler, or bring the data and the reference to a similar scale."
        )

    def drift(self, t: float, x: Any, past: Any) -> tuple[Tensor, Tensor]:
        """The drift in the shape of ``x``, and whether each row was out of reach."""
        values, pasts = self._given("x", x, "batch"), self._given("past", past, "batch, n + 1")
        if len(values) != len(pasts):
            raise InputError(
                f"x has {len(values)} rows and past has {len(pasts)}. Pass one past for each row."
            )
        known = pasts.shape[1]
        self._steps(1, known)
        begin, end = self.settings.interval(known - 1)
        fraction = (t - begin) / (end - begin)
        if not -1e-3 < fraction < 1:
            raise InputError(
                f"t is {t:g}, but a past of {known} values is followed by the interval "
                f"[{begin:g}, {end:g}). Pass a t in it, or the past up to t."
            )
        start = self.coordinates.starter(lambda: self.modelled(self.data), self.modelled(pasts))
        rows, drifts, misses = torch.arange(len(values), device=values.device), [], []
        for which in rows.split(self.coordinates.batch_size(self.data)):
            walk = start(which, torch.full_like(which, known - 1), 1)
            drifts.append(walk.drift(max(fraction, 0), self.modelled(values[which])))
            misses.append(walk.search.misses)
        drift = torch.cat(drifts) / (end - begin)
        return drift.view(checks.finite_tensor("x", x).shape), torch.cat(misses)
