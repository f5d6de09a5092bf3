"""One series among a few columns, and those of the others that only describe it.

A heading is never proof. It only says which test of the values is worth trying.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from sbts_torch.parsing import Role, fold
from sbts_torch.reading import bars
from sbts_torch.reading.bars import Array
from sbts_torch.tables import Layout

_VOLUME = "like a volume"
_RECORDS = 3
"""So many new highs or lows show a running one whose heading says nothing."""


@dataclass
class Family:
    """``traded`` is the close before any adjustment. ``members`` has each other column's reason."""

    close: int
    traded: int
    open: int | None = None
    high: int | None = None
    low: int | None = None
    volume: int | None = None
    members: dict[int, str] = field(default_factory=dict)


class Comparison:
    """``values`` is ``[rows, columns]``, and the ``fixed`` columns never change."""

    def __init__(self, layout: Layout, columns: list[int], values: Array, fixed: set[int]) -> None:
        self.layout, self.roles, self.fixed = layout, layout.roles, fixed
        # A day with no trade has a settlement price, and 0 for its other prices.
        quotes = [self.roles[k] == Role.OTHER_PRICE for k in columns]
        values = np.where((values == 0) & quotes, np.nan, values)
        self.columns, self.values = columns, values
        self.of = dict(zip(columns, values.T, strict=True))

    def family(self, headed: list[int]) -> Family | None:
        """That of a bar's close, or of the best column that is ``headed`` as a price."""
        # Among returns, one that is headed Value is no price.
        headed = [k for k in headed if not bars.is_noise(self.of[k])]
        # In any language, the previous close is the close a row later.
        for k in headed if len(headed) > 1 else []:
            copies = self.echoes(k, least=2)
            headed = [j for j in headed if j not in copies]
        plain = [k for k in self.columns if self.roles[k] not in (Role.QUANTITY, Role.CHANGE)]
        family = self._of_bar(headed) if len(self.columns) > 2 else None
        if family is None and (headed or len(plain) == 1):
            family = Family(close := (headed or plain)[0], close)
        if family is not None:
            self._gather(family)
            # A day's 24 hours look like one bar's prices, but no instrument has so many quotes.
            quotes = [k for k, why in family.members.items() if why.startswith("another quote")]
            return family if len(quotes) <= 10 or self.roles[family.close] <= Role.LAST else None
        return None

    def echoes(self, column: int, least: int = 8) -> list[int]:
        found = bars.echoes_of(self.values, self.of[column], least)
        return [k for k, holds in zip(self.columns, found, strict=True) if holds and k != column]

    def extremes(self, column: int) -> list[int]:
        """The columns that are headed as this one's running high or low, and are that."""
        least = {k: self._least_records(k) for k in self.columns}
        headed = [k for k in self.columns if least[k] < _RECORDS <= least[column]]
        return [k for k in headed if bars.is_extreme(self.of[k], self.of[column], least[k])]

    def _least_records(self, column: int) -> int:
        """How many a running high or low must set: the less its heading says, the more."""
        label = fold(self.layout.labels[column])
        if not re.search(r"52|high|low|\b(max|min)", label):
            return _RECORDS
        return 0 if re.search(r"52|year|yr|\dy|week|all.?time", label) else 1

    def _bar(self, headed: list[int]) -> bars.Bar | None:
        """Indicators, such as a band, may make a bar of their own, which lacks the headed close."""
        bar = bars.find_bar(self.values)
        quotes = [k for k in self.columns if self.roles[k] == Role.OTHER_PRICE]
        if len(quotes) < 2 or not headed:
            return bar
        if bar and {self.columns[k] for k in bar.inside} & set(headed):
            return bar
        owners = self.layout.owners
        kin = np.isin(self.columns, [*headed, *(k for k in quotes if not owners[k])])
        own = bars.find_bar(np.where(kin, self.values, np.nan), headed=True)
        return own or bar or bars.find_bar(self.values, headed=True)

    def _of_bar(self, headed: list[int]) -> Family | None:
        roles, of, bar = self.roles, self.of, self._bar(headed)
        if bar is None:
            return None
        high, low, *inside = (self.columns[k] for k in (bar.high, bar.low, *bar.inside))
        first, last = (None if k is None else self.columns[k] for k in (bar.open, bar.close))
        named = [k for k in headed if k in inside and (roles[k] < Role.PRICE or last is None)]
        traded = min(named, key=lambda k: roles[k] == Role.ADJUSTED and k != last, default=last)
        if traded is None:
            return None
        twins = [k for k in headed if roles[k] == Role.ADJUSTED != roles[traded]]
        twins = [k for k in twins if not bars.drift_apart(of[k], of[traded]) > 0.5]
        if not named:
            outer = [k for k in self.columns if k not in (high, low, *inside)]
            twins += [k for k in outer if bars.is_adjusted(of[k], of[traded])]
        opens = [k for k in inside if "open" in fold(self.layout.labels[k])]
        first = min([*opens, first], key=lambda k: k != first or k not in opens)
        return Family([*twins, traded][0], traded, None if first == traded else first, high, low)

    def _gather(self, family: Family) -> None:
        close, name, members = family.close, self.layout.shown(family.close), family.members
        others = [k for k in self.columns if k != close]
        for k in others:
            if k in (family.traded, family.open, family.high, family.low):
                members[k] = f"the bar of {name}"
            elif self._is_multiple(k, family):
                members[k] = f"a multiple of {name}"
                if self.roles[k] == Role.CLOSE > self.roles[close] and family.high is None:
                    family.traded = k
        prices = [close, *(k for k in members if self.roles[k] != Role.QUANTITY)]
        echoes = {*self.echoes(close), *self.echoes(family.traded)}
        for k in others if family.high is not None else []:
            # Such as the change in the open interest.
            for echo in set(self.echoes(k)) - echoes - {close} if bars.is_count(self.of[k]) else []:
                members.setdefault(echo, f"follows from {self.layout.shown(k)}")
        for k in others:
            if k not in members and (why := self._reason(k, family, prices, k in echoes)):
                members[k] = why.format(name)
        volumes = [k for k in members if members[k] == _VOLUME and not (self.of[k] < 0).any()]
        words = ("vol", "成交量", "出来高", "거래량")
        volumes.sort(key=lambda k: not any(x in fold(self.layout.labels[k]) for x in words))
        family.volume = next(iter(volumes), None)

    def _is_single(self, family: Family, worst: Role) -> bool:
        """Whether a bar, or a bare heading such as Close, says that the table is of one thing."""
        bare = self.roles[family.close] <= worst and not self.layout.owners[family.close]
        return family.high is not None or bare

    def _is_multiple(self, column: int, family: Family) -> bool:
        role = self.roles[column]
        headed = role == Role.QUANTITY or max(role, self.roles[family.close]) <= Role.CLOSE
        if not (headed or self._is_single(family, Role.LAST)):
            return False
        # An index and its fund move alike too, so without a heading only rounding may part them.
        drift = bars.drift_apart(self.of[column], self.of[family.close])
        return drift < (0.02 if role in (Role.UNKNOWN, Role.CHANGE) else 0.5)

    def _reason(self, column: int, family: Family, prices: list[int], echo: bool) -> str | None:
        role, own, barred = self.roles[column], self.of[column], family.high is not None
        closed, priced = (self._is_single(family, x) for x in (Role.LAST, Role.PRICE))
        quoted = role == Role.OTHER_PRICE or (role <= Role.PRICE and priced)
        counted, label = barred or role == Role.QUANTITY, fold(self.layout.labels[column])
        if echo or (role == Role.CHANGE and priced and bars.is_noise(own)):
            return "follows from {}"
        if (closed or quoted) and any(bars.is_quote(own, self.of[k], quoted) for k in prices):
            return "another quote of {}"
        if column in self.fixed and (priced or role != Role.UNKNOWN):
            return "constant"
        records = self._least_records(column)
        if (priced or records < _RECORDS) and bars.is_extreme(own, self.of[family.traded], records):
            return "a running high or low of {}"
        if re.fullmatch(r"(ex.)?(dividend|split)s?", label) and np.isnan(own).mean() > 0.9:
            return "seldom changes"
        if np.isfinite(own).sum() < 3:
            return "too few values" if barred and role != Role.UNKNOWN else None
        if counted and bars.is_event(own):
            return "seldom changes"
        if (counted or (closed and bars.is_count(own))) and bars.is_volume(own, barred):
            return _VOLUME
        if barred and role == Role.QUANTITY and bars.is_count(own):
            return _VOLUME
        return "a straight line" if priced and bars.is_line(own) else None
