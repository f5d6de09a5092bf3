"""How a hedging job has its real prices cleaned, and whether it can trust the last."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sbts_torch.channels import CleanHistory, History, cleaned
from sbts_torch.cleaning import Evidence, Expected, log_moves, strongest

if TYPE_CHECKING:
    from sbts_torch.reading import PriceFile

LEAST_FACTOR, MOST_FACTOR, WILD = 0.56, 1.5, 15
"""A last price beyond these factors of the one before, and so many usual moves, needs proof."""


@dataclass(frozen=True)
class Cleaner:
    """Cleans histories of prices, unless the user said to ``keep`` every value.

    A command gives the ``source`` that it read them from, whose lines the messages then name.
    """

    keep: bool = False
    source: "PriceFile | None" = None

    @property
    def to_keep(self) -> str:
        """What the user passes to keep every value."""
        return "keep=True" if self.source is None else "--keep"

    def only(self, columns: list[str]) -> "Cleaner":
        """The cleaner of a history that has just those of the source's columns."""
        if self.source is None:
            return self
        return replace(self, source=replace(self.source, prices=self.source.prices[columns]))

    def __call__(self, history: History, evidence: Iterable[Evidence] = ()) -> CleanHistory:
        """The cleaned ``history``, with further ``evidence`` on its jumps."""
        expected = [Expected.SOUND if self.keep else Expected.PRICE] * history.values.shape[1]
        history, lines = replace(history, evidence=(*evidence, *history.evidence)), None
        if self.source is not None:
            history = replace(history, names=list(self.source.prices))
            lines = self.source.lines(history.times())
        return cleaned(history, expected, to_keep=self.to_keep, lines=lines)

    def place(self, history: History, row: int, channel: int) -> str:
        """That row's date, and the line of that series' value on it."""
        if self.source is None:
            return history.place(row)
        return f"{history.place(row)} ({self.source.lines(history.times())(row, channel)})"


def is_credible(history: CleanHistory, channel: int) -> bool:
    """Whether a price can have made its last move, or its volume or its chain shows that it did."""
    moves = log_moves(history.values[-62:, channel].cpu().numpy().astype(float))
    earlier = np.abs(moves[:-1][np.isfinite(moves[:-1])])
    if len(earlier) < 5 or not np.isfinite(moves[-1]):
        return True
    factor = math.exp(moves[-1])
    is_usual = LEAST_FACTOR < factor < MOST_FACTOR or abs(moves[-1]) < WILD * earlier.mean()
    return is_usual or strongest([factor], history.evidence).shows_trading
