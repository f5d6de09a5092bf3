"""Hedgers trained on three sources and the baselines, all run on the same unseen windows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from hedging.hedges import FittedDelta, WithCosts, fair_premiums
from hedging.problem import (
    DEFAULT_AVERSION,
    Accounts,
    Claim,
    Entropic,
    Risk,
)
from hedging.risk import Scores, scored
from hedging.scenarios import SOURCES, WARMUP, check_lengths, real_windows, training_paths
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

Track = Callable[[list[str]], Iterable[str]]


@dataclass(frozen=True)
class Backtest:
    """``windows`` are the test paths with their warm-up, and ``generated`` some training paths.

    ``sales`` are the rows at which the windows' claims are sold. ``stress`` holds each strategy's
    PnL on paths through a scenario.
    """

    windows: Tensor
    sales: list[int]
    generated: Tensor
    strategies: dict[str, Strategy]
    scores: Scores
    stress: dict[str, Tensor] = field(default_factory=dict)


def run_backtest(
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
    dividend_yield: float = 0.0,
    rebalance_every: int = 1,
    premium: float | None = None,
    epochs: int = 16,
    track: Track = iter,
    bars: bool = False,
    seams: Sequence[int] = (),
) -> Backtest:
    """Fit on ``prices[:cut]`` of ``[length, assets]``, and sell the claim on each later date.

    Under ``bars`` the columns are one asset's close, high and low, which every strategy gets.
    With a ``premium``, every strategy receives it in place of its own. The prices have been
    cleaned. A long gap lies before each row of ``seams``, and no claim is held across one.
    """
    check_lengths(len(prices), cut, steps)
    terms: dict[str, Any] = {
        "steps": steps,
        "maturity": steps / periods_per_year,
        "rate": rate,
        "cost": cost,
        "dividend_yield": dividend_yield,
        "rebalance_every": rebalance_every,
    }
    terms |= {"assets": prices.shape[1] - 2 * bars, "warmup": WARMUP, "relative": True}
    terms |= {"bars": bars}
    if bars:
        prices = torch.cat([prices[:, :1], prices[:, 1:] / prices[:, :1]], 1)
    growth = (rate - dividend_yield) / periods_per_year
    training = real_windows(prices[:cut], WARMUP + steps, growth, bars)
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
    windows = datasets.windows(prices[cut - WARMUP :], WARMUP + steps, keep=True).tensors[0]
    sales = [
        row
        for row in range(cut, cut + len(windows))
        if not any(row < seam <= row + steps for seam in seams)
    ]
    check_lengths(cut + len(sales) + steps, cut, steps)
    windows = windows[[row - cut for row in sales]]
    strategies, books = dict[str, Strategy](), dict[str, Accounts]()
    for name in track([*SOURCES, *baselines]):
        if name in baselines:
            strategies[name] = baselines[name]()
        else:
            paths, held_out = training_paths(name, prices[:cut], steps, growth, seed, bars)
            hedger = DeepHedger(claim, **terms, risk=risk, state_premium=True).to(prices.device)
            fit(hedger, paths, seed, validation=held_out, epochs=epochs)
            strategies[name] = hedger
            if name == "generated":
                generated = paths[:2000].cpu()
        books[name] = accounts(strategies[name], windows, premium)

    fair = fair_premiums(claim, windows, **terms)
    scores = scored(books, risk, steps, seed, fair)
    return Backtest(windows.cpu(), sales, generated, strategies, scores)


def stressed(result: Backtest, paths: Tensor, premium: float | None = None) -> Backtest:
    stress = {
        name: strategy.pnl(paths, premium=premium).cpu()
        for name, strategy in result.strategies.items()
    }
    return replace(result, stress=stress)
