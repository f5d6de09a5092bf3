"""The report of a book's day."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import EngFormatter

from hedging.jobs import GREEKS, BookHedge
from hedging.reports.day_options import hedging_sections, positions_section
from hedging.reports.day_words import sentences
from hedging.reports.figures import cells_of, with_total
from hedging.reports.writer import Report, table_writer
from hedging.risk import Tail
from sbts_torch.report import Cell, Section, data_uri, densities, panel

UNITS = {
    "value": "of the options, in the prices' currency",
    "delta": "units of the underlying",
    "gamma": "change of delta for a price rise of 1",
    "vega": "for one point of volatility",
    "theta": "for one calendar day",
    "rho": "for one point of interest",
}
_CHOICES = {
    "with_trade": "with the trade",
    "without_trade": "without it",
    "with_delta_trade": "with the delta's",
}
MOST_COLUMNS = 6
"""Vega by expiry is shown for so many underlyings, the largest, and for the others together."""
FEW_NOTES = 6
"""So many notes stand under the verdicts. More get a section of their own."""


def day_report(day: BookHedge, name: str) -> Report:
    """The report of that day, on the prices called ``name``."""
    verdicts = sentences(day)
    notes = [note for note in day.notes if note not in day.omissions]
    sections = [
        _orders(day),
        *hedging_sections(day),
        *_explained(day),
        _underlyings(day),
        _tomorrow(day),
        _ladder(day),
        _vega(day),
        positions_section(day),
    ]
    if len(notes) > FEW_NOTES:
        sections.append(Section("What the figures rest on", listing="\n\n".join(notes)))
    return Report(
        title=f"A book on {name}, {day.date.date()}",
        verdicts=[*verdicts, " ".join(notes)] if 0 < len(notes) <= FEW_NOTES else verdicts,
        sections=sections,
        printed=[*verdicts, *day.notes],
        results=_results(day),
        files={
            "orders.csv": table_writer(day.orders),
            "positions.csv": table_writer(day.positions.reset_index()),
            "hedger.safetensors": day.hedger.save,
        },
    )


def _results(day: BookHedge) -> dict[str, Any]:
    figures = ("rate", "spot", *GREEKS, "holding", "trade", "delta_trade", "cost", "notes")
    vegas = day.vega_by_expiry
    results = {
        "date": str(day.date.date()),
        **{name: getattr(day, name) for name in figures},
        "units": UNITS,
        "underlyings": day.underlyings.to_dict("index"),
        "orders": _records(day.orders),
        "hedges": _records(day.hedges),
        "beta_weighted_delta": {"benchmark": day.betas.benchmark, **day.beta_weighted_delta},
        "vega_by_expiry": {str(date.date()): row.to_dict() for date, row in vegas.iterrows()},
        "tomorrow": {name: Tail.of(pnl)._asdict() for name, pnl in day.tomorrow.items()},
        "ladder": {
            "spot_moves": day.ladder.index.tolist(),
            "volatility_points": day.ladder.columns.tolist(),
            "pnl": day.ladder.to_numpy().tolist(),
        },
        "positions": _records(day.positions.reset_index()),
    }
    if day.option_choices is not None:
        results["option_choices"] = day.option_choices.reset_index().to_dict("records")
    if (parts := day.explained_by_underlying) is not None:
        results["explained"] = parts.sum().to_dict()
        results["explained_by_underlying"] = parts.to_dict("index")
    return results


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Its rows for JSON, with dates as text and None for what is missing."""
    table = table.assign(expiry=table["expiry"].dt.strftime("%Y-%m-%d"))
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _orders(day: BookHedge) -> Section:
    own = day.underlyings
    shares = day.orders[day.orders["type"] == "stock"]
    ordered = shares.set_index("underlying")["quantity"].reindex(own.index, fill_value=0.0)
    table = {
        "held now": own["holding"],
        "order": ordered,
        "held after": own["holding"] + ordered,
        "plain delta's order": own["delta_trade"],
    }
    return Section(
        "What to trade",
        "In units of each underlying; a negative order is a sale. Each order hedges the options on "
        "its own underlying, and any that the notes say it stands in for. It differs from "
        "the plain delta's where volatility moves with the price, and where trading has a cost.",
        cells_of(
            pd.DataFrame(table),
            name=lambda name: Cell(str(name), f"at {own.loc[name, 'spot']:,.6g}"),
            one_size=True,
        ),
    )


