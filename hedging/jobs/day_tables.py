"""A day's marks and hedges by underlying, and the tables that its result makes of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from torch import Tensor

from hedging.hedges import Exposure
from hedging.instruments import Book
from hedging.jobs.day_result import GREEKS
from hedging.market import Snapshot
from hedging.pricing import Risks
from hedging.scenarios import News
from hedging.valuation import Mark

POSITION = ["line", "sheet", "underlying", "root", "type", "strike", "expiry", "quantity"]
POSITION += ["multiplier", "style", "volatility", "source", "forecast", "forward", "price", *GREEKS]
ORDER = ["underlying", "type", "strike", "expiry", "quantity", "price"]
LEAST_CONTRACT = 10
"""Where a contract is on at least so many units, an order is for whole ones."""


@dataclass(frozen=True)
class Valued:
    """The options on one underlying, marked today and along its paths.

    Attributes:
        forecasts: for each mark, the generator's volatility to its expiry.
        risks: of one unit of each, and ``rungs`` their part of the ladder.
        stretch: the factor on the generator's moves, and ``news`` any jump beside them.
        options_pnl: the options' PnL by the next close on each path, and ``unit_pnl`` one share's.
    """

    market: Snapshot
    holding: float
    marks: list[Mark]
    forecasts: list[float]
    risks: list[Risks]
    rungs: Tensor
    news: News | None
    stretch: float
    exposure: Exposure
    options_pnl: Tensor
    unit_pnl: Tensor

    @property
    def has_live_options(self) -> bool:
        """Whether any of the options expires after today."""
        return any(mark.formula.days > 0 for mark in self.marks)

    def tomorrow(self, trade: float, cost: float) -> np.ndarray:
        """The PnL by the next close on each path after that trade, which has that ``cost``."""
        pnl = self.options_pnl + (self.holding + trade) * self.unit_pnl
        return pnl.numpy() - cost * abs(trade) * self.market.spot


def positions_table(valued: Sequence[Valued]) -> pd.DataFrame:
    """A row for each option, by its line and in the book's order."""
    rows = []
    for each in valued:
        spot = each.market.spot
        for mark, forecast, risks in zip(each.marks, each.forecasts, each.risks, strict=True):
            position, option = mark.position, mark.formula.option
            rows.append(
                {
                    "line": position.line,
                    "sheet": position.sheet,
                    "underlying": option.underlying,
                    "root": option.root,
                    "type": option.type,
                    "strike": option.strike,
                    "expiry": option.expiry,
                    "quantity": position.quantity,
                    "multiplier": position.multiplier,
                    "style": "american" if option.american else "european",
                    "volatility": mark.volatility,
                    "source": mark.source.name.lower(),
                    "forecast": forecast,
                    "forward": mark.formula.funding.forward(spot, mark.formula.days),
                    "price": risks.value,
                    **{name: position.units * x + 0.0 for name, x in risks._asdict().items()},
                }
            )
    table = pd.DataFrame(rows, columns=POSITION).sort_values(["sheet", "line"]).set_index("line")
    table = table.astype({"expiry": "M8[us]"} | dict.fromkeys(GREEKS, float))
    return table if table["sheet"].astype(bool).any() else table.drop(columns="sheet")


def orders_table(underlyings: pd.DataFrame, book: Book) -> pd.DataFrame:
    """An order for each underlying that has a trade."""
    rows = []
    for name, own in underlyings.iterrows():
        multipliers = [each.multiplier for each in book.options_on(name)]
        is_whole = bool(multipliers) and min(multipliers) >= LEAST_CONTRACT
        if quantity := float(round(own["trade"])) if is_whole else own["trade"]:
            rows.append([name, "stock", np.nan, pd.NaT, quantity, own["spot"]])
    return pd.DataFrame(rows, columns=ORDER).astype({"strike": float, "expiry": "M8[us]"})
