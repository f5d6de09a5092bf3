"""The premium that a hedger asks, which cannot leave the claim's no-arbitrage bounds."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from hedging.problem import Market

SOFTNESS = 0.2
"""A premium that follows the state bends toward a bound over this share of its mean distance."""


class Sale(NamedTuple):
    """What a premium reads of each path when the claim is sold.

    It is linear in the ``states``, ``[paths, features]``. As the ``trust`` in the market falls from
    1 to 0, the claim's Black–Scholes ``value`` takes that line's place. Both are ``[paths]``.
    """

    states: Tensor
    trust: Tensor
    value: Tensor


class Premium(nn.Module):
    """A number, or a line in the starting state, bent where it nears a bound.

    ``signs`` bounds a claim that knows no bounds of its own, by the signs of its training payoffs.
    ``typical_bounds`` are those of the average start. ``spots`` are each asset's lowest and
    highest price at the sale in training, between which alone the premium was learnt.
    ``charge`` is what the premium holds for costs and risk, on average.
    """

    base: Tensor
    charge: Tensor
    softness: Tensor
    signs: Tensor
    typical_bounds: Tensor
    spots: Tensor

    def __init__(self, states: int, assets: int) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.zeros(1 + states, device="cpu"))
        for name, start in self.unbounded().items():
            self.register_buffer(name, start)
        self.register_buffer("spots", self.any_spots(assets))
        self.register_buffer("base", torch.zeros((), device="cpu"))
        self.register_buffer("charge", torch.zeros((), device="cpu"))

    @staticmethod
    def unbounded() -> dict[str, Tensor]:
        """The buffers that leave only the claim's own bounds."""
        free = torch.tensor([-math.inf, math.inf], device="cpu")
        return {"softness": free.new_zeros(2), "signs": free, "typical_bounds": free.clone()}

    @staticmethod
    def any_spots(assets: int) -> Tensor:
        return torch.tensor([[0.0] * assets, [math.inf] * assets], device="cpu")

    def average(self, unit: Tensor) -> Tensor:
        """The line at the average start."""
        return self.base + unit * self.weights[0]

    def forward(self, unit: Tensor, sale: Sale, bounds: Tensor) -> Tensor:
        """The premium of each sale. Shape: ``[paths]``."""
        line = self.average(unit) + unit * (sale.states @ self.weights[1:])
        plain = (sale.value + self.charge).clamp(*bounds)
        return torch.lerp(plain, self.bent(line, bounds), sale.trust)

    def bounds(self, market: Market) -> Tensor:
        """Shape: ``[2, paths]``."""
        low, high = market.bounds()
        known = low.isfinite() | high.isfinite()
        return torch.where(known, torch.stack([low, high]), self.signs[:, None])

    def bent(self, line: Tensor, bounds: Tensor) -> Tensor:
        low, high = bounds
        for side, bound, softness in ((1, low, self.softness[0]), (-1, high, self.softness[1])):
            if softness > 0:
                line = line + side * softness * nn.functional.softplus(
                    side * (bound - line) / softness
                )
        # The gradient passes the clamp, so that a premium at its bound can still leave it.
        return line.detach().clamp(low, high) + (line - line.detach())

    @torch.no_grad()
    def calibrate(self, market: Market, price: Tensor) -> None:
        if market.liability.min() >= 0:
            self.signs[0] = 0
        elif market.liability.max() <= 0:
            self.signs[1] = 0
        self.typical_bounds.copy_(self.bounds(market).mean(1))
        self.spots.copy_(torch.stack(market.prices[:, 0].aminmax(dim=0)))
        self.base.copy_(price)
        if len(self.weights) > 1:
            room = (self.typical_bounds - price).abs().min()
            nearest = SOFTNESS * room.clamp(min=1e-3 * market.liability.abs().mean())
            self.softness.copy_(torch.where(self.typical_bounds.isfinite(), nearest, 0))
