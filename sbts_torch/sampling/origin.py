"""The history that a call continues, in the terms that the stages below need."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from sbts_torch.base import Settings, last_true
from sbts_torch.channels import (
    BAR,
    Calendar,
    History,
    Rule,
    close_of,
    encode,
    held_channels,
    night_shares,
    off_grid,
    overnight,
    released,
    season_at,
)
from sbts_torch.dynamics import Past, Trait
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.sampling.prepared import Prepared

MEMORY = 3000
"""Steps of a long history that still bear on its last state: twelve half-lives of the slowest."""
CLOSED = 1e-3
"""The size of a move while a market is closed. It is never shown, and must not be zero."""


def traits_of(rules: list[Rule]) -> list[Trait]:
    return [
        Trait(
            kind="spread"
            if rule.tie == "spread" or rule.ranks
            else "price"
            if rule.transform == "log"
            else "level",
            logged=rule.is_price,
            growth=rule.growth,
            reverts=rule.reverts,
            close=close_of(rules, rule.parents) if rule.tie in BAR else None,
            wick=rule.tie in ("high", "low"),
            stepped=rule.stepped,
            structured=bool(
                rule.tie or rule.season or rule.stepped or rule.holds or rule.rhythm or rule.ranks
            )
            or rule.growth is not None,
            holds=rule.holds,
            low=rule.least if rule.transform == "plain" and rule.least is not None else -torch.inf,
            ranked=bool(rule.ranks),
            slow=rule.is_slow and rule.tie != "identity" and not rule.stepped,
        )
        for rule in rules
    ]


@dataclass(frozen=True)
class Origin:
    """``history`` is matched to ``training``, and is continued for ``steps``."""

    settings: Settings
    rules: list[Rule]
    training: History
    history: History
    steps: int

    @cached_property
    def offset(self) -> int | None:
        if self.history is self.training:
            return 0
        return self.training.offset_of(self.history)

    @cached_property
    def dates(self) -> Tensor | None:
        """Of the history and the steps after it, if they are known."""
        own, known = self.history.dates, self.training.longest().dates
        if own is None and known is None:
            return None
        if own is not None and self.history.joins:
            last = replace(self, history=self.history.segments()[-1]).dates
            assert last is not None
            return torch.cat([own.cpu(), last[-self.steps :]])
        from sbts_torch.channels import later_dates

        dates = own.cpu() if own is not None else self._assumed_dates()
        known = dates[:0] if known is None else known.cpu()
        # A short history takes its rhythm from the training dates before it, and one that ends
        # among them goes on by them, holidays and all.
        before, after = known[known < dates[0]], known[:0]
        if len(dates) > 1 and (ends := (known[1:] == dates[-1]) & (known[:-1] == dates[-2])).any():
            after = known[2 + int(ends.int().argmax()) :]
        dates = torch.cat([before, dates, after[: self.steps]])
        if len(dates) < 2:
            raise InputError("history has one date, which shows no rhythm. Pass more dates.")
        if len(after) < self.steps:
            zone = self.history.zone or self.training.zone
            dates = later_dates(dates, self.steps - len(after), self.settings.exchange, zone)
        return dates[len(before) :]

    def _assumed_dates(self) -> Tensor:
        """For a history that has none of its own."""
        from sbts_torch.channels import later_dates

        assert self.training.dates is not None
        known, length = self.training.dates.cpu(), len(self.history)
        if self.offset is None and self.training.joins:
            known = known[self.training.joins[-1] + 1 :]
        if self.offset is not None:
            if (more := self.offset + length - len(known)) > 0:
                known = later_dates(known, more, self.settings.exchange, self.training.zone)
            return known[self.offset : self.offset + length]
        warnings.warn(
            "history has no dates, so it is taken to end on the last training date. "
            "Pass a pandas object with its dates.",
            DataWarning,
            stacklevel=2,
        )
        back = torch.arange(max(length - len(known), 0), 0, -1, device="cpu")
        return torch.cat([known[0] - known.diff().median() * back, known])[-length:]

    def for_fitting(self) -> Past:
        """The whole history in double precision, with its rhythm."""
        history = replace(self.history, values=self.history.values.double())
        past = replace(self, history=history, training=history).prepared(whole=True).past
        if history.dates is None or not history.dates.diff().median():
            return past
        return replace(past, per_year=history.per_year, period=Calendar(history.dates).period)

    def due(self) -> Tensor | None:
        """Whether each channel has a new value, in the history and the steps after it."""
        if not any(rule.rhythm for rule in self.rules):
            return None
        # Whether a step is its month's last shows on the next.
        later, values = replace(self, steps=self.steps + 1).dates, self.history.values.cpu()
        due = torch.ones(len(values) + self.steps, len(self.rules), dtype=torch.bool, device="cpu")
        for k, rule in enumerate(self.rules):
            if rule.rhythm:
                dates = None if later is None else later.numpy()
                rows = released(rule.rhythm, values[:, k].numpy(), dates, self.steps)
                due[:, k] = torch.from_numpy(rows)
        return due.to(self.history.values.device)

    def _seasons(self, name: str, first: int) -> Tensor | None:
        if not any(getattr(rule, name) for rule in self.rules):
            return None
        assert self.dates is not None
        like, dates = self.history.values, self.dates[first:]
        return torch.stack(
            [season_at(getattr(x, name), dates, like.dtype) for x in self.rules], 1
        ).to(like)

    def _started_on(self, values: Tensor) -> list[Rule]:
        """The rules without a grid that the training data ends on, and these ``values`` are off."""
        ends, rules = self.training.values[-100:].cpu().numpy().T, []
        for rule, own, known in zip(self.rules, values.cpu().numpy().T, ends, strict=True):
            shares = [off_grid(x, rule.tick).mean() if rule.tick else 0 for x in (known, own)]
            rules.append(replace(rule, tick=0.0) if shares[0] < 0.25 < shares[1] else rule)
        return rules

    def prepared(self, whole: bool) -> Prepared:
        """Unless ``whole``, without the early training dates that bear on nothing."""
        history, offset, first = self.history, self.offset, 0
        if offset is not None and not whole:
            first = max(min(len(history), len(self.training) - offset) - MEMORY, 0)
            offset += first
        held = held_channels(self.rules)
        filled, values, due = history.filled(held)[first:], history.values[first:], self.due()
        season, tempo, trades = self._seasons("season", first), self._seasons("tempo", first), None
        modelled, nights = encode(self.rules, filled), None
        if any(rule.night for rule in self.rules) and self.dates is not None:
            nights = night_shares(self.rules, self.dates[first:], filled)
            modelled = modelled - overnight(self.rules, modelled, nights[: len(filled)])
        modelled = modelled - (0 if season is None else season[: len(filled)])
        tempo = None if tempo is None else tempo[1:].clamp(-4, 4).exp()
        if due is not None:
            due, slow = due[first:], [rule.is_slow for rule in self.rules]
            new, trades = due[: len(filled)], due | due.new_tensor(slow)
            # Between two of its dates a channel stands still. While it is closed, that is known.
            last = last_true(new)
            modelled = modelled.gather(0, last)
            # So it is for what is set in steps, which has no path between releases to be drawn.
            stepped = new.new_tensor([rule.stepped for rule in self.rules])
            values = values.gather(0, last).masked_fill(
                ~new & trades[: len(new)] & ~stepped, torch.nan
            )
            trades = None if trades.all() else trades[1:]
        if trades is not None:
            tempo = (filled.new_ones(trades.shape) if tempo is None else tempo).masked_fill(
                ~trades, CLOSED
            )
        seen = ~encode(self.rules, values).isnan()[None] if values.isnan().any() else None
        past = Past(modelled[None], seen, tempo, offset, within=whole, open=trades)
        gaps = tuple(row - first for row in history.empty_rows() if row > first)
        past = replace(past, joins=history.joins, gaps=gaps)
        rules = self._started_on(history.values if whole else filled[-4:])
        return Prepared(rules, filled[None], past, season, due, nights)
