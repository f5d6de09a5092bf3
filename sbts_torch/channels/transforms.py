"""From users' values to modelled ones by the rules, and back."""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from sbts_torch.base import last_true
from sbts_torch.channels.grids import snapped
from sbts_torch.channels.rules import Rule, curves_of, decoding_order


def encode(rules: list[Rule], values: Tensor) -> Tensor:
    """Modelled values of ``[..., length, channels]``; NaN where one, or a parent's, is missing."""
    raw = values.unbind(-1)
    transformed = [rule.transformed(x) for rule, x in zip(rules, raw, strict=True)]
    columns = []
    for rule, x, y in zip(rules, raw, transformed, strict=True):
        if rule.tie == "identity":
            y = torch.zeros_like(y)
        elif rule.tie == "quote":
            gap = x - raw[rule.parents[0]]
            y = rule.transformed(snapped(gap, rule.tick) if rule.tick else gap)
        elif rule.tie == "spread":
            y = y - rule.combined(transformed)
        elif rule.tie == "open":
            y = y - torch.cat([y[..., :1], transformed[rule.parents[0]][..., :-1]], -1)
        elif rule.tie:
            y = (_side(rule) * (y - _edge(rule, transformed))).relu()
            y = (y + rule.intercept).log() if rule.intercept else y
        columns.append(y)
    return torch.stack(columns, -1)


def decode(
    rules: list[Rule],
    modelled: Tensor,
    given: Tensor,
    resolution: int = 1,
    due: Tensor | None = None,
) -> Tensor:
    """The inverse of `encode` for ``[paths, length, channels]``.

    ``given`` broadcasts to the first columns, at least one, and its values that are not NaN stand.
    A channel with a rhythm has a new value where ``due``, which broadcasts to the whole.
    """
    unbounded = [replace(x, low=None, high=None) if x.tenor else x for x in rules]
    values = _decoded(unbounded, modelled, given, resolution, due)
    if not (curves := curves_of(rules)):
        return values
    # A curve whose forward rates pass their floor is mirrored back whole, and so keeps its shape.
    lifts = torch.zeros_like(modelled)
    for root, curve in curves.items():
        curve = sorted(curve, key=lambda k: rules[k].tenor)
        tenors, none = modelled.new_tensor([rules[k].tenor for k in curve]), modelled.new_zeros(1)
        interest = (values[..., curve] * tenors).diff(prepend=values[..., :1] * 0)
        forwards = interest / tenors.diff(prepend=none)
        lowest = given[..., curve].nan_to_num(math.inf).amin((1, 2)).minimum(forwards[:, 0].amin(1))
        floor = (lowest[:, None] - rules[root].room).clamp(max=0)
        lifts[..., root] = 2 * (floor - forwards.amin(2)).relu()
        # Given maturities cannot follow.
        lifts[:, : given.shape[1], root] *= given[..., curve].isnan().all(2)
    if lifts.any() or unbounded != rules:
        return _decoded(rules, modelled + lifts, given, resolution, due)
    return values


def _decoded(
    rules: list[Rule], modelled: Tensor, given: Tensor, resolution: int, due: Tensor | None
) -> Tensor:
    length, known = modelled.shape[1], given.shape[1]
    values: dict[int, Tensor] = {}
    # Before any mirroring, so that a parent at its bound does not distort a spread.
    free: dict[int, Tensor] = {}
    for k in decoding_order(rules):
        rule, y = rules[k], modelled[..., k]
        if rule.tie == "identity":
            sources = {j: values[j].log() if rule.in_logs else values[j] for j in rule.parents}
            x = y.new_full(y.shape, rule.intercept) + rule.combined(sources)
            x = x.exp() if rule.in_logs else x
        elif rule.tie == "quote":
            x = values[rule.parents[0]] + rule.untransformed(y)
        else:
            if rule.tie == "spread":
                y = y + rule.combined(free)
            elif rule.tie:
                seen = {j: rule.transformed(values[j]) for j in rule.parents}
                if rule.tie == "open":
                    last = (torch.arange(length, device=y.device) - 1).clamp(min=0)
                    y = y + seen[rule.parents[0]][:, last // resolution * resolution]
                else:
                    wick = y.exp() - rule.intercept if rule.intercept else y
                    y = _edge(rule, seen) + _side(rule) * wick.relu()
            x = rule.untransformed(y)
        x, fixed = rule.allowed(x, values), given[..., k].to(x)
        x[:, :known] = torch.where(fixed.isnan(), x[:, :known], fixed)
        news = [y.diff(prepend=y[:, :1]) != 0] if rule.holds else []
        if rule.rhythm and due is not None:
            on_date = due[..., k].expand(y.shape).clone()
            # A step between two releases shows at the next. None is taken while a market is closed.
            news = [*news, on_date] if rule.is_slow or not news else [news[0] & on_date]
        for new in news:
            new[:, :known] |= ~fixed.isnan()
            x = x.gather(1, last_true(new.T).T)
        values[k], free[k] = x, rule.transformed(x) if rule.tie == "identity" else y
    _keep_totals(rules, values, given)
    return torch.stack([values[k] for k in range(len(rules))], -1)


def night_shares(rules: list[Rule], dates: Tensor, like: Tensor) -> Tensor:
    """``[dates, channels]``: how much of its close's move an open has made already."""
    pauses, shares = dates.diff(prepend=dates[:1]), like.new_zeros(len(dates), len(rules))
    for k, rule in enumerate(rules):
        if rule.night:
            shares[:, k] = (pauses > int(rule.night[0])).to(like) * rule.night[1]
    return shares


def overnight(rules: list[Rule], modelled: Tensor, shares: Tensor) -> Tensor:
    """That part of each open, for ``[..., length, channels]`` values."""
    closes = modelled[..., [rule.parents[0] if rule.night else 0 for rule in rules]]
    return shares * closes.diff(dim=-2, prepend=closes[..., :1, :])


def _keep_totals(rules: list[Rule], values: dict[int, Tensor], given: Tensor) -> None:
    """Where the remainder of shares of a total rests on zero, the other shares give way."""
    for k, rule in enumerate(rules):
        shares = rule.tie == "identity" and not rule.in_logs and rule.low == 0 and rule.parents
        if shares and max(rule.weights) < 0 < rule.intercept:
            excess = (values[k] - rule.combined(values)) / rule.intercept
            excess[:, : given.shape[1]].masked_fill_(~given.isnan().all(-1), 1)
            for j in rule.parents:
                values[j] = values[j] / excess.clamp(min=1)


def _side(rule: Rule) -> int:
    return 1 if rule.tie == "high" else -1


def _edge(rule: Rule, transformed: Any) -> Tensor:
    """The end of a bar's body at which a wick begins."""
    body = torch.stack([transformed[k] for k in rule.parents])
    return body.amax(0) if rule.tie == "high" else body.amin(0)
