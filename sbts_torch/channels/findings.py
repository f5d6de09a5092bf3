"""From a history, and what the user said of it, to a rule for each channel."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import checks
from sbts_torch.channels.exact import bar_part, find_bars, find_identities, settle_identity
from sbts_torch.channels.history import History
from sbts_torch.channels.kinds import SEASONS, Kind, Price
from sbts_torch.channels.rules import BAR, Rule, bare_rule, close_of, decoding_order, encode
from sbts_torch.channels.seasons import Calendar, Waves, season_at
from sbts_torch.channels.shapes import follow_siblings, shape_of, strays
from sbts_torch.channels.ties import find_spreads, tie_by_spread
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
    unsaid = [k for k in range(history.values.shape[1]) if k not in said]
    if log is None:
        prices = [k for k, kind in said.items() if isinstance(kind, Price)]
        history = _without_strays(history, unsaid + prices)
    own = replace(history, values=history.values.detach().double().cpu())
    with torch.device("cpu"):
        rules = [
            _shape(own, k, said.get(k), log, growth, searching) for k in range(len(own.values.T))
        ]
        if not searching:
            if any(rule.growth is not None for rule in rules):
                raise InputError(
                    "growth needs memory='auto'. Leave memory at that, or drop growth."
                )
            return history, rules
        if log is None and growth is None:
            follow_siblings(own.values.numpy(), rules, unsaid)
        _find_ties(own, rules, said)
        _find_seasons(own, rules, said)
    _check_growth(own, rules)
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


def _shape(
    history: History,
    k: int,
    kind: Kind | None,
    log: bool | None,
    growth: float | None,
    search: bool,
) -> Rule:
    rule = bare_rule(isinstance(kind, Price) or (kind is None and bool(log)))
    if not rule.is_price:
        rule.low, rule.high = getattr(kind, "low", None), getattr(kind, "high", None)
    check_values("series", history, k, rule, lenient=search)
    if search or kind is not None:
        rule = shape_of(history.values[:, k].numpy(), history.title(k), history.per_year, kind, log)
    if kind is None and growth is not None:
        rule = replace(
            rule if rule.is_price else Rule(tick=rule.tick, stepped=rule.stepped), growth=growth
        )
    return rule


def _find_ties(history: History, rules: list[Rule], said: dict[int, Kind]) -> None:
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
        _declare_tie(history, rules, k, said[k])
    if len(values) >= 30 and len(free) > 1:
        find_identities(values, rules, free, settled | fixed | bounded)
        find_bars(values, rules, [k for k in free if not rules[k].tie and k not in settled])
    fixed |= {k for k, rule in enumerate(rules) if rule.growth is not None}
    find_spreads(
        values, _warped(history, rules), rules, [k for k in free if not rules[k].tie], fixed
    )
    try:
        decoding_order(rules)
    except CycleError as error:
        circle = ", ".join(history.title(k) for k in error.args[1][1:])
        raise InputError(f"These are tied in a circle: {circle}. Leave one of them free.") from None


def _warped(history: History, rules: list[Rule]) -> Any:
    return np.stack([x.warped(y).numpy() for x, y in zip(rules, history.values.T, strict=True)], 1)


def _declare_tie(history: History, rules: list[Rule], k: int, kind: Kind) -> None:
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
    elif parents and kind.tie in BAR:
        close = rules[close_of(rules, parents)]
        check_values("series", history, k, close, lenient=True)
        rules[k] = bar_part(close, kind.tie, parents)
    elif parents:
        rules[k].growth = None
        tie_by_spread(_warped(history, rules), rules[k], k, parents)
    rules[k].above, rules[k].below = rules[k].above or above, rules[k].below or below


def adapted(rules: list[Rule], history: History, log: bool | None) -> tuple[History, list[Rule]]:
    """A later history, and the rules without the bounds and orders that it has broken."""
    if log is None:
        prices = [k for k, rule in enumerate(rules) if rule.is_price]
        history = _without_strays(history, prices, fitted=True)
    values, kept = history.values, []
    for k, rule in enumerate(rules):
        column, changes = values[:, k], dict[str, Any]()
        if rule.warp != "plain":
            check_values("history", history, k, rule)
        else:
            changes = {name: None for name, gap in _room(column, rule).items() if _breaks(gap)}
        for side, name in ((1, "above"), (-1, "below")) if rule.tie not in BAR else ():
            others = getattr(rule, name)
            held = [j for j in others if not _breaks(side * (column - values[:, j]))]
            changes |= {name: held} if held != others else {}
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


def _room(column: Tensor, rule: Rule) -> dict[str, Tensor]:
    """How far within each bound. Quotes of a peg stray past it by a little."""
    slack = 0.05 * (column - column.nanmean()).abs().nanmean()
    sides = (("low", rule.low, 1), ("high", rule.high, -1))
    return {name: side * (column - x) + slack for name, x, side in sides if x is not None}


def _breaks(gap: Tensor) -> bool:
    """Lone rows are taken for faulty quotes, but for the last, from which paths start."""
    past = gap < 0
    return bool(past[-1] or (past[1:] & past[:-1]).any() or past.sum() > max(len(past) // 100, 1))


def _without_strays(history: History, channels: list[int], fitted: bool = False) -> History:
    values = history.values.clone()
    for k in channels:
        if (stray := strays(values[:, k], fitted)).any():
            row = int(stray.int().argmax())
            warnings.warn(
                f"{history.title(k)} is {float(values[row, k]):g} at {history.place(row)}, and "
                f"otherwise above zero. Such values ({int(stray.sum())}) are left out; to keep "
                "them, declare it a Level().",
                DataWarning,
                stacklevel=4,
            )
            values[stray, k] = math.nan
    return replace(history, values=values)


def check_values(
    name: str, history: History, channel: int, rule: Rule, lenient: bool = False
) -> None:
    """Refuse values that the rule does not allow. If ``lenient``, a few may stray past a bound."""
    column = history.values[:, channel]
    wrong = ~rule.warped(column.double()).isfinite() & ~column.isnan()
    if lenient and not rule.is_price:
        for gap in _room(column, rule).values():
            wrong |= (gap < 0) & _breaks(gap)
    else:
        wrong |= column < (-math.inf if rule.low is None else rule.low)
        wrong |= column > (math.inf if rule.high is None else rule.high)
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
    if history.dates is None:
        if any(kind.seasons or kind.volatility_seasons for kind in said.values()):
            raise InputError(
                "Seasons come from dates. Pass a pandas object with dates for its index."
            )
        return
    modelled, calendar = encode(rules, history.values), Calendar(history.dates.cpu(), len(rules))

    def waves(find: Any, values: Tensor, asked: Any, title: str) -> Waves:
        forced = isinstance(asked, Sequence)
        found = find(values, asked if forced else () if asked is False else SEASONS, forced)
        if forced and (absent := set(asked) - found.keys()):
            raise InputError(
                f"The dates cannot show a {absent.pop()} season of {title}. Pass two "
                "years for a yearly one, six weeks of days for a weekly one, or a week of hours."
            )
        return found

    for k, rule in enumerate(rules):
        kind, values, title = said.get(k, Kind()), modelled[:, k], history.title(k)
        # The few dates of a stepped series' moves would each look like a season.
        asked = kind.seasons or kind.volatility_seasons
        if rule.tie == "identity" or (rule.stepped and not asked):
            continue
        if rule.growth is None and rule.tie not in BAR:
            rule.season = waves(calendar.in_mean, values, kind.seasons, title)
            values = values - season_at(rule.season, calendar.dates)
        if kind.volatility_seasons is None and kind.seasons not in (None, True):
            rule.tempo = calendar.in_size(values, kind.seasons or (), False)  # type: ignore[arg-type]
        else:
            rule.tempo = waves(calendar.in_size, values, kind.volatility_seasons, title)


def _check_growth(history: History, rules: list[Rule]) -> None:
    for k, rule in enumerate(rules):
        if rule.growth and rule.is_price:
            move = float(torch.log(history.values[:, k]).diff().abs().nanmean())
            advice = "It is a share for each step: for 5% a year of daily prices pass 0.05 / 252."
            checks.usual("growth", rule.growth, -max(move, 1e-3), max(move, 1e-3), advice)
