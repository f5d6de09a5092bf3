"""Each expiry's forward, by put-call parity in one day's quotes."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from hedging.chains import is_plausible, median_pairs
from hedging.desk.contracts import YEAR, Contract, Funding
from sbts_torch.errors import InputError


class Forwards:
    """From usable quotes with ``days`` to expiry. All are American, or none."""

    def __init__(self, quotes: pd.DataFrame, spot: float, stated: Funding, american: bool) -> None:
        self.spot, self.stated, self.american = spot, stated, american
        years = quotes["days"] / YEAR
        pairs = median_pairs(quotes.assign(years=years, growth=np.exp(stated.rate * years)))
        self._pairs = {round(pair.years * YEAR): pair for pair in pairs.itertuples()}
        self.funding, self._parity = cache(self._funding), cache(self._by_parity)
        self.rough = cache(self._rough)

    def _by_parity(self, days: int) -> float:
        """The log of the forward over the stated one. Parity holds net of early exercise."""
        pair = self._pairs[days]
        forward = pair.forward
        plain, before = self.stated.forward(self.spot, days), math.inf
        if not is_plausible(forward / plain, pair.years):
            raise InputError(
                f"By put-call parity the forward in {days} days is {forward:.6g}, and the price is "
                f"{self.spot:.6g}. Pass the price as it traded, of the chain's own underlying and "
                "day, and any large dividend. For options on a future, as the VIX's are, pass that "
                "future's prices."
            )
        for _ in range(5 * self.american):
            if abs(forward - before) < 1e-4 * forward:
                break
            funding, before = self.stated.with_forward(self.spot, days, forward), forward
            call, put = (
                self._early(Contract(side, pair.strike, days, True, funding), price)
                for side, price in ((1, pair.call_price), (-1, pair.put_price))
            )
            forward = pair.forward - (call - put) * pair.growth
        return math.log(forward / plain)

    def _early(self, contract: Contract, price: float) -> float:
        if math.isnan(volatility := contract.implied(self.spot, price)):
            return 0.0
        return price - float(replace(contract, american=False).greeks(self.spot, volatility).value)

    def _funding(self, days: int) -> Funding:
        """Between expiries with pairs the forward is interpolated; beyond, it grows as stated."""
        known = around(sorted(self._pairs), days)
        if not known or not days:
            return self.stated
        excess = np.interp(days, [0, *known], [0, *map(self._parity, known)])
        forward = self.stated.forward(self.spot, days) * math.exp(excess)
        return self.stated.with_forward(self.spot, days, forward)

    def _rough(self, days: int) -> float:
        """The forward as if no quote were American, which is quick."""
        known = around(sorted(self._pairs), days)
        ratios = [self._pairs[x].forward / self.stated.forward(self.spot, x) for x in known]
        return self.stated.forward(self.spot, days) * np.interp(days, [0, *known], [1, *ratios])

    def is_far(self, days: int) -> bool:
        """Whether parity departs from the stated forward by more than a usual yield would."""
        ratio = self.funding(days).forward(self.spot, days) / self.stated.forward(self.spot, days)
        return abs(ratio - 1) > 0.002 + 0.06 * days / YEAR

    def reaches(self, days: int) -> bool:
        return days <= max(self._pairs, default=0)


def around(known: list[int], days: int) -> list[int]:
    """The nearest of the sorted ``known`` on each side, or itself."""
    return sorted({*[x for x in known if x <= days][-1:], *[x for x in known if x >= days][:1]})
