"""Stock splits within a chain, found by the strikes that were listed again at a simple ratio."""

import warnings
from fractions import Fraction

import numpy as np
import pandas as pd

from sbts_torch.errors import DataWarning, InputError

_WHOLE = (*range(2, 13), 15, 16, 20, 25, 30, 40, 50, 100)
_SPLITS = (Fraction(5, 4), Fraction(4, 3), Fraction(3, 2), Fraction(5, 2), *map(Fraction, _WHOLE))
RATIOS = (*_SPLITS, *(1 / ratio for ratio in _SPLITS))
"""New shares for each old one."""
SUSPECT, CRASH = np.log(1.15), np.log(1.4)
"""A jump of the median strike that is looked into, and a move of the price that needs a cause."""
NEARNESS, MATCHES = 0.05, 10
"""A crash is a split if it ends this near a ratio; with no crash, so many strikes must show one."""


def without_splits(raw: pd.DataFrame, spot: pd.Series) -> tuple[pd.DataFrame, pd.Series]:
    """Quotes and prices for the first date's share. ``listed`` keeps each strike as it was.

    The prices may have been adjusted already, or not.
    """
    raw = raw.assign(listed=raw["strike"])
    live = raw["date"].isin(spot.index) & (raw["price"] > 0) & raw["traded"]
    middles = np.log(raw["strike"][live].groupby(raw["date"]).median())
    moves = np.log(spot).diff()
    # From each quoted date to the next.
    largest = moves.abs().groupby(middles.index.searchsorted(spot.index)).max()
    for place in range(1, len(middles)):
        jump = middles.iloc[place] - middles.iloc[place - 1]
        if abs(jump) < SUSPECT and largest[place] < CRASH:
            continue
        before, day = middles.index[place - 1 : place + 1]
        when = moves[before:day].iloc[1:].abs().idxmax()
        old, new = (raw[live & (raw["date"] == x)] for x in (before, day))
        if (ratio := _ratio(old, new, jump, moves[when])) == 1:
            if abs(moves[when]) > CRASH:
                _name_crash(when, moves[when], jump)
            continue
        later = raw["date"] >= day
        raw.loc[later, ["strike", "price", "spread"]] *= float(ratio)
        raw.loc[later, "strike"] = _snapped(raw["strike"][later], old["strike"])
        jumped = abs(moves[when] + np.log(float(ratio))) < abs(moves[when])
        # Adjusted prices are for the last date's share.
        spot = spot.where((spot.index < when) & jumped, spot * float(ratio))
        warnings.warn(
            f"A {ratio.numerator}-for-{ratio.denominator} split is found on {day.date()}. "
            f"The quotes {'and the prices are' if jumped else 'are, like the prices,'} adjusted "
            "for it. If there was none, keep the dates on one side of that day.",
            DataWarning,
            stacklevel=3,
        )
    return raw, spot


def _name_crash(day: pd.Timestamp, move: float, jump: float) -> None:
    text = f"On {day.date()} the price goes to {np.exp(move):.3g} times the last"
    remedy = "adjust prices and quotes for it, or keep the dates on one side of it."
    if abs(jump - move) < abs(move) / 2:
        raise InputError(
            f"{text}, and the strikes with it, but no ratio matches the contracts. If it is a "
            f"split, {remedy}"
        )
    warnings.warn(f"{text}, which is taken as real. If it is a split, {remedy}", DataWarning, 4)


def _ratio(old: pd.DataFrame, new: pd.DataFrame, jump: float, move: float) -> Fraction:
    """The one under which two days' contracts are clearly the same, or else the price's own."""
    expiries = set(old["expiry"]) & set(new["expiry"])
    old, new = (x[x["expiry"].isin(expiries)] for x in (old, new))
    theirs = set(zip(old["expiry"], old["strike"], strict=True))

    def overlap(ratio: Fraction) -> float:
        strikes = _snapped(new["strike"] * float(ratio), old["strike"])
        ours = set(zip(new["expiry"], strikes, strict=True))
        shown = ratio == 1 or len(ours & theirs) >= MATCHES or abs(move) > SUSPECT
        return shown * len(ours & theirs) / len(ours | theirs)

    near = [x for x in RATIOS if abs(jump + np.log(float(x))) < min(abs(jump), 0.5)]
    if expiries and near:
        best = max(near, key=overlap)
        if overlap(best) > max(0.3, 2 * overlap(Fraction(1))):
            return best
    best = min(RATIOS, key=lambda x: abs(move + np.log(float(x))))
    is_split = abs(move) > CRASH and abs(move + np.log(float(best))) < NEARNESS
    return best if is_split else Fraction(1)


def _snapped(strikes: pd.Series, known: pd.Series) -> pd.Series:
    """An exchange rounds a divided strike to the cent."""
    grid = pd.Index(np.unique(known))
    nearest = grid[grid.get_indexer(strikes, method="nearest")].to_numpy()
    return strikes.mask(np.abs(nearest / strikes - 1) < 5e-4, nearest)
