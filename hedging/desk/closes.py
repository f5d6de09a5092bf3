"""The underlying's history up to today: cleaned, and with a last price that can be trusted."""

import math
from typing import Any

import numpy as np
import pandas as pd

from hedging.chains import of_one_underlying, relistings
from hedging.problem import Cleaner
from sbts_torch.channels import CleanHistory, history_of, in_order
from sbts_torch.errors import InputError

WILDEST = (math.log(1.9), 15)
"""A last move needs proof if it is over this in logarithms, and so many times the usual one."""
RECENT = 21
"""Rows after a split for which a book may still have the old strikes."""


def daily_closes(prices: Any) -> pd.Series:
    """One series of what the user passed, by day and oldest first, and ending on a price."""
    prices = in_order("prices", prices)
    if isinstance(prices, pd.DataFrame):
        if prices.shape[1] != 1:
            raise InputError(
                f"The prices have {prices.shape[1]} series, and a book has one underlying. Choose "
                "it, with --ticker or --column."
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


def cleaned_closes(
    closes: pd.Series, strikes: pd.Series, chain: pd.DataFrame | None, cleaner: Cleaner
) -> CleanHistory:
    """The ``closes`` in today's shares, for a book with those ``strikes``."""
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
    if np.isnan(values[last]) or not (cleaner.keep or chain is not None or _is_credible(history)):
        raise InputError(
            f"The last price, {closes.iloc[-1]:g} on {cleaner.place(history, last)}, looks faulty "
            f"after {closes.iloc[-2]:g}, and the book would be marked at it. Correct it, or if it "
            f"is right, pass {cleaner.to_keep}."
        )
    _check_strikes(history, strikes, cleaner)
    return history


def _is_credible(history: CleanHistory) -> bool:
    """Whether the last move is one that the price can have made, or is shown by other columns."""
    moves = np.diff(np.log(history.values[-62:, 0].numpy()))
    if len(moves) < 5 or np.isnan(moves[:-1]).all():
        return True
    is_real = [
        x.log_odds < 0 and math.isclose(math.log(x.factor), moves[-1]) for x in history.evidence
    ]
    wildest = max(WILDEST[0], WILDEST[1] * np.nanmean(np.abs(moves[:-1])))
    return any(is_real) or not abs(moves[-1]) > wildest


def _check_strikes(history: CleanHistory, strikes: pd.Series, cleaner: Cleaner) -> None:
    """Refuse a book that is struck at the prices before a recent split: one of the two is wrong."""
    moneyness = np.log(strikes.to_numpy() / float(history.values[-1, 0]))
    for split in history.splits:
        old = np.abs(moneyness - math.log(split.ratio)) < np.abs(moneyness)
        if len(history) - split.row <= RECENT and old.all():
            raise InputError(
                f"The price jumps from {split.before:g} to {split.after:g} on "
                f"{cleaner.place(history, split.row)}, as at a split, but the book's strikes are "
                "near the earlier prices. Correct the price, or give strikes and quantities for "
                f"the new shares; or if the move is real, pass {cleaner.to_keep}."
            )
