"""The outlook on each date of a backtest at quotes, from nothing later than that date."""

import math

import torch

from hedging.market import QuotedMarket
from hedging.pricing import Funding, weekend_of
from hedging.scenarios.calendar import Calendar
from hedging.scenarios.course import Course
from hedging.scenarios.joint import PATHS
from hedging.scenarios.prices import PriceModel
from hedging.scenarios.volatility import surprises
from sbts_torch.base import keyed_generator
from sbts_torch.channels import CleanHistory

MEMORY = 500
"""The rows before a date from which its paths take their state."""


class DailyOutlooks:
    """The scenarios of a book's day, for any date of a ``market``.

    The generator is fitted once, on the training dates, and so is the volatility's response.
    """

    def __init__(self, market: QuotedMarket, seed: int) -> None:
        self.market = market
        self._seed = seed
        self._weekend = weekend_of(market.chain.spot.index[: market.cut])
        self._model = PriceModel(CleanHistory(market.spot[: market.cut, None]))
        year, generator = math.ceil(1 / market.interval), keyed_generator(seed, 2)
        (self._forecast,) = self._model.forecasts(PATHS, year, generator, random_start=True)

    def course(
        self, row: int, count: int, steps: int, implied: float | None = None, mirrored: bool = False
    ) -> Course:
        """``count`` paths from that row, and as many more if they are ``mirrored``.

        They are as wild as the volatility that is ``implied``, by default that day's for a month.
        Otherwise it would pay to buy or to sell options.
        """
        market, generator = self.market, keyed_generator(self._seed, 3, row, steps)
        past = CleanHistory(market.spot[max(row - MEMORY, 0) : row + 1, None])
        returns = self._model.returns(count, steps, generator, history=past)
        returns -= returns.mean(0)
        if mirrored:
            returns = torch.cat([returns, -returns])
        implied = float(market.factors[row, 0].exp()) if implied is None else implied
        returns *= implied * market.interval**0.5 / returns.square().mean().sqrt()
        dates = market.chain.spot.index[: row + 1]
        return Course(
            float(market.spot[row]),
            Funding(dates[-1], market.chain.rate, market.dividend_yield, weekend=self._weekend),
            Calendar(dates, 1 / market.interval, steps),
            self._forecast,
            returns[..., 0],
            surprises(returns, generator)[..., 0],
        )
