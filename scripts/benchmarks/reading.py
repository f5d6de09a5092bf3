"""Reading a long file and a wide one, beside pandas."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbts_torch import read_prices
from scripts.benchmarks.timing import isolated, seconds
from scripts.tables import markdown

BARS, GERMAN, WIDE = "a million minute bars", "the same in German", "a year of 3,000 stocks"
DIALECTS: dict[str, dict[str, Any]] = {BARS: {}, GERMAN: {"sep": ";", "decimal": ","}, WIDE: {}}


def _read(name: str, file: Path) -> list[Any]:
    ours = seconds(lambda: read_prices(file))
    floor = seconds(lambda: pd.read_csv(file, **DIALECTS[name]))
    return [name, f"{ours:.2f} s", f"{floor:.2f} s", f"{ours / floor:.1f}×"]


def _write(name: str, file: Path) -> list[Any]:
    rng = np.random.default_rng(0)
    if name == WIDE:
        prices = 100 * np.exp(rng.normal(0, 0.02, (252, 3000)).cumsum(0))
        table = pd.DataFrame(prices, pd.bdate_range("2020-01-01", periods=252)).add_prefix("S")
    else:
        ticks = 1000 * np.exp(rng.normal(0, 1e-4, 4 * 10**6).cumsum()).reshape(-1, 4)
        bars = {
            "Open": ticks[:, 0],
            "High": ticks.max(1),
            "Low": ticks.min(1),
            "Close": ticks[:, 3],
        }
        table = pd.DataFrame(bars, pd.date_range("2020-01-01", periods=len(ticks), freq="min"))
    pattern = "%d.%m.%Y %H:%M" if name == GERMAN else None
    table.rename_axis("Date").to_csv(
        file, float_format="%.2f", date_format=pattern, **DIALECTS[name]
    )
    return []


def reading() -> Iterator[str]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in DIALECTS:
            isolated(_write, name, Path(folder, "prices.csv"))
            rows.append(isolated(_read, name, Path(folder, "prices.csv")))
    yield markdown(["file", "ours", "`pandas.read_csv`", "ratio", "peak memory"], rows)
