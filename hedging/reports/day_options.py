"""The sections of a day's report that list options: those held, and those that could hedge them."""

from typing import Any

import pandas as pd

from hedging.jobs import GREEKS, BookHedge
from hedging.reports.figures import cells_of, figure, with_total
from sbts_torch.report import Cell, Section


def hedging_sections(day: BookHedge) -> list[Section]:
    """The options to trade, and what other numbers of them would do. With no chain, none."""
    if (choices := day.option_choices) is None:
        return []
    risks = choices.drop(columns=["cost", "contracts"])
    table = choices.drop(columns="contracts").rename(columns={"deviation": "tomorrow"})

    def name_of(count: Any) -> Cell:
        label = f"up to {count} option{'s' * (count > 1)}" if count else "shares alone"
        return Cell(label, choices.loc[count, "contracts"])

    text = (
        "What the best few contracts of the chain would cost in spreads, and the deviation of the "
        "PnL that they would leave with the best hedge in shares. An option is used only if it "
        "removes more risk than it costs. To have them in the orders, pass --max-options."
    )
    cells = cells_of(table, name=name_of, one_size=True)
    for row, removed in zip(cells[2:], (1 - risks / risks.iloc[0]).to_numpy()[1:], strict=True):
        row[2:] = [
            Cell(x.text, f"{share:.0%} removed") for x, share in zip(row[2:], removed, strict=True)
        ]
    sections = [Section("Listed options as hedges", text, cells)]
    if len(day.hedges):
        text = "The cost is that of crossing each spread. The order in shares counts on these."
        sections.insert(
            0, Section("The options to trade", text, _option_cells(day, day.hedges, "cost"))
        )
    return sections


def positions_section(day: BookHedge) -> Section:
    """The book's options and exotics, each with its mark."""
    text = (
        "Under each is the price of one unit, its volatility and where that mark comes from. The "
        "forecast is the generator's volatility to its expiry."
    )
    if "terms" in day.positions:
        text += (
            " An exotic's price has its Monte Carlo error, and its volatility is at the money. "
            "One on several underlyings has a row for each, with an equal share of its value."
        )
    return Section(
        "The options", text, _option_cells(day, day.positions) if len(day.positions) else ()
    )


def _option_cells(day: BookHedge, options: pd.DataFrame, *more: str) -> list[list[Cell]]:
    rows = list(options.itertuples())

    def name(place: Any) -> Cell:
        if place == "all":
            return Cell("all options")
        row = rows[place]
        contract = f"{row.root or row.underlying} {row.expiry.date()} {row.type}"
        contract += f" {row.strike:,.8g}" if row.type not in ("autocallable", "cliquet") else ""
        price = figure(row.price)
        if row.style == "american":
            price = f"American, {price}"
        elif row.style == "exotic":
            price = f"{row.terms}; " * bool(row.terms) + f"{price} ± {figure(row.error, row.price)}"
        return Cell(
            f"{row.quantity:+,.10g} × {row.multiplier:,.10g} {contract}",
            f"{price} at {row.volatility:.1%} ({row.source}), forward {row.forward:,.6g}, "
            f"forecast {row.forecast:.1%}",
        )

    table = options[[*GREEKS, *more]].reset_index(drop=True)
    unsummed = ("delta", "gamma") if len(day.underlyings) > 1 else ()
    return cells_of(with_total(table, unsummed), name=name)
