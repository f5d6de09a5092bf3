"""Experiments 4 to 6: fBM, Black–Scholes paths and deep hedging, under several references."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import stats
from torch import Tensor

from hedging import DeepHedger, EuropeanCall, fit
from sbts_torch import VE, VP, Brownian, SBTSSampler, SubVP, datasets, novelty
from sbts_torch.report.plots import panels
from scripts.experiments.study import PAPER, Study, generator_for

Found = Mapping[str, Mapping[str, Any]]
PERCENTILES = (1, 5, 15, 25, 50, 75, 90, 95, 99)


def hurst(paths: Tensor) -> Tensor:
    """The paper's estimate from each path's quadratic variation on [0, 1]."""
    return (1 - paths.diff().square().sum(1).log() / math.log(paths.shape[1] - 1)) / 2


def _each_source(
    study: Study,
    names: Sequence[str],
    data: Tensor,
    fresh: Tensor,
    describe: Callable[[Tensor], dict[str, Any]],
) -> Found:
    """``describe`` of the data, of the paper's scheme under each reference, and of our default."""
    choices, prices = study.choices, bool((data > 0).all())
    references = {
        "Brownian": Brownian(),
        "VE": VE((1.0, 1.0 + choices.ve_slope)),
        "VP": VP(choices.vp_rate),
        "sub-VP": SubVP(choices.vp_rate),
    }

    def measure(name: str, generator: torch.Generator) -> dict[str, Any]:
        if name == "data":
            return describe(data) | {"copies": "–", "dropped": 0}
        sampler = (
            SBTSSampler(data, log=prices)
            if name == "default"
            else SBTSSampler(
                data, reference=references[name], memory="full", bandwidth=0.05, solver="euler"
            )
        )
        paths = sampler.sample(len(data), generator=generator)
        # On levels the last substep's noise can take a small price below zero.
        usable = paths[(paths > 0).all(1)] if prices else paths
        return describe(usable) | {
            "copies": f"{novelty(paths, data, fresh).copies:.1%}",
            "dropped": len(paths) - len(usable),
        }

    return {
        name: study.measure(name, partial(measure, name)) for name in ("data", *names, "default")
    }


def _memory(paths: Tensor) -> dict[str, Any]:
    index = hurst(paths)
    return {
        "hurst": [float(index.mean()), float(index.std())],
        "correlation": paths[:, 1:].T.corrcoef().tolist(),
    }


def _report_memory(
    study: Study, found: Found, index: float, published: Mapping[str, list[float]]
) -> None:
    t = np.arange(1.0, len(found["data"]["correlation"]) + 1)
    s, power = t[:, None], 2 * index
    truth = (s**power + t**power - np.abs(s - t) ** power) / (2 * (s * t) ** index)
    rows = [
        [
            name,
            "{:.4f} ± {:.3f}".format(*row["hurst"]),
            "{} ± {}".format(*published[name]) if name in published else "–",
            f"{np.abs(row['correlation'] - truth).mean():.3f}",
            row["copies"],
        ]
        for name, row in found.items()
    ]
    study.table(
        f"Hurst index (true: {index}), as mean ± deviation over paths.",
        ["paths", "ours", "paper", "correlation error", "copies"],
        rows,
    )
    figure, every = panels(1, len(found), (2.3, 2.4))
    for axes, (name, row) in zip(every, found.items(), strict=True):
        image = axes.imshow(row["correlation"], vmin=0, vmax=1)
        axes.set_title(name)
        axes.grid(False)
    figure.colorbar(image, ax=every, shrink=0.7)
    study.figure(f"{study.folder.name}-correlation", figure)


def _report_density(study: Study, found: Found, key: str) -> None:
    figure, (axes,) = panels(size=(6, 3.4))
    low, high = np.quantile(found["data"][key], [0.001, 0.999])
    grid = np.linspace(low, high, 200)
    for name, row in found.items():
        axes.plot(grid, stats.gaussian_kde(row[key])(grid), label=name)
    axes.set(xlabel=key, ylabel="density")
    axes.legend(frameon=False)
    study.figure(f"{study.folder.name}-density", figure)


