"""The forward curve of one day, by put-call parity, and that of each day of a chain."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from hedging.instruments import Option
from hedging.market.parity import EXPIRY, is_plausible, median_pairs
from hedging.pricing import YEAR, Formula, Funding
from sbts_torch.errors import InputError

YIELD_HALF_LIFE = 20
"""In quoted dates, of the yield that earlier pairs showed."""
YIELD_STEP = 0.0025
"""Early exercise is valued at the nearest such yield, so that many underlyings share a lattice."""


class ForwardCurve:
    """The forwards of the ``stated`` funding, bent to pass through those that parity shows.

    Between expiries with ``pairs``, which are rows of `median_pairs`, the log of the one forward
    over the other is linear in time. Beyond the last it stays, so the forward grows as stated.
    For ``american`` quotes, parity holds net of early exercise.
    """

    def __init__(
        self, spot: float, stated: Funding, pairs: Iterable[Any], american: bool = False
    ) -> None:
        self.spot = spot
        self.stated = stated
        self.american = american
        self._pairs = {int(pair.days): pair for pair in pairs}
        self._expiries = sorted(self._pairs)
        self._by_parity = cache(self._net_of_exercise)

    def forward(self, days: int) -> float:
        """The forward for delivery in so many days."""
        known = around(self._expiries, days)
        return self._through(days, known, [self._by_parity(x) for x in known])

    def rough(self, days: int) -> float:
        """That forward as if no quote were American, which is quick to find."""
        known = around(self._expiries, days)
        return self._through(days, known, [self._pairs[x].forward for x in known])

    def funding(self, days: int) -> Funding:
        """The stated funding, with the yield that gives that forward."""
        if not self._pairs or days <= 0:
            return self.stated
        return self.stated.with_forward(self.spot, days, self.forward(days))

    def rounded_funding(self, days: int, forward: float) -> Funding:
        """The stated funding, with the multiple of `YIELD_STEP` that best gives that forward."""
        shown = self.stated.with_forward(self.spot, days, forward).dividend_yield
        return replace(self.stated, dividend_yield=YIELD_STEP * round(shown / YIELD_STEP))

    def is_far(self, days: int) -> bool:
        """Whether parity departs from the stated forward by more than a usual yield would."""
        ratio = self.forward(days) / self.stated.forward(self.spot, days)
        return abs(ratio - 1) > 0.002 + 0.06 * days / YEAR

    def reaches(self, days: int) -> bool:
        """Whether an expiry at or beyond that day has a pair."""
        return days <= max(self._pairs, default=0)

    def _through(self, days: int, expiries: list[int], forwards: list[float]) -> float:
        stated = [self.stated.forward(self.spot, x) for x in expiries]
        excess = np.interp(days, [0, *expiries], [0, *np.log(np.divide(forwards, stated))])
        return self.stated.forward(self.spot, days) * math.exp(excess)

    def _net_of_exercise(self, days: int) -> float:
        pair = self._pairs[days]
        forward = pair.forward
        if not is_plausible(forward / self.stated.forward(self.spot, days), pair.years):
            raise InputError(
                f"By put-call parity the forward in {days} days is {forward:.6g}, and the price is "
                f"{self.spot:.6g}. Pass the price as it traded, of the chain's own underlying and "
                "day, and any large dividend. For options on a future, as the VIX's are, pass that "
                "future's prices."
            )
        for _ in range(5 if self.american else 0):
            funding = self.rounded_funding(days, forward)
            call, put = (
                self.exercise_premium(
                    Option("", side, pair.strike, pair.expiry, True), funding, price
                )
                for side, price in ((1, pair.call_price), (-1, pair.put_price))
            )
            before, forward = forward, pair.forward - (call - put) * pair.growth
            if abs(forward - before) < 1e-4 * forward:
                break
        return float(forward)

    def exercise_premium(self, option: Option, funding: Funding, price: float) -> float:
        """What the right to exercise early adds to that price of an American option."""
        volatility = Formula(option, funding).implied(self.spot, price)
        if math.isnan(volatility):
            return 0.0
        european = Formula(replace(option, american=False), funding)
        return price - european.value(self.spot, volatility)


def around(known: list[int], days: int) -> list[int]:
    """The nearest of the sorted ``known`` on each side of ``days``, or ``days`` itself."""
    return sorted({*[x for x in known if x <= days][-1:], *[x for x in known if x >= days][:1]})


def daily_forwards(quotes: pd.DataFrame, rate: float, dividend_yield: float) -> np.ndarray:
    """Each quote's forward, from nothing later than its date; NaN where parity is not plausible.

    Each date's curve starts from the yield that recent pairs showed. Until there is a pair, that
    is the stated one.
    """
    pairs = median_pairs(quotes)
    growth = np.log(pairs["forward"].clip(lower=1e-300) / pairs["spot"])
    excess = growth - (rate - dividend_yield) * pairs["years"]
    pairs = pairs.assign(excess=excess, sound=is_plausible(np.exp(excess), pairs["years"]))
    sound = pairs[pairs["sound"]]
    table = quotes.drop_duplicates(EXPIRY)[[*EXPIRY, "date", "days", "spot"]]
    table = table.merge(pairs[[*EXPIRY, "forward", "sound"]], how="left")
    yields = dividend_yield - _recent_excess(sound, np.unique(table["row"]))
    by_row: dict[int, list[Any]] = {}
    for pair in sound.itertuples():
        by_row.setdefault(pair.row, []).append(pair)

    def on_its_curve(expiry: Any) -> float:
        funding = Funding(expiry.date, rate, yields[expiry.row])
        return ForwardCurve(expiry.spot, funding, by_row.get(expiry.row, [])).forward(expiry.days)

    unpaired = table["forward"].isna()
    table["forward"] = table["forward"].where(table["sound"].eq(True))
    table.loc[unpaired, "forward"] = np.fromiter(
        map(on_its_curve, table[unpaired].itertuples()), float
    )
    return quotes[EXPIRY].merge(table[[*EXPIRY, "forward"]], how="left")["forward"].to_numpy()


def _recent_excess(pairs: pd.DataFrame, rows: np.ndarray) -> pd.Series:
    """For each of ``rows``, by least squares, the growth a year beyond the stated one."""
    terms = {"excess": pairs["excess"] * pairs["years"], "weight": pairs["years"] ** 2}
    sums = pd.DataFrame(terms).groupby(pairs["row"]).sum().reindex(rows, fill_value=0.0)
    means = sums.ewm(halflife=YIELD_HALF_LIFE).mean()
    return (means["excess"] / means["weight"]).fillna(0)
