"""Whether reading time grows in line with the rows."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbts_torch import read_prices
from scripts.benchmarks.timing import isolated, seconds
from scripts.tables import markdown


def _dialect(name: str, options: dict[str, Any]) -> list[Any]:
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            prices = 1000 * np.exp(np.random.default_rng(0).normal(0, 1e-4, rows).cumsum()).round(5)
            dates = pd.date_range("2020-01-01", periods=rows, freq="min", name="Date")
            file = Path(folder, "prices.csv")
            pd.DataFrame(dict.fromkeys(["Open", "High", "Low", "Close"], prices), dates).to_csv(
                file, float_format="%.2f", **options
            )
            times.append(seconds(lambda: read_prices(Path(folder, "prices.csv"))))
    return [name, *(f"{x:.2f} s" for x in times), f"{times[1] / times[0]:.1f}×"]


def reading() -> Iterator[str]:
    dialects = {"ISO": {}, "German": {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}}
    yield markdown(
        ["minute bars", "100,000 rows", "a million", "ratio", "peak memory"],
        [isolated(_dialect, *item) for item in dialects.items()],
    )
