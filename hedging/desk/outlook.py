"""The next days of a book: generated prices, the volatilities that go with them, and its marks."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hedging.desk.contracts import YEAR, Funding
from hedging.desk.marks import Mark
from hedging.formulas import Greeks
from hedging.strategies import ridge_regression
from sbts_torch import SBTSSampler
from sbts_torch.base import continued, keyed_generator
from sbts_torch.channels import CleanHistory, frame_of

PATHS = 20_000
OWN_MOVE = 0.035
"""The deviation of a day's log move in a three-month implied volatility, beyond what the price's
move foretells. It falls with the fourth root of the time to expiry. Options on SPY and the S&P 500
show 0.03, and those on the 50ETF 0.045."""


class Course(NamedTuple):
    """Along each path, ``[paths, steps + 1]``: the price, and what one unit held has gained."""

    prices: Tensor
    gains: Tensor


class Outlook:
    """Paths that continue the history: ``steps`` to hedge on, and up to a year more to forecast by.

    ``days`` are the calendar days from today to each of those first steps.
    """

    def __init__(
        self, history: CleanHistory, stated: Funding, steps: int, longest: int, seed: int
    ) -> None:
        self._periods, self.seed = history.per_year, seed
        count = steps + 1 + math.ceil(min(longest / YEAR, 1) * self._periods)
        sampler = SBTSSampler.from_series(history, log=True, growth=0.0)
        paths = sampler.sample(PATHS, count, generator=keyed_generator(seed, 1))
        self._returns = paths.view(PATHS, -1).log().diff().float()
        # Enough dates to count the steps in a year.
        dates = continued(frame_of(history).index, max(steps, math.ceil(1.1 * self._periods)))
        self._calendar = np.asarray((dates - dates[0]).days)
        self._pace = (len(dates) - 1) / self._calendar[-1]
        self.days, self._stated = torch.tensor(self._calendar[: steps + 1], device="cpu"), stated
        carry, spot = stated.over(int(self.days[-1])), float(history.values[-1, 0])
        ratios = self._returns[:, :steps].double().exp()
        growth = torch.nn.functional.pad((ratios / ratios.mean(0)).cumprod(1), (1, 0), value=1.0)
        forward = (carry.kept / carry.discount)[0] / (carry.kept / carry.discount)[self.days]
        prices = (spot - carry.due[0]) * growth * forward + carry.due[self.days]
        years = self.days / YEAR
        income = prices[:, 1:] * (stated.dividend_yield * years.diff()).expm1()
        income += carry.cash.cumsum(0)[self.days].diff()
        gains = prices - spot + torch.nn.functional.pad(income.cumsum(1), (1, 0))
        self.course, self._responses = Course(prices, gains), dict[int, Tensor]()

    def _steps_to(self, days: int) -> int:
        """To the last close by that day, as a Saturday's expiry is settled on Friday's."""
        beyond = max(days - self._calendar[-1], 0)
        return max(int((self._calendar[1:] <= days).sum()) + round(beyond * self._pace), 1)

    def volatility(self, days: int) -> float:
        """The generator's, a year, over so many calendar days."""
        steps = self._steps_to(days)
        # The calendar lacks the holidays, which the steps in a year allow for.
        rate = steps / max(days, 1) * self._periods / self._pace
        return float(self._returns[:, :steps].square().mean() * rate) ** 0.5

    def _response(self, days: int) -> Tensor:
        """The log change in a fixed strike's implied volatility. Shape: ``[paths, steps + 1]``.

        It is the change in the volatility to expiry that the moves so far foretell. The skew holds
        part of that already; what is left weighs each day by its share of the way to expiry.
        """
        if days not in self._responses:
            found, last = torch.zeros_like(self.course.prices), self._steps_to(days)
            for step in range(1, min(len(self.days), last)):
                past, later = self._returns[:, :step], self._returns[:, step:last].abs()
                shares = (torch.arange(later.shape[1], device="cpu") + 0.5) / (last - step)
                size = later @ shares.to(later) / (later.mean() * (last - step))
                moves = torch.stack([past.sum(1), past.abs().sum(1)], 1)
                moves -= moves.mean(0)
                change = moves @ ridge_regression(moves, size[:, None] - size.mean())
                found[:, step] = (1 + change[:, 0]).clamp(min=0.5).log()
            self._responses[days] = found
        return self._responses[days]

    def along(self, mark: Mark, steps: int, surprise: Tensor | float = 0.0) -> Greeks:
        """One unit's Greeks over the first ``steps``, each ``[paths, steps + 1]``.

        At expiry it turns into cash, and at an early exercise into the underlying. ``surprise``
        is the implied volatility's own move, in deviations.
        """
        contract, days = mark.contract, self.days[: steps + 1]
        prices, gains = (x[:, : steps + 1] for x in self.course)
        # Where parity shows another yield than the stated one, its forward must still be fair.
        gap = self._stated.dividend_yield - contract.funding.dividend_yield
        own = prices * (gap * days.clamp(max=contract.days) / YEAR).exp()
        live = min(self._steps_to(contract.days), steps + 1) if contract.days else 0
        found = prices.new_zeros(3, *prices.shape)
        found[0] = contract.exercised(own[:, min(live, steps), None])
        if live:
            # A week is the shortest life whose volatility the quotes show apart from noise.
            size = OWN_MOVE * (91 / max(contract.days, 7)) ** 0.25 * (252 / self._periods) ** 0.5
            change = self._response(contract.days)[:, :live] + size * surprise * (days[:live] > 0)
            # Each step takes an equal share of the variance, be it a weekday or a weekend.
            ahead = 1 - torch.arange(live, device="cpu") / self._steps_to(contract.days)
            volatility = mark.volatility * (ahead / (1 - days[:live] / contract.days)).sqrt()
            kept = contract.kept(own[:, :live], volatility * change.exp(), days[:live])
            found[..., :live] = torch.stack(kept)
        if contract.american and live:
            paid = contract.exercised(own[:, :live])
            first = ((paid > found[0, :, :live].relu()).cumsum(1) == 0).sum(1, keepdim=True)
            after = (torch.arange(steps + 1, device="cpu") >= first) & (first < live)
            at = first.clamp(max=live - 1)
            stock = paid.gather(1, at) + contract.side * (gains - gains.gather(1, at))
            found = torch.where(
                after, torch.stack([stock, 0 * stock + contract.side, 0 * stock]), found
            )
        return Greeks(*found)

    def tomorrow(self, marks: list[Mark], holding: float, rate: float) -> Tensor:
        """The PnL of the book and the holding by the next close, less interest on their worth."""
        noise = keyed_generator(self.seed, 2)
        normal = torch.randn(5, PATHS, 1, generator=noise, device="cpu")
        # Student's law with four degrees of freedom and unit variance, for its fat tails.
        surprise = normal[0] / (normal[1:].square().sum(0) / 2).sqrt()
        interest = math.expm1(rate * int(self.days[1]) / YEAR)
        pnl = holding * (self.course.gains[:, 1] - interest * self.course.prices[:, 0])
        for mark in marks:
            value = self.along(mark, 1, surprise).value
            pnl += mark.units * (value[:, 1] - (1 + interest) * value[:, 0])
        return pnl
