"""How each channel's values become modelled ones and return, keeping what the history kept."""

import math
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from typing import Any

import torch
from torch import Tensor

BAR = ("open", "high", "low")
"""The ties of a bar's parts to its close."""


@dataclass
class Rule:
    """All that was found or said of one channel, as plain data.

    A value is first warped: not at all (``plain``), to ``log(x - low + offset)`` (``log``), or to
    the log odds of its place between the bounds (``odds``). Its ``tie`` to ``parents`` then says
    what is modelled:

    - ``spread``: the warped value less the parents' by ``weights``;
    - ``identity``: nothing, since it is ``intercept`` plus the parents by ``weights``, in
      logarithms if ``in_logs``;
    - ``open``: the gap from the last close, the one parent;
    - ``high``, ``low``: the wick beyond all parents; with an ``intercept``, the log of their sum.

    A value past a bound, or past the channels that it stays ``above`` or ``below``, is mirrored
    back; if the history ``rests`` on its bound, it rests there too. ``tick`` is the unit of whole
    numbers. ``season`` holds the waves of its mean, and ``tempo`` those of its moves' log size.
    """

    warp: str = "plain"
    offset: float = 0.0
    low: float | None = None
    high: float | None = None
    rests: bool = False
    tick: float = 0.0
    growth: float | None = None
    is_price: bool = False
    stepped: bool = False
    reverts: bool | None = None
    tie: str = ""
    parents: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    intercept: float = 0.0
    in_logs: bool = False
    above: list[int] = field(default_factory=list)
    below: list[int] = field(default_factory=list)
    season: dict[str, list[float]] = field(default_factory=dict)
    tempo: dict[str, list[float]] = field(default_factory=dict)

    @property
    def is_bare(self) -> bool:
        """Whether a modelled move is simply a difference, or a log return."""
        free = self.is_price or (self.warp == "plain" and self.low is None and self.high is None)
        return free and not (self.tick or self.tie or self.above or self.below or self.season)

    @property
    def needs(self) -> list[int]:
        return self.parents + self.above + self.below

    def warped(self, x: Tensor) -> Tensor:
        if self.warp == "plain":
            # A quote past a bound is taken to lie on it.
            return x if self.low is None and self.high is None else x.clamp(self.low, self.high)
        logs = (x - ((self.low or 0) - self.offset)).log()
        return logs if self.warp == "log" else logs - ((self.high or 0) + self.offset - x).log()

    def unwarped(self, y: Tensor) -> Tensor:
        if self.warp == "plain":
            return y
        origin = (self.low or 0) - self.offset
        if self.warp == "log":
            return y.exp() + origin
        return origin + ((self.high or 0) + self.offset - origin) * y.sigmoid()

    def allowed(self, x: Tensor, others: Any) -> Tensor:
        """``x`` within its bounds and orders, and whole. ``others`` are the values by channel."""
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if not self.rests and self.tie != "identity":
            if math.isfinite(high - low):
                x = high - ((x - low) % (2 * (high - low)) - (high - low)).abs()
            elif self.low is not None or self.high is not None:
                x = x.maximum(2 * low - x).minimum(2 * high - x)
        if self.tick:
            x = (x / self.tick).round() * self.tick
            low += self.tick * (not self.rests and self.low is not None and low % self.tick == 0)
        for k in self.above:
            x = x.maximum(self._mirrored(x, others[k]))
        for k in self.below:
            x = x.minimum(self._mirrored(x, others[k]))
        # Mirroring at one neighbour may have crossed another.
        for k in self.above if self.below else ():
            x = x.maximum(others[k])
        if self.tick and (self.above or self.below):
            x = (
                (x / self.tick).ceil() * self.tick
                if self.above
                else (x / self.tick).floor() * self.tick
            )
        if self.tick and (self.low is not None or self.high is not None):
            least, most = x.new_tensor([low, high]) / self.tick
            return x.clamp(least.ceil() * self.tick, most.floor() * self.tick)
        return x.clamp(low, high)

    def _mirrored(self, x: Tensor, mirror: Tensor) -> Tensor:
        return mirror * (mirror / x) if self.is_price else 2 * mirror - x

    def combined(self, columns: Any) -> Tensor | float:
        """The parents' columns by their weights."""
        pairs = zip(self.weights, self.parents, strict=True)
        return sum((weight * columns[k] for weight, k in pairs), 0.0)


