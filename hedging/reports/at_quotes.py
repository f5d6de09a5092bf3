"""The report of a backtest at a chain's quotes."""

from typing import Any

import pandas as pd
import torch

from hedging.hedges import listed
from hedging.jobs import Gains, Study
from hedging.market import summary, volatility
from hedging.reports.tables import (
    COLOUR_OF,
    REAL,
    VERBS,
    mean_result,
    ratio_cell,
    statistics_table,
    summary_table,
)
from hedging.reports.writer import Report, pnl_writer, table_writer
from hedging.risk import standing
from sbts_torch.base import iso
from sbts_torch.report import Cell, Section, data_uri, date_axis, fan, panel

RIVALS = {
    "delta": "the implied delta",
    "hull_white": "Hull and White",
    "hull_white_refitted": "Hull and White refitted daily",
    "no_generator": "ours with no generator",
}
FAN_DAYS, FAN_STEPS = 91, 21
EXPIRY_COLOURS = ("#0f7f8c", "#8c6d31", "#d6619c")


def verdicts(found: Study) -> list[str]:
    lines = []
    for kind, gains in found.gains["type"].items():
        ratios = gains.generated_over
        words = {name: VERBS[standing(ratios[name], gains.periods)] for name in ratios}
        delta, fitted, refitted, without = (f"{ratios[name].value:.2f}" for name in RIVALS)
        lines.append(
            f"For {kind}, the generated hedge {words['hull_white']} Hull and White's. Its one-day "
            f"squared error is {fitted} times theirs, {refitted} times theirs refitted daily, "
            f"{delta} times the implied delta's, and {without} times its own with no generator."
        )
    if isinstance(found.claim, str):
        return [*lines, f"The claim was not hedged. {found.claim}"]
    scores = found.claim.scores
    helped, plain = (100 * x for x in scores.values.values())
    verb = VERBS[scores.standing("stock_only")]
    return [
        *lines,
        f"For the claim, a hedge with a listed option {verb} one with the underlying alone: its "
        f"{scores.name} is {helped:.3f}% of the price against {plain:.3f}%.",
        mean_result(scores),
    ]


def study_report(found: Study, claim_name: str, name: str) -> Report:
    """The report on the options of the underlying called ``name``, and on that claim."""
    market, claim = found.market, found.claim
    chain = market.chain
    rows = [market.first, market.cut - 1, market.cut, chain.quotes["row"].iloc[-1]]
    dates = iso(chain.spot.index[rows])
    results: dict[str, Any] = {
        "training": dates[:2],
        "test": dates[2:],
        "quotes": len(chain.quotes),
        "left_out": chain.left_out,
        "test_quotes": _test_quotes(found),
        "rate": chain.rate,
        "dividend_yield": market.dividend_yield,
        "fall_in_squared_error": {
            by: {group: x.to_plain() for group, x in groups.items()}
            for by, groups in found.gains.items()
        },
    }
    files = {"positions.csv": table_writer(_positions(found))}
    printed = verdicts(found)
    if not isinstance(claim, str):
        results |= {"option_cost": claim.option_cost, "strategies": claim.scores.to_plain()}
        starts = chain.spot.index[claim.starts]
        pnl = pd.DataFrame({key: x.numpy() for key, x in claim.scores.pnl.items()}, starts)
        files |= {"pnl.csv": pnl_writer(pnl), "hedger.safetensors": claim.hedger.save}
        printed = [summary_table(claim.scores), "", *printed]
    method = (
        f"The market was fitted on {dates[0]} to {dates[1]}, and tested from {dates[2]} to "
        f"{dates[3]}. No position uses anything after its own date's close."
    )
    return Report(
        title=f"Hedging options on {name} at their quotes",
        verdicts=[*verdicts(found), method],
        sections=_sections(found, claim_name),
        printed=printed,
        results=results,
        files=files,
    )


def _positions(found: Study) -> pd.DataFrame:
    """Each test quote's contract as it was listed, and what each strategy holds against it."""
    every = found.market.chain.quotes
    quotes = every.loc[found.positions.index]
    types = quotes["call"].map({True: "call", False: "put"})
    keys = quotes[["date", "expiry"]].assign(strike=quotes["listed"], type=types)
    table = pd.concat([keys, found.positions.round(6)], axis=1)
    return table.assign(root=quotes["root"]) if every["root"].nunique() > 1 else table


def _test_quotes(found: Study) -> dict[str, int]:
    """Each has a position, but not each can be scored."""
    quotes = found.market.chain.quotes.loc[found.positions.index]
    scope, scored = listed.in_scope(quotes), listed.judged(quotes)
    counts = {
        "scored": scored,
        "too near expiry or too far from the money": ~scope,
        "with no quote on the next day": scope & ~scored,
    }
    return {cause: int(rows.sum()) for cause, rows in counts.items()}


