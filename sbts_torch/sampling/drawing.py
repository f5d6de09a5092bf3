"""One call to a sampler: its arguments checked, its paths made in batches of bounded size."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from sbts_torch.base import Noise, checks
from sbts_torch.channels import (
    History,
    Rule,
    adapted,
    cleaned_by_rules,
    decode,
    encode,
    history_of,
    in_order,
)
from sbts_torch.coordinates import Coordinates, Innovations, Starter, run
from sbts_torch.dynamics import Past
from sbts_torch.errors import InputError
from sbts_torch.sampling.origin import Origin
from sbts_torch.sampling.prepared import Prepared

SERIES_STEPS = 252
TILE = 32
"""Steps made before they are turned into rows of the result, while they are still in the cache."""
STEP_VALUES = 1 << 20
"""The most values that one step of a batch holds, whatever the resolution."""


def observed(name: str, values: Any, axes: str, log: bool, single: bool = False) -> Tensor:
    """Checked data with the axes ``axes`` and perhaps channels, in its own rank."""
    data = checks.finite_tensor(name, values, single).detach()
    checks.with_channels(name, data, axes)
    if log:
        checks.require_positive(
            name, data, "log=True needs positive values. Pass log=False to model differences."
        )
    return data


class Drawing:
    """``data`` is the training data, ``[paths, length, channels]``; a series' is ``training``."""

    def __init__(
        self, coordinates: Coordinates, rules: list[Rule], data: Tensor, training: History | None
    ) -> None:
        if data.dtype not in (torch.float32, torch.float64):
            raise InputError(f"The sampler is in {data.dtype}. Use it in float32 or float64.")
        self.coordinates, self.settings, self.rules = coordinates, coordinates.settings, rules
        self.data, self.training, self.single = data, training, data.dtype == torch.float32

    def _observed(self, name: str, values: Any, axes: str) -> Tensor:
        values = checks.with_channels(
            name, observed(name, values, axes, bool(self.settings.log), self.single), axes
        )
        if values.shape[-1] != self.data.shape[2]:
            raise InputError(
                f"{name} has {values.shape[-1]} channels, and the training data has "
                f"{self.data.shape[2]}. Pass the shape [{axes}, {self.data.shape[2]}]."
            )
        return values.to(self.data)

    def cleaned(self, history: Any) -> Any:
        """A series' ``history`` with the training data's channels, and its flaws cured.

        Anything else stays as it is.
        """
        if history is None or self.training is None:
            return history
        found = history_of("history", history, self.settings.memory == "auto", single=self.single)
        found = self.training.matched("history", found)
        found = replace(found, values=found.values.to(self.data))
        return cleaned_by_rules(found, self.rules, self.settings.log)

    def check_dated(self, history: Any) -> None:
        """Refuse a cleaned ``history`` whose place in the training data's seasons is not known."""
        if history is None or self.training is None or history.dates is not None:
            return
        if any(rule.season for rule in self.rules) and self.training.offset_of(history) is None:
            raise InputError(
                "history has no dates, and the sampler has seasons, so nothing says in which its "
                "paths begin. Pass a pandas object with its dates."
            )

    def origin(self, history: Any, steps: int, whole: bool = False) -> Origin:
        """Of a series. Of several histories the last goes on, unless the ``whole`` is wanted."""
        assert self.training is not None
        found, rules = self.training if whole else self.training.segments()[-1], self.rules
        if history is not None:
            found = self.cleaned(history)
            rules = adapted(rules, found)
        return Origin(self.settings, rules, self.training, found, steps)

    def _batched(self, pasts: Tensor) -> Prepared:
        return Prepared(self.rules, pasts, Past(encode(self.rules, pasts)))

    def prepared(
        self, history: Any, steps: int | None, whole: bool = False
    ) -> tuple[Prepared, int]:
        """What is continued, and for how many steps."""
        if self.training is not None:
            steps = self._steps(steps, 1)
            return self.origin(history, steps, whole).prepared(whole), steps
        pasts = (
            self.data[:, :1]
            if history is None
            else self._observed("history", in_order("history", history), "length")[None]
        )
        return self._batched(pasts), self._steps(steps, pasts.shape[1])

    def starter(self, prepared: Prepared) -> Starter:
        return self.coordinates.starter(lambda: encode(self.rules, self.data), prepared.past)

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
        self.check(noise, random_start, resolution)
        prepared, steps = self.prepared(history, steps, random_start)
        pasts, start = prepared.values, self.starter(prepared)
        choices, known, channels = pasts.shape
        dates = prepared.starts(steps) if random_start else None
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
            if dates is not None:
                column = dates[-1 - noise.integers(len(dates), len(batch))]
            walk = start(which, column, steps, noise)
            probes = range(0 if misses else steps)[:: -max(1, steps // 12)]
            batch[:, 0] = first = pasts[which, column]
            for count, out in enumerate(batch[:, 1:].split(tile * resolution, 1)):
                moves = scratch[: out.shape[1] // resolution, :, : len(batch)]
                probed = [step in probes for step in range(count * tile, count * tile + len(moves))]
                neighbours += run(walk, self.settings, moves, noise, probed)
                if prepared.bare:
                    self.check_range(prepared.restore_bare(moves, first))
                out.copy_(moves.flatten(0, 1).transpose(0, 1))
            if not prepared.bare:
                batch[:, 0] = 0
                rows = max(1, STEP_VALUES // batch[0].numel())
                for part, some, columns in zip(
                    *(x.split(rows) for x in (batch, which, column)), strict=True
                ):
                    self.check_range(part.copy_(prepared.restore(part, some, columns, resolution)))
            misses.append(walk.search.misses)
        return paths, torch.cat(misses), neighbours

    def check(self, noise: Noise, random_start: bool, resolution: int) -> None:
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

    def check_range(self, values: Tensor) -> None:
        low, high = values.aminmax()
        if (high - low).isfinite() and (low > 0 or not all(rule.is_price for rule in self.rules)):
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
        values, pasts = (
            self._observed("x", x, "batch"),
            self._observed("past", past, "batch, n + 1"),
        )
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
        # Under weights over dates each past draws from dates of its own.
        alone = isinstance(self.coordinates, Innovations) and len(self.coordinates.dates.shares) > 0
        alone = alone or not all(rule.is_bare and not rule.tempo for rule in self.rules)
        rows, noise = (
            torch.arange(len(values), device=values.device),
            Noise(torch.Generator(), values.dtype, values.device),
        )
        groups = [rows]
        if alone:
            kinds = pasts.unique(dim=0, return_inverse=True)[1]
            groups = [rows[kinds == kind] for kind in range(int(kinds.max()) + 1)]
        drift, misses = torch.empty_like(values), []
        for group in groups:
            prepared = (
                self.origin(pasts[group[0]], 1).prepared(True) if alone else self._batched(pasts)
            )
            start = self.starter(prepared)
            for some in group.split(self.coordinates.batch_size(self.data)):
                which, column = some * (not alone), torch.full_like(some, known - 1)
                walk, pair = (
                    start(which, column, 1, noise),
                    torch.stack([pasts[some, -1], values[some]], 1),
                )
                modelled = encode(self.rules, pair)
                season = (
                    torch.zeros_like(modelled[0])
                    if prepared.season is None
                    else prepared.season[-2:]
                )
                found = walk.drift(
                    max(fraction, 0), modelled[:, 1] - season[0].lerp(season[1], fraction)
                )
                drift[some] = self._in_data_units(
                    found + (season[1] - season[0]), modelled, pair
                ).to(drift)
                misses.append(walk.search.misses)
        return (drift / (end - begin)).view(checks.finite_tensor("x", x, True).shape), torch.cat(
            misses
        )

    def _in_data_units(self, drift: Tensor, modelled: Tensor, pair: Tensor) -> Tensor:
        """The rate at which values, or under ``log`` their logarithms, follow a modelled drift."""
        if all(rule.is_bare and rule.is_price == bool(self.settings.log) for rule in self.rules):
            return drift
        smooth, ends = [replace(rule, tick=0.0, holds=False) for rule in self.rules], []
        # By differences, and so in double precision.
        drift, modelled, pair = (x.cpu().double() for x in (drift, modelled, pair))
        for side in (1e-4, -1e-4):
            moved = torch.stack([modelled[:, 0], modelled[:, 1] + side * drift], 1)
            ends.append(decode(smooth, moved, pair[:, :1])[:, 1])
        return (ends[0] - ends[1]) / 2e-4 / (pair[:, 1] if self.settings.log else 1)
