"""Splits that are put into real prices, and the real moves that must be told from them."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from sbts_torch import InputError
from sbts_torch.channels import CleanHistory, cleaned_as_declared, history_of
from sbts_torch.cleaning import LEAST_JUMP, log_moves
from scripts.tables import markdown

STOCKS = "earnings_stocks.csv.gz"
OTHERS = (
    "us_treasury_yields.csv",
    "japan_yields.csv",
    "uk_bank_rate.csv",
    "us_macro_monthly.csv",
    "credit_spreads.csv",
    "victoria_power.csv",
    "henry_hub.csv",
    "vix.csv",
)
RATIOS = {"3-for-2": 1.5, "2-for-1": 2, "4-for-1": 4, "1-for-10": 0.1, "pence to pounds": 100}
OUTCOMES = ("adjusted", "by another ratio", "refused", "taken as real")
DRAWS, ROWS = 15, 1260


def _read(folder: Path, file: str) -> pd.DataFrame:
    return pd.read_csv(folder / file, index_col=0, parse_dates=True)


def _cleaned(prices: pd.Series) -> CleanHistory:
    with warnings.catch_warnings(action="ignore"):
        return cleaned_as_declared(history_of("series", prices), None, None)


def _outcome(prices: pd.Series, ratio: float, rng: np.random.Generator) -> str:
    first, row = rng.integers(len(prices) - ROWS), rng.integers(5, ROWS - 5)
    split = prices.iloc[first : first + ROWS] * np.where(np.arange(ROWS) < row, ratio, 1)
    try:
        found = [each.ratio for each in _cleaned(split).splits if each.row == row]
    except InputError:
        return "refused"
    if not found:
        return "taken as real"
    return "adjusted" if np.isclose(found[0], ratio) else "by another ratio"


def _real_moves(prices: pd.Series) -> tuple[int, int, int]:
    """Its large moves, those that are adjusted for, and those that are while they are its last."""
    moves = np.abs(log_moves(prices.to_numpy()))
    rows = np.flatnonzero(np.isfinite(moves) & (moves > LEAST_JUMP)) + 1
    at_once = 0
    for row in rows:
        try:
            at_once += any(each.row == row for each in _cleaned(prices.iloc[: row + 1]).splits)
        except InputError:
            at_once += 1
    return len(rows), len(_cleaned(prices).splits), at_once


def splits_and_crashes(folder: Path) -> Iterator[str]:
    stocks, rng = _read(folder, STOCKS), np.random.default_rng(1)
    rows = []
    for name, ratio in RATIOS.items():
        counts = Counter(_outcome(stocks[x], ratio, rng) for x in stocks for _ in range(DRAWS))
        rows.append([name, *(f"{counts[x] / counts.total():.0%}" for x in OUTCOMES)])
    yield markdown(["split", *OUTCOMES], rows)
    rows = []
    for file in (STOCKS, *OTHERS):
        figures = [_real_moves(column.dropna()) for _, column in _read(folder, file).items()]
        rows.append([f"`{file}`", *np.sum(figures, 0)])
    head = ["file", "moves by a factor of 1.4 or more", "adjusted for"]
    yield markdown([*head, "adjusted for or refused, if the history ends on that day"], rows)
