"""The delta hedges of a backtest, given every advantage that the training dates offer."""

from itertools import product
from typing import Any

import torch
from torch import Tensor

from hedging.policies import Plan, follow
from hedging.pricing import ValueFunction, VolatilityForecast, hedge_ratios
from hedging.problem import LEAST_VOLATILITY, Claim, Market, Risk, Terms
from hedging.strategies import BlackScholesDelta, NoHedge, Strategy, accounts

BLENDS = (None, 1.0, 0.8, 0.6, 0.4, 0.2, 0.0)
"""The hedgers' own forecast; or the trailing variance's share, beside the training history's."""
FACTORS = (0.8, 0.9, 1.0, 1.1, 1.25)


MOST_WINDOWS, MOST_STEPS = 3000, 100_000
"""A rival is fitted on at most so many windows, which have at most about so many steps in all."""


def _some(windows: Tensor, terms: Terms) -> Tensor:
    """The windows to fit a rival on. Long ones overlap more, so fewer of them say as much."""
    return windows[:: -(-len(windows) // min(MOST_WINDOWS, MOST_STEPS // terms.steps))]


def learnt_value(claim: Claim, training: Tensor, **terms: Any) -> ValueFunction:
    """The one value function of a backtest's strategies, for markets like the ``training`` one."""
    delta = BlackScholesDelta(claim, **terms)
    delta._greeks(delta._market(delta.terms.checked(_some(training, delta.terms))))
    return delta._value


class WithCosts(Strategy):
    """A baseline that adds its mean costs on the ``training`` windows to its premium."""

    def __init__(self, baseline: Strategy, training: Tensor) -> None:
        self.terms, self._baseline, self._charge = baseline.terms, baseline, 0.0
        if self.terms.proportional or self.terms.fixed:
            self._charge = float(accounts(baseline, _some(training, self.terms)).costs.mean())

    def _plan(self, market: Market) -> Plan:
        plan = self._baseline._plan(market)
        return plan._replace(premium=plan.premium + self._charge)


class FittedDelta(BlackScholesDelta):
    """The delta and the premium, each at its best blend of volatilities in ``training``."""

    def __init__(
        self,
        claim: Claim,
        training: Tensor,
        risk: Risk,
        value: ValueFunction | None = None,
        **terms: Any,
    ) -> None:
        super().__init__(claim, **terms)
        if value is not None:
            self._start_from(value)
        market = self._market(self.terms.checked(_some(training, self.terms)))
        self._long_run = market.returns.square().mean((0, 1)) / market.interval
        self._forecast = VolatilityForecast(self.terms.assets).to(training)
        self._forecast.fit(self._market(self.terms.checked(training)))
        blends = list(product(BLENDS, FACTORS))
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


class LeastSquares(BlackScholesDelta):
    """The delta, carried over to the traded assets by one hedge ratio each for all dates.

    The ratios are a regression's on the ``training`` windows: of each step's returns, or of those
    over the claim's whole life, whichever hedged those windows better.
    """

    def __init__(self, claim: Claim, training: Tensor, value: ValueFunction, **terms: Any) -> None:
        super().__init__(claim, **terms)
        self._start_from(value)
        market = self._market(self.terms.checked(_some(training, self.terms)))
        lives = market.prices[:, -1] / market.prices[:, 0]
        moves = (market.returns.flatten(0, 1).expm1(), lives)
        candidates = [hedge_ratios(self.terms.tradable, each.T.cov()) for each in moves]

        def error(ratios: Tensor) -> float:
            self._fitted = ratios
            return float(market.outcome(follow(market, self._plan(market))[0]).var())

        self._fitted = min(candidates, key=error)

    def _ratios(self, market: Market) -> Tensor:
        return self._fitted.to(market.spots)


def fair_premiums(
    claim: Claim, windows: Tensor, value: ValueFunction | None = None, **terms: Any
) -> Tensor:
    """The Black–Scholes price at the volatility that each window went on to have."""
    # With no warm-up, this is what the holder of an American option believes.
    usual = float(windows[..., 0].log().diff().std()) * (terms["steps"] / terms["maturity"]) ** 0.5
    usual = min(max(usual, LEAST_VOLATILITY), 4)
    hindsight = _Hindsight(claim, volatility=usual, **terms)
    if value is not None:
        hindsight._start_from(value)
    return hindsight.premiums(windows)


class _Hindsight(NoHedge):
    def _varies(self) -> tuple[bool, bool]:
        return True, self._correlation is None

    def _volatilities(self, market: Market) -> Tensor:
        variance = market.returns[:, self.terms.warmup :].square().mean(1, keepdim=True)
        volatility = (variance / market.interval).sqrt().clamp(min=LEAST_VOLATILITY)
        return volatility.expand_as(market.spots)
