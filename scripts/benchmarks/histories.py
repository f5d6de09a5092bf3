"""The saved hedger on long histories, on markets that it never saw, and hedging by a proxy."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from arch.data import sp500
from scipy.stats import gmean
from torch import Tensor

from hedging import Claim, EuropeanCall, Forward, SquaredError
from hedging.jobs import Backtest, run_backtest
from hedging.scenarios import WARMUP
from sbts_torch import datasets
from scripts.tables import markdown

STEPS = 21
RIVALS = ("history", "generated_only", "garch", "fitted_delta", "delta")
OIL_PERIODS = (("1987", "2019"), ("1987", "2026"), ("2007", "2019"), ("2021", "2026"))


def _read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / name, index_col=0, parse_dates=True)


def _tensor(prices: pd.Series | pd.DataFrame) -> Tensor:
    return torch.tensor(pd.DataFrame(prices).dropna().to_numpy()).float()


def _backtest(prices: pd.Series | pd.DataFrame, claim: Claim, **options: Any) -> Backtest:
    values = _tensor(prices)
    settings: dict[str, Any] = {"steps": STEPS, "periods_per_year": 252, "rate": 0, "cost": 0}
    cut = int(0.7 * len(values))
    return run_backtest(values, cut, claim, SquaredError(), seed=0, **settings, **options)


def _long_series(folder: Path) -> dict[str, pd.Series]:
    world, euro = _read(folder, "world_indices.csv"), _read(folder, "euro_fx.csv")
    return {
        "S&P 500": _read(folder, "sp500.csv")["close"],
        "Nasdaq-100": _read(folder, "ndx_vxn.csv")["ndx"],
        "Russell 2000": _read(folder, "rut_rvx.csv")["rut"],
        "Nikkei": world.iloc[:, 1],
        "Hang Seng": world.iloc[:, 2],
        "Brent": _read(folder, "brent.csv")["brent"],
        "gold": _read(folder, "gld_gvz.csv").iloc[:, 0],
        **{f"the euro in {name}": euro[name] for name in euro.columns[:2]},
        **dict(_read(folder, "earnings_stocks.csv.gz").iloc[:, 1::3].items()),
    }


def long_histories(folder: Path) -> Iterator[str]:
    results = {name: _backtest(x, EuropeanCall()) for name, x in _long_series(folder).items()}
    demo = _backtest(sp500.load()[["Close", "High", "Low"]], EuropeanCall(), bars=True)

    def ratios(result: Backtest) -> list[float]:
        return [result.scores.values["generated"] / result.scores.values[x] for x in RIVALS]

    table = {name: ratios(result) for name, result in results.items()}
    table |= {"geometric mean": gmean(list(table.values())), "the demo": ratios(demo)}
    rows = [[name, *(f"{x:.3f}" for x in row)] for name, row in table.items()]
    yield markdown(["RMSE of `generated` over that of", *RIVALS], rows)

    stocks = _read(folder, "earnings_stocks.csv.gz")
    indices = {"the demo's": demo, "that of the S&P 500 from 1990": results["S&P 500"]}
    yield markdown(
        ["hedger", "RMSE over the delta's", "on the worst stock", "least and most held"],
        [[name, *_on_other_stocks(result, stocks)] for name, result in indices.items()],
    )


def _on_other_stocks(index: Backtest, stocks: pd.DataFrame) -> list[str]:
    hedger, delta = index.strategies["generated"], index.strategies["delta"]
    ratios, held = {}, list[Tensor]()
    for name, closes in stocks.items():
        windows = datasets.windows(_tensor(closes), WARMUP + STEPS, keep=True).tensors[0]
        ratios[name] = float(hedger.pnl(windows).norm() / delta.pnl(windows).norm())
        held += hedger.positions(windows).aminmax()
    worst = max(ratios, key=ratios.__getitem__)
    return [
        f"{gmean(list(ratios.values())):.3f}",
        f"{ratios[worst]:.3f}, {worst}",
        f"{min(held):.2f}, {max(held):.2f}",
    ]


def by_proxy(folder: Path) -> Iterator[str]:
    oil = _read(folder, "brent.csv").join(_read(folder, "wti.csv"), how="inner")
    oil = oil[oil["wti"] > 0]
    pairs = {f"Brent by WTI, {first} to {last}": oil[first:last] for first, last in OIL_PERIODS}
    pairs["the Nikkei by the S&P 500"] = _read(folder, "world_indices.csv").iloc[:, [1, 0]]
    pairs["BAC by C"] = _read(folder, "earnings_stocks.csv.gz")[["BAC", "C"]]
    table = {}
    for name, prices in pairs.items():
        scores = _backtest(prices, Forward(), hedge_with=[1]).scores
        values, errors = scores.values, scores.errors
        table[name] = [
            values["generated"] / values["least_squares"],
            errors["generated"]["hedge_error"] / errors["least_squares"]["hedge_error"],
            values["generated"] / values["delta"],
            values["generated"] / values["unhedged"],
        ]
    table["geometric mean"] = gmean(list(table.values()))
    headings = ["least_squares", "the same, at one premium", "delta", "unhedged"]
    rows = [[name, *(f"{x:.3f}" for x in row)] for name, row in table.items()]
    yield markdown(["RMSE of `generated` over that of", *headings], rows)
