"""Strategies' accounts on the same windows, and whether their differences are real."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from hedging.problem import Accounts, Estimate, Results, Risk, estimates, ratios
from sbts_torch.base import keyed_generator

FEWEST_PERIODS = 10
"""Windows that do not overlap. Fewer may all lie in one calm or wild period."""
WIDEST_TIE = 2.0
"""An interval whose ends differ by more than this factor does not show two errors to be alike."""
UNJUDGED = "too few periods"


@dataclass(frozen=True)
class Scores:
    """A score is the RMSE under squared error, and else the risk plus the mean premium.

    ``gaps`` holds each strategy's score less the first one's, and ``ratios`` the first one's over
    it, if all are surely positive. ``errors`` are the root mean squares of two parts of the PnL:
    the premium less the fair one in hindsight, and the rest, which is the hedge's.
    """

    name: str
    pnl: dict[str, Tensor]
    results: dict[str, Results]
    values: dict[str, float]
    gaps: dict[str, Estimate]
    ratios: dict[str, Estimate]
    errors: dict[str, dict[str, float]]
    periods: int

    def standing(self, rival: str) -> str:
        """Of the first strategy."""
        if rival in self.ratios:
            return standing(self.ratios[rival], self.periods)
        gap, size = self.gaps[rival], max(map(abs, self.values.values()))
        return _word(-gap.high, -gap.low, gap.high - gap.low < size, self.periods)

    def to_plain(self) -> dict[str, Any]:
        """Each strategy's statistics, for JSON."""
        return {
            name: {field: x._asdict() for field, x in vars(results).items()}
            | {"score": self.values[name]}
            | self.errors[name]
            for name, results in self.results.items()
        }


def scored(books: dict[str, Accounts], risk: Risk, overlap: int, seed: int, fair: Tensor) -> Scores:
    """``fair`` is each window's premium in hindsight."""

    def scores(rows: Tensor) -> Tensor:
        values = torch.stack([risk(book.pnl[rows]) for book in books.values()])
        premiums = torch.stack([book.premium[rows].mean() for book in books.values()])
        return values + premiums if risk.cash_invariant else values.sqrt()

    def errors(book: Accounts) -> dict[str, float]:
        off = book.premium - fair.to(book.premium)
        parts = {"premium_error": off, "hedge_error": book.pnl - off}
        return {name: float(part.square().mean().sqrt()) for name, part in parts.items()}

    count, rivals = len(fair), list(books)[1:]
    values = scores(torch.arange(count, device="cpu"))
    gaps = estimates(
        lambda rows: (x := scores(rows))[1:] - x[0], count, overlap, keyed_generator(seed)
    )
    # The risk plus the premium is what the claim costs its seller, who may also be paid by it.
    positive = (values > 0).all() and (not risk.cash_invariant or (fair >= 0).all())
    shares = ratios(scores, count, overlap, keyed_generator(seed)) if positive else []
    return Scores(
        "risk plus premium" if risk.cash_invariant else "RMSE",
        {name: book.pnl for name, book in books.items()},
        {name: Results.of(book, overlap, keyed_generator(seed)) for name, book in books.items()},
        dict(zip(books, values.tolist(), strict=True)),
        dict(zip(rivals, gaps, strict=True)),
        dict(zip(rivals, shares, strict=False)),
        {name: errors(book) for name, book in books.items()},
        count // overlap,
    )


def standing(ratio: Estimate, periods: int) -> str:
    """Of the strategy whose error is that many times a rival's."""
    return _word(ratio.low - 1, ratio.high - 1, ratio.high < WIDEST_TIE * ratio.low, periods)


def _word(low: float, high: float, narrow: bool, periods: int) -> str:
    """``low`` to ``high`` is by how much it is worse."""
    if periods < FEWEST_PERIODS:
        return UNJUDGED
    return "better" if high < 0 else "worse" if low > 0 else "within noise" if narrow else UNJUDGED
