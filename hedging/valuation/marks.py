"""Each option's volatility: from the day's chain, from the book's own marks, or from a forecast."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import pandas as pd

from hedging.instruments import Option, Position
from hedging.market import Quotes, Snapshot, implied
from hedging.pricing import YEAR, Formula, Risks

WIDE = 0.1
"""From this share of the price on, a spread's middle is a worse mark than the other quotes give."""
NO_TIME_VALUE = 0.01
"""The volatility that stands for a price with no time value."""
NEAR_THE_MONEY = 2.0
"""Within so many deviations of the forward, a mark tells of the volatility at the money."""
WING = 0.2
"""A lone mark is taken to stand above that by this share for each deviation beyond a half."""


class Source(Enum):
    """Where a mark comes from. Each value completes the sentence "These rows are marked ..."."""

    QUOTE = "at their own quotes"
    SPREAD = "within their own bid and ask, which are wide, as the other quotes suggest"
    STALE = "by the other quotes, since their own imply over twice that volatility"
    INTERPOLATED = "between the chain's quotes"
    EXTRAPOLATED = "by the chain's surface beyond its quotes, which is an estimate"
    ASK = "at the least ask with no bid, at their strike or a better one"
    PRICE = "at the book's own prices"
    BOOK = "at the book's volatilities"
    PREVIOUS = "at the previous day's volatilities, for want of a mark today"
    GENERATOR = "at the generator's volatility, which is a forecast and no market price"
    EXPIRY = "at what they pay, since they expire today"
    BRIDGE = "on generated paths that are weighted to reprice the chain"
    OTHER_MARKS = "on generated paths that are weighted to reprice the book's listed options"
    ENDED = "at what they pay today, if anything, since they have been knocked out or called"


@dataclass(frozen=True)
class Mark:
    """A position in an option, with the formula and the volatility that value it."""

    position: Position[Option]
    formula: Formula
    volatility: float
    source: Source

    def risks(self, spot: float) -> Risks:
        """The value and the Greeks of one unit."""
        return self.formula.risks(spot, self.volatility)


def market_mark(
    position: Position[Option], market: Snapshot, previous: float | None = None
) -> Mark | None:
    """The mark by the chain, the book or the ``previous`` day's volatility; or None."""
    formula, quotes = market.formula(position.instrument), market.quotes(position.instrument.root)
    if formula.days <= 0:
        return None
    found = None if quotes is None else _by_chain(formula, quotes, market.spot)
    if found is None or found[1] is Source.EXTRAPOLATED:
        found = _by_book(position, formula, market.spot) or found
    if found is None and previous is not None:
        found = previous, Source.PREVIOUS
    return found and _capped(Mark(position, formula, *found), quotes)


def at_forecast(position: Position[Option], market: Snapshot, volatility: float) -> Mark:
    """The mark of a position that has no other, at the generator's ``volatility``."""
    formula = market.formula(position.instrument)
    if formula.days <= 0:
        return Mark(position, formula, volatility, Source.EXPIRY)
    mark = Mark(position, formula, volatility, Source.GENERATOR)
    return _capped(mark, market.quotes(position.instrument.root))


def is_priced_by_the_contract(mark: Mark, spot: float, forecast: float) -> bool:
    """Whether the book's price is far too high for one unit, and is usual for a whole contract."""
    price, size = mark.position.price, mark.position.multiplier
    if price is None or size < 10 or mark.source is not Source.PRICE or price < 0.03 * spot:
        return False
    for_one_unit = mark.formula.implied(spot, price / size)
    return mark.volatility > 4 * forecast and 0.4 < for_one_unit / forecast < 2.5


