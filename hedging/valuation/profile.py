"""An exotic's value at the next close, as a function of the price's move and of the volatility.

Today's value is its mean over that move, so one function gives the Greeks, the ladder and
tomorrow's PnL. Moves are in the log of the price over its forward.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import Akima1DInterpolator
from scipy.special import softmax

Array = NDArray[np.float64]
NODES, COARSE = 41, 4
"""The moves at which it is simulated. The volatility is changed at every fourth of them."""
FINEST = 0.35
"""The distance of the nodes near today's price, in deviations of the move."""
_NORMAL = np.linspace(-5, 5, 81)
_CHANCES = softmax(-(_NORMAL**2) / 2)


def moves_for(deviation: float) -> Array:
    """The nodes, for a move with that deviation. They reach beyond the ladder's tenth each way."""
    reach = max(0.11 + 3 * deviation, 9 * deviation)
    places = np.linspace(-1, 1, NODES)
    first = FINEST * deviation / places[NODES // 2 + 1]
    return first * places + (reach - first) * places**3


def points_for(volatility: float) -> Array:
    """The changes of that volatility at which it is simulated."""
    farthest = max(min(0.05, 0.6 * volatility), 0.25 * volatility)
    return farthest * np.array([-1, -0.4, 0.4, 1])


@dataclass(frozen=True)
class Profile:
    """The ``values`` at `moves_for` that ``deviation``, less the one for no move.

    ``effects`` are what each of `points_for` that ``volatility`` adds, at the coarse nodes.
    """

    deviation: float
    volatility: float
    values: Array
    effects: Array

    @cached_property
    def _curve(self) -> Akima1DInterpolator:
        return Akima1DInterpolator(moves_for(self.deviation), self.values, method="makima")

    def next_close(self, moves: Any, points: Any = 0.0) -> Array:
        """The change in value, after those moves and with that much more volatility."""
        nodes = moves_for(self.deviation)
        inside = np.clip(moves, nodes[0], nodes[-1])
        slopes = np.diff(self.values) / np.diff(np.exp(nodes))
        beyond = np.where(moves < inside, slopes[0], slopes[-1]) * (np.exp(moves) - np.exp(inside))
        tried = points_for(self.volatility)
        # The effect of each point is a cubic in the points, and stays as it is beyond those tried.
        cubic = np.polyfit(tried / tried[-1], self.effects / tried[:, None], 3)
        share, per_point = np.clip(points / tried[-1], -1, 1), 0.0
        for coefficients in cubic:
            per_point = per_point * share + np.interp(moves, nodes[::COARSE], coefficients)
        return np.asarray(self._curve(inside) + beyond + per_point * points)

    def now(self, moves: Any, points: Any = 0.0) -> Array:
        """The value today, up to a constant, if the price and the volatility changed at once."""
        moves, points = (np.asarray(x)[..., None] for x in (moves, points))
        points = np.maximum(points, -0.95 * self.volatility)
        spread = self.deviation * (1 + points / self.volatility)
        return self.next_close(moves + spread * _NORMAL - spread**2 / 2, points) @ _CHANCES

    def slope_and_bend(self, moves: Array) -> tuple[Array, Array]:
        """The first two derivatives of today's value, by the price as a share of today's."""
        step, prices = 0.25 * self.deviation, np.exp(moves)
        low, middle, high = (self.now(moves + np.log1p(x)) for x in (-step, 0, step))
        return (high - low) / (2 * step * prices), (high - 2 * middle + low) / (step * prices) ** 2


def smoothed(moves: Array, estimates: Array, shares: Array, spread: float) -> Array:
    """The mean of ``[blocks, nodes]`` ``estimates``, less what their differences show to be noise.

    A payoff with a jump gives noisy slopes, and gamma would be noisier still. The true slope bends
    about as much as its own size within the ``spread`` to expiry, but much more near a barrier or a
    fixing. So this is Whittaker's smoother, with a penalty that gives way to bends that are sure.
    """
    widths, middles = np.diff(moves), (moves[1:] + moves[:-1]) / 2
    each = np.diff(estimates) / widths
    slopes = shares @ each
    # A jump at a barrier is no usual slope.
    size = np.quantile(np.abs(slopes), 0.8) + 1e-3 * np.abs(slopes).max() + 1e-12
    noise = shares**2 @ (each - slopes) ** 2
    # A dozen blocks tell a variance only roughly, and a node may chance to have none.
    noise = np.maximum(noise, np.convolve(noise, np.ones(5) / 5, "same") / 2) + (1e-5 * size) ** 2
    first = np.diff(np.eye(len(slopes)), axis=0) / np.diff(middles)[:, None]
    bends = np.diff(first, axis=0) / widths[1:-1, None]
    usual = (size / spread**2) ** 2 * spread / widths[1:-1]
    found = slopes
    for _ in range(20):
        penalty = bends.T / (usual + (bends @ found) ** 2 / 4) @ bends
        found = np.linalg.solve(np.eye(len(slopes)) + noise[:, None] * penalty, slopes)
    values = np.append(0, np.cumsum(found * widths))
    return np.asarray(values - values[len(values) // 2])
