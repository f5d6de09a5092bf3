"""Which quotes are stale or open to arbitrage. They come sorted by date and contract."""

import numpy as np
import pandas as pd

CONTRACT = ["root", "expiry", "call", "strike"]
TOLERANCE = 0.001
"""Closing prices are not simultaneous, so an arbitrage counts from this share of the spot on."""


def stale(quotes: pd.DataFrame) -> pd.Series:
    """A price that stood still through a move that should have changed it clearly."""
    before = quotes.groupby(CONTRACT, sort=False)[["price", "spot", "delta"]].shift()
    due = (before["delta"] * (quotes["spot"] - before["spot"])).abs()
    return (quotes["price"] == before["price"]) & (
        due > np.maximum(0.1 * quotes["price"], TOLERANCE * quotes["spot"])
    )


def bent(quotes: pd.DataFrame) -> pd.Series:
    """The worst offender in each butterfly or spread that costs less than nothing."""
    groups = quotes.groupby(["row", "root", "expiry", "call"], sort=False)[["strike", "price"]]
    low, high = groups.shift(), groups.shift(-1)
    room = TOLERANCE * quotes["spot"] + quotes["spread"].fillna(0)
    share = (quotes["strike"] - low["strike"]) / (high["strike"] - low["strike"])
    excess = quotes["price"] - (low["price"] + share * (high["price"] - low["price"]))
    # A price that is too low bends its two neighbours, and is further off its own line than they.
    near = [excess.shift(k).where(side["price"].notna()) for k, side in ((1, low), (-1, high))]
    too_low = (near[0] > room) & (near[1] > room) & (excess < 0)
    too_high = (
        (excess > room) & ~too_low.shift(fill_value=False) & ~too_low.shift(-1, fill_value=False)
    )
    # At the far end, an option must not cost more than the one before it.
    inner = low["price"].where(quotes["call"], high["price"])
    return too_low | too_high | (excess.isna() & (quotes["price"] > inner + room))


def falls_with_time(quotes: pd.DataFrame) -> pd.Series:
    """An option out of the money that costs more than the same one with a later expiry."""
    later = quotes.groupby(["row", "root", "call", "strike"], sort=False)["price"].shift(-1)
    out = quotes["side"] * (quotes["strike"] - quotes["spot"]) > 0
    return out & (
        quotes["price"] > later + 2 * TOLERANCE * quotes["spot"] + quotes["spread"].fillna(0)
    )
