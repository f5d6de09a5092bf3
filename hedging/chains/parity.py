"""Each expiry's forward by put-call parity, which knows the yield, dividends and borrowing fees."""

import warnings

import numpy as np
import pandas as pd

from sbts_torch.errors import DataWarning

EXPIRY = ["row", "root", "expiry"]
PAIRS, NEAR = 3, 0.15
"""Parity is read from so many strikes, the nearest and tightest, within this log distance."""
YIELD_HALF_LIFE = 20
"""In quoted dates, of the yield that earlier pairs showed."""
FEWEST_DATES = 60
"""The quoted dates that a backtest needs before its test."""


def _pairs(quotes: pd.DataFrame) -> pd.DataFrame:
    """Each strike near the money that has both a ``call_price`` and a ``put_price``."""
    near = quotes.assign(away=np.abs(np.log(quotes["strike"] / quotes["spot"])))
    near = near[near["away"] < NEAR].fillna({"spread": 0})
    calls = near.loc[near["call"], [*EXPIRY, "strike", "price", "spread"]]
    puts = near.loc[~near["call"], [*calls.columns, "away", "spot", "years", "growth"]]
    pairs = calls.rename(columns={"price": "call_price"}).merge(
        puts.rename(columns={"price": "put_price"}), on=[*EXPIRY, "strike"]
    )
    return pairs.assign(
        doubt=pairs["away"] + 5 * (pairs["spread_x"] + pairs["spread_y"]) / pairs["spot"],
        forward=pairs["strike"] + (pairs["call_price"] - pairs["put_price"]) * pairs["growth"],
    )


def median_pairs(quotes: pd.DataFrame) -> pd.DataFrame:
    """For each date and expiry with any, the pair whose ``forward`` is the median of the best.

    ``quotes`` have ``years`` to expiry, and the ``growth`` of cash over them.
    """
    best = _pairs(quotes).sort_values("doubt", kind="stable").groupby(EXPIRY).head(PAIRS)
    best = best.sort_values([*EXPIRY, "forward"])
    groups = best.groupby(EXPIRY)["forward"]
    return best[groups.cumcount() == (groups.transform("size") - 1) // 2]


def is_plausible(ratio: pd.Series | float, years: pd.Series | float) -> pd.Series:
    """Whether a forward over the stated one is what a large dividend or fee could make it."""
    return abs(ratio - 1) < 0.03 + 0.3 * years


def forwards(quotes: pd.DataFrame, dividend_yield: float) -> np.ndarray:
    """Each quote's, from nothing later than its date. It is NaN where parity is not plausible.

    An expiry with no pair takes the yield of recent pairs, and what that day's other expiries add
    to it. Until there is a pair, the yield is the stated one.
    """
    table = quotes.drop_duplicates(EXPIRY)[[*EXPIRY, "years", "spot", "growth"]]
    table = table.merge(median_pairs(quotes)[[*EXPIRY, "forward"]], how="left")
    table = table.sort_values(["row", "years"])
    years, row = table["years"], table["row"]
    stated = table["spot"] * table["growth"] * np.exp(-dividend_yield * years)
    sound = is_plausible(table["forward"] / stated, years)
    basis = np.log((table["forward"] / stated).where(sound))
    sums = pd.DataFrame({"basis": basis * years, "weight": years**2 * sound}).groupby(row).sum()
    sums = sums.ewm(halflife=YIELD_HALF_LIFE).mean()
    usual = row.map(sums["basis"] / sums["weight"]).fillna(0) * years
    known = pd.DataFrame({"rest": basis - usual, "years": years.where(sound)}).groupby(row)
    before, after = known.ffill(), known.bfill()
    share = (years - before["years"]) / (after["years"] - before["years"])
    rest = before["rest"] + share * (after["rest"] - before["rest"])
    rest = rest.fillna(before["rest"]).fillna(after["rest"]).fillna(0)
    found = (stated * np.exp(usual + rest)).where(sound | table["forward"].isna())
    return quotes[EXPIRY].merge(table[EXPIRY].assign(found=found), how="left")["found"].to_numpy()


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
