"""The first stages of a book's day: its cleaned prices, and a snapshot of each underlying."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from hedging.files import Underlyings
from hedging.instruments import NOTES, Book, named
from hedging.jobs.day_inputs import Stated
from hedging.market import (
    FARTHEST,
    Closes,
    DayQuotes,
    Prices,
    Snapshot,
    interest_shown,
    quotes_by_underlying,
)
from hedging.pricing import YEAR, Funding, days_to, weekend_of
from sbts_torch.errors import DataWarning, InputError

LONGEST_HOLIDAY = pd.Timedelta(days=3)


@dataclass(frozen=True)
class Markets:
    """The ``closes`` and the ``snapshots`` of a day's underlyings, which share one ``rate``.

    ``other_quotes`` counts those of the chain that are on none of them. Where the closes are
    ``adjusted_until`` some date, those that ``traded`` may be known too.
    """

    closes: Closes
    snapshots: dict[str, Snapshot]
    rate: float
    other_quotes: int
    traded: dict[str, pd.Series | None]
    adjusted_until: dict[str, pd.Timestamp]

    def fixings(self, name: str, start: pd.Timestamp) -> pd.Series:
        """That underlying's closes as they traded, which must reach back to ``start``."""
        closes = self.closes.as_traded(name, self.traded[name])
        if closes.index[0] > start + LONGEST_HOLIDAY:
            raise InputError(
                f"it starts on {start.date()}, and the prices of {name} on "
                f"{closes.index[0].date()}. Pass a history that has all its fixings."
            )
        if self.traded[name] is None and start <= self.adjusted_until[name]:
            raise InputError(
                f"its fixings are closes as they traded, and the prices of {name} are adjusted. "
                "Read the traded ones, as with read_prices(file, column='Close')."
            )
        return closes


def markets_of(
    prices: Prices,
    underlyings: Underlyings,
    book: Book,
    chain: pd.DataFrame | None,
    stated: Mapping[str, Stated],
    rate: float | None,
) -> Markets:
    """The market in each underlying of which something is ``stated``."""
    names, today = list(stated), prices.today
    chains, others = dict[str, pd.DataFrame](), 0
    if chain is not None:
        optioned = [name for name in names if book.dated_on(name)]
        chains, others = quotes_by_underlying(chain, names, optioned or names, prices.file_name)
    columns = {name: underlyings.column_of(name) for name in names}
    closes = prices.cleaned(columns, chains)
    weekend = weekend_of(closes.given.index)
    longest = dict.fromkeys(names, 0)
    quotes: dict[str, DayQuotes] = {}
    for name in names:
        held = [each.instrument for each in book.dated_on(name)]
        strikes = [each.strike for each in held if each.type not in NOTES]
        closes.check_strikes(name, strikes, prices.traded.get(columns[name]))
        _check_options(book, name, today, closes.last(name), weekend)
        lives = [int(days_to(each.expiry, today, weekend)) for each in held]
        longest[name] = max([stated[name].days, *lives])
        if name in chains and longest[name]:
            with about(name, names):
                quotes[name] = DayQuotes.of(chains[name], today, closes.last(name), weekend)
    american = {name: stated[name].american or _is_american(book, name, quotes) for name in names}
    if rate is None:
        shown = [
            interest_shown(own, max(longest.values()), stated[name].dividend_yield, american[name])
            for name, own in quotes.items()
        ]
        rate = _rate_among(shown, is_needed=any(longest.values()))
    snapshots = {}
    for name, own in stated.items():
        spot = quotes[name].spot if name in quotes else closes.last(name)
        dividends = own.dividends_after(today, spot)
        funding = Funding(today, rate, own.dividend_yield, dividends, weekend)
        snapshots[name] = Snapshot(name, spot, funding, quotes.get(name), american[name])
    traded = {name: prices.traded.get(columns[name]) for name in names}
    adjusted = {name: prices.adjusted_until(columns[name]) for name in names}
    return Markets(closes, snapshots, rate, others, traded, adjusted)


@contextmanager
def about(name: str, names: list[str]) -> Iterator[None]:
    """Put an underlying's name in front of an error about it, if it is one of several."""
    try:
        yield
    except InputError as error:
        if len(names) == 1:
            raise
        raise InputError(f"{name}: {error}") from None


def _is_american(book: Book, name: str, quotes: Mapping[str, DayQuotes]) -> bool:
    """Whether that underlying's chain is, by its symbols or by the book's options on it."""
    is_by_symbols = name in quotes and bool(quotes[name].sound["american"].any())
    return is_by_symbols or any(each.instrument.american for each in book.options_on(name))


def _rate_among(shown: list[float | None], is_needed: bool) -> float:
    rates = [rate for rate in shown if rate is not None]
    if not rates and is_needed:
        raise InputError(
            "No rate of interest was given, and no chain shows one by calls and puts that share a "
            "strike and last long enough. Pass it, as in --rate 0.05 or rate=0.05; for none pass 0."
        )
    return round(float(np.median(rates)), 5) if rates else 0.0


def _check_options(
    book: Book, name: str, today: pd.Timestamp, spot: float, weekend: tuple[int, ...]
) -> None:
    """Refuse options that cannot be held today on an underlying at that price."""
    positions = book.dated_on(name)
    days = [days_to(each.instrument.expiry, today, weekend) for each in positions]
    levels = [
        each.instrument.claim.levels(torch.tensor([[spot]], device="cpu")) for each in positions
    ]
    away = [abs(math.log(each.get("strike", 1))) for each in levels]
    faults = {
        f"expired before {today.date()}, the prices' last date. Delete it, or correct its expiry": [
            x < 0 for x in days
        ],
        f"expires over 30 years after {today.date()}. Correct its expiry": [
            x > 30 * (YEAR + 1) for x in days
        ],
        f"has a strike 20 times off the price, {spot:g}. Give both in one unit": [
            x > math.log(20) for x in away
        ],
        f"has a barrier 10 times off the price, {spot:g}. Give it as a price": [
            abs(math.log(each.get("barrier", 1))) > math.log(10) for each in levels
        ],
        f"gives its underlying a price far from the close, {spot:g}. Pass the book of that day": [
            abs(math.log((each.underlying_price or spot) / spot)) > FARTHEST for each in positions
        ],
    }
    for fault, found in faults.items():
        if faulty := [each for each, is_faulty in zip(positions, found, strict=True) if is_faulty]:
            raise InputError(f"{book.name}, {named(faulty)}: the option {fault}.")
    if far := [each for each, x in zip(positions, away, strict=True) if x > math.log(3)]:
        warnings.warn(
            f"{book.name}, {named(far)}: the strike is far from the price, {spot:g}. Check the "
            "underlying, and any split.",
            DataWarning,
            stacklevel=5,
        )
