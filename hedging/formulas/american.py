"""What the right to exercise early adds to a European option, under Black and Scholes.

A trinomial lattice gives it for all prices and volatilities at once, at a strike of 1. It carries
only that premium, beside the European formula, whose kink at the strike it so never meets.
"""

import math
from functools import lru_cache
from itertools import pairwise

import torch
from torch import Tensor
from torch.special import ndtr

from hedging.formulas.carry import Carry
from hedging.formulas.european import Greeks

FEWEST_STEPS, DEVIATIONS = 240, 6
DAILY, LATER_STOPS = 64, 80
"""Exercise is weighed at each of the first steps, and at least at so many steps in all."""
LEAST_SPREAD, SPREAD_RATIO, SPREADS = 0.003, 1.04, 181
"""The lattice's rows: volatility · √maturity from 0.003 to 3.5, in equal ratios."""


class Lattice:
    """The holder may exercise at each close of ``carry``. The first ``dates`` can be looked up.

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
        for later, date in pairwise([carry.steps, *reversed(_stops(carry, dates))]):
            chances = _chances(len(nodes), substeps * (later - date))
            premium = (premium @ chances).mul_(bonds[date] / bonds[later])
            if date < dates:
                tables.append(premium)
            if date % 7 in carry.closed:
                continue
            root = (left[date] / carry.maturity) ** 0.5
            d2, left_spread = nodes / root, spread * root
            # What exercise pays, less the European value. erfc(-x / √2) is twice N(x).
            stock = (
                (d2 + left_spread).mul_(-side * 0.5**0.5).erfc_().mul_(-0.5).add_(1 / kept[date])
            )
            stock.mul_(growth).mul_((left_spread.square() / 2).exp() * (side * bonds[date]))
            premium = premium.maximum(
                stock + side * (due[date] - 1 + bonds[date] * ndtr(side * d2))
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


def _stops(carry: Carry, dates: int) -> list[int]:
    """The first ``dates``, and the later closes at which exercise is weighed.

    Far ahead, a few days more or less hardly change what that right is worth today. But the last
    close before a cash dividend always counts.
    """
    closes = [date for date in range(carry.steps) if date % 7 not in carry.closed]
    ex_dates = carry.cash.nonzero()[:, 0].tolist()
    eves = [max((date for date in closes if date < ex), default=0) for ex in ex_dates]
    spaced = closes[:: max(len(closes) // LATER_STOPS, 1)]
    return sorted({*range(min(max(dates, DAILY), carry.steps)), *spaced, *eves})


@lru_cache(maxsize=256)
def _chances(nodes: int, substeps: int) -> Tensor:
    """From each node (column) to each other in so many steps. None lies beyond the outermost."""
    one = torch.eye(nodes, dtype=torch.float64, device="cpu")
    padded = torch.cat([one[:, :1], one, one[:, -1:]], 1)
    many = ((padded[:, :-2] + 4 * one + padded[:, 2:]) / 6).matrix_power(substeps)
    # Products of such tiny chances would be subnormal numbers, which are slow.
    return many.masked_fill(many < 1e-12, 0).float()


lattice = lru_cache(maxsize=128)(Lattice)
