"""What was found: in a trader's words, and as kinds that can be handed back."""

import math
from collections.abc import Sequence
from typing import Any

from sbts_torch.channels import (
    BAR,
    SEASONS,
    History,
    Level,
    Price,
    Rule,
    Specification,
    curves_of,
    in_words,
)


def specification_of(history: History, rules: list[Rule]) -> Specification:
    """Kinds that leave nothing to be found, and so give these rules again."""
    names = [tuple(name) if isinstance(name, list) else name for name in history.names or ()]
    if None in names or len(set(names)) < len(rules):
        names = list(range(len(rules)))
    found = Specification()
    for name, rule in zip(names, rules, strict=True):
        seasons, sizes = (tuple(x for x in SEASONS if x in y) for y in (rule.season, rule.tempo))
        said: dict[str, Any] = {"reverts": rule.reverts, "seasons": seasons or False}
        if seasons or sizes:
            said["volatility_seasons"] = sizes or False
        said |= {"tied": tuple(names[k] for k in rule.parents), "tie": rule.tie or "spread"}
        said |= {"tie": "curve"} if rule.tenor else {}
        if rule.tie not in (*BAR, "quote"):
            said["above"], said["below"] = (
                tuple(names[k] for k in others) for others in (rule.above, rule.below)
            )
        whole = rule.tick >= 1 and rule.tick.is_integer()
        said |= {"whole": whole or None, "tick": None if whole else rule.tick or None}
        said["keep"] = rule.keep
        found[name] = (
            Price(rule.growth, **said) if rule.is_price else Level(rule.low, rule.high, **said)
        )
    return found


def describe(history: History, rules: list[Rule], courses: Sequence[Sequence[float]]) -> list[str]:
    """A line for each channel. A course is as `Reversion.courses` gives it."""
    lines, curves = [], curves_of(rules)
    for k, (rule, (growth, *course)) in enumerate(zip(rules, courses, strict=True)):
        facts = _nature(history, rule, _course(*course), curves.get(k) == [k])
        if rule.is_price and not rule.tie and abs(growth) >= 0.02:
            span = "in 252 steps" if history.dates is None else "a year"
            facts.append(f"drifts by {math.expm1(min(growth, 700)):+.0%} {span}")
        facts += _standstills(history, k, rule)
        if rule.tick:
            size = (
                f"{rule.tick:,.0f}"
                if rule.tick >= 1 and rule.tick.is_integer()
                else f"{rule.tick:g}"
            )
            facts.append("whole numbers" if rule.tick == 1 else f"multiples of {size}")
        if rule.tie not in ("high", "low", "quote"):
            for word, others in (("below", rule.above), ("above", rule.below)):
                facts += [f"never {word} {_listing(history, others)}"] * bool(others)
        for waves, where in ((rule.season, "its mean"), (rule.tempo, "the size of its moves")):
            if kinds := [kind for kind in SEASONS if kind in waves]:
                facts.append(f"a {_joined(kinds)} season in {where}")
        facts += ["a move of its own size after each night"] * ("breaks" in rule.tempo)
        lines.append(f"{history.title(k)}: {'; '.join(facts + _gaps(history, k, rule))}")
    return lines


def _standstills(history: History, channel: int, rule: Rule) -> list[str]:
    values = history.values[:, channel]
    facts = [in_words(rule.rhythm)] if rule.rhythm else []
    if rule.stepped:
        facts.append("moves in steps")
    elif rule.holds:
        facts.append("often unchanged")
    elif rule.ranks and not rule.tie:
        levels, counts = values[~values.isnan()].unique(return_counts=True)
        share = float(counts.max() / counts.sum())
        facts.append(f"{float(levels[counts.argmax()]):g} on {share:.0%} of rows")
    return facts


def _course(chance: float, half_life: float, pulled: float, trending: float) -> str:
    pace = f"half-life {half_life:,.0f} steps" if half_life >= 1.5 else "within a step or two"
    course = "wanders like a random walk" + f" on {1 - chance:.0%} of paths" * (chance >= 0.05)
    if chance >= 0.95:
        course = f"reverts ({pace})"
    elif chance >= 0.2:
        course = f"may revert ({pace}), as {chance:.0%} of paths do"
    if max(pulled, trending) < 0.5:
        return course
    return f"{course}, and {'is pulled to its recent average' if pulled > trending else 'trends'}"


def _nature(history: History, rule: Rule, course: str, lone: bool) -> list[str]:
    others = _listing(history, rule.parents)
    if rule.tie == "identity":
        return [f"always {_formula(history, rule)}"]
    if rule.tie == "quote":
        return [f"a quote above {others}, by a spread of the history's sizes"]
    if rule.tie == "open":
        return [f"a bar's open, a gap away from the last {others}"]
    if rule.tie in ("high", "low"):
        return [f"a bar's {rule.tie}, never {'below' if rule.tie == 'high' else 'above'} {others}"]
    kind = "a price, which moves in proportion" if rule.is_price else "a level"
    if not rule.is_price and rule.low is not None and rule.high is not None:
        kind += f" between {rule.low:g} and {rule.high:g}"
    elif not rule.is_price and (rule.low, rule.high) != (None, None):
        kind += f" of at most {rule.high:g}" if rule.low is None else f" of at least {rule.low:g}"
    if rule.tenor:
        kind += " with a floor at or below zero" if lone else " on a curve"
    if rule.growth is not None:
        return [kind, f"expected to grow by {rule.growth:.3g} a step"]
    return [kind, f"tied to {others} by a spread that {course}" if rule.tie else course]


def _formula(history: History, rule: Rule) -> str:
    parts = []
    for weight, k in zip(rule.weights, rule.parents, strict=True):
        name, size = history.title(k), abs(weight)
        if rule.in_logs:
            parts.append(f"{'*/'[weight < 0]} {name}" + f"^{size:.4g}" * (size != 1))
        else:
            parts.append(f"{'+-'[weight < 0]} " + f"{size:.4g} * " * (size != 1) + name)
    constant = math.exp(rule.intercept) if rule.in_logs else rule.intercept
    text = " ".join([f"{constant:g}", *parts])
    return text.removeprefix("1 * " if rule.in_logs else "0 + ")


def _gaps(history: History, channel: int, rule: Rule) -> list[str]:
    history = history.segments()[-1]
    rows = (~history.values[:, channel].isnan()).nonzero()[:, 0]
    first, last, facts = int(rows[0]), int(rows[-1]), []
    if first:
        facts.append(f"starts at {history.place(first)}")
    if rule.rhythm:
        return facts
    if missing := last - first + 1 - len(rows):
        inferred = ", whose moves are inferred from the other channels" * (
            len(history.values.T) > 1
        )
        facts.append(f"misses {missing:,} values{inferred}")
    if last < len(history) - 1:
        facts.append(f"ends at {history.place(last)}, so paths start from that value")
    return facts


def _listing(history: History, channels: list[int]) -> str:
    return _joined([history.title(k) for k in channels])


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
