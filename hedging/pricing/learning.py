"""How a value network is learnt: it must replicate the claim on lognormal paths.

Along a path, the payoff is the first value, plus the delta's gains, plus the gamma's on the squared
shocks, and a rest that none of those foretells. So least squares on that sum finds all three, with
no nested simulation and no derivative of the payoff.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import torch
from torch import Tensor

from hedging.pricing.network import Inputs, ValueNetwork
from hedging.pricing.scenarios import MOST_SPREAD, Law, MadeUpMarket, Scenarios, median
from hedging.pricing.soap import Soap
from hedging.pricing.states import influences
from hedging.problem import Market, Terms, is_listed
from sbts_torch.base import Noise, keyed_generator

BATCH, FEWEST_PATHS, BATCHES_DRAWN = 2048, 16, 8
"""A batch has so many steps of paths, but at least so many paths. Several are drawn at once."""
LEARNING_RATE, WARM_UP = 0.01, 20
LARGEST_GRADIENT = 5.0
"""A gradient is cut to so many times the recent ones, so that no rare path undoes the learning."""
PILOT_PATHS, PILOT_FACTORS = 2048, (1, 2, 4, 8)
"""The paths that set the scales, and factors on their volatility for a claim that seldom pays."""
SELDOM = 0.02
"""A claim seldom pays if its payoff differs from the usual one on a smaller share of paths."""
LATE_WEIGHT = 0.4
"""Of a path that enters late, whose error also holds that of a value far from the sale."""


class Batch(NamedTuple):
    """Paths' ``inputs`` and ``liability``; and what the network's slopes multiply at each step."""

    inputs: Inputs
    liability: Tensor
    moves: Tensor
    squares: Tensor
    entry: Tensor
    weights: Tensor


def learn(network: ValueNetwork, terms: Terms, law: Law) -> None:
    """Fit ``network`` to the claim of ``terms``. The same arguments give the same weights."""
    like = law.sales
    noise = Noise(keyed_generator(0), like.dtype, like.device)
    full_precision = torch.autocast(like.device.type, enabled=False)
    with torch.inference_mode(False), torch.no_grad(), full_precision:
        law = _where_it_pays(terms, law, noise)
        _measure(network, terms, law, noise)
        batches = _batches(network, terms, law, noise)
        network.start_weights(next(batches).inputs, noise)
        weights = [each.requires_grad_() for each in network.weights()]
        optimisers = [Soap(each) for each in weights]
        rounds, usual = rounds_for(terms, law), math.inf
        for done, batch in enumerate(islice(batches, rounds)):
            with torch.enable_grad():
                gradients = torch.autograd.grad(_loss(network, batch, terms.maturity), weights)
            size = float(torch.stack([each.norm() for each in gradients]).norm()) + 1e-30
            kept = min(size, LARGEST_GRADIENT * usual)
            usual = 0.95 * usual + 0.05 * kept if done and usual > 1e-20 else kept
            rate = LEARNING_RATE * min((done + 1) / WARM_UP, 1 - done / rounds)
            for optimiser, gradient in zip(optimisers, gradients, strict=True):
                optimiser.step(gradient * (kept / size), rate)
        for each in weights:
            each.requires_grad_(False)
    network.to(like.dtype)


def rounds_for(terms: Terms, law: Law) -> int:
    """More steps leave a hedge less error, beside which that of the delta must stay small."""
    rounds = min(max(220 * terms.steps**0.5, 500), 1800)
    return round(rounds * (1.6 if terms.assets > 1 else 1) * (1.3 if law.volatility_varies else 1))


def _pilot(terms: Terms, law: Law, factor: float, noise: Noise) -> Market:
    """Plain paths at so many times the typical volatility, on which the payoff is defined."""
    volatility = (factor * law.volatility).clamp(max=MOST_SPREAD / terms.maturity**0.5)
    steady = replace(law, volatility=volatility, volatility_varies=False)
    market, *_, entry = steady.draw(terms, PILOT_PATHS, noise)
    kept = market.prices[(entry == 0) & market.liability.isfinite()]
    return MadeUpMarket(terms, kept, kept)


def _paying_pilot(terms: Terms, law: Law, noise: Noise) -> tuple[float, Market]:
    """The calmest pilot on which the payoff is not nearly always the same, and its factor."""
    for factor in PILOT_FACTORS:
        market = _pilot(terms, law, factor, noise)
        if (market.liability != market.liability.median()).float().mean() >= SELDOM:
            break
    return factor, market


def _where_it_pays(terms: Terms, law: Law, noise: Noise) -> Law:
    """A claim far out of the money matters in wild markets, so its volatilities lean to those."""
    if not law.volatility_varies:
        return law
    return replace(law, volatility=law.volatility * _paying_pilot(terms, law, noise)[0] ** 0.5)


def _measure(network: ValueNetwork, terms: Terms, law: Law, noise: Noise) -> None:
    """Set the network's scales, and find the dates on which the payoff depends."""
    low, middle, high = (_pilot(terms, law, x, noise).liability for x in (0.5, 1, 2))
    factor, market = _paying_pilot(terms, law, noise)
    deviation = torch.stack([middle.std(), high.std() / 8, market.liability.std() / factor**2])
    power = ((high.std() + 1e-12) / (low.std() + 1e-12)).log() / math.log(4)
    power = power.nan_to_num().clamp(0, 2) if factor == 1 else power.new_tensor(2.0)
    network.sale = median(law.sales)
    network.volatility = law.volatility.clone()
    deviation = deviation.nan_to_num().max().clamp(min=1e-12)
    network.payoffs = torch.stack([middle.mean().nan_to_num(), deviation, power])
    spread = factor * law.volatility * terms.maturity**0.5
    network.influences, is_fixing = influences(market, spread)
    network.is_fixing = is_fixing.to(spread)
    is_users = not is_listed(terms.claim)
    ends_unsaid = is_users and market.alive() is None and market.ends_unsaid()
    flags = [is_users, ends_unsaid, law.volatility_varies, law.correlation_varies]
    network.flags = market.prices.new_tensor(flags)
    network.read_layout()


