"""The page that ``sbts-hedge`` writes."""

from typing import Any

import numpy as np
import pandas as pd

from hedging.backtest.comparison import Backtest
from hedging.backtest.scores import Scores, standing
from hedging.backtest.sources import SOURCES, WARMUP
from hedging.problem import Estimate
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


def standing_cell(gap: Estimate) -> Cell:
    text = standing(gap)
    return Cell(text, tone={"better": "good", "worse": "bad"}.get(text, ""))


def percent_cell(estimate: Estimate, digits: int = 2, sign: str = "") -> Cell:
    value, low, high = (f"{100 * x:{sign}.{digits}f}" for x in estimate)
    return Cell(value, f"{low} to {high}")


def verdicts(result: Backtest) -> list[str]:
    """Plain sentences on how the generated-path hedger compares."""
    verbs = {"better": "beats", "worse": "loses to", "within noise": "is within noise of"}
    lines, gaps = list[str](), result.scores.gaps
    for word, verb in verbs.items():
        rivals = [STRATEGIES[name] for name in gaps if standing(gaps[name]) == word]
        if rivals:
            subject = "It" if lines else f"By {result.scores.name}, {STRATEGIES['generated']}"
            listing = " and ".join(filter(None, [", ".join(rivals[:-1]), rivals[-1]]))
            lines.append(f"{subject} {verb} {listing}.")
    if result.stress:
        lines.append(
            f"Under the stress scenario its mean PnL is {result.stress['generated'].mean():+.2%} "
            "of the last price."
        )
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
            f"Each strategy's {result.scores.name} in % of the first price; lower is better. "
            "The gap is a rival's less the generated-path hedger's. "
            "Its 95% interval resamples a few long blocks of dates, since calm and wild spells "
            "last.",
            _comparison(result.scores),
        ),
        *_stress(result),
        Section("Profit and loss", plots=[_distributions(pnl), _over_time(pnl, steps)]),
        Section(
            "The hedge and its training paths",
            plots=[_positions(result, steps), _paths(result, steps)],
        ),
        Section(
            "The trained hedgers in detail",
            "In % of each window's first price, with 95% intervals. Risks are losses.",
            statistics_table(result.scores, list(SOURCES)),
        ),
        Section(
            "The baselines in detail",
            table=statistics_table(result.scores, [name for name in pnl if name not in SOURCES]),
        ),
        Section(
            "Settings", listing="\n".join(f"{key}: {value}" for key, value in settings.items())
        ),
    ]
    title = f"Hedging a {steps}-step {settings['claim']} on {name}"
    return render(title, summary, [*verdicts(result), method], sections)


def _comparison(scores: Scores) -> list[list[Cell]]:
    rows = [[Cell(text) for text in ("strategy", "score", "gap", "generated is")]]
    for name, score in scores.values.items():
        gap = scores.gaps.get(name)
        rest = (
            [Cell(""), Cell("")] if gap is None else [percent_cell(gap, 3, "+"), standing_cell(gap)]
        )
        rows.append([Cell(name, STRATEGIES[name]), Cell(f"{100 * score:.3f}"), *rest])
    return rows


def statistics_table(scores: Scores, names: list[str]) -> list[list[Cell]]:
    rows = [[Cell(""), *(Cell(name.replace("_", " ")) for name in names)]]
    for field, label in _ROWS.items():
        cells = (
            percent_cell(getattr(scores.results[name], field), 0 if field == "turnover" else 2)
            for name in names
        )
        rows.append([Cell(label), *cells])
    return rows


def stress_figures(result: Backtest) -> dict[str, dict[str, float]]:
    return {
        name: {"mean": float(pnl.mean())}
        | {f"{share:.0%} quantile": float(pnl.quantile(share)) for share in (0.05, 0.95)}
        for name, pnl in result.stress.items()
    }


def _stress(result: Backtest) -> list[Section]:
    if not (figures := stress_figures(result)):
        return []
    table = [[Cell("strategy"), *map(Cell, figures["generated"])]]
    table += [
        [Cell(name), *(Cell(f"{100 * x:+.2f}") for x in row.values())]
        for name, row in figures.items()
    ]
    axes = panel("PnL, % of the last price", "density")
    densities(
        axes, {name: 100 * pnl.numpy() for name, pnl in result.stress.items() if name != "unhedged"}
    )
    text = (
        "The claim is sold on the file's last date, and hedged along paths that pass through the "
        "scenario. PnL is in % of the last price."
    )
    return [
        Section(
            "Under the stress scenario",
            text,
            table,
            [("Each hedge's PnL under the scenario.", data_uri(axes))],
        )
    ]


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
