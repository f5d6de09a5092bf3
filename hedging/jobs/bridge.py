"""The bridge to the market on its own: prices and a chain in, and weighted paths out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from hedging.files import Underlyings, read_chain, source_of
from hedging.instruments import Book
from hedging.jobs.day_inputs import DayTerms, stated_by_underlying
from hedging.jobs.day_markets import markets_of
from hedging.market import Prices
from hedging.martingale import MarketBridge, PathSource
from hedging.pricing import date_of
from hedging.problem import Cleaner
from hedging.scenarios import Outlook
from sbts_torch.errors import InputError


def bridge_to_market(
    prices: Any,
    quotes: pd.DataFrame | str | PathLike[str] | None = None,
    *,
    until: Any,
    rate: float | None = None,
    dividend_yield: float | Mapping[str, float] = 0.0,
    dividends: Mapping[Any, Any] | None = None,
    earnings: Mapping[str, Any] | None = None,
    american: bool = False,
    ticker: str | Sequence[str] = (),
    seed: int = 0,
    keep: bool = False,
) -> MarketBridge:
    """Generate paths from the last date of ``prices``, and weight them to reprice the ``quotes``.

    The weights are those of least relative entropy under which the discounted prices are a
    martingale and meet the quotes. With no quotes, the volatility is the generator's forecast.

    Args:
        until: the last date that is needed. The paths run on to the next quoted expiry.
        american: whether the quotes are American, for a chain with no symbols that say so.
        ticker: the underlyings, by default all columns of the prices.

    The other arguments are those of `hedge_book`.
    """
    terms = DayTerms(
        rate=rate, dividend_yield=dividend_yield, dividends=dividends, earnings=earnings, seed=seed
    )
    given = Prices(Prices.by_day(prices), Cleaner(keep))
    if (days := (date_of("until", until) - given.today).days) <= 0:
        raise InputError(
            f"until is {until}, and the prices end on {given.today.date()}. Pass a later date."
        )
    tickers = [ticker] if isinstance(ticker, str) else ticker
    underlyings = Underlyings(list(given.closes), "", tickers)
    names = underlyings.kept()
    chain = None
    if quotes is not None:
        chain = read_chain(source_of("quotes", quotes), {}, False, (), names, given.today).quotes
    nothing = Book("book", ())
    stated = stated_by_underlying(terms, nothing, underlyings, names)
    stated = {name: replace(stated[name], american=american, days=days) for name in names}
    markets = markets_of(given, underlyings, nothing, chain, stated, rate)
    snapshots, news = markets.snapshots, {}
    if dated := [name for name in names if stated[name].earnings_after(given.today)]:
        outlook = Outlook(markets.closes, 1, days, seed)
        for name in dated:
            shown = snapshots[name].quotes()
            implied = shown.smiles.at_the_money() if shown else {}
            if (found := outlook.news(name, implied, stated[name].earnings)) is not None:
                news[name] = found
    european = {name: own for name in names if len(own := snapshots[name].european())}
    return PathSource(markets.closes, snapshots, european, news, seed).bridge(names, days)
