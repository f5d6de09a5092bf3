"""The change in a book's value since an earlier day, split by that day's Greeks."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from hedging.instruments import Option, Position
from hedging.market import Snapshot
from hedging.pricing import POINT, Risks
from hedging.valuation import Mark, market_mark

PARTS = ("delta", "gamma", "vega", "theta", "new_trades", "rest")
"""These sum to ``total``."""
SPLIT = math.log(1.2)
"""If that day's price is now this far from what it was, the shares have been split since."""


@dataclass(frozen=True)
class Yesterday:
    """An earlier day's result: its ``spots`` by underlying, and its options.

    Each of those comes with its volatility and the risks of the whole position. ``holdings`` are
    the units of each underlying before that day's ``trades``. ``marked`` has the volatilities that
    the market gave, and not a forecast.
    """

    date: pd.Timestamp
    spots: Mapping[str, float]
    holdings: Mapping[str, float]
    trades: Mapping[str, float]
    options: list[tuple[Position[Option], Risks]]
    marked: Mapping[Option, float]

    def held_overnight(self, name: str, holding: float) -> float:
        """That day's holding, and as much of its trade as today's ``holding`` shows was made."""
        before = self.holdings.get(name, 0.0)
        low, high = sorted([before, before + self.trades.get(name, 0.0)])
        # An order is for whole units.
        return holding if low - 1 <= holding <= high + 1 else min(max(holding, low), high)

    def renamed(self, names: Mapping[str, str]) -> "Yesterday":
        """That day's part on the underlyings in ``names``, each under its new name."""
        options = [
            (replace(x, instrument=replace(x.instrument, underlying=names[name])), risks)
            for x, risks in self.options
            if (name := x.instrument.underlying) in names
        ]
        spots, holdings, trades = (
            {new: by_name[old] for old, new in names.items()}
            for by_name in (self.spots, self.holdings, self.trades)
        )
        marked = {
            replace(option, underlying=names[option.underlying]): volatility
            for option, volatility in self.marked.items()
            if option.underlying in names
        }
        return Yesterday(self.date, spots, holdings, trades, options, marked)


class Change(NamedTuple):
    """What became of one of that day's positions: the parts by its Greeks, and its two values."""

    delta: float
    gamma: float
    vega: float
    theta: float
    value_then: float
    value_now: float


def explained(
    yesterday: Yesterday,
    markets: Mapping[str, Snapshot],
    marks: list[Mark],
    holdings: Mapping[str, float],
    closes: pd.DataFrame,
) -> pd.DataFrame:
    """For each underlying, the `PARTS`, their ``total``, and the PnL of its ``shares``.

    ``holdings`` are what is held before today's trade.
    """
    rows = {}
    for name in dict.fromkeys([*markets, *yesterday.spots]):
        held = [each for each in yesterday.options if each[0].instrument.underlying == name]
        if name not in markets:
            # An underlying that has left the prices too can only be closed at its last value.
            closed = [Change(0, 0, 0, 0, risks.value, risks.value) for _, risks in held]
            rows[name] = _row(closed, 0.0, 0.0)
            continue
        market = markets[name]
        own = [mark for mark in marks if mark.formula.option.underlying == name]
        in_new_shares = closes[name].asof(yesterday.date)
        then = yesterday.spots.get(name, in_new_shares)
        split = then / in_new_shares if abs(math.log(then / in_new_shares)) > SPLIT else 1.0
        since = _Since(yesterday.date, then, split, market, own, closes[name].asof)
        value = sum(x.position.units * x.formula.value(market.spot, x.volatility) for x in own)
        holding = holdings.get(name, 0.0)
        overnight = split * yesterday.held_overnight(name, holding / split)
        shares = overnight * (market.spot - then / split)
        shares += since.on_deliveries([position for position, _ in held], holding - overnight)
        rows[name] = _row([since.change(*each) for each in held], value, shares)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*PARTS, "total", "shares"])
    return table.rename_axis("underlying") + 0.0


def _row(changes: Iterable[Change], value: float, shares: float) -> list[float]:
    """Whatever today's ``value`` has beyond the earlier positions' is a new trade."""
    whole = Change(*pd.DataFrame(changes, columns=Change._fields).sum())
    by_greeks = [whole.delta, whole.gamma, whole.vega, whole.theta]
    rest = whole.value_now - whole.value_then - sum(by_greeks)
    return [*by_greeks, value - whole.value_now, rest, value - whole.value_then, shares]


@dataclass(frozen=True)
class _Since:
    """One underlying since ``date``, when it cost ``spot``. An old share is ``split`` new ones."""

    date: pd.Timestamp
    spot: float
    split: float
    market: Snapshot
    marks: list[Mark]
    close_on: Callable[[pd.Timestamp], float]

    def on_deliveries(self, positions: list[Position[Option]], arrived: float) -> float:
        """The PnL since expiry of those of the ``arrived`` units that options have delivered."""
        pnl = 0.0
        for position in positions:
            option = position.instrument
            close, units = self.close_on(option.expiry), position.units * option.side * self.split
            is_exercised = option.side * (close * self.split - option.strike) > 0
            if (
                self.market.stated.days_to(option.expiry) < 0
                and is_exercised
                and units * arrived > 0
            ):
                units = min(units, arrived, key=abs)
                pnl += units * (self.market.spot - close)
                arrived -= units
        return pnl

    def change(self, position: Position[Option], risks: Risks) -> Change:
        """An option that has left the book, and that no chain marks, keeps its volatility."""
        assert position.volatility is not None
        market = self.market
        option = replace(position.instrument, strike=position.instrument.strike / self.split)
        days = market.stated.days_to(option.expiry)
        same = (x for x in self.marks if _contract(x.formula.option) == _contract(option))
        mark = next(same, None) or market_mark(replace(position, instrument=option), market)
        volatility = mark.volatility if mark and days > 0 else position.volatility
        spot = self.close_on(option.expiry) if days < 0 else market.spot
        move = spot * self.split - self.spot
        return Change(
            delta=risks.delta * move,
            gamma=risks.gamma * move**2 / 2,
            vega=risks.vega * (volatility - position.volatility) / POINT,
            theta=risks.theta * ((market.stated.today - self.date).days + min(days, 0)),
            value_then=risks.value,
            value_now=position.units * self.split * market.formula(option).value(spot, volatility),
        )


def _contract(option: Option) -> tuple[int, float, pd.Timestamp, str]:
    """What tells it from others on its underlying. A split's strikes are rounded."""
    return option.side, float(f"{option.strike:.5g}"), option.expiry, option.root
