"""The outlook on each date of a backtest at quotes, from nothing later than that date."""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from hedging.market import QuotedMarket
from hedging.pricing import Funding, weekend_of
from hedging.scenarios.calendar import Calendar
from hedging.scenarios.course import Course, Shocks
from hedging.scenarios.joint import PATHS
from hedging.scenarios.prices import PriceModel
from hedging.scenarios.volatility import Forecast, surprises
from sbts_torch.base import keyed_generator
from sbts_torch.channels import CleanHistory

MEMORY = 500
"""The rows before a date from which its paths take their state."""
MONTH = 30
STATES = 20
"""The training dates over which the volatility's response to a move is averaged."""


class DailyOutlooks:
    """The scenarios of a book's day, for any date of a ``market``. All is fitted on its training.

    Here the implied volatility is known on every earlier date, so the price's moves are measured
    in it. Each path is then as wild as its own options say.
    """

    def __init__(self, market: QuotedMarket, seed: int) -> None:
        self.market = market
        self._seed = seed
        self._weekend = weekend_of(market.chain.spot.index[: market.cut])
        self._forecast = _usual_forecast(market, keyed_generator(seed, 2))
        moves = market.spot.log().diff() / market.factors[:-1, 0].exp()
        # A price again, at a volatility that stays near 10%.
        self._steady = (0.1 * pad(moves[market.first :], (1, 0)).cumsum(0)).exp()
        self._model = PriceModel(CleanHistory(self._steady[: market.cut - market.first, None]))

    def course(
        self, row: int, count: int, steps: int, implied: float | None = None, mirrored: bool = False
    ) -> Course:
        """``count`` paths from that row, and as many more if they are ``mirrored``.

        They price an option at the money at the ``implied`` volatility, by default that day's for a
        month. Otherwise it would pay to buy or to sell options.
        """
        market, generator = self.market, keyed_generator(self._seed, 3, row, steps)
        past = _up_to(row - market.first, self._steady)
        returns = self._model.returns(count, steps, generator, history=past)
        returns -= returns.mean(0)
        if mirrored:
            returns = torch.cat([returns, -returns])
        implied = float(market.factors[row, 0].exp()) if implied is None else implied
        # An option at the money is worth half the mean size of the move, whatever its law.
        size = implied * math.sqrt(2 / math.pi * steps * market.interval)
        returns *= size / returns.sum(1).abs().mean()
        dates = market.chain.spot.index[: row + 1]
        calendar = Calendar(dates, 1 / market.interval, steps)
        return Course(
            float(market.spot[row]),
            Funding(dates[-1], market.chain.rate, market.dividend_yield, weekend=self._weekend),
            calendar,
            self._forecast,
            Shocks(returns[..., 0], surprises(returns, generator)[..., 0]),
            partial(market.skew, row),
            in_volatility_of=int(calendar.days[steps]) + MONTH if steps > 1 else None,
        )


def _usual_forecast(market: QuotedMarket, generator: torch.Generator) -> Forecast:
    """How the volatility responds to a move, on average over some of the training dates."""
    model = PriceModel(CleanHistory(market.spot[: market.cut, None]))
    year = math.ceil(1 / market.interval)
    rows = np.linspace(market.cut // 2, market.cut - 1, STATES).astype(int).tolist()
    blocks = [
        model.returns(PATHS // STATES, year, generator, history=_up_to(row, market.spot))[..., 0]
        for row in rows
    ]
    # That some dates were wilder than others is no effect of a move.
    return Forecast(torch.cat([block / block.abs().mean(0) for block in blocks]))


def _up_to(row: int, prices: Tensor) -> CleanHistory:
    return CleanHistory(prices[max(row - MEMORY, 0) : row + 1, None])
