"""A claim's Greeks under Black and Scholes: by formula where there is one, else by simulation."""

import torch
from torch import Tensor

from hedging.problem import Book, Claim, Greeks, Market, on_first_asset

SCENARIOS = 512


def split(claim: Claim) -> tuple[Book | None, Book | None]:
    """The parts that have a closed form, and the others."""
    one = torch.ones(1, device="cpu")
    closed = tuple(part for part in claim.parts() if part[1].black_scholes(one, one, one))
    others = tuple(part for part in claim.parts() if not any(part[1] is x for _, x in closed))
    return Book(closed) if closed else None, Book(others) if others else None


def closed_form(market: Market, volatility: Tensor) -> Greeks | None:
    """Of the parts that have one: the value, ``[paths, steps]``, and delta and gamma by asset."""
    claim: Claim | None = market.terms.claim
    if isinstance(claim, Book):
        claim = split(claim)[0]
    spread = volatility[..., :1] * market.left.sqrt()
    greeks = claim and claim.black_scholes(market.spots[..., :1], spread, market.discount_left)
    if not greeks:
        return None
    others = (0, market.terms.assets - 1)
    return Greeks(greeks.value[..., 0], *(torch.nn.functional.pad(x, others) for x in greeks[1:]))


def lognormal_greeks(market: Market, volatility: Tensor, correlation: Tensor, steps: int) -> Greeks:
    """Of the whole claim, over its first ``steps`` at least.

    Shape: ``correlation`` broadcasts to ``[paths, steps, assets, assets]``.
    """
    known, rest = closed_form(market, volatility), split(market.terms.claim)[1]
    if rest is None:
        zeros = torch.zeros_like(volatility)
        return known or Greeks(zeros[..., 0], zeros, zeros)
    variances, axes = torch.linalg.eigh(correlation)
    root = (axes * variances.relu().sqrt()[..., None, :]) @ axes.mT
    simulated = _simulated(market, rest, volatility, root.expand(*volatility.shape, -1), steps)
    return Greeks(*map(torch.add, known, simulated)) if known else simulated


def _simulated(
    market: Market, claim: Claim, volatility: Tensor, root: Tensor, steps: int
) -> Greeks:
    """Greeks by bumping the prices after each step, on common scenarios."""
    prices, terms = market.prices, market.terms
    moved = range(1 if on_first_asset(claim) else terms.assets)
    shocks = _sobol_normals(terms.steps + 1, terms.assets).to(prices)
    elapsed = torch.arange(1, terms.steps + 1, device=prices.device)[:, None] * market.interval
    value = torch.zeros_like(volatility[..., 0])
    delta, gamma = torch.zeros_like(volatility), torch.zeros_like(volatility)
    size = max(1, (1 << 20) // shocks.numel())
    for rows in (slice(first, first + size) for first in range(0, len(prices), size)):
        scenarios = prices[rows, None].repeat(1, SCENARIOS, 1, 1)
        for step in reversed(range(steps)):
            sigma, spot = volatility[rows, None, step, None], prices[rows, step]
            left = terms.steps - step
            walks = _walks(shocks[:, : left + 1])
            if terms.assets > 1:
                walks = (walks.flatten(0, 1) @ root[rows, step]).unflatten(1, walks.shape[:2])
            logs = sigma * market.interval**0.5 * walks
            logs += (terms.rate - sigma**2 / 2) * elapsed[:left]
            future = scenarios[:, :, step + 1 :].copy_(logs.exp_() * spot[:, None, None])
            value[rows, step] = middle = _mean_payoff(market, claim, scenarios, step)
            for asset in moved:
                bump = (0.5 * volatility[rows, step, asset] * market.interval**0.5).clamp(1e-4, 0.1)
                future[..., asset] *= (1 + bump)[:, None, None]
                up = _mean_payoff(market, claim, scenarios, step)
                future[..., asset] *= ((1 - bump) / (1 + bump))[:, None, None]
                down = _mean_payoff(market, claim, scenarios, step)
                future[..., asset] /= (1 - bump)[:, None, None]
                move = bump * spot[:, asset]
                delta[rows, step, asset] = (up - down) / (2 * move)
                gamma[rows, step, asset] = (up - 2 * middle + down) / move**2
    return Greeks(value, delta, gamma)


def _sobol_normals(steps: int, assets: int) -> Tensor:
    """Fixed, antithetic points, which make the simulated values a smooth function of the state."""
    with torch.device("cpu"):
        engine = torch.quasirandom.SobolEngine(steps * assets, scramble=True, seed=0)
        half = torch.special.ndtri(engine.draw(SCENARIOS // 2, dtype=torch.float64))
    return torch.cat([half, -half]).view(SCENARIOS, steps, assets)


def _walks(shocks: Tensor) -> Tensor:
    """Random walks, one step shorter. The first shock, the most evenly spread, sets their ends."""
    free = shocks[:, 1:].cumsum(1)
    steps = free.shape[1]
    share = torch.arange(1, steps + 1, device=free.device).to(free)[:, None] / steps
    return free + share * (steps**0.5 * shocks[:, :1] - free[:, -1:])


def _mean_payoff(market: Market, claim: Claim, scenarios: Tensor, step: int) -> Tensor:
    payoff = market.payoff(scenarios.flatten(0, 1), claim)
    return payoff.view(-1, SCENARIOS).mean(1) * market.discount_left[step]
