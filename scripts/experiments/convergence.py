"""Experiments 1 to 3: convergence on the paper's GARCH models."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from sbts_torch import datasets, theory_sizes
from sbts_torch.report.plots import panels
from scripts.experiments.study import PAPER, Study
from scripts.experiments.wasserstein import Model, mark_floor

EPSILONS = (0.2, 0.15, 0.1, 0.05)


def _by_epsilon(model: Model, name: str, sizes: Mapping[int, int]) -> None:
    """W2 against m for each ε, and against ε at the finest m."""
    curves = {
        f"ε = {epsilon}": {m: model.error(m, size, epsilon) for m, size in sizes.items()}
        for epsilon in EPSILONS
    }
    figure, (left, right) = panels(1, 2)
    model.report(left, f"M ~ {name.split()[1]}", curves, PAPER["slopes"][name])
    right.plot(EPSILONS, [np.mean(curve[max(sizes)]) for curve in curves.values()], "o-")
    right.set(xlabel="ε", title=f"m = {max(sizes)}, M = {sizes[max(sizes)]:,}")
    mark_floor(right, model.floor())
    model.study.figure(name.replace(" m^", "-m"), figure)


def _square_sizes(study: Study, substeps: Sequence[int]) -> dict[int, int]:
    return {m: max(1, round(study.choices.square_factor * m**2)) for m in substeps}


def garch(study: Study) -> None:
    model = Model(study, partial(datasets.garch, noise_variance=study.choices.noise_variance), 2)
    sizes = {m: theory_sizes(m, 2).paths for m in (2, 4, 8, 16, 24)}
    _by_epsilon(model, "garch m^4", sizes)
    _bandwidths(model, sizes)
    _by_epsilon(model, "garch m^2", _square_sizes(study, (2, 4, 8, 16, 32, 64)))
    forms = {
        "one sample": (False, False),
        "two samples": (True, False),
        "two samples, clipped": (True, True),
    }
    rows = [
        [
            name,
            *(
                ", ".join(
                    f"{x:.3g}" for x in model.error(16, sizes[16], 0.05, None, two, clip, unit)
                )
                for unit in (False, True)
            ),
        ]
        for name, (two, clip) in forms.items()
    ]
    study.table("W2 of each repeat at m = 16, ε = 0.05.", ["drift", "T = 1", "unit steps"], rows)


def _bandwidths(model: Model, sizes: Mapping[int, int]) -> None:
    rules = {
        "0.6 / m": (0.6, 1.0),
        "0.6 / √m": (0.6, 0.5),
        "0.6": (0.6, 0.0),
        "0.9": (0.9, 0.0),
        "1.2": (1.2, 0.0),
    }
    curves = {
        f"H = {name}": {
            m: model.error(m, size, 0.05, factor / m**power) for m, size in sizes.items()
        }
        for name, (factor, power) in rules.items()
    }
    figure, (left, right) = panels(1, 2)
    model.report(left, "five bandwidth rules, ε = 0.05", curves)
    finest = max(sizes)
    right.plot(
        [factor / finest**power for factor, power in rules.values()],
        [np.mean(curve[finest]) for curve in curves.values()],
        "o-",
    )
    right.set(xlabel="bandwidth H", title=f"m = {finest}")
    mark_floor(right, model.floor())
    model.study.figure("garch-bandwidths", figure)


def longer(study: Study) -> None:
    simulate = partial(
        datasets.garch,
        constant=2.5,
        first_lag=1.0,
        second_lag=1.0,
        noise_variance=study.choices.noise_variance,
    )
    _by_epsilon(
        Model(study, simulate, 3), "longer m^5", {m: round(0.3 * m**5) for m in (2, 4, 6, 8, 12)}
    )


def plane(study: Study) -> None:
    simulate = partial(
        datasets.garch,
        constant=study.choices.plane_constant,
        first_lag=[[0.35, 0.05], [0.05, 0.35]],
        second_lag=[[0.08, 0.02], [0.02, 0.08]],
        noise_variance=1.0,
        correlation=0.5,
    )
    model, substeps = Model(study, simulate, 2), (2, 4, 8, 16, 32, 64, 128)
    _by_epsilon(model, "plane m^6", {m: theory_sizes(m, 2, 2).paths for m in (2, 4, 6, 8, 10)})
    _by_epsilon(model, "plane m^2", _square_sizes(study, substeps))
    curves = {
        f"M = {size}": {m: model.error(m, size, 0.05) for m in substeps}
        for size in (137, 546, 2184)
    }
    figure, (axes,) = panels(size=(6, 3.4))
    model.report(axes, "fixed M, ε = 0.05", curves)
    study.figure("plane-fixed", figure)
