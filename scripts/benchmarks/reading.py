"""Reading a million minute bars, beside pandas."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbts_torch import read_prices
from scripts.benchmarks.timing import isolated, seconds
from scripts.tables import markdown

DIALECTS: dict[str, dict[str, Any]] = {"ISO": {}, "German": {"sep": ";", "decimal": ","}}


def _read(name: str, file: Path) -> list[Any]:
    ours = seconds(lambda: read_prices(file))
    floor = seconds(lambda: pd.read_csv(file, **DIALECTS[name]))
    return [name, f"{ours:.2f} s", f"{floor:.2f} s", f"{ours / floor:.1f}×"]


def _write(name: str, file: Path) -> list[Any]:
    prices = 1000 * np.exp(np.random.default_rng(0).normal(0, 1e-4, 10**6).cumsum())
    dates = pd.date_range("2020-01-01", periods=len(prices), freq="min", name="Date")
    bars = pd.DataFrame(dict.fromkeys(["Open", "High", "Low", "Close"], prices), dates)
    pattern = "%d.%m.%Y %H:%M" if name == "German" else None
    bars.to_csv(file, float_format="%.2f", date_format=pattern, **DIALECTS[name])
    return []


def reading() -> Iterator[str]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in DIALECTS:
            isolated(_write, name, Path(folder, "prices.csv"))
            rows.append(isolated(_read, name, Path(folder, "prices.csv")))
    yield markdown(
        ["a million minute bars", "ours", "`pandas.read_csv`", "ratio", "peak memory"], rows
    )
