"""How like the training paths a market and its state are. What was learnt counts only that much."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from hedging.problem import Marked, Market, Terms

PRICE_TAIL, SIGNAL_TAIL, WILD_TAIL, CALM_TAIL = 0.005, 0.001, 0.1, 0.01
"""A value is usual unless it lies beyond such a share of the training paths."""
LEAST_LEVEL = 1.75
"""A lasting volatility is usual at least up to so many times its median, and down as far."""
FADE = 0.3
"""Beyond its edge, a value's familiarity fades over this share of the way from the median."""
WILD_FORECAST = 0.5
"""What the forecast keeps of its weight in a wilder market, which may be a long crisis that will
pass. In a calmer one it keeps none, since its constant alone can be above the volatility there."""
LEAST_WARMUP = 15
"""Fewer prices do not show whether a volatility lasts."""


class Trust(NamedTuple):
    """The weights, from 0 to 1, of what was learnt.

    That of the ``market`` and that of the volatility's ``forecast`` are ``[paths, 1, 1]``. That of
    the ``state`` has one for each step, and is no larger than the market's.
    """

    market: Tensor
    forecast: Tensor
    state: Tensor


class Familiarity(nn.Module):
    """The market is judged by the volatility before the sale; a state also by prices and signals.

    Each feature has one of the ``edges`` above it, and fades over one of the ``widths``. Until
    `fit`, everything is familiar.
    """

    edges: Tensor
    widths: Tensor

    def __init__(self, terms: Terms) -> None:
        super().__init__()
        features = 2 + 2 * (terms.assets + terms.signals)
        self.register_buffer("edges", torch.full((features,), math.inf, device="cpu"))
        self.register_buffer("widths", torch.ones_like(self.edges))

    def forget(self) -> None:
        """Take everything for familiar, as a training on unknown paths must."""
        self.edges.fill_(math.inf)

    def fit(self, market: Market) -> None:
        """Find the usual range of each feature. One that never changes is not judged."""
        self.forget()
        terms = market.terms
        # The start holds no instruments, so to fall back on it would sell options that hedge.
        # And a marked claim's hedger serves only the paths that it was trained on.
        if terms.instruments or isinstance(terms.claim, Marked):
            return
        tails = [PRICE_TAIL] * terms.assets + [SIGNAL_TAIL] * terms.signals
        level_median, level_edge = _quantiles(_levels(market)[:, 0], [WILD_TAIL, CALM_TAIL])
        state_median, state_edge = _quantiles(_states(market).flatten(0, 1), 2 * tails)
        edges = torch.cat([level_edge.maximum(LEAST_LEVEL * level_median), state_edge])
        reach = edges - torch.cat([level_median, state_median])
        # Its mirror image's reach serves a feature whose median lies at its edge.
        reach[2:] = reach[2:].maximum(0.2 * reach[2:].roll(len(tails)))
        varies = reach > 1e-5 * edges.abs()
        self.edges.copy_(torch.where(varies, edges, math.inf))
        self.widths.copy_(torch.where(varies, FADE * reach, 1))

    def forward(self, market: Market) -> Trust:
        levels = (_levels(market) - self.edges[:2]) / self.widths[:2]
        wild, calm = (_faded(each) for each in levels.split(1, 2))
        state = _faded((_states(market) - self.edges[2:]) / self.widths[2:])
        return Trust(
            market=wild * calm,
            forecast=(WILD_FORECAST + (1 - WILD_FORECAST) * wild) * calm,
            state=wild * calm * state,
        )


def _faded(distances: Tensor) -> Tensor:
    """One where no feature is beyond its edge, and a bell curve of the ``distances`` beyond."""
    # The clamp keeps a product of these from being subnormal, which is slow.
    return (-distances.relu().square().sum(2, keepdim=True).clamp(max=25)).exp()


def _levels(market: Market) -> Tensor:
    """How high a volatility lasted through the warm-up, and how low. Shape: ``[paths, 1, 2]``.

    A crisis in a familiar market rises and passes, and the networks have learnt that it does. Only
    another market is as wild, or as calm, in each third of the warm-up.
    """
    third = market.terms.warmup // 3
    if market.terms.warmup < LEAST_WARMUP:
        return torch.zeros_like(market.spots[:, :1, :1]).expand(-1, -1, 2)
    sizes = market.returns[:, market.terms.warmup - 3 * third : market.terms.warmup].abs()
    thirds = sizes.unflatten(1, (3, third)).mean((2, 3)).clamp(min=1e-9)
    calmest, wildest = thirds.amin(1), thirds.amax(1)
    return torch.stack([calmest.square() / wildest, 1 / wildest], 1)[:, None]


def _states(market: Market) -> Tensor:
    """The prices and signals, and then their mirror images. Shape: ``[paths, steps, features]``."""
    states = torch.cat([market.spots.log(), market.signals], 2)
    return torch.cat([states, -states], 2)


def _quantiles(values: Tensor, tails: list[float]) -> tuple[Tensor, Tensor]:
    """Each column's median, and the value that its tail's share of the rows exceeds."""
    ordered = values.sort(0).values
    edges = [ordered[round((1 - tail) * (len(values) - 1)), k] for k, tail in enumerate(tails)]
    return ordered[len(values) // 2], torch.stack(edges)
