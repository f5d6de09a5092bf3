"""A day's marks and hedges by underlying, and the tables that its result makes of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.hedges import Proxies, greeks_along
from hedging.instruments import Book, Position
from hedging.jobs.day_result import GREEKS
from hedging.market import Snapshot
from hedging.pricing import Risks
from hedging.risk import Betas, rungs_of, shortfall_shares
from hedging.scenarios import Course, News, Outlook
from hedging.valuation import ExoticMark, Mark, next_close, share_next_close

POSITION = ["line", "sheet", "underlying", "root", "type", "strike", "expiry", "quantity"]
POSITION += ["multiplier", "style", "volatility", "source", "forecast", "forward", "price", *GREEKS]
OF_EXOTICS = ["terms", "error"]
ORDER = ["underlying", "type", "strike", "expiry", "quantity", "price"]
LEAST_CONTRACT = 10
"""Where a contract is on at least so many units, an order is for whole ones."""


class Order(NamedTuple):
    """A trade in a listed option: its ``mark``, one unit's ``price``, and the whole ``cost``."""

    mark: Mark
    price: float
    cost: float


@dataclass(frozen=True)
class Valued:
    """What is held on one underlying, marked today and along its ``course``.

    Attributes:
        marks: those of its listed options, with the ``risks`` of one unit of each, and its
            ``pnls`` by the next close.
        stretch: the factor on the generator's moves, and ``news`` any jump beside them.
        is_live: whether anything but shares has a risk left.
        greeks: the value, delta and gamma of all but the shares, ``[3, paths, steps + 1]``.
        options_pnl: their PnL by the next close on each path, and ``unit_pnl`` one share's.
        rungs: their part of the ladder.
    """

    market: Snapshot
    holding: float
    marks: list[Mark]
    risks: list[Risks]
    pnls: list[Tensor]
    news: News | None
    stretch: float
    course: Course
    is_live: bool
    greeks: Tensor
    options_pnl: Tensor
    unit_pnl: Tensor
    rungs: Tensor

    @classmethod
    def of(
        cls, market: Snapshot, holding: float, news: News | None, stretch: float, course: Course
    ) -> "Valued":
        """That holding, with no option yet."""
        return cls(
            market=market,
            holding=holding,
            marks=[],
            risks=[],
            pnls=[],
            news=news,
            stretch=stretch,
            course=course,
            is_live=False,
            greeks=greeks_along([], course),
            options_pnl=torch.zeros_like(course.prices[:, 0]),
            unit_pnl=share_next_close(course),
            rungs=rungs_of([], market.spot),
        )

    def adding(self, marks: Sequence[Mark], cost: float = 0.0) -> "Valued":
        """With those listed options besides, for which that ``cost`` is paid."""
        if not marks:
            return self
        pnls = [next_close(mark, self.course) for mark in marks]
        held = sum(mark.position.units * pnl for mark, pnl in zip(marks, pnls, strict=True))
        return replace(
            self,
            marks=[*self.marks, *marks],
            risks=[*self.risks, *(mark.risks(self.market.spot) for mark in marks)],
            pnls=[*self.pnls, *pnls],
            is_live=self.is_live or any(mark.formula.days > 0 for mark in marks),
            greeks=self.greeks + greeks_along(marks, self.course),
            options_pnl=self.options_pnl + held - cost,
            rungs=self.rungs + rungs_of(marks, self.market.spot),
        )

    def ordering(self, orders: Sequence[Order]) -> "Valued":
        """After those of the ``orders`` that are on its underlying."""
        own = [x for x in orders if x.mark.formula.option.underlying == self.market.name]
        return self.adding([x.mark for x in own], sum(x.cost for x in own))

    def left_by_shares(self, pnl: Tensor) -> Tensor:
        """What the best hedge in its shares leaves of each column of ``[paths, columns]``."""
        shares = self.unit_pnl - self.unit_pnl.mean()
        return pnl - pnl.mean(0) - torch.outer(shares, shares @ pnl / (shares @ shares))

    def tomorrow(self, trade: float, cost: float) -> np.ndarray:
        """The PnL by the next close on each path after that trade, which has that ``cost``."""
        pnl = self.options_pnl + (self.holding + trade) * self.unit_pnl
        return pnl.numpy() - cost * abs(trade) * self.market.spot


def positions_table(
    valued: Mapping[str, Valued], exotics: Sequence[ExoticMark], outlook: Outlook
) -> pd.DataFrame:
    """A row for each option, by its line and in the book's order.

    An exotic on several underlyings has a row for each.
    """
    rows = [
        _listed_row(mark, risks, own, outlook)
        for own in valued.values()
        for mark, risks in zip(own.marks, own.risks, strict=True)
    ]
    rows += [row for mark in exotics for row in _exotic_rows(mark, valued, outlook)]
    table = _table(rows, POSITION + OF_EXOTICS if exotics else POSITION)
    table = table.sort_values(["sheet", "line"], kind="stable").set_index("line")
    table = table.fillna({"terms": "", "error": 0.0})
    return table if table["sheet"].astype(bool).any() else table.drop(columns="sheet")