def fbm(study: Study) -> None:
    data, fresh = (
        datasets.fbm(1500 // study.choices.shrink, 60, hurst=0.2, generator=generator_for(key))
        for key in ("fbm", "fresh")
    )

    def describe(paths: Tensor) -> dict[str, Any]:
        return _memory(paths) | {"quadratic variation": paths.diff().square().sum(1).tolist()}

    found = _each_source(study, ("Brownian", "VE", "VP", "sub-VP"), data, fresh, describe)
    _report_memory(study, found, 0.2, PAPER["fbm_hurst"])
    _report_density(study, found, "quadratic variation")


def _prices(study: Study) -> list[Tensor]:
    return [
        datasets.black_scholes(10_000 // study.choices.shrink, 100, generator=generator_for(key))
        for key in ("prices", "fresh")
    ]


def black_scholes(study: Study) -> None:
    data, fresh = _prices(study)

    def describe(paths: Tensor) -> dict[str, Any]:
        brownian = paths.double().log() + torch.linspace(0, 0.5, 101)
        moves = brownian.diff().flatten().numpy()
        summary = [
            moves.min(),
            *np.percentile(moves, PERCENTILES),
            moves.max(),
            moves.mean(),
            moves.std(),
        ]
        tests = [
            _tests(*((x.amax(1) - x[:, -1]).numpy() for x in (paths, real)))
            for real in (data, fresh)
        ]
        return _memory(brownian) | {"increments": summary, "tests": tests}

    found = _each_source(study, ("VE", "VP"), data, fresh, describe)
    labels = ["minimum", *(f"{p}%" for p in PERCENTILES), "maximum", "mean", "deviation"]
    columns = [[f"{x:.4f}" for x in row["increments"]] + [row["dropped"]] for row in found.values()]
    study.table(
        "Recovered Brownian increments.",
        ["", *found],
        zip([*labels, "paths dropped for a price ≤ 0"], *columns, strict=True),
    )
    _report_memory(study, found, 0.5, PAPER["black_scholes_hurst"])
    rows = [
        [
            name,
            *row["tests"][0],
            PAPER["kolmogorov_smirnov"].get(name, "–"),
            PAPER["anderson_darling"].get(name, "–"),
            *row["tests"][1],
        ]
        for name, row in found.items()
        if name != "data"
    ]
    head = ["paths", "KS", "AD", "paper's KS", "paper's AD", "KS, fresh", "AD, fresh"]
    study.table(
        "p-values for max − last, against the training paths and against fresh ones.", head, rows
    )


def _tests(first: Any, second: Any) -> list[str]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        # scipy caps this p-value at 0.25 and floors it at 0.001, with a warning.
        anderson = stats.anderson_ksamp([first, second]).pvalue
    shown = "> 0.25" if anderson >= 0.25 else "< 0.001" if anderson <= 0.001 else f"{anderson:.3f}"
    return [f"{stats.ks_2samp(first, second).pvalue:.3f}", shown]


def hedging(study: Study) -> None:
    data, fresh = _prices(study)

    def describe(paths: Tensor) -> dict[str, Any]:
        hedger = DeepHedger(EuropeanCall())
        fit(hedger, paths, epochs=max(1, 16 // study.choices.shrink))
        pnl = hedger.pnl(fresh)
        figures = {
            "premium": hedger.premium,
            "mean": pnl.mean(),
            "deviation": pnl.std(),
            "mse": pnl.square().mean(),
        }
        return {name: float(value) for name, value in figures.items()} | {"PnL": pnl.tolist()}

    found = _each_source(study, ("VE", "VP"), data, fresh, describe)
    rows = [
        [
            name,
            *(
                f"{row[key]:.5f} ({PAPER['hedging'].get(name, {}).get(key, '–')})"
                for key in PAPER["hedging"]["data"]
            ),
            row["copies"],
        ]
        for name, row in found.items()
    ]
    head = ["training paths", "premium", "PnL mean", "PnL deviation", "PnL MSE", "copies"]
    study.table(
        "A call worth 0.3829, on fresh true paths; the paper's figures in brackets.", head, rows
    )
    _report_density(study, found, "PnL")
