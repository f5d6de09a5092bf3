"""The generator's public class, which checks input once, and drives the pipeline in batches."""

import json
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import torch
from torch import Tensor

from sbts_torch.base import Noise, Settings, SizedByData, checks
from sbts_torch.bridge import Brownian, Reference
from sbts_torch.channels import (
    History,
    Rule,
    Specification,
    bare_rule,
    encode,
    histories_of,
    tabular,
    units_of,
)
from sbts_torch.coordinates import Innovations, Levels
from sbts_torch.dynamics import Past
from sbts_torch.errors import InputError
from sbts_torch.findings import describe, find_rules, specification_of
from sbts_torch.sampling.arguments import check_reference, checked, time_grid
from sbts_torch.sampling.calibration import calibrated
from sbts_torch.sampling.diagnosis import warn_about, warn_if_absurd
from sbts_torch.sampling.drawing import Drawing, observed
from sbts_torch.sampling.migrations import as_bytes, from_bytes
from sbts_torch.sampling.origin import traits_of
from sbts_torch.sampling.saved import (
    SAMPLER,
    from_plain,
    rule_from_plain,
    rule_to_plain,
    to_plain,
    upgraded,
)
from sbts_torch.sampling.scenario import sample_given

if TYPE_CHECKING:
    import pandas as pd

_BROWNIAN = Brownian()
_PATHS = "paths, steps + 1"


