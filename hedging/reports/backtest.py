"""The report of a backtest on prices alone."""

import numpy as np
import pandas as pd

from hedging.hedges import TRAINED
from hedging.jobs import Backtest
from hedging.problem import on_first_asset
from hedging.reports.backtest_words import described, proxy_hedge, verdicts, what_is_traded
from hedging.reports.tables import (
    COLOUR_OF,
    REAL,
    percent_cell,
    ratio_cell,
    standing_cell,
    statistics_table,
    summary_table,
)
from hedging.reports.writer import Report, pnl_writer
from hedging.risk import Scores
from hedging.scenarios import WARMUP
from hedging.strategies import DeepHedger
from sbts_torch.base import iso
from sbts_torch.report import (
    Cell,
    Section,
    data_uri,
    date_axis,
    densities,
    fan,
    panel,
)


def backtest_report(
    result: Backtest, prices: pd.DataFrame, cut: int, claim: str, name: str
) -> Report:
    """The report on that ``claim``, tested from row ``cut`` of the prices called ``name``."""
    scores, hedger = result.scores, result.strategies["generated"]
    assert isinstance(hedger, DeepHedger)
    steps = hedger.terms.steps
    starts = prices.index[result.sales]
    pnl = pd.DataFrame({strategy: x.numpy() for strategy, x in scores.pnl.items()}, starts)
    dates = iso(prices.index[[0, cut - 1, cut, -1]])
    series = list(prices)
    traded = [k for k, can in enumerate(hedger.terms.tradable) if can]
    sentences = verdicts(result)
    if len(series) > 1:
        sentences.append(what_is_traded(hedger.terms.claim, series, traded))
        name = series[0] if on_first_asset(hedger.terms.claim) else name
    if len(traded) < len(series):
        sentences.append(proxy_hedge(result, series, traded))
    results = {
        "series": series,
        "traded": [series[k] for k in traded],
        "real_share": result.real_share,
        "training": dates[:2],
        "test": dates[2:],
        "windows": len(pnl),
        "strategies": scores.to_plain(),
        "score_less_generated": {rival: gap._asdict() for rival, gap in scores.gaps.items()},
        "generated_over": {rival: x._asdict() for rival, x in scores.ratios.items()},
        "independent_periods": scores.periods,
    }
    if result.stress:
        results["stress"] = stress_figures(result)
    method = (
        f"Everything was fitted on {dates[0]} to {dates[1]}. The claim was then sold on each date "
        f"from {dates[2]}, and hedged for {steps} steps. These {len(pnl):,} windows overlap, and "
        f"hold about {scores.periods} independent ones."
    )
    return Report(
        title=f"Hedging a {steps}-step {claim} on {name}",
        verdicts=[*sentences, method],
        sections=_sections(result, pnl, steps, series),
        printed=[summary_table(scores), "", *sentences],
        results=results,
        files={"pnl.csv": pnl_writer(pnl), "hedger.safetensors": hedger.save},
    )


def _sections(result: Backtest, pnl: pd.DataFrame, steps: int, series: list[str]) -> list[Section]:
    return [
        Section(
            "Is the difference real?",
            f"Each strategy's {result.scores.name} in % of the first price; lower is better. "
            "The 95% intervals rest on a few long blocks of dates, since calm and wild periods "
            "last.",
            _comparison(result),
        ),
        Section(
            "The premium or the hedge?",
            "Root mean squares, in % of the first price. The premium's error is its distance from "
            "the Black–Scholes price at the volatility that the window went on to have. The "
            "hedge's is the rest of the PnL: what would remain at that price. The two partly "
            "offset each other, so either may exceed the RMSE.",
            _errors(result.scores),
        ),
        *_stress(result),
        Section("Profit and loss", plots=[_distributions(pnl), _over_time(pnl, steps)]),
        Section(
            "The hedge and its training paths",
            plots=[
                _hedge_ratios(result, pnl.index, series)
                if "least_squares" in pnl
                else _positions(result, steps),
                _paths(result, steps),
            ],
        ),
        Section(
            "The trained hedgers in detail",
            "In % of each window's first price, with 95% intervals. Risks are losses.",
            statistics_table(result.scores, [name for name in pnl if name in TRAINED]),
        ),
        Section(
            "The baselines in detail",
            table=statistics_table(result.scores, [name for name in pnl if name not in TRAINED]),
        ),
    ]


