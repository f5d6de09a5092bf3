"""What exotics and listed options leave if they are kept to the end, and hedged with shares alone."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor

from hedging.formulas import black, delta_and_density, ridge_features, ridge_regression
from hedging.martingale import ForwardPaths, rule_gains
from hedging.pricing import YEAR
from hedging.valuation import Life, Mark

TO_EXPIRY_PATHS = 8000
MOST_TRADES = 64
"""The shares are traded on at most so many closes, evenly spaced."""
PERIODS, FEATURES = 4, 24
"""An exotic's hedge is linear in so many features of its state, anew in each of so many periods."""


class ToExpiry:
    """Discounted PnLs on those joint ``paths``, each with a mean of zero."""

    def __init__(self, paths: ForwardPaths) -> None:
        self._paths = paths
        self._stride = -(-paths.steps // MOST_TRADES)
        gains = torch.cat([rule_gains(growth) for growth in paths.growth], 1)
        self._rules = gains - gains.mean(0)

    def of_exotic(self, life: Life) -> Tensor:
        """One unit's, hedged by a regression on its claim's state. Shape: ``[paths]``."""
        places = [self._paths.names.index(name) for name in life.exotic.underlyings]
        growth = self._paths.growth[places]
        whole = life.continued(growth * self._paths.forwards[places, None])
        trades = torch.tensor([*range(0, life.end, self._stride), life.end], device="cpu")
        moves = growth[..., trades].diff().permute(1, 2, 0)
        dates = (trades[:-1] + life.known - life.first).clamp(min=0)
        left = (1 - trades[:-1, None] / life.end).float()
        spread = growth[0, :, life.end].log().std()
        state = life.claim.state(whole.permute(1, 2, 0))[:, dates] / (spread * left.sqrt())
        inputs = torch.cat([(state / 3).tanh() * 3, (2 * left - 1).expand(len(state), -1, -1)], 2)
        periods = zip(inputs.chunk(PERIODS, 1), moves.chunk(PERIODS, 1), strict=True)
        gains = [(ridge_features(x, FEATURES).mT @ own).flatten(1) for x, own in periods]
        return _unexplained(life.worth(whole)[:, None], torch.cat([*gains, self._rules], 1))[:, 0]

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
        return _unexplained(pnl * forwards * (-paths.rate * days / YEAR).exp(), self._rules)


def _unexplained(pnl: Tensor, gains: Tensor) -> Tensor:
    pnl, gains = (x.double() - x.double().mean(0) for x in (pnl, gains))
    return pnl - gains @ ridge_regression(gains, pnl, 1e-5)
