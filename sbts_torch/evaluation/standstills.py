"""Checks that series come as they came in the history: in steps, with zeros, on their own dates."""

from collections.abc import Iterator

import numpy as np
from torch import Tensor

from sbts_torch.base import Array
from sbts_torch.channels import History, Rule, breaks_before, held_channels
from sbts_torch.evaluation.result import Check

GROUP = "Steps, zeros and rhythms"
RULE = (
    "The paths' figure lies between the training and the held-out one, or near: within 0.06 for a "
    "share, 0.6 to 1.6 times for how often steps come, and 0.15 for a correlation. At most 5% of "
    "steps have a size that the training data lacks. A first move's size is within a sixth."
)


def standstill_checks(
    paths: Tensor, ends: Tensor, history: History, cut: int, rules: list[Rule]
) -> Iterator[Check]:
    """``paths`` continue ``history`` from its rows ``ends``; the training part ends at ``cut``."""
    held = held_channels(rules)
    real = history.filled(held).cpu().double().numpy()[None]
    seen = ~history.values.isnan().cpu().numpy()
    for k, rule in enumerate(rules):
        begun, name = int(seen[:, k].argmax()), history.title(k)
        parts = [paths.cpu().double().numpy(), real[:, begun:cut], real[:, cut:]]
        own, found = [part[..., k] for part in parts], []
        moved = [float((np.diff(x) != 0).mean()) for x in own]
        if rule.stepped and not rule.rhythm:
            found.append(_near(f"how often {name} steps", moved, 0, 0.6, 1.6))
            found.append(_sizes(name, own))
        elif rule.is_slow:
            found.append(_near(f"how often {name} is released", moved, 0, 0.6, 1.6))
        elif rule.holds or rule.rhythm:
            found.append(_near(f"unchanged steps of {name}", [1 - x for x in moved], 0.06))
        elif rule.ranks and not rule.tie:
            levels, counts = np.unique(own[1], return_counts=True)
            shares = [float((x == levels[counts.argmax()]).mean()) for x in own]
            found.append(_near(f"share of {name} at {levels[counts.argmax()]:g}", shares, 0.06))
        if rule.rhythm:
            found.append(_regularity(name, own))
        if rule.is_slow:
            found += _correlations(history, k, parts, rules)
        if "breaks" in rule.tempo and history.dates is not None:
            found.append(_first_moves(name, own, rule, history.dates, ends, [begun, cut]))
        yield from (check for check in found if k < 6 or not check.passed)


def _near(name: str, values: list[float], slack: float, low: float = 1, high: float = 1) -> Check:
    ours, *real = values
    passed = low * min(real) - slack <= ours <= high * max(real) + slack
    return Check(
        GROUP, name, ours, dict(zip(("training", "held out"), real, strict=True)), passed, RULE
    )


def _sizes(name: str, parts: list[Array]) -> Check:
    steps = [abs(x[x != 0]) for x in map(np.diff, parts)]
    known, shares = np.unique(steps[1]), []
    for sizes in steps:
        odd = ~np.isclose(sizes[:20_000, None], known[:500], rtol=0.02, atol=0).any(1)
        shares.append(float(odd.mean()) if len(odd) else 0.0)
    beside = {"training": 0.0, "held out": shares[2]}
    return Check(
        GROUP, f"steps of {name} of a new size", shares[0], beside, shares[0] <= 0.05, RULE
    )


def _regularity(name: str, parts: list[Array]) -> Check:
    """Moves at random times would have the right frequency, but not even waits."""
    waits = [np.concatenate([np.diff(np.flatnonzero(np.diff(x))) for x in part]) for part in parts]
    usual = np.median(waits[1])
    shares = [float((x < 0.5 * usual).mean()) if len(x) else 0.0 for x in waits]
    return _near(f"early moves of {name}", shares, 0.06)


def _correlations(history: History, k: int, parts: list[Array], rules: list[Rule]) -> list[Check]:
    """Of ranks, over the spans between its moves, with the fast channel that it follows most."""
    from scipy.stats import rankdata

    fast, found = [j for j, x in enumerate(rules) if not x.is_slow and x.parents == []], []
    for part in parts if fast else ():
        logs = np.where([x.is_price for x in rules], np.log(part.clip(1e-300)), part)
        moves = [np.diff(x[np.flatnonzero(np.diff(x[:, k])) + 1], axis=0) for x in logs]
        ranks = rankdata(np.concatenate(moves)[:, [k, *fast]], axis=0)
        ranks -= (len(ranks) + 1) / 2
        ranks /= np.linalg.norm(ranks, axis=0) + 1e-100
        found.append(ranks[:, 0] @ ranks[:, 1:])
    if not found:
        return []
    best = int(abs(found[1]).argmax())
    name = f"{history.title(k)} with {history.title(fast[best])}"
    return [_near(f"correlation of {name}", [float(x[best]) for x in found], 0.15)]


def _first_moves(
    name: str, parts: list[Array], rule: Rule, dates: Tensor, ends: Tensor, firsts: list[int]
) -> Check:
    """Near its start a path is dated as the history is."""
    pauses, nights, _ = breaks_before(dates.cpu().numpy(), rule.tempo["breaks"][0]).T > 0
    nights = nights if nights.any() else pauses
    steps, ratios = min(parts[0].shape[1], 3 * len(nights) // max(nights.sum(), 1) + 2), []
    starts = [ends.numpy()[:, None], *(np.array([[first]]) for first in firsts)]
    for part, start in zip([parts[0][:, :steps], *parts[1:]], starts, strict=True):
        sizes = abs(np.diff(np.log(part.clip(1e-300)) if rule.is_price else part))
        first = nights[start + np.arange(1, part.shape[1])]
        ratios.append(float(sizes[first].mean() / sizes[~first].mean()) if first.any() else 1.0)
    return _near(f"first move of {name} over the others", ratios, 0, 5 / 6, 7 / 6)