def _sections(found: Study, claim_name: str) -> list[Section]:
    chain, claim = found.market.chain, found.claim
    misfit = (found.market.surfaces.at_quotes(chain) - chain.column("vol")).abs().nanmedian()
    sections = [
        Section(
            f"Listed options by {by}",
            "The generated hedge's mean squared one-day error over each rival's, with 95% "
            "intervals. Below 1 it is better. A ratio is coloured where its interval leaves out 1. "
            f"Of the test's quotes: {summary(_test_quotes(found))}." * (by == "type"),
            _table(groups),
            [_over_time(found)] if by == "type" else [],
        )
        for by, groups in found.gains.items()
    ]
    if not isinstance(claim, str):
        text = (
            f"A {claim.hedger.terms.steps}-step {claim_name} is sold on {len(claim.starts):,} "
            "test dates. The option is the one nearest the money of the first expiry that outlasts "
            f"it. A trade in it costs {claim.option_cost:.2%} of its price, and {claim.marked:.0%} "
            "of its marks are quotes; the others "
            "follow the surface. The forwards of the training dates show a yield of "
            f"{found.market.dividend_yield:.1%}, at interest of {chain.rate:.1%}. "
            "Figures are in % of the price at the sale."
        )
        sections.append(
            Section(
                "What a listed option adds",
                text,
                statistics_table(claim.scores, list(claim.scores.pnl)),
            )
        )
    text = (
        f"{len(chain.quotes):,} quotes were used. Left out: {summary(chain.left_out)}. The surface "
        f"misses the median quote by {100 * misfit:.2f} volatility points; each option keeps its "
        "own misfit."
    )
    sections.append(
        Section(
            "The surface, real and generated",
            text,
            plots=[_smile(found), _level_fan(found)],
        )
    )
    return sections


def _table(groups: dict[str, Gains]) -> list[list[Cell]]:
    rows = [[Cell(text) for text in ("options", *RIVALS.values())]]
    for label, gains in groups.items():
        cells = (ratio_cell(gains.generated_over[name], gains.periods) for name in RIVALS)
        rows.append([Cell(label, f"{gains.quotes:,} quotes"), *cells])
    return rows


def _over_time(found: Study) -> tuple[str, str]:
    chain, axes = found.market.chain, panel("", "saved, % of the delta's whole error")
    squares = listed.errors(chain, found.positions) ** 2
    totals = squares.groupby(chain.quotes["date"]).sum().cumsum()
    for name in reversed(listed.STRATEGIES):
        saved = 100 * (totals["delta"] - totals[name]) / totals["delta"].iloc[-1]
        axes.plot(saved, label=name, color=COLOUR_OF[name], linewidth=1)
    date_axis(axes)
    return "The squared error saved so far against the implied delta.", data_uri(axes)


def _smile(found: Study) -> tuple[str, str]:
    market, axes = found.market, panel("strike over forward", "implied volatility, %")
    quotes = market.chain.quotes
    quotes = quotes[
        (quotes["row"] >= market.cut)
        & quotes["vol"].notna()
        & quotes["delta"].abs().between(0.03, 0.97)
    ]
    day = quotes[quotes["row"] == quotes["row"].value_counts().idxmax()]
    expiries = list(day.groupby("years"))
    for colour, (years, part) in zip(
        EXPIRY_COLOURS, expiries[:: -(-len(expiries) // 3)], strict=False
    ):
        ratios = part["strike"] / part["forward"]
        grid = torch.linspace(ratios.min(), ratios.max(), 40, device="cpu").double()
        fitted = volatility(
            market.factors[day["row"].iloc[0]],
            grid.log(),
            grid.new_tensor(years),
            market.surfaces.flattening,
        )
        axes.scatter(ratios, 100 * part["vol"], s=10, color=colour)
        axes.plot(grid, 100 * fitted, color=colour, label=f"{365 * years:.0f} days")
    return f"Quotes and the fitted surface on {day['date'].iloc[0].date()}.", data_uri(axes)


def _level_fan(found: Study) -> tuple[str, str]:
    market, axes = found.market, panel("", "volatility at the money, %")
    start = market.cut - 1
    steps = min(FAN_STEPS, len(market.spot) - market.cut)
    years = market.factors.new_tensor(FAN_DAYS / 365)
    real = 100 * volatility(market.factors, 0 * years, years, market.surfaces.flattening)
    drawn = real[start] * found.outlooks.course(start, 500, steps).level(FAN_DAYS)
    dates, rows = (
        market.chain.spot.index,
        slice(max(market.first, start - 3 * steps), start + steps + 1),
    )
    fan(axes, dates[start : rows.stop], drawn.numpy(), 2)
    axes.plot(dates[rows], real[rows], color=REAL, linewidth=0.9, label="real")
    date_axis(axes)
    caption = "The three-month implied volatility, generated from the last training date."
    return caption, data_uri(axes)
