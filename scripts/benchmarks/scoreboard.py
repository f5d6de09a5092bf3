"""The default's forecasts of real series, over those of the best of three textbook models.

The folder's board.csv lists each set's file, columns, scale (log or diff), rows to fit on, and
three horizons. Every model is fitted afresh at each date, and ours is told nothing but the frame.
"""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from arch import arch_model
from scipy.stats import gmean

from sbts_torch import SBTSSampler
from sbts_torch.base import Array
from scripts.benchmarks.switches import OFF, switched_off
from scripts.benchmarks.timing import seeded
from scripts.tables import markdown

PATHS = 1000
Model = Callable[[pd.DataFrame, int, int], Array]
"""From a history, the steps and a seed to ``[paths, steps, channels]``."""


@dataclass(frozen=True)
class Case:
    name: str
    frame: pd.DataFrame
    logged: bool
    rows: int
    horizons: np.ndarray
    dates: int


def cases(folder: Path, dates: int = 20) -> Iterator[Case]:
    board = pd.read_csv(folder / "board.csv", keep_default_na=False)
    for row, twice in zip(board.itertuples(), board.file.duplicated(keep=False), strict=True):
        frame = pd.read_csv(folder / row.file, index_col=0, parse_dates=True)
        frame = frame[row.columns.split() or frame.columns].dropna()
        name = f"`{row.file}`" + f" ({row.scale})" * twice
        horizons = np.array(row.horizons.split(), int)
        yield Case(name, frame, row.scale == "log", row.rows, horizons, dates)


def _ours(history: pd.DataFrame, steps: int, seed: int) -> Array:
    paths = SBTSSampler.from_series(history).sample(PATHS, steps, generator=seeded(seed))
    return paths[:, 1:].numpy()


def _bootstrap(values: Array, dates: np.ndarray) -> Array:
    moves = np.diff(values)
    return values[-1] + np.cumsum(moves[dates] - moves.mean(), 1)


def _autoregression(values: Array, dates: np.ndarray) -> Array:
    """Of order one, with Kendall's correction of the slope's bias."""
    centred = values - values.mean()
    before, after = centred[:-1], centred[1:]
    slope = min(before @ after / max(before @ before, 1e-18) + 4 / len(values), 1)
    errors, paths = after - slope * before, [np.full(PATHS, centred[-1])]
    for drawn in (errors - errors.mean())[dates.T]:
        paths.append(slope * paths[-1] + drawn)
    return values.mean() + np.stack(paths[1:], 1)


def _filtered_simulation(values: Array, dates: np.ndarray) -> Array:
    """GJR-GARCH, whose variance stays below its highest. It cannot fit a series of steps."""
    moves = np.diff(values)
    if np.mean(moves == 0) > 0.5:
        return _bootstrap(values, dates)
    standard = moves / moves.std()
    fit = arch_model(standard, mean="zero", o=1, rescale=False).fit(disp="off", show_warning=False)
    constant, news, leverage, memory = fit.params
    variances = np.maximum(fit.conditional_volatility**2, 1e-6)
    shocks = standard / variances**0.5
    variance, drawn = variances[-1], [standard[-1]]
    for shock in ((shocks - shocks.mean()) / shocks.std())[dates.T]:
        variance = (
            constant + (news + leverage * (drawn[-1] < 0)) * drawn[-1] ** 2 + memory * variance
        )
        variance = np.clip(variance, 1e-6, variances.max())
        drawn.append(shock * variance**0.5)
    return values[-1] + moves.std() * np.cumsum(drawn[1:], 0).T


def _each_channel(rival: Any, logged: bool, history: pd.DataFrame, steps: int, seed: int) -> Array:
    dates = np.random.default_rng(seed).integers(len(history) - 1, size=(PATHS, steps))
    values = np.log(history.to_numpy()) if logged else history.to_numpy()
    paths = np.stack([rival(column, dates) for column in values.T], 2)
    return np.exp(paths) if logged else paths


def _scores(model: Model, case: Case) -> Array:
    """Mean CRPS, 95% interval score and cover of the 98% band, each ``[horizons, channels]``."""
    torch.set_num_threads(1)
    values, steps, found = case.frame.to_numpy(), int(case.horizons[-1]), []
    for end in np.linspace(case.rows, len(values) - steps, case.dates).astype(int).tolist():
        with warnings.catch_warnings(action="ignore"):
            drawn = model(case.frame[end - case.rows : end], steps, end)[:, case.horizons - 1]
        start, came = values[end - 1], values[end - 1 + case.horizons]
        least, low, high, most = np.quantile(drawn, [0.01, 0.025, 0.975, 0.99], 0)
        interval = high - low + 2 / 0.05 * abs(came - came.clip(low, high))
        covered = abs(came - came.clip(least, most)) <= 1e-6
        if case.logged:
            drawn, came = np.log(drawn.clip(start / 1000)), np.log(came)
            interval /= start
        ranks = (2 * np.arange(PATHS) + 1 - PATHS) / PATHS**2
        crps = abs(drawn - came).mean(0) - np.einsum("p,phc->hc", ranks, np.sort(drawn, 0))
        found.append([crps, interval, covered])
    return np.mean(found, 0)


def _best_rival(case: Case) -> Array:
    """Chosen in hindsight, for each score, horizon and channel."""
    rivals = (_bootstrap, _autoregression, _filtered_simulation)
    return np.min([_scores(partial(_each_channel, x, case.logged), case) for x in rivals], 0)


def _row(off: list[str], case: Case, rival: Array) -> list[float]:
    with switched_off(off):
        ours = _scores(_ours, case)
    crps, interval = gmean(ours[:2] / rival[:2], 2)
    return [*crps, *interval[1:], ours[2, -1].mean()]


def _boards(every: list[Case], variants: list[list[str]]) -> Iterator[pd.DataFrame]:
    with ProcessPoolExecutor(2) as pool:
        rivals = list(pool.map(_best_rival, every))
        for off in variants:
            table = pd.DataFrame(
                pool.map(partial(_row, off), every, rivals), [x.name for x in every]
            )
            table.loc["all"] = [*gmean(table.iloc[:, :-1]), table.iloc[:, -1].mean()]
            yield table


def scoreboard(folder: Path) -> Iterator[str]:
    (table,) = _boards(list(cases(folder)), [[]])
    head = ["set", "CRPS, short", "middle", "long", "interval, middle", "long", "98% cover, long"]
    yield markdown(head, [[name, *(f"{x:.2f}" for x in row)] for name, row in table.iterrows()])


def ablations(folder: Path) -> Iterator[str]:
    """Each constant in turn at the value that switches its mechanism off, on half as many dates."""
    boards, rows = _boards(list(cases(folder, 10)), [[], *([name] for name in OFF)]), []
    default = next(boards)
    rows.append(["nothing", "–", "–", "–", f"{default[4].max():.2f}", f"{default[5]['all']:.1%}"])
    for name, table in zip(OFF, boards, strict=True):
        short, _, long, _, interval, _ = 100 * (table.loc["all"] / default.loc["all"] - 1)
        changes = (f"{x:+.1f}%" for x in (short, long, interval))
        rows.append([f"`{name}`", *changes, f"{table[4].max():.2f}", f"{table[5]['all']:.1%}"])
    yield markdown(
        ["without", "CRPS, short", "long", "interval, long", "its worst set", "98% cover"], rows
    )
