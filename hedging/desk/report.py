"""What a day's run prints and writes."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter

from hedging.backtest import Writer, write_folder
from hedging.desk.daily import FIGURES, BookHedge
from sbts_torch.report import Cell, Section, data_uri, densities, panel, render

UNITS = {
    "value": "of the options, in the prices' currency",
    "delta": "units of the underlying",
    "gamma": "change of delta for a price rise of 1",
    "vega": "for one point of volatility",
    "theta": "for one calendar day",
}
_CHOICES = {
    "with_trade": "with the trade",
    "without_trade": "without it",
    "with_delta_trade": "with the delta's",
}


def _figure(value: float, size: float | None = None) -> str:
    """To four digits of ``size``, by default its own, and never short of whole units."""
    size = abs(value if size is None else size)
    digits = min(max(3 - math.floor(math.log10(size)), 0), 6) if size else 0
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def sentences(day: BookHedge) -> list[str]:
    """The trade, the risks, and tomorrow."""
    size = max(abs(x) for x in (day.holding, day.trade, day.delta))

    def order(units: float) -> str:
        amount = _figure(abs(units), size)
        if not amount.strip("0."):
            return "trade nothing"
        return f"{'buy' if units > 0 else 'sell'} {amount} units"

    paid = f", at a cost of {_figure(day.cost)}" if day.cost else ""
    risks = ", ".join(f"{name} {_figure(getattr(day, name))}" for name in FIGURES[1:])
    hedged, bare, _ = (
        f"{'a loss of more' if x >= 0 else 'a gain of less'} than {_figure(abs(x))}"
        for x in (each["value_at_risk"] for each in _tomorrow(day).values())
    )
    wide = [_figure(x) for x in day.tomorrow.std()]
    return [
        f"{order(day.trade).capitalize()} at {day.spot:,.6g}{paid}, and so hold "
        f"{_figure(day.holding + day.trade, size)}. "
        f"The plain delta would {order(day.delta_trade)}.",
        f"The options are worth {_figure(day.value)}, with {risks}.",
        f"By the next close the PnL has a deviation of {wide[0]} with the trade, {wide[1]} without "
        f"it, and {wide[2]} with the plain delta's. One day in 20 "
        f"brings {hedged} with the trade, and {bare} without it.",
    ]


def _tomorrow(day: BookHedge) -> dict[str, dict[str, float]]:
    return {
        name: {
            "mean": float(pnl.mean()),
            "deviation": float(pnl.std()),
            "value_at_risk": -float(pnl.quantile(0.05)),
            "expected_shortfall": -float(pnl.nsmallest(len(pnl) // 20).mean()),
        }
        for name, pnl in day.tomorrow.items()
    }


def write_day(
    out: Path,
    day: BookHedge,
    title: str,
    summary: str,
    settings: dict[str, Any],
    warnings: list[str],
) -> list[str]:
    """The names of the files written, all of them or none."""
    positions = day.positions.assign(expiry=day.positions["expiry"].dt.strftime("%Y-%m-%d"))
    figures = ("spot", *FIGURES, "holding", "trade", "delta_trade", "cost", "notes")
    plain = {"date": str(day.date.date())} | {name: getattr(day, name) for name in figures}
    plain |= {
        "units": UNITS,
        "tomorrow": _tomorrow(day),
        "ladder": {
            "spot_moves": day.ladder.index.tolist(),
            "volatility_points": day.ladder.columns.tolist(),
            "pnl": day.ladder.to_numpy().tolist(),
        },
        "positions": positions.reset_index().to_dict("records"),
        "input": summary,
        "warnings": warnings,
        "settings": settings,
    }
    others: dict[str, Writer] = {
        "positions.csv": partial(positions.to_csv, lineterminator="\n"),
        "hedger.safetensors": day.hedger.save,
    }
    return write_folder(out, _page(day, title, summary, settings, warnings), plain, others)


def _page(
    day: BookHedge, title: str, summary: str, settings: dict[str, Any], warnings: list[str]
) -> str:
    sections = [
        Section(
            "If the price and volatility move now",
            "The PnL of the options and the holding after the trade, with every volatility moved "
            "by the same points.",
            _ladder(day),
            [_profile(day), _distributions(day)],
        ),
        Section(
            "Tomorrow",
            "The PnL by the next close on generated paths, after costs and interest. Implied "
            "volatilities follow the price as the history suggests, and all move together by "
            "chance besides. The value at risk and the shortfall are losses at 95%, and gains if "
            "negative. The mean comes from the marks' volatility against the forecast.",
            _outcomes(day),
        ),
        Section(
            "The book",
            "Delta is in units of the underlying, and gamma its change for a price rise of 1. Vega "
            "is for one point of volatility, and theta is today's decay for a calendar day. "
            "The forecast is the generator's volatility to expiry.",
            _rows(day),
        ),
        Section("Settings", listing="\n".join(f"{key}: {x}" for key, x in settings.items())),
    ]
    verdicts = [*sentences(day), " ".join(day.notes)]
    return render(f"A book on {title}, {day.date.date()}", summary, verdicts, sections, warnings)


def _ladder(day: BookHedge) -> list[list[Cell]]:
    size = day.ladder.abs().to_numpy().max()
    rows = [[Cell("price"), *(Cell(f"{x:+d} points" if x else "as marked") for x in day.ladder)]]
    for move, row in day.ladder.iterrows():
        cells = (Cell(_figure(x, size)) for x in row)
        rows.append(
            [Cell(f"{move:+.0%} to {day.spot * (1 + move):,.5g}" if move else "unchanged"), *cells]
        )
    return rows


def _outcomes(day: BookHedge) -> list[list[Cell]]:
    figures = _tomorrow(day)
    size = figures["with_trade"]["deviation"]
    rows = [[Cell(""), *map(Cell, ("mean", "deviation", "value at risk", "shortfall"))]]
    return rows + [
        [Cell(label), *(Cell(_figure(x, 10 * size)) for x in figures[name].values())]
        for name, label in _CHOICES.items()
    ]


def _rows(day: BookHedge) -> list[list[Cell]]:
    sizes = day.positions[list(FIGURES)].abs().max()
    rows = [[Cell(""), *map(Cell, FIGURES)]]
    for row in day.positions.itertuples():
        style = "American " if row.style == "american" else ""
        name = f"{row.quantity:+,g} × {row.multiplier:,g} {style}{row.type} {row.strike:,.8g}"
        detail = f"{_figure(row.price)} at {row.volatility:.1%} ({row.source})"
        detail += f", forward {row.forward:,.6g}, forecast {row.forecast:.1%}"
        cells = (Cell(_figure(getattr(row, risk), sizes[risk])) for risk in FIGURES)
        rows.append([Cell(f"{name}, {row.expiry.date()}", detail), *cells])
    return [
        *rows,
        [Cell("all options"), *(Cell(_figure(getattr(day, x), sizes[x])) for x in FIGURES)],
    ]


def _profile(day: BookHedge) -> tuple[str, str]:
    axes, moves = panel("price move, %", "PnL"), day.ladder.index.to_numpy()
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    trades = (day.trade, 0, day.delta_trade)
    for label, units in zip(_CHOICES.values(), trades, strict=True):
        pnl = day.ladder[0] + (units - day.trade) * day.spot * moves
        axes.plot(100 * moves, pnl, marker=".", label=label)
    return "At unchanged volatilities, which is what the plain delta assumes.", data_uri(axes)


def _distributions(day: BookHedge) -> tuple[str, str]:
    axes = panel("PnL by the next close", "density")
    axes.set_yticks([])
    axes.locator_params("x", nbins=5)
    densities(axes, {label: np.asarray(day.tomorrow[x]) for x, label in _CHOICES.items()}, 0.01)
    return "Tomorrow on generated paths, where volatilities move too.", data_uri(axes)
