"""The change in a book's value since an earlier day, split by that day's Greeks."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from hedging.instruments import Option, Position
from hedging.market import Snapshot
from hedging.pricing import POINT, Risks
from hedging.valuation import ExoticMark, Mark, market_mark

PARTS = ("delta", "gamma", "vega", "theta", "new_trades", "rest")
"""These sum to ``total``."""
SPLIT = math.log(1.2)
"""If that day's price is now this far from what it was, the shares have been split since."""


class HeldExotic(NamedTuple):
    """An earlier day's position in the exotic with that ``key``, as it bore on one underlying."""

    underlying: str
    key: str
    expiry: pd.Timestamp
    units: float
    volatility: float
    risks: Risks


def exotic_key(kind: str, strike: float | None, expiry: pd.Timestamp, terms: str) -> str:
    """What tells an exotic from the others on its underlying, on any day."""
    return f"{kind} {math.nan if strike is None else strike:.8g} {expiry.date()} {terms}"


@dataclass(frozen=True)
class Yesterday:
    """An earlier day's result: its ``spots`` by underlying, and its options.

    Each of those comes with its volatility and the risks of the whole position, as do the options
    that were ``ordered``. ``holdings`` are
    the units of each underlying before that day's ``trades``. ``marked`` has the volatilities that
    the market gave, and not a forecast.
    """

    date: pd.Timestamp
    spots: Mapping[str, float]
    holdings: Mapping[str, float]
    trades: Mapping[str, float]
    options: list[tuple[Position[Option], Risks]]
    ordered: list[tuple[Position[Option], Risks]]
    exotics: list[HeldExotic]
    marked: Mapping[Option, float]

    def held_overnight(self, name: str, holding: float) -> float:
        """That day's holding, and as much of its trade as today's ``holding`` shows was made."""
        before = self.holdings.get(name, 0.0)
        low, high = sorted([before, before + self.trades.get(name, 0.0)])
        # An order is for whole units.
        return holding if low - 1 <= holding <= high + 1 else min(max(holding, low), high)

    def filled(self, name: str, marks: Iterable[Mark]) -> list[tuple[Position[Option], Risks]]:
        """As much of that day's orders in options on that underlying as today's ``marks`` show."""
        added: dict[object, float] = defaultdict(float)
        for mark in marks:
            added[_contract(mark.position.instrument)[:3]] += mark.position.units
        for position, _ in self.options:
            if position.instrument.underlying == name:
                added[_contract(position.instrument)[:3]] -= position.units
        found = []
        for position, risks in self.ordered:
            share = min(added[_contract(position.instrument)[:3]] / position.units, 1)
            if position.instrument.underlying == name and share > 0:
                part = replace(position, quantity=share * position.quantity)
                found.append((part, Risks(*(share * x for x in risks))))
        return found

    def renamed(self, names: Mapping[str, str]) -> "Yesterday":
        """That day's part on the underlyings in ``names``, each under its new name."""
        options, ordered = (
            [
                (replace(x, instrument=replace(x.instrument, underlying=names[name])), risks)
                for x, risks in positions
                if (name := x.instrument.underlying) in names
            ]
            for positions in (self.options, self.ordered)
        )
        exotics = [
            x._replace(underlying=names[x.underlying])
            for x in self.exotics
            if x.underlying in names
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
        return Yesterday(self.date, spots, holdings, trades, options, ordered, exotics, marked)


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
    exotics: list[ExoticMark],
    holdings: Mapping[str, float],
    closes: pd.DataFrame,
) -> pd.DataFrame:
    """For each underlying, the `PARTS`, their ``total``, and the PnL of its ``shares``.

    ``holdings`` are what is held before today's trade.
    """
    rows = {}
    for name in dict.fromkeys([*markets, *yesterday.spots]):
        held = [each for each in yesterday.options if each[0].instrument.underlying == name]
        earlier = [each for each in yesterday.exotics if each.underlying == name]
        if name not in markets:
            # An underlying that has left the prices too can only be closed at its last value.
            values = [risks.value for _, risks in held] + [each.risks.value for each in earlier]
            rows[name] = _row([Change(0, 0, 0, 0, x, x) for x in values], 0.0, 0.0, 0.0)
            continue
        market = markets[name]
        own = [mark for mark in marks if mark.formula.option.underlying == name]
        in_new_shares = closes[name].asof(yesterday.date)
        then = yesterday.spots.get(name, in_new_shares)
        split = then / in_new_shares if abs(math.log(then / in_new_shares)) > SPLIT else 1.0
        since = _Since(yesterday.date, then, split, market, own, closes[name].asof)
        value = sum(x.position.units * x.formula.value(market.spot, x.volatility) for x in own)
        on_it = [mark for mark in exotics if name in mark.life.exotic.underlyings]
        value += sum(x.position.units * x.value / len(x.life.exotic.underlyings) for x in on_it)
        holding = holdings.get(name, 0.0)
        overnight = split * yesterday.held_overnight(name, holding / split)
        shares = overnight * (market.spot - then / split)
        shares += since.on_deliveries([position for position, _ in held], holding - overnight)
        filled = yesterday.filled(name, own)
        changes = [since.change(*each) for each in held + filled]
        changes += [since.exotic_change(each, on_it) for each in earlier]
        rows[name] = _row(changes, value, sum(risks.value for _, risks in filled), shares)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=[*PARTS, "total", "shares"])
    return table.rename_axis("underlying") + 0.0


def _row(changes: Iterable[Change], value: float, bought: float, shares: float) -> list[float]:
    """Whatever today's ``value`` has beyond the earlier positions' is a new trade.

    So is what was ``bought`` by that day's orders, at that day's marks.
    """
    whole = Change(*pd.DataFrame(changes, columns=Change._fields).sum())
    by_greeks = [whole.delta, whole.gamma, whole.vega, whole.theta]
    rest = whole.value_now - whole.value_then - sum(by_greeks)
    return [
        *by_greeks,
        value - whole.value_now + bought,
        rest,
        value - whole.value_then + bought,
        shares,
    ]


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

    def exotic_change(self, held: HeldExotic, marks: list[ExoticMark]) -> Change:
        """An exotic that has left the book is closed at what its Greeks make of it by expiry."""
        risks, today = held.risks, self.market.stated.today
        last = min(today, held.expiry)
        spot = self.market.spot if last == today else self.close_on(last)
        move = spot * self.split - self.spot
        parts = [
            risks.delta * move,
            risks.gamma * move**2 / 2,
            0.0,
            risks.theta * (last - self.date).days,
        ]
        value = risks.value + sum(parts)
        for mark in marks:
            exotic = mark.position.instrument
            if exotic_key(exotic.type, exotic.strike, exotic.expiry, exotic.terms) == held.key:
                paid = mark.life.paid()
                cash = paid[(paid.index >= self.date) & (paid.index < today)].sum()
                value = held.units * (mark.value + cash) / len(exotic.underlyings)
                for leg in (leg for leg in mark.legs if leg.market.name == held.underlying):
                    parts[2] = risks.vega * (leg.profile.volatility - held.volatility) / POINT
        return Change(parts[0], parts[1], parts[2], parts[3], risks.value, value)


def _contract(option: Option) -> tuple[int, float, pd.Timestamp, str]:
    """What tells it from others on its underlying. A split's strikes are rounded."""
    return option.side, float(f"{option.strike:.5g}"), option.expiry, option.root
