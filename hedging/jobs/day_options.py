"""A day's orders in listed options: what each would do to the book's risk, and which to trade."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.formulas import ridge_regression
from hedging.hedges import TO_EXPIRY_PATHS, Candidate, Choice, ToExpiry, candidates_of
from hedging.instruments import Book
from hedging.jobs.day_inputs import DayTerms
from hedging.jobs.day_tables import Order, Valued
from hedging.jobs.day_values import Exotics
from hedging.valuation import ExoticMark, next_close

SHOWN = (0, 1, 2, 5)
"""The result always says what so many options would do."""
MOST_CANDIDATES, ALL_CANDIDATES, FEWEST_CANDIDATES = 160, 480, 16
"""The candidates on one underlying, which are fewer where there are many underlyings."""


class PnL(NamedTuple):
    """What the best hedge in shares leaves of the ``book``, and of one contract of each option.

    Shape: ``[paths]``, and ``[paths, candidates]``.
    """

    book: Tensor
    options: Tensor

    def covariance(self) -> np.ndarray:
        """That of the book, and then the options."""
        table = torch.cat([self.book[:, None], self.options], 1).double()
        return np.atleast_2d(table.T.cov().numpy())

    def deviation(self, quantities: np.ndarray) -> float:
        """The book's, with so many contracts of each option."""
        return float((self.book + self.options @ self.options.new_tensor(quantities)).std())


