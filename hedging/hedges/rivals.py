"""The delta hedges of a backtest, given every advantage that the training dates offer."""

from itertools import product
from typing import Any

import torch
from torch import Tensor

from hedging.pricing import VolatilityForecast, split
from hedging.problem import LEAST_VOLATILITY, Claim, Market, Risk
from hedging.strategies import BlackScholesDelta, NoHedge, Plan, Strategy, accounts, follow

BLENDS = (None, 1.0, 0.8, 0.6, 0.4, 0.2, 0.0)
"""The hedgers' own forecast; or the trailing variance's share, beside the training history's."""
FACTORS = (0.8, 0.9, 1.0, 1.1, 1.25)


def _some(windows: Tensor, claim: Claim) -> Tensor:
    """Simulated Greeks are slow, so they are fitted on fewer windows."""
    return windows[:: -(-len(windows) // (3000 if split(claim)[1] is None else 120))]


class WithCosts(Strategy):
    """A baseline that adds its mean costs on the ``training`` windows to its premium."""

    def __init__(self, baseline: Strategy, training: Tensor) -> None:
        self.terms, self._baseline, self._charge = baseline.terms, baseline, 0.0
        if self.terms.proportional or self.terms.fixed:
            self._charge = float(accounts(baseline, _some(training, self.terms.claim)).costs.mean())

    def _plan(self, market: Market) -> Plan:
        plan = self._baseline._plan(market)
        return plan._replace(premium=plan.premium + self._charge)


class FittedDelta(BlackScholesDelta):
    """The delta and the premium, each at its best blend of volatilities in ``training``."""

    def __init__(self, claim: Claim, training: Tensor, risk: Risk, **terms: Any) -> None:
        super().__init__(claim, **terms)
        market = self._market(self.terms.checked(_some(training, self.terms.claim)))
        self._long_run = market.returns.square().mean((0, 1)) / market.interval
        self._forecast = VolatilityForecast(self.terms.assets).to(training)
        self._forecast.fit(self._market(self.terms.checked(training)))
        closed = split(self.terms.claim)[1] is None
        blends = list(product(BLENDS, FACTORS) if closed else product((None, *BLENDS[1::2]), [1.0]))
        outcomes, prices = [], []
        for self._blend in blends:
            plan = super()._plan(market)
            held = follow(market, plan)[0]
            # The training dates' own drift is no skill of the hedge.
            drift = (held * market.moves.mean((0, 1))).sum((1, 2))
            outcomes.append(market.outcome(held) - drift)
            prices.append(plan.premium)

        def loss(pair: tuple[int, ...]) -> float:
            pnl = outcomes[pair[0]] + prices[pair[1]]
            return float(risk(pnl) + prices[pair[1]].mean() if risk.cash_invariant else pnl.var())

        hedge, price = min(product(range(len(blends)), repeat=2), key=loss)
        self._hedge_blend, self._price_blend = blends[hedge], blends[price]
        self._charge = risk.missing_cash(outcomes[hedge] + prices[price])

    def _volatilities(self, market: Market) -> Tensor:
        share, factor = self._blend
        if share is None:
            return factor * self._forecast(market)
        trailing = market.trailing_volatility().square()
        return factor * torch.lerp(self._long_run.to(trailing), trailing, share).sqrt()

    def _plan(self, market: Market) -> Plan:
        self._blend = self._price_blend
        premium = self._price(market) + self._charge.to(market.spots)
        self._blend = self._hedge_blend
        return super()._plan(market)._replace(premium=premium.clamp(*market.bounds()))


def fair_premiums(claim: Claim, windows: Tensor, **terms: Any) -> Tensor:
    """The Black–Scholes price at the volatility that each window went on to have."""
    # With no warm-up, this is what the holder of an American option believes.
    usual = float(windows[..., 0].log().diff().std()) * (terms["steps"] / terms["maturity"]) ** 0.5
    usual = min(max(usual, LEAST_VOLATILITY), 4)
    return _Hindsight(claim, volatility=usual, **terms).premiums(windows)


class _Hindsight(NoHedge):
    def _volatilities(self, market: Market) -> Tensor:
        variance = market.returns[:, self.terms.warmup :].square().mean(1, keepdim=True)
        volatility = (variance / market.interval).sqrt().clamp(min=LEAST_VOLATILITY)
        return volatility.expand_as(market.spots)
