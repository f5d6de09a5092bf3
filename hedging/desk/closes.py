"""The underlying's history up to today: cleaned, and with a last price that can be trusted."""

import math
from typing import Any

import numpy as np
import pandas as pd

from hedging.chains import of_one_underlying, relistings
from hedging.problem import Cleaner, is_credible
from sbts_torch.channels import CleanHistory, history_of, in_order
from sbts_torch.cleaning import LEAST_SPLIT
from sbts_torch.errors import InputError

RECENT = 21
"""Rows after a split for which a book may still have the old strikes."""


def daily_closes(prices: Any) -> pd.Series:
    """One series of what the user passed, by day and oldest first, and ending on a price."""
    prices = in_order("prices", prices)
    if isinstance(prices, pd.DataFrame):
        if prices.shape[1] != 1:
            raise InputError(
                f"The prices have {prices.shape[1]} series, and a book has one underlying. Pass "
                "its column alone; in the command, with --ticker or --column."
            )
        prices = prices.iloc[:, 0]
    if not isinstance(prices, pd.Series) or not isinstance(prices.index, pd.DatetimeIndex):
        raise InputError("The prices have no dates, which a book's expiries need. Add them.")
    days = prices.index.tz_localize(None).normalize()
    if days.has_duplicates:
        raise InputError("The prices have several rows for one day. Pass daily closes.")
    if prices.iloc[-1:].isna().any():
        raise InputError(
            f"The price of the last day, {days[-1].date()}, is missing. Fill it in, or drop that "
            "row to mark the book a day earlier."
        )
    return prices.set_axis(days).dropna().astype(float)


def check_as_traded(closes: pd.Series) -> None:
    """Refuse adjusted closes from `read_prices`, if the last is not the one that traded."""
    until = closes.attrs.get("adjusted until", {}).get(closes.name)
    if until is not None and closes.index[-1] <= pd.Timestamp(until):
        raise InputError(
            f"The prices are adjusted closes, and on {closes.index[-1].date()} the price that "
            "traded, which strikes compare with, was another. Read that one, as with "
            "read_prices(file, column='Close')."
        )


def cleaned_closes(
    closes: pd.Series,
    traded: pd.Series | None,
    strikes: pd.Series,
    chain: pd.DataFrame | None,
    cleaner: Cleaner,
) -> CleanHistory:
    """The ``closes`` in today's shares, for a book with those ``strikes``.

    If they are adjusted ones, ``traded`` has the closes as they traded.
    """
    evidence = []
    if chain is not None and chain["date"].nunique() > 1:
        own = of_one_underlying(chain, str(closes.name))[0]
        evidence = [each.evidence for each in relistings(own, closes[closes > 0])]
    history = cleaner(history_of("prices", closes), evidence)
    values, last = history.values[:, 0].numpy(), len(history) - 1
    if (values <= 0).any():
        row = int(np.argmax(values <= 0))
        raise InputError(
            f"The price is {values[row]:g} on {cleaner.place(history, row)}, and an option's "
            "underlying must be positive. Correct it."
        )
    # A chain's quotes are checked against the price, and so vouch for it.
    is_vouched_for = cleaner.keep or chain is not None
    if np.isnan(values[last]) or not (is_vouched_for or is_credible(history, 0)):
        raise InputError(
            f"The last price, {closes.iloc[-1]:g} on {cleaner.place(history, last)}, looks faulty "
            f"after {closes.iloc[-2]:g}, and the book would be marked at it. Correct it, or if it "
            f"is right, pass {cleaner.to_keep}."
        )
    ratios = {split.row: split.ratio for split in history.splits}
    if traded is not None and not cleaner.keep:
        factors = (traded.reindex(closes.index) / closes).ffill().to_numpy()
        steps = factors[:-1] / factors[1:]
        rows = np.flatnonzero(np.abs(np.log(steps)) > LEAST_SPLIT).tolist()
        ratios |= {row + 1: steps[row] for row in rows}
    for row, ratio in ratios.items():
        if last - row < RECENT and _are_for_old_shares(strikes, values[last], ratio):
            raise InputError(
                f"The price has a split by {ratio:.3g} on {cleaner.place(history, row)}, or a "
                "fault like one, and the book's strikes are near the earlier prices. Correct the "
                "price, or give strikes and quantities for the new shares; or if all is right, "
                f"pass {cleaner.to_keep}."
            )
    return history


def _are_for_old_shares(strikes: pd.Series, spot: float, ratio: float) -> bool:
    """Whether half are nearer the price before a split; for a large split, whether any is."""
    moneyness = np.log(strikes.to_numpy() / spot)
    old = np.abs(moneyness - math.log(ratio)) < np.abs(moneyness)
    return bool(old.mean() >= 0.5 or (old.any() and abs(math.log(ratio)) > 1))
