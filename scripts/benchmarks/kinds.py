"""Whether the default keeps each known law, over fresh draws with varied parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sbts_torch import Level, SBTSSampler
from scripts.benchmarks import known_laws as laws
from scripts.benchmarks import markets
from scripts.benchmarks.timing import seeded
from scripts.tables import markdown

DRAWS, YEAR = 60, 252


def _year(frame: pd.DataFrame, **options: Any) -> tuple[SBTSSampler, np.ndarray]:
    sampler = SBTSSampler.from_series(frame, **options)
    return sampler, sampler.sample(1000, YEAR, generator=seeded(0)).numpy()


def _reverts(sampler: SBTSSampler) -> bool:
    """On most of its paths."""
    return bool(sampler.state_dict()["_coordinates.reversion.chance"][0] > 0.5)


def _widths(rng: np.random.Generator) -> dict[str, tuple[float, bool | None]]:
    length, found = int(rng.integers(1000, 4000)), dict[str, tuple[float, bool | None]]()
    for name, life in (
        ("a level, half-life 3 to 20", rng.uniform(3, 20)),
        ("a level, half-life a fiftieth", length / 50),
    ):
        sampler, paths = _year(
            laws.dated({"x": rng.choice([0, 20, 300]) + laws.reverting(rng, length, life)})
        )
        found[name] = paths[:, -1].std() / np.sqrt(1 - 0.25 ** (YEAR / life)), _reverts(sampler)
    spread, slope, life = (
        rng.uniform(0.005, 0.04),
        rng.choice([1, 0.7, 1.3]),
        rng.uniform(3, length / 50),
    )
    logs = np.log(_year(laws.pair(rng, length, life, spread, slope))[1][:, -1])
    found["a pair's spread"] = (logs[:, 1] - slope * logs[:, 0]).std() / spread, None
    found["that pair's price"] = logs[:, 0].std() / 0.012 / YEAR**0.5, None
    sampler, paths = _year(laws.dated({"x": 100 * laws.walk(rng, length)}))
    found["a walk of logarithms"] = np.log(paths[:, -1]).std() / 0.01 / YEAR**0.5, _reverts(sampler)
    sampler, paths = _year(
        laws.dated({"x": rng.choice([0, 200]) + rng.normal(size=length).cumsum()})
    )
    found["a walk of differences"] = paths[:, -1].std() / YEAR**0.5, _reverts(sampler)
    return found


def _faults(rng: np.random.Generator) -> dict[str, float]:
    length, found = int(rng.integers(1000, 3000)), {}
    places = int(rng.choice([4, 5]))
    paths = _year(laws.crosses(rng, length, places))[1]
    error = np.abs(paths[..., 0] / paths[..., 1] - paths[..., 2])
    found["values off an identity by more than its rounding"] = (error > 3 * 10.0**-places).sum()
    frame = laws.bars(rng, length, int(rng.integers(10, 80)), rng.uniform(0.001, 0.006))
    paths, real = _year(frame)[1], frame.to_numpy()[None]
    wrong = (paths[..., 1] < paths[..., :4].max(2)) | (paths[..., 2] > paths[..., :4].min(2))
    found["impossible bars, or broken volumes"] = (wrong | (paths[..., 4] % 1 != 0)).sum()
    ranges, gaps = zip(
        *(
            (np.log(x[..., 1] / x[..., 2]).mean(), np.log(x[:, 1:, 0] / x[:, :-1, 3]).std())
            for x in (paths, real)
        ),
        strict=True,
    )
    found["a bar's range over the data's"], found["its gap over the data's"] = (
        ranges[0] / ranges[1],
        gaps[0] / gaps[1],
    )
    paths = _year(
        laws.peg(rng, length, rng.uniform(0.001, 0.006)), channels={"rate": Level(7.75, 7.85)}
    )[1]
    found["values outside a declared band"] = ((paths < 7.75) | (paths > 7.85)).sum()
    yearly, weekly, noise = rng.uniform(5, 30), rng.uniform(3, 20), rng.uniform(1, 5)
    sampler, paths = _year(laws.load(rng, length, yearly, weekly, noise))
    mean = sampler.to_frame(paths)["load"].groupby("date").mean()[20:]
    found["a season's error over the noise"] = (mean - laws.season(mean.index, yearly, weekly)).pow(
        2
    ).mean() ** 0.5 / noise
    correlation = rng.uniform(0.3, 0.9)
    moves = np.diff(np.log(_year(laws.unbalanced(rng, length, correlation))[1]), axis=1).reshape(
        -1, 2
    )
    found["unbalanced: the calmed series' size over today's"] = moves[:, 0].std() / 0.01
    found["unbalanced: error of the correlation"] = abs(np.corrcoef(moves.T)[0, 1] - correlation)
    return found


def known_laws() -> Iterator[str]:
    rng = np.random.default_rng(0)
    draws, rows = [_widths(rng) for _ in range(DRAWS)], []
    for name in draws[0]:
        widths, reverts = zip(*(draw[name] for draw in draws), strict=True)
        low, middle, high = np.quantile(widths, [0.1, 0.5, 0.9])
        share = "–" if reverts[0] is None else f"{np.mean(reverts):.0%}"
        rows.append(
            [name, f"{np.mean(widths):.2f}", f"{middle:.2f}", f"{low:.2f} to {high:.2f}", share]
        )
    windows = [
        prices[first : first + 756]
        for _, prices in markets.stocks().items()
        for first in range(0, 7500, 756)
    ]
    reverting = np.mean([_reverts(SBTSSampler.from_series(window)) for window in windows])
    rows.append(["three years of a real stock", "–", "–", "–", f"{reverting:.0%}"])
    yield markdown(
        [
            "width a year ahead over the true one",
            "mean",
            "median",
            "central 80%",
            "taken to revert",
        ],
        rows,
    )
    faults = pd.DataFrame([_faults(rng) for _ in range(DRAWS // 3)])
    yield markdown(
        [f"{len(faults)} draws", "least", "median", "most"],
        [
            [name, *(f"{x:.3g}" for x in column.quantile([0, 0.5, 1]))]
            for name, column in faults.items()
        ],
    )
