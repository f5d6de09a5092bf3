"""What ``sbts-hedge --quotes`` prints and writes."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from hedging.backtest import (
    COLOUR_OF,
    REAL,
    VERBS,
    Writer,
    mean_result,
    ratio_cell,
    standing,
    statistics_table,
    write_folder,
    write_pnl,
)
from hedging.chains import summary
from hedging.quotes import listed
from hedging.quotes.study import Gains, Study
from hedging.quotes.surface import MONTH, volatility
from sbts_torch.base import iso, keyed_generator
from sbts_torch.report import Cell, Section, data_uri, date_axis, fan, panel, render

RIVALS = {
    "delta": "the implied delta",
    "hull_white": "Hull and White",
    "hull_white_refitted": "Hull and White refitted daily",
    "no_generator": "ours with no generator",
}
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


def write_study(
    folder: Path,
    found: Study,
    settings: dict[str, Any],
    name: str,
    source: str,
    warnings: list[str],
) -> list[str]:
    """All files or none, and their names."""
    chain, claim = found.market.chain, found.claim
    quotes = chain.quotes.loc[found.positions.index]
    keys = {key: quotes[key].dt.strftime("%Y-%m-%d") for key in ("date", "expiry")}
    keys |= {"strike": quotes["listed"], "type": quotes["call"].map({True: "call", False: "put"})}
    table = pd.concat([pd.DataFrame(keys), found.positions.round(6)], axis=1)
    if chain.quotes["root"].nunique() > 1:
        table["root"] = quotes["root"]
    dates = iso(
        chain.spot.index[
            [
                found.market.first,
                found.market.cut - 1,
                found.market.cut,
                chain.quotes["row"].iloc[-1],
            ]
        ]
    )
    gains = {
        by: {group: x.to_plain() for group, x in groups.items()}
        for by, groups in found.gains.items()
    }
    plain: dict[str, Any] = {
        "input": source,
        "warnings": warnings,
        "settings": settings,
        "training": dates[:2],
        "test": dates[2:],
    }
    plain |= {
        "quotes": len(chain.quotes),
        "left_out": chain.left_out,
        "test_quotes": _test_quotes(found),
        "rate": chain.rate,
        "dividend_yield": found.market.dividend_yield,
        "fall_in_squared_error": gains,
    }
    others: dict[str, Writer] = {
        "positions.csv": partial(table.to_csv, index=False, lineterminator="\n")
    }
    if not isinstance(claim, str):
        plain |= {"option_cost": claim.option_cost, "strategies": claim.scores.to_plain()}
        pnl = pd.DataFrame(
            {key: x.numpy() for key, x in claim.scores.pnl.items()}, chain.spot.index[claim.starts]
        )
        others |= {"pnl.csv": partial(write_pnl, pnl), "hedger.safetensors": claim.hedger.save}
    return write_folder(
        folder, _page(found, settings, name, source, dates, warnings), plain, others
    )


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


def _page(
    found: Study,
    settings: dict[str, Any],
    name: str,
    source: str,
    dates: list[str],
    warnings: list[str],
) -> str:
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
            f"A {settings['steps']}-step {settings['claim']} is sold on {len(claim.starts):,} "
            "test dates. The option "
            "is the one nearest the money of the first expiry that outlasts it. A trade in it "
            "costs "
            f"{claim.option_cost:.2%} of its price, and {claim.marked:.0%} of its marks are "
            "quotes; the others "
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
            plots=[_smile(found), *_factor_fans(found, settings["seed"])],
        )
    )
    sections.append(
        Section("Settings", listing="\n".join(f"{key}: {value}" for key, value in settings.items()))
    )
    method = (
        f"The market was fitted on {dates[0]} to {dates[1]}, and tested from {dates[2]} to "
        f"{dates[3]}. No position uses anything after its own date's close."
    )
    title = f"Hedging options on {name} at their quotes"
    return render(title, source, [*verdicts(found), method], sections, warnings)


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


def _factor_fans(found: Study, seed: int) -> list[tuple[str, str]]:
    market, plots = found.market, []
    steps = min(252, len(market.spot) - market.cut)
    drawn = market.paths(market.cut - 1, 500, steps, keyed_generator(seed, 7))[1]
    dates, first = market.chain.spot.index, max(market.first, market.cut - 2 * steps)

    def at(factors: torch.Tensor, ratio: float, years: float = MONTH) -> torch.Tensor:
        return 100 * volatility(
            factors,
            factors.new_tensor(ratio).log(),
            factors.new_tensor(years),
            market.surfaces.flattening,
        )

    for label, measure in {
        "one-month volatility at the money, %": lambda x: at(x, 1),
        "skew: 95% less 105% strike, points": lambda x: at(x, 0.95) - at(x, 1.05),
        "three months less one, points": lambda x: at(x, 1, 3 * MONTH) - at(x, 1),
    }.items():
        axes, rows = panel("", label), slice(first, market.cut + steps)
        fan(axes, dates[market.cut - 1 : rows.stop], measure(drawn).numpy(), 2)
        axes.plot(
            dates[rows],
            measure(market.surfaces.factors[rows]),
            color=REAL,
            linewidth=0.9,
            label="real",
        )
        date_axis(axes)
        plots.append(
            (
                f"The {label.rsplit(',', 1)[0]}, generated from the last training date.",
                data_uri(axes),
            )
        )
    return plots
