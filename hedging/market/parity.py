"""What put-call parity shows: forwards, with their dividends and borrowing fees, and interest."""

import math
import warnings

import numpy as np
import pandas as pd
from scipy.stats import linregress

from sbts_torch.errors import DataWarning

EXPIRY = ["row", "root", "expiry"]
PAIRS, NEAR = 3, 0.15
"""Parity is read from so many strikes, the nearest and tightest, within this log distance."""
LEAST_GROWTH_DAYS = 90
"""A shorter forward's growth is mostly the price's noise, and is not carried beyond its expiry."""
BOX_ERROR = 0.005
"""One day's box spreads show the interest if they tell it to within this standard error."""
FEWEST_DATES = 60
"""The quoted dates that a backtest needs before its test."""


def _pairs(quotes: pd.DataFrame) -> pd.DataFrame:
    """Each strike near the money that has both a ``call_price`` and a ``put_price``."""
    near = quotes.assign(away=np.abs(np.log(quotes["strike"] / quotes["spot"])))
    near = near[near["away"] < NEAR].fillna({"spread": 0})
    calls = near.loc[near["call"], [*EXPIRY, "strike", "price", "spread"]]
    puts = near.loc[~near["call"], [*calls.columns, "away", "spot", "days", "years", "growth"]]
    pairs = calls.rename(columns={"price": "call_price"}).merge(
        puts.rename(columns={"price": "put_price"}), on=[*EXPIRY, "strike"]
    )
    return pairs.assign(
        doubt=pairs["away"] + 5 * (pairs["spread_x"] + pairs["spread_y"]) / pairs["spot"],
        forward=pairs["strike"] + (pairs["call_price"] - pairs["put_price"]) * pairs["growth"],
    )


def median_pairs(quotes: pd.DataFrame) -> pd.DataFrame:
    """For each date and expiry with any, the pair whose ``forward`` is the median of the best.

    ``pairs`` counts those. ``quotes`` have ``days`` and ``years`` to expiry, and the ``growth`` of
    cash over them.
    """
    best = _pairs(quotes).sort_values("doubt", kind="stable").groupby(EXPIRY).head(PAIRS)
    best = best.sort_values([*EXPIRY, "forward"])
    groups = best.groupby(EXPIRY)["forward"]
    best = best.assign(pairs=groups.transform("size"))
    return best[groups.cumcount() == (best["pairs"] - 1) // 2]


def is_plausible(ratio: pd.Series | float, years: pd.Series | float) -> pd.Series:
    """Whether a forward over the stated one is what a large dividend or fee could make it."""
    return abs(ratio - 1) < 0.03 + 0.3 * years


def interest(quotes: pd.DataFrame, dividend_yield: float) -> float:
    """What the first dates clearly show, which are always training dates; or 0.

    Box spreads pay the interest, and forwards grow at the interest less the yield. Early exercise
    lowers the first, and a yield that was not stated lowers the second, so the larger is taken.
    """
    first = quotes[quotes["row"].isin(quotes["row"].unique()[:FEWEST_DATES])]
    first = first[first["years"] > 0.05].assign(growth=1.0)
    pairs = _pairs(first[first["years"] > 0.1]).sort_values("strike")
    ends = pairs.assign(worth=pairs["call_price"] - pairs["put_price"]).groupby(EXPIRY)
    low, high = ends[["worth", "strike", "years"]].first(), ends[["worth", "strike"]].last()
    discount = (low["worth"] - high["worth"]) / (high["strike"] - low["strike"])
    boxes = -np.log(discount.where(discount > 0)) / low["years"]
    middle = median_pairs(first).query("forward > 0")
    growths = np.log(middle["forward"] / middle["spot"]) / middle["years"] + dividend_yield
    clear = [
        round(float(rates.median()), 4)
        for rates in (boxes, growths)
        if rates.count() >= 20 and 0.002 < rates.quantile(0.25) <= rates.median() < 0.3
    ]
    if clear:
        warnings.warn(
            f"No --rate was given, so the interest is {max(clear):.2%} a year, by put-call parity "
            "on the chain's first dates.",
            DataWarning,
            stacklevel=3,
        )
    return max(clear, default=0.0)


def days_interest(
    quotes: pd.DataFrame, longest: int, dividend_yield: float, american: bool
) -> float | None:
    """The interest that one day's later expiries show for up to ``longest`` days, if they do.

    It is what box spreads pay, where they tell it well. Otherwise it is the forwards' growth plus
    the stated yield, which gives the same forwards. Early exercise lowers both, so for
    ``american`` quotes the larger is taken.
    """
    pairs = _pairs(quotes.assign(growth=1.0))
    if pairs.empty:
        return None
    pairs = pairs[pairs["years"] >= pairs["years"].max() / 2]
    middle = median_pairs(quotes[quotes["years"] >= pairs["years"].min()].assign(growth=1.0))
    # With no dividend, C - P = S - K · discount.
    prepaid = middle["spot"] * np.exp(-dividend_yield * middle["years"])
    discount = (prepaid - middle["call_price"] + middle["put_price"]) / middle["strike"]
    by_growth = float((-np.log(discount.clip(lower=0.01)) / middle["years"]).median())
    by_growth = min(max(by_growth, 0.0), 0.3)
    boxes = [_box_rate(own) for _, own in pairs.groupby(EXPIRY) if len(own) > 2]
    clear = [rate for rate, error in boxes if error < BOX_ERROR and -0.02 < rate < 0.3]
    if not clear:
        return by_growth if pairs["days"].max() >= min(longest, LEAST_GROWTH_DAYS) else None
    by_boxes = float(np.median(clear))
    return max(by_boxes, by_growth) if american else by_boxes


def _box_rate(pairs: pd.DataFrame) -> tuple[float, float]:
    """The interest by the slope of C - P on the strike in one expiry, and its standard error."""
    line = linregress(pairs["strike"], pairs["call_price"] - pairs["put_price"])
    years = pairs["years"].iloc[0]
    return -math.log(max(-line.slope, 0.01)) / years, line.stderr / years
