"""Made-up series that come as real ones do: on ticks, in steps, with zeros or in sessions."""

import numpy as np
import pandas as pd

from scripts.benchmarks.known_laws import Generator, dated, reverting, walk


def quotes(rng: Generator, length: int, tick: float, move: float) -> pd.DataFrame:
    """A bid that moves by about ``move`` ticks, and an ask one to three ticks above it."""
    start = round(max(100 / tick, 60 * move))
    bid = (start * walk(rng, length, move / start)).round()
    spread = 1 + np.digitize(reverting(rng, length, 2), [0.4, 1.4])
    return dated({"bid": bid * tick, "ask": (bid + spread) * tick})


def policy_rate(rng: Generator, length: int, chance: float) -> pd.DataFrame:
    steps = rng.choice([-0.5, -0.25, 0.25, 0.5], length, p=[0.1, 0.4, 0.4, 0.1])
    return dated({"rate": 5 + (steps * (rng.random(length) < chance)).cumsum()})


def rain(rng: Generator, length: int, dry: float, half_life: float, unit: float) -> pd.DataFrame:
    """Wet days come in runs, and amounts are whole ``unit``s unless that is 0."""
    from scipy.stats import norm

    amounts = 6 * (reverting(rng, length, half_life) - norm.ppf(dry)).clip(0) ** 1.5
    return dated({"rain": np.ceil(amounts / unit) * unit if unit else amounts}, "D")


def monthly(rng: Generator, length: int, correlation: float, last: bool) -> pd.DataFrame:
    """A daily stock, and an index that is known on each month's first or ``last`` weekday."""
    first, other = rng.normal(0, 0.01, (2, length))
    own = 0.4 * (correlation * first + np.sqrt(1 - correlation**2) * other)
    frame = dated({"stock": 80 * np.exp(first.cumsum()), "index": 200 * np.exp(own.cumsum())})
    later = frame.index + pd.offsets.BDay(1 if last else -1)
    return frame.assign(index=frame["index"].where(later.month != frame.index.month))


def sessions(rng: Generator, days: int, minutes: int, night: float, weekend: float) -> pd.DataFrame:
    """From 9:30 to 16:00. A day's first move is ``night`` or ``weekend`` times the others."""
    opens = pd.bdate_range("2024-01-08", periods=days) + pd.Timedelta(hours=9.5)
    times = pd.timedelta_range(0, periods=390 // minutes, freq=f"{minutes}min")
    dates = pd.DatetimeIndex(np.add.outer(opens.to_numpy(), times.to_numpy()).ravel())
    sizes = np.where(dates.isin(opens), np.where(dates.day_of_week == 0, weekend, night), 1)
    moves = sizes * rng.normal(0, 0.0004 * minutes**0.5, len(dates))
    return pd.DataFrame({"price": 150 * np.exp(moves.cumsum())}, dates)


def curve(rng: Generator, length: int) -> pd.DataFrame:
    """Nelson and Siegel's three factors, of which the level is the slowest to revert."""
    tenors = {"3m": 0.25, "1y": 1, "2y": 2, "5y": 5, "10y": 10, "30y": 30}
    times = np.array([*tenors.values()]) / rng.uniform(1.5, 2.5)
    slope = -np.expm1(-times) / times
    factors = [
        mean + size * reverting(rng, length, rng.uniform(0.5, 1.5) * life)
        for mean, size, life in ((6, 0.9, 600), (-1.5, 0.8, 200), (0, 0.8, 80))
    ]
    yields = np.column_stack(factors) @ [np.ones(6), slope, slope - np.exp(-times)]
    return dated(dict(zip(tenors, (yields + rng.normal(0, 0.005, yields.shape)).T, strict=True)))


def listings(rng: Generator, count: int, size: float) -> list[pd.DataFrame]:
    """Stocks of one volatility, with other prices, lengths and first dates."""
    frames = [
        dated({"close": rng.uniform(5, 500) * walk(rng, int(rng.integers(30, 400)), size)})
        for _ in range(count)
    ]
    return [frame.shift(int(rng.integers(1000)), freq="B") for frame in frames]
