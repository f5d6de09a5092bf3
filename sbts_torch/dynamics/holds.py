"""Channels that often do not move: a thinly traded price, or a rate that is set in steps."""

import math

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Noise, SizedByData, constants
from sbts_torch.dynamics.past import Past, Trait

MOST_SIZES = 256


class Holds(SizedByData):
    """A path's value stands while its innovation is under ``least``, by the history's share.

    A ``stale`` channel's mean is that of the steps on which it moves. A stepped one's runs on
    unseen, and it catches up by the nearest of its row of ``sizes``, which for the others is zero.
    By the chance ``turns`` its step goes the other way: three cuts do not rule out a rise. It takes
    no step below its ``floor``. All are empty if no channel holds.
    """

    least: Tensor
    sizes: Tensor
    turns: Tensor
    stale: Tensor
    floor: Tensor

    def extra_repr(self) -> str:
        return f"{int((self.least > 0).sum())} channels" if len(self.least) else "none"

    def fit(
        self,
        past: Past,
        centre: Tensor,
        unit: Tensor,
        innovations: Tensor,
        traits: list[Trait],
        substeps: int,
    ) -> None:
        """For ``[dates, channels]`` innovations. ``least`` holds the history's share of dates."""
        if not any(trait.holds for trait in traits):
            return
        moves = past.observed(past.values.diff(dim=1))[0] / unit
        # A rate may fall to zero, or as far below its lowest value as a curve may.
        lowest = past.values[0].amin(0) - constants.FLOOR * past.per_year**0.5 * unit
        bounds = unit.new_tensor([trait.low for trait in traits])
        floor = lowest.clamp(max=0).where(
            unit.new_tensor([x.kind == "level" for x in traits]) > 0, -math.inf
        )
        self.floor = (floor.maximum(bounds) - centre) / unit
        centred = (innovations - innovations.mean(0)).numpy()
        noise = np.random.default_rng(0).normal(size=len(centred)) / substeps**0.5
        self.least, steps = moves.new_zeros(len(traits)), dict[int, Tensor]()
        self.turns = torch.zeros_like(self.least)
        self.stale = moves.new_tensor([trait.stale for trait in traits])
        for k in (k for k, trait in enumerate(traits) if trait.holds):
            seen = moves[~moves[:, k].isnan(), k].abs()
            drawn = abs(centred[:, k] + centred[:, k].std() * noise)
            share = float((seen == 0).double().mean())
            self.least[k] = np.quantile(drawn, share, method="midpoint")
            if traits[k].stepped and seen.any():
                count = int((seen > 0).sum())
                self.turns[k] = constants.STEP_DOUBT / 2 / (count + constants.STEP_DOUBT)
                steps[k] = _step_sizes(seen[seen > 0])
        self.sizes = moves.new_zeros(len(traits), max(map(len, steps.values()), default=0))
        for k, sizes in steps.items():
            self.sizes[k] = sizes[-1]
            self.sizes[k, : len(sizes)] = sizes

    def turned(self, innovations: Tensor, noise: Noise) -> Tensor:
        """Channels turn together, since one bank may set several rates."""
        if not self.sizes.numel():
            return innovations
        return innovations.where(noise.uniform(innovations.shape[1], 1) >= self.turns, -innovations)

    def shown(self, values: Tensor, last: Tensor, held: Tensor, exact: Tensor | None) -> Tensor:
        """What follows ``last``, for a path at ``[resolution, batch, channels]`` ``values``.

        The ``exact`` channels are given, and show their value whatever the step.
        """
        shown = values
        if self.sizes.numel():
            gap = values[-1].maximum(self.floor.minimum(last)) - last
            middles = (self.sizes[:, 1:] + self.sizes[:, :-1]) / 2
            nearest = torch.searchsorted(middles.contiguous(), gap.abs().T.contiguous())
            # A step's worth of backlog does not wait for the next date of a move.
            held = held & ((gap.abs() < self.sizes[:, -1]) | (self.sizes[:, 0] == 0))
            stepped = last.expand_as(values).clone()
            step = gap.sign() * self.sizes.gather(1, nearest).T
            stepped[-1] += step * ((step > 0) | (last + step > self.floor + 1e-3 * step))
            shown = torch.where(self.sizes[:, 0] > 0, stepped, values)
        shown = torch.where(held, last, shown)
        return shown if exact is None else torch.where(exact, values, shown)


def _step_sizes(steps: Tensor) -> Tensor:
    """In order, without an odd size near a usual one: it would be the nearest far too often."""
    steps = steps.sort().values
    firsts = (steps.diff(prepend=steps[:1] * 0) > 1e-4 * steps).nonzero()[:, 0]
    sizes, counts = steps[firsts], firsts.diff(append=firsts.new_tensor([len(steps)]))
    usual = sizes[counts >= 0.3 * len(steps)]
    odd = (counts < 0.1 * len(steps)) & ((sizes[:, None] / usual - 1).abs() < 0.45).any(1)
    sizes = sizes[~odd]
    return sizes[torch.linspace(0, len(sizes) - 1, min(len(sizes), MOST_SIZES)).long()]
