"""An exotic's value at the next close, on paths scaled to other prices and volatilities."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from hedging.martingale import MarketBridge
from hedging.pricing import POINT, YEAR
from hedging.valuation.lives import Life
from hedging.valuation.profile import COARSE, NODES, Array, Profile, moves_for, points_for, smoothed
from hedging.valuation.replica import replicas_of

VALUES, FEWEST_PATHS, MOST_PATHS = 4_000_000, 5000, 30_000
"""Each valuation takes about so many prices in all, within those bounds on the number of paths."""
BLOCKS = 12


class Revaluation:
    """That ``life`` on some of the ``bridge``'s paths, with their first move taken out."""

    def __init__(self, life: Life, bridge: MarketBridge, generator: torch.Generator) -> None:
        self._life = life
        reference, names = bridge.reference, life.exotic.underlyings
        places = [bridge.names.index(name) for name in names]
        count = min(max(VALUES // (len(life.dates) * len(names)), FEWEST_PATHS), MOST_PATHS)
        # Light paths are kept by chance, and then stand for those that were not.
        chances = torch.rand(len(bridge.weights), generator=generator, device="cpu")
        kept = chances < count * bridge.weights
        weights = bridge.weights[kept].clamp(min=1 / count)
        self._weights = (weights / weights.sum()).float()
        self._shares = np.array([float(block.sum()) for block in self._weights.chunk(BLOCKS)])
        growth = reference.growth[:, kept, 1 : life.end + 1][places]
        self._logs = (growth / growth[..., :1]).log()
        self._forwards = reference.forwards[places, None, 1 : life.end + 1]
        days = reference.days[1 : life.end + 1].tolist()
        leverages = [reference.markets[k].leverages(days) for k in places]
        self._leverages = self._logs.new_tensor(leverages)[:, None]
        self._years = self._logs.new_tensor(reference.days[1 : life.end + 1] / YEAR)
        self.first_moves = reference.growth[places, :, 1].double().log()
        self.volatilities = [bridge.volatility(name, life.days) for name in names]
        self._deviations = (self.first_moves.square() @ bridge.weights).sqrt().numpy()
        growth = self._growth([], 0.0)
        worth = life.worth(life.continued(torch.nn.functional.pad(growth * self._forwards, (1, 0))))
        self.replicas = replicas_of(
            worth, growth, self._weights, self._years, bridge.rule_gains[kept]
        )

    def profile(self, moved: Sequence[int]) -> Profile:
        """The profile if those of its underlyings move together, and the others stay."""
        deviation = float(np.mean(self._deviations[list(moved)]))
        volatility = float(np.mean([self.volatilities[k] for k in moved]))
        moves = moves_for(deviation)
        rises = self._years.new_tensor(np.expm1(moves))[:, None]
        scales = (1 + rises * self._leverages).clamp(min=0.01)
        estimates = self._estimates(moved, scales)
        effects = [
            self._shares
            @ (self._estimates(moved, scales[:, ::COARSE], points) - estimates[:, ::COARSE])
            for points in points_for(volatility).tolist()
        ]
        spread = volatility * math.sqrt(self._life.days / YEAR)
        values = smoothed(moves, estimates - estimates[:, NODES // 2, None], self._shares, spread)
        return Profile(deviation, volatility, values, np.array(effects))

    def rho(self) -> float:
        """The change in value for a point more of interest, which raises every forward.

        That leaves out the first step's, whose effect the delta tells better.
        """
        every, years = range(len(self.replicas)), self._life.days / YEAR
        # The forwards move by a fifth of a deviation, since a smaller change drowns in noise.
        bump = min(0.2 * min(self.volatilities) / math.sqrt(years), 0.2)
        later = (self._years - self._years[0]).expand_as(self._leverages)
        low, high = (
            self._estimates(every, (more * later).exp(), more_interest=more)[:, 0]
            for more in (-bump, bump)
        )
        return POINT * float(self._shares @ (high - low)) / (2 * bump)

    def _growth(self, moved: Sequence[int], points: float) -> Tensor:
        """The paths over their forwards, with so many ``points`` more for those underlyings."""
        stretches = [
            max(1 + points * (k in moved) / x, 0.05) for k, x in enumerate(self.volatilities)
        ]
        growth = (self._logs * self._logs.new_tensor(stretches)[:, None, None]).exp_()
        return growth.div_((self._weights @ growth)[:, None])

    def _estimates(
        self, moved: Sequence[int], scales: Tensor, points: float = 0.0, more_interest: float = 0.0
    ) -> Array:
        """Each block's value, if those underlyings' forwards are ``scales`` times as high.

        Shape: those are ``[underlyings, cases, steps]``, and the result is ``[blocks, cases]``.
        """
        life, found = self._life, []
        blocks = self._growth(moved, points).chunk(BLOCKS, 1)
        paths = life.paths(blocks[0].shape[1])
        for growth, weights in zip(blocks, self._weights.chunk(BLOCKS), strict=True):
            paths = paths[:, : len(weights)]
            prices = (growth * self._forwards)[..., life.first - 1 :]
            paths[..., life.known :] = prices
            worth = weights.new_empty(scales.shape[1], len(weights))
            for own, scale in zip(worth, scales[..., life.first - 1 :].unbind(1), strict=True):
                for k in moved:
                    torch.mul(prices[k], scale[k], out=paths[k, :, life.known :])
                own.copy_(life.worth(paths, more_interest))
            for k in moved:
                replica = self.replicas[k]
                forwards = scales[k][:, replica.column]
                worth -= (
                    replica.payoffs(growth[k][:, replica.column] * forwards[:, None])
                    @ replica.amount
                )
                responses = replica.responses(self._deviations[k], self.volatilities[k])
                worth += replica.value(forwards, points * responses)[:, None]
            found.append(worth.double() @ weights.double() / weights.double().sum())
        return torch.stack(found).numpy()
