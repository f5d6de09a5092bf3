"""Strategies' accounts on the same windows, and whether their differences are real."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from hedging.problem import Accounts, Estimate, Results, Risk, estimates
from sbts_torch.base import keyed_generator


@dataclass(frozen=True)
class Scores:
    """A score is the RMSE under squared error, and else the risk plus the mean premium.

    ``gaps`` holds each strategy's score less the first one's.
    """

    name: str
    pnl: dict[str, Tensor]
    results: dict[str, Results]
    values: dict[str, float]
    gaps: dict[str, Estimate]

    def record(self) -> dict[str, Any]:
        """Each strategy's statistics, for JSON."""
        return {
            name: {field: x._asdict() for field, x in vars(results).items()}
            | {"score": self.values[name]}
            for name, results in self.results.items()
        }


def scored(books: dict[str, Accounts], risk: Risk, overlap: int, seed: int) -> Scores:
    def scores(rows: Tensor) -> Tensor:
        values = torch.stack([risk(book.pnl[rows]) for book in books.values()])
        premiums = torch.stack([book.premium[rows].mean() for book in books.values()])
        return values + premiums if risk.cash_invariant else values.sqrt()

    count = len(next(iter(books.values())).pnl)
    gaps = estimates(
        lambda rows: (x := scores(rows))[1:] - x[0], count, overlap, keyed_generator(seed)
    )
    return Scores(
        "risk plus premium" if risk.cash_invariant else "RMSE",
        {name: book.pnl for name, book in books.items()},
        {name: Results.of(book, overlap, keyed_generator(seed)) for name, book in books.items()},
        dict(zip(books, scores(torch.arange(count, device="cpu")).tolist(), strict=True)),
        dict(zip(list(books)[1:], gaps, strict=True)),
    )


def standing(gap: Estimate) -> str:
    """Of the strategy whose score the gap is measured from."""
    return "better" if gap.low > 0 else "worse" if gap.high < 0 else "within noise"
