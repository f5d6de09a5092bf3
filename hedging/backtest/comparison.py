"""Hedgers trained on three sources and the baselines, all run on the same unseen windows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from hedging.backtest.rivals import FittedDelta, WithCosts
from hedging.backtest.sources import SOURCES, WARMUP, real_windows, training_paths
from hedging.problem import (
    DEFAULT_AVERSION,
    Accounts,
    Claim,
    Entropic,
    Estimate,
    Results,
    Risk,
    estimates,
)
from hedging.strategies import (
    BlackScholesDelta,
    DeepHedger,
    NoHedge,
    Strategy,
    WhalleyWilmott,
    accounts,
    fit,
)
from sbts_torch import datasets
from sbts_torch.base import keyed_generator
from sbts_torch.errors import InputError

Track = Callable[[list[str]], Iterable[str]]


@dataclass(frozen=True)
class Backtest:
    """``windows`` are the test paths with their warm-up, and ``generated`` some training paths.

    ``gaps`` holds each rival's score less the generated-path hedger's, on the same dates. The
    score is the RMSE under squared error, and else the risk plus the mean premium.
    """

    windows: Tensor
    generated: Tensor
    strategies: dict[str, Strategy]
    pnl: dict[str, Tensor]
    results: dict[str, Results]
    score_name: str
    scores: dict[str, float]
    gaps: dict[str, Estimate]


def backtest(
    prices: Tensor,
    cut: int,
    claim: Claim,
    risk: Risk,
    *,
    steps: int,
    periods_per_year: float,
    rate: float,
    cost: float,
    seed: int,
    epochs: int = 16,
    track: Track = iter,
) -> Backtest:
    """Fit on ``prices[:cut]`` of ``[length, assets]``, and sell the claim on each later date."""
    check_lengths(len(prices), cut, steps)
    terms: dict[str, Any] = {
        "steps": steps,
        "maturity": steps / periods_per_year,
        "rate": rate,
        "cost": cost,
    }
    terms |= {"assets": prices.shape[1], "warmup": WARMUP, "relative": True}
    training = real_windows(prices[:cut], WARMUP + steps, rate / periods_per_year)
    aversion = risk.aversion if isinstance(risk, Entropic) else DEFAULT_AVERSION
    baselines: dict[str, Callable[[], Strategy]] = {
        "delta": lambda: WithCosts(BlackScholesDelta(claim, **terms), training),
        "whalley_wilmott": lambda: WithCosts(
            WhalleyWilmott(claim, aversion=aversion, **terms), training
        ),
        "unhedged": lambda: NoHedge(claim, **terms),
        "fitted_delta": lambda: FittedDelta(claim, training, risk, **terms),
    }
    if not cost:
        del baselines["whalley_wilmott"]
    # A window's warm-up is known at its start, so it may reach back into the training dates.
    windows = datasets.windows(prices[cut - WARMUP :], WARMUP + steps).tensors[0]
    strategies, books = dict[str, Strategy](), dict[str, Accounts]()
    for name in track([*SOURCES, *baselines]):
        if name in baselines:
            strategies[name] = baselines[name]()
        else:
            paths, held_out = training_paths(
                name, prices[:cut], steps, rate / periods_per_year, seed
            )
            hedger = DeepHedger(claim, **terms, risk=risk, state_premium=True).to(prices.device)
            fit(hedger, paths, seed, validation=held_out, epochs=epochs)
            strategies[name] = hedger
            if name == "generated":
                generated = paths[:2000].cpu()
        books[name] = accounts(strategies[name], windows)

    def scores(rows: Tensor) -> Tensor:
        values = torch.stack([risk(book.pnl[rows]) for book in books.values()])
        premiums = torch.stack([book.premium[rows].mean() for book in books.values()])
        return values + premiums if risk.cash_invariant else values.sqrt()

    def gaps(rows: Tensor) -> Tensor:
        found = scores(rows)
        return found[1:] - found[0]

    return Backtest(
        windows.cpu(),
        generated,
        strategies,
        {name: book.pnl for name, book in books.items()},
        {name: Results.of(book, steps, keyed_generator(seed)) for name, book in books.items()},
        "risk plus premium" if risk.cash_invariant else "RMSE",
        dict(zip(books, scores(torch.arange(len(windows), device="cpu")).tolist(), strict=True)),
        dict(
            zip(
                list(books)[1:],
                estimates(gaps, len(windows), steps, keyed_generator(seed)),
                strict=True,
            )
        ),
    )


def check_lengths(length: int, cut: int, steps: int) -> None:
    least = WARMUP + 3 * steps + 60
    if cut < least or length - cut < 3 * steps:
        raise InputError(
            f"The split leaves {cut} prices to train on and {length - cut} to test on, and a "
            f"{steps}-step claim needs {least} and {3 * steps}. Use a longer history, another "
            "--test-from, or fewer --steps."
        )
