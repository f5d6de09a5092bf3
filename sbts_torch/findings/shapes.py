"""What one channel is on its own: a price or a level, with which bounds, piles and steps."""

import math
from dataclasses import replace

import numpy as np
import torch

from sbts_torch.base import (
    HIGHEST_RATE,
    WILDEST_RATE,
    Array,
    constants,
    is_named_as_a_rate,
    least_squares,
    moves_as_a_rate,
)
from sbts_torch.channels import History, Kind, Level, Price, Rule, bare_rule, rank_table, whole_unit
from sbts_torch.findings.curves import named_as_maturities, on_fitted_curves

USUAL_RATE = 7.0
"""In percent. Rates are mostly below this, and the prices of shares above it."""


def shape_of(
    values: Array, name: str, per_year: float, said: Kind | None, log: bool | None
) -> Rule:
    """The rule of ``[length]`` values, with NaN where missing, before any tie or season."""
    seen = values[~np.isnan(values)]
    kind = said or (_found(seen, name, per_year) if log is None else Price() if log else Level())
    if isinstance(kind, Level):
        rule = _transformed(seen, Rule(low=kind.low, high=kind.high))
    else:
        rule = bare_rule(True, getattr(kind, "growth", None))
    bounds = [bound for bound in (rule.low, rule.high) if bound is not None]
    rule.rests = any((seen == bound).sum() > len(seen) // 1000 for bound in bounds)
    rule.reverts, rule.stepped = kind.reverts, kind.holds and _is_stepped(seen)
    if kind.holds and isinstance(kind, Level) and (said or log is None) and is_piled(seen):
        rule = replace(rule, transform="ranks", offset=0.0, ranks=rank_table(seen), stepped=False)
    if kind.whole is not False:
        rule.tick = whole_unit(seen) or float(bool(kind.whole))
    return rule


def is_piled(seen: Array) -> bool:
    """Whether it often lies on zero or on an extreme, and moves freely when it is off that."""
    for pile in {0, seen.min(), seen.max()}:
        on = seen == pile
        if on.mean() >= constants.PILE and _visits(on, ~on) >= constants.EXCURSIONS:
            repeats = (np.diff(seen) == 0)[~on[1:]]
            return bool(repeats.mean() <= constants.STEPPED)
    return False


def _found(seen: Array, name: str, per_year: float) -> Kind:
    least, most = seen.min(), seen.max()
    if least == most:
        return Level()
    if is_piled(seen):
        top = most in (1, 100) and least >= 0 and (seen == most).mean() >= 0.02
        return Level(0.0 if least >= 0 else None, most if top else None)
    if least >= 0 and not _is_stepped(seen):
        for top in (1.0, 100.0):
            if 0.97 * top < most <= top and is_kept(top - seen):
                return Level(0.0, top)
    low, high = _peg(seen), _peg(-seen)
    if least > 0 and low is None and high is None and _is_proportional(seen, name, per_year):
        # A percentage may well move in proportion while it is low, but not on into the hundreds.
        top = max(HIGHEST_RATE, float(math.ceil(2 * most)))
        return Level(0.0, top) if is_a_percentage(seen, per_year) else Price()
    # Rates and spreads may cross a zero that they never met. An amount, such as load, may not.
    amount = least > HIGHEST_RATE and not is_named_as_a_rate(name)
    if least >= 0 and low is None and (amount or is_kept(seen)):
        low = 0.0
    return Level(low, None if high is None else 0 - high)


def _is_stepped(seen: Array) -> bool:
    return bool((np.diff(seen) == 0).mean() > constants.STEPPED)


def _visits(near: np.ndarray, far: np.ndarray) -> int:
    """How often it came ``near``, having been ``far`` in between."""
    states = near[near | far].astype(int)
    return int((np.diff(states, prepend=0) > 0).sum())


def is_kept(gap: Array, looks: int = 1) -> bool:
    """Whether a gap that never closed would have, time and again, had it been free to.

    Each excursion to twice its median could as well have gone the other way.
    """
    middle = np.median(gap)
    excursions = _visits((gap >= 2 * middle) & (gap > middle), gap <= middle)
    return excursions >= constants.EXCURSIONS + math.log2(looks)


def _peg(seen: Array) -> float | None:
    """A floor that the series has lain on and left again, as a managed currency does."""
    edge, low, high = np.quantile(seen, [0.002, 0.02, 0.98])
    width, peg = constants.PEG["width"] * (high - low), constants.PEG
    # Beside a price's far larger later values, all its early ones look like one.
    if len(seen) < 250 or _is_stepped(seen) or not 0 < high - low < 0.5 * min(abs(low), abs(high)):
        return None
    near = abs(seen - edge) <= width
    if near.mean() < peg["rows"] or _visits(near, seen > edge + 20 * width) < peg["visits"]:
        return None
    roundest = (round(float(edge), places) for places in range(-9, 17))
    return next(value for value in roundest if abs(value - edge) <= width)


def _is_proportional(
    seen: Array, name: str = "", per_year: float = 252, is_a_maturity: bool = False
) -> bool:
    """Whether positive values move in proportion, by the size of moves in up to 16 blocks.

    It ``is_a_maturity`` if its name has a tenor, and another channel's differs only by that.
    """
    if _is_stepped(seen):
        return False
    count = min(len(seen) // 4, 16) or 1
    blocks = seen[: len(seen) // count * count].reshape(count, -1)
    if count < 3 or not (sizes := abs(np.diff(blocks)).mean(1)).all():
        price = root = even = 1.0
    else:
        # Rates' moves grow with their level too, but far less.
        price, root, even = (np.log(sizes / blocks.mean(1) ** x).var() for x in (1, 0.4, 0))
    evidence = count / 2 * math.log((price + 1e-12) / (min(root, even) + 1e-12))
    move, small = abs(np.diff(seen)).mean(), seen.max() < HIGHEST_RATE
    calm = move * math.sqrt(per_year) < WILDEST_RATE
    # A name only suggests these tests, which a stock of that name fails.
    typical = calm and _is_quoted_as_a_rate(seen) and np.median(seen) < USUAL_RATE
    if (small and is_a_maturity) or (typical and is_named_as_a_rate(name, clearly=True)):
        prior = "named and quoted as a rate"
    elif small and seen.min() < 3 * move and (calm or even < root or is_kept(seen)):
        prior = "near zero"
    elif small and calm and is_named_as_a_rate(name):
        prior = "named a rate"
    elif calm and _is_quoted_as_a_rate(seen):
        prior = "quoted as a rate"
    else:
        # By chance alone the log sizes of Gaussian moves have two thirds of this variance.
        prior = "steady" if even < 0.85 / blocks.shape[1] else "any"
    return evidence <= constants.LEVEL_EVIDENCE[prior]


def is_a_rate(seen: Array, name: str, per_year: float) -> bool:
    """Of a slow level: by its name, or as it is small and calm, which a temperature is not."""
    move = abs(np.diff(seen)).mean()
    return bool(move < 0.3 * seen.std()) and (
        moves_as_a_rate(seen, per_year) or is_named_as_a_rate(name)
    )


def _is_quoted_as_a_rate(seen: Array) -> bool:
    return seen.max() < HIGHEST_RATE and np.allclose(seen, seen.round(3), rtol=2e-7, atol=0)


def is_a_percentage(seen: Array, per_year: float) -> bool:
    """A positive monthly figure, such as unemployment or a policy rate's average.

    Unlike a traded price, it is often unchanged, or it has come near zero by moves that last.
    """
    moves = np.diff(seen)
    move, moves = abs(moves).mean(), moves - moves.mean()
    lasting = seen.min() < 3 * move and moves[1:] @ moves[:-1] > 0.3 * moves @ moves
    small = per_year < 13 and 0 < seen.min() <= seen.max() < HIGHEST_RATE
    calm = move * math.sqrt(per_year) < WILDEST_RATE
    return bool(small and calm and (lasting or (np.diff(seen) == 0).mean() > 0.1))


def follow_siblings(history: History, rules: list[Rule], found: list[int]) -> None:
    """A price is a rate after all if it is one of several maturities, or moves with a rate."""
    values = history.values.numpy()
    seen = {k: values[~np.isnan(values[:, k]), k] for k in found}
    small = [k for k in found if is_a_rate(seen[k], history.title(k), history.per_year)]
    quoted = [k for k in found if _is_quoted_as_a_rate(seen[k])]
    named = [k for k in found if is_named_as_a_rate(history.title(k))]
    maturities = [
        k
        for group in named_as_maturities(history, named)
        for k in group
        if rules[k].is_price and not _is_proportional(seen[k], is_a_maturity=True)
    ]
    _make_levels(rules, maturities)
    _make_levels(rules, on_fitted_curves(history, small) + _among_rates(values, rules, quoted))
    # A week's or a month's average has lost a quote's digits, and follows only a plain level.
    averages = [k for k in small if history.per_year < 60 and not (rules[k].tick or rules[k].ranks)]
    plain = np.array([rules[k].transform == "plain" for k in averages], bool)
    for k in _linked(_alike(values[:, averages]), plain, averages):
        if rules[k].transform != "plain":
            rules[k] = Rule(rhythm=rules[k].rhythm)


def _make_levels(rules: list[Rule], channels: list[int]) -> None:
    for k in channels:
        if rules[k].is_price and not rules[k].tick:
            rules[k] = Rule(rhythm=rules[k].rhythm)


def _among_rates(values: Array, rules: list[Rule], rates: list[int]) -> list[int]:
    """What is quoted as a rate is one if it moves with another by like amounts, as on a curve.

    Either that other is a level already, or it is of a size that would move a price far more.
    """
    alike = _alike(values[:, rates])
    sizes = np.nanmean(values[:, rates], 0) / _moves(values[:, rates])[1]
    apart = alike & (sizes[:, None] > 2 * sizes)
    levels = np.array([not rules[k].is_price for k in rates], bool) | apart.any(0) | apart.any(1)
    return _linked(alike, levels, rates)


def _moves(values: Array) -> tuple[Array, Array]:
    """With each channel's norm."""
    moves = np.nan_to_num(np.diff(values, axis=0))
    return moves, np.maximum(np.linalg.norm(moves, axis=0), 1e-100)


def _alike(values: Array) -> np.ndarray:
    """Whether each two channels move together, and by like amounts."""
    moves, norms = _moves(values)
    together = moves.T @ moves > 0.6 * np.outer(norms, norms)
    return together & (abs(np.log(norms[:, None] / norms)) < math.log(3))


def _linked(alike: np.ndarray, marked: np.ndarray, channels: list[int]) -> list[int]:
    """The ``channels`` that are ``marked``, or that a chain of alike ones joins to such a one."""
    for _ in channels[:12]:
        marked = marked | alike[:, marked].any(1)
    return np.array(channels, int)[marked].tolist()


def _transformed(seen: Array, plain: Rule) -> Rule:
    """Above a floor of zero, the transform under which moves are most alike."""
    spread = float(seen.std())
    if plain.low != 0 or seen.min() < 0 or not spread or _is_stepped(seen):
        return plain
    # Values near a bound would favour an ever smaller offset, and logarithms without end.
    inside = seen.min() > 0 and seen.max() < (plain.high or math.inf) and _is_proportional(seen)
    offsets = [0.0, 0.1 * spread, spread] if inside else [spread]
    transforms = ["log"] if plain.high is None else ["log", "odds"]
    options = [plain, *(replace(plain, transform=x, offset=y) for x in transforms for y in offsets)]
    return max(options, key=lambda rule: _likelihood(seen, rule) - 5 * (rule.offset > 0))


def _likelihood(seen: Array, rule: Rule) -> float:
    """Of a first-order autoregression of the transformed values, with Laplace noise."""
    seen = seen.clip(max=rule.high or math.inf)
    y = rule.transformed(torch.from_numpy(seen)).numpy()
    errors = least_squares(np.column_stack([np.ones(len(y) - 1), y[:-1] - y.mean()]), y[1:])[1]
    slope = np.ones_like(seen) if rule.transform == "plain" else 1 / (seen + rule.offset)
    if rule.transform == "odds":
        slope += 1 / ((rule.high or 0) + rule.offset - seen)
    return float(np.log(slope[1:]).sum() - len(errors) * np.log(abs(errors).mean() + 1e-300))
