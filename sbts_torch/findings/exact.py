"""Ties that hold on every row, but for rounding and a few broken ones: identities and bars."""

from dataclasses import replace

import numpy as np
import torch

from sbts_torch.base import Array, least_squares
from sbts_torch.channels import Rule, dependants

EXACT = 0.03
"""An identity leaves less than this share of its channel's usual move: the rounding."""
BROKEN = 0.01
"""The share of rows on which a bar or an identity may fail."""


def line(sources: Array, target: Array) -> tuple[Array, Array]:
    """Least squares with an intercept, on the complete rows: the weights and all residuals."""
    rows = ~np.isnan(sources.sum(1) + target)
    if not rows.any():
        return np.zeros(sources.shape[1]), target * np.nan
    x, y = sources - sources[rows].mean(0), target - target[rows].mean()
    size = np.maximum(np.linalg.norm(x[rows], axis=0), 1e-300)
    weights = least_squares(x[rows] / size, y[rows])[0] / size
    return weights, y - x @ weights


def _usual_moves(values: Array) -> Array:
    sizes = abs(np.diff(values, axis=0))
    return np.nansum(sizes, 0) / np.maximum((~np.isnan(sizes)).sum(0), 1)


def find_identities(values: Array, rules: list[Rule], among: list[int], fixed: set[int]) -> None:
    """Sums, and then products. The ``fixed`` channels may take part, but are never computed."""
    for in_logs in (False, True):
        among = [
            k for k in among if not rules[k].tie and not (in_logs and (values[:, k] <= 0).any())
        ]
        data = np.log(np.where(values > 0, values, np.nan)) if in_logs else values
        moves = np.zeros_like(data[1:])
        moves[:, among] = np.diff(data[:, among], axis=0) / _usual_moves(data[:, among])
        # Computed channels come last: a total after its parts, a spread after its prices.
        used = fixed | {j for rule in rules for j in rule.needs}
        ranks = {k: (k not in used, not (in_logs or rules[k].is_price), k) for k in among}
        drawn: list[int] = []
        for k in sorted(_explained(moves, among), key=ranks.__getitem__):
            followers = dependants(rules, k)
            sources = [j for j in drawn if j not in followers]
            parents = [] if k in fixed else _exact_parents(moves, k, sources)
            if len(parents) > 1 and not in_logs and rules[k].low == 0:
                # Of a sum, compute the total, so that no part can turn negative.
                weights = line(data[:, parents], data[:, k])[0]
                total = parents[weights.argmax()]
                if (weights > 0).sum() == 1 and total not in used:
                    drawn[drawn.index(total)], parents[parents.index(total)], k = k, k, total
            if not (parents and settle_identity(values, rules[k], k, parents, in_logs)):
                drawn.append(k)
            used |= set(rules[k].parents)


def _explained(moves: Array, among: list[int]) -> list[int]:
    """The few channels whose moves the others mostly explain, found for all at once."""
    if len(among) < 2:
        return []
    some = moves[:, among].clip(-4, 4)
    whole = some[~np.isnan(some.sum(1))]
    some = whole if len(whole) > 2 * len(among) + 20 else np.nan_to_num(some)
    some = some / np.maximum(np.linalg.norm(some, axis=0), 1e-300)
    left = 1 / np.linalg.inv(some.T @ some + 1e-9 * np.eye(len(among))).diagonal()
    return [k for k, share in zip(among, left, strict=True) if share < 0.1 or len(among) <= 12]


