"""Sampling speed as ratios within one run."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from sbts_torch import SBTSSampler, datasets
from scripts.benchmarks import laws
from scripts.benchmarks.timing import isolated, seconds, seeded
from scripts.tables import markdown

PAPER_SETTINGS: dict[str, Any] = {"memory": "full", "bandwidth": 0.05}


def _training_paths(name: str) -> Tensor:
    if name == "fBM":
        return datasets.fbm(1500, 60, hurst=0.2, generator=seeded(0))[..., None]
    if name == "Black–Scholes":
        return datasets.black_scholes(10_000, 100, generator=seeded(0))[..., None]
    moves = torch.randn(1000, 24, 5, generator=seeded(0)) / 24**0.5
    return torch.nn.functional.pad(moves.cumsum(1) if name == "five walks" else moves, (0, 0, 1, 0))


def _against_loop(name: str, count: int, options: dict[str, Any]) -> list[Any]:
    from scripts.benchmarks.dense_loop import dense_path

    data, options = _training_paths(name), PAPER_SETTINGS | options
    array, memory = data.double().numpy(), options["memory"]
    arguments = (
        tuple(array[0, 0]),
        options["bandwidth"],
        100,
        data.shape[1] if memory == "full" else memory,
        options.get("kernel") == "gaussian",
    )
    loop = seconds(lambda: dense_path(array, *arguments), 4)
    ours = (
        seconds(lambda: SBTSSampler(data, **options).sample(count, generator=seeded(1)), 4) / count
    )
    label = ", ".join(
        [name, f"{count:,} paths", *(f"{key}={value}" for key, value in options.items())]
    )
    return [label, f"{loop * 1e3:,.0f} ms", f"{ours * 1e3:.3g} ms", f"{loop / ours:,.0f}×"]


def _series(name: str, length: int = 5000) -> tuple[Tensor, bool]:
    if name in laws.LAWS:
        return laws.simulate(laws.LAWS[name], length, seeded(0)), False
    from scripts.benchmarks.markets import hedging_series, stocks

    if name == "20 stocks":
        return torch.tensor(stocks().to_numpy().copy()), True
    return torch.tensor(hedging_series()[name].to_numpy()), True


def _against_randn(name: str, dtype: torch.dtype) -> list[Any]:
    series, log = _series(name)
    unit = seconds(lambda: torch.randn(20_000, 252, *series.shape[1:]), 5)
    sampler = SBTSSampler.from_series(series.to(dtype), log=log)
    taken = seconds(lambda: sampler.sample(20_000, 252))
    return [
        f"{name}, {str(dtype).removeprefix('torch.')}",
        f"{taken:.2f} s",
        f"{taken / unit:.0f}×",
    ]


def _scaling(name: str) -> list[Any]:
    def timed(paths: int = 1, steps: int = 1, data: int = 1) -> float:
        if name in ("exact", "euler"):
            training = datasets.black_scholes(
                1000 * data, 30 * steps, maturity=0.3 * steps, generator=seeded(0)
            )
            times = torch.arange(30 * steps + 1) / 100
            paper = SBTSSampler(training, times, **PAPER_SETTINGS, solver=name)
            return seconds(lambda: paper.sample(2000 * paths), 2)
        series, log = _series(name, 8000 * data)
        sampler = SBTSSampler.from_series(series[-800 * data :] if log else series, log=log)
        return seconds(lambda: sampler.sample(10_000 * paths, 100 * steps))

    base = timed()
    label = (
        f"the paper's settings, {name}" if name in ("exact", "euler") else f"the default, {name}"
    )
    return [label, *(f"{timed(**{size: 10}) / base:.1f}×" for size in ("paths", "steps", "data"))]


def _million_points() -> list[Any]:
    series, _ = _series("sin(3x)", 10**6)
    taken = seconds(lambda: SBTSSampler.from_series(series).sample(20_000, 252), 1)
    return ["fit a million points of sin(3x), and sample 20,000 × 252", f"{taken:.0f} s"]


def speed() -> Iterator[str]:
    euler = {"solver": "euler"}
    cases: list[tuple[str, int, dict[str, Any]]] = [
        *(
            (name, 10_000, {"solver": solver})
            for solver in ("euler", "exact")
            for name in ("fBM", "Black–Scholes")
        ),
        *(
            (name, 1000, euler | {"memory": 1, "bandwidth": 0.5})
            for name in ("five walks", "five noises")
        ),
        *(
            ("fBM", 500, euler | {"kernel": "gaussian", "bandwidth": width})
            for width in (0.05, 1.0)
        ),
    ]
    yield markdown(
        ["case", "dense loop, a path", "ours, a path", "ratio", "peak memory"],
        [isolated(_against_loop, *case) for case in cases],
    )
    series = [
        ("S&P 500", torch.float32),
        ("S&P 500", torch.float64),
        ("20 stocks", torch.float32),
        *((name, torch.float32) for name in laws.LAWS),
    ]
    yield markdown(
        ["the default, 20,000 × 252", "time", "over `torch.randn`", "peak memory"],
        [isolated(_against_randn, *case) for case in series],
    )
    yield markdown(
        ["time for ten times the", "paths", "steps", "training data", "peak memory"],
        [isolated(_scaling, name) for name in ("exact", "euler", "S&P 500", "sin(3x)")],
    )
    yield markdown(["case", "time", "peak memory"], [isolated(_million_points)])
