"""From a history, and what the user said of it, to a rule for each channel."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Array, checks, constants
from sbts_torch.channels import (
    BAR,
    SEASONS,
    Calendar,
    History,
    Kind,
    Price,
    Rhythm,
    Rule,
    Waves,
    bare_rule,
    check_values,
    cleaned_as_declared,
    declared,
    encode,
    is_apart,
    night_shares,
    overnight,
    released,
    rhythm_of,
    season_at,
    tick_of,
)
from sbts_torch.cleaning import Split
from sbts_torch.errors import InputError
from sbts_torch.findings.relations import find_ties
from sbts_torch.findings.shapes import follow_siblings, is_piled, shape_of


def find_rules(
    history: History,
    channels: Any,
    log: bool | None,
    growth: float | None = None,
    searching: bool = True,
    in_own_units: bool = False,
) -> tuple[History, list[Rule]]:
    """The history as cleaned, and its rules.

    Unless ``searching``, all that is found is whether a channel is a price. If the model must work
    ``in_own_units``, that too is left to ``log``.
    """
    history = cleaned_as_declared(history, channels, log)
    splits = () if history.joins else history.splits
    said = declared(history, channels)
    unsaid = [k for k in range(history.values.shape[1]) if k not in said]
    if log is None and in_own_units:
        log = False
    own: History = replace(history, values=history.values.detach().cpu().double())
    own = own if own.dates is None else replace(own, dates=own.dates.cpu())
    with torch.device("cpu"):
        kinds = [said.get(k, Kind()) for k in range(own.values.shape[1])]
        rhythms = [_rhythm(own, k) if searching and x.holds else {} for k, x in enumerate(kinds)]
        own = _as_released(own, rhythms)
        rules = [
            _shape(own, k, said.get(k), log, growth, searching, x) for k, x in enumerate(rhythms)
        ]
        if growth and log is None:
            _check_unit_of_growth(own, rules, unsaid)
        if not searching:
            if any(rule.growth is not None for rule in rules):
                raise InputError(
                    "growth needs memory='auto'. Leave memory at that, or drop growth."
                )
            return history, rules
        unsaid = unsaid if log is None and growth is None else []
        follow_siblings(own, rules, unsaid)
        ticks = [_tick(_as_quoted(own, splits, k), rules[k], kind) for k, kind in enumerate(kinds)]
        find_ties(own, rules, said, ticks, unsaid)
        _find_seasons(own, rules, said)
        _finish(own.values.numpy(), rules, kinds, ticks)
    _check_growth(own, rules)
    return history, rules


def _rhythm(history: History, k: int) -> Rhythm:
    part = history.longest()
    values = part.values[:, k].numpy()
    seen = values[~np.isnan(values)]
    # Solar power is zero at night, and not as it was the evening before.
    if not len(seen) or (len(seen) > 0.9 * len(values) and is_piled(seen)):
        return {}
    return rhythm_of(values, None if part.dates is None else part.dates.numpy())


def _as_released(history: History, rhythms: list[Rhythm]) -> History:
    """Without the values that are only filled forward. Each channel must still show moves."""
    values, dates = history.values.clone(), None if history.dates is None else history.dates.numpy()
    for k, rhythm in enumerate(rhythms):
        if rhythm:
            values[~released(rhythm, values[:, k].numpy(), dates), k] = torch.nan
        elif (count := int((~values[:, k].diff().isnan()).sum())) < 9:
            raise InputError(
                f"series has {count + 1} successive values of {history.title(k)}, too few to learn "
                "from. Pass 10 or more, in a row or in a steady rhythm."
            )
    return replace(history, values=values)


def _as_quoted(history: History, splits: Sequence[Split], channel: int) -> Array:
    """A channel's values before they were adjusted for its ``splits``, which lie on its grid."""
    values = history.values[:, channel].numpy().copy()
    for split in splits:
        if channel in split.channels and split.of_shares:
            values[: split.row] *= split.ratio
    return values


def _tick(values: Array, rule: Rule, kind: Kind) -> float:
    """A hedger could foresee rounding, so a set growth takes no grid but whole numbers."""
    if kind.tick is not None:
        return kind.tick
    return rule.tick or (0.0 if rule.growth is not None or kind.whole is False else tick_of(values))


def _finish(values: Array, rules: list[Rule], kinds: list[Kind], ticks: list[float]) -> None:
    """Grids and stale values, which depend on how a channel is tied."""
    for k, (rule, kind) in enumerate(zip(rules, kinds, strict=True)):
        rule.tick, rule.keep = ticks[k] if rule.parents or not rule.tie else 0.0, kind.keep
        others = [] if rule.tie in BAR else rule.above + rule.below
        if rule.tie == "low":
            others = [
                j for j, x in enumerate(rules) if x.tie == "high" and x.parents == rule.parents
            ]
        for j in others:
            gap = (values[:, k] - values[:, j]) * (1 if j in rule.above else -1)
            rule.apart += [j] * is_apart(gap, ticks[j] and ticks[k])
        stale = _is_stale(abs(np.diff(values[:, k])), ticks[k]) or rule.stepped
        free = not (rule.tie or rule.season or rule.ranks) and rule.growth is None
        rule.holds = bool(kind.holds and free and stale)