@dataclass(frozen=True)
class OptionHedges:
    """The ``candidates``, with their PnL ``tomorrow`` and, if there are exotics, ``to_expiry``."""

    candidates: list[Candidate]
    tomorrow: PnL
    to_expiry: PnL | None

    @classmethod
    def of(
        cls,
        book: Book,
        valued: Mapping[str, Valued],
        exotics: Exotics,
        terms: DayTerms,
        traded: list[str],
    ) -> "OptionHedges":
        """Those of the ``traded`` underlyings that have a chain, and anything to hedge."""
        # The PnL to expiry is that of a delta hedge in each of an exotic's own underlyings.
        live = [x for x in exotics.marks if x.legs and {*x.life.exotic.underlyings} <= {*traded}]
        names = list(dict.fromkeys(leg.market.name for mark in live for leg in mark.legs))
        paths = None
        if live:
            paths = exotics.source.paths(names, max(x.life.days for x in live), TO_EXPIRY_PATHS)
        hedged = {name: own for name, own in valued.items() if own.is_live and name in traded}
        count = min(max(ALL_CANDIDATES // len(hedged), FEWEST_CANDIDATES), MOST_CANDIDATES)
        by_name = {}
        for name, own in hedged.items():
            wanted = [x.life.days for x in live if name in x.life.exotic.underlyings]
            # An option that outlives the paths would seem to have no risk from its volatility.
            longest = paths.days[-1] + 3 if paths is not None and wanted else math.inf
            wanted += [mark.formula.days for mark in own.marks if mark.formula.days > 0]
            size = _multiplier(book, name, terms.multiplier)
            by_name[name] = candidates_of(
                own.market, own.marks, size, terms.option_cost, count, wanted, longest
            )
        candidates = [candidate for own in by_name.values() for candidate in own]
        to_expiry = None if paths is None else _to_expiry(ToExpiry(paths), live, hedged, by_name)
        tomorrow = _tomorrow(hedged, by_name)
        tomorrow = tomorrow._replace(book=tomorrow.book + _left_by_proxies(valued, traded))
        return cls(candidates, tomorrow, to_expiry)

    def best(self, counts: list[int], steps: int) -> dict[int, np.ndarray]:
        """For each count of options, the contracts of each candidate that leave the least.

        That is the cost, plus the deviation of the PnL over so many ``steps`` and on to expiry.
        """
        covariance = steps * self.tomorrow.covariance()
        if self.to_expiry is not None:
            covariance += self.to_expiry.covariance()
        whole = np.array([each.units != 1 for each in self.candidates], bool)
        return Choice(covariance, self._costs(), whole).best(counts)

    def table(self, choices: Mapping[int, np.ndarray]) -> pd.DataFrame:
        """What each of those choices costs, the risk that it leaves, and its contracts in words."""
        rows = {}
        for most, quantities in choices.items():
            row: dict[str, float | str] = {"cost": float(self._costs() @ np.abs(quantities))}
            for name, pnl in (("deviation", self.tomorrow), ("to_expiry", self.to_expiry)):
                if pnl is not None:
                    row[name] = pnl.deviation(quantities)
            row["contracts"] = "; ".join(
                f"{count:+,.6g} × {each.units:,g} {each.mark.position.instrument}"
                for each, count in zip(self.candidates, quantities, strict=True)
                if count
            )
            rows[most] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("options")

    def orders(self, quantities: np.ndarray, valued: Mapping[str, Valued]) -> list[Order]:
        """The orders for those contracts, each at the price that crosses its spread."""
        orders = []
        for k in np.flatnonzero(quantities):
            candidate, quantity = self.candidates[k], float(quantities[k])
            mark = candidate.ordered(
                quantity, valued[candidate.mark.formula.option.underlying].market
            )
            price = round(candidate.price + math.copysign(candidate.cost, quantity), 10)
            orders.append(Order(mark, price, abs(mark.position.units) * candidate.cost))
        return orders

    def _costs(self) -> np.ndarray:
        return np.array([each.units * each.cost for each in self.candidates])


def _multiplier(book: Book, name: str, stated: float | None) -> float | None:
    """That of the book's listed options, or the user's, or that of its exotic options."""
    if listed := [each.multiplier for each in book.options_on(name)]:
        return max(listed)
    exotic = [x.multiplier for x in book.exotics_on(name) if not x.instrument.is_note]
    return stated or max(exotic, default=None)


def _tomorrow(valued: Mapping[str, Valued], candidates: Mapping[str, list[Candidate]]) -> PnL:
    books, options = [], []
    for name, own in valued.items():
        known = {mark.formula: pnl for mark, pnl in zip(own.marks, own.pnls, strict=True)}
        each = [
            x.units
            * (known[x.mark.formula] if x.mark.formula in known else next_close(x.mark, own.course))
            for x in candidates[name]
        ]
        table = torch.stack([own.options_pnl, *each], 1)
        table = own.left_by_shares(table)
        books.append(table[:, 0])
        options.append(table[:, 1:].float())
    return PnL(torch.stack(books).sum(0), torch.cat(options, 1))


def _left_by_proxies(valued: Mapping[str, Valued], traded: list[str]) -> Tensor | float:
    """What the best hedge in the ``traded`` shares leaves tomorrow of all other underlyings."""
    others = [
        x.options_pnl + x.holding * x.unit_pnl for name, x in valued.items() if name not in traded
    ]
    if not others:
        return 0.0
    pnl = torch.stack(others).sum(0)[:, None]
    shares = torch.stack([torch.ones_like(pnl[:, 0]), *(valued[x].unit_pnl for x in traded)], 1)
    return (pnl - shares @ ridge_regression(shares, pnl))[:, 0]


def _to_expiry(
    kept: ToExpiry,
    exotics: list[ExoticMark],
    valued: Mapping[str, Valued],
    candidates: Mapping[str, list[Candidate]],
) -> PnL:
    """Only the underlyings that have exotics count here, with their listed options."""
    book = torch.stack([x.position.units * kept.of_exotic(x.life) for x in exotics]).sum(0)
    names = {leg.market.name for mark in exotics for leg in mark.legs}
    options = []
    for name, own in valued.items():
        held = [mark for mark in own.marks if mark.formula.days > 0]
        marks = [*held, *(each.mark for each in candidates[name])]
        pnl = book.new_zeros(len(book), len(marks))
        if name in names and marks:
            pnl = kept.of_options(name, marks) * book.new_tensor([x.position.units for x in marks])
        book += pnl[:, : len(held)].sum(1)
        options.append(pnl[:, len(held) :])
    return PnL(book, torch.cat(options, 1))
