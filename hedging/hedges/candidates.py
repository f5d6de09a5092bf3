"""The listed options that a book may trade as hedges, and what each costs to trade."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hedging.instruments import Option, Position
from hedging.market import Quotes, Snapshot
from hedging.pricing import Formula
from hedging.valuation import Mark, Source, market_mark

NO_SPREAD_COST = 0.01
"""The share of its price that an option costs to trade, if it has no bid and ask."""
LEAST_DAYS, LEAST_DELTA = 5, 0.03
MOST_EXPIRIES = 10


@dataclass(frozen=True)
class Candidate:
    """The least that can be traded of an option, as a ``mark``; and a unit's price and cost."""

    mark: Mark
    price: float
    cost: float

    @property
    def units(self) -> float:
        """The units of the underlying in one contract. If that is 1, any fraction can be traded."""
        return self.mark.position.units

    def ordered(self, contracts: float, market: Snapshot) -> Mark:
        """The mark of so many contracts, as the book would have it."""
        position = replace(self.mark.position, quantity=contracts * self.mark.position.quantity)
        return market_mark(position, market) or replace(self.mark, position=position)


def candidates_of(
    market: Snapshot,
    held: Sequence[Mark],
    multiplier: float | None,
    option_cost: float | None,
    count: int,
    wanted: Sequence[int],
    longest: float = math.inf,
) -> list[Candidate]:
    """The ``held`` options that have a quote, and about ``count`` others across the chain.

    Those run for up to ``longest`` days, and include the expiries around each of the ``wanted``.
    Quantities are in the book's ``multiplier``, so that an order can be added to the book. Where
    that is 1 or None, the chain's symbols may still give the size of a contract.
    """
    quotes = market.quotes()
    if quotes is None or market.chain is None:
        return []

    def cost_of(price: float, spread: float) -> float:
        if option_cost is None:
            return spread / 2 if spread > 0 else NO_SPREAD_COST * price
        return option_cost * price

    listed = float(np.nan_to_num(market.chain.sound["multiplier"].max(), nan=1.0))
    multiplier = multiplier or listed
    quantity = listed if multiplier == 1 else 1.0
    found: dict[tuple[int, int, float], Candidate] = {}
    for mark in held:
        own = market.quotes(mark.formula.option.root)
        if own is not None and mark.formula.days > 0 and (quote := own.own(mark.formula)):
            position = Position(mark.position.instrument, quantity, multiplier)
            one = replace(mark, position=position)
            found[_key(mark.formula)] = Candidate(one, quote.price, cost_of(*quote))
    for row in _spread_out(quotes, count, wanted, longest).itertuples():
        option = Option(market.name, row.side, row.strike, row.expiry, market.american, row.root)
        # Out of the money, early exercise hardly changes how an option moves.
        funding = market.stated.with_forward(market.spot, row.days, row.forward)
        formula = Formula(replace(option, american=False), funding)
        mark = Mark(Position(option, quantity, multiplier), formula, row.vol, Source.QUOTE)
        found.setdefault(_key(formula), Candidate(mark, row.price, cost_of(row.price, row.spread)))
    return list(found.values())


def _key(formula: Formula) -> tuple[int, int, float]:
    return formula.days, formula.option.side, formula.option.strike


def _spread_out(quotes: Quotes, count: int, wanted: Sequence[int], longest: float) -> pd.DataFrame:
    """Quotes at even steps of delta in some expiries, each the cheapest to trade near its step."""
    rows = quotes.smiles.telling
    is_usable = rows["days"].between(min([LEAST_DAYS, *wanted]), longest)
    rows = rows[is_usable & (rows["delta"].abs() > LEAST_DELTA)]
    if rows.empty:
        return rows
    listed = np.unique(rows["days"])
    most = min(MOST_EXPIRIES, max(math.isqrt(count), 2))
    around = listed[listed.searchsorted(wanted).clip(max=len(listed) - 1)]
    even = listed[np.linspace(0, len(listed) - 1, most // 2).astype(int)]
    expiries = list(
        dict.fromkeys([*list(dict.fromkeys(around))[: most - most // 4], *even, *listed[::-1]])
    )
    rows = rows[rows["days"].isin(expiries[:most])]
    steps = max(count // rows["days"].nunique(), 3)
    place = np.floor(rows["delta"] % 1 * steps)
    dearness = (rows["spread"].fillna(0) + 1e-6 * rows["price"]) / rows["density"]
    return rows.loc[dearness.groupby([rows["days"], place]).idxmin()]
