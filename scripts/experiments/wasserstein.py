"""The W2 error of the regularised Euler scheme, and its curves against the number of substeps."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ot
import torch
from matplotlib.axes import Axes
from scipy.stats import linregress
from torch import Tensor

from sbts_torch import InputError, SBTSSampler, theory_sizes
from scripts.experiments.study import Study

Curve = dict[int, list[float]]
"""For each number of substeps, the W2 of each repeat."""


def w2(first: Tensor, second: Tensor) -> float:
    """Between two samples of paths, each flattened to one vector."""
    a, b = (paths.flatten(1).double().numpy() for paths in (first, second))
    return math.sqrt(ot.emd2(ot.unif(len(a)), ot.unif(len(b)), ot.dist(a, b), numItermax=10**8))


@dataclass(frozen=True)
class Model:
    """``simulate(n, steps, generator=)`` draws true paths."""

    study: Study
    simulate: Callable[..., Tensor]
    steps: int

    def _draw(self, count: int, generator: torch.Generator) -> Tensor:
        return self.simulate(count, self.steps, generator=generator, dtype=torch.float64)

    def _repeated(self, key: str, once: Callable[[torch.Generator], float]) -> list[float]:
        return self.study.measure(
            key, lambda generator: [once(generator) for _ in range(self.study.choices.repeats)]
        )

    def floor(self) -> float:
        """The W2 between two true samples."""
        draw = partial(self._draw, self.study.choices.points)
        return float(np.mean(self._repeated("floor", lambda g: w2(draw(g), draw(g)))))

    def error(
        self,
        substeps: int,
        size: int,
        epsilon: float,
        bandwidth: float | None = None,
        two: bool = False,
        clip: bool = False,
        unit_steps: bool = False,
    ) -> list[float]:
        choices = self.study.choices
        bandwidth = bandwidth or theory_sizes(substeps, self.steps).bandwidth
        times = list(range(self.steps + 1)) if unit_steps or choices.unit_steps else None
        options: dict[str, Any] = {
            "bandwidth": bandwidth,
            "substeps": substeps,
            "epsilon": epsilon,
            "clip": clip,
        }

        def once(generator: torch.Generator) -> float:
            data, second = self._draw(size, generator), self._draw(size, generator) if two else None
            sampler = SBTSSampler(
                data, times, memory="full", solver="euler", second_sample=second, **options
            )
            try:
                paths = sampler.sample(choices.points, generator=generator)
            except InputError:
                if two:
                    return math.inf
                raise
            return w2(paths, self._draw(choices.points, generator))

        flags = " two samples" * two + " clipped" * clip + " unit steps" * unit_steps
        return self._repeated(f"m={substeps} M={size} eps={epsilon} H={bandwidth:.4f}{flags}", once)

    def report(
        self, axes: Axes, title: str, curves: Mapping[str, Curve], published: str = ""
    ) -> None:
        """A table of mean errors with slopes, and the same on log-log ``axes``."""
        floor, substeps = self.floor(), list(next(iter(curves.values())))
        rows = []
        for name, curve in curves.items():
            means = [float(np.mean(errors)) for errors in curve.values()]
            # Independent errors add in squares, so this is roughly the scheme's own part.
            above = {
                m: [math.sqrt(mean**2 - floor**2)]
                for m, mean in zip(curve, means, strict=True)
                if mean > floor
            }
            rows.append([name, *(f"{mean:.3f}" for mean in means), slope(curve), slope(above)])
            axes.errorbar(
                substeps,
                means,
                [_standard_error(errors) for errors in curve.values()],
                marker="o",
                markersize=3,
                label=name,
            )
        first = np.mean(next(iter(curves.values()))[substeps[0]])
        axes.plot(
            substeps, first * (np.array(substeps) / substeps[0]) ** -0.5, "k:", label="slope -1/2"
        )
        axes.set(xscale="log", yscale="log", xlabel="substeps m", title=title)
        axes.set_xticks(substeps, map(str, substeps))
        axes.set_xticks([], minor=True)
        axes.set_ylim(bottom=0.9 * floor)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(lambda y, _: f"{y:.1g}" if f"{y:e}"[0] in "2357" else "")
        mark_floor(axes, floor)
        axes.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
        note = f" The paper's slope: {published}." if published else ""
        head = ["", *(f"m = {m}" for m in substeps), "slope", "slope less floor"]
        self.study.table(f"W2, {title}. Floor: {floor:.3f}.{note}", head, rows)


def slope(curve: Curve) -> str:
    """Of log W2 on log m over all repeats, with its standard error."""
    points = np.log([(m, error) for m, errors in curve.items() for error in errors])
    if len(curve) < 2 or len(points) < 3:
        return "–"
    line = linregress(*points.T)
    return f"{line.slope:.2f} ± {line.stderr:.2f}"


def mark_floor(axes: Axes, floor: float) -> None:
    axes.axhline(floor, color="gray", linestyle="--", label="floor")
    axes.set_ylabel("W2")


def _standard_error(errors: Sequence[float]) -> float:
    return float(np.std(errors)) / math.sqrt(max(len(errors) - 1, 1))
