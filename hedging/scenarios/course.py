"""One underlying's next steps on each path: its price, and its options' implied variances."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from hedging.pricing import YEAR, Funding
from hedging.scenarios.calendar import Calendar
from hedging.scenarios.news import News
from hedging.scenarios.volatility import Forecast, Twists, surprise_size

LEAST_ORDINARY = 0.05
"""The least share of an option's variance that is not the jump's, however cheap its mark."""


class Jumps(NamedTuple):
    """The ``news`` on each path: the ``step`` on which it comes, and its ``size`` in logs."""

    news: News
    step: Tensor
    size: Tensor

    @classmethod
    def drawn(cls, news: News, paths: int, generator: torch.Generator) -> "Jumps":
        """Shape: both tensors are ``[paths, 1]``."""
        shape = (paths, 1)
        step = torch.randint(news.first, news.last + 1, shape, generator=generator, device="cpu")
        normal = torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu")
        return cls(news, step, normal * news.variance**0.5)


class Shocks(NamedTuple):
    """What drives one underlying's paths. The ``returns`` are in logs, and ``[paths, steps]``.

    The volatility's own ``surprises`` may have fewer steps. The ``twists`` are the first step's.
    """

    returns: Tensor
    surprises: Tensor
    jumps: Jumps | None = None
    twists: Twists | None = None


class Course:
    """Paths from ``spot`` by those ``shocks``, with the drift of the ``stated`` funding.

    ``skew`` gives the market's skew by days to expiry, where it is known. Moves that are measured
    in an implied volatility grow with it, and ``in_volatility_of`` then gives its days to expiry.

    Attributes:
        days: the calendar days from today to each close, ``[steps + 1]``.
        prices: ``[paths, steps + 1]``, as are the ``gains`` of one unit with its dividends.
    """

    def __init__(
        self,
        spot: float,
        stated: Funding,
        calendar: Calendar,
        forecast: Forecast,
        shocks: Shocks,
        skew: Callable[[int], float | None],
        in_volatility_of: int | None = None,
    ) -> None:
        self.stated = stated
        self.calendar = calendar
        self._forecast = forecast
        self._shocks = shocks
        self._skew = skew
        self._responses: dict[int, Tensor] = {}
        returns, jumps = shocks.returns, shocks.jumps
        self._steps = torch.arange(returns.shape[1] + 1, device="cpu")
        self.days = torch.tensor(calendar.days[: len(self._steps)], device="cpu")
        if in_volatility_of is not None:
            level = self.level(in_volatility_of)[:, :-1]
            returns = returns * level / level.mean(0)
        if jumps is not None:
            returns = returns + jumps.size * (jumps.step == self._steps[1:])
        ratios = returns.exp()
        growth = pad((ratios / ratios.mean(0)).cumprod(1), (1, 0), value=1.0)
        carry = stated.over(int(self.days[-1]))
        forward = (carry.kept / carry.discount)[0] / (carry.kept / carry.discount)[self.days]
        self.prices = (spot - carry.due[0]) * growth * forward + carry.due[self.days]
        income = self.prices[:, 1:] * (stated.dividend_yield * self.days.diff() / YEAR).expm1()
        income += carry.cash.cumsum(0)[self.days].diff()
        self.gains = self.prices - spot + pad(income.cumsum(1), (1, 0))

    def level(self, days: int, surprised: bool = True) -> Tensor:
        """The factor on the ordinary implied volatility of an option with so many days.

        ``surprised`` adds the volatility's own moves. Shape: ``[paths, steps + 1]``.
        """
        returns, surprises = self._shocks.returns, self._shocks.surprises
        if days not in self._responses:
            life = self.calendar.steps_to(days)
            self._responses[days] = self._forecast.response(returns, life, self._skew(days))
        if not surprised:
            return self._responses[days]
        walk = pad(surprises, (1, returns.shape[1] - surprises.shape[1])).cumsum(1)
        return self._responses[days] * (surprise_size(days, self.calendar.per_year) * walk).exp()

    def twist(self, days: int, away: float, strike: float | None = None) -> Tensor | float:
        """The first step's factor on a volatility ``away`` deviations out, beyond the `level`.

        A contract with a ``strike`` has a noise of its own too. Shape: ``[paths]``.
        """
        twists = self._shocks.twists
        return 1.0 if twists is None else twists.factor(days, away, strike)

    def variance_left(self, total: float, days: int, closes: int, surprised: bool) -> Tensor:
        """What remains of an option's ``total`` implied variance at each of the first ``closes``.

        Each step takes an equal share of what is not the jump's, be it a weekday or a weekend.
        Shape: ``[paths, closes]``.
        """
        life = self.calendar.steps_to(days)
        factor = self.level(days, surprised)[:, :closes]
        steps = self._steps[:closes]
        ordinary = factor.square() * (1 - steps.to(factor) / life)
        if self._shocks.jumps is None:
            return total * ordinary
        news, step, _ = self._shocks.jumps
        jump = min(news.variance_by(life), (1 - LEAST_ORDINARY) * total)
        # Until it has come, the market knows no more of its day than it knows today.
        is_ahead = (step > steps) | (step > life)
        return (total - jump) * ordinary + jump * is_ahead.to(factor)
