"""An option on a whole path, or a structured note: a `Claim` with its underlyings and its dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from hedging.problem import Autocallable, Claim, Cliquet

NOTES = ("autocallable", "cliquet", "variance swap")
"""The types whose quantity is a notional, and no number of contracts."""


@dataclass(frozen=True)
class Exotic:
    """One unit pays ``size`` times the ``claim``, on the closes from ``start`` to ``expiry``.

    Attributes:
        type: as a book has it, such as ``asian``, or ``call`` for a call with a barrier.
        terms: all that tells it from others of its type and expiry, in words.
        schedule: a note's observation dates, of which the last is its expiry.
    """

    underlyings: tuple[str, ...]
    type: str
    strike: float
    start: pd.Timestamp
    expiry: pd.Timestamp
    claim: Claim
    terms: str
    schedule: tuple[pd.Timestamp, ...] = ()
    size: float = 1.0

    @property
    def underlying(self) -> str:
        """The first of them."""
        return self.underlyings[0]

    @property
    def is_note(self) -> bool:
        """Whether it is one of the `NOTES`."""
        return self.type in NOTES

    def claim_on(self, steps: int, observed: Sequence[int]) -> Claim:
        """Its claim on a path of so many ``steps``, where its schedule is ``observed`` on those."""
        shares = [min(max(step, 1) / max(steps, 1), 1.0) for step in observed[:-1]] + [1.0]
        if isinstance(self.claim, Autocallable):
            return replace(self.claim, observations=shares)
        if isinstance(self.claim, Cliquet):
            return replace(self.claim, resets=shares)
        return self.claim
