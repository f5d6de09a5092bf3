"""The generator's public face: it checks input once, and drives the pipeline in batches."""

import json
from collections.abc import Mapping
from os import PathLike
from typing import Any, Self

import torch
from torch import Tensor

from sbts_torch.base import Noise, Settings, SizedByData, checks
from sbts_torch.bridge import Brownian, Reference
from sbts_torch.coordinates import Innovations, Levels
from sbts_torch.errors import InputError
from sbts_torch.sampling.arguments import check_reference, checked, time_grid
from sbts_torch.sampling.diagnosis import warn_about
from sbts_torch.sampling.drawing import Drawing, observed
from sbts_torch.sampling.saved import SAMPLER, from_plain, to_plain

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
        self._fit(data)

    @classmethod
    def from_series(
        cls,
        series: Any,
        *,
        log: bool = False,
        reference: Reference = _BROWNIAN,
        memory: int | str = "auto",
        kernel: str = "quartic",
        bandwidth: float | str = "auto",
        solver: str = "exact",
        substeps: int = 100,
        growth: float | None = None,
    ) -> Self:
        """Learn from one history, ``[length]`` or ``[length, channels]``, pooled over time.

        Time is counted in steps, so ``growth`` is per step. Other arguments are the class's.
        """
        data = observed("series", series, "length", log)
        if len(data) < 10:
            raise InputError(
                f"series has {len(data)} values, too few to learn from. Pass 10 or more."
            )
        sampler = cls.__new__(cls)
        sampler._assemble(
            Settings(
                times=None,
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
        sampler._fit(data[None])
        return sampler

    def _assemble(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings = checked(settings)
        self._coordinates = (Innovations if settings.memory == "auto" else Levels)(settings)

    def _fit(self, data: Tensor) -> None:
        self._data = data.clone(memory_format=torch.contiguous_format)
        request = self._drawing()
        check_reference(self._settings, request.data.shape[2])
        self._coordinates.fit(request.modelled(request.data).cpu())
        self._coordinates.to(data.device, data.dtype)

    def _drawing(self) -> Drawing:
        return Drawing(self._coordinates, self._data)

    def extra_repr(self) -> str:
        settings = self._settings
        shape = list(self._data.shape[settings.times is None :])
        names = ["log", "reference", "memory", "kernel", "solver", "substeps"]
        names += ["epsilon"] * (settings.epsilon > 0) + ["growth"] * (settings.growth is not None)
        return ", ".join(
            [f"data={shape}", *(f"{name}={getattr(settings, name)!r}" for name in names)]
        )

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
    ) -> Tensor:
        """``n`` new paths in the data's units: ``[n, steps · resolution + 1]``, and any channels.

        Args:
            steps: by default the rest of the time grid, or 252 after `from_series`.
            history: one observed past, shaped like a series. Paths start at its last value.
            generator: the source of randomness; by default torch's global one.
            random_start: start each path from the value and state of a random date of the history.
            resolution: values for each step. Those between observation times follow the bridge.
        """
        paths, misses, neighbours = self._drawing().sample(
            n,
            steps,
            history,
            Noise(generator, self._data.dtype, self._data.device),
            random_start,
            resolution,
        )
        warn_about(self._settings, misses, (paths.shape[1] - 1) // resolution, neighbours)
        return paths if self._data.ndim == 3 else paths[..., 0]

    forward = sample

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
        """The settings as bytes, so that a ``state_dict`` cannot enter another kind of sampler."""
        text = json.dumps(to_plain(self._settings))
        return torch.tensor(list(text.encode()), dtype=torch.uint8, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        theirs: Mapping[str, Any] = json.loads(bytes(state.byte().tolist()))
        ours = json.loads(json.dumps(to_plain(self._settings)))
        if different := [name for name, value in theirs.items() if ours[name] != value]:
            raise InputError(
                f"The state comes from a sampler with other settings ({', '.join(different)}). "
                "Use the same arguments, or save and load in place of state_dict."
            )
