"""What the claim is worth during its life, or from a start that training did not have."""

import math
import warnings
from copy import copy

import torch
from torch import Tensor

from hedging.formulas import Greeks, ridge_regression
from hedging.policies.policy import Policy
from hedging.policies.saved import regressed_greeks
from hedging.pricing import closed_form, lognormal_price, split
from hedging.problem import Market
from sbts_torch.base import SizedByData
from sbts_torch.errors import InputError, SBTSWarning

KEPT_VALUES, FEWEST_PATHS = 1 << 19, 2000
BUMP, SMOOTH_BUMP = 0.25, 0.6
"""Delta and gamma are measured over this share of the price's deviation up to maturity, each way.

What a formula leaves out is smooth, and a wider span has less noise.
"""


class Valuation(SizedByData):
    """The prices so far go on by the later moves of each of some training ``paths``.

    The value is the mean of what the claim then pays, less the hedge's gains, which take out most
    of the noise. So it holds at states that no training path reached. A file of format 2 has a
    regression's ``slopes`` instead.
    """

    paths: Tensor
    slopes: Tensor

    def keep(self, paths: Tensor) -> None:
        most = max(KEPT_VALUES // math.prod(paths.shape[1:]), FEWEST_PATHS)
        self.paths = paths[:: -(-len(paths) // most) or 1].detach().to(self.paths).clone()
        self.slopes = self.slopes.new_zeros(0)

    def premium(self, policy: Policy, market: Market, learnt: Tensor) -> Tensor:
        """Beyond the nearest start of training, ``learnt`` goes on as the lognormal price does."""
        terms, spot = policy.terms, market.prices[:, 0].detach()
        factors = spot.clamp(*policy.premium.spots) / spot
        if not (away := ((factors - 1).abs() > 1e-4).any(1)).any():
            return learnt
        there = market.paths[away].detach().to(spot)
        near = there.clone()
        near[..., : terms.assets] *= factors[away, None]
        ours, theirs = (Market(terms, x, spot, policy.volatility) for x in (there, near))
        correlation = torch.eye(terms.assets, device=spot.device).to(spot)
        if terms.assets > 1 and len(self.paths):
            returns = self.paths[..., : terms.assets].log().diff(dim=1).flatten(0, 1)
            correlation = returns.T.corrcoef().nan_to_num()
        prices = [lognormal_price(x, policy.observed(x)[0], correlation) for x in (ours, theirs)]
        premium = policy.asked(theirs, policy.view(theirs).sale) + prices[0] - prices[1]
        return learnt.index_put((away,), premium.clamp(*policy.premium.bounds(ours)))

    def greeks(self, policy: Policy, market: Market, step: int) -> Greeks:
        """At ``step`` of a market of one path, with delta and gamma in tradable units."""
        claim, rest = policy.terms.claim, split(policy.terms.claim)[1]
        lack = "This hedger holds no paths to value its claim on. Call hedger.settle(paths)"
        if len(self.paths):
            value, *slopes = self._replayed(policy, market, step)
            if (known := policy.familiarity(market).market[0, 0, 0]) < 1:
                # The training paths' moves say little of another market.
                start = _at_start(policy, market, step)
                value, *slopes = (
                    x.lerp(y, known) for x, y in zip(start, (value, *slopes), strict=True)
                )
        elif len(self.slopes):
            if rest:
                warnings.warn(
                    f"{lack}; until then the value is a rough regression's.", SBTSWarning, 4
                )
            value, *slopes = regressed_greeks(policy, self.slopes, market, step)
        elif policy.calibrated and policy.value.is_whole:
            warnings.warn(f"{lack}; until then the value is Black–Scholes.", SBTSWarning, 4)
            value, *slopes = _at_start(policy, market, step)
        else:
            raise InputError(f"{lack}, or fit.")
        units = market.units[0, 0, : policy.terms.assets]
        if (alive := market.alive()) is not None and not alive[0, step]:
            value = market.owed(step)[0] / market.discount[step, 0]
            slopes = [torch.zeros_like(units)] * 2
        elif all(leg.bends_at_strike for _, leg in claim.parts()):
            value = value.clamp(*market.bounds(step))[0]
        else:
            value = value.clamp(*policy.premium.signs)
        return Greeks(value, *((x * units).squeeze(0) for x in slopes))

    def _replayed(self, policy: Policy, market: Market, step: int) -> Greeks:
        terms, (volatility, state) = policy.terms, policy.observed(market)
        donors = Market(terms, self.paths, policy.cash_unit)
        # Paths that were as calm or as wild as ours say most: a regression on the state.
        design, ours = (
            torch.nn.functional.pad(x, (1, 0), value=1.0)
            for x in (policy.observed(donors)[1][:, step], state[0, step])
        )
        ridge = torch.nn.functional.pad(torch.full_like(ours[1:], 0.01), (1, 0))

        def worth(factors: Tensor) -> Tensor:
            """Beyond the formula's, if the prices were ``factors`` times as high."""
            outcomes = _outcomes(policy, market, donors, step, factors)
            return (ours @ ridge_regression(design, outcomes[:, None], ridge))[0]

        share = BUMP if split(terms.claim)[1] else SMOOTH_BUMP
        bumps = (share * volatility[0, step] * market.left[step].sqrt()).clamp(1e-4, 0.3)
        spans = bumps * (market.spots[0, step] - market.due[step])
        middle = worth(torch.ones_like(bumps))
        up, down = (torch.stack([worth(1 + side * x) for x in bumps.diag()]) for side in (1, -1))
        found = [middle, (up - down) / (2 * spans), (up - 2 * middle + down) / spans**2]
        if (known := closed_form(market, volatility)) is not None:
            found = [x + own[0, step] for x, own in zip(found, known, strict=True)]
        return Greeks(*found)


def _at_start(policy: Policy, market: Market, step: int) -> Greeks:
    """The Greeks that the networks correct, at ``step`` of a market of one path."""
    volatility = policy.trusted_volatility(
        market, policy.observed(market)[0], policy.familiarity(market)
    )
    found = policy.start(market, volatility)
    if found is None:
        zero = torch.zeros_like(volatility[0, step])
        return Greeks(zero[0], zero, zero)
    value, delta, gamma = (x[0, step] for x in found)
    if (rest := split(policy.terms.claim)[1]) is not None:
        paid = market.owed(0, rest, market.prices) - market.owed(step, rest, market.prices)
        value = value - paid[0] / market.discount[step, 0]
    return Greeks(value, delta, gamma)


def _outcomes(policy: Policy, market: Market, donors: Market, step: int, factors: Tensor) -> Tensor:
    """What the claim costs its hedged seller from ``step`` on, less the formula. One a donor."""
    terms, assets = policy.terms, policy.terms.assets
    risky = donors.prices[:, step:] - donors.due[step:]
    ratios = risky[:, 1:] / risky[:, :-1]
    # The paths' drift is no part of a price.
    ratios = ratios * ((terms.rate - market.yields) * market.interval).exp() / ratios.mean(0)
    spot = (market.prices[0, step] - market.due[step]) * factors
    future = spot * ratios.cumprod(1) + market.due[step + 1 :]
    paths, now = donors.paths.clone(), terms.warmup + step + 1
    paths[:, :now] = market.paths[:, :now].to(paths)
    paths[:, now:, :assets] = future * (paths[:1, now - 1, :assets] / market.prices[:, step])
    later = Market(terms, paths, policy.cash_unit, policy.volatility)
    plan = policy(later)
    held = plan.centre[..., :assets]
    if terms.hedge_with is not None and (start := policy.start(later, policy.observed(later)[0])):
        # These gains only take out noise, so every asset may be traded for them.
        held = start.delta
    held = held * (1 if plan.alive is None else plan.alive)
    moves = later.moves[:, step:, :assets].clone()
    # The bump is no move of the market. Every path has it, and no hedge gains by it.
    shift = spot + market.due[step] - market.prices[0, step]
    moves[:, 0] -= shift * market.discount[step]
    gains = (held[:, step:] * moves).sum((1, 2))
    moved = copy(market)
    moved.spots = market.spots + shift
    known = closed_form(moved, policy.observed(market)[0])
    outcomes = (later.owed(step) - gains) / market.discount[step]
    return outcomes if known is None else outcomes - known.value[0, step]
