"""Each row's forward and volatility: from one day's chain, from the row, or from the generator."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hedging.desk.contracts import Contract, Funding
from hedging.desk.forwards import Forwards
from hedging.desk.smiles import Smiles

WIDE = 0.1
"""From this share of the price on, a spread's middle is a worse mark than the other quotes give."""


@dataclass(frozen=True)
class Mark:
    """``units`` of the underlying that a row is on, negative if short. ``source`` is one word."""

    contract: Contract
    units: float
    volatility: float
    source: str


class Quotes:
    """One day's usable quotes, with ``days`` to expiry. All are American, or none."""

    def __init__(self, quotes: pd.DataFrame, spot: float, stated: Funding, american: bool) -> None:
        self.spot, bid = spot, quotes["price"].notna()
        self._quotes, self._offers = quotes[bid], quotes[~bid]
        self.forwards = Forwards(self._quotes, spot, stated, american)

    @cached_property
    def _smiles(self) -> Smiles:
        return Smiles(self._quotes, self.forwards)

    def ceiling(self, contract: Contract) -> float:
        """The volatility of the least ask with no bid, at its strike or a better one; or NaN."""
        offers = _like(self._offers, contract)
        asks = offers["spread"][contract.side * (contract.strike - offers["strike"]) >= 0]
        return contract.implied(self.spot, asks.min()) if len(asks) else math.nan

    def volatility(self, contract: Contract) -> tuple[float, str]:
        """And its source. It is NaN if no quote has an implied volatility."""
        own = _like(self._quotes[self._quotes["strike"] == contract.strike], contract)
        price, spread = np.nan_to_num(own[["price", "spread"]].iloc[0]) if len(own) else (0, 0)
        if not (quoted := contract.implied(self.spot, price) if price else 0) > 0:
            return self._smiles.volatility(contract)
        wide, pays = spread > WIDE * price, contract.side * (self.spot - contract.strike) > 0
        others, source = self._smiles.volatility(contract) if wide or pays else (0, "")
        if not (source == "interpolated" or (source and pays)):
            return quoted, "quote"
        fair = float(contract.greeks(self.spot, others).value)
        if pays and quoted > 2 * others and price - spread - fair > 0.01 * self.spot:
            return others, "stale"
        if not wide:
            return quoted, "quote"
        inside = np.clip(fair, price - spread / 2, price + spread / 2)
        return others if inside == fair else contract.implied(self.spot, inside), "spread"


def _like(quotes: pd.DataFrame, contract: Contract) -> pd.DataFrame:
    return quotes[(quotes["days"] == contract.days) & (quotes["call"] == (contract.side > 0))]


def mark(row: Any, stated: Funding, quotes: Quotes | None) -> Mark:
    """``row`` is the book's, with its ``days`` to expiry and the generator's ``forecast``."""
    funding = stated if quotes is None else quotes.forwards.funding(row.days)
    side, american = 1 if row.type == "call" else -1, row.style == "american"
    contract = Contract(side, row.strike, row.days, american, funding)
    volatility, source = (math.nan, "") if quotes is None else quotes.volatility(contract)
    if row.volatility > 0 and source in ("", "extrapolated"):
        volatility, source = row.volatility, "book"
    elif not source:
        volatility, source = row.forecast, "generator"
    if (
        quotes
        and source not in ("quote", "spread")
        and (most := quotes.ceiling(contract)) < volatility
    ):
        volatility, source = most, "ask"
    return Mark(
        contract, row.quantity * row.multiplier, volatility, source if row.days else "expiry"
    )
