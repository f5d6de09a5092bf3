"""What ``sbts-hedge`` writes."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from hedging.backtest.comparison import Backtest
from hedging.backtest.folder import Writer, write_folder
from hedging.backtest.report import hedge_page, stress_figures
from hedging.strategies import DeepHedger
from sbts_torch.base import iso
from sbts_torch.storage import write_series


def write_outputs(
    folder: Path,
    result: Backtest,
    prices: pd.DataFrame,
    cut: int,
    settings: dict[str, Any],
    name: str,
    summary: str,
    warnings: list[str],
) -> list[str]:
    """Write the report, the results, the PnL and the hedger, and return the files' names."""
    starts = prices.index[result.sales]
    pnl = pd.DataFrame(
        {strategy: values.numpy() for strategy, values in result.scores.pnl.items()}, starts
    )
    dates = iso(prices.index[[0, cut - 1, cut, -1]])
    plain = {
        "input": summary,
        "warnings": warnings,
        "series": list(prices),
        "settings": settings,
        "training": dates[:2],
        "test": dates[2:],
        "windows": len(pnl),
        "strategies": result.scores.to_plain(),
        "score_less_generated": {name: gap._asdict() for name, gap in result.scores.gaps.items()},
        "generated_over": {name: x._asdict() for name, x in result.scores.ratios.items()},
        "independent_periods": result.scores.periods,
    } | ({"stress": stress_figures(result)} if result.stress else {})
    hedger = result.strategies["generated"]
    assert isinstance(hedger, DeepHedger)
    page = hedge_page(result, pnl, name, summary, dates, settings, warnings)
    others: dict[str, Writer] = {
        "pnl.csv": partial(write_pnl, pnl),
        "hedger.safetensors": hedger.save,
    }
    return write_folder(folder, page, plain, others)


def write_pnl(pnl: pd.DataFrame, file: Path) -> None:
    """A row for each window, by its start."""
    with file.open("w", encoding="utf-8", newline="") as stream:
        write_series(pnl, stream, "start")
