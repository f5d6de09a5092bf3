"""Stock splits within a chain, found by the strikes that were listed again at a simple ratio."""

import warnings
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from hedging.problem import Cleaner
from sbts_torch.channels import frame_of, history_of, unbroken
from sbts_torch.cleaning import CERTAIN, Evidence
from sbts_torch.errors import DataWarning, InputError

_WHOLE = (*range(2, 13), 15, 16, 20, 25, 30, 40, 50, 100)
_SPLITS = (Fraction(5, 4), Fraction(4, 3), Fraction(3, 2), Fraction(5, 2), *map(Fraction, _WHOLE))
RATIOS = (*_SPLITS, *(1 / ratio for ratio in _SPLITS))
"""New shares for each old one."""
SUSPECT, CRASH = np.log(1.15), np.log(1.4)
"""A jump of the median strike that is looked into, and a move of the price that needs a cause."""
MATCHES = 10
"""So many strikes must show a split, if the price does not jump with them."""
_MONEY = ["strike", "price", "spread"]


class Relisting(NamedTuple):
    """What the strikes of the quoted ``day`` show of the price's largest move since the last.

    That move was by ``factor``, on the date ``when``, and the median strike's by ``strikes`` in
    logarithms. ``ratio`` is 1 if the same contracts go on, and None if nothing shows.
    """

    day: pd.Timestamp
    when: pd.Timestamp
    factor: float
    strikes: float
    ratio: Fraction | None

    @property
    def evidence(self) -> Evidence:
        """On that move. A price that has been adjusted already does not jump with the strikes."""
        if self.ratio is None:
            return Evidence(self.factor, 0.0)
        if abs(np.log(self.factor * self.ratio)) < abs(np.log(self.factor)):
            return Evidence(self.factor, CERTAIN, float(self.ratio))
        return Evidence(self.factor, -CERTAIN)


def relistings(raw: pd.DataFrame, spot: pd.Series) -> Iterator[Relisting]:
    """Each quoted date on which the strikes or the price have jumped."""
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
        yield Relisting(day, when, np.exp(moves[when]), jump, _ratio(old, new, jump, moves[when]))


def without_splits(
    raw: pd.DataFrame, spot: pd.Series, cleaner: Cleaner | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Quotes and cleaned prices for the first date's share. ``listed`` keeps each strike as it was.

    The prices may have been adjusted already, or not. What follows a long gap is scaled to go on
    from before it.
    """
    shown = list(relistings(raw, spot))
    evidence = [each.evidence for each in shown]
    history = (cleaner or Cleaner())(history_of("The prices", spot), evidence)
    splits = {spot.index[split.row]: split.ratio for split in history.splits}
    for each in shown:
        _check_explained(each, each.when in splits)
        if each.ratio is not None:
            splits.pop(each.when, None)
            splits |= {each.day: float(each.ratio)} if each.ratio != 1 else {}
    prices, raw = frame_of(history).iloc[:, 0], raw.assign(listed=raw["strike"])
    first, last = raw["date"].min(), raw["date"].max()
    for day, ratio in sorted(splits.items()):
        if day > first:
            prices *= ratio
        if first < day <= last:
            _adjust(raw, day, ratio)
    values, rows, _ = unbroken(history, [0])
    closing = pd.Series((values / history.values[rows]).numpy()[:, 0], prices.index[rows])
    closing = closing / closing.iloc[0]
    raw[_MONEY] = raw[_MONEY].mul(raw["date"].map(closing).fillna(1), axis=0)
    dates = spot.index if len(rows) == len(spot) else spot.index[rows]
    return raw, (prices.iloc[rows] * closing).set_axis(dates).rename(spot.name)


def _adjust(raw: pd.DataFrame, day: pd.Timestamp, ratio: float) -> None:
    """Put the quotes from ``day`` on in the shares of the day before."""
    later = raw["date"] >= day
    old = raw["strike"][raw["date"] == raw["date"][~later].max()]
    raw.loc[later, _MONEY] *= ratio
    raw.loc[later, "strike"] = _snapped(raw["strike"][later], old)
    shares = Fraction(ratio).limit_denominator(1000)
    warnings.warn(
        f"A {shares.numerator}-for-{shares.denominator} split is found on {day.date()}, and the "
        "quotes are adjusted for it. If there was none, keep the dates on one side of that day.",
        DataWarning,
        stacklevel=4,
    )


def _check_explained(shown: Relisting, is_split: bool) -> None:
    """Refuse a crash that the strikes follow, if neither they nor the price show a split."""
    move = np.log(shown.factor)
    followed = abs(move) > CRASH and abs(shown.strikes - move) < abs(move) / 2
    if followed and shown.ratio is None and not is_split:
        raise InputError(
            f"On {shown.when.date()} the price goes to {shown.factor:.3g} times the last, and the "
            "strikes with it, but no ratio matches the contracts. If it is a split, adjust prices "
            "and quotes for it, or keep the dates on one side of it."
        )


def _ratio(old: pd.DataFrame, new: pd.DataFrame, jump: float, move: float) -> Fraction | None:
    """The one under which two days' contracts are clearly the same, if any."""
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
    return Fraction(1) if expiries and overlap(Fraction(1)) > 0.3 else None


def _snapped(strikes: pd.Series, known: pd.Series) -> pd.Series:
    """An exchange rounds a divided strike to the cent."""
    grid = pd.Index(np.unique(known))
    nearest = grid[grid.get_indexer(strikes, method="nearest")].to_numpy()
    return strikes.mask(np.abs(nearest / strikes - 1) < 5e-4, nearest)
