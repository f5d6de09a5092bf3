"""A price file as it was read: its series, and what a job must know of where they came from."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sbts_torch.base import iso
from sbts_torch.cleaning import LEAST_JUMP, Doubt, Evidence, Expected, Observed, flaws_of, log_moves
from sbts_torch.errors import DataWarning
from sbts_torch.reading.series import Series


@dataclass(frozen=True)
class PriceFile:
    """``prices`` are what `read_prices` returns, from the file that is called ``where``.

    Attributes:
        summary: what was understood, and what was left out.
        omissions: a sentence on each thing that was left out or assumed.
        rows: each series' rows as the file has them, also those with no usable value.
        unit: what the rows' lines count.
        numbers: with no dates, each row's number in ``rows``.
        in_percent: the series that are written with percent signs.
        unadjusted: the column of the closes as they traded, if adjusted ones were read.
        traded: those closes by their dates, for each series of adjusted ones.
    """

    prices: pd.DataFrame
    where: str
    summary: str
    omissions: list[str] = field(default_factory=list)
    rows: dict[str, Series] = field(default_factory=dict)
    unit: str = "line"
    numbers: np.ndarray | None = None
    in_percent: frozenset[str] = frozenset()
    unadjusted: str | None = None
    traded: dict[str, pd.Series] = field(default_factory=dict)

    def line(self, name: str, time: int) -> str:
        """The file and the line where a series has its value for that microsecond, or that row."""
        if name not in self.rows:
            return self.where
        times, _, lines = self.rows[name]
        wanted = time if self.numbers is None else self.numbers[time]
        found = lines[times.view(np.int64) == wanted]
        return f"{self.where}, {self.unit} {found[0]}" if len(found) else self.where

    def lines(self, times: np.ndarray) -> Callable[[int, int], str]:
        """`line`, by the row and the channel of a history whose rows have those ``times``."""
        return lambda row, channel: self.line(self.prices.columns[channel], times[row])

    def warn_of_flaws(self, log: bool | None) -> None:
        """Name the jumps and gaps that the prices keep, and that a job would cure."""
        prices = self.prices
        dated = isinstance(prices.index, pd.DatetimeIndex)
        times = prices.index.as_unit("us").asi8 if dated else prices.index.to_numpy()
        evidence = [Evidence(*each) for each in prices.attrs.get("jumps", ())]
        # Searching thousands of sound series would take longer than reading them.
        moves = np.abs(log_moves(prices.ffill().to_numpy()))
        jumped = ((moves > LEAST_JUMP) & np.isfinite(moves)).any(0)
        jumped |= any(each.ratio for each in evidence)
        unknown = Expected.LEVEL if log is False else Expected.UNKNOWN
        expected = [unknown if suspect else Expected.SOUND for suspect in np.ravel(jumped)]
        names = list(prices)
        observed = Observed(prices.to_numpy(), times, dated, names, expected)
        for flaw in flaws_of(observed, evidence, zeros=False):
            line = self.line(names[flaw.channel], times[flaw.row])
            text = flaw.finding(names, f"{iso(prices.index[[flaw.row]])[0]} ({line})")
            if not isinstance(flaw, Doubt):
                text += " The file is read as it is; fits correct for that."
            warnings.warn(text, DataWarning, stacklevel=3)
