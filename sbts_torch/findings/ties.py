"""Ties that only statistics can show: cointegration, and orders."""

import math

import numpy as np

from sbts_torch.base import Array, constants
from sbts_torch.channels import Rule, dependants
from sbts_torch.findings.exact import BROKEN, line
from sbts_torch.findings.shapes import is_kept

MOST_PARENTS = 3


def tie_by_spread(transformed: Array, rule: Rule, child: int, parents: list[int]) -> None:
    rule.tie, rule.parents = "spread", parents
    rule.weights = line(transformed[:, parents], transformed[:, child])[0].tolist()


def find_spreads(
    values: Array, transformed: Array, rules: list[Rule], among: list[int], fixed: set[int]
) -> None:
    """Each channel in turn, but for the ``fixed`` ones, looks for its parents among those before.

    Long histories come first, and of those the channel that the earlier ones explain least. So the
    ends of a yield curve are drawn freely, and the maturities between them are tied to both sides.
    A channel with a declared order comes last, and gets no other.
    """
    if len(among) < 2 or len(values) < 100 or fixed.issuperset(among):
        return
    from scipy.linalg import qr

    seen = ~np.isnan(transformed[:, among])
    centred = np.nan_to_num(transformed[:, among] - np.nanmean(transformed[:, among], 0))
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    # Where all else is equal, the first column leads.
    pivots = qr(centred * (1 - 1e-7 * np.arange(len(among))), mode="r", pivoting=True)[1]
    lengths = (10 * seen.sum(0) / seen.sum(0).max()).round()
    ordered = {k for k in among if rules[k].needs}
    order = sorted(
        pivots.tolist(), key=lambda j: (among[j] not in fixed, among[j] in ordered, -lengths[j])
    )
    correlation, shared = centred.T @ centred, seen.T.astype(float) @ seen
    for count, place in enumerate(order):
        child, rule = among[place], rules[among[place]]
        if child in fixed:
            continue
        followers = dependants(rules, child)
        # A count that grew with a price, as volume does, is not held to it.
        earlier = [
            j
            for j in order[:count]
            if shared[place, j] >= 0.85 * shared[place, place]
            and bool(rules[among[j]].tick) == bool(rule.tick)
            and among[j] not in followers
        ]
        nearest = [among[j] for j in _nearest(correlation, place, earlier)]
        if parents := _cointegrated(transformed, child, nearest, len(among)):
            tie_by_spread(transformed, rule, child, parents)
        for k in () if child in ordered else nearest:
            if side := _order(values[:, child], values[:, k], len(among) - 1):
                (rule.above if side > 0 else rule.below).append(k)
                if not rule.tie and (rule.transform, rule.offset) == (
                    rules[k].transform,
                    rules[k].offset,
                ):
                    tie_by_spread(transformed, rule, child, [k])


def _nearest(correlation: Array, child: int, among: list[int]) -> list[int]:
    """The channels that explain most of the child, each given those before it."""
    every, found = [*among, child], list[int]()
    left = correlation[np.ix_(every, every)]
    for _ in range(min(MOST_PARENTS, len(among))):
        variances = np.maximum(left.diagonal()[:-1], 1e-9)
        best = int(np.argmax(left[-1, :-1] ** 2 / variances))
        if among[best] not in found:
            found.append(among[best])
        left = left - np.outer(left[best], left[best]) / variances[best]
    return found


def _cointegrated(transformed: Array, child: int, nearest: list[int], channels: int) -> list[int]:
    """The first so many of ``nearest`` with the least p-value in Engle and Granger's test.

    A series that reverts on its own passes that test beside any other. So the parents must also
    explain how it moves over long spans, and each further one most of what was left.
    """
    best, least, last = list[int](), constants.TIE_LEVEL, transformed[:, child]
    span = min(len(transformed) // 10, 250)
    for count in range(1, len(nearest) + 1):
        spread = line(transformed[:, nearest[:count]], transformed[:, child])[1]
        own, left = (x[span:] - x[:-span] for x in (last, spread))
        rows = ~np.isnan(left)
        if rows.sum() < 50 or not 1e-12 < left[rows].var() / own[rows].var() < constants.TIE_SHARE:
            continue
        from arch.unitroot import engle_granger

        seen = transformed[:, [child, *nearest[:count]]][~np.isnan(spread)][-20_000:]
        # Lags enough that noise on top of a random walk does not look like reversion.
        test = engle_granger(seen[:, 0], seen[:, 1:], lags=round(len(seen) ** (1 / 3) / 2))
        chance = test.pvalue * math.comb(channels, count + 1)
        if chance < least or (best and chance < constants.TIE_LEVEL):
            best, least, last = nearest[:count], chance, spread
    return best


def _order(own: Array, other: Array, looks: int) -> int:
    """1 if ``own`` is kept above ``other``, -1 if below, and else 0. Lone rows may be broken."""
    rows = ~np.isnan(own + other)
    own, other = own[rows], other[rows]
    if len(own) < 100 or not own.std() * other.std() or np.corrcoef(own, other)[0, 1] < 0.5:
        return 0
    side = 1 if np.median(own - other) > 0 else -1
    broken = (gap := side * (own - other)) < 0
    if broken.mean() > 0.3 * BROKEN or (broken[1:] & broken[:-1]).any():
        return 0
    # The gap from a far smaller series is only the larger one again.
    return side if gap.std() < max(own.std(), other.std()) / 1.5 and is_kept(gap, looks) else 0
