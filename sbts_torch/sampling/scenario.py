"""A call with given values: from what the user wrote to targets for the modelled channels."""

import math
import warnings
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from sbts_torch.base import Noise, checks
from sbts_torch.channels import (
    History,
    Rule,
    check_values,
    close_of,
    decoding_order,
    encode,
    history_of,
)
from sbts_torch.coordinates import Innovations, InnovationWalk
from sbts_torch.errors import InputError, ReachWarning
from sbts_torch.sampling.drawing import Drawing
from sbts_torch.sampling.origin import Prepared
from sbts_torch.sampling.particles import Pins, guided

FAR = 5.0
"""Deviations of the unconditioned paths, beyond which a scenario is out of the history's reach."""


def sample_given(
    drawing: Drawing, n: int, steps: int | None, history: Any, noise: Noise, given: Any
) -> Tensor:
    model, n = drawing.coordinates, checks.whole("n", n)
    if not isinstance(model, Innovations):
        raise InputError("given needs memory='auto'. Leave memory at that, or drop given.")
    known = drawing.training or History(drawing.data[0])
    scenario = history_of("given", given, keep_empty=True)
    if history is None and (history := _earlier_history(drawing, scenario)) is not None:
        scenario = replace(scenario, rows=None)
    values = _one_path(drawing, known, scenario, steps, history).to(drawing.data)
    prepared, steps = drawing.prepared(history, len(values) - 1)
    start = prepared.values[:, -1]
    if not values[0].isnan().all():
        wrong = ~torch.isclose(start, values[0], rtol=1e-6, atol=0).all(0) & ~values[0].isnan()
        if wrong.any():
            k = int(wrong.int().argmax())
            raise InputError(
                f"given starts at {float(values[0, k]):g} for {known.title(k)}, and the history "
                "ends "
                f"at {float(start[0, k]):g}. Leave its first row NaN, or pass a history that ends "
                "there."
            )
    values[0] = start[0]
    if len(start.unique(dim=0)) > 1:
        raise InputError("The training paths start apart. Pass a history for given to continue.")
    _check_possible(replace(known, values=values, dates=None), prepared.rules)
    pins = _pins(known, prepared, values, model)
    if not len(pins.weights):
        return drawing.sample(n, steps, history, noise, False, 1)[0]
    begin, first = drawing.starter(prepared), prepared.values.shape[1] - 1

    def walks(count: int) -> InnovationWalk:
        which = torch.zeros(count, dtype=torch.long, device=values.device)
        walk = begin(which, which + first, steps, noise)
        assert isinstance(walk, InnovationWalk)
        return walk

    moves, distance, distinct = guided(walks, pins, n, noise)
    which = torch.zeros(n, dtype=torch.long, device=values.device)
    paths = prepared.restore(moves, which, which + first, 1, values).to(values)
    drawing.check_range(paths)
    if distance > FAR or distinct < 0.2:
        warnings.warn(
            f"The scenario lies {distance:.1f} standard deviations from what the history leads to, "
            f"and {distinct:.0%} of these paths are distinct. They rest on moves that the history "
            "hardly shows, so treat them as a rough guide, or give a milder or slower scenario.",
            ReachWarning,
            stacklevel=4,
        )
    return paths


def _earlier_history(drawing: Drawing, scenario: History) -> History | None:
    """A stretch of the training data, gaps and all, continues what came before."""
    training = drawing.training
    if training is None or len(scenario) < 2:
        return None
    if scenario.dates is not None and training.dates is not None:
        rows = (training.dates == scenario.dates[0].to(training.dates)).nonzero()
        row = int(rows[0]) if len(rows) else None
    elif (
        scenario.values.shape[1] == training.values.shape[1]
        and not scenario.values[0].isnan().any()
    ):
        last = torch.isclose(
            training.filled()[-1], scenario.values[0].to(training.values), 1e-6, 0
        ).all()
        row = None if last else training.offset_of(scenario.head(1))
    else:
        return None
    if row is None or row == len(training) - 1:
        return None
    earlier = training.head(row + 1)
    if (absent := earlier.values.isnan().all(0)).any():
        raise InputError(
            f"{training.title(int(absent.int().argmax()))} has no value by the first date of "
            "given, "
            "so nothing leads up to it. Begin given on a date by which every channel has begun."
        )
    return earlier


def _one_path(
    drawing: Drawing, known: History, scenario: History, steps: int | None, history: Any
) -> Tensor:
    """``[steps + 1, channels]``, with NaN where it is free."""
    count, values, dated = known.values.shape[1], scenario.values.double().cpu(), scenario.dates
    columns = list(range(count))
    if (
        scenario.names is not None
        and scenario.names != [None]
        and not (count == values.shape[1] == 1)
    ):
        columns = [known.channel(name) for name in scenario.names]
    elif values.shape[1] != count:
        raise InputError(
            f"given has {values.shape[1]} channels, and the sampler {count}. Pass the shape "
            f"[steps + 1, {count}], or a frame with the names of some."
        )
    rows = torch.arange(len(values), device="cpu") if scenario.rows is None else scenario.rows
    if dated is not None:
        rows = _steps_of(drawing, scenario, history)
    last = int(rows.max())
    steps = last if steps is None else checks.whole("steps", steps)
    if not 0 < last <= steps or rows.min() < 0 or (scenario.names is None and last != steps):
        raise InputError(
            f"given ends at step {last}, and steps is {steps}. Row 0 is the start, so pass "
            f"{steps + 1} rows, or leave steps out."
        )
    if len(rows.unique()) < len(rows):
        raise InputError("given has two rows for one step. Keep one of them.")
    path = values.new_full((steps + 1, count), math.nan)
    path[rows[:, None], torch.tensor(columns, device="cpu")] = values
    return path


