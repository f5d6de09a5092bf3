"""Classical strategies behind the deep hedger's interface."""

from typing import Any

import torch
from torch import Tensor

from hedging.problem import Claim, Greeks, Market, Terms
from hedging.strategies.strategy import Plan, Strategy
from sbts_torch.base import checks
from sbts_torch.errors import InputError

SCENARIOS = 512


class BlackScholesDelta(Strategy):
    """Holds the Black–Scholes delta and asks the Black–Scholes price.

    Without a ``volatility`` it uses the trailing one, which needs a ``warmup``. A claim with no
    closed form is valued by simulation, with independent assets. ``terms`` are `DeepHedger`'s.
    """

    def __init__(self, claim: Claim, *, volatility: float | None = None, **terms: Any) -> None:
        self.terms = Terms(claim, **terms)
        if volatility is None and not self.terms.warmup:
            raise InputError(
                "A baseline needs a volatility. Pass one, or a warmup to use the trailing one."
            )
        self._volatility = (
            None if volatility is None else checks.number("volatility", volatility, above=0)
        )

    def _greeks(self, market: Market, steps: int | None = None) -> Greeks:
        spots = market.spots
        volatility = (
            market.trailing_volatility()
            if self._volatility is None
            else torch.full_like(spots, self._volatility)
        )
        greeks = closed_form(market, volatility)
        return _simulated(market, volatility, steps or spots.shape[1]) if greeks is None else greeks

    def _plan(self, market: Market) -> Plan:
        greeks = self._greeks(market)
        return Plan(greeks.delta, None, greeks.value[:, 0])


class NoHedge(BlackScholesDelta):
    """Asks the Black–Scholes price and holds nothing."""

    def _plan(self, market: Market) -> Plan:
        return Plan(torch.zeros_like(market.spots), None, self._greeks(market, 1).value[:, 0])


class WhalleyWilmott(BlackScholesDelta):
    """A band around the delta, of half-width ``(3 cost · discount · S Γ² / (2 aversion))^⅓``."""

    def __init__(
        self, claim: Claim, *, aversion: float = 1.0, volatility: float | None = None, **terms: Any
    ) -> None:
        super().__init__(claim, volatility=volatility, **terms)
        self._aversion = checks.number("aversion", aversion, above=0)

    def _plan(self, market: Market) -> Plan:
        value, delta, gamma = self._greeks(market)
        cube = 1.5 * self.terms.cost * market.discount_left * market.spots * gamma.square()
        return Plan(delta, (cube / self._aversion) ** (1 / 3), value[:, 0])


def closed_form(market: Market, volatility: Tensor) -> Greeks | None:
    """The value, ``[paths, steps]``, with delta and gamma, ``[paths, steps, assets]``, if known."""
    spread = volatility[..., :1] * market.left.sqrt()
    greeks = market.terms.claim.black_scholes(market.spots[..., :1], spread, market.discount_left)
    if greeks is None:
        return None
    others = (0, market.terms.assets - 1)
    return Greeks(greeks.value[..., 0], *(torch.nn.functional.pad(x, others) for x in greeks[1:]))


def _simulated(market: Market, volatility: Tensor, steps: int) -> Greeks:
    """Greeks by bumping the prices after each step, on common scenarios."""
    prices, terms = market.prices, market.terms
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
            logs = sigma * market.interval**0.5 * _walks(shocks[:, : left + 1])
            logs += (terms.rate - sigma**2 / 2) * elapsed[:left]
            future = scenarios[:, :, step + 1 :].copy_(logs.exp_() * spot[:, None, None])
            value[rows, step] = middle = _mean_payoff(market, scenarios, step)
            for asset in range(terms.assets):
                bump = (0.5 * volatility[rows, step, asset] * market.interval**0.5).clamp(1e-4, 0.1)
                future[..., asset] *= (1 + bump)[:, None, None]
                up = _mean_payoff(market, scenarios, step)
                future[..., asset] *= ((1 - bump) / (1 + bump))[:, None, None]
                down = _mean_payoff(market, scenarios, step)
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


def _mean_payoff(market: Market, scenarios: Tensor, step: int) -> Tensor:
    payoff = market.payoff(scenarios.flatten(0, 1))
    return payoff.view(-1, SCENARIOS).mean(1) * market.discount_left[step]
