"""The history that a call continues, in the terms that the stages below need."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from sbts_torch.base import Settings
from sbts_torch.channels import BAR, Calendar, History, Rule, close_of, decode, encode, season_at
from sbts_torch.coordinates import Past, Trait
from sbts_torch.errors import DataWarning, InputError

MEMORY = 3000
"""Steps of a long history that still bear on its last state: twelve half-lives of the slowest."""


def traits_of(rules: list[Rule]) -> list[Trait]:
    return [
        Trait(
            kind="spread" if rule.tie == "spread" else "price" if rule.warp == "log" else "level",
            logged=rule.is_price,
            growth=rule.growth,
            reverts=rule.reverts,
            close=close_of(rules, rule.parents) if rule.tie in BAR else None,
            wick=rule.tie in ("high", "low"),
            stepped=rule.stepped,
            structured=bool(rule.tie or rule.season or rule.stepped) or rule.growth is not None,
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
        own, known, length = self.history.dates, self.training.dates, len(self.history)
        if own is None and known is None:
            return None
        from sbts_torch.channels import later_dates

        exchange = self.settings.exchange
        if own is not None:
            # A short history takes its rhythm from the training dates before it.
            before = own[:0] if known is None else known.cpu()[known.cpu() < own[0]]
            if len(before) + length < 2:
                raise InputError("history has one date, which shows no rhythm. Pass more dates.")
            return later_dates(torch.cat([before, own.cpu()]), self.steps, exchange)[len(before) :]
        assert known is not None
        if self.offset is not None:
            end = self.offset + length
            return later_dates(
                known[: max(end, 2)], max(end - len(known), 0) + self.steps, exchange
            )[self.offset : end + self.steps]
        warnings.warn(
            "history has no dates, so it is taken to end on the last training date. "
            "Pass a pandas object with its dates.",
            DataWarning,
            stacklevel=2,
        )
        step = known.diff().median().cpu()
        earlier = known[0].cpu() - step * torch.arange(
            max(length - len(known), 0), 0, -1, device="cpu"
        )
        return later_dates(torch.cat([earlier, known.cpu()]), self.steps, exchange)[
            -length - self.steps :
        ]

    def for_fitting(self) -> Past:
        """The whole history, with its rhythm."""
        past, dates = self.prepared(whole=True).past, self.history.dates
        if dates is None or not dates.diff().median():
            return past
        return replace(past, per_year=self.history.per_year, period=Calendar(dates).period)

    def prepared(self, whole: bool) -> "Prepared":
        """Unless ``whole``, without the early training dates that bear on nothing."""
        history, offset, first = self.history, self.offset, 0
        if offset is not None and not whole:
            first = max(min(len(history), len(self.training) - offset) - MEMORY, 0)
            offset += first
        filled, device = history.filled()[first:], history.values.device
        modelled, seen = encode(self.rules, filled), None
        if history.values[first:].isnan().any():
            seen = ~encode(self.rules, history.values[first:]).isnan()[None]
        season = tempo = None
        if any(rule.season or rule.tempo for rule in self.rules):
            assert self.dates is not None
            dates = self.dates[first:]
            season = torch.stack([season_at(rule.season, dates) for rule in self.rules], 1).to(
                device
            )
            if any(rule.tempo for rule in self.rules):
                tempo = torch.stack([season_at(rule.tempo, dates[1:]) for rule in self.rules], 1)
                tempo = tempo.clamp(-4, 4).exp().to(device)
            modelled = modelled - season[: len(modelled)]
        past = Past(modelled[None], seen, tempo, offset, within=whole)
        return Prepared(self.rules, filled[None], past, season)


@dataclass(frozen=True)
class Prepared:
    """``values``, ``[pasts, length, channels]``, in the user's units; ``past`` is modelled.

    ``season``, ``[length + steps, channels]``, is what was taken out of the latter.
    """

    rules: list[Rule]
    values: Tensor
    past: Past
    season: Tensor | None = None

    @cached_property
    def bare(self) -> bool:
        return all(rule.is_bare for rule in self.rules)

    def restore_bare(self, moves: Tensor, first: Tensor) -> Tensor:
        """From moves since ``first`` to values, in place, with no loss of precision."""
        prices = [rule.is_price for rule in self.rules]
        if all(prices) or not any(prices):
            return moves.exp_().mul_(first) if prices[0] else moves.add_(first)
        logged = torch.tensor(prices, device=moves.device)
        return moves.copy_(torch.where(logged, moves.exp() * first, moves + first))

    def restore(
        self,
        moves: Tensor,
        which: Tensor,
        column: Tensor,
        resolution: int,
        given: Tensor | None = None,
    ) -> Tensor:
        """From ``[paths, steps · resolution + 1, channels]`` moves to values, by the rules."""
        modelled = moves + self.past.values[which, column][:, None]
        if self.season is not None:
            times = torch.arange(moves.shape[1], device=moves.device)
            rows = (column if len(column.unique()) > 1 else column[:1])[
                :, None
            ] + times // resolution
            share = (times % resolution / resolution)[:, None].double()
            modelled += self.season[rows].lerp(
                self.season[(rows + 1).clamp(max=len(self.season) - 1)], share
            )
        start = self.values[which, column][:, None]
        return decode(self.rules, modelled, start if given is None else given[None], resolution)
