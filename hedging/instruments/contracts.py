"""What a position may be in. An instrument knows its underlying, its dates and what it pays."""

from dataclasses import dataclass

import pandas as pd

from hedging.instruments.exotics import Exotic
from hedging.problem import AmericanCall, AmericanPut, Claim, EuropeanCall, EuropeanPut


@dataclass(frozen=True)
class Shares:
    """The underlying itself."""

    underlying: str


@dataclass(frozen=True)
class Option:
    """A call, whose ``side`` is 1, or a put, whose ``side`` is -1.

    ``root`` is that of its symbol, such as SPXW for an option on SPX. It is empty if not known.
    """

    underlying: str
    side: int
    strike: float
    expiry: pd.Timestamp
    american: bool = False
    root: str = ""

    @property
    def type(self) -> str:
        """Either ``call`` or ``put``."""
        return "call" if self.side > 0 else "put"

    def __str__(self) -> str:
        return f"{self.root or self.underlying} {self.expiry.date()} {self.type} {self.strike:,.8g}"

    @property
    def claim(self) -> Claim:
        """What it pays, as the hedgers and the backtests know it."""
        if self.american:
            return AmericanCall(self.strike) if self.side > 0 else AmericanPut(self.strike)
        return EuropeanCall(self.strike) if self.side > 0 else EuropeanPut(self.strike)


Instrument = Shares | Option | Exotic
