"""Later values against the rules: a history may outgrow a finding, and a price stays positive."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from sbts_torch.channels.cures import CleanHistory, cleaned
from sbts_torch.channels.history import History
from sbts_torch.channels.rules import BAR, Rule
from sbts_torch.cleaning import Expected
from sbts_torch.errors import DataWarning, InputError


def cleaned_by_rules(history: History, rules: list[Rule], log: bool | None) -> CleanHistory:
    """A later history of channels whose kinds are known, with its flaws cured."""
    return cleaned(history, [_expected(rule) for rule in rules], zeros=log is None)


def units_of(history: History, training: History) -> Tensor | None:
    """Each channel's values over the training data's on the same dates, if some differ so.

    A later split does that, or a change of unit. Ties, bounds and means hold in the old units.
    """
    if history.dates is None or training.dates is None or training.joins:
        return None
    _, own, known = np.intersect1d(history.times(), training.times(), return_indices=True)
    if len(own) < 2:
        return None
    ratios = history.values[own] / training.values[known]
    units = ratios.nanmedian(0).values
    steady = ~((ratios / units - 1).abs() > 0.01).any(0) & (ratios.isfinite().sum(0) > 1)
    changed = steady & (units.log().abs() > 0.1) & units.log().isfinite()
    return units.where(changed, 1) if changed.any() else None


def adapted(rules: list[Rule], history: History) -> list[Rule]:
    """The rules without the bounds and orders that a later history has broken."""
    values, kept = history.values, []
    for k, rule in enumerate(rules):
        column, changes = values[:, k], dict[str, Any]()
        if rule.transform in ("log", "odds"):
            check_values("history", history, k, rule)
        else:
            changes = {name: None for name, gap in _room(column, rule).items() if _breaks(gap)}
        for side, name in ((1, "above"), (-1, "below")) if rule.tie not in BAR else ():
            others = getattr(rule, name)
            held = [j for j in others if not _breaks(side * (column - values[:, j]))]
            changes |= {name: held, "apart": []} if held != others else {}
        if changes:
            warnings.warn(
                f"In this history {history.title(k)} breaks a bound or an order that the sampler "
                "has, so these paths do not keep it. Fit the sampler on this history to renew "
                "them.",
                DataWarning,
                stacklevel=2,
            )
        kept.append(replace(rule, **changes))
    return kept


def _expected(rule: Rule) -> Expected:
    if rule.keep:
        return Expected.SOUND
    return Expected.PRICE if rule.is_price else Expected.LEVEL


def _room(column: Tensor, rule: Rule) -> dict[str, Tensor]:
    """How far within each bound. Quotes of a peg stray past it by a little."""
    slack = 0.05 * (column - column.nanmean()).abs().nanmean()
    sides = (("low", rule.low, 1), ("high", rule.high, -1))
    return {name: side * (column - x) + slack for name, x, side in sides if x is not None}


def _breaks(gap: Tensor) -> bool:
    """Lone rows are taken for faulty quotes, but for the last, from which paths start."""
    past = gap < 0
    return bool(past[-1] or (past[1:] & past[:-1]).any() or past.sum() > max(len(past) // 100, 1))


def check_values(
    name: str, history: History, channel: int, rule: Rule, lenient: bool = False
) -> None:
    """Refuse values that the rule does not allow. If ``lenient``, a few may stray past a bound."""
    column = history.values[:, channel]
    wrong = ~rule.transformed(column).isfinite() & ~column.isnan()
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
