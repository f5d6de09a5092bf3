"""A position is a quantity of an instrument, and a book is the positions that are held together."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Generic, Protocol, TypeVar

import numpy as np

from hedging.instruments.contracts import Instrument, Option, Shares
from hedging.instruments.exotics import Exotic

Held = TypeVar("Held", bound=Instrument, covariant=True)


@dataclass(frozen=True)
class Position(Generic[Held]):
    """One row of a book.

    Attributes:
        quantity: negative if short. Each is on ``multiplier`` units of the underlying.
        line: where the row stands in its file, on that ``sheet`` if the book has several.
        volatility: the book's own mark, if it has one, as is ``price``, which is for one unit.
        underlying_price: what the underlying cost when the book's ``price`` was taken.
    """

    instrument: Held
    quantity: float
    multiplier: float = 1.0
    line: int = 0
    sheet: str = ""
    volatility: float | None = None
    price: float | None = None
    underlying_price: float | None = None

    @property
    def units(self) -> float:
        """The units of the underlying that it is on, negative if short."""
        return self.quantity * self.multiplier


@dataclass(frozen=True)
class Book:
    """The positions in the file called ``name``. Each of ``left_out`` is a sentence on the rest."""

    name: str
    options: tuple[Position[Option], ...]
    shares: tuple[Position[Shares], ...] = ()
    left_out: tuple[str, ...] = ()
    exotics: tuple[Position[Exotic], ...] = ()

    @property
    def underlyings(self) -> list[str]:
        """Each once, in the order of the rows. Those with options come first."""
        names = [each.instrument.underlying for each in self.options]
        names += [name for each in self.exotics for name in each.instrument.underlyings]
        names += [each.instrument.underlying for each in self.shares]
        return list(dict.fromkeys(names))

    def options_on(self, underlying: str) -> list[Position[Option]]:
        """The positions in options on that underlying."""
        return [each for each in self.options if each.instrument.underlying == underlying]

    def exotics_on(self, underlying: str) -> list[Position[Exotic]]:
        """The positions in exotics on that underlying, alone or among others."""
        return [each for each in self.exotics if underlying in each.instrument.underlyings]

    def dated_on(self, underlying: str) -> list[Position[Option | Exotic]]:
        """The positions in options and in exotics on that underlying."""
        return [*self.options_on(underlying), *self.exotics_on(underlying)]

    def holding_of(self, underlying: str) -> float:
        """The units of that underlying in the book's rows of shares."""
        return sum(each.units for each in self.shares if each.instrument.underlying == underlying)


class Placed(Protocol):
    """Anything that stands on a line of a file, and perhaps on a sheet."""

    @property
    def line(self) -> int: ...

    @property
    def sheet(self) -> str: ...


def named(rows: Iterable[Placed]) -> str:
    """Where those rows stand in their file, as in ``lines 2 to 5, 9``."""
    places = []
    in_order = sorted(rows, key=lambda each: (each.sheet, each.line))
    for sheet, own in groupby(in_order, lambda each: each.sheet):
        lines = np.unique([each.line for each in own])
        runs = np.split(lines, np.flatnonzero(np.diff(lines) != 1) + 1)
        listed = [f"{x[0]} to {x[-1]}" if len(x) > 2 else ", ".join(map(str, x)) for x in runs]
        place = f"{'lines' if len(lines) > 1 else 'line'} {', '.join(listed)}"
        places.append(f"{place} of sheet {sheet!r}" if sheet else place)
    return " and ".join(places)