def _explained(day: BookHedge) -> list[Section]:
    if (parts := day.explained_by_underlying) is None or day.previous_date is None:
        return []
    return [
        Section(
            f"Since {day.previous_date.date()}",
            "The change in the options' value, split by that day's Greeks. New trades are what was "
            "bought, sold or has expired since, at today's marks, and are no PnL. The total is the "
            "sum of the columns before it. The shares' PnL is that of what was held overnight, "
            "without dividends and interest.",
            cells_of(with_total(parts), one_size=True),
        )
    ]


def _underlyings(day: BookHedge) -> Section:
    own = day.underlyings
    weighted = (own["delta"] + own["holding"]) * own["spot"] * own["beta"] / 100
    table = own[list(GREEKS)].assign(**{"beta-weighted": weighted})

    def name(label: Any) -> Cell:
        return Cell(label, f"beta {own.loc[label, 'beta']:.2f}" if label in own.index else "")

    return Section(
        "The risks by underlying",
        "The value and the Greeks are the options' alone. Delta is in units of the underlying, and "
        "gamma its change for a price rise of 1. Vega and rho are for one point, and theta for a "
        "calendar day. The beta-weighted delta is what the options and the holding make before the "
        f"trade, if {day.betas.benchmark} rises by 1%. Betas are of the last year's returns.",
        cells_of(with_total(table, ("delta", "gamma")), name=name),
    )


def _tomorrow(day: BookHedge) -> Section:
    tails = {label: Tail.of(day.tomorrow[name]) for name, label in _CHOICES.items()}
    table = pd.DataFrame(tails, ["mean", "deviation", "value at risk", "shortfall"]).T
    text = (
        "The whole book's PnL by the next close on generated paths, after costs and interest. "
        "Implied volatilities follow each price as its history suggests, and move by chance "
        "besides. The value at risk and the shortfall are losses at 95%, and gains if negative. "
        "The mean comes from the marks' volatility against the forecast."
    )
    if len(day.underlyings) > 1:
        own = day.underlyings[["deviation", "shortfall"]].sort_values("shortfall", ascending=False)
        table = pd.concat([table, own.rename(index=lambda name: f"{name}, after any trade")])
        text += " Each underlying has its own deviation, and its share of the book's shortfall."
    axes = panel("PnL by the next close", "density")
    axes.set_yticks([])
    axes.locator_params("x", nbins=5)
    densities(axes, {label: np.asarray(day.tomorrow[x]) for x, label in _CHOICES.items()}, 0.01)
    plot = "Tomorrow on generated paths, where volatilities move too.", data_uri(axes)
    return Section("Tomorrow", text, cells_of(table, one_size=True), [plot])


def _ladder(day: BookHedge) -> Section:
    def name(move: Any) -> Cell:
        price = "" if day.spot is None else f" to {day.spot * (1 + move):,.5g}"
        return Cell(f"{move:+.0%}{price}" if move else "unchanged")

    table = day.ladder.rename(columns=lambda x: f"{x:+d} points" if x else "as marked")
    own, moves = day.underlyings, day.ladder.index.to_numpy()
    axes = panel("price move, %", "PnL")
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    before = day.ladder_before[0]
    lines = day.ladder[0], before, before + own["delta_trade"] @ own["spot"] * moves
    for label, pnl in zip(_CHOICES.values(), lines, strict=True):
        axes.plot(100 * moves, pnl, marker=".", label=label)
    return Section(
        "If prices and volatilities move now",
        "The PnL of the options and the holdings after the trade, with every price moved by the "
        "same share, and every volatility by the same points.",
        cells_of(table, "price", name, one_size=True),
        [("At unchanged volatilities, which is what the plain delta assumes.", data_uri(axes))],
    )


def _vega(day: BookHedge) -> Section:
    vegas = day.vega_by_expiry.rename(index=lambda date: str(date.date()))
    table = vegas[vegas.abs().sum().nlargest(MOST_COLUMNS).index]
    if vegas.shape[1] > MOST_COLUMNS:
        table = table.assign(others=vegas.drop(columns=table.columns).sum(axis=1))
    if vegas.shape[1] > 1:
        table = table.assign(all=vegas.sum(axis=1))
    return Section(
        "Vega by expiry",
        "What the options of each expiry gain if their implied volatility rises by one point.",
        cells_of(with_total(table), "expiry", one_size=True) if len(table) else (),
    )
