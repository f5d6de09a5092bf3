"""Yield curves: the long end walks, and the slope and each bend revert.

No test for cointegration shows that on a few years of rates. But left to walk apart, maturities
soon form curves that no market has had.
"""

import re
from collections import defaultdict

import numpy as np

from sbts_torch.base import Array, constants
from sbts_torch.channels import History, Rule, curves_of
from sbts_torch.findings.exact import line

_TENOR = re.compile(r"(\d+(?:\.\d+)?)[ _-]?(?:([dwm])|y)?[a-z]*(?=\D*$)", re.I)
_YEARS = {"d": 1 / 365, "w": 1 / 52, "m": 1 / 12, "": 1}
MANY = 7
"""Rates that move alike, from which they are a curve before they are anything else."""
NAMED = 0.1
"""By how much less maturities need be correlated, if their names show them for such."""


def curves_among(history: History, among: list[int], fewest: int) -> list[list[int]]:
    """Rates that move alike: three whose names differ by a tenor, or the ``fewest`` with none."""
    from scipy.sparse.csgraph import connected_components

    values, curves = history.values.numpy(), _named_curves(history, among, 0.0)
    others = np.array([k for k in among if not any(k in curve for curve in curves)], int)
    if len(others) >= fewest:
        count, groups = connected_components(_alike(values[:, others]), directed=False)
        curves += [others[groups == x].tolist() for x in range(count) if sum(groups == x) >= fewest]
    # Last, since a loose end that joins a close curve takes the whole of it along.
    loose = [k for k in among if not any(k in curve for curve in curves)]
    return curves + _named_curves(history, loose, NAMED)


def named_as_maturities(history: History, among: list[int]) -> list[list[int]]:
    """The groups of two or more channels whose names differ only by a tenor."""
    stems = defaultdict[str, list[int]](list)
    for k in among:
        stems[_TENOR.sub("", history.title(k))].append(k)
    return [group for group in stems.values() if len(group) > 1 and _named_tenors(history, group)]


def _named_curves(history: History, among: list[int], allowance: float) -> list[list[int]]:
    values = history.values.numpy()
    return [
        group
        for group in named_as_maturities(history, among)
        if len(group) >= 3 and _alike(values[:, group], allowance).sum() > 2 * len(group)
    ]


def on_fitted_curves(history: History, among: list[int]) -> list[int]:
    """The maturities of smooth curves: near twins, of which half say nothing that the rest do not.

    Cross rates are as redundant but no twins, and a strip of futures is the reverse.
    """
    found = list[int]()
    for curve in curves_among(history, among, MANY):
        alike = _correlation(history.values.numpy()[:, curve])
        twins = len(curve) >= MANY and np.median(np.sort(alike)[:, -2]) > 0.99
        found += curve if twins and np.median(np.linalg.eigvalsh(alike)) < 1e-4 else []
    return found


def find_curves(history: History, rules: list[Rule], among: list[int], bounded: set[int]) -> None:
    """Another rate that moves with a maturity, as funds with bills, keeps a spread to it.

    Only the maturities that the user has ``bounded`` keep their bounds.
    """
    values, curves = history.values.numpy(), curves_among(history, among, 3)
    for curve in curves:
        for k in curve:
            low, high = (rules[k].low, rules[k].high) if k in bounded else (None, None)
            rules[k] = Rule(low=low, high=high, tick=rules[k].tick, rhythm=rules[k].rhythm)
        order = sorted(zip(_tenors(history, curve), curve, strict=True))
        _tie(values, rules, [k for _, k in order])
    on_curves = [k for curve in curves for k in curve]
    for k in set(among) - set(on_curves) - bounded if curves else ():
        seen = ~np.isnan(values[:, k])
        others = [j for j in on_curves if np.isnan(values[seen, j]).mean() <= 0.5]
        both = values[:, [k, *others]]
        if (near := (_alike(both) * _correlation(both))[0, 1:]).any():
            rules[k] = Rule(tick=rules[k].tick, rhythm=rules[k].rhythm, tie="spread")
            rules[k].parents, rules[k].weights = [others[near.argmax()]], [1.0]


