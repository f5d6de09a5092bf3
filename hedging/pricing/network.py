"""A network that gives Black and Scholes's value, delta and gamma of a claim with no formula."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from hedging.formulas import Greeks, bounded
from hedging.pricing.scenarios import LEVEL_DEVIATION, MOST_DEVIATIONS
from hedging.pricing.states import checkpoints_of, state_of
from hedging.problem import Market
from sbts_torch.base import Noise, SizedByData

WIDTH, LEVELS = 32, 12
"""The units of each hidden layer; and the learnt levels, such as barriers, for each clock."""
FARTHEST = 20.0
"""In deviations to maturity. Only a switch, such as a barrier's, lies this far."""
BLOCK = 4096
"""The steps of paths that are evaluated at once."""
LEAST_SHARE = 0.02
"""A volatility counts as at least this share of the typical one."""


class Inputs(NamedTuple):
    """What the network reads, none of which is learnt. Each is ``[paths, steps, features]``.

    ``sharpness`` is one over the log price's deviation to maturity and to the next fixing, in the
    unit of the ``distances``. ``chances`` are those of each asset to be the worst or the best.
    ``level`` is the volatility over the typical one. ``nearness`` grows toward the next fixing.
    """

    distances: Tensor
    sharpness: Tensor
    features: Tensor
    chances: Tensor
    nearness: Tensor
    level: Tensor


class Expansion(NamedTuple):
    """The claim's discounted ``value`` at each step, and how the next shocks change it.

    A ``delta`` multiplies each asset's move. A ``curvature`` multiplies each asset's squared shock,
    and the last the square of their sum, less their means.
    """

    value: Tensor
    delta: Tensor
    curvature: Tensor


class Layout(NamedTuple):
    """The steps of the claim's ``fixings`` and ``checkpoints``, as `states` finds them.

    ``ends_unsaid`` is true of a claim that can end early, and has no ``ended`` to say when.
    A network may have been learnt for many volatilities, and for many correlations.
    """

    fixings: list[int]
    checkpoints: list[int]
    ends_unsaid: bool
    volatility_varies: bool
    correlation_varies: bool