def as_quotes(marks: Iterable[Mark], spot: float) -> pd.DataFrame:
    """Those marks that are no forecasts, as `as_european` gives a chain's quotes."""
    rows = {}
    for mark in marks:
        formula, option = mark.formula, mark.formula.option
        if mark.source not in (Source.GENERATOR, Source.EXPIRY) and mark.volatility > NO_TIME_VALUE:
            european = Formula(replace(option, american=False), formula.funding)
            years = formula.days / YEAR
            rows[formula.days, option.strike] = {
                "days": formula.days,
                "years": years,
                "expiry": option.expiry,
                "strike": option.strike,
                "side": option.side,
                "forward": formula.funding.forward(spot, formula.days),
                "price": formula.value(spot, mark.volatility),
                "spread": math.nan,
                "worth": european.value(spot, mark.volatility)
                * math.exp(formula.funding.rate * years),
            }
    quotes = pd.DataFrame(rows.values())
    return implied(quotes, quotes["worth"]).dropna(subset="vol") if rows else quotes


def marked_term_structure(marks: Iterable[Mark], spot: float) -> dict[int, float]:
    """By days to expiry, the volatility at the money that the nearest marks suggest."""
    smiles: dict[int, list[tuple[float, float]]] = {}
    for mark in marks:
        formula = mark.formula
        moneyness = math.log(formula.option.strike / formula.funding.forward(spot, formula.days))
        deviations = moneyness / (mark.volatility * math.sqrt(formula.days / YEAR))
        if abs(deviations) < NEAR_THE_MONEY:
            smiles.setdefault(formula.days, []).append((deviations, mark.volatility))
    return {days: _at_the_money(*np.array(sorted(smile)).T) for days, smile in smiles.items()}


def _at_the_money(deviations: np.ndarray, volatilities: np.ndarray) -> float:
    is_surrounded = deviations[0] <= 0 <= deviations[-1]
    beyond = 0.0 if is_surrounded else max(np.abs(deviations).min() - 0.5, 0.0)
    return float(np.interp(0, deviations, volatilities)) / (1 + WING * beyond)


def _by_chain(formula: Formula, quotes: Quotes, spot: float) -> tuple[float, Source] | None:
    quote = quotes.own(formula)
    quoted = math.nan if quote is None else formula.implied(spot, quote.price)
    if quote is None or math.isnan(quoted):
        others = quotes.smiles.volatility(formula)
        if others is None:
            return None
        source = Source.INTERPOLATED if others.is_surrounded else Source.EXTRAPOLATED
        return others.volatility, source
    price, spread = quote
    is_wide = spread > WIDE * price
    pays = formula.option.side * (spot - formula.option.strike) > 0
    others = quotes.smiles.volatility(formula) if is_wide or pays else None
    if others is None or not (others.is_surrounded or pays):
        return quoted, Source.QUOTE
    fair = formula.value(spot, others.volatility)
    if pays and quoted > 2 * others.volatility and price - spread - fair > 0.01 * spot:
        return others.volatility, Source.STALE
    if not is_wide:
        return quoted, Source.QUOTE
    inside = float(np.clip(fair, price - spread / 2, price + spread / 2))
    return others.volatility if inside == fair else formula.implied(spot, inside), Source.SPREAD


def _by_book(
    position: Position[Option], formula: Formula, spot: float
) -> tuple[float, Source] | None:
    """A price goes with the underlying's price beside it, if the book has that."""
    spot = position.underlying_price or spot
    price = position.price
    if price is not None and not math.isnan(found := formula.implied(spot, price)):
        return found, Source.PRICE
    if position.volatility is not None:
        return position.volatility, Source.BOOK
    # Deep in the money, a price that is rounded or a moment old may be just under its least value.
    if price is not None and 0 <= formula.value(spot, NO_TIME_VALUE) - price < 0.003 * spot:
        return NO_TIME_VALUE, Source.PRICE
    return None


def _capped(mark: Mark, quotes: Quotes | None) -> Mark:
    """No estimate passes the ask of a better strike that has no bid."""
    if quotes is None or mark.source in (Source.QUOTE, Source.SPREAD):
        return mark
    most = quotes.ceiling(mark.formula)
    return Mark(mark.position, mark.formula, most, Source.ASK) if most < mark.volatility else mark
