"""What the default does with stocks: bars, volatility half a year on, and hundreds at once."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from sbts_torch import SBTSSampler
from sbts_torch.base import Array
from sbts_torch.evaluation.forecasts import crps
from scripts.benchmarks import markets
from scripts.benchmarks.timing import seconds, seeded
from scripts.tables import markdown

ROWS = 1000


def _volatility(closes: Array) -> Array:
    return np.sqrt(np.mean(np.diff(np.log(closes)) ** 2, -1))


def _forecasts(frame: pd.DataFrame, steps: int, every: int) -> Iterator[tuple[Array, float]]:
    """The last column's drawn and realised volatility, with a fit a year on the rows before."""
    for cut in range(ROWS, len(frame) - steps, 252):
        sampler = SBTSSampler.from_series(frame[cut - ROWS : cut], log=True)
        for end in range(cut, min(cut + 252, len(frame) - steps), every):
            paths = sampler.sample(1000, steps, frame[cut - ROWS : end], seeded(end))
            came = frame.iloc[end - 1 : end + steps, -1].to_numpy()
            yield _volatility(paths[..., -1].numpy()), float(_volatility(came))


def bars_gain(folder: Path) -> float:
    """The CRPS of 21-day volatility from bars over that from closes."""
    table, ratios = pd.read_csv(folder / "dow_bars.csv.gz", index_col=0, parse_dates=True), []
    for _, rows in table.groupby("ticker"):
        bars = rows[["open", "high", "low", "close"]].dropna()
        ours, closes = (
            np.mean([crps(*each) for each in _forecasts(frame, 21, 21)])
            for frame in (bars, bars[["close"]])
        )
        ratios.append(ours / closes)
    return float(gmean(ratios))


def volatility_breaches() -> float:
    found = [
        came > np.quantile(drawn, 0.99)
        for _, prices in markets.stocks().items()
        for drawn, came in _forecasts(prices.to_frame(), 126, 126)
    ]
    return float(np.mean(found))


def many_stocks(folder: Path) -> Iterator[str]:
    prices = pd.read_csv(folder / "stocks_446.csv.gz", index_col=0, parse_dates=True)
    few, many, every = (
        seconds(partial(SBTSSampler.from_series, prices.iloc[:, :count]), 2)
        for count in (20, 200, 446)
    )
    lines = SBTSSampler.from_series(prices).findings()
    rows: list[list[object]] = [
        ["the fit of 200 stocks, over that of 20", f"{many / few:.1f}×"],
        ["the fit of 446 stocks", f"{every:.0f} s"],
        ["of those, found to be a price", f"{np.mean([': a price' in x for x in lines]):.1%}"],
        ["found to be tied", sum("tied to" in x for x in lines)],
        ["CRPS of 21-day volatility from bars, over that from closes", f"{bars_gain(folder):.3f}"],
        ["half-years whose volatility passes its 99% quantile", f"{volatility_breaches():.1%}"],
    ]
    yield markdown(["stocks", "result"], rows)