def hedges_table(
    orders: Sequence[Order], valued: Mapping[str, Valued], outlook: Outlook
) -> pd.DataFrame:
    """The options that are ordered, as `positions_table` has them, and each one's ``cost``."""
    rows = []
    for mark, _, cost in orders:
        own = valued[mark.formula.option.underlying]
        rows.append(_listed_row(mark, mark.risks(own.market.spot), own, outlook) | {"cost": cost})
    return _table(rows, [*POSITION[2:], "cost"]).astype({"cost": float})


def _table(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=columns)
    return table.astype({"expiry": "M8[us]"} | dict.fromkeys(GREEKS, float))


def _held(position: Position[Any], risks: Risks) -> dict[str, Any]:
    """The columns that any position has."""
    return {
        "line": position.line,
        "sheet": position.sheet,
        "type": position.instrument.type,
        "strike": position.instrument.strike,
        "expiry": position.instrument.expiry,
        "quantity": position.quantity,
        "multiplier": position.multiplier,
        **{name: position.units * x + 0.0 for name, x in risks._asdict().items()},
    }


def _listed_row(mark: Mark, risks: Risks, own: Valued, outlook: Outlook) -> dict[str, Any]:
    option, days = mark.formula.option, mark.formula.days
    return _held(mark.position, risks) | {
        "underlying": option.underlying,
        "root": option.root,
        "style": "american" if option.american else "european",
        "volatility": mark.volatility,
        "source": mark.source.name.lower(),
        "forecast": outlook.volatility(option.underlying, days, own.news),
        "forward": mark.formula.funding.forward(own.market.spot, days),
        "price": risks.value,
    }


def _exotic_rows(
    mark: ExoticMark, valued: Mapping[str, Valued], outlook: Outlook
) -> Iterator[dict[str, Any]]:
    """Its ``volatility`` is that at the money for its expiry."""
    exotic, days, risks = mark.position.instrument, mark.life.days, mark.risks()
    for k, name in enumerate(exotic.underlyings):
        forecast = outlook.volatility(name, days, valued[name].news)
        yield _held(mark.position, risks[k]) | {
            "underlying": name,
            "root": "",
            "style": "exotic",
            "volatility": mark.legs[k].profile.volatility if mark.legs else forecast,
            "source": mark.source.name.lower(),
            "forecast": forecast,
            "forward": valued[name].market.forwards([days])[0],
            "price": mark.value,
            "terms": exotic.terms,
            "error": mark.error,
        }


def underlyings_table(
    valued: Mapping[str, Valued],
    trades: list[float],
    positions: pd.DataFrame,
    hedges: pd.DataFrame,
    betas: Betas,
    proxies: Proxies,
    cost: float,
) -> pd.DataFrame:
    """The result's ``underlyings``, but for tomorrow's figures. Shares trade at that ``cost``."""
    names = pd.Index(list(valued), name="underlying")
    table = positions.groupby("underlying")[list(GREEKS)].sum().reindex(names, fill_value=0.0)
    ordered = hedges.groupby("underlying")[["delta", "cost"]].sum().reindex(names, fill_value=0.0)
    table["holding"] = [each.holding for each in valued.values()]
    table["trade"] = trades
    spots = pd.Series([each.market.spot for each in valued.values()], names)
    table["delta_trade"] = proxies.carried_over(0.0 - table["delta"] - table["holding"], spots)
    table["ordered_delta"] = ordered["delta"]
    table["spot"] = spots
    table["cost"] = cost * table["trade"].abs() * table["spot"] + ordered["cost"]
    table["beta"] = betas.by_underlying
    return table


def with_tomorrow(
    table: pd.DataFrame, before: Mapping[str, Valued], after: Mapping[str, Valued], cost: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """That table with each underlying's risk, and the result's ``tomorrow``.

    The book is valued ``before`` and ``after`` the orders in options.
    """

    def pnl_of(valued: Mapping[str, Valued], trades: pd.Series) -> pd.DataFrame:
        return pd.DataFrame({name: x.tomorrow(trades[name], cost) for name, x in valued.items()})

    hedged = pnl_of(after, table["trade"])
    tomorrow = {
        "with_trade": hedged.sum(axis=1),
        "without_trade": pnl_of(before, 0 * table["trade"]).sum(axis=1),
        "with_delta_trade": pnl_of(before, table["delta_trade"]).sum(axis=1),
    }
    table = table.assign(deviation=hedged.std(), shortfall=shortfall_shares(hedged))
    return table, pd.DataFrame(tomorrow)


def orders_table(underlyings: pd.DataFrame, options: Sequence[Order], book: Book) -> pd.DataFrame:
    """An order for each underlying that has a trade, and then those in ``options``."""
    rows = []
    for name, own in underlyings.iterrows():
        multipliers = [each.multiplier for each in book.dated_on(name)]
        is_whole = bool(multipliers) and min(multipliers) >= LEAST_CONTRACT
        if quantity := float(round(own["trade"])) if is_whole else own["trade"]:
            rows.append([name, "stock", np.nan, pd.NaT, quantity, own["spot"]])
    for mark, price, _ in options:
        option, quantity = mark.position.instrument, mark.position.quantity
        rows.append([option.underlying, option.type, option.strike, option.expiry, quantity, price])
    return pd.DataFrame(rows, columns=ORDER).astype({"strike": float, "expiry": "M8[us]"})