def _comparison(result: Backtest) -> list[list[Cell]]:
    scores = result.scores
    measure = "generated over it" if scores.ratios else "less generated"
    rows = [[Cell(text) for text in ("strategy", "score", measure, "generated is")]]
    for name, score in scores.values.items():
        rest = [Cell(""), Cell("")]
        if name in scores.gaps:
            gap = (
                ratio_cell(scores.ratios[name], scores.periods)
                if scores.ratios
                else percent_cell(scores.gaps[name], 3, "+")
            )
            rest = [gap, standing_cell(scores.standing(name))]
        rows.append([Cell(name, described(name, result)), Cell(f"{100 * score:.3f}"), *rest])
    return rows


def _errors(scores: Scores) -> list[list[Cell]]:
    rows = [[Cell(text) for text in ("strategy", "mean PnL", "premium's error", "hedge's error")]]
    for name, errors in scores.errors.items():
        figures = [f"{100 * scores.results[name].mean.value:+.3f}"]
        figures += [f"{100 * x:.3f}" for x in errors.values()]
        rows.append([Cell(name), *map(Cell, figures)])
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
        axes,
        {name: 100 * pnl.numpy() for name, pnl in result.stress.items() if name != "unhedged"},
        colours=COLOUR_OF,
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
    densities(
        axes,
        {name: 100 * pnl[name].to_numpy() for name in pnl if name != "unhedged"},
        colours=COLOUR_OF,
    )
    return "The narrower around zero, the better the hedge.", data_uri(axes)


def _over_time(pnl: pd.DataFrame, steps: int) -> tuple[str, str]:
    axes = panel("date of sale", "trailing RMSE, %")
    span = min(6 * steps, len(pnl) // 3)
    for name in pnl.drop(columns="unhedged"):
        axes.plot(
            pnl.index,
            100 * pnl[name].pow(2).rolling(span).mean().clip(lower=0) ** 0.5,
            label=name,
            color=COLOUR_OF[name],
            linewidth=1,
        )
    if isinstance(pnl.index, pd.DatetimeIndex):
        date_axis(axes)
    return f"The hedging error over the last {span} windows.", data_uri(axes)


def _positions(result: Backtest, steps: int) -> tuple[str, str]:
    axes, step = panel("price over the first price", "units held"), steps // 2
    windows = result.windows[:: max(1, len(result.windows) // 400)]
    moneyness = windows[:, WARMUP + step, 0] / windows[:, WARMUP, 0]
    for name in ("delta", "generated"):
        held = result.strategies[name].positions(windows).view(len(windows), steps, -1)
        axes.scatter(
            moneyness,
            held[:, step, 0].cpu(),
            s=7,
            alpha=0.6,
            color=COLOUR_OF[name],
            linewidths=0,
            label=name,
        )
    return f"The learned hedge beside the delta, after {step} steps of the test windows.", data_uri(
        axes
    )


def _hedge_ratios(result: Backtest, dates: pd.Index, series: list[str]) -> tuple[str, str]:
    """The value held in the first traded series at each sale, which is a proxy's hedge ratio."""
    traded = result.strategies["generated"].terms.tradable.index(True)
    axes = panel("date of sale", "value held, over the notional")
    spots = result.windows[:, WARMUP]
    for name in ("delta", "generated", "least_squares"):
        units = result.strategies[name].positions(result.windows)[:, 0, traded].cpu()
        ratios = units * spots[:, traded] / spots[:, 0]
        axes.plot(dates, ratios, label=name, color=COLOUR_OF[name], linewidth=1)
    if isinstance(dates, pd.DatetimeIndex):
        date_axis(axes)
    return f"The hedge in {series[traded]} at each sale.", data_uri(axes)


def _paths(result: Backtest, steps: int) -> tuple[str, str]:
    axes, x = panel("steps", "price over the first price"), np.arange(steps + 1)
    ours, real = (
        (paths[:, WARMUP:, 0] / paths[:, WARMUP, :1]).numpy()
        for paths in (result.generated, result.windows)
    )
    fan(axes, x, ours)
    lines = axes.plot(x, real[:: max(1, len(real) // 6)][:6].T, color=REAL, linewidth=0.9)
    lines[0].set_label("test windows")
    return "Generated training paths, and some real windows from the test.", data_uri(axes)
