"""The scale of the next move: one recursion on averages of past moves.

    scale = base · (constant + Σ aᵢ sizeᵢ + Σ bⱼ rise of trendⱼ + Σ cⱼ fall of trendⱼ + market)

A size is an exponential average of absolute residuals, and a trend one of signed residuals.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Array, SizedByData, constants, decayed_sums, non_negative, trailing_mean
from sbts_torch.dynamics.past import Trait
from sbts_torch.dynamics.slots import inverse, over_steps, to_slots

SIZES = 4
"""The state is ``[averages, ..., channels]``: this many sizes, and then the trends."""


class Volatility(SizedByData):
    """Residuals over ``base``, ``[slots, channels]``, are shocks, and the scale over it a factor.

    ``loadings`` has a row for the constant, each of the `_features` and the level, which counts
    ``per_level``. ``market_loadings`` are on the features of the channels' average by ``market``.
    A bar's fields take the factor of their ``leaders``, whose size is the bar's range: ``blend``
    has a matrix from shocks to bodies, and one from those and wicks to ranges. A shock counts for
    ``spike`` factors at most. ``limits`` are the least and largest factor, and the largest shock.
    ``damping``, if not empty, takes from drawn ranges what smoothing has added to them.
    """

    base: Tensor
    rates: Tensor
    loadings: Tensor
    per_level: Tensor
    market: Tensor
    market_loadings: Tensor
    leaders: Tensor
    blend: Tensor
    spike: Tensor
    limits: Tensor
    damping: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.leaders = self.leaders.long()

    def extra_repr(self) -> str:
        if not self.varies:
            return "constant"
        sources = ["recent moves"] + ["the bars' range"] * bool(len(self.blend))
        return ", ".join(sources + ["the market's moves"] * bool(self.market_loadings.any()))

    @property
    def varies(self) -> bool:
        return bool(self.loadings[1:].any() or self.market_loadings.any())

    def reader(self, like: Tensor) -> Callable[..., Tensor]:
        """From a state, and any level times ``per_level``, to the factor."""
        constant, on_level = self.loadings[0].to(like), self.loadings[-1].to(like)
        straight, bent = _by_average(self.loadings[1:-1].to(like))
        market, leaders = self.market.to(like), self.leaders
        shared = torch.cat(_by_average(self.market_loadings.to(like))) if len(market) else market

        def factor(state: Tensor, level: Tensor | None = None) -> Tensor:
            if len(constant) == 1:
                rows = state.flatten(1).T
                total = constant.addmm(rows, straight).addmm_(rows[:, SIZES:].abs(), bent)
                total = total.view(state.shape[1:])
            else:
                total = constant.expand(state.shape[1:]).clone()
                averages = [*state, *state[SIZES:].abs()]
                for average, loading in zip(averages, [*straight, *bent], strict=True):
                    total.addcmul_(average, loading)
            if len(market):
                common = state @ market
                total += torch.cat([common, common[SIZES:].abs()]).movedim(0, -1) @ shared
            if level is not None:
                total.addcmul_(level.abs(), on_level)
            return total[..., leaders] if len(leaders) else total

        return factor

    def factor(self, state: Tensor, level: Tensor | None = None) -> Tensor:
        return self.reader(state)(state, level)

    def update(self, state: Tensor, shocks: Tensor, factor: Tensor) -> None:
        """One step of the recursion, in place. ``shocks`` were drawn at ``factor``."""
        sizes, shocks = self._counted(shocks, factor * self.spike)
        rates = self.rates.view(-1, 1, 1)
        sizes = sizes * self.damping if len(self.damping) else sizes
        state[:SIZES].lerp_(sizes, rates[:SIZES])
        state[SIZES:].lerp_(shocks, rates[SIZES:])

    def states(self, residuals: Tensor) -> Tensor:
        """`update` along a history: ``[averages, paths, steps + 1, channels]``.

        But for the limit on spikes the recursion is linear. So it is run for all times at once,
        again and again, until the limits that it gives are those that it took.
        """
        shocks = residuals * inverse(over_steps(self.base, residuals.shape[1]).to(residuals))
        counted = self._counted(shocks, shocks.new_tensor(math.inf))
        for _ in range(50):
            state, before = self._averages(*counted), counted[0]
            if self.spike.isinf():
                break
            counted = self._counted(shocks, self.factor(state[:, :, :-1]) * self.spike)
            if torch.allclose(counted[0], before, rtol=1e-4, equal_nan=True):
                break
        return state

    def _counted(self, shocks: Tensor, most: Tensor) -> tuple[Tensor, Tensor]:
        """What enters the sizes and the trends."""
        sizes = shocks.abs()
        if len(self.blend):
            bodies, parts = self.blend.to(sizes)
            ranges = (shocks.nan_to_num() @ bodies).abs() @ parts
            lacking = sizes.isnan().to(sizes) @ (bodies.abs() @ parts) > 0
            sizes = torch.where(lacking, sizes, ranges)
        return sizes.minimum(most), shocks.minimum(most).maximum(-most)

    def _averages(self, sizes: Tensor, shocks: Tensor) -> Tensor:
        sizes, shocks = sizes.transpose(0, 1), shocks.transpose(0, 1).nan_to_num()
        if sizes.isnan().any():
            # A missing move is taken to be as large as the last ones, and to go nowhere.
            sizes = torch.where(sizes.isnan(), trailing_mean(sizes, 10, 1.0), sizes)
        averages = []
        for place, rate in enumerate(self.rates.tolist()):
            start = shocks.new_full((1, *shocks.shape[1:]), float(place < SIZES))
            added = rate * (sizes if place < SIZES else shocks)
            averages.append(decayed_sums(torch.cat([start, added]), 1 - rate))
        return torch.stack(averages).transpose(1, 2)

    def begin(self, residuals: Tensor, pooled: bool, traits: Sequence[Trait] = ()) -> "Volatility":
        """The prior, for ``[paths, steps, channels]`` residuals. Only a series has ``traits``."""
        base = to_slots(residuals, pooled).abs().nanmean(1).nan_to_num()
        self.base, self.per_level = base * (base > 1e-9), torch.zeros_like(base)
        lives = base.new_tensor([*constants.SIZE_LOADINGS, *constants.LEVERAGE_HALF_LIVES])
        self.rates = 1 - 0.5 ** (1 / lives)
        sizes = list(constants.SIZE_LOADINGS.values())
        prior = [1 - sum(sizes), *sizes, *[0.0] * (2 * (len(lives) - SIZES) + 1)]
        self.loadings = base.new_tensor(prior)[:, None].repeat(1, base.shape[1])
        self.spike = base.new_tensor(constants.SPIKE if traits else math.inf)
        return self

    def follow_bars(self, traits: Sequence[Trait], residuals: Tensor, unit: Tensor) -> None:
        """Let a bar's fields share their close's scale, which reads the high less the low.

        That is both wicks and the body: the close's move less the gap before the open.
        """
        if all(trait.close is None for trait in traits):
            return
        leaders = [k if trait.close is None else trait.close for k, trait in enumerate(traits)]
        self.leaders, own = torch.tensor(leaders), torch.eye(len(traits), dtype=unit.dtype)
        wicks = unit.new_tensor([trait.wick for trait in traits])[:, None]
        in_bar = own[self.leaders] * (1 - own)
        bodies = (own - in_bar * (1 - wicks)) * (self.base[0] * unit)[:, None]
        parts = own + in_bar * wicks
        usual = ((residuals[0] * inverse(self.base)).nan_to_num() @ bodies).abs() @ parts
        seen = ~(residuals[0].isnan().to(own) @ (bodies.abs() @ parts) > 0)
        self.blend = torch.stack([bodies, parts * inverse((usual * seen).sum(0) / seen.sum(0))])

    def fit(self, residuals: Tensor, levels: Tensor | None, chances: Tensor | None = None) -> None:
        """Move the loadings from the prior to the data, and to a constant as far as that is likely.

        Many paths' moves may be proportional to positive ``levels``. A series has the ``chances``
        that its volatility varies, and its channels read the market.
        """
        state, shocks = self.states(residuals)[:, :, :-1], residuals * inverse(self.base)
        pooled, level = len(self.base) == 1, torch.zeros_like(shocks)
        if levels is not None:
            self.per_level = 1 / to_slots(levels, pooled).mean(1)
            level = levels * self.per_level
        # Spikes count in full here. A limit that follows the state would be learnt as persistence.
        sizes = self._counted(shocks, shocks.new_tensor(math.inf))[0]
        sizes = sizes.masked_fill(self.base == 0, math.nan)
        moving = (self.base > 0).any(0) & (chances is None or chances > 0)
        if len(self.leaders):
            moving &= self.leaders == torch.arange(len(moving))
        market = (
            moving.to(shocks) / moving.sum() if chances is not None and moving.sum() > 1 else None
        )
        common = [] if market is None else _features(state @ market)
        leverage = np.repeat(constants.LEVERAGE_DOUBT, len(state) - SIZES)
        doubts = [1, *[constants.SIZE_DOUBT] * SIZES, *leverage, 1]
        doubts += [constants.MARKET_DOUBT] * len(common)
        prior = np.pad(self.loadings[:, 0].numpy(), (0, len(common)))
        found = np.eye(len(prior))[:, :1].repeat(len(moving), 1)
        for k in moving.nonzero()[:, 0].tolist():
            own = [torch.ones_like(level[..., k]), *_features(state[..., k]), level[..., k]]
            rows = ~sizes[..., k].isnan()
            x = torch.stack([*own, *common], -1)[rows].numpy()
            loadings = _loadings(x, sizes[..., k][rows].numpy(), prior, np.array(doubts))
            if chances is None:
                chance = _chance_to_vary(shocks[..., k][rows].numpy(), x @ loadings)
            else:
                chance, loadings = float(chances[k]), _stationary(loadings, x.mean(0))
            found[:, k] += chance * (loadings - found[:, k])
        self.loadings, loadings = torch.from_numpy(found).split([len(self.loadings), len(common)])
        if market is not None:
            self.market, self.market_loadings = market, loadings

    def damp(self, real: Tensor, drawn: Tensor) -> None:
        """Noise widens a bar of no range, and the scale would feed on that again and again."""
        ours, theirs = (self._counted(x, self.spike)[0].mean(0) for x in (drawn, real))
        self.damping = torch.where(ours > 0, theirs / ours, 1)

    def chances(self, residuals: Tensor) -> Tensor:
        """That each channel's volatility varies, by the present loadings."""
        factors = self.factor(self.states(residuals)[:, :, :-1])
        found = []
        for shocks, factor in zip(residuals.unbind(2), factors.unbind(2), strict=True):
            rows = ~shocks.isnan()
            found.append(_chance_to_vary(shocks[rows].numpy(), factor[rows].numpy()))
        return residuals.new_tensor(found)

    def hold_constant(self, channels: Tensor | slice) -> "Volatility":
        self.loadings[0, channels], self.loadings[1:, channels] = 1, 0
        return self

    def scales(self, residuals: Tensor, levels: Tensor | None = None) -> Tensor:
        """The scale of each training residual. This also sets the limits from their extremes."""
        level = None if levels is None else levels * self.per_level
        factor = self.factor(self.states(residuals)[:, :, :-1], level)
        shocks = (residuals * inverse(self.base)).nan_to_num().abs()
        most = constants.HEADROOM * torch.stack([factor.amax((0, 1)), shocks.amax((0, 1))])
        self.limits = torch.cat([factor.amin((0, 1))[None] / constants.HEADROOM, most])
        return factor * self.base


