"""From a history, and what the user said of it, to a rule for each channel."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError
from typing import Any

import torch

from sbts_torch.base import checks
from sbts_torch.channels.history import History
from sbts_torch.channels.kinds import SEASONS, Kind, Price
from sbts_torch.channels.rules import Rule, decoding_order, encode
from sbts_torch.channels.seasons import find_seasons
from sbts_torch.channels.shapes import follow_siblings, shape_of, strays
from sbts_torch.channels.ties import find_ties
from sbts_torch.errors import DataWarning, InputError


def find_rules(
    history: History,
    channels: Any,
    log: bool | None,
    growth: float | None = None,
    searching: bool = True,
) -> tuple[History, list[Rule]]:
    """The history without its broken rows, and its rules. Unless ``searching``, none is found."""
    said = _said(history, channels)
    if log is None and (growth or not searching):
        # A growth other than zero has a unit, which must not depend on what is found.
        log = False
    if log is None:
        history = _without_strays(
            history, [k for k in range(history.values.shape[1]) if k not in said]
        )
    values = history.values.double().cpu()
    rules = []
    for k, column in enumerate(values.T):
        kind = said.get(k)
        if isinstance(kind, Price) or (kind is None and log):
            rule = Rule("log", low=0.0)
        else:
            rule = Rule(low=getattr(kind, "low", None), high=getattr(kind, "high", None))
        check_values("series", history, k, rule)
        if searching or kind is not None:
            rule = shape_of(column, history.title(k), kind, log)
        if kind is None and growth is not None:
            rule = rule if rule.is_price else Rule(tick=rule.tick)
            rule.growth = growth
        rules.append(rule)
    if not searching:
        if any(rule.growth is not None for rule in rules):
            raise InputError("growth needs memory='auto'. Leave memory at that, or drop growth.")
        return history, rules
    if log is None and growth is None:
        follow_siblings(values, rules, [k for k in range(len(rules)) if k not in said])
    tied = {
        k: [history.channel(key) for key in kind.tied]
        for k, kind in said.items()
        if isinstance(kind.tied, Sequence)
    }
    find_ties(values, rules, tied, {k for k, kind in said.items() if kind.tied is False})
    try:
        decoding_order(rules)
    except CycleError:
        raise InputError("The channels are tied in a circle. Leave one of them free.") from None
    _find_seasons(history, rules, said)
    _check_growth(history, rules)
    return history, rules


def _said(history: History, channels: Any) -> dict[int, Kind]:
    if channels is None:
        return {}
    if not isinstance(channels, Mapping) or not all(isinstance(x, Kind) for x in channels.values()):
        raise InputError(
            f"channels is {channels!r}. Pass names or positions with their kinds, such as "
            '{"rate": Level(low=0), "stock": Price()}.'
        )
    return {history.channel(key): kind for key, kind in channels.items()}


def adapted(rules: list[Rule], history: History, log: bool | None) -> tuple[History, list[Rule]]:
    """A later history, and the rules without the bounds and orders that it has broken."""
    if log is None:
        history = _without_strays(history, [k for k, rule in enumerate(rules) if rule.is_price])
    values, kept = history.values, []
    for k, rule in enumerate(rules):
        column, changes = values[:, k], dict[str, Any]()
        if rule.warp != "plain":
            check_values("history", history, k, rule)
        else:
            if rule.low is not None and (column < rule.low).any():
                changes["low"] = None
            if rule.high is not None and (column > rule.high).any():
                changes["high"] = None
        for side, name in ((1, "above"), (-1, "below")) if rule.tie not in ("high", "low") else ():
            gaps = {j: side * (column - values[:, j]) < 0 for j in getattr(rule, name)}
            held = [j for j, x in gaps.items() if not x[-1] and not (x[1:] & x[:-1]).any()]
            changes |= {name: held} if len(held) < len(gaps) else {}
        if changes:
            warnings.warn(
                f"In this history {history.title(k)} breaks a bound or an order that the sampler "
                "has, so these paths do not keep it. Fit the sampler on this history to renew "
                "them.",
                DataWarning,
                stacklevel=2,
            )
        kept.append(replace(rule, **changes))
    return history, kept


def _without_strays(history: History, channels: list[int]) -> History:
    values = history.values.clone()
    for k in channels:
        if (stray := strays(values[:, k])).any():
            row = int(stray.int().argmax())
            warnings.warn(
                f"{history.title(k)} is {float(values[row, k]):g} at {history.place(row)}, and "
                f"otherwise far above zero. Such values ({int(stray.sum())}) are left out; to keep "
                "them, declare it a Level().",
                DataWarning,
                stacklevel=4,
            )
            values[stray, k] = math.nan
    return replace(history, values=values)


def check_values(name: str, history: History, channel: int, rule: Rule) -> None:
    """Refuse values that the rule does not allow."""
    column = history.values[:, channel]
    wrong = ~rule.warped(column.double()).isfinite() & ~column.isnan()
    if rule.low is not None:
        wrong |= column < rule.low
    if rule.high is not None:
        wrong |= column > rule.high
    if wrong.any():
        row = int(wrong.int().argmax())
        need = (
            "a price must be positive. Pass log=False, or declare it a Level(), to model "
            "differences"
            if rule.is_price
            else f"its bounds are {rule.low} and {rule.high}. Declare a Level with wider ones"
        )
        raise InputError(
            f"{name} holds {float(column[row]):g} for {history.title(channel)} at "
            f"{history.place(row)}, and {need}."
        )


def _find_seasons(history: History, rules: list[Rule], said: dict[int, Kind]) -> None:
    modelled = encode(rules, history.values.cpu())
    for k, rule in enumerate(rules):
        asked = said[k].seasons if k in said else None
        if history.dates is not None and asked is not False and rule.tie != "identity":
            kinds = asked if isinstance(asked, Sequence) else SEASONS
            rule.season, rule.tempo = find_seasons(
                modelled[:, k],
                history.dates,
                kinds,
                isinstance(asked, Sequence),
                rule.growth is None,
            )
        if asked and history.dates is None:
            raise InputError(
                "Seasons come from dates. Pass a pandas object with dates for its index."
            )
        if (
            isinstance(asked, Sequence)
            and rule.growth is None
            and (absent := set(asked) - rule.season.keys())
        ):
            raise InputError(
                f"The dates cannot show a {absent.pop()} season of {history.title(k)}. Pass two "
                "years for a yearly one, six weeks of days for a weekly one, or a week of hours."
            )


def _check_growth(history: History, rules: list[Rule]) -> None:
    for k, rule in enumerate(rules):
        if rule.growth and rule.is_price:
            move = float(torch.log(history.values[:, k]).diff().abs().nanmean())
            advice = "It is a share for each step: for 5% a year of daily prices pass 0.05 / 252."
            checks.usual("growth", rule.growth, -max(move, 1e-3), max(move, 1e-3), advice)