def _batches(network: ValueNetwork, terms: Terms, law: Law, noise: Noise) -> Iterator[Batch]:
    size = max(BATCH // terms.steps, FEWEST_PATHS)
    while True:
        inputs, *rest = _batch_of(network, law.draw(terms, size * BATCHES_DRAWN, noise))
        for first in range(0, size * BATCHES_DRAWN, size):
            rows = slice(first, first + size)
            yield Batch(Inputs(*(x[rows].float() for x in inputs)), *(x[rows] for x in rest))


def _batch_of(network: ValueNetwork, scenarios: Scenarios) -> Batch:
    market, volatility, correlation, shocks, entry = scenarios
    inputs = network.inputs(market, volatility, correlation[:, None])
    counts = market.dates.to(entry.device) >= entry[:, None, None]
    if (alive := network.alive(market)) is not None:
        counts = counts & alive
    together = shocks.sum(2, keepdim=True).square() - correlation.sum((1, 2))[:, None, None]
    squares = torch.cat([shocks.square() - 1, together], 2)
    # A late path's errors grow with its prices, which may have risen far.
    risen = (
        market.prices[torch.arange(len(entry), device=entry.device), entry] / market.prices[:, 0]
    )
    late = LATE_WEIGHT / risen.amax(1).clamp(min=1).square()
    weights = torch.where(entry > 0, late, 1) * counts.any(1)[:, 0]
    is_defined = market.liability.isfinite()
    liability, weights = torch.where(is_defined, market.liability, 0), weights * is_defined
    return Batch(inputs, liability, market.moves * counts, squares * counts, entry, weights)


def _loss(network: ValueNetwork, batch: Batch, maturity: float) -> Tensor:
    """The squared error of the replication, from each path's entry on."""
    value, delta, curvature = network(batch.inputs, maturity)
    gains = (delta * batch.moves).sum((1, 2)) + (curvature * batch.squares).sum((1, 2))
    first = value.gather(1, batch.entry[:, None])[:, 0]
    errors = (batch.liability - first - gains) / network.unit(batch.inputs)[:, 0, 0]
    return (batch.weights * errors.square()).sum()
