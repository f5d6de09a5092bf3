"""The page that ``sbts-hedge`` writes."""

from typing import Any

import numpy as np
import pandas as pd

from hedging.backtest.comparison import Backtest
from hedging.backtest.sources import SOURCES, WARMUP
from sbts_torch.report import (
    COLOURS,
    Cell,
    Section,
    data_uri,
    date_axis,
    densities,
    fan,
    panel,
    render,
)

STRATEGIES = {
    "generated": "the hedger trained on generated paths",
    "history": "the hedger trained on the history's own windows",
    "garch": "the hedger trained on GJR-GARCH paths",
    "delta": "the Black–Scholes delta at trailing volatility",
    "whalley_wilmott": "the Whalley–Wilmott band",
    "unhedged": "holding no hedge",
    "fitted_delta": "the delta with its volatility and premium fitted on the training dates",
}
_ROWS = {
    "premium": "premium",
    "mean": "mean PnL",
    "deviation": "PnL deviation",
    "rmse": "RMSE",
    "value_at_risk": "value at risk, 95%",
    "expected_shortfall": "expected shortfall, 95%",
    "turnover": "turnover",
    "costs": "costs",
}


def _standing(result: Backtest, rival: str) -> Cell:
    gap = result.gaps[rival]
    if gap.low > 0:
        return Cell("better", tone="good")
    return Cell("worse", tone="bad") if gap.high < 0 else Cell("within noise")


def verdicts(result: Backtest) -> list[str]:
    """Plain sentences on how the generated-path hedger compares."""
    verbs = {"better": "beats", "worse": "loses to", "within noise": "is within noise of"}
    lines: list[str] = []
    for standing, verb in verbs.items():
        rivals = [
            STRATEGIES[name] for name in result.gaps if _standing(result, name).text == standing
        ]
        if rivals:
            subject = "It" if lines else f"By {result.score_name}, {STRATEGIES['generated']}"
            listing = " and ".join(filter(None, [", ".join(rivals[:-1]), rivals[-1]]))
            lines.append(f"{subject} {verb} {listing}.")
    return lines


def hedge_page(
    result: Backtest,
    pnl: pd.DataFrame,
    name: str,
    summary: str,
    dates: list[str],
    settings: dict[str, Any],
) -> str:
    steps = settings["steps"]
    method = (
        f"Everything was fitted on {dates[0]} to {dates[1]}. The claim was then sold on each date "
        f"from {dates[2]}, and hedged for {steps} steps. These {len(pnl):,} windows overlap, and "
        f"hold about {len(pnl) // steps} independent ones."
    )
    sections = [
        Section(
            "Is the difference real?",
            f"Each strategy's {result.score_name} in % of the first price; lower is better. "
            "The gap is a rival's less the generated-path hedger's. "
            "Its 95% interval resamples a few long blocks of dates, since calm and wild spells last.",
            _comparison(result),
        ),
        Section("Profit and loss", plots=[_distributions(pnl), _over_time(pnl, steps)]),
        Section(
            "The hedge and its training paths",
            plots=[_positions(result, steps), _paths(result, steps)],
        ),
        Section(
            "The trained hedgers in detail",
            "In % of each window's first price, with 95% intervals. Risks are losses.",
            _statistics(result, list(SOURCES)),
        ),
        Section(
            "The baselines in detail",
            table=_statistics(result, [name for name in pnl if name not in SOURCES]),
        ),
        Section(
            "Settings", listing="\n".join(f"{key}: {value}" for key, value in settings.items())
        ),
    ]
    title = f"Hedging a {steps}-step {settings['claim']} on {name}"
    return render(title, summary, [*verdicts(result), method], sections)


def _comparison(result: Backtest) -> list[list[Cell]]:
    rows = [[Cell(text) for text in ("strategy", "score", "gap", "generated is")]]
    for name, score in result.scores.items():
        rest = [Cell(""), Cell("")]
        if gap := result.gaps.get(name):
            rest = [
                Cell(f"{100 * gap.value:+.3f}", f"{100 * gap.low:+.3f} to {100 * gap.high:+.3f}"),
                _standing(result, name),
            ]
        rows.append([Cell(name, STRATEGIES[name]), Cell(f"{100 * score:.3f}"), *rest])
    return rows


def _statistics(result: Backtest, names: list[str]) -> list[list[Cell]]:
    rows = [[Cell(""), *map(Cell, names)]]
    for field, label in _ROWS.items():
        digits = 0 if field == "turnover" else 2
        estimates = [
            [f"{100 * x:.{digits}f}" for x in getattr(result.results[name], field)]
            for name in names
        ]
        rows.append(
            [Cell(label), *(Cell(value, f"{low} to {high}") for value, low, high in estimates)]
        )
    return rows


def _distributions(pnl: pd.DataFrame) -> tuple[str, str]:
    axes = panel("PnL, % of the first price", "density")
    densities(axes, {name: 100 * pnl[name].to_numpy() for name in pnl if name != "unhedged"})
    return "The narrower around zero, the better the hedge.", data_uri(axes)


def _over_time(pnl: pd.DataFrame, steps: int) -> tuple[str, str]:
    axes = panel("date of sale", "trailing RMSE, %")
    span = min(6 * steps, len(pnl) // 3)
    for name in pnl.drop(columns="unhedged"):
        axes.plot(
            pnl.index,
            100 * pnl[name].pow(2).rolling(span).mean().clip(lower=0) ** 0.5,
            label=name,
            linewidth=1,
        )
    if isinstance(pnl.index, pd.DatetimeIndex):
        date_axis(axes)
    return f"The hedging error over the last {span} windows.", data_uri(axes)


def _positions(result: Backtest, steps: int) -> tuple[str, str]:
    axes, step = panel("price over the first price", "units held"), steps // 2
    windows = result.windows[:: max(1, len(result.windows) // 400)]
    moneyness = windows[:, WARMUP + step, 0] / windows[:, WARMUP, 0]
    for name, colour in (("delta", COLOURS[1]), ("generated", COLOURS[0])):
        held = result.strategies[name].positions(windows).view(len(windows), steps, -1)
        axes.scatter(
            moneyness,
            held[:, step, 0].cpu(),
            s=7,
            alpha=0.6,
            color=colour,
            linewidths=0,
            label=name,
        )
    return f"The learned hedge beside the delta, after {step} steps of the test windows.", data_uri(
        axes
    )


def _paths(result: Backtest, steps: int) -> tuple[str, str]:
    axes, x = panel("steps", "price over the first price"), np.arange(steps + 1)
    ours, real = (
        (paths[:, WARMUP:, 0] / paths[:, WARMUP, :1]).numpy()
        for paths in (result.generated, result.windows)
    )
    fan(axes, x, ours)
    lines = axes.plot(x, real[:: max(1, len(real) // 6)][:6].T, color=COLOURS[1], linewidth=0.9)
    lines[0].set_label("test windows")
    return "Generated training paths, and some real windows from the test.", data_uri(axes)