class ValueNetwork(SizedByData):
    """Its weights are buffers, since a hedger that starts from it does not train it.

    ``sale`` and ``volatility`` are those of the typical path. ``payoffs`` has the payoff's mean and
    deviation there, and the power of the volatility with which that deviation grows. Each date has
    its ``influences`` on the payoff. ``is_fixing`` and the ``flags`` give the `Layout`.
    """

    sale: Tensor
    volatility: Tensor
    payoffs: Tensor
    influences: Tensor
    is_fixing: Tensor
    flags: Tensor
    levels: Tensor
    first: Tensor
    second: Tensor
    last: Tensor

    def __init__(self) -> None:
        super().__init__()
        # Plain values, since an exported program cannot branch on a tensor.
        self.layout = Layout([], [], False, False, False)
        self.register_load_state_dict_post_hook(_after_loading)

    def read_layout(self) -> None:
        """Call this once ``is_fixing`` and ``flags`` are set."""
        if len(self.flags):
            fixings = self.is_fixing.nonzero()[:, 0].tolist()
            is_users, *flags = map(bool, self.flags.tolist())
            self.layout = Layout(
                fixings, checkpoints_of(fixings, self.influences, is_users), *flags
            )

    def weights(self) -> list[Tensor]:
        """The matrices that are learnt. The last row of each is its bias."""
        return [self.levels, self.first, self.second, self.last]

    def start_weights(self, inputs: Inputs, noise: Noise) -> None:
        """Draw weights for such inputs, with which every output is zero."""

        def drawn(before: int, after: int) -> Tensor:
            return (noise.normal(before + 1, after) / before**0.5).to(inputs.features)

        self.levels = drawn(inputs.distances.shape[2], 2 * LEVELS)
        # A switch would saturate every level that it enters.
        self.levels[:-1] *= inputs.distances.abs().amax((0, 1))[:, None] < FARTHEST
        self.first = drawn(inputs.features.shape[2] + 2 * LEVELS, 2 * WIDTH)
        self.second = 1.5 * drawn(WIDTH, 2 * WIDTH)
        slopes = 2 * len(self.sale) + 1 + inputs.chances.shape[3]
        self.last = 0 * drawn(WIDTH, 1 + 2 * slopes)

    def alive(self, market: Market) -> Tensor | None:
        """Whether the claim outlives each step, ``[paths, steps, 1]``; None if it always does."""
        return market.undecided if self.layout.ends_unsaid else market.alive()

    def inputs(self, market: Market, volatility: Tensor, correlation: Tensor) -> Inputs:
        """Shape: as the market's ``spots`` and with one more axis of assets, or broadcast to it."""
        terms, spots = market.terms, market.spots
        spread = self.volatility * terms.maturity**0.5
        fixings = self.layout.fixings
        state = state_of(
            market, fixings, self.layout.checkpoints, self.influences, self.sale, spread
        )
        shares = (volatility / self.volatility).clamp(min=LEAST_SHARE).expand_as(spots)
        level = shares.mean(2, keepdim=True)
        distances = (state.distances / spread.mean()).clamp(-FARTHEST, FARTHEST)
        sharpness = state.clocks[:, :2].rsqrt() / level
        scales = sharpness if len(fixings) > 2 else torch.cat([sharpness[..., :1], 1 / level], 2)
        chances = spots[..., None][..., :0]
        if state.performances is not None:
            leads = 2 * state.performances[..., None] / spread.mean() * sharpness[:, :, None]
            chances = torch.cat([-leads, leads[..., :1]], 3).softmax(2)
        features = [
            bounded((distances[..., None] * scales[:, :, None]).flatten(2)),
            bounded((state.settled - self.payoffs[0]) / self.payoffs[1]),
            chances.flatten(2),
            _clock_features(state.clocks, terms.steps).expand_as(level.expand(-1, -1, 4)),
            *self._law_features(shares, correlation),
        ]
        nearness = state.clocks[:, 1:2].rsqrt().expand_as(level)
        return Inputs(distances, sharpness, torch.cat(features, 2), chances, nearness, level)

    def _law_features(self, shares: Tensor, correlation: Tensor) -> list[Tensor]:
        """Each asset's volatility, and its mean correlation with the others, where those vary."""
        found = []
        if self.layout.volatility_varies:
            reach = MOST_DEVIATIONS * LEVEL_DEVIATION
            found.append(shares.log().clamp(-reach, reach))
        if self.layout.correlation_varies:
            mean = (correlation.sum(-1) - 1) / (len(self.sale) - 1)
            found.append(((1.05 - mean).log() + 0.5).expand_as(shares))
        return found

    def unit(self, inputs: Inputs) -> Tensor:
        """The payoff's deviation at that volatility. Shape: ``[paths, steps, 1]``."""
        return self.payoffs[1] * inputs.level ** self.payoffs[2]

    def forward(self, inputs: Inputs, maturity: float) -> Expansion:
        assets, unit = len(self.sale), self.unit(inputs)
        gaps = _linear(inputs.distances, self.levels).unflatten(2, (2, -1))
        sides = _tanh((gaps * inputs.sharpness[..., None]).flatten(2))
        hidden = nn.functional.glu(_linear(torch.cat([inputs.features, sides], 2), self.first))
        outputs = _linear(nn.functional.glu(_linear(hidden, self.second)), self.last)
        # Near a fixing, a jump in the payoff makes the slopes grow as a power of the time left.
        smooth, sharp = outputs[..., 1:].chunk(2, 2)
        slopes = smooth + 0.3 * inputs.nearness * sharp
        own, curvature, ranked = slopes.split([assets, assets + 1, inputs.chances.shape[3]], 2)
        exposure = own / assets + (inputs.chances * ranked[:, :, None]).sum(3)
        move = self.sale * inputs.level * self.volatility.mean() * maturity**0.5
        return Expansion(
            value=(self.payoffs[0] + unit * outputs[..., :1])[..., 0],
            delta=unit * exposure / move,
            curvature=unit * curvature * inputs.nearness * (0.2 / assets / own.shape[1]),
        )

    def _in_blocks(self, inputs: Inputs, maturity: float) -> Expansion:
        """`forward`, on as many paths at once as stay in the processor's cache."""
        if torch.compiler.is_compiling() or not inputs.features.is_cpu:
            return self.forward(inputs, maturity)
        size = max(BLOCK // inputs.features.shape[1], 1)
        blocks = zip(*(part.split(size) for part in inputs), strict=True)
        found = [self(Inputs(*block), maturity) for block in blocks]
        return Expansion(*map(torch.cat, zip(*found, strict=True)))

    def greeks(self, market: Market, volatility: Tensor, correlation: Tensor) -> Greeks:
        """At each step. The value counts any coupons that were paid before it."""
        found = self._in_blocks(self.inputs(market, volatility, correlation), market.terms.maturity)
        discount = market.discount[:-1]
        variance = volatility.maximum(LEAST_SHARE * self.volatility).square() * market.interval
        curvature = found.curvature[..., :-1] + found.curvature[..., -1:]
        gamma = 2 * curvature / (discount * variance * (market.spots - market.due[:-1]).square())
        alive = self.alive(market)
        if alive is None:
            return Greeks(found.value / discount[:, 0], found.delta, gamma)
        value = torch.where(alive[..., 0], found.value, market.liability[:, None])
        return Greeks(value / discount[:, 0], alive * found.delta, alive * gamma)


def _after_loading(network: ValueNetwork, _: object) -> None:
    network.read_layout()


def _linear(inputs: Tensor, weights: Tensor) -> Tensor:
    return nn.functional.linear(inputs, weights[:-1].T, weights[-1])


def _tanh(inputs: Tensor) -> Tensor:
    """By the sigmoid, which takes a third of the time."""
    return 2 * (2 * inputs).sigmoid() - 1


def _clock_features(clocks: Tensor, steps: int) -> Tensor:
    """The times left, the nearness of a fixing and the time of the last, each about 1 in size."""
    left, to_fixing, last_fixing = clocks.unbind(1)
    parts = [4 * left.sqrt() - 2.5, 4 * to_fixing.sqrt() - 2, 3 * (to_fixing * steps).rsqrt() - 1]
    return torch.stack([*parts, 3 * last_fixing - 1], 1)
