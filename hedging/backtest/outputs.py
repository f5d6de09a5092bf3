"""What ``sbts-hedge`` writes."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from hedging.backtest.comparison import Backtest
from hedging.backtest.report import hedge_page, stress_figures
from hedging.strategies import DeepHedger
from sbts_torch.base import iso
from sbts_torch.storage import replacing_all, write_series


def write_outputs(
    files: list[Path],
    result: Backtest,
    prices: pd.DataFrame,
    cut: int,
    settings: dict[str, Any],
    name: str,
) -> None:
    """The report, the results, the PnL and the hedger, in that order; all of them or none."""
    starts = prices.index[cut : cut + len(result.windows)]
    pnl = pd.DataFrame(
        {strategy: values.numpy() for strategy, values in result.scores.pnl.items()}, starts
    )
    dates = iso(prices.index[[0, cut - 1, cut, -1]])
    plain = {
        "input": prices.attrs["summary"],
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
    with replacing_all(files) as (page, results, table, saved):
        page.write_text(
            hedge_page(result, pnl, name, prices.attrs["summary"], dates, settings), "utf-8"
        )
        results.write_text(json.dumps(plain, indent=2, allow_nan=False), "utf-8")
        with table.open("w", encoding="utf-8", newline="") as stream:
            write_series(pnl, stream, "start")
        hedger.save(saved)
