"""The calls and puts that best replicate an exotic, by which it moves as listed options do.

If all paths are scaled, the smile goes along with the price. A listed option's Greeks keep each
strike's volatility instead. So whatever part of an exotic the options replicate is valued again by
Black's formula, and only the rest on the paths. That also takes most of the noise out.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from hedging.formulas import black, delta_and_density, implied_spread, ridge_regression

EXPIRIES = 4
AWAY = (-2.5, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0)
"""The strikes, in deviations from the forward."""
RIDGE = 1e-4


@dataclass(frozen=True)
class Replica:
    """Options on one underlying, from the next close on and in units of their forwards.

    Each tensor has a value for each option: the ``column`` of the paths at its expiry, the
    ``years`` from today, and the ``spread``, which is volatility · √time, that the paths imply.
    """

    column: Tensor
    years: Tensor
    strike: Tensor
    side: Tensor
    spread: Tensor
    amount: Tensor

    @classmethod
    def listed(cls, growth: Tensor, weights: Tensor, years: Tensor) -> "Replica":
        """None of each of a grid of options, for ``[paths, columns]`` that begin at 1."""
        places = np.unique(np.linspace(0, growth.shape[1] - 1, EXPIRIES + 1).round())[1:]
        column = torch.tensor(places, device="cpu").long().repeat_interleave(len(AWAY))
        away = growth.new_tensor(AWAY).repeat(len(places))
        strike = (away * (weights @ growth[:, column].log().square()).sqrt()).exp()
        side = torch.where(away < 0, -1.0, 1.0).to(growth)
        grid = cls(column, years[column], strike, side, 0 * strike, 0 * strike)
        prices = weights @ grid.payoffs(growth[:, column])
        spread = implied_spread(prices, torch.ones_like(strike), strike, side)
        priced = replace(grid, spread=spread)
        return cls(*(part[spread.isfinite()] for part in vars(priced).values()))

    def payoffs(self, at_expiry: Tensor) -> Tensor:
        """What each pays at those ``[paths, options]`` prices."""
        return (at_expiry - self.strike).mul_(self.side).relu_()

    def value(self, forwards: Tensor, more_spread: Tensor) -> Tensor:
        """Their sum by Black's formula, at those forwards and with that much more spread."""
        spread = (self.spread + more_spread).maximum(0.05 * self.spread)
        return black(forwards, self.strike, spread, self.side) @ self.amount

    def responses(self, first_move: float, volatility: float) -> Tensor:
        """The rise of each spread, if each implied volatility as of today rises by 1.

        Part of that falls on the ``first_move``, whose deviation grows in proportion to the
        exotic's ``volatility``. On the eve of earnings that is the larger part.
        """
        total = (self.spread.square() + first_move**2).sqrt()
        return (total * self.years.sqrt() - first_move**2 / volatility) / self.spread

    def vegas(self) -> Tensor:
        """What each gains if its spread rises by 1."""
        ones = torch.ones_like(self.strike)
        return self.amount * delta_and_density(ones, self.strike, self.spread, 1)[1]


def replicas_of(
    worth: Tensor, growth: Tensor, weights: Tensor, years: Tensor, gains: Tensor
) -> list[Replica]:
    """For each underlying, the options that best explain an exotic's ``worth`` beside those gains.

    Shape: ``growth`` is ``[underlyings, paths, columns]``, and ``gains`` are ``[paths, rules]``.
    """
    grids = [Replica.listed(own, weights, years) for own in growth]
    options = [x.payoffs(own[:, x.column]) for x, own in zip(grids, growth, strict=True)]
    forwards = [own[:, x.column.unique()] for x, own in zip(grids, growth, strict=True)]
    table = torch.cat([*options, *forwards, gains, worth[:, None]], 1)
    table = (table - weights @ table) * weights.sqrt()[:, None]
    amounts = ridge_regression(table[:, :-1], table[:, -1:], RIDGE)[:, 0]
    counts = [own.shape[1] for own in options]
    own_amounts = amounts[: sum(counts)].split(counts)
    return [replace(x, amount=own) for x, own in zip(grids, own_amounts, strict=True)]
