"""Whether series come out as they came in: ticks, steps, zeros, releases, sessions and curves."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from sbts_torch import DataWarning, SBTSSampler
from scripts.benchmarks import uneven_laws as laws
from scripts.benchmarks.known_laws import Generator, dated, walk
from scripts.benchmarks.timing import seeded
from scripts.tables import markdown

DRAWS = 30
Figures = dict[str, float]


def drawn(data: object, steps: int, count: int = 300) -> tuple[np.ndarray, pd.DatetimeIndex]:
    sampler = SBTSSampler.from_series(data)
    paths = sampler.sample(count, steps, generator=seeded(0))
    return paths.numpy(), sampler.to_frame(paths[:1]).loc[0].index


def on_ticks(rng: Generator) -> Figures:
    tick = rng.choice([0.01, 0.25, 1 / 32])
    frame = laws.quotes(rng, int(rng.integers(500, 3000)), tick, 10 ** rng.uniform(0, 2))
    ticks = drawn(frame, 252)[0] / tick
    spreads, known = np.diff(ticks).round(), (frame["ask"] - frame["bid"]) / tick
    return {
        "quotes off the grid, or under a tick apart": (abs(ticks - ticks.round()) > 1e-6).sum()
        + (spreads < 1).sum(),
        "their mean spread over the data's": spreads.mean() / known.mean(),
    }


def steps_of(frame: pd.DataFrame) -> Figures:
    ours = abs(np.diff(drawn(frame, 252, 1000)[0][..., 0])).round(9)
    known = abs(np.diff(frame.iloc[:, 0])).round(9)
    return {
        "steps: how often, over the data's": (ours > 0).mean() / (known > 0).mean(),
        "steps of a size that the data lacks": (~np.isin(ours, known)).sum(),
    }


def in_steps(rng: Generator) -> Figures:
    return steps_of(laws.policy_rate(rng, int(rng.integers(1000, 4000)), rng.uniform(0.02, 0.05)))


def with_zeros(rng: Generator) -> Figures:
    law = rng.uniform(0.4, 0.9), rng.uniform(0.1, 3), rng.choice([0, 0.1, 1])
    frame = laws.rain(rng, int(rng.integers(1000, 3000)), *law)
    ours, known = drawn(frame, 365)[0][:, 1:], frame.to_numpy()
    return {
        "share of zeros less the data's": (ours == 0).mean() - (known == 0).mean(),
        "their mean amount over the data's": ours.mean() / known.mean(),
    }


def releases_of(frame: pd.DataFrame, filled: bool) -> Figures:
    """The last column is the slow one, and is compared with the first."""
    paths, dates = drawn(frame.ffill() if filled else frame, 504)
    rows = np.flatnonzero(np.diff(paths[..., -1]).any(0)) + 1
    ours = np.diff(np.log(paths[:, rows][..., [0, -1]]), axis=1).reshape(-1, 2)
    known = np.log(frame.ffill().iloc[:, [0, -1]][frame.iloc[:, -1].notna()]).diff().dropna()
    return {
        "releases in a month": len(rows) / ((dates[-1] - dates[0]).days / 30.44),
        "their correlation less the data's": np.corrcoef(ours.T)[0, 1] - known.corr().iloc[0, 1],
        "their median size over the data's": np.median(abs(ours[:, 1]))
        / known.iloc[:, 1].abs().median(),
    }


def released(rng: Generator) -> Figures:
    law = rng.choice([-1, 1]) * rng.uniform(0.3, 0.9), rng.random() < 0.5
    frame = laws.monthly(rng, int(rng.integers(1500, 4000)), *law)
    return releases_of(frame, rng.random() < 0.5)


def in_sessions(rng: Generator) -> Figures:
    minutes, weekend = int(rng.choice([5, 15, 30, 65])), rng.choice([3, 5])
    frame = laws.sessions(rng, int(rng.integers(120, 300)), minutes, 3, weekend)
    paths, dates = drawn(frame, 10 * (390 // minutes))
    first, found = dates[1:].day != dates[:-1].day, {}
    sizes, monday = np.diff(np.log(paths[..., 0])).std(0), dates[1:].day_of_week == 0
    found["a night's move over the others, for 3"] = sizes[first & ~monday].mean()
    found["a weekend's, over its true size"] = sizes[first & monday].mean() / weekend
    return {name: size / sizes[~first].mean() for name, size in found.items()}


def shapes_of(frame: pd.DataFrame) -> Figures:
    ends, known = drawn(frame, 1260, 500)[0][:, -1], frame.to_numpy()
    tenors = np.array([float(name[:-1]) / (12 if name[-1] == "m" else 1) for name in frame])
    fly = sum(weight * (tenors == x) for x, weight in ((2, -1), (5, 2), (10, -1)))
    return {
        "width of the 2-5-10 butterfly over the data's": (ends @ fly).std()
        / (np.nan_to_num(known) @ fly).std(),
        "share of curves with a negative forward rate": (np.diff(ends * tenors) < 0).any(1).mean(),
    }


def as_a_curve(rng: Generator) -> Figures:
    return shapes_of(laws.curve(rng, int(rng.integers(2500, 6000))))


def with_faults(rng: Generator) -> Figures:
    length = int(rng.integers(300, 3000))
    frame = dated({"x": rng.uniform(5, 900) * walk(rng, length, rng.uniform(0.003, 0.03))})
    faulty, rows = frame.copy(), rng.choice(np.arange(5, length - 5, 10), 6, replace=False)
    faulty.iloc[rows[1:]] = rng.choice([-999, -9999, -99.99])
    faulty.iloc[rows[0]] *= rng.choice([0.01, 0.1, 100])
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        ours, sound = (np.diff(np.log(drawn(x, 63)[0][..., 0])).std() for x in (faulty, frame))
    return {"deviation with faulty cells over that without": ours / sound}


def from_several(rng: Generator) -> Figures:
    size = rng.uniform(0.01, 0.04)
    ends = np.log(drawn(laws.listings(rng, 20, size), 63, 2000)[0][:, -1])
    return {"twenty listings: a quarter's width over the true one": ends.std() / size / 63**0.5}


CASES: list[Callable[[Generator], Figures]] = [
    on_ticks,
    in_steps,
    with_zeros,
    released,
    in_sessions,
    as_a_curve,
    with_faults,
    from_several,
]


def _every_pair(frame: pd.DataFrame, slow: list[str]) -> Figures:
    """Of monthly changes: in logarithms, but for the two rates."""
    (paths, dates), fast = drawn(frame, 504, 1000), frame.shape[1] - len(slow)
    rows = np.flatnonzero(np.diff(paths[..., fast:], axis=1).any((0, 2))) + 1
    rates, found = frame.columns.isin(["UNRATE", "FEDFUNDS"]), []
    for x in (paths[:, rows], frame.ffill()[frame[slow[0]].notna()].to_numpy()):
        moves = np.diff(np.where(rates, x, np.log(abs(x) + rates)), axis=-2)
        found.append(np.corrcoef(moves.reshape(-1, frame.shape[1]).T)[:fast, fast:])
    errors = abs(found[0] - found[1])
    return {
        "releases in a month": len(rows) / ((dates[-1] - dates[0]).days / 30.44),
        "share of 50 correlations within 0.15 of the data's": (errors <= 0.15).mean(),
        "their largest error": errors.max(),
    }


def _real(folder: Path) -> Iterator[tuple[str, Figures]]:
    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / name, index_col=0, parse_dates=True)

    yield "`uk_bank_rate.csv`", steps_of(read("uk_bank_rate.csv"))
    stock = read("illiquid_stock.csv")
    unchanged = [(np.diff(x, axis=-2) == 0).mean() for x in (drawn(stock, 252)[0], stock)]
    yield "`illiquid_stock.csv`", {"unchanged days less the data's": unchanged[0] - unchanged[1]}
    funds, macro = read("etfs.csv"), read("us_macro_monthly.csv")
    for end in ("2019-12", "2024-10"):
        frame = funds.join(macro, how="outer")["2008-07":end]
        yield f"`us_macro_monthly.csv` beside `etfs.csv`, to {end}", _every_pair(frame, list(macro))
    for name in ("us_treasury_yields.csv", "japan_yields.csv"):
        yield f"`{name}`", shapes_of(read(name))


def uneven(folder: Path) -> Iterator[str]:
    rng = np.random.default_rng(0)
    found = pd.concat([pd.DataFrame([case(rng) for _ in range(DRAWS)]) for case in CASES], axis=1)
    yield markdown(
        [f"{DRAWS} draws", "least", "median", "most"],
        [[name, *(f"{x:.2f}" for x in each.quantile([0, 0.5, 1]))] for name, each in found.items()],
    )
    yield markdown(
        ["real file", "measure", "result"],
        [[file, name, f"{x:.2f}"] for file, each in _real(folder) for name, x in each.items()],
    )
