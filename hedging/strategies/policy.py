"""From a market to a plan: features free of the price level, the networks, and the premium."""

import torch
from torch import Tensor, nn

from hedging.problem import LEAST_VOLATILITY, Greeks, Market, Terms
from hedging.strategies.baselines import closed_form
from hedging.strategies.networks import StepNetworks
from hedging.strategies.strategy import Plan

SIZE_HALF_LIVES = (3.0, 60.0)
TREND_HALF_LIFE = 8.0


class Policy(nn.Module):
    """The networks correct the Black–Scholes delta, or zero if the claim has no closed form.

    The buffers hold the data's scales, so that one learning rate serves any price level.
    """

    calibrated: Tensor
    volatility: Tensor
    position_unit: Tensor
    cash_unit: Tensor
    base_premium: Tensor
    signal_scales: Tensor
    start_scales: Tensor

    def __init__(self, terms: Terms, width: int, state_premium: bool) -> None:
        super().__init__()
        self.terms = terms
        blank = torch.ones(2, terms.length, terms.assets + terms.signals, device="cpu")
        market, one = Market(terms, blank, blank), blank.new_ones(())
        self.register_buffer("calibrated", one == 0)
        self.register_buffer("volatility", blank.new_full((terms.assets,), 0.2))
        self.register_buffer("position_unit", blank.new_ones(terms.assets))
        self.register_buffer("cash_unit", one)
        self.register_buffer("base_premium", one * 0)
        volatility, signals = self._observe(market)
        starts = self._starts(market, signals, closed_form(market, volatility)).shape[1]
        self.register_buffer("signal_scales", _scales(signals.flatten(0, 1)))
        self.register_buffer("start_scales", blank.new_zeros(2, starts))
        inputs = self._features(market, volatility, signals).shape[2]
        self.networks = StepNetworks(
            terms.steps, inputs, width, terms.assets * (2 if terms.cost else 1)
        )
        self.premium = nn.Parameter(blank.new_zeros(1 + starts * state_premium))

    def _observe(self, market: Market) -> tuple[Tensor, Tensor]:
        """The volatility that scales distances, and all signals. Both have a column per step."""
        if not self.terms.warmup:
            return self.volatility.expand_as(market.spots), market.signals
        volatility = market.trailing_volatility()
        returns = market.returns / (self.volatility * market.interval**0.5)
        sizes = [market.trailing(returns.abs(), half_life) for half_life in SIZE_HALF_LIVES]
        trend = market.trailing(returns, TREND_HALF_LIFE)
        return volatility, torch.cat(
            [volatility / self.volatility, *sizes, trend, market.signals], 2
        )

    def _features(self, market: Market, volatility: Tensor, signals: Tensor) -> Tensor:
        spread = volatility[..., :1] * market.left.sqrt()
        distances = self.terms.claim.state(market.prices)[:, :-1] / spread
        if self.terms.assets > 1:
            others = (market.spots / market.prices[:, :1]).log()[..., 1:]
            distances = torch.cat(
                [distances, others / (self.volatility[1:] * self.terms.maturity**0.5)], 2
            )
        standardised = (signals - self.signal_scales[0]) * self.signal_scales[1]
        # Bounded inputs keep the position sane in markets wilder than any in training.
        bounded = 3 * (torch.cat([distances, standardised], 2) / 3).tanh()
        clock = 4 * (market.left / self.terms.maturity).sqrt() - 2.5
        return torch.cat([bounded, clock.expand_as(spread)], 2)

    def _starts(self, market: Market, signals: Tensor, greeks: Greeks | None) -> Tensor:
        """What the premium may be linear in. Shape: ``[paths, features]``."""
        worth = market.prices[:, 0] if greeks is None else greeks.value[:, :1]
        return torch.cat([signals[:, 0], worth / self.cash_unit], 1)

    def forward(self, market: Market) -> Plan:
        terms, (volatility, signals) = self.terms, self._observe(market)
        greeks = closed_form(market, volatility)
        outputs = self.networks(self._features(market, volatility, signals))
        centre, width = outputs[..., : terms.assets] * self.position_unit, None
        if greeks is not None:
            centre = centre + greeks.delta
        if terms.cost:
            # Whalley and Wilmott's shape, (cost · gamma²)^⅓, with a size that is learnt.
            spread = self.volatility * terms.maturity**0.5
            curvature = (
                0.3 if greeks is None else greeks.gamma * market.spots * spread / self.position_unit
            )
            shape = (terms.cost / spread * (curvature**2 + 1e-4)) ** (1 / 3)
            width = self.position_unit * shape * outputs[..., terms.assets :].clamp(max=8).exp()
        premium = self.average_premium().expand(len(centre))
        if len(self.premium) > 1:
            starts = (
                self._starts(market, signals, greeks) - self.start_scales[0]
            ) * self.start_scales[1]
            premium = premium + self.cash_unit * starts @ self.premium[1:]
        return Plan(centre, width, premium)

    def average_premium(self) -> Tensor:
        return self.base_premium + self.cash_unit * self.premium[0]

    @torch.no_grad()
    def calibrate(self, market: Market) -> None:
        """Take the scales from a sample of the training paths."""
        variance = market.returns.square().mean((0, 1)) / market.interval
        self.volatility.copy_(variance.sqrt().clamp(min=LEAST_VOLATILITY))
        move = market.prices[:, 0].mean(0) * self.volatility * self.terms.maturity**0.5
        spread = market.liability.std(correction=0)
        spread = spread if spread > 0 else 0.1 * move[0]
        self.position_unit.copy_(spread / move / self.terms.assets)
        self.cash_unit.copy_(0.3 * spread)
        volatility, signals = self._observe(market)
        starts = self._starts(market, signals, closed_form(market, volatility))
        self.signal_scales.copy_(_scales(signals.flatten(0, 1)))
        self.start_scales.copy_(_scales(starts))
        self.base_premium.copy_(-market.outcome(self(market).centre).mean())
        self.calibrated.fill_(True)


def _scales(samples: Tensor) -> Tensor:
    """Each column's mean and inverse deviation; a constant column is switched off."""
    mean = samples.mean(0)
    deviation = (samples - mean).square().mean(0).sqrt()
    return torch.stack([mean, torch.where(deviation > 1e-5 * mean.abs(), 1 / deviation, 0)])
