"""What a day's figures rest on, in sentences that name the book's lines."""

import warnings

import numpy as np
import pandas as pd

from hedging.desk.marks import Mark, Quotes
from sbts_torch.errors import DataWarning

SOURCES = {
    "quote": "at their own quotes",
    "spread": "within their own bid and ask, which are wide, as the other quotes suggest",
    "stale": "by the other quotes, since their own imply over twice that volatility",
    "interpolated": "between the chain's quotes",
    "extrapolated": "by the chain's surface beyond its quotes, which is an estimate",
    "ask": "at the least ask with no bid, at their strike or a better one",
    "book": "at the book's volatilities",
    "generator": "at the generator's volatility, which is a forecast and no market price",
    "expiry": "at what they pay, since they expire today",
}


def named(lines: pd.Index) -> str:
    runs = np.split(lines.to_numpy(), np.flatnonzero(np.diff(lines) != 1) + 1)
    listed = ", ".join(f"{x[0]} to {x[-1]}" if len(x) > 2 else ", ".join(map(str, x)) for x in runs)
    return f"line{'s' * (len(lines) > 1)} {listed}"


def on_marks(lines: pd.Index, marks: list[Mark], quotes: Quotes | None, spot: float) -> list[str]:
    notes, contracts = [], [each.contract for each in marks]
    for source, text in SOURCES.items():
        if any(rows := [each.source == source for each in marks]):
            which = "All rows" if all(rows) else f"The options on {named(lines[rows])}"
            notes.append(f"{which} are marked {text}.")
    due = [not x.days and x.side * (spot - x.strike) > 0 for x in contracts]
    if units := np.dot(due, [each.units * each.contract.side for each in marks]):
        notes.append(
            f"If {named(lines[due])} is settled by delivery and not in cash, it brings "
            f"{units:+,.10g} units, which the trade does not count: add them to the holding."
        )
    early = [x.contract.days > 0 and x.contract.is_over(spot, x.volatility) for x in marks]
    if any(early):
        notes.append(f"Exercise is worth more than waiting on {named(lines[early])}.")
    if quotes and any(bare := [not quotes.forwards.reaches(x.days) for x in contracts]):
        notes.append(
            f"No call and put share a strike at or beyond the expiry on {named(lines[bare])}, so "
            "that forward rests on the stated rate and dividends."
        )
    if quotes and any(far := [quotes.forwards.is_far(x.days) for x in contracts]):
        first = contracts[far.index(True)]
        notes.append(
            f"On {named(lines[far])} the chain's forward is far from the price's: it implies a "
            f"yield of {first.funding.dividend_yield:.0%} a year, so the Greeks and the trade are "
            "in doubt. Check that the price is of the chain's moment, and state any dividend."
        )
        warnings.warn(notes[-1], DataWarning, stacklevel=4)
    return notes