def _is_stale(moves: Array, tick: float) -> bool:
    """A grid alone leaves a little over half as many moves of none as of one tick."""
    moves = moves[~np.isnan(moves)]
    rounded = 0.6 * ((moves > 0) & (moves < 1.5 * tick)).sum()
    return bool((moves == 0).sum() - rounded > constants.STALE * len(moves))


def _shape(
    history: History,
    k: int,
    kind: Kind | None,
    log: bool | None,
    growth: float | None,
    search: bool,
    rhythm: Rhythm,
) -> Rule:
    rule = bare_rule(isinstance(kind, Price) or (kind is None and bool(log)))
    if not rule.is_price:
        rule.low, rule.high = getattr(kind, "low", None), getattr(kind, "high", None)
    check_values("series", history, k, rule, lenient=search)
    if search or kind is not None or log is None:
        per_year = history.per_year / rhythm.get("rows", 1)
        rule = shape_of(history.values[:, k].numpy(), history.title(k), per_year, kind, log)
    if not search and kind is None:
        rule = bare_rule(rule.is_price)
    if kind is None and growth is not None:
        rule = replace(
            rule if rule.is_price else Rule(tick=rule.tick, stepped=rule.stepped), growth=growth
        )
    return replace(rule, rhythm=rhythm)


def _find_seasons(history: History, rules: list[Rule], said: dict[int, Kind]) -> None:
    if history.dates is None:
        if any(kind.seasons or kind.volatility_seasons for kind in said.values()):
            raise InputError(
                "Seasons come from dates. Pass a pandas object with dates for its index."
            )
        return
    modelled, calendar = encode(rules, history.values), Calendar(history.dates.cpu(), len(rules))
    for k, rule in enumerate(rules):
        if rule.tie == "open" and "daily" in calendar.counts:
            rule.night = _night(modelled[1:, k], modelled[:, rule.parents[0]].diff(), calendar)
    shares = night_shares(rules, calendar.dates, modelled)
    modelled = modelled - overnight(rules, modelled, shares).where(shares > 0, 0)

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
        in_size = calendar.in_size
        if rule.is_slow and not kind.volatility_seasons:
            continue
        if rule.rhythm:
            # The move over a closed period belongs to the row that ends it.
            in_size = partial(in_size, traded=~values.isnan())
            values = replace(history, values=values[:, None]).filled([0])[:, 0]
        if kind.volatility_seasons is None and kind.seasons not in (None, True):
            rule.tempo = in_size(values, kind.seasons or (), False)  # type: ignore[arg-type]
        else:
            rule.tempo = waves(in_size, values, kind.volatility_seasons, title)


def _night(gaps: Tensor, moves: Tensor, calendar: Calendar) -> list[float]:
    """Within a day an open lies at the last close. After a pause it is most of the bar's move."""
    pause = max(1.5 * calendar.gap, 3600e6)
    rows = (calendar.dates.diff() > pause) & ~(gaps + moves).isnan()
    if rows.sum() < 5 or not moves[rows].any():
        return []
    return [pause, float((gaps[rows] @ moves[rows] / moves[rows].square().sum()).clamp(0, 1))]


def _check_unit_of_growth(history: History, rules: list[Rule], channels: list[int]) -> None:
    """A price grows by a share and a level by an amount, so one ``growth`` must suit them all."""
    levels = [k for k in channels if not rules[k].is_price]
    signed = [k for k in levels if (history.values[:, k] <= 0).any()]
    if levels and len(signed) < len(channels):
        raise InputError(
            "growth is a share of a price and an amount for a level, and "
            f"{history.title(levels[0])} looks like a level. Pass log=True if all are prices or "
            "log=False if none is, or give it to some with channels={name: Price(growth=...)}."
        )


def _check_growth(history: History, rules: list[Rule]) -> None:
    for k, rule in enumerate(rules):
        if rule.growth and rule.is_price:
            move = float(torch.log(history.values[:, k]).diff().abs().nanmean())
            advice = "It is a share for each step: for 5% a year of daily prices pass 0.05 / 252."
            most = max(move, 1e-3)
            # A growth beyond a step's move is possible, but not one that is over 100% a year too.
            margin = max(1 / (most * history.per_year), 1)
            checks.usual("growth", rule.growth, -most, most, advice, margin)