class SBTSSampler(SizedByData):
    """Generates new paths like ``paths``. It has buffers only, and nothing to train.

    Args:
        paths: ``[paths, steps + 1]`` or ``[paths, steps + 1, channels]``; column 0 is the start.
        times: one increasing time for each column; by default a uniform grid on [0, 1].
        log: model the logarithm, as suits prices.
        reference: the process that the bridge stays closest to.
        memory: ``"auto"`` bridges innovations given a state chosen on held-out data. ``"full"``
            is the paper's kernel over the whole past, and a number keeps that many last values.
        kernel: ``"quartic"`` or ``"gaussian"``.
        bandwidth: ``"auto"`` or a number, in modelled units; under ``memory="auto"``, in standard
            deviations of the state.
        solver: ``"exact"``, or ``"euler"`` for the paper's Algorithm 1.
        substeps: Euler substeps in an interval. Under both solvers it sets the smoothing noise.
        epsilon: the share of Brownian motion in the paper's regularised law.
        growth: the expected growth per unit of time, in place of the sample's. Under ``log`` the
            expected price grows by ``exp(growth · t)``.
        anchor: whose last value enters the paper's ``F``: ``"generated"``, ``"training"``, or
            ``"auto"`` for the paper's own choice (the training path's only under ``epsilon``).
        second_sample: independent paths for the regularised drift's denominator.
        clip: keep that two-sample drift within the range of the single pulls.
    """

    _data: Tensor
    _dates: Tensor
    _rules: list[Rule]

    def __init__(
        self,
        paths: Any,
        times: Any = None,
        *,
        log: bool = False,
        reference: Reference = _BROWNIAN,
        memory: int | str = "auto",
        kernel: str = "quartic",
        bandwidth: float | str = "auto",
        solver: str = "exact",
        substeps: int = 100,
        epsilon: float = 0.0,
        growth: float | None = None,
        anchor: str = "auto",
        second_sample: Any = None,
        clip: bool = False,
    ) -> None:
        data = observed("paths", paths, _PATHS, log)
        if data.shape[1] < 2 or (len(data) < 2 and memory == "auto"):
            raise InputError(
                f"paths has the shape {list(data.shape)}. Pass at least two paths of two values; "
                "for one long history use SBTSSampler.from_series."
            )
        split = None
        if second_sample is not None:
            second, split = observed("second_sample", second_sample, _PATHS, log), len(data)
            if second.shape[1:] != data.shape[1:]:
                raise InputError(
                    f"second_sample has the shape {list(second.shape)}, and paths "
                    f"{list(data.shape)}. Pass the same steps and channels."
                )
            data = torch.cat([data, second.to(data)])
        settings = Settings(
            times=time_grid(times, data.shape[1]),
            log=log,
            reference=reference,
            memory=memory,
            kernel=kernel,
            bandwidth=bandwidth,
            solver=solver,
            substeps=substeps,
            growth=growth,
            epsilon=epsilon,
            anchor=anchor,
            split=split,
            clip=clip,
        )
        self._assemble(settings)
        self._rules = [bare_rule(log, self._settings.growth)] * (
            data.shape[2] if data.ndim == 3 else 1
        )
        self._fit(data)

    @classmethod
    def from_series(
        cls,
        series: Any,
        *,
        channels: Any = None,
        exchange: str | None = None,
        log: bool | None = None,
        reference: Reference = _BROWNIAN,
        memory: int | str = "auto",
        kernel: str = "quartic",
        bandwidth: float | str = "auto",
        solver: str = "exact",
        substeps: int = 100,
        growth: float | None = None,
    ) -> Self:
        """Learn from one history, ``[length]`` or ``[length, channels]``, pooled over time.

        It finds what each channel is, what ties it to the others, and with dates its seasons.
        ``print(sampler)`` says what it found. Missing values are allowed in a pandas object.
        Faulty cells, unadjusted splits and long gaps are cured first, each with a warning.
        A list of frames is several histories of one kind, and paths continue the last.

        Args:
            channels: a `Price` or a `Level` by name or position, in place of what would be found.
            exchange: an ISO code such as ``"XNYS"``, whose holidays the future dates skip.
            log: True makes every other channel a price, and False a level with no bounds.
            growth: for each step, of every other channel: a share of a price, or an amount for a
                level. The remaining arguments are the class's.
        """
        sampler = cls.__new__(cls)
        sampler._assemble(
            Settings(
                times=None,
                exchange=exchange,
                log=log,
                reference=reference,
                memory=memory,
                kernel=kernel,
                bandwidth=bandwidth,
                solver=solver,
                substeps=substeps,
                growth=growth,
            )
        )
        settings, history = sampler._settings, histories_of("series", series, memory == "auto")
        if exchange is not None and history.dates is None:
            raise InputError("exchange needs dates. Pass a pandas object with dates for its index.")
        # The paper's kernel takes a given bandwidth in the data's units, unless log says otherwise.
        in_own_units = memory != "auto" and bandwidth != "auto"
        history, sampler._rules = find_rules(
            history, channels, settings.log, settings.growth, memory == "auto", in_own_units
        )
        sampler._names, sampler._zone, sampler._joins = history.names, history.zone, history.joins
        if history.dates is not None:
            sampler._dates = history.dates.to(history.values.device)
        values = history.values.detach()
        sampler._fit(values[None] if history.ranked else values.T)
        if exchange is not None:
            # An unknown exchange is refused now, and not at the first call that needs dates.
            sampler.to_frame(sampler.sample(1, 1, generator=torch.Generator()))
        return sampler

    def _assemble(self, settings: Settings) -> None:
        super().__init__()
        self._settings, self._dates = checked(settings), self._dates.long()
        self._rules = []
        self._names: list[Any] | None = None
        self._zone: str | None = None
        self._joins: tuple[int, ...] = ()
        self._coordinates = (Innovations if settings.memory == "auto" else Levels)(self._settings)

    def _fit(self, data: Tensor) -> None:
        check_reference(self._settings, len(self._rules))
        device, self._data = (
            data.device,
            data.to("cpu", memory_format=torch.contiguous_format, copy=True),
        )
        drawing = self._drawing()
        with torch.device("cpu"):
            if drawing.training is None:
                past = Past(encode(self._rules, drawing.data.double()))
            else:
                past = drawing.origin(None, 1, whole=True).for_fitting()
            self._coordinates.fit(past, traits_of(self._rules))
            self.to(data.dtype)
            self._rules = calibrated(self._drawing())
        self.to(device)

    def _drawing(self) -> Drawing:
        data, training = self._data if self._data.ndim == 3 else self._data[..., None], None
        if self._settings.times is None:
            training = History(
                data[0],
                self._names,
                self._dates if len(self._dates) else None,
                self._zone,
                joins=self._joins,
            )
        return Drawing(self._coordinates, self._rules, data, training)

    def extra_repr(self) -> str:
        settings = self._settings
        shape = list(self._data.shape[settings.times is None :])
        names = ["log"] * (settings.log is not None) + [
            "reference",
            "memory",
            "kernel",
            "solver",
            "substeps",
        ]
        names += ["epsilon"] * (settings.epsilon > 0) + ["growth"] * (settings.growth is not None)
        arguments = [f"data={shape}", *(f"{name}={getattr(settings, name)!r}" for name in names)]
        return "\n".join([*self.findings(), ", ".join(arguments)])

    def findings(self) -> list[str]:
        """What `from_series` found, in a sentence for each channel."""
        model = self._coordinates
        if not isinstance(model, Innovations) or not len(model.reversion.chance):
            return []
        return describe(self._history(), self._rules, model.reversion.courses(model.unit))

    def specification(self) -> Specification:
        """What `from_series` found: a dict of a `Price` or a `Level` for each channel.

        Change any of them, and pass it back as ``channels``. Unchanged, it gives the same sampler.
        """
        return specification_of(self._history(), self._rules)

    def _history(self) -> History:
        history = self._drawing().training
        if history is None:
            raise InputError("Only a series has a specification. Use SBTSSampler.from_series.")
        return history

    @torch.no_grad()
    def sample(
        self,
        n: int,
        steps: int | None = None,
        history: Any = None,
        generator: torch.Generator | None = None,
        *,
        random_start: bool = False,
        resolution: int = 1,
        given: Any = None,
    ) -> Tensor:
        """``n`` new paths in the data's units: ``[n, steps · resolution + 1]``, and any channels.

        Args:
            steps: by default the rest of the time grid, or 252 after `from_series`.
            history: one observed past, shaped like a series. Paths start at its last value.
                The fit stays that of all training data, even of dates after this past's end.
            generator: the source of randomness; by default torch's global one.
            random_start: start each path from the value and state of a random date of the history.
                Such paths keep the history's level of volatility, where a forecast doubts it.
            resolution: values for each step. Those between observation times follow the bridge.
            given: values that every path passes through, shaped like one path, with NaN where it
                is free; or a frame with some of the names and dates. It sets ``steps`` if need be.
                A cell may be a ``pandas.Interval``, which the paths then lie in.
        """
        noise = Noise(generator, self._data.dtype, self._data.device)
        drawing = self._drawing()
        history = drawing.cleaned(history)
        drawing.check_dated(history)
        units = None
        if history is not None and drawing.training is not None:
            units = units_of(history, drawing.training)
        if units is not None:
            history = replace(history, values=history.values / units)
        if given is not None:
            if random_start or resolution != 1:
                raise InputError(
                    "given needs one start and whole steps. Drop random_start and resolution."
                )
            if units is not None:
                raise InputError(
                    "history is in other units than the sampler learnt, as after a split. For "
                    "given, fit the sampler on this history."
                )
            drawing.check(noise, False, 1)
            paths = sample_given(drawing, n, steps, history, noise, tabular(given))
            return paths if self._data.ndim == 3 else paths[..., 0]
        paths, misses, neighbours = drawing.sample(
            n, steps, history, noise, random_start, resolution
        )
        warn_about(self._settings, misses, (paths.shape[1] - 1) // resolution, neighbours)
        if drawing.training is not None:
            histories = [drawing.training] if history is None else [drawing.training, history]
            warn_if_absurd(paths[:, ::resolution], histories, self._rules)
        if units is not None:
            paths *= units
        return paths if self._data.ndim == 3 else paths[..., 0]

    forward = sample

    def to_frame(self, paths: Any, history: Any = None) -> "pd.DataFrame":
        """Paths as a frame with the input's columns, and a row for each path and date.

        Pass the ``history`` that they continue, if `sample` got one. With no dates, steps count.
        """
        from sbts_torch.channels import paths_frame

        values = checks.with_channels(
            "paths", checks.finite_tensor("paths", paths), "paths, steps + 1"
        )
        if values.shape[2] != len(self._rules):
            raise InputError(
                f"paths has {values.shape[2]} channels, and the sampler {len(self._rules)}. "
                "Pass what its sample returned."
            )
        drawing, length, dates = self._drawing(), values.shape[1], None
        if drawing.training is not None:
            origin = drawing.origin(history, length - 1)
            dates, last = origin.dates, origin.history.filled()[-1]
            if (
                dates is not None
                and history is None
                and not torch.allclose(values[:, 0].to(last), last, 1e-5, 0)
            ):
                raise InputError(
                    "These paths do not start at the last training value, so their dates are not "
                    "known. Pass the history that they continue."
                )
        return paths_frame(values, self._names, dates, self._zone)

    @torch.no_grad()
    def effective_neighbours(
        self, steps: int | None = None, generator: torch.Generator | None = None
    ) -> float:
        """How many training points stand behind a typical generated step; 1 means a replay."""
        noise = Noise(generator, self._data.dtype, self._data.device)
        neighbours = self._drawing().sample(
            32, steps, None, noise, self._settings.times is None, 1
        )[2]
        return float(torch.cat(neighbours).median())

    @torch.no_grad()
    def drift(self, t: float, x: Any, past: Any) -> Tensor:
        """The kernel drift at time ``t`` of the interval that follows ``past``.

        It is the paper's control α, without the reference's own drift. ``x`` and ``past`` are in
        the data's units; under ``log`` the result is the logarithm's drift.

        Shape: ``x`` is ``[batch, channels]``, as is the result. ``past`` is
        ``[batch, n + 1, channels]``, from the start.
        """
        drift, misses = self._drawing().drift(checks.number("t", t), x, past)
        warn_about(self._settings, misses, 1, [])
        return drift

    def save(self, file: str | PathLike[str]) -> None:
        """Write the sampler, which contains its training data, whole or not at all."""
        SAMPLER.save(file, to_plain(self._settings), self.state_dict())

    @classmethod
    def load(cls, file: str | PathLike[str], *, reference: Reference | None = None) -> Self:
        """Read a saved sampler onto the CPU. A ``reference`` of your own must be passed again."""
        plain, tensors = SAMPLER.load(file)
        sampler = cls.__new__(cls)
        sampler._assemble(from_plain(plain, reference))
        sampler.load_state_dict(tensors, assign=True)
        return sampler

    def get_extra_state(self) -> Tensor:
        """Settings and findings as bytes, so that a ``state_dict`` is whole and checks its fit."""
        metadata = {
            "settings": to_plain(self._settings),
            "rules": list(map(rule_to_plain, self._rules)),
            "names": self._names,
            "zone": self._zone,
            "joins": self._joins,
            "version": SAMPLER.version,
        }
        return as_bytes(metadata)

    def set_extra_state(self, state: Tensor) -> None:
        metadata, ours = from_bytes(state), json.loads(json.dumps(to_plain(self._settings)))
        # Where kinds are left to be found, the state says what they were.
        free = ["log"] * (ours["log"] is None)
        if different := [
            k for k, value in metadata["settings"].items() if ours[k] != value and k not in free
        ]:
            raise InputError(
                f"The state comes from a sampler with other settings ({', '.join(different)}). "
                "Use the same arguments, or save and load in place of state_dict."
            )
        self._rules = list(map(rule_from_plain, metadata["rules"]))
        self._names, self._zone = metadata["names"], metadata["zone"]
        self._joins = tuple(metadata["joins"])

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        if f"{prefix}_extra_state" in state:
            own = [key for key in state if key.startswith(prefix)]
            old = {key.removeprefix(prefix): state.pop(key) for key in own}
            state.update({prefix + key: tensor for key, tensor in upgraded(old).items()})
        super()._load_from_state_dict(state, prefix, *rest)
