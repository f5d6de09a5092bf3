"""Rolling forecasts of real series other than stocks, beside the classical models."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean, norm

from sbts_torch import SBTSSampler
from sbts_torch.evaluation.forecasts import crps, origins_of
from scripts.benchmarks.timing import seeded
from scripts.tables import markdown

HORIZONS, DRAWS = (21, 126), 400


def series(folder: Path) -> dict[str, pd.DataFrame]:
    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / name, index_col=0, parse_dates=True)

    oils, load = (
        read("wti.csv").join(read("brent.csv"), how="inner"),
        read("pjm_east_load_hourly.csv.gz"),
    )
    return {
        "VIX": read("vix.csv")[["close"]],
        "the yield curve": read("us_treasury_yields.csv")[
            ["6m", "1y", "2y", "3y", "5y", "7y", "10y"]
        ],
        "gas": read("henry_hub.csv"),
        "two oils": oils[oils.min(axis=1) > 0],
        "daily load": read("germany_power_daily.csv")[["consumption"]],
        "hourly load": load[~load.index.duplicated()]["2012":],
        "S&P 500 bars": read("sp500.csv")["2008":],
    }


def _waves(dates: pd.DatetimeIndex) -> np.ndarray:
    angles = 2 * np.pi * dates.day_of_year.to_numpy()[:, None] / 365.25 * np.arange(1, 4)
    slots = pd.get_dummies(24 * dates.day_of_week + dates.hour).to_numpy(float)
    return np.hstack([np.cos(angles), np.sin(angles), slots])


def _rivals(values: np.ndarray, waves: np.ndarray) -> dict[str, np.ndarray]:
    """Gaussian forecasts fitted to all ``values``: ``[mean or deviation, horizons, channels]``."""
    size, (cut, count) = np.diff(values, axis=0).std(0), values.shape
    found = {"random walk": np.array([[values[-1]] * 2, [size * h**0.5 for h in HORIZONS]])}
    seasonal = waves @ np.linalg.lstsq(waves[:cut].T @ waves[:cut], waves[:cut].T @ values)[0]
    for name, season in (("autoregression", 0 * seasonal), ("seasonal", seasonal)):
        left = values - season[:cut]
        lagged = np.hstack([left[1:], left[:-1], np.ones((cut - 1, 1))])
        slopes = np.linalg.lstsq(lagged[:-1], left[2:])[0]
        step = np.eye(2 * count + 1, k=count)
        step[:, :count], step[:, -1] = slopes, np.eye(2 * count + 1)[-1]
        noise = np.zeros_like(step)
        noise[:count, :count] = np.cov((left[2:] - lagged[:-1] @ slopes).T)
        state, covariance, means, spreads = lagged[-1], 0 * step, [], []
        for ahead in range(1, max(HORIZONS) + 1):
            state, covariance = state @ step, step.T @ covariance @ step + noise
            if ahead in HORIZONS:
                means.append(state[:count] + season[cut - 1 + ahead])
                spreads.append(covariance.diagonal()[:count] ** 0.5)
        found[name] = np.array([means, spreads])
    return found


def _ratios(frame: pd.DataFrame) -> list[tuple[float, str]]:
    """For each horizon, our CRPS over the best rival's, and that rival. Prices are in logs."""
    cut, generator = int(0.7 * len(frame)), seeded(0)
    scored = np.log if frame.min().min() > 0.1 else np.asarray
    values, origins = scored(frame.to_numpy(float)), origins_of(len(frame), cut, max(HORIZONS), 120)
    came = np.array([values[np.array(origins) + h] for h in HORIZONS])
    sampler, ours = SBTSSampler.from_series(frame[:cut]), np.zeros_like(came)
    for place, origin in enumerate(origins):
        paths = scored(sampler.sample(DRAWS, max(HORIZONS), frame[: origin + 1], generator).numpy())
        for k, h in enumerate(HORIZONS):
            ours[k, place] = [
                crps(*each) for each in zip(paths[:, h].T, came[k, place], strict=True)
            ]
    ratios, waves = {}, _waves(frame.index)
    refitted = [_rivals(values[: origin + 1], waves) for origin in origins]
    for name in refitted[0]:
        mean, spread = np.stack([each[name] for each in refitted], 2)
        z = (came - mean) / spread
        theirs = spread * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
        ratios[name] = gmean(ours.mean(1) / theirs.mean(1), 1)
    return [max((x[k], name) for name, x in ratios.items()) for k in range(len(HORIZONS))]


def real_series(folder: Path) -> Iterator[str]:
    found = {name: _ratios(frame) for name, frame in series(folder).items()}
    rows = [[name, *(f"{x:.2f} ({rival})" for x, rival in row)] for name, row in found.items()]
    means = gmean([[x for x, _ in row] for row in found.values()])
    yield markdown(
        ["CRPS over the best rival's", *(f"{h} steps" for h in HORIZONS)],
        [*rows, ["geometric mean", *(f"{x:.2f}" for x in means)]],
    )
