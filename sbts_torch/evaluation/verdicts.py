"""Fit on the early part of a history, and judge the paths beside the late part."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sbts_torch import datasets
from sbts_torch.base import checks
from sbts_torch.channels import (
    History,
    Rule,
    adapted,
    cleaned_as_declared,
    held_channels,
    history_of,
)
from sbts_torch.errors import InputError, SBTSWarning
from sbts_torch.evaluation import forecasts
from sbts_torch.evaluation.plausibility import range_checks
from sbts_torch.evaluation.result import Check, Evaluation
from sbts_torch.evaluation.rules import WINDOW, fact_checks, forecast_checks, window_checks
from sbts_torch.evaluation.standstills import standstill_checks
from sbts_torch.evaluation.structure import LONG, structure_checks
from sbts_torch.findings import find_rules
from sbts_torch.sampling import SBTSSampler

STARTS, PATHS_PER_START = 20, 10
LONGEST = 2520


def evaluate(
    series: Any,
    *,
    log: bool | None = None,
    channels: Any = None,
    model: Callable[[Tensor], Any] | None = None,
    train_share: float = 0.7,
    horizon: int = 21,
    generator: torch.Generator | None = None,
    track: Callable[[range], Iterable[int]] = iter,
) -> Evaluation:
    """Can paths learnt from ``series``, ``[length]`` or ``[length, channels]``, be trusted?

    Args:
        log: judge log returns, or differences. By default, as suits each channel's kind.
        channels: as for `SBTSSampler.from_series`.
        model: makes a generator from the training part, ``[length, channels]``. It needs
            `SBTSSampler`'s ``sample(n, steps, history, generator)``; the default is that class.
        horizon: the steps of each rolling forecast.
        track: wraps the forecasts' dates, to show progress.
    """
    history = cleaned_as_declared(history_of("series", series), channels, log)
    cut = len(datasets.split(history.filled(), train_share, keep=True)[0])
    # Forecasts and paths start where every channel has begun.
    begun = int((~history.values.isnan()).int().argmax(0).max())
    least = max(4 * WINDOW, 2 * checks.whole("horizon", horizon))
    if min(cut - begun, len(history) - cut) < least:
        raise InputError(
            f"The split leaves {max(cut - begun, 0)} values of every channel to learn from and "
            f"{len(history) - cut} to judge on; each needs {least}. Pass a longer history."
        )
    training, rules = find_rules(history.head(cut), channels, log)
    adapted(rules, history)
    filled = _without_gaps(history, rules)
    if model is None:
        sampler = SBTSSampler.from_series(training, log=log, channels=channels)
    else:
        sampler = model(_without_gaps(training, rules).clone())
    own = isinstance(sampler, SBTSSampler)

    def generate(n: int, steps: int, end: int) -> Tensor:
        past = history.head(end) if own else filled[:end].clone()
        paths = sampler.sample(n, steps, past, generator)
        return checks.finite_tensor("The generated paths", paths).reshape(n, steps + 1, -1)

    # A bar or a total is judged by its free channels, each in a unit that lets them be averaged.
    judged = [k for k, rule in enumerate(rules) if rule.tie in ("", "spread")] or [0]
    # What seldom moves has checks of its own, and no tails to judge beside what always does.
    judged = [k for k in judged if not rules[k].is_slow] or judged
    if any(rule.tie == "high" for rule in rules):
        # Volume's moves would drown the close's.
        closes = {k for rule in rules if rule.tie == "high" for k in rule.parents}
        judged = [k for k in judged if k in closes] or judged
    logged = torch.tensor([rules[k].is_price for k in judged], device="cpu")

    def levels(values: Tensor) -> Tensor:
        values = values[..., judged].cpu().double()
        return torch.where(logged, values.clamp(min=1e-300).log(), values)

    unit = levels(filled[begun:cut]).diff(dim=0).std(0)
    unit = torch.where((unit > 0) & (len(judged) > 1 and not logged.all()), unit, 1)
    known = levels(filled[begun:]) / unit
    # The checks report what the sampler would warn of, call after call.
    with warnings.catch_warnings(action="ignore", category=SBTSWarning):
        steps = min(len(history) - cut, cut - begun, LONGEST) - 1
        ends = np.linspace(begun + (cut - begun) // 4, cut, STARTS).astype(int).tolist()
        paths = torch.cat([generate(PATHS_PER_START, steps, end) for end in ends])
        year = generate(1000, min(LONG, steps), cut)
        rolling = forecasts.rolling_forecasts(
            lambda n, steps, past: levels(generate(n, steps, begun + len(past))) / unit,
            known,
            track(forecasts.origins_of(len(known), cut - begun, horizon)),
            horizon,
            False,
            generator,
        )
    moves = {
        "generated": (levels(paths) / unit).diff(dim=1),
        "training": known[None, : cut - begun].diff(dim=1),
        "held out": known[None, cut - begun :].diff(dim=1),
    }
    starts = torch.tensor(ends, device="cpu").repeat_interleave(PATHS_PER_START) - 1
    found = [*fact_checks(moves), *structure_checks(paths, starts, history, cut, rules)]
    found += standstill_checks(paths, starts, history, cut, rules)
    ranges = range_checks(year, history, [rule.is_price for rule in rules])
    found += [check for place, check in enumerate(ranges) if place < 6 or not check.passed]
    found += [*window_checks(moves), *forecast_checks(rolling, horizon)]
    if isinstance(sampler, SBTSSampler):
        count, beside = sampler.effective_neighbours(WINDOW, generator), {"training": cut - 1.0}
        found.append(
            Check(
                "Kernel",
                "effective neighbours",
                count,
                beside,
                count >= 2,
                "At least 2 training steps stand behind a typical generated step.",
            )
        )
    return Evaluation(found, repr(sampler), moves, "log return" if logged.all() else "change")


def _without_gaps(history: History, rules: list[Rule]) -> Tensor:
    """Its values for the rivals, who take no NaN, and who must see no move that we do not."""
    values = history.filled(held_channels(rules)).clone()
    prices = values.new_tensor([rule.is_price for rule in rules]).bool()
    for row in history.empty_rows():
        before, after = values[row - 1].clone(), values[row + 1]
        earlier = values[:row]
        earlier.copy_(torch.where(prices, earlier * (after / before), earlier + (after - before)))
        values[row] = after
    return values
