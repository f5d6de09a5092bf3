"""The next days of all of a book's underlyings, from one sampler."""

import math
from collections.abc import Mapping

import pandas as pd

from hedging.market import Closes, Snapshot
from hedging.pricing import YEAR
from hedging.scenarios.calendar import Calendar
from hedging.scenarios.course import Course, Jumps, Shocks
from hedging.scenarios.news import (
    Evidence,
    News,
    like_earlier_reports,
    on_known_step,
    on_unknown_step,
)
from hedging.scenarios.prices import PriceModel
from hedging.scenarios.volatility import Twists, surprises
from sbts_torch.base import keyed_generator

PATHS = 20_000
FEWEST_LONG_PATHS = 10_000
"""The paths that run to a book's last expiry are shared out among its underlyings, down to this."""
USUAL_STEPS = 10
"""With only one expiry to go by, an ordinary step is the generator's mean one over so many."""
LEAST_SHARE = 0.85
"""The paths move by at least this share of what the nearest expiry implies. Options usually imply
a little more than comes, but if they imply far more than the history, they know something."""


class Outlook:
    """Joint paths that continue the ``closes`` by ``steps``, and forecasts for ``longest`` days."""

    def __init__(self, closes: Closes, steps: int, longest: int, seed: int) -> None:
        self._names = closes.names
        self._closes = closes.frame()
        self._seed = seed
        per_year = closes.history.per_year
        self.calendar = Calendar(self._closes.index, per_year, steps)
        model = PriceModel(closes.history)
        self._returns = model.returns(PATHS, steps, keyed_generator(seed, 1))
        self._surprises = surprises(self._returns[:, :1], keyed_generator(seed, 2))
        length = steps + 1 + math.ceil(min(longest / YEAR, 1) * per_year)
        count = min(max(2 * PATHS // len(self._names), FEWEST_LONG_PATHS), PATHS)
        forecasts = model.forecasts(count, length, keyed_generator(seed, 3))
        self._forecasts = dict(zip(self._names, forecasts, strict=True))

    def volatility(self, name: str, days: int, news: News | None = None) -> float:
        """The generator's volatility a year over so many calendar days, with any ``news``."""
        steps = self.calendar.steps_to(days)
        ordinary = self.calendar.volatility(self._forecasts[name].step_variance(steps), days)
        if news is None:
            return ordinary
        return math.sqrt(ordinary**2 + news.variance_by(steps) * YEAR / max(days, 1))

    def news(
        self, name: str, implied: Mapping[int, float], earnings: pd.Timestamp | None
    ) -> News | None:
        """The jump to expect, by the volatilities ``implied`` at the money by days to expiry."""
        totals, forecast = self._totals(implied), self._forecasts[name]
        if earnings is None:
            return on_unknown_step(totals, forecast.step_variance(min(totals, default=1)))
        step = self.calendar.first_step_from((earnings - self._closes.index[-1]).days)
        priced = on_known_step(step, totals, forecast.step_variance(max(step, USUAL_STEPS)))
        # One expiry that is no dearer than the forecast does not show that nothing will happen.
        if priced and (priced.variance or priced.evidence is Evidence.TERM_STRUCTURE):
            return priced
        return like_earlier_reports(step, earnings, self._closes[name])

    def stretch(self, name: str, implied: Mapping[int, float], news: News | None) -> float:
        """The factor on the generator's moves that keeps them near the nearest expiry's."""
        totals = self._totals(implied)
        if not totals:
            return 1.0
        steps = min(totals)
        ordinary = totals[steps] - (news.variance_by(steps) if news else 0.0)
        ratio = max(ordinary, 0.0) / (steps * self._forecasts[name].step_variance(steps))
        return max(LEAST_SHARE * math.sqrt(ratio), 1.0)

    def course(self, market: Snapshot, stretch: float, news: News | None) -> Course:
        """That underlying's part of the joint paths. Its volatility has a surprise tomorrow."""
        channel = self._names.index(market.name)
        generator = keyed_generator(self._seed, 4, channel)
        jumps = None if news is None else Jumps.drawn(news, PATHS, generator)
        twists = Twists.drawn(PATHS, market.noise(), self._seed, 8, channel)
        returns = stretch * self._returns[..., channel]
        shocks = Shocks(returns, self._surprises[..., channel], jumps, twists)
        forecast = self._forecasts[market.name]
        return Course(market.spot, market.stated, self.calendar, forecast, shocks, market.skew)

    def _totals(self, implied: Mapping[int, float]) -> dict[int, float]:
        """Total variances by steps to expiry."""
        return {self.calendar.steps_to(x): implied[x] ** 2 * x / YEAR for x in sorted(implied)}
