"""Made-up series other than one stock's price, whose laws are known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

Generator = np.random.Generator


def dated(columns: dict[str, np.ndarray], frequency: str = "B") -> pd.DataFrame:
    length = len(next(iter(columns.values())))
    return pd.DataFrame(
        columns, pd.date_range("2012-01-02", periods=length, freq=frequency, name="date")
    )


def reverting(rng: Generator, length: int, half_life: float) -> np.ndarray:
    """Stationary, with mean 0 and deviation 1."""
    kept = 0.5 ** (1 / half_life)
    shocks = rng.normal(size=length) * np.sqrt(1 - kept**2)
    shocks[0] = rng.normal()
    return lfilter([1], [1, -kept], shocks)


def walk(rng: Generator, length: int, size: float = 0.01) -> np.ndarray:
    return np.exp(rng.normal(0, size, length).cumsum())


def pair(
    rng: Generator, length: int, half_life: float, spread: float, slope: float = 1
) -> pd.DataFrame:
    first = 50 * walk(rng, length, 0.012)
    return dated(
        {"A": first, "B": 1.6 * first**slope * np.exp(spread * reverting(rng, length, half_life))}
    )


def crosses(rng: Generator, length: int, places: int = 5) -> pd.DataFrame:
    common = walk(rng, length, 0.004)
    euro, pound = (start * common * walk(rng, length, 0.004) for start in (1.2, 1.5))
    return dated({"EURUSD": euro, "GBPUSD": pound, "EURGBP": euro / pound}).round(places)


def bars(rng: Generator, length: int, ticks: int = 26, gap: float = 0.002) -> pd.DataFrame:
    moves = rng.normal(0, 0.01 / ticks**0.5, (length, ticks))
    moves[:, 0] = rng.normal(0, gap, length)
    prices = (100 * np.exp(moves.cumsum())).reshape(length, ticks).round(2)
    volume = (5e5 * np.exp(0.3 * reverting(rng, length, 8))).round()
    parts = [prices[:, 0], prices.max(1), prices.min(1), prices[:, -1], volume]
    return dated(dict(zip(["Open", "High", "Low", "Close", "Volume"], parts, strict=True)))


def season(dates: pd.DatetimeIndex, yearly: float, weekly: float) -> np.ndarray:
    wave = np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    return 100 + yearly * wave - weekly * (dates.day_of_week >= 5)


def load(rng: Generator, length: int, yearly: float, weekly: float, noise: float) -> pd.DataFrame:
    frame = dated({"load": noise * reverting(rng, length, 2)}, "D")
    return frame.add(season(frame.index, yearly, weekly), axis=0)


def peg(rng: Generator, length: int, size: float = 0.003) -> pd.DataFrame:
    return dated({"rate": 7.75 + np.abs((rng.normal(0, size, length).cumsum() + 0.15) % 0.2 - 0.1)})


def unbalanced(rng: Generator, length: int, correlation: float = 0.7) -> pd.DataFrame:
    """NEW is listed halfway, when OLD's moves fall from 2% to 1%. Each misses 3% of its days."""
    first, other = rng.normal(size=(2, length))
    early = np.arange(length) < length // 2
    moves = [
        first * np.where(early, 0.02, 0.01),
        0.015 * (correlation * first + np.sqrt(1 - correlation**2) * other),
    ]
    frame = dated(
        {name: 40 * np.exp(x.cumsum()) for name, x in zip(["OLD", "NEW"], moves, strict=True)}
    )
    missing = rng.random(frame.shape) < 0.03
    missing[early, 1], missing[-1] = True, False
    return frame.mask(missing)


def switching(rng: Generator, regimes: int, length: int = 300) -> pd.DataFrame:
    """The correlation is 0.8 and -0.5 by turns."""
    correlation = np.resize([0.8, -0.5], regimes).repeat(length)
    first, other = rng.normal(0, 0.01, (2, len(correlation)))
    second = correlation * first + np.sqrt(1 - correlation**2) * other
    return dated({"A": 100 * np.exp(first.cumsum()), "B": 100 * np.exp(second.cumsum())})
