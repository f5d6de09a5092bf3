"""The underlyings' history up to today: cleaned, and with last prices that can be trusted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hedging.market.splits import relistings
from hedging.problem import Cleaner, is_credible
from sbts_torch.channels import CleanHistory, frame_of, history_of, in_order
from sbts_torch.cleaning import LEAST_SPLIT
from sbts_torch.errors import InputError

RECENT = 21
"""Rows after a split for which a book may still have the old strikes."""


@dataclass(frozen=True)
class Prices:
    """The daily ``closes`` that the user passed, a column for each series and oldest first.

    For a column of adjusted closes, ``traded`` has the closes as they traded, if they are known.
    ``file_name`` may be all that names a lone series.
    """

    closes: pd.DataFrame
    cleaner: Cleaner
    traded: Mapping[str, pd.Series] = field(default_factory=dict)
    file_name: str = ""

    @staticmethod
    def by_day(prices: Any) -> pd.DataFrame:
        """A series or a table as such closes, whose columns are named by text."""
        prices = in_order("prices", prices)
        if isinstance(prices, pd.Series):
            prices = prices.to_frame("close" if prices.name is None else prices.name)
        if not isinstance(prices, pd.DataFrame) or not isinstance(prices.index, pd.DatetimeIndex):
            raise InputError("The prices have no dates, which a book's expiries need. Add them.")
        days = prices.index.tz_localize(None).normalize()
        if days.has_duplicates:
            raise InputError("The prices have several rows for one day. Pass daily closes.")
        names = pd.Index(
            [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in prices]
        )
        if names.has_duplicates:
            raise InputError(
                f"Several columns of prices are called {names[names.duplicated()][0]!r}. Keep one "
                "for each underlying."
            )
        return prices.set_axis(days).set_axis(names, axis=1)

    @property
    def today(self) -> pd.Timestamp:
        """The last date."""
        return self.closes.index[-1]

    def cleaned(self, columns: Mapping[str, str], chains: Mapping[str, pd.DataFrame]) -> "Closes":
        """The history of the underlyings that have those ``columns``, in today's shares.

        The raw quotes in ``chains``, by underlying, may show a split, and vouch for a last price.
        """
        closes = self.closes[list(columns.values())].astype(float)
        self._check_last_row(closes)
        closes = closes.dropna(how="all")
        evidence = [
            relisting.evidence
            for name, raw in chains.items()
            if raw["date"].nunique() > 1
            for relisting in relistings(raw, closes[columns[name]].loc[lambda x: x > 0])
        ]
        cleaner = self.cleaner.only(list(closes))
        found = Closes(
            list(columns), closes, cleaner(history_of("prices", closes), evidence), cleaner
        )
        for name in columns:
            found.check_last_price(name, is_vouched_for=cleaner.keep or name in chains)
        return found

    def adjusted_until(self, column: str) -> pd.Timestamp:
        """The last date on which that column differs from the price that traded, or NaT."""
        return pd.Timestamp(self.closes.attrs.get("adjusted until", {}).get(column, pd.NaT))

    def series(self, column: str) -> pd.Series:
        """The cleaned history of a column that is only compared with, and marks nothing."""
        history = history_of("prices", self.closes[[column]].dropna().astype(float))
        return frame_of(self.cleaner.only([column])(history)).iloc[:, 0]

    def _check_last_row(self, closes: pd.DataFrame) -> None:
        for column in closes:
            of = f" of {column}" if self.closes.shape[1] > 1 else ""
            if math.isnan(closes[column].iloc[-1]):
                raise InputError(
                    f"The price{of} on the last day, {self.today.date()}, is missing. Fill it in, "
                    "or end the prices a day earlier."
                )
            if self.today <= self.adjusted_until(column) and column not in self.traded:
                raise InputError(
                    f"The prices{of} are adjusted closes, and on {self.today.date()} the price "
                    "that traded, which strikes compare with, was another. Read that one, as with "
                    "read_prices(file, column='Close')."
                )


@dataclass(frozen=True)
class Closes:
    """The cleaned ``history`` of the underlyings with those ``names``, and what was ``given``."""

    names: list[str]
    given: pd.DataFrame
    history: CleanHistory
    cleaner: Cleaner

    def frame(self) -> pd.DataFrame:
        """The history with its dates, and a column for each underlying."""
        return frame_of(self.history).set_axis(self.names, axis=1)

    def last(self, name: str) -> float:
        """Today's close of that underlying."""
        return float(self.given.iloc[-1, self.names.index(name)])

    def as_traded(self, name: str, traded: pd.Series | None) -> pd.Series:
        """That underlying's sound closes in today's shares, with no adjustment for dividends.

        ``traded`` has the closes as they traded, if the given ones are adjusted.
        """
        closes = self.frame()[name].dropna()
        if traded is None:
            return closes
        given = self.given.iloc[:, self.names.index(name)]
        steps = np.log(traded.reindex(given.index) / given).ffill().diff().fillna(0)
        dividends = steps.where(steps.abs() <= LEAST_SPLIT, 0).cumsum()
        return closes * np.exp(dividends - dividends.iloc[-1]).reindex(closes.index)

    def check_last_price(self, name: str, is_vouched_for: bool) -> None:
        """Refuse prices that no option can be on, and a last one that looks faulty."""
        channel = self.names.index(name)
        values, last = self.history.values[:, channel].numpy(), len(self.history) - 1
        if (values <= 0).any():
            row = int(np.argmax(values <= 0))
            raise InputError(
                f"The price{self._of(name)} is {values[row]:g} on {self._place(row, name)}, and an "
                "option's underlying must be positive. Correct it."
            )
        if np.nanmin(values) == np.nanmax(values):
            raise InputError(
                f"The price{self._of(name)} never moves, so it shows no risk. Pass its history, or "
                "keep to the other underlyings with --ticker."
            )
        if np.isnan(values[last]) or not (is_vouched_for or is_credible(self.history, channel)):
            before, now = self.given.iloc[:, channel].dropna().iloc[-2:]
            raise InputError(
                f"The last price{self._of(name)}, {now:g} on {self._place(last, name)}, looks "
                f"faulty after {before:g}, and the book would be marked at it. Correct it, or if "
                f"it is right, pass {self.cleaner.to_keep}."
            )

    def check_strikes(self, name: str, strikes: list[float], traded: pd.Series | None) -> None:
        """Refuse strikes for the shares before a recent split, which ``traded`` closes may show."""
        channel = self.names.index(name)
        ratios = {x.row: x.ratio for x in self.history.splits if x.channel == channel}
        if traded is not None and not self.cleaner.keep:
            given = self.given.iloc[:, channel]
            factors = (traded.reindex(given.index) / given).ffill().to_numpy()
            steps = factors[:-1] / factors[1:]
            rows = np.flatnonzero(np.abs(np.log(steps)) > LEAST_SPLIT).tolist()
            ratios |= {row + 1: steps[row] for row in rows}
        for row, ratio in ratios.items():
            is_recent = len(self.history) - 1 - row < RECENT
            if is_recent and strikes and _are_for_old_shares(strikes, self.last(name), ratio):
                raise InputError(
                    f"The price{self._of(name)} has a split by {ratio:.3g} on "
                    f"{self._place(row, name)}, or a fault like one, and the book's strikes are "
                    "near the earlier prices. Correct the price, or give strikes and quantities "
                    f"for the new shares; or if all is right, pass {self.cleaner.to_keep}."
                )

    def _of(self, name: str) -> str:
        return f" of {name}" if len(self.names) > 1 else ""

    def _place(self, row: int, name: str) -> str:
        return self.cleaner.place(self.history, row, self.names.index(name))


def _are_for_old_shares(strikes: list[float], spot: float, ratio: float) -> bool:
    """Whether half are nearer the price before a split; for a large split, whether any is."""
    moneyness = np.log(np.array(strikes) / spot)
    old = np.abs(moneyness - math.log(ratio)) < np.abs(moneyness)
    return bool(old.mean() >= 0.5 or (old.any() and abs(math.log(ratio)) > 1))
