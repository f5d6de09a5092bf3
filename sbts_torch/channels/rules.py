"""A channel's rule: its transform, its ties, and the values that it may take."""

import math
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from typing import Any

import torch
from torch import Tensor

from sbts_torch.channels.grids import inward, snapped
from sbts_torch.channels.ranks import Table, from_scores, to_scores
from sbts_torch.channels.rhythms import Rhythm, is_slow

BAR = ("open", "high", "low")
"""The ties of a bar's fields to its close."""


@dataclass
class Rule:
    """All that was found or said of one channel, as plain data.

    Its ``transform`` is none (``plain``), ``log(x - low + offset)`` (``log``), the log odds of its
    place between the bounds (``odds``), or normal scores by the table of its ``ranks``. Its
    ``tie`` to ``parents`` then says what is modelled:

    - ``quote``: the transformed gap above the one parent;
    - ``spread``: the transformed value less the parents' by ``weights``;
    - ``identity``: nothing, since it is ``intercept`` plus the parents by ``weights``, in
      logarithms if ``in_logs``;
    - ``open``: the gap from the last close, the one parent; after a pause longer than
      ``night[0]``, less the share ``night[1]`` of the close's own move;
    - ``high``, ``low``: the wick beyond all parents; with an ``intercept``, the log of their sum.

    A value past a bound, or past the channels that it stays ``above`` or ``below``, is mirrored
    back; if the history ``rests`` on its bound, it rests there too. ``tick`` is the unit of its
    grid, on which it stays a tick or more ``apart`` from some. ``season`` holds the waves of its
    mean, and ``tempo`` those of its moves' log size. It stands still between the dates of its
    ``rhythm`` and, if it ``holds``, on some others. ``keep`` takes faults for data. A maturity of a
    curve has a ``tenor``. The curve may pass zero only within the ``room`` below its start.
    """

    transform: str = "plain"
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
    ranks: Table = field(default_factory=dict)
    rhythm: Rhythm = field(default_factory=dict)
    apart: list[int] = field(default_factory=list)
    holds: bool = False
    keep: bool = False
    tenor: float = 0.0
    room: float = 0.0
    night: list[float] = field(default_factory=list)

    @property
    def is_bare(self) -> bool:
        """Whether a modelled move is simply a difference or a log return, but for a grid."""
        free = self.is_price or (
            self.transform == "plain" and self.low is None and self.high is None
        )
        return free and not (self.tie or self.needs or self.season or self.rhythm or self.tenor)

    @property
    def least(self) -> float | None:
        """The lowest value on its grid: a zero that it never rested on is not one."""
        return (
            self.tick if self.low == 0 and not self.rests and self.tie != "identity" else self.low
        )

    @property
    def is_slow(self) -> bool:
        return is_slow(self.rhythm)

    @property
    def needs(self) -> list[int]:
        return self.parents + self.above + self.below + self.apart

    def transformed(self, x: Tensor) -> Tensor:
        if self.transform == "ranks":
            return to_scores(self.ranks, x)
        if self.transform == "plain":
            # A quote past a bound is taken to lie on it.
            return x if self.low is None and self.high is None else x.clamp(self.low, self.high)
        logs = (x - ((self.low or 0) - self.offset)).log()
        return (
            logs if self.transform == "log" else logs - ((self.high or 0) + self.offset - x).log()
        )

    def untransformed(self, y: Tensor) -> Tensor:
        if self.transform == "plain":
            return y
        if self.transform == "ranks":
            return from_scores(self.ranks, y)
        origin = (self.low or 0) - self.offset
        if self.transform == "log":
            return y.exp() + origin
        return origin + ((self.high or 0) + self.offset - origin) * y.sigmoid()

    def allowed(self, x: Tensor, others: Any) -> Tensor:
        """``x`` within its bounds and orders, on its grid. ``others`` are the values by channel."""
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        if not self.rests and self.tie != "identity":
            if math.isfinite(high - low):
                x = high - ((x - low) % (2 * (high - low)) - (high - low)).abs()
            elif self.low is not None or self.high is not None:
                x = x.maximum(2 * low - x).minimum(2 * high - x)
        for k in self.above:
            x = x.maximum(self._mirrored(x, others[k]))
        for k in self.below:
            x = x.minimum(self._mirrored(x, others[k]))
        # Mirroring at one neighbour may have crossed another.
        for k in self.above if self.below else ():
            x = x.maximum(others[k])
        x = x.clamp(low, high)
        return self._on_grid(x, others) if self.tick else x

    def _on_grid(self, x: Tensor, others: Any) -> Tensor:
        """The nearest tick, or the next one inward where that would break a bound or an order."""
        tick, x = self.tick, snapped(x, self.tick)
        for side, bound, channels in ((1, self.least, self.above), (-1, self.high, self.below)):
            edges = [others[k] for k in channels] + [bound] * (bound is not None)
            edges += [
                others[k] + side * tick for k in self.apart if (k in self.above) == (side > 0)
            ]
            for edge in edges:
                edge = torch.as_tensor(edge, dtype=x.dtype, device=x.device)
                nearest = inward(edge, side, tick, 0.01 * tick + 2e-7 * edge.abs())
                x = x.maximum(nearest) if side > 0 else x.minimum(nearest)
        return x

    def _mirrored(self, x: Tensor, mirror: Tensor) -> Tensor:
        return mirror * (mirror / x) if self.is_price else 2 * mirror - x

    def combined(self, columns: Any) -> Tensor | float:
        """The parents' columns by their weights."""
        pairs = zip(self.weights, self.parents, strict=True)
        return sum((weight * columns[k] for weight, k in pairs), 0.0)


def bare_rule(log: bool, growth: float | None = None) -> Rule:
    """Of a channel of which nothing is found."""
    return Rule("log", low=0.0, growth=growth, is_price=True) if log else Rule(growth=growth)


def held_channels(rules: list[Rule]) -> list[int]:
    """Those that keep their last value through a gap."""
    return [k for k, rule in enumerate(rules) if rule.rhythm or rule.stepped]


def close_of(rules: list[Rule], parents: list[int]) -> int:
    """Of the bar whose field has these parents."""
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


def curves_of(rules: list[Rule]) -> dict[int, list[int]]:
    """The maturities of each curve, by the one that is free."""
    roots = [k for k, rule in enumerate(rules) if rule.tenor and not rule.tie]
    return {k: sorted(j for j in dependants(rules, k) if rules[j].tenor) for k in roots}
