"""What a user gave, as the least and the greatest value of each channel at each step."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import checks, last_true
from sbts_torch.channels import History, Rule, check_values, history_of, inward
from sbts_torch.errors import InputError
from sbts_torch.sampling.drawing import Drawing
from sbts_torch.sampling.prepared import Prepared

ENDLESS = 1e37
"""Stands for an open end while it is read, since data must be finite."""


class Given(NamedTuple):
    """``[steps + 1, channels]``, with NaN where free. Row 0 is the start."""

    low: Tensor
    high: Tensor

    @property
    def exact(self) -> Tensor:
        return self.low.where(self.low == self.high, math.nan)

    @property
    def ranged(self) -> Tensor:
        return self.low < self.high


def understood(
    drawing: Drawing, given: Any, steps: int | None, history: Any
) -> tuple[Given, Prepared, Any]:
    """With what it continues: prepared, and as the ``history`` of a call."""
    known = drawing.training or History(drawing.data[0])
    ends = [history_of("given", x, keep_empty=True, single=drawing.single) for x in _ends(given)]
    if history is None and (history := _earlier_history(drawing, ends[0])) is not None:
        ends = [replace(end, rows=None) for end in ends]
    paths = [_one_path(drawing, known, x, steps, history).to(drawing.data) for x in ends]
    low, high = (x.where(~(x.abs() > ENDLESS / 2), x * math.inf) for x in (paths[0], paths[-1]))
    prepared = drawing.prepared(history, len(low) - 1)[0]
    start = prepared.values[:, -1]
    near = start.clamp(low[0], high[0])
    if (wrong := ~torch.isclose(start, near, rtol=1e-6, atol=0).all(0) & ~low[0].isnan()).any():
        k = int(wrong.int().argmax())
        raise InputError(
            f"given starts at {float(near[0, k]):g} for {known.title(k)}, and the history ends "
            f"at {float(start[0, k]):g}. Leave its first row NaN, or pass a history that ends "
            "there."
        )
    if len(start.unique(dim=0)) > 1:
        raise InputError("The training paths start apart. Pass a history for given to continue.")
    low[0] = high[0] = start[0]
    found = Given(low, high)
    _check_possible(replace(known, values=found.exact, dates=None, joins=()), prepared.rules)
    return _on_own_dates(_within_rules(found, known, prepared.rules), prepared), prepared, history


def _ends(given: Any) -> list[Any]:
    """``given`` with each interval's lower end in its place, and again with the upper ends."""
    if isinstance(given, Tensor | History):
        return [given]

    def end(cell: Any, side: int) -> Any:
        if not hasattr(cell, "closed_left"):
            return cell
        value, closed = (
            (cell.left, cell.closed_left) if side > 0 else (cell.right, cell.closed_right)
        )
        if isinstance(value, int | float | np.number) and not cell.is_empty:
            # An open end lies just inside, which matters on a grid.
            value = float(np.clip(value, -ENDLESS, ENDLESS))
            return value if closed else value + side * (1e-6 * abs(value) + 1e-30)
        raise InputError(f"given has the interval {cell}, which holds no number. Widen it.")

    framed = hasattr(given, "iloc")
    if not framed and (
        np.ma.isMaskedArray(given) or (isinstance(given, np.ndarray) and given.dtype != object)
    ):
        return [given]
    cells: Any = given.astype(object) if framed else np.array(given, object)
    if not any(hasattr(cell, "closed_left") for cell in np.ravel(cells)):
        return [given]
    if framed:
        return [cells.map(partial(end, side=side)).infer_objects() for side in (1, -1)]
    return [np.vectorize(end, [float])(cells, side) for side in (1, -1)]


def _within_rules(given: Given, known: History, rules: list[Rule]) -> Given:
    """Each range without what its channel cannot take."""
    low, high, ranged = given.low.clone(), given.high.clone(), given.ranged
    for k in ranged.any(0).nonzero()[:, 0].tolist():
        rule, rows = rules[k], ranged[:, k]
        least, most = low[rows, k], high[rows, k]
        if rule.tick:
            least, most = inward(least, 1, rule.tick), inward(most, -1, rule.tick)
        floor, ceiling = (
            side * math.inf if x is None else x for side, x in ((-1, rule.low), (1, rule.high))
        )
        empty = (least > most) | (most < floor) | (least > ceiling) | ((most <= 0) & rule.is_price)
        if empty.any():
            step = int(rows.nonzero()[empty][0])
            raise InputError(
                f"given has a range for {known.title(k)} at step {step} that holds "
                "no value within its bounds and on its grid. Widen it."
            )
        low[rows, k], high[rows, k] = (
            least.where(least > floor, -math.inf),
            most.where(most < ceiling, math.inf),
        )
    return Given(low, high)


def _on_own_dates(given: Given, prepared: Prepared) -> Given:
    """What a channel shows between two of its dates is its value on the earlier one."""
    if prepared.due is None:
        return given
    due, (low, high) = prepared.due[-len(given.low) :], (x.clone() for x in given)
    last = last_true(due)
    for row, k in (~low.isnan() & ~due & (last > 0)).nonzero().tolist():
        if low[last[row, k], k].isnan():
            for ends in (low, high):
                ends[last[row, k], k], ends[row, k] = ends[row, k].clone(), math.nan
    return Given(low, high)


def _earlier_history(drawing: Drawing, scenario: History) -> History | None:
    """A stretch of the training data, gaps and all, continues what came before."""
    training = drawing.training and drawing.training.segments()[-1]
    if training is None or len(scenario) < 2:
        return None
    if scenario.dates is not None and training.dates is not None:
        rows = (training.dates == scenario.dates[0].to(training.dates)).nonzero()
        row = int(rows[0]) if len(rows) else None
    elif (
        scenario.values.shape[1] == training.values.shape[1]
        and not scenario.values[0].isnan().any()
        # Numbers that skip are steps, whatever the first value happens to equal.
        and (scenario.rows is None or bool((scenario.rows.diff() == 1).all()))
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
            "given, so nothing leads up to it. Begin given on a date by which every channel has "
            "begun."
        )
    return earlier


def _one_path(
    drawing: Drawing, known: History, scenario: History, steps: int | None, history: Any
) -> Tensor:
    """``[steps + 1, channels]``, with NaN where it is free."""
    count, values, dated = known.values.shape[1], scenario.values.cpu(), scenario.dates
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
    own = scenario.dates
    if drawing.training and (known := drawing.training.dates) is not None and own[0] == dates[-2]:
        span = known[(known >= own[0]) & (known <= own[-1])].cpu()
        if own[-1] <= known[-1] and torch.isin(span, own).all():
            # A whole stretch of the training data keeps its rows, also those with no value at all.
            return torch.arange(len(own), device="cpu")
    reach = int(scenario.dates[-1] - dates[-2]) // max(int(dates.diff().median()), 1) * 2 + 5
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
    later = path.values[1:]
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
                    "which the history never allows. Change it, "
                    "or declare that channel with tied=False."
                )