def _features(state: Tensor) -> list[Tensor]:
    """The sizes, the trends' rising parts and their falling parts."""
    rising = state[SIZES:].relu()
    return [*state[:SIZES], *rising, *(rising - state[SIZES:])]


def _by_average(loadings: Tensor) -> tuple[Tensor, Tensor]:
    """Loadings on the `_features` as loadings on the averages, and on the trends' magnitudes."""
    rising, falling = (loadings[SIZES:] / 2).chunk(2)
    return torch.cat([loadings[:SIZES], rising - falling]), rising + falling


def recent_size(state: Tensor) -> Tensor:
    """The one average that a kernel may condition on."""
    return state[1]


def _loadings(x: Array, sizes: Array, prior: Array, doubts: Array) -> Array:
    """Reweighted, because an error's size follows the scale itself."""
    loadings, sizes = prior, sizes / max(sizes.mean(), 1e-12)
    for _ in range(3):
        fitted = np.maximum(x @ loadings, 0.1)
        errors = fitted * max((sizes / fitted).std(), 0.3)
        loadings = non_negative(x / errors[:, None], sizes / errors, prior, doubts)
    return loadings


def _stationary(loadings: Array, means: Array) -> Array:
    """With a mean factor of 1, of which past moves explain no more than they may."""
    explained = float(loadings[1:] @ means[1:])
    kept = min(explained / float(loadings @ means), constants.PERSISTENCE)
    return np.array([1 - kept, *loadings[1:] * kept / max(explained, 1e-12)])


def _chance_to_vary(shocks: Array, factors: Array) -> float:
    """Against Gaussian noise of one size. Markets have fat tails too, which count as evidence."""
    if not shocks.any():
        return 0.0
    factors = np.maximum(factors, 1e-6)
    squares = (shocks / factors) ** 2
    gaussian = -np.log(squares.mean() / np.mean(shocks**2)) / 2 - np.log(factors).mean()
    # What Student's law of 8 degrees of freedom gains over the Gaussian, at the same variance.
    student = 0.6127 - 4.5 * np.log1p(squares / squares.mean() / 6).mean()
    odds = len(shocks) * (gaussian + max(student, 0)) - math.log(len(shocks)) / 2
    return float(np.round(1 / (1 + math.exp(-max(odds, -50))), 2))
