"""What one channel is on its own: a price or a level, with which bounds, and whether whole."""

import math
import re
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Pull
from sbts_torch.channels.kinds import Kind, Level, Price
from sbts_torch.channels.rules import Rule

PRICE_PRIOR, LEVEL_PRIOR = 0.1, 0.3
"""The chance of reverting. At even odds, one in eight short stock histories would seem to."""
CLEAR = -4.0
"""The Dickey-Fuller statistic below which a channel's own range tells how its moves scale."""
_PERCENT = re.compile(r"%|(?<![a-z])(pct|percent\w*|share|utili[sz]ation|humidity)(?![a-z])", re.I)


def strays(values: Tensor) -> Tensor:
    """Which values are zero or less, alone, and far from all around them: a price's broken rows."""
    if not (values <= 0).any():
        return values <= 0
    seen = values[~values.isnan()]
    bad = seen <= 0
    if not 0 < bad.sum() <= max(1, len(seen) // 500) or len(seen) < 20:
        return torch.zeros_like(values, dtype=torch.bool)
    return (values <= 0) & (seen[~bad].min() > 8 * seen.diff().abs().median())


def shape_of(values: Tensor, name: str, said: Kind | None, log: bool | None) -> Rule:
    """The rule of ``[length]`` values, with NaN where missing, before any tie or season."""
    seen = values[~values.isnan()]
    if isinstance(said, Price) or (said is None and log):
        rule = Rule("log", low=0.0, growth=getattr(said, "growth", None))
    elif isinstance(said, Level):
        rule = Rule(low=said.low, high=said.high)
        if said.low is not None:
            rule = _likeliest(seen, rule)
    else:
        rule = Rule() if log is False else _found(values, seen, name)
    bounds = [bound for bound in (rule.low, rule.high) if bound is not None]
    rule.rests = any(int((seen == bound).sum()) > len(seen) // 1000 for bound in bounds)
    rule.prior = PRICE_PRIOR if rule.is_price and _has_spells(seen.log()) else LEVEL_PRIOR
    rule.keeps_drift = rule.is_price or (log is False and said is None)
    if said is not None and said.reverts is not None:
        rule.prior = float(said.reverts)
    whole = None if said is None else said.whole
    if whole is not False and (seen == seen.round()).all() and 0 < seen.abs().max() < 2**53:
        rule.tick = float(np.gcd.reduce(seen.long().numpy())) if len(seen.unique()) > 9 else 1.0
    rule.tick = rule.tick or float(bool(whole))
    return rule


def _has_spells(seen: Tensor) -> bool:
    """Whether calm and wild spells alternate, as in any traded price."""
    sizes = seen.diff().abs()
    means = sizes[: len(sizes) // 20 * 20].view(-1, 20).mean(1)
    return len(means) < 10 or bool(20 * means.var() / sizes.var() > 1 + 2 * (2 / len(means)) ** 0.5)


def follow_siblings(values: Tensor, rules: list[Rule], found: list[int]) -> None:
    """What moves with a level of like size is a level too, as along a yield curve."""
    moves = values.diff(dim=0)
    levels = [k for k in found if rules[k].warp == "plain" and rules[k].low == 0]
    for k in levels:
        for other in set(found) - set(levels):
            both = ~(moves[:, k] + moves[:, other]).isnan()
            if rules[other].warp == "log" and both.sum() >= 30:
                ratio = (values[:-1, k] / values[:-1, other])[both].median()
                sizes = moves[both][:, [k, other]]
                if 0.5 < ratio < 2 and sizes.T.corrcoef()[0, 1] > 0.6 and not rules[other].tick:
                    rules[other] = replace(rules[k], tick=0.0, rests=False)
                    levels.append(other)


def _found(values: Tensor, seen: Tensor, name: str) -> Rule:
    least, most = float(seen.min()), float(seen.max())
    if least < 0 or least == most:
        return Rule()
    floored, ceiling = Rule(low=0.0), next((top for top in (1.0, 100.0) if most <= top), None)
    shown = Pull(values).statistic < CLEAR or (least > 0 and Pull(values.log()).statistic < CLEAR)
    if ceiling is not None:
        capped = _likeliest(seen, Rule(low=0.0, high=ceiling))
        pressed = (
            ceiling - float(seen[-(1 << 20) :].quantile(0.99)) < 2 * float(seen.std())
            and most > 0.7 * ceiling
        )
        # Moves that shrink toward the ceiling, as no price's do.
        squeezed = _fit(seen, capped) > _fit(seen, _likeliest(seen, floored)) + 20
        squeezed = squeezed and capped.warp == "odds" and most > 0.97 * ceiling
        named = _PERCENT.search(name) and not re.search("price|close", name, re.I)
        if named or int((seen == ceiling).sum()) > 2 or (pressed and shown) or squeezed:
            return capped
    if shown:
        return _likeliest(seen, floored)
    price = Rule("log", low=0.0)
    # Within a few moves of zero, a price would have slowed down.
    grazes = least < 3 * seen.diff().abs().mean() and (
        least == 0 or _fit(seen, floored) > _fit(seen, price)
    )
    return floored if grazes or _moves_by_differences(seen) else price


def _fit(seen: Tensor, rule: Rule) -> float:
    """The likelihood of a first-order autoregression of the warped values, with Laplace noise."""
    y = rule.warped(seen)
    before, after = y[:-1] - y.mean(), y[1:] - y.mean()
    errors = after - before * (before @ after) / (before @ before).clamp(min=1e-300)
    slope = torch.ones_like(seen)
    if rule.warp != "plain":
        slope = 1 / (seen - (rule.low or 0) + rule.offset)
    if rule.warp == "odds":
        slope = slope + 1 / ((rule.high or 0) + rule.offset - seen)
    return float(slope[1:].log().sum() - len(errors) * errors.abs().mean().log())


def _likeliest(seen: Tensor, plain: Rule) -> Rule:
    """The warp under which moves are most alike, if it is clearly better than none."""
    low, high = plain.low or 0, math.inf if plain.high is None else plain.high
    spread, inside = float(seen.std()), bool(((seen > low) & (seen < high)).all())
    # Values on a bound would favour an ever smaller offset.
    offsets = [0.0, 0.1 * spread, spread] if inside else [spread]
    warps = ["log"] if plain.high is None else ["log", "odds"]
    options = [replace(plain, warp=warp, offset=offset) for warp in warps for offset in offsets]
    best = max(options, key=lambda rule: _fit(seen, rule) - 5 * (rule.offset > 0))
    return best if spread > 0 and _fit(seen, best) > _fit(seen, plain) + 3 else plain


def _moves_by_differences(seen: Tensor) -> bool:
    """Whether moves are about as large at low levels as at high ones, beyond doubt.

    A stock is wilder when it is low, so for a few years it may look like that. The doubt is
    measured between long spells, among which such volatility scatters widely.
    """
    spells = seen[: len(seen) // 16 * 16].view(16, -1)
    if spells.shape[1] < 10 or not (sizes := spells.diff().abs().mean(1)).all():
        return False
    level, size = (x.log() - x.log().mean() for x in (spells.mean(1), sizes))
    slope = float(level @ size / (level @ level))
    scatter = float((size - slope * level).std()) * (15 / 14) ** 0.5
    error = scatter / float(level.norm())
    # Moves of one size throughout need little more evidence; those of a market need a wide range.
    steady = float(size.std()) < 1.2 / spells.shape[1] ** 0.5
    wide = float(seen.max() / seen.min()) > 8 and len(seen) > 1500
    return (1 - slope) / error > 4 and (steady or (wide and abs(slope) < 0.35))