def _exact_parents(moves: Array, child: int, among: list[int]) -> list[int]:
    """The channels whose moves explain the child's all but exactly, if any do."""
    seen = ~np.isnan(moves[:, child])
    among = [k for k in among if np.isnan(moves[seen, k]).mean() < 0.3]
    rows = moves[:, [*among, child]]
    rows = rows[~np.isnan(rows.sum(1))]
    rows = rows[:: max(1, len(rows) // max(1000, 4 * len(among)))]
    if not among or len(rows) < 2 * len(among) + 20:
        return []
    for _ in range(3):
        weights, left = line(rows[:, :-1], rows[:, -1])
        # Broken rows must not hide the rule.
        rows = rows[abs(left) <= np.quantile(abs(left), 1 - 2 * BROKEN)]
    if abs(left).mean() > 3 * EXACT * abs(rows[:, -1]).mean():
        return []
    return [k for k, weight in zip(among, weights, strict=True) if abs(weight) > 0.01]


def settle_identity(
    values: Array, rule: Rule, child: int, parents: list[int], in_logs: bool
) -> bool:
    """Make ``rule`` the identity, if the values keep it."""
    data = values[:, [*parents, child]]
    if (in_logs and (data <= 0).any()) or np.isnan(data.sum(1)).all():
        return False
    data = np.log(data) if in_logs else data
    sources, target, size = data[:, :-1], data[:, -1], _usual_moves(data[:, -1])
    left = abs(line(sources, target)[1])
    sound = left <= np.nanquantile(left, 1 - BROKEN)
    weights, left = line(sources[sound], target[sound])
    for simple in (weights.round(), weights.round(3)):
        if (
            simple.all()
            and (target - sources @ simple)[sound].std() <= 1.1 * left.std() + 1e-12 * size
        ):
            weights = simple
            break
    left = (target - sources @ weights)[sound]
    if left.std() > EXACT * size:
        return False
    middle = float(left.mean())
    if abs(middle - round(middle)) <= 0.5 * left.std() + 1e-9 * size:
        middle = float(round(middle))
    # Its values follow from its parents', whatever bounds it seemed to have.
    shares = not in_logs and np.nanmin(target) >= 0 and weights.max() < 0 < middle
    found = Rule("log" if in_logs else "plain", low=0.0 if shares else None, is_price=in_logs)
    found.rhythm = rule.rhythm
    vars(rule).update(vars(found), rests=True, tie="identity", parents=parents, in_logs=in_logs)
    rule.weights, rule.intercept = weights.tolist(), middle
    return True


def find_bars(values: Array, rules: list[Rule], among: list[int], quotes: dict[int, int]) -> None:
    """A high and a low lie within a few moves of each other, and bound an open and a close.

    If each is one of the ``quotes`` above the next, they are the levels of an order book.
    """
    stride, left = max(1, len(values) // 300), list(among)
    sample, sizes = torch.from_numpy(values[::stride]), _usual_moves(values)
    while left:
        first = left.pop(0)
        gaps = (sample[:, left] - sample[:, first, None]).abs().nanmean(0).numpy()
        near = gaps < 3 * np.minimum(sizes[left], sizes[first])
        group = [first, *(k for k, close in zip(left, near, strict=True) if close)]
        book = sum(quotes.get(k) in group for k in group) == len(group) - 1
        if 3 <= len(group) <= 6 and not book and _settle_bar(values, rules, group):
            left = [k for k in left if k not in group]


def _settle_bar(values: Array, rules: list[Rule], group: list[int]) -> bool:
    rows = values[:, group]
    rows = rows[~np.isnan(rows.sum(1))]
    # Unlike the levels of a yield curve, a bar's fields wander much further than they lie apart.
    if len(rows) < 30 or rows.std(1).mean() > 0.7 * rows.mean(1).std():
        return False
    tops, bottoms = ((rows == edge[:, None]).mean(0) for edge in (rows.max(1), rows.min(1)))
    high, low = group[tops.argmax()], group[bottoms.argmax()]
    body = [k for k in group if k not in (high, low)]
    if high == low or min(tops.max(), bottoms.max()) < 1 - 2 * BROKEN:
        return False

    def gap(close: int) -> float:
        """The other parts of the body lie nearer to the close before them than the reverse."""
        others = values[1:, [k for k in body if k != close]]
        return float(np.nanmean(abs(others - values[:-1, [close]]), 0).sum())

    close = min(body, key=gap)
    if not rules[close].transformed(torch.from_numpy(rows)).isfinite().all():
        return False
    rules[close].tick = min(rules[k].tick for k in group)
    for k in set(body) - {close}:
        rules[k] = bar_field(rules[close], "open", [close])
    rules[high], rules[low] = (bar_field(rules[close], tie, body) for tie in ("high", "low"))
    return True


def bar_field(close: Rule, tie: str, parents: list[int]) -> Rule:
    """In its close's units, and within its bounds."""
    above, below = (parents if tie == side else [] for side in ("high", "low"))
    part = replace(close, growth=None, reverts=None, weights=[], above=above, below=below, apart=[])
    return replace(part, tie=tie, parents=parents)
