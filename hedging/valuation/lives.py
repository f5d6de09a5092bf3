"""An exotic's life as one path: its fixings so far, and then generated closes."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.instruments import Exotic
from hedging.pricing import YEAR, Funding
from hedging.problem import Asian, Payments
from hedging.scenarios import Calendar


class Life:
    """The closes that an ``exotic`` is paid on. ``fixings`` are its underlyings' up to today.

    Attributes:
        days: the calendar days to its expiry, and ``end`` the steps.
        first: the first step after today whose close counts.
        claim: on the ``dates`` of its whole life, of which ``known`` are fixings.
    """

    def __init__(
        self, exotic: Exotic, fixings: pd.DataFrame, calendar: Calendar, funding: Funding
    ) -> None:
        self.exotic = exotic
        self.days = funding.days_to(exotic.expiry)
        self.end = calendar.steps_to(self.days) if self.days > 0 else 0
        self._rate = funding.rate
        ahead = funding.today + pd.to_timedelta(calendar.days[: self.end + 1], "D")
        start = exotic.start
        if isinstance(exotic.claim, Asian):
            # Its average is of all closes after the start, also if that day has none.
            closes = fixings.index.append(ahead[1:])
            start = closes[max(closes.searchsorted(start, "right") - 1, 0)]
        self._fixings = fixings[fixings.index >= start]
        self.known = len(self._fixings)
        self.first = max(min(int(ahead.searchsorted(start)), self.end - 1), 1)
        self.dates = self._fixings.index.append(ahead[self.first :])
        steps = len(self.dates) - 1
        self.claim = exotic.claim_on(steps, self.dates.searchsorted(list(exotic.schedule)).tolist())
        past = max(self.known - 1, 0)
        # A variance is annualised by the number of its closes.
        self._maturity = (past + (steps - past) * calendar.open_share) / calendar.per_year
        self._days_to = np.append((self.dates[:-1] - funding.today).days, self.days)

    def paths(self, count: int) -> Tensor:
        """Paths with the fixings, which then stay put. Shape: ``[underlyings, count, dates]``."""
        table = self._fixings.reindex(self.dates).ffill().fillna(1.0)
        one = torch.tensor(table.to_numpy().T, dtype=torch.float32, device="cpu")
        return one[:, None].repeat(1, count, 1)

    def continued(self, prices: Tensor) -> Tensor:
        """Whole paths, for ``[underlyings, paths, steps + 1]`` prices from today on."""
        paths = self.paths(prices.shape[1])
        paths[..., self.known :] = prices[..., self.first : self.end + 1]
        return paths

    def worth(self, paths: Tensor, more_interest: float = 0.0) -> Tensor:
        """What one unit pays from today on, discounted. Shape: ``[paths]``."""
        steps, amounts = self._payments(paths)
        days = self._days_to[steps]
        discounts = np.exp(-(self._rate + more_interest) * days / YEAR) * (days >= 0)
        return amounts @ amounts.new_tensor(self.exotic.size * discounts)

    def paid(self) -> pd.Series:
        """What one unit has paid up to today, by date."""
        steps, amounts = self._payments(self.paths(1).double())
        paid = pd.Series(self.exotic.size * amounts[0].numpy(), self.dates[steps])
        return paid[np.array(steps) < self.known]

    def ended_on(self) -> pd.Timestamp | None:
        """The day on which it was knocked out or called, if it was."""
        ended = self.claim.ended(self.paths(1).permute(1, 2, 0))
        if ended is None or not ended[0, : self.known].any():
            return None
        return self.dates[int(ended[0].nonzero()[0])]

    def _payments(self, paths: Tensor) -> Payments:
        prices = paths.permute(1, 2, 0)
        payments = self.claim.payments(prices, self._maturity)
        if payments is None:
            return Payments(
                [len(self.dates) - 1], self.claim.payoff(prices, self._maturity)[:, None]
            )
        return payments
