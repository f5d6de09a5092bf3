"""One day's sound quotes on each of a book's underlyings, from a chain that may hold more."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hedging.files import is_ticker, key_of
from hedging.market.chain import Sieve
from hedging.market.roots import of_one_underlying, own_price
from hedging.market.unsound import bent
from hedging.pricing import days_to
from sbts_torch.errors import InputError

FARTHEST = math.log(1.15)
"""A chain or a book whose own price of the underlying is further from the close is not today's."""
QUIET_DAYS = 5
"""A chain with no dates is today's unless its latest trade is longer ago than this."""
AFTER_HOURS = 0.9
"""Where this share of the options that traded that day have no bid, the market has closed."""


def quotes_by_underlying(
    raw: pd.DataFrame, names: list[str], optioned: list[str], file_name: str
) -> tuple[dict[str, pd.DataFrame], int]:
    """The quotes of each underlying that has any, and the count of those that are on none of them.

    Quotes that name no underlying are on the one that is ``optioned`` in the book. If its name is
    no ticker, such as ``close``, the prices' ``file_name`` may give it.
    """
    keys = raw["root"].map({root: key_of(root) for root in raw["root"].unique()})
    if len(optioned) > 1 and (keys == "").any():
        raise InputError(
            "The book has several underlyings, and some quotes do not say which they are on. Add "
            "a column underlying to the chain, or pass a folder with a file named for each."
        )
    keys = keys.replace("", key_of(optioned[0]))
    found = {name: raw[keys == key_of(name)] for name in names}
    found = {name: own for name, own in found.items() if len(own)}
    if not found and len(optioned) == 1 and not is_ticker(optioned[0]):
        found = {optioned[0]: of_one_underlying(raw, f"{optioned[0]} {file_name}")[0]}
    if not found:
        raise InputError(
            f"The chain is on {', '.join(sorted(set(keys))[:6])}, and the book is on "
            f"{', '.join(names[:6])}. Pass that chain, or give both the same name."
        )
    return found, len(raw) - sum(map(len, found.values()))


@dataclass(frozen=True)
class DayQuotes:
    """One underlying's usable quotes on one day.

    Attributes:
        sound: those with a price. Each has its ``days`` and ``years`` to expiry.
        offers: those that have an ask and no bid. Their ``spread`` is that ask.
        spot: the price that they go with, which is the chain's own if it has one.
        left_out: the counts of the others, by cause.
        at_last_prices: whether the market had closed, so that the day's last prices serve.
    """

    sound: pd.DataFrame
    offers: pd.DataFrame
    spot: float
    left_out: dict[str, int]
    at_last_prices: bool

    @classmethod
    def of(
        cls, raw: pd.DataFrame, today: pd.Timestamp, close: float, weekend: tuple[int, ...]
    ) -> "DayQuotes":
        """Today's among the ``raw`` quotes on one underlying, which closed at ``close``."""
        raw = _of_today(raw, today)
        spot = _spot_of(raw, close)
        traded_today = raw["last_trade"].isna() | (raw["last_trade"] == today)
        last = raw["last"].where(traded_today & (raw["last"] > 0))
        has_bids = raw["spread"].notna() | (raw["price"] != raw["last"])
        unbid = ~(raw["price"] > 0)[last.notna()]
        at_last_prices = bool(len(unbid) and unbid.mean() >= AFTER_HOURS)
        if at_last_prices:
            raw = raw.assign(price=raw["last"], spread=np.nan, traded=last.notna())
        else:
            raw = raw.assign(traded=raw["traded"] & (has_bids | traded_today))
        sieve = Sieve(raw, pd.Series([spot], [today]), weekend, 1)
        for _ in range(2):
            sieve.drop("open to arbitrage", bent(sieve.quotes))
        offers = raw[(raw["price"] == 0) & (raw["spread"] > 0)]
        offers = offers.assign(days=days_to(offers["expiry"], today, weekend))
        return cls(sieve.quotes, offers, spot, sieve.left_out, at_last_prices)


def _of_today(raw: pd.DataFrame, today: pd.Timestamp) -> pd.DataFrame:
    dates, latest = raw["date"], raw["last_trade"].max()
    is_recent = pd.isna(latest) or 0 <= (today - latest).days <= QUIET_DAYS
    dates = dates.fillna(today if is_recent else latest)
    if not (dates == today).any():
        raise InputError(
            f"The prices end on {today.date()}, and the chain has no quote of that day; its dates "
            f"run from {dates.min().date()} to {dates.max().date()}. Pass that day's chain, or end "
            "the prices on the chain's day with --as-of."
        )
    return raw[dates == today].assign(date=today)


def _spot_of(raw: pd.DataFrame, close: float) -> float:
    own = own_price(raw)
    if own.empty:
        return close
    spot = float(own.iloc[0])
    if abs(math.log(spot / close)) > FARTHEST:
        raise InputError(
            f"The chain's own price of the underlying is {spot:g}, and the last close is "
            f"{close:g}. Pass the chain and the prices of one underlying and one day."
        )
    return spot
