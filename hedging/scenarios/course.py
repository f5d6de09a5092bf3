"""One underlying's next steps on each path: its price, and its options' implied variances."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from hedging.pricing import YEAR, Funding
from hedging.scenarios.calendar import Calendar
from hedging.scenarios.news import News
from hedging.scenarios.volatility import Forecast, surprise_size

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


class Course:
    """Paths from ``spot`` by those log ``returns``, with the drift of the ``stated`` funding.

    Shape: ``returns`` are ``[paths, steps]``; the volatility's own ``surprises`` may be shorter.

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
        returns: Tensor,
        surprises: Tensor | None = None,
        jumps: Jumps | None = None,
    ) -> None:
        self.stated = stated
        self.calendar = calendar
        self._forecast = forecast
        self._returns = returns
        self._surprises = surprises
        self._jumps = jumps
        self._responses: dict[int, Tensor] = {}
        self._steps = torch.arange(returns.shape[1] + 1, device="cpu")
        self.days = torch.tensor(calendar.days[: len(self._steps)], device="cpu")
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
        life = self.calendar.steps_to(days)
        if life not in self._responses:
            self._responses[life] = self._forecast.response(self._returns, life)
        if not surprised or self._surprises is None:
            return self._responses[life]
        unsurprised = len(self._steps) - 1 - self._surprises.shape[1]
        walk = pad(self._surprises, (1, unsurprised)).cumsum(1)
        return self._responses[life] * (surprise_size(days, self.calendar.per_year) * walk).exp()

    def variance_left(self, total: float, days: int, closes: int, surprised: bool) -> Tensor:
        """What remains of an option's ``total`` implied variance at each of the first ``closes``.

        Each step takes an equal share of what is not the jump's, be it a weekday or a weekend.
        Shape: ``[paths, closes]``.
        """
        life = self.calendar.steps_to(days)
        factor = self.level(days, surprised)[:, :closes]
        steps = self._steps[:closes]
        ordinary = factor.square() * (1 - steps.to(factor) / life)
        if self._jumps is None:
            return total * ordinary
        news, step, _ = self._jumps
        jump = min(news.variance_by(life), (1 - LEAST_ORDINARY) * total)
        # Until it has come, the market knows no more of its day than it knows today.
        is_ahead = (step > steps) | (step > life)
        return (total - jump) * ordinary + jump * is_ahead.to(factor)
