"""Which columns are series. Each column of numbers is one, unless the table proves otherwise."""

from collections import defaultdict

import numpy as np

from sbts_torch.errors import InputError
from sbts_torch.parsing import Role
from sbts_torch.reading.bars import Array, find_bar, is_noise
from sbts_torch.reading.families import Comparison, Family
from sbts_torch.reading.labels import fixed_columns, labels_of
from sbts_torch.tables import Block

MOST_COMPARED = 40
"""Columns that are compared pair by pair. A wider table is compared under each ticker."""
_ROWS = 300


class Columns:
    """A block's ``families``, and the reason for each column that is ``left_out``.

    ``homes`` has the family of each close, adjusted or as it traded.
    """

    def __init__(self, block: Block) -> None:
        self.block, self.layout = block, block.layout
        self.places = {k: place for place, k in enumerate(block.columns)}
        self.families: list[Family] = []
        places = block.values.places
        self._rows = max(block.groups.values(), key=len)[: len(places)]
        if block.dates is not None:
            self._rows = self._rows[np.argsort(block.dates[places[self._rows]], kind="stable")]
        with np.errstate(all="ignore"):
            self._fixed = fixed_columns(block)
            self.left_out = labels_of(block, self._fixed)
            free = [k for k in block.columns if k not in self.left_out]
            if block.options.returns:
                self._keep_returns(free)
            else:
                for group in self._groups(free):
                    self._sort_out(group)
        known = {x.close for x in self.families} | self.left_out.keys()
        self.families += [Family(k, k) for k in free if k not in known]
        self.families.sort(key=lambda family: family.close)
        self.homes = {k: x for x in self.families for k in (x.traded, x.close)}

    def _keep_returns(self, free: list[int]) -> None:
        """Beside prices, the returns are the columns that are headed so, or behave so."""
        layout = self.layout
        changes = [k for k in free if layout.roles[k] == Role.CHANGE]
        owners = {layout.owners[k] for k in changes} - {""}
        if len(owners) < len(changes) > 1 and not self.block.options.column:
            raise InputError(
                f"it is unclear which column holds the returns: {layout.listing(changes)}. "
                "Pass --column with its name or number, once for each series."
            )
        for k in free if changes else []:
            if k not in changes and not is_noise(self._sample([k])[:, 0]):
                self.left_out[k] = "no returns"

    def _groups(self, free: list[int]) -> list[list[int]]:
        """All columns together, unless several tickers have a close: those are never compared."""
        layout, closes, groups = self.layout, defaultdict(set), defaultdict(list)
        for k in free:
            groups[layout.owners[k]].append(k)
            if layout.roles[k] <= Role.PRICE and layout.owners[k]:
                closes[max(layout.roles[k], Role.CLOSE)].add(layout.owners[k])
        if len(free) > MOST_COMPARED:
            return [group for group in groups.values() if len(group) <= MOST_COMPARED]
        if len(owners := max(closes.values(), key=len, default=set())) < 2:
            return [free]
        # In "Highest price" and "Lowest price" the rest is no ticker, as their bar shows.
        bar = find_bar(self._sample(free)) if all(len(groups[x]) < 3 for x in owners) else None
        if bar and bar.close is not None:
            return [free]
        rest = [k for k in free if layout.owners[k] not in owners]
        return [*(groups[x] for x in sorted(owners)), rest]

    def _sample(self, columns: list[int], needed: list[int] | None = None) -> Array:
        """The longest series' latest rows, of those that have the most ``needed`` values."""
        values, rows = self.block.values.judged, self._rows[-20_000:]
        counts = sum(np.isfinite(values[rows, self.places[k]]) for k in needed or columns)
        rows = rows[counts >= max(np.quantile(counts, 0.75), 1)][-_ROWS:]
        return values[rows][:, [self.places[k] for k in columns]]

    def _sort_out(self, free: list[int]) -> None:
        layout = self.layout
        while len(free) > 1:
            headed = [k for k in free if layout.roles[k] <= Role.PRICE]
            headed.sort(key=lambda k: (k in self._fixed, layout.roles[k], len(layout.labels[k])))
            if not len(values := self._sample(free, headed[:1])):
                return
            comparison = Comparison(layout, free, values, self._fixed)
            if (family := comparison.family(headed)) is None:
                for k in free:
                    for echo in comparison.echoes(k) if k not in self.left_out else []:
                        self.left_out.setdefault(echo, f"follows from {layout.shown(k)}")
                    for extreme in comparison.extremes(k):
                        reason = f"a running high or low of {layout.shown(k)}"
                        self.left_out.setdefault(extreme, reason)
                return
            for k in np.array(free)[np.isnan(values).all(0)].tolist():
                self._judge_earlier(k, family, headed)
            self.families.append(family)
            self.left_out |= family.members
            free = [k for k in free if k != family.close and k not in family.members]

    def _judge_earlier(self, column: int, family: Family, headed: list[int]) -> None:
        """A column that has ended is compared on the rows that it has."""
        own = sorted({column, family.close, *family.members})
        if column in family.members or not len(values := self._sample(own, [column])):
            return
        then = Comparison(self.layout, own, values, self._fixed)
        found = then.family([k for k in headed if k in own])
        if found and found.close == family.close and column in found.members:
            family.members[column] = found.members[column]
