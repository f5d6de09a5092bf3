"""A book's trades in the underlyings that cannot be traded, made in those that can."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from hedging.pricing import hedge_ratios
from sbts_torch.errors import InputError

SPAN, WINDOW, FEWEST = 10, 504, 60
"""The ratios rest on returns over so many rows, since one market may close hours after another.
They take so many of the latest, and need at least so many."""


@dataclass(frozen=True)
class Proxies:
    """``ratios`` has the value of each traded series (column) that stands for 1 of another (row).

    ``explained`` is the share of that other's variance which they removed, and ``explained_daily``
    that of its single days.
    """

    ratios: pd.DataFrame
    explained: pd.Series
    explained_daily: pd.Series

    @classmethod
    def of(cls, closes: pd.DataFrame, traded: Sequence[str]) -> "Proxies":
        """By least squares on those ``closes``, which have a column for each underlying."""
        found, explained, daily = {}, {}, {}
        for name in closes.columns.difference(traded, sort=False):
            shared = closes[[name, *traded]].dropna()
            returns = shared.pct_change(SPAN).dropna().iloc[-WINDOW:]
            if len(returns) < FEWEST:
                raise InputError(
                    f"{name} and {', '.join(traded)} share too few dates for a hedge ratio, which "
                    f"needs {FEWEST + SPAN}. Pass a longer history, or another --hedge-with."
                )
            covariance = torch.tensor(returns.cov().to_numpy(), device="cpu")
            ratios = hedge_ratios([False, *(True for _ in traded)], covariance)[0].numpy()
            found[name] = ratios[1:]
            explained[name] = _explained(returns, ratios)
            daily[name] = _explained(shared.pct_change().dropna().iloc[-WINDOW:], ratios)
        table = pd.DataFrame.from_dict(found, orient="index", columns=list(traded), dtype=float)
        return cls(table, pd.Series(explained, dtype=float), pd.Series(daily, dtype=float))

    def in_place_of(self, trades: pd.Series, spots: pd.Series) -> pd.Series:
        """The units of each traded series that stand for those ``trades`` in the others."""
        values = (trades * spots)[self.ratios.index]
        return values @ self.ratios / spots[self.ratios.columns]

    def nearest(self, held: pd.Series, bands: pd.DataFrame, spots: pd.Series) -> pd.Series:
        """The units of each proxy that hedge the untraded series, as near to ``held`` as may be.

        ``bands`` has a row for each untraded series, with the trades that would take it to the
        ``low`` and to the ``high`` end of its no-trade band.
        """
        middle = self.in_place_of(bands.mean(axis=1), spots)
        widths = (bands["high"] - bands["low"]).abs() * spots[bands.index]
        room = widths / 2 @ self.ratios.abs() / spots[self.ratios.columns]
        return held[self.ratios.columns].clip(middle - room, middle + room)

    def carried_over(self, trades: pd.Series, spots: pd.Series) -> pd.Series:
        """Those ``trades`` in all underlyings, as trades in the traded ones alone."""
        found = trades[self.ratios.columns] + self.in_place_of(trades, spots)
        return found.reindex(trades.index, fill_value=0.0)

    def sentences(self, underlyings: pd.DataFrame) -> list[str]:
        """What stands for each one that is not traded, of a day's table of ``underlyings``."""
        spots = underlyings["spot"]
        exposed = (underlyings["delta"] + underlyings["holding"]) * spots
        found = []
        for name, ratios in self.ratios.iterrows():
            parts = [
                f"{ratio:.2f} in {proxy}, so that its delta calls for "
                f"{-exposed[name] * ratio / spots[proxy]:+,.1f} units"
                for proxy, ratio in ratios.items()
            ]
            found.append(
                f"{name} is not traded. A value of 1 in it counts as {'; and as '.join(parts)}. "
                f"That removed {self.explained[name]:.0%} of the variance of its latest "
                f"{SPAN}-day returns."
            )
            if self.explained_daily[name] < self.explained[name] / 2:
                found.append(
                    f"Over a single day that hedge of {name} does far less, and may add risk, as "
                    "where one market closes before the other. Tomorrow's PnL understates its gain."
                )
        return found


def _explained(returns: pd.DataFrame, ratios: np.ndarray) -> float:
    """The share of the first column's variance that a hedge at those ratios removes."""
    own = returns.iloc[:, 0]
    return float(1 - np.var(own - returns @ ratios) / np.var(own))
