"""How channels are tied to each other: as the user said, and else as the history shows."""

from collections.abc import Sequence
from graphlib import CycleError
from typing import Any

import numpy as np
import torch

from sbts_torch.base import Array
from sbts_torch.channels import (
    BAR,
    History,
    Kind,
    Price,
    Rule,
    check_values,
    close_of,
    decoding_order,
    dependants,
    quote_pairs,
    rank_table,
    snapped,
)
from sbts_torch.errors import InputError
from sbts_torch.findings.curves import MANY, curves_among, find_curves, settle_curves, tie_to_curve
from sbts_torch.findings.exact import bar_field, find_bars, find_identities, settle_identity
from sbts_torch.findings.shapes import is_a_percentage, is_a_rate
from sbts_torch.findings.ties import find_spreads, tie_by_spread


def find_ties(
    history: History,
    rules: list[Rule],
    said: dict[int, Kind],
    ticks: list[float],
    unsaid: list[int],
) -> None:
    """Of the ``unsaid`` channels the user has not even said that they are levels."""
    values, free = history.values.numpy(), list[int]()
    for k, (rule, column) in enumerate(zip(rules, values.T, strict=True)):
        if np.nanmin(column) == np.nanmax(column) and not rule.growth:
            rules[k] = Rule(tie="identity", intercept=float(np.nanmin(column)))
        elif np.nansum(abs(np.diff(column))) and (k not in said or said[k].tied is not False):
            free.append(k)
    settled = {k for k, kind in said.items() if kind.tied is not None or kind.above or kind.below}
    # A tie would overrule what was said of a channel's course, and an identity its bounds too.
    fixed = {k for k, kind in said.items() if kind.tied is not None or kind.reverts is not None}
    bounded = {
        k
        for k, kind in said.items()
        if any(getattr(kind, name, None) is not None for name in ("growth", "low", "high"))
    }
    for k in sorted(settled, key=lambda k: said[k].tie != "open"):
        _declare_tie(history, rules, k, said[k], ticks[k])
    rates = [
        k
        for k in sorted(set(free) - fixed - settled)
        if not (rules[k].is_price or rules[k].stepped)
        and rules[k].growth is None
        and is_a_rate(values[~np.isnan(values[:, k]), k], history.title(k), history.per_year)
    ]
    if len(values) >= 30 and len(free) > 1:
        # The maturities of a fitted curve are so alike as to look like identities, or like bars.
        maturities = {k for curve in curves_among(history, rates, MANY) for k in curve}
        loose = [k for k in free if k not in maturities | settled]
        quoted = [k for k in free if ticks[k] and not rules[k].stepped and k not in maturities]
        quotes = {
            k: bid
            for k, bid in quote_pairs(values, ticks, quoted).items()
            if k not in settled | fixed and rules[k].growth is None
        }
        drawn = settled | fixed | bounded | maturities | {*quotes, *quotes.values()}
        find_identities(values, rules, free, drawn)
        find_bars(values, rules, [k for k in loose if not rules[k].tie], quotes)
        in_bars = {j for rule in rules if rule.tie in BAR for j in rule.parents}
        for ask, bid in quotes.items():
            if not rules[ask].tie and ask not in in_bars and bid not in dependants(rules, ask):
                _tie_as_quote(values, rules[ask], ask, bid, ticks[ask])
    fixed |= {k for k, rule in enumerate(rules) if rule.growth is not None or rule.stepped}
    find_curves(history, rules, [k for k in rates if not rules[k].tie], bounded)
    # Like what is set in steps, a pile or a curve's level follows no other channel.
    fixed |= {k for k, rule in enumerate(rules) if rule.ranks or rule.tenor}
    find_spreads(
        values, _transformed(history, rules), rules, [k for k in free if not rules[k].tie], fixed
    )
    for k in unsaid:
        # As a curve of one maturity it has a curve's floor, which given values may pass.
        rules[k].tenor = rules[k].tenor or float(_needs_a_floor(history, rules[k], k))
    settle_curves(history, rules)
    try:
        decoding_order(rules)
    except CycleError as error:
        circle = ", ".join(history.title(k) for k in error.args[1][1:])
        raise InputError(f"These are tied in a circle: {circle}. Leave one of them free.") from None


def _needs_a_floor(history: History, rule: Rule, k: int) -> bool:
    """A percentage with nothing to hold it up. A spread may invert."""
    values = history.values[:, k].numpy()
    seen, per_year = values[~np.isnan(values)], history.per_year / rule.rhythm.get("rows", 1)
    free = rule.low is None and not (rule.needs or rule.tie or rule.stepped or rule.ranks)
    return free and "spread" not in history.title(k).lower() and is_a_percentage(seen, per_year)


def _tie_as_quote(values: Array, rule: Rule, ask: int, bid: int, tick: float) -> None:
    gap = torch.from_numpy(values[:, ask] - values[:, bid])
    gap = snapped(gap[gap > 0], tick) if tick else gap[gap > 0]
    if not len(gap):
        raise InputError(
            "A quote lies above the channel that it is tied to. Tie the ask to the bid."
        )
    rule.tie, rule.parents, rule.above, rule.stepped = "quote", [bid], [bid], False
    rule.transform, rule.offset, rule.ranks = "ranks", 0.0, rank_table(gap.numpy())


def _transformed(history: History, rules: list[Rule]) -> Any:
    return np.stack(
        [x.transformed(y).numpy() for x, y in zip(rules, history.values.T, strict=True)], 1
    )


def _declare_tie(history: History, rules: list[Rule], k: int, kind: Kind, tick: float) -> None:
    parents, above, below = (
        [history.channel(key) for key in keys] if isinstance(keys, Sequence) else []
        for keys in (kind.tied, kind.above, kind.below)
    )
    values, title = history.values.numpy(), history.title(k)
    if parents and kind.tie == "identity":
        ways = (True, False) if isinstance(kind, Price) else (False, True)
        if not any(settle_identity(values, rules[k], k, parents, in_logs) for in_logs in ways):
            raise InputError(
                f"{title} is no exact sum or product of the channels that it is tied to. "
                "Pass tie='spread', or name other channels."
            )
    elif kind.tie == "curve":
        if rules[k].is_price:
            raise InputError(f"{title} is on a curve. Declare it a Level.")
        tie_to_curve(values, rules[k], k, parents)
    elif parents and kind.tie == "quote":
        _tie_as_quote(values, rules[k], k, parents[0], tick)
    elif parents and kind.tie in BAR:
        close = rules[close_of(rules, parents)]
        check_values("series", history, k, close, lenient=True)
        rules[k] = bar_field(close, kind.tie, parents)
    elif parents:
        rules[k].growth = None
        tie_by_spread(_transformed(history, rules), rules[k], k, parents)
    rules[k].above, rules[k].below = rules[k].above or above, rules[k].below or below