def _steps_of(drawing: Drawing, scenario: History, history: Any) -> Tensor:
    """The step on which each of a scenario's dates falls."""
    assert scenario.dates is not None
    dates = None if drawing.training is None else drawing.origin(history, 1).dates
    if dates is None:
        raise InputError("given has dates, and the history has none. Number its rows by step.")
    if (
        scenario.dates[0] == dates[-2]
        and drawing.training is not None
        and drawing.training.dates is not None
        and scenario.dates[-1] <= drawing.training.dates[-1].cpu()
    ):
        # A stretch of the training data has its own dates, holidays and all.
        return torch.arange(len(scenario), device="cpu")
    reach = int((scenario.dates[-1] - dates[-2]) / dates.diff().median().clamp(min=1)) + 5
    later = drawing.origin(history, min(max(reach, 1), 10**6)).dates
    assert later is not None
    later = later[len(dates) - 2 :].contiguous()
    rows = torch.searchsorted(later, scenario.dates).clamp(max=len(later) - 1)
    if (off := later[rows] != scenario.dates).any():
        row = int(off.int().argmax())
        raise InputError(
            f"given has a value at {scenario.place(row)}, which is none of the paths' dates. The "
            f"nearest later one is {replace(scenario, dates=later).place(int(rows[row]))}."
        )
    return rows


def _check_possible(path: History, rules: list[Rule]) -> None:
    later = path.values[1:].double()
    for k, rule in enumerate(rules):
        check_values(
            "given",
            replace(path, values=path.values.index_fill(0, later.new_zeros(1).long(), math.nan)),
            k,
            rule,
        )
        wrong = [(later[:, k] < later[:, j], f"below {path.title(j)}") for j in rule.above]
        wrong += [(later[:, k] > later[:, j], f"above {path.title(j)}") for j in rule.below]
        if rule.tie == "identity":
            sources = (later.log() if rule.in_logs else later).T
            error = (sources[k] - rule.intercept - rule.combined(sources)).abs()
            size = 1 if rule.in_logs else sources[[k, *rule.parents]].abs().amax(0)
            wrong.append((error > 3e-4 * size, "off its identity"))
        for rows, what in wrong:
            if rows.any():
                raise InputError(
                    f"given puts {path.title(k)} {what} at step {int(rows.int().argmax()) + 1}, "
                    "which "
                    "the history never allows. Change it, or declare that channel with tied=False."
                )


def _pins(known: History, prepared: Prepared, values: Tensor, model: Innovations) -> Pins:
    """Each given value as a target for a weighted sum of the modelled channels."""
    rules, count = prepared.rules, values.shape[1]
    values, own = values.double(), encode(prepared.rules, values)
    season = torch.zeros_like(own) if prepared.season is None else prepared.season[-len(own) :]
    sums, constants = (
        torch.eye(count, dtype=values.dtype, device=values.device),
        values.new_zeros(count),
    )
    targets = torch.stack([rule.warped(x) for rule, x in zip(rules, values.T, strict=True)], 1)
    linear = [True] * count
    for k in decoding_order(rules):
        rule, parents = rules[k], [rules[j] for j in rules[k].parents]
        if rule.tie == "identity":
            sums[k], constants[k] = 0, rule.intercept
            linear[k] = all(
                x.is_price or (x.in_logs and x.warp == "log") if rule.in_logs else x.warp == "plain"
                for x in parents
            )
            # With all its parts given, it says nothing more.
            targets[~values[:, rule.parents].isnan().any(1), k] = math.nan
        elif rule.tie and rule.tie != "spread":
            # Beside a given close, a part of a bar that cannot be worked out yet can simply stand.
            close = close_of(rules, rule.parents)
            alone = values[:, close].isnan() & ~values[:, k].isnan() & own[:, k].isnan()
            targets[:, k], linear[k] = own[:, k], not alone[1:].any()
            if not linear[k]:
                targets[:, k] = values[:, k]
            continue
        for weight, j in zip(rule.weights, rule.parents, strict=True):
            sums[k] += weight * sums[j]
            constants[k] += weight * constants[j]
            linear[k] &= linear[j]
    targets[0] = math.nan
    pinned = (~targets.isnan()).any(0).nonzero()[:, 0].tolist()
    if odd := [k for k in pinned if not linear[k]]:
        parts = " and ".join(known.title(j) for j in rules[odd[0]].parents)
        raise InputError(
            f"{known.title(odd[0])} follows from {parts}. Give those, with it or in its place."
        )
    centre, unit = model.centre.double(), model.unit.double()
    targets = targets - constants - (season + centre) @ sums.T
    return Pins((sums * unit)[pinned], targets[:, pinned])