def _alike(values: Array, allowance: float = 0.0) -> np.ndarray:
    sizes = np.log(np.nanstd(np.diff(values, axis=0), 0) + 1e-100)
    near = abs(sizes[:, None] - sizes) < np.log(3)
    return near & (_correlation(values) > constants.CURVE - allowance) & (len(values) >= 100)


def _correlation(values: Array) -> Array:
    """Of five steps' moves, on the rows that each pair has."""
    moves = values[5:] - values[:-5]
    seen, moves = (~np.isnan(moves)).astype(float), np.nan_to_num(moves)
    squares = np.maximum((moves**2).T @ seen, 1e-100)
    return moves.T @ moves / np.sqrt(squares * squares.T)


def _named_tenors(history: History, curve: list[int]) -> list[float]:
    """In years, if each name has another one."""
    found = [_TENOR.search(history.title(k)) for k in curve] if history.names else []
    tenors = [float(x[1]) * _YEARS[(x[2] or "").lower()] for x in found if x]
    return tenors if len(set(tenors) - {0}) == len(curve) else []


def _tenors(history: History, curve: list[int]) -> list[float]:
    """By name. Else they follow the loadings on the slope, each half as long again as the last."""
    if named := _named_tenors(history, curve):
        return named
    values, ranks = history.values.numpy()[:, curve], np.arange(len(curve))
    if len(curve) > 2:
        by_slope = np.linalg.eigh(_correlation(values))[1][:, -2].argsort().argsort()
        ranks = ranks if abs(np.corrcoef(by_slope, ranks)[0, 1]) > 0.8 else by_slope
    means = np.nanmean(values, 0)
    return (1.5 ** (ranks if means[ranks.argmax()] > means[ranks.argmin()] else -ranks)).tolist()


def _tie(values: Array, rules: list[Rule], curve: list[int]) -> None:
    """Long histories first: their long end, their short end, and then ever the middle of a gap."""
    seen, placed = ~np.isnan(values[:, curve]), list[int]()
    lengths = (10 * seen.sum(0) / seen.sum(0).max()).round()
    while len(placed) < len(curve):
        place = max(
            set(range(len(curve))) - set(placed),
            key=lambda j: (lengths[j], min((abs(j - i) for i in placed), default=0), j),
        )
        shared = [i for i in placed if seen[seen[:, place], i].mean() >= 0.5]
        before, after = [i for i in shared if i < place], [i for i in shared if i > place]
        parents = [curve[pick(side)] for pick, side in ((max, before), (min, after)) if side]
        placed.append(place)
        k = curve[place]
        tie_to_curve(values, rules[k], k, parents)


def tie_to_curve(values: Array, rule: Rule, k: int, parents: list[int]) -> None:
    """By weights that sum to 1, which leave a curve's shape as it is wherever its level goes.

    A maturity rests on a bound while the curve would take it past, as with Black's shadow rate.
    """
    rule.tenor, rule.transform, rule.offset, rule.ranks = 1.0, "plain", 0.0, {}
    rule.rests = (rule.low, rule.high) != (None, None)
    if parents:
        first = values[:, parents[:1]]
        shares = line(values[:, parents[1:]] - first, values[:, k] - first[:, 0])[0].clip(0, 1)
        rule.tie, rule.parents = "spread", parents
        rule.weights = [1 - float(shares.sum()), *shares.tolist()]


def settle_curves(history: History, rules: list[Rule]) -> None:
    """Each maturity's tenor, and the room that its curve has to fall."""
    for root, curve in curves_of(rules).items():
        for k, tenor in zip(curve, _tenors(history, curve), strict=True):
            rules[k].tenor = tenor
        moves, rows = np.diff(history.values[:, root].numpy()), rules[root].rhythm.get("rows", 1)
        if rules[root].is_slow:
            moves = np.diff(history.values[:, root][~history.values[:, root].isnan()].numpy())
        rules[root].room = constants.FLOOR * float(
            np.nanstd(moves) * (history.per_year / rows) ** 0.5
        )
