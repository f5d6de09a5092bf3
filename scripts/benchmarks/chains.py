"""What the benchmarks on option chains share: two processes, a day's chain, and their tables."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
import torch

from sbts_torch import DataWarning

Rows = list[dict[str, Any]]


def _prepare() -> None:
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", DataWarning)


def in_two_processes(work: Callable[..., Rows], cases: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    """The rows that ``work`` gives for all those arguments."""
    with ProcessPoolExecutor(2, get_context("spawn"), _prepare) as pool:
        futures = [pool.submit(work, *case) for case in cases]
        return pd.DataFrame([row for future in futures for row in future.result()])


def as_typed(quotes: pd.DataFrame) -> pd.DataFrame:
    """Quotes that were read, as a user would pass them."""
    table = quotes[["date", "expiry", "strike"]].assign(
        type=np.where(quotes["call"], "call", "put")
    )
    if quotes["spread"].isna().all():
        return table.assign(price=quotes["price"])
    half = quotes["spread"] / 2
    return table.assign(bid=quotes["price"] - half, ask=quotes["price"] + half)


def evenly(items: Any, count: int) -> Any:
    """Up to so many of them, at even steps."""
    return items[np.unique(np.linspace(0, len(items) - 1, count).astype(int))]


def ratio_rows(ratios: pd.DataFrame, counts: Mapping[str, int]) -> list[list[str]]:
    """A row for each chain, and one for their geometric mean."""
    rows = [
        [name, str(counts[name]), *(f"{x:.2f}" for x in own)] for name, own in ratios.iterrows()
    ]
    return [*rows, ["geometric mean", "", *(f"{x:.2f}" for x in np.exp(np.log(ratios).mean()))]]
