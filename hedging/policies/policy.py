"""From a market to a plan: features free of the price level, the networks, and the premium."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from hedging.formulas import Greeks, bounded, ridge_features, ridge_regression
from hedging.policies.bands import Plan
from hedging.policies.familiarity import Familiarity, Trust
from hedging.policies.networks import StepNetworks
from hedging.policies.premium import Premium, Sale
from hedging.pricing import (
    ValueFunction,
    VolatilityForecast,
    hedge_ratios,
    split,
    through_proxies,
)
from hedging.problem import LEAST_VOLATILITY, Marked, Market, Terms, is_listed

SIZE_HALF_LIVES = (3.0, 60.0)
TREND_HALF_LIFE = 8.0
CORRELATION_WARMUP = 20
"""From a warm-up of so many prices on, the start takes the trailing correlation."""


class View(NamedTuple):
    """What the networks and the premium read of a market, none of which is learnt."""

    features: Tensor
    greeks: Greeks | None
    sale: Sale
    trust: Tensor

    def trusting(self, share: float) -> "View":
        """This view, in which only that share of the networks' correction counts."""
        return self._replace(trust=share * self.trust)


class Policy(nn.Module):
    """The networks correct the start: the Black–Scholes delta, by formula or as learnt.

    The buffers hold the data's scales, so that one learning rate serves any price level.
    ``exposures`` predicts each instrument's delta, so that the networks trade it delta-hedged.
    ``ratios`` are the hedge ratios of the assets that cannot be traded to those that can.
    ``reach`` is the least and the most that the middle of a band may be.
    ``probes`` is set for a claim of the user's that ends early, and does not say when.
    """

    calibrated: Tensor
    volatility: Tensor
    position_unit: Tensor
    cash_unit: Tensor
    signal_scales: Tensor
    start_scales: Tensor
    exposures: Tensor
    probes: Tensor
    correlation: Tensor
    ratios: Tensor
    reach: Tensor
    closes = True
    """Whether it stops trading when the claim ends, as all but a speculator do."""

    def __init__(self, terms: Terms, width: int, state_premium: bool) -> None:
        super().__init__()
        self.terms = terms
        blank = torch.ones(2, terms.length, terms.channels, device="cpu")
        one = blank.new_ones(())
        self.register_buffer("calibrated", one == 0)
        self.register_buffer("probes", one == 0)
        self.register_buffer("volatility", blank.new_full((terms.assets,), 0.2))
        self.register_buffer("correlation", blank.new_ones(terms.assets).diag())
        self.register_buffer("ratios", hedge_ratios(terms.tradable, self.correlation))
        self.register_buffer("reach", blank.new_tensor([-math.inf, math.inf]))
        self.value = ValueFunction(terms)
        self._has_formula = split(terms.claim)[0] is not None
        # As a plain value too, since an exported program cannot branch on a tensor.
        self._probes = False
        self.register_load_state_dict_post_hook(_after_loading)
        self.forecast = VolatilityForecast(terms.assets)
        market = Market(terms, blank, blank, self.volatility)
        self.register_buffer("position_unit", blank.new_ones(terms.traded))
        self.register_buffer("cash_unit", one)
        volatility, signals = self._observe(market)
        starts = self._starts(market, signals, self.start(market, volatility)).shape[1]
        self.familiarity = Familiarity(terms)
        self.register_buffer("signal_scales", _scales(signals.flatten(0, 1)))
        self.register_buffer("start_scales", blank.new_zeros(2, starts))
        features = self._features(market, volatility, signals)
        basis = ridge_features(features).shape[2] if terms.instruments else 0
        self.register_buffer("exposures", blank.new_zeros(basis, terms.instruments, terms.assets))
        outputs = terms.traded * (1 + terms.proportional + terms.fixed)
        self.networks = StepNetworks(terms.steps, features.shape[2], width, outputs)
        self.premium = Premium(starts * state_premium, terms.assets)

    def _observe(self, market: Market) -> tuple[Tensor, Tensor]:
        """The volatility that scales distances, and all signals. Both have a column per step."""
        seen = torch.cat([market.signals, market.quotes[:, :-1, self.terms.assets :]], 2)
        if not self.terms.warmup:
            return self.volatility.expand_as(market.spots), seen
        volatility = self.forecast(market)
        unit = self.volatility * market.interval**0.5
        sizes = [market.trailing(market.sizes / unit, half_life) for half_life in SIZE_HALF_LIVES]
        trend = market.trailing(market.returns / unit, TREND_HALF_LIFE)
        return volatility, torch.cat([volatility / self.volatility, *sizes, trend, seen], 2)

    def _features(self, market: Market, volatility: Tensor, signals: Tensor) -> Tensor:
        spread = volatility[..., :1] * market.left.sqrt()
        distances = self.terms.claim.state(market.prices.clone())[:, :-1] / spread
        if self.terms.assets > 1:
            others = (market.spots / market.prices[:, :1]).log()[..., 1:]
            distances = torch.cat(
                [distances, others / (self.volatility[1:] * self.terms.maturity**0.5)], 2
            )
        clock = 4 * (market.left / self.terms.maturity).sqrt() - 2.5
        return torch.cat([bounded(distances), self._state(signals), clock.expand_as(spread)], 2)

    def _state(self, signals: Tensor) -> Tensor:
        return bounded((signals - self.signal_scales[0]) * self.signal_scales[1])

    def observed(self, market: Market) -> tuple[Tensor, Tensor]:
        """The volatility, and the signals as the networks see them: the state beside the price."""
        volatility, signals = self._observe(market)
        return volatility, self._state(signals)

    def _starts(self, market: Market, signals: Tensor, greeks: Greeks | None) -> Tensor:
        """What the premium may be linear in. Shape: ``[paths, features]``."""
        worth = market.prices[:, 0, : 1 if self._has_formula else None]
        if greeks is not None:
            worth = torch.cat([greeks.value[:, :1], worth[:, 1:]], 1)
        states = [signals[:, 0], worth / self.cash_unit]
        if self.terms.warmup and self.terms.hedge_with is not None:
            # A series that cannot be traded may follow another's last move a step late.
            states.append(market.returns[:, self.terms.warmup - 1])
        return torch.cat(states, 1)

    def _follows_correlation(self) -> bool:
        return self.terms.assets > 1 and self.terms.warmup >= CORRELATION_WARMUP

    def _correlation(self, market: Market) -> Tensor:
        return market.trailing_correlation() if self._follows_correlation() else self.correlation

    def start(self, market: Market, volatility: Tensor) -> Greeks | None:
        """The claim's Greeks under Black and Scholes, or None if there are none yet."""
        return self.value(market, volatility, self._correlation(market))

    def view(self, market: Market) -> View:
        """All that the networks and the premium read of that market."""
        volatility, signals = self._observe(market)
        trust = self.familiarity(market)
        greeks = self.start(market, self.trusted_volatility(market, volatility, trust))
        sale = self._sale(market, signals, greeks, trust)
        if greeks is not None and self.terms.hedge_with is not None:
            greeks = through_proxies(greeks, market, self.ratios)
        return View(self._features(market, volatility, signals), greeks, sale, trust.state)

    def _sale(self, market: Market, signals: Tensor, greeks: Greeks | None, trust: Trust) -> Sale:
        """What the premium reads. One that is a single number reads nothing."""
        known = trust.market[:, 0, 0]
        sale = Sale(signals[:, 0, :0], torch.ones_like(known), torch.zeros_like(known))
        if len(self.premium.weights) == 1:
            return sale
        centre, factor = self.start_scales
        states = (self._starts(market, signals, greeks) - centre) * factor
        if greeks is None:
            return sale._replace(states=states)
        return Sale(states, known, greeks.value[:, 0])

    def trusted_volatility(self, market: Market, forecast: Tensor, trust: Trust) -> Tensor:
        """The ``forecast`` too was learnt, so in another market the trailing one has a share."""
        if not self.terms.warmup:
            return forecast
        return torch.lerp(market.trailing_volatility(), forecast, trust.forecast)

    def forward(self, market: Market, view: View | None = None) -> Plan:
        view = view or self.view(market)
        return self.bands(market, view)._replace(premium=self.asked(market, view.sale))

    def bands(self, market: Market, view: View) -> Plan:
        """The plan of the trades, with a premium of zero."""
        terms, (features, greeks, _, trust) = self.terms, view
        centre, *bands = self.networks(features).split(terms.traded, 2)
        centre = centre * trust * self.position_unit
        if greeks is not None:
            centre = centre + nn.functional.pad(greeks.delta, (0, terms.instruments))
        centre = centre.clamp(*self.reach)
        width = trigger = exposure = None
        if bands:
            spread = self.volatility * terms.maturity**0.5
            curvature = torch.full_like(centre[..., : terms.assets], 0.3)
            if greeks is not None:
                curvature = (
                    greeks.gamma * market.spots * spread / self.position_unit[: terms.assets]
                )
            curvature = nn.functional.pad(curvature, (0, terms.instruments), value=0.3) ** 2 + 1e-4
            sizes = [self.position_unit * band.clamp(max=8).exp() for band in bands]
            if terms.proportional:
                # Whalley and Wilmott's shape, (cost · gamma²)^⅓, with a size that is learnt.
                spread = nn.functional.pad(spread, (0, terms.instruments), value=1.0)
                width = sizes[0] * (centre.new_tensor(terms.cost) / spread * curvature) ** (1 / 3)
            if terms.fixed:
                # Under a fixed cost the power is a quarter.
                fee = centre.new_tensor(terms.fixed_cost) / self.cash_unit
                trigger = sizes[-1] * (fee * curvature) ** 0.25
        if terms.instruments:
            exposure = torch.tensordot(ridge_features(features), self.exposures, 1)
        if terms.hedge_with is not None:
            # A band that never trades is lent a gradient, which these must not have.
            centre = centre * centre.new_tensor(terms.tradable)
        alive = market.undecided if self._probes else market.alive()
        premium = torch.zeros_like(centre[:, 0, 0])
        return Plan(centre, width, premium, trigger, exposure, alive if self.closes else None)

    def asked(self, market: Market, sale: Sale) -> Tensor:
        """The premium. Shape: ``[paths]``."""
        return self.premium.forward(self.cash_unit, sale, self.premium.bounds(market))

    def average_premium(self) -> Tensor:
        line = self.premium.average(self.cash_unit)
        return self.premium.bent(line, self.premium.typical_bounds)

    @torch.no_grad()
    def calibrate(self, market: Market) -> None:
        """Take the scales from a sample of the training paths."""
        assets = self.terms.assets
        variance = market.returns.square().mean((0, 1)) / market.interval
        self.volatility.copy_(variance.sqrt().clamp(min=LEAST_VOLATILITY))
        if self.terms.warmup:
            self.forecast.fit(market)
        self._learn_start(market)
        move = market.prices[:, 0].mean(0) * self.volatility * self.terms.maturity**0.5
        spread = market.liability.std(correction=0)
        spread = spread if spread > 0 else 0.1 * move[0]
        if isinstance(self.terms.claim, Marked):
            # It may be mostly stock, which leaves the networks nothing to learn.
            left = market.liability - market.gains(market.marks.delta[:, :-1, None])
            spread = left.std(correction=0).clamp(min=1e-6 * move[0])
        self.position_unit[:assets] = spread / move / assets
        self.cash_unit.copy_(0.3 * spread)
        volatility, signals = self._observe(market)
        starts = self._starts(market, signals, self.start(market, volatility))
        self.signal_scales.copy_(_scales(signals.flatten(0, 1)))
        self.start_scales.copy_(_scales(starts))
        rest = split(self.terms.claim)[1]
        if rest and market.alive() is None and not is_listed(rest):
            self._probes = market.ends_unsaid()
            self.probes.fill_(self._probes)
        view = self.view(market)
        centre = self(market, view).centre
        if self.terms.instruments:
            own_moves = self._fit_exposures(market, view.features).sum(1).std(0, correction=0)
            left = (market.gains(centre) - market.liability).std(correction=0)
            unit = torch.where(own_moves > 0, left / own_moves, 0) * 2 / self.terms.instruments
            self.position_unit[assets:] = unit
        self.premium.calibrate(market, -market.outcome(centre).mean())
        self.calibrated.fill_(True)

    def confine(self, is_trained: bool) -> None:
        """Keep a trained hedge within the payoff's slopes. Training needs gradients beyond."""
        is_bounded = is_trained and self.closes and self.terms.traded == 1
        slopes = self.terms.delta_range() if is_bounded else None
        self.reach.copy_(self.reach.new_tensor(slopes or (-math.inf, math.inf)))

    def _learn_start(self, market: Market) -> None:
        """Unless a value function was handed over, learn one for this market."""
        returns = market.returns.flatten(0, 1)
        self.correlation.copy_(returns.T.corrcoef().nan_to_num().view_as(self.correlation))
        self.correlation.fill_diagonal_(1)
        # Over the whole life, since one market may follow another by a day or more.
        lives = (market.prices[:, -1] / market.prices[:, 0]).log()
        self.ratios.copy_(
            hedge_ratios(self.terms.tradable, lives.T.cov(correction=0).view_as(self.ratios))
        )
        if not self.value.is_whole:
            varies = (self.terms.warmup > 0, self._follows_correlation())
            self.value.learn(market, self._observe(market)[0], self._correlation(market), varies)

    def _fit_exposures(self, market: Market, features: Tensor) -> Tensor:
        """Regress the instruments' moves on the assets', and return what is left of them."""
        assets, paths = self.terms.assets, max(256, (1 << 17) // self.terms.steps)
        moves, basis = market.moves[:paths], ridge_features(features[:paths])
        design = (basis[..., None] * moves[..., None, :assets]).flatten(2)
        slopes = ridge_regression(design.flatten(0, 1), moves[..., assets:].flatten(0, 1)).to(
            design
        )
        self.exposures.copy_(slopes.unflatten(0, (-1, assets)).mT)
        return moves[..., assets:] - design @ slopes


def _after_loading(policy: Policy, _: object) -> None:
    policy._probes = bool(policy.probes)


def _scales(samples: Tensor) -> Tensor:
    """Each column's mean and inverse deviation; a constant column is switched off."""
    mean = samples.mean(0)
    deviation = (samples - mean).square().mean(0).sqrt()
    return torch.stack([mean, torch.where(deviation > 1e-5 * mean.abs(), 1 / deviation, 0)])
