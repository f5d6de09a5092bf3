"""Hedgers trained on three sources and the baselines, all run on the same unseen windows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import torch
from torch import Tensor

from hedging.hedges import (
    FittedDelta,
    LeastSquares,
    Trained,
    WithCosts,
    fair_premiums,
    learnt_value,
)
from hedging.pricing import ValueFunction
from hedging.problem import (
    DEFAULT_AVERSION,
    Accounts,
    Claim,
    Entropic,
    Risk,
    Terms,
)
from hedging.risk import Scores, scored
from hedging.scenarios import WARMUP, check_lengths, real_share, real_windows, training_paths
from hedging.strategies import (
    BlackScholesDelta,
    DeepHedger,
    NoHedge,
    Strategy,
    WhalleyWilmott,
    accounts,
)
from sbts_torch import datasets

Track = Callable[[list[str]], Iterable[str]]


@dataclass(frozen=True)
class Backtest:
    """``windows`` are the test paths with their warm-up, and ``generated`` some training paths.

    ``sales`` are the rows at which the windows' claims are sold. ``stress`` holds each strategy's
    PnL on paths through a scenario. ``real_share`` is the real windows' weight in
    the strategy `generated`.
    """

    windows: Tensor
    sales: list[int]
    generated: Tensor
    real_share: float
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
    hedge_with: Sequence[int] | None = None,
    names: Sequence[str] | None = None,
) -> Backtest:
    """Fit on ``prices[:cut]`` of ``[length, assets]``, and sell the claim on each later date.

    Under ``bars`` the columns are one asset's close, high and low, which every strategy gets.
    With a ``premium``, every strategy receives it in place of its own. The prices have been
    cleaned. A long gap lies before each row of ``seams``, and no claim is held across one.
    ``hedge_with`` has the columns that can be traded, by default all. The saved hedger keeps
    the columns' ``names``.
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
    terms |= {"bars": bars, "hedge_with": hedge_with, "names": names}
    if bars:
        prices = torch.cat([prices[:, :1], prices[:, 1:] / prices[:, :1]], 1)
    growth = (rate - dividend_yield) / periods_per_year
    training = real_windows(prices[:cut], WARMUP + steps, growth, bars)
    observed = [k for k, can in enumerate(Terms(claim, **terms).tradable) if not can]
    value = learnt_value(claim, training, **terms)
    baselines = _baselines(claim, risk, training, value, terms)
    # A window's warm-up is known at its start, so it may reach back into the training dates.
    windows = datasets.windows(prices[cut - WARMUP :], WARMUP + steps, keep=True).tensors[0]
    sales = [
        row
        for row in range(cut, cut + len(windows))
        if not any(row < seam <= row + steps for seam in seams)
    ]
    check_lengths(cut + len(sales) + steps, cut, steps)
    windows = windows[[row - cut for row in sales]]

    @cache
    def paths_of(source: str) -> tuple[Tensor, Tensor]:
        return training_paths(source, prices[:cut], steps, growth, seed, bars, observed)

    def untrained() -> DeepHedger:
        hedger = DeepHedger(claim, **terms, risk=risk, state_premium=True).to(prices.device)
        hedger._start_from(value)
        return hedger

    share = real_share(cut, steps, bool(observed))
    trained = Trained(untrained, paths_of, share, seed, epochs)
    strategies, books = dict[str, Strategy](), dict[str, Accounts]()
    for name in track([*trained.names(), *baselines]):
        strategies[name] = baselines[name]() if name in baselines else trained[name]
        books[name] = accounts(strategies[name], windows, premium)

    fair = fair_premiums(claim, windows, value, **terms)
    scores = scored(books, risk, steps, seed, fair)
    generated = paths_of("generated")[0][:2000].cpu()
    return Backtest(windows.cpu(), sales, generated, share, strategies, scores)


def _baselines(
    claim: Claim, risk: Risk, training: Tensor, value: ValueFunction, terms: dict[str, Any]
) -> dict[str, Callable[[], Strategy]]:
    """What makes each classical rival that applies. All share the one ``value`` function."""

    def plain(kind: type[BlackScholesDelta], **options: Any) -> Strategy:
        strategy = kind(claim, **options, **terms)
        strategy._start_from(value)
        return strategy

    aversion = risk.aversion if isinstance(risk, Entropic) else DEFAULT_AVERSION
    found: dict[str, Callable[[], Strategy]] = {}
    found["delta"] = lambda: WithCosts(plain(BlackScholesDelta), training)
    if terms["cost"]:
        found["whalley_wilmott"] = lambda: WithCosts(
            plain(WhalleyWilmott, aversion=aversion), training
        )
    found["unhedged"] = lambda: plain(NoHedge)
    found["fitted_delta"] = lambda: FittedDelta(claim, training, risk, value, **terms)
    if Terms(claim, **terms).hedge_with is not None:
        found["least_squares"] = lambda: WithCosts(
            LeastSquares(claim, training, value, **terms), training
        )
    return found


def stressed(result: Backtest, paths: Tensor, premium: float | None = None) -> Backtest:
    stress = {
        name: strategy.pnl(paths, premium=premium).cpu()
        for name, strategy in result.strategies.items()
    }
    return replace(result, stress=stress)
