"""What the right to exercise early adds to a European option, under Black and Scholes.

A trinomial lattice gives it for all prices and volatilities at once, at a strike of 1. It carries
only that premium, beside the European formula, whose kink at the strike it so never meets.
"""

import math
from functools import lru_cache

import torch
from torch import Tensor
from torch.special import ndtr

from hedging.formulas.carry import Carry
from hedging.formulas.european import Greeks

FEWEST_STEPS, DEVIATIONS = 240, 6
LEAST_SPREAD, SPREAD_RATIO, SPREADS = 0.003, 1.04, 181
"""The lattice's rows: volatility · √maturity from 0.003 to 3.5, in equal ratios."""


class Lattice:
    """The holder may exercise at each of ``carry``'s steps. The first ``dates`` can be looked up.

    Nodes move with the drift, so that the chances are 1/6, 2/3 and 1/6 at any volatility.
    """

    def __init__(self, side: int, carry: Carry, dates: int) -> None:
        substeps = -(-FEWEST_STEPS // carry.steps)
        count = substeps * carry.steps
        self._carry, self._pace = carry, (3 / count) ** 0.5
        self._reach = math.ceil(DEVIATIONS / self._pace)
        rows = torch.arange(SPREADS, dtype=torch.float32, device="cpu")[:, None]
        spread = LEAST_SPREAD * SPREAD_RATIO**rows
        nodes = rows.new_tensor(range(-self._reach, self._reach + 1)) * self._pace
        growth = (spread * nodes).exp()
        premium, tables = torch.zeros_like(growth), []
        left, bonds, kept, due = (
            x.tolist() for x in (carry.left, carry.discount, carry.kept, carry.due)
        )
        for date in reversed(range(carry.steps)):
            for _ in range(substeps):
                padded = torch.cat([premium[:, :1], premium, premium[:, -1:]], 1)
                premium = (padded[:, :-2] + 4 * premium + padded[:, 2:]) / 6
            premium *= bonds[date] / bonds[date + 1]
            if date < dates:
                tables.append(premium)
            root = (left[date] / carry.maturity) ** 0.5
            d2, prepaid = nodes / root, growth * (bonds[date] * ((spread * root) ** 2 / 2).exp())
            # What exercise pays, less the European value.
            stock = prepaid * (1 / kept[date] - ndtr(side * (d2 + spread * root)))
            premium = premium.maximum(
                side * (stock + due[date] - 1 + bonds[date] * ndtr(side * d2))
            )
        self._tables = torch.stack(tables[::-1])

    def greeks(self, spot: Tensor, volatility: Tensor, dates: Tensor) -> Greeks:
        """Of the premium, to a holder who waits at least one more step. All shapes broadcast."""
        carry, tables = self._carry, self._tables.to(spot.device)
        due, growth, left = (
            x[dates].to(spot) for x in (carry.due, carry.kept / carry.discount, carry.left)
        )
        risky = (spot - due).clamp(min=1e-9)
        place = (volatility * carry.maturity**0.5 / LEAST_SPREAD).log() / math.log(SPREAD_RATIO)
        place = place.clamp(0, SPREADS - 1.001)
        total = [torch.zeros_like(risky * place)] * 3
        for row, weight in ((place.floor(), 1 - place.frac()), (place.floor() + 1, place.frac())):
            spread = LEAST_SPREAD * SPREAD_RATIO**row
            gap = spread * self._pace
            free = ((risky * growth).log() - spread**2 / 2 * left / carry.maturity) / gap
            node = free.clamp(1 - self._reach, self._reach - 1)
            nearest, off = node.round().long() + self._reach, node - node.round()
            low, middle, high = (
                tables[dates.to(spot.device), row.long(), nearest + k].to(spot) for k in (-1, 0, 1)
            )
            # A parabola through the three nearest nodes; beyond the last, the premium is flat.
            slope, bend, inside = (high - low) / 2, high - 2 * middle + low, node == free
            first, second = inside * (slope + bend * off) / gap, inside * bend / gap**2
            own = (
                middle + off * (slope + bend * off / 2),
                first / risky,
                (second - first) / risky**2,
            )
            total = [so_far + weight * x for so_far, x in zip(total, own, strict=True)]
        return Greeks(*total)


lattice = lru_cache(maxsize=64)(Lattice)
