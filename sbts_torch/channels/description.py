"""What was found, in a trader's words."""

import math
from collections.abc import Sequence

from sbts_torch.channels.history import History
from sbts_torch.channels.rules import Rule


def describe(
    history: History, rules: list[Rule], reversion: Sequence[tuple[float, float]]
) -> list[str]:
    """A line for each channel. ``reversion`` holds its chance of reverting, and its half-life."""
    lines = []
    for k, (rule, (chance, half_life)) in enumerate(zip(rules, reversion, strict=True)):
        facts = _nature(history, rule, chance, half_life)
        if rule.tick:
            facts.append("whole numbers" if rule.tick == 1 else f"multiples of {rule.tick:,.0f}")
        if rule.tie not in ("high", "low"):
            for word, others in (("below", rule.above), ("above", rule.below)):
                facts += [f"never {word} {_listing(history, others)}"] * bool(others)
        for waves, where in ((rule.season, "its mean"), (rule.tempo, "the size of its moves")):
            if kinds := [kind for kind in ("yearly", "weekly", "daily") if kind in waves]:
                facts.append(f"a {_joined(kinds)} season in {where}")
        lines.append(f"{history.title(k)}: {'; '.join(facts + _gaps(history, k))}")
    return lines


def _nature(history: History, rule: Rule, chance: float, half_life: float) -> list[str]:
    others = _listing(history, rule.parents)
    if rule.tie == "identity":
        return [f"always {_formula(history, rule)}"]
    if rule.tie == "open":
        return [f"a bar's open, a gap away from the last {others}"]
    if rule.tie in ("high", "low"):
        return [f"a bar's {rule.tie}, never {'below' if rule.tie == 'high' else 'above'} {others}"]
    kind = "a price, which moves in proportion" if rule.is_price else "a level"
    if not rule.is_price and rule.low is not None and rule.high is not None:
        kind += f" between {rule.low:g} and {rule.high:g}"
    elif not rule.is_price and (rule.low, rule.high) != (None, None):
        kind += f" of at most {rule.high:g}" if rule.low is None else f" of at least {rule.low:g}"
    if rule.growth is not None:
        return [kind, f"expected to grow by {rule.growth:.3g} a step"]
    pace = f"half-life {half_life:,.0f} steps" if half_life >= 1.5 else "within a step or two"
    course = (
        f"reverts ({pace})"
        if chance >= 0.95
        else f"may revert ({pace}), as {chance:.0%} of paths do"
    )
    course = course if chance > 0 else "wanders like a random walk"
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


def _gaps(history: History, channel: int) -> list[str]:
    rows = (~history.values[:, channel].isnan()).nonzero()[:, 0]
    first, last, facts = int(rows[0]), int(rows[-1]), []
    if first:
        facts.append(f"starts at {history.place(first)}")
    if missing := last - first + 1 - len(rows):
        facts.append(f"misses {missing:,} values, whose moves are inferred from the other channels")
    if last < len(history) - 1:
        facts.append(f"ends at {history.place(last)}, so paths start from that value")
    return facts


def _listing(history: History, channels: list[int]) -> str:
    return _joined([history.title(k) for k in channels])


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