def bare_rule(log: bool, growth: float | None = None) -> Rule:
    """Of a channel of which nothing is found."""
    return Rule("log", low=0.0, growth=growth, is_price=True) if log else Rule(growth=growth)


def close_of(rules: list[Rule], parents: list[int]) -> int:
    """Of the bar whose part has these parents."""
    return rules[parents[0]].parents[0] if rules[parents[0]].tie == "open" else parents[0]


def decoding_order(rules: list[Rule]) -> list[int]:
    """Each channel after all that it depends on."""
    return list(TopologicalSorter({k: rule.needs for k, rule in enumerate(rules)}).static_order())


def dependants(rules: list[Rule], channel: int) -> set[int]:
    """The channel and all that follow from it, which it can therefore not follow."""
    found, more = set[int](), {channel}
    while more:
        found |= more
        more = {k for k, rule in enumerate(rules) if not more.isdisjoint(rule.needs)} - found
    return found


def encode(rules: list[Rule], values: Tensor) -> Tensor:
    """Modelled values of ``[..., length, channels]``; NaN where one, or a parent's, is missing."""
    raw = values.double().unbind(-1)
    warped = [rule.warped(x) for rule, x in zip(rules, raw, strict=True)]
    columns = []
    for rule, y in zip(rules, warped, strict=True):
        if rule.tie == "identity":
            y = torch.zeros_like(y)
        elif rule.tie == "spread":
            y = y - rule.combined(warped)
        elif rule.tie == "open":
            y = y - torch.cat([y[..., :1], warped[rule.parents[0]][..., :-1]], -1)
        elif rule.tie:
            y = (_side(rule) * (y - _edge(rule, warped))).relu()
            y = (y + rule.intercept).log() if rule.intercept else y
        columns.append(y)
    return torch.stack(columns, -1)


def decode(rules: list[Rule], modelled: Tensor, given: Tensor, resolution: int = 1) -> Tensor:
    """The inverse of `encode` for ``[paths, length, channels]``, in float64.

    ``given`` broadcasts to the first columns, at least one, and its values that are not NaN stand.
    """
    length, known = modelled.shape[1], given.shape[1]
    values: dict[int, Tensor] = {}
    # Before any mirroring, so that a parent at its bound does not distort a spread.
    free: dict[int, Tensor] = {}
    for k in decoding_order(rules):
        rule, y = rules[k], modelled[..., k].double()
        if rule.tie == "identity":
            sources = {j: values[j].log() if rule.in_logs else values[j] for j in rule.parents}
            x = y.new_full(y.shape, rule.intercept) + rule.combined(sources)
            x = x.exp() if rule.in_logs else x
        else:
            if rule.tie == "spread":
                y = y + rule.combined(free)
            elif rule.tie:
                seen = {j: rule.warped(values[j]) for j in rule.parents}
                if rule.tie == "open":
                    last = (torch.arange(length, device=y.device) - 1).clamp(min=0)
                    y = y + seen[rule.parents[0]][:, last // resolution * resolution]
                else:
                    wick = y.exp() - rule.intercept if rule.intercept else y
                    y = _edge(rule, seen) + _side(rule) * wick.relu()
            x = rule.unwarped(y)
        x, fixed = rule.allowed(x, values), given[..., k].double()
        x[:, :known] = torch.where(fixed.isnan(), x[:, :known], fixed)
        values[k], free[k] = x, rule.warped(x) if rule.tie == "identity" else y
    _keep_totals(rules, values, given)
    return torch.stack([values[k] for k in range(len(rules))], -1)


def _keep_totals(rules: list[Rule], values: dict[int, Tensor], given: Tensor) -> None:
    """Where the remainder of shares of a total rests on zero, the other shares give way."""
    for k, rule in enumerate(rules):
        shares = rule.tie == "identity" and not rule.in_logs and rule.low == 0 and rule.parents
        if shares and max(rule.weights) < 0 < rule.intercept:
            excess = (values[k] - rule.combined(values)) / rule.intercept
            excess[:, : given.shape[1]].masked_fill_(~given.isnan().all(-1), 1)
            for j in rule.parents:
                values[j] = values[j] / excess.clamp(min=1)


def _side(rule: Rule) -> int:
    return 1 if rule.tie == "high" else -1


def _edge(rule: Rule, warped: Any) -> Tensor:
    """The end of a bar's body at which a wick begins."""
    body = torch.stack([warped[k] for k in rule.parents])
    return body.amax(0) if rule.tie == "high" else body.amin(0)
