"""How a hedging job has its real prices cleaned."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sbts_torch.channels import CleanHistory, History, cleaned
from sbts_torch.cleaning import Evidence, Expected

if TYPE_CHECKING:
    from sbts_torch.reading import PriceFile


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

    def __call__(self, history: History, evidence: Iterable[Evidence] = ()) -> CleanHistory:
        """The cleaned ``history``, with further ``evidence`` on its jumps."""
        expected = [Expected.SOUND if self.keep else Expected.PRICE] * history.values.shape[1]
        history, lines = replace(history, evidence=(*evidence, *history.evidence)), None
        if self.source is not None:
            history = replace(history, names=list(self.source.prices))
            lines = self.source.lines(history.times())
        return cleaned(history, expected, to_keep=self.to_keep, lines=lines)

    def place(self, history: History, row: int) -> str:
        """That row's date, and the line of the first series' value on it."""
        if self.source is None:
            return history.place(row)
        return f"{history.place(row)} ({self.source.lines(history.times())(row, 0)})"
