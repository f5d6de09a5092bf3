"""Hedgers trained on three sources and the baselines, all run on the same unseen windows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from hedging.backtest.sources import SOURCES, WARMUP, training_paths
from hedging.problem import DEFAULT_AVERSION, Claim, Entropic, Estimate, Results, Risk, resamples
from hedging.strategies import BlackScholesDelta, DeepHedger, NoHedge, Strategy, WhalleyWilmott, fit
from sbts_torch import datasets
from sbts_torch.base import keyed_generator
from sbts_torch.errors import InputError

Track = Callable[[list[str]], Iterable[str]]


@dataclass(frozen=True)
class Backtest:
    """``windows`` are the test paths with their warm-up, and ``generated`` some training paths.

    ``gaps`` holds each rival's score less the generated-path hedger's, on paired resamples. The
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
    strategies: dict[str, Strategy] = {}
    aversion = risk.aversion if isinstance(risk, Entropic) else DEFAULT_AVERSION
    baselines: dict[str, Strategy] = {"delta": BlackScholesDelta(claim, **terms)}
    if cost:
        baselines["whalley_wilmott"] = WhalleyWilmott(claim, aversion=aversion, **terms)
    baselines["unhedged"] = NoHedge(claim, **terms)
    # A window's warm-up is known at its start, so it may reach back into the training dates.
    windows = datasets.windows(prices[cut - WARMUP :], WARMUP + steps).tensors[0]
    pnl, premiums, results = {}, {}, {}
    for name in track([*SOURCES, *baselines]):
        if name in baselines:
            strategies[name] = baselines[name]
        else:
            paths, held_out = training_paths(
                name, prices[:cut], steps, rate / periods_per_year, seed
            )
            hedger = DeepHedger(claim, **terms, risk=risk, state_premium=True).to(prices.device)
            fit(hedger, paths, seed, validation=held_out, epochs=epochs)
            strategies[name] = hedger
            if name == "generated":
                generated = paths[:2000].cpu()
        pnl[name], premiums[name], traded = strategies[name]._accounts(windows)
        results[name] = Results.of(
            pnl[name], premiums[name], traded, cost, steps, keyed_generator(seed)
        )

    def score(name: str, rows: Tensor | slice) -> Tensor:
        value = risk(pnl[name][rows])
        return value + premiums[name][rows].mean() if risk.cash_invariant else value.sqrt()

    draws: list[Tensor | slice] = [slice(None)]
    draws += resamples(len(windows), steps, keyed_generator(seed))
    scores = {name: torch.stack([score(name, rows) for rows in draws]) for name in strategies}
    gaps = {
        name: values - scores["generated"] for name, values in scores.items() if name != "generated"
    }
    return Backtest(
        windows.cpu(),
        generated,
        strategies,
        pnl,
        results,
        "risk plus premium" if risk.cash_invariant else "RMSE",
        {name: float(values[0]) for name, values in scores.items()},
        {name: Estimate.of(gap[0], gap[1:]) for name, gap in gaps.items()},
    )


def check_lengths(length: int, cut: int, steps: int) -> None:
    least = WARMUP + 3 * steps + 60
    if cut < least or length - cut < 3 * steps:
        raise InputError(
            f"The split leaves {cut} prices to train on and {length - cut} to test on, and a "
            f"{steps}-step claim needs {least} and {3 * steps}. Use a longer history, another "
            "--test-from, or fewer --steps."
        )
