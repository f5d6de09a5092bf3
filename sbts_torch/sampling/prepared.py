"""What paths start from, and the way from their modelled moves back to the user's values."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from sbts_torch.channels import Rule, as_fraction, decode, overnight
from sbts_torch.dynamics import Past
from sbts_torch.errors import InputError


@dataclass(frozen=True)
class Prepared:
    """``values``, ``[pasts, length, channels]``, in the user's units; ``past`` is modelled.

    ``season``, ``[length + steps, channels]``, is what was taken out of the latter. ``due``, of
    that shape, is where a channel with a rhythm has a new value, and ``nights`` are the shares of
    their closes' moves that were taken out of opens.
    """

    rules: list[Rule]
    values: Tensor
    past: Past
    season: Tensor | None = None
    due: Tensor | None = None
    nights: Tensor | None = None

    @cached_property
    def bare(self) -> bool:
        return all(rule.is_bare for rule in self.rules)

    def starts(self, steps: int, every_channel: bool = True) -> Tensor:
        """The rows that a random start may take."""
        known, seen = self.values.shape[1], self.past.seen
        rows = torch.arange(known, device=self.values.device)
        # The first dates have too little past to give a state, and a gap gives no value.
        usable = rows >= min(known // 10, 60)
        if seen is not None:
            slow = seen.new_tensor([rule.is_slow for rule in self.rules])
            present = torch.where(slow, seen[0].cumsum(0) > 0, seen[0])
            usable &= present.all(1) if every_channel else present.any(1)
        if self.season is not None or self.due is not None or self.past.tempo is not None:
            # Past its history's end, a path would take the dates of the next.
            for join in self.past.joins:
                usable[max(join - steps, 0) : join + 1] = False
        if not usable.any():
            raise InputError("No date has every channel, so none is a random start. Drop one.")
        return rows[usable]

    def restore_bare(self, moves: Tensor, first: Tensor) -> Tensor:
        """From moves since ``first`` to values, in place, with no loss of precision."""
        prices = [rule.is_price for rule in self.rules]
        if all(prices) or not any(prices):
            values = moves.exp_().mul_(first) if prices[0] else moves.add_(first)
        else:
            logged = torch.tensor(prices, device=moves.device)
            values = moves.copy_(torch.where(logged, moves.exp() * first, moves + first))
        if not any(rule.tick for rule in self.rules):
            return values
        table = [
            [*as_fraction(rule.tick or 1.0), 1 if rule.is_price else -torch.inf, rule.tick]
            for rule in self.rules
        ]
        above, below, least, ticks = values.new_tensor(table).T.contiguous()
        counts = values if ticks.all() else values.clone()
        counts.mul_(below / above).round_().clamp_(min=least).mul_(above).div_(below)
        return values if counts is values else values.copy_(counts.where(ticks > 0, values))

    def _rows(self, column: Tensor, times: Tensor) -> Tensor:
        return (column if len(column.unique()) > 1 else column[:1])[:, None] + times

    def modelled(self, moves: Tensor, which: Tensor, column: Tensor, resolution: int) -> Tensor:
        """From ``[paths, steps · resolution + 1, channels]`` moves, with the season put back."""
        modelled = moves + self.past.values[which, column][:, None]
        if self.season is not None:
            times = torch.arange(moves.shape[1], device=moves.device)
            rows = self._rows(column, times // resolution)
            share = (times % resolution).to(moves)[:, None] / resolution
            later = self.season[(rows + 1).clamp(max=len(self.season) - 1)]
            modelled += self.season[rows].lerp(later, share)
        if self.nights is not None:
            steps = torch.arange(
                moves.shape[1] // resolution + (resolution > 1), device=moves.device
            )
            ends = modelled[:, ::resolution]
            ends += overnight(self.rules, ends, self.nights[self._rows(column, steps)])
        return modelled

    def restore(
        self,
        moves: Tensor,
        which: Tensor,
        column: Tensor,
        resolution: int,
        given: Tensor | None = None,
    ) -> Tensor:
        """From such moves to values, by the rules."""
        due = None
        if self.due is not None:
            times = torch.arange(moves.shape[1], device=moves.device)
            due = self.due[self._rows(column, -(-times // resolution))]
            slow = due.new_tensor([rule.is_slow for rule in self.rules])
            due = due & ~(slow & (times % resolution > 0)[:, None])
        start = self.values[which, column][:, None] if given is None else given
        modelled = self.modelled(moves, which, column, resolution)
        return decode(self.rules, modelled, start, resolution, due)
