"""What exotics and listed options leave if they are kept to the end, and hedged with shares."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor
from torch.special import ndtr

from hedging.formulas import black, delta_and_density, ridge_features, ridge_regression
from hedging.martingale import ForwardPaths, rule_gains
from hedging.pricing import YEAR
from hedging.valuation import Life, Mark

TO_EXPIRY_PATHS = 8000
MOST_TRADES = 90
"""The shares are traded on at most so many closes, evenly spaced."""
PERIODS, MIXED_FEATURES = 4, 10
"""An exotic's hedge is fitted anew in so many periods, with so many mixtures of its states."""
SWITCH = 10
"""A state that is always farther from zero is a switch, and no distance."""


class ToExpiry:
    """Discounted PnLs on those joint ``paths``, each with a mean of zero."""

    def __init__(self, paths: ForwardPaths) -> None:
        self._paths = paths
        self._stride = -(-paths.steps // MOST_TRADES)
        trades = [*range(0, paths.steps, self._stride), paths.steps]
        self._rules = [rule_gains(growth[:, trades]) for growth in paths.growth]

    def of_exotic(self, life: Life) -> Tensor:
        """One unit's, hedged by a regression on its claim's state. Shape: ``[paths]``."""
        places = [self._paths.names.index(name) for name in life.exotic.underlyings]
        growth = self._paths.growth[places]
        ahead = growth * self._paths.forwards[places, None]
        whole = life.continued(ahead)
        trades = torch.tensor([*range(0, life.end, self._stride), life.end], device="cpu")
        moves = growth[..., trades].diff().permute(1, 2, 0)
        dates = trades[:-1] + life.known - life.first
        early, dates = trades[:-1][dates < 0], dates[dates >= 0]
        left = (1 - trades[:-1, None] / life.end).float()
        spread = growth[0, :, life.end].log().std()
        prices = whole.permute(1, 2, 0)
        # Before its start, its state is as if it started at the price of the day.
        flat = [ahead[..., step].T[:, None].expand(-1, 2, -1) for step in early]
        states = [*(life.claim.state(x)[:, :1] for x in flat), life.claim.state(prices)[:, dates]]
        holdings = _holdings(torch.cat(states, 1), spread, left)
        if (ended := life.claim.ended(prices)) is not None:
            moves[:, len(early) :] *= ~ended.cummax(1).values[:, dates, None]
        periods = zip(holdings.chunk(PERIODS, 1), moves.chunk(PERIODS, 1), strict=True)
        gains = [(held.mT @ own).flatten(1) for held, own in periods]
        return _unexplained(
            life.worth(whole)[:, None], torch.cat([*gains, *(self._rules[k] for k in places)], 1)
        )[:, 0]

    def of_options(self, name: str, marks: Sequence[Mark]) -> Tensor:
        """One unit's of each option on that underlying, hedged by its delta.

        One that outlives the paths keeps its volatility. Shape: ``[paths, marks]``.
        """
        paths = self._paths
        place = paths.names.index(name)
        growth, spot = paths.growth[place], paths.markets[place].spot
        days = growth.new_tensor([x.formula.days for x in marks])
        forwards = growth.new_tensor(
            [x.formula.funding.forward(spot, x.formula.days) for x in marks]
        )
        strikes = growth.new_tensor([x.formula.option.strike for x in marks]) / forwards
        sides = growth.new_tensor([x.formula.option.side for x in marks])
        spreads = growth.new_tensor([x.volatility for x in marks]) * (days / YEAR).sqrt()
        lives = torch.tensor([paths.calendar.steps_to(x.formula.days) for x in marks], device="cpu")
        ends = lives.clamp(max=paths.steps)
        pnl = black(growth[:, ends], strikes, spreads * (1 - ends / lives).sqrt() + 1e-6, sides)
        for first, end in pairwise([*range(0, paths.steps, self._stride), paths.steps]):
            live = ends > first
            left = spreads[live] * (1 - first / lives[live]).sqrt()
            now = growth[:, first, None]
            delta = delta_and_density(now, strikes[live], left, sides[live])[0]
            pnl[:, live] -= delta * (growth[:, ends[live].clamp(max=end)] - now)
        return _unexplained(pnl * forwards * (-paths.rate * days / YEAR).exp(), self._rules[place])


def _holdings(state: Tensor, spread: Tensor, left: Tensor) -> Tensor:
    """Positions of which a claim's delta is nearly a sum, by its ``state`` and the life ``left``.

    For each distance there are the shapes of a call's delta and of a digital's. Where the claim has
    a switch, they count apart on each side of it. Shape: ``[paths, dates, positions]``.
    """
    is_switch = (state.abs() > SWITCH).flatten(0, 1).all(0)
    away = state[..., ~is_switch] / (spread * left.sqrt())
    bell = (-away.square() / 2).exp()
    steps = ndtr(away), left * ndtr(3**0.5 * away), bell, bell / left.sqrt(), away * bell
    mixed = ridge_features(3 * (away / 3).tanh(), MIXED_FEATURES)
    holdings = torch.cat([*steps, mixed, left.expand(len(state), -1, -1)], 2)
    sides = [holdings * (switch > 0)[..., None] for switch in state[..., is_switch].unbind(2)]
    return torch.cat([holdings, *sides], 2)


def _unexplained(pnl: Tensor, gains: Tensor) -> Tensor:
    pnl, gains = (x.double() - x.double().mean(0) for x in (pnl, gains))
    return pnl - gains @ ridge_regression(gains, pnl, 1e-5)
