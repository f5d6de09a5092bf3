"""What the claim is worth during its life, as a trained hedge implies it."""

import torch
from torch import Tensor

from hedging.problem import Greeks, Market
from hedging.strategies.lognormal import split
from hedging.strategies.networks import least_squares, ridge_features
from hedging.strategies.policy import Policy, View
from sbts_torch.base import SizedByData

BENDS = 24
"""Smooth steps among the regression's terms. Unless shrunk, they swing at rare states."""
BUMP, LEARNT_BUMP = 0.15, 0.45
"""Gamma is measured over this share of the price's deviation up to maturity, each way.

A delta that is wholly learnt ripples, and needs the wider span.
"""


class Valuation(SizedByData):
    """At each step, the payoff less the hedge's later gains, regressed on the state.

    The hedge takes out most of the noise, and the paths' drift with it. The regression corrects
    the closed form where there is one. Shape: ``slopes`` is ``[steps, terms]``, or empty.
    """

    slopes: Tensor

    @torch.no_grad()
    def fit(self, policy: Policy, market: Market) -> None:
        view = policy.view(market)
        plan = policy(market, view)
        held, assets = plan.centre.clone(), market.terms.assets
        if plan.exposure is not None:
            held[..., :assets] -= (held[..., assets:, None] * plan.exposure).sum(2)
        later = (held * market.moves).sum(2).flip(1).cumsum(1).flip(1)
        worth = (market.liability[:, None] - later) / market.discount[:-1, 0]
        if view.greeks is not None:
            worth = worth - view.greeks.value
        slopes, straight = [], 1 + view.features.shape[2]
        for step in range(market.terms.steps):
            design = _terms(market, view, plan.centre, step)
            ridge = design.new_full(design.shape[1:], 1e-7)
            ridge[straight : straight + BENDS] = 0.03
            slopes.append(least_squares(design, worth[:, step, None], ridge)[:, 0])
        self.slopes = torch.stack(slopes).to(worth)

    def greeks(self, policy: Policy, path: Tensor, step: int) -> Greeks:
        """At ``step`` of one whole path, with delta and gamma in tradable units."""
        terms, like = policy.terms, policy.cash_unit
        market = Market(terms, path, like)
        view = policy.view(market)
        centre, units = policy(market, view).centre, market.units[0, 0, : terms.assets]
        value = like.new_zeros(()) if view.greeks is None else view.greeks.value[0, step]
        if len(self.slopes):
            value = value + _terms(market, view, centre, step)[0] @ self.slopes[step]
        share = LEARNT_BUMP if view.greeks is None else BUMP
        bumps = (share * policy.volatility * market.left[step].sqrt()).clamp(1e-4, 0.1)
        gamma = torch.empty_like(bumps)
        # To move the price at the sale would move a strike that is set by it, so go one step on.
        at = min(step or int(split(terms.claim)[1] is not None), terms.steps - 1)
        for asset, bump in enumerate(bumps):
            deltas = []
            for side in (1, -1):
                moved = market.with_price(at, asset, 1 + side * bump)
                deltas.append(policy(moved, policy.view(moved, market)).centre[0, at, asset])
            gamma[asset] = (deltas[0] - deltas[1]) / (2 * bump * market.spots[0, step, asset])
        if all(claim.bends_at_strike for _, claim in terms.claim.parts()):
            discount = float(market.discount_left[step])
            value = value.clamp(*terms.claim.bounds(market.spots[:, step], discount))[0]
        else:
            value = value.clamp(*policy.premium.signs)
        delta = centre[0, step, : terms.assets]
        return Greeks(value, (delta * units).squeeze(0), (gamma * units).squeeze(0))


def _terms(market: Market, view: View, centre: Tensor, step: int) -> Tensor:
    """The regression's terms at one step. Shape: ``[paths, terms]``."""
    terms, spot, rest = market.terms, market.spots[:, step], split(market.terms.claim)[1]
    features, delta = view.features[:, step], centre[:, step, : terms.assets]
    columns = [
        ridge_features(features, BENDS) * spot[:, :1],
        torch.ones_like(spot[:, :1]),
    ]
    if view.greeks is not None:
        curvature = view.greeks.gamma[:, step, :1] * spot[:, :1].square()
        columns.append(curvature * ridge_features(features, 0))
    if rest is not None:
        # What it would pay if no price moved again, and a straight line through the hedge.
        still = market.prices.clone()
        still[:, step:] = spot[:, None]
        columns += [market.payoff(still, rest)[:, None], delta, delta * spot, delta.square()]
    return torch.cat(columns, 1)
