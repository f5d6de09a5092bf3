"""The hedger on the paper's case, beside pfhedge, and on short real histories."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.stats import gmean
from torch import Tensor

from hedging import (
    Basket,
    BlackScholesDelta,
    DeepHedger,
    Entropic,
    EuropeanCall,
    SquaredError,
    WhalleyWilmott,
    fit,
)
from hedging.jobs import run_backtest
from hedging.strategies import close_high_low
from sbts_torch import SBTSSampler, datasets
from scripts.benchmarks import markets
from scripts.benchmarks.timing import seconds, seeded
from scripts.tables import markdown

GOAL, PATIENCE = 0.0012, 70
RIVALS = ("history", "delta", "fitted_delta", "garch")
BASKETS = (["AAPL", "JPM"], ["KO", "XOM"])
SPLITS = ("2005-01-01", "2012-01-01", "2019-01-01")
BAR_SPLITS = ("2009-01-06", "2012-01-01", "2014-12-15")
"""The first and the last that leave three years on each side, and one between."""


def _ours(
    paths: Tensor, claim: Any = None, epochs: int = 16, **options: Any
) -> tuple[DeepHedger, float]:
    hedger = DeepHedger(claim or EuropeanCall(), **options)
    return hedger, seconds(lambda: fit(hedger, paths, epochs=epochs), 1)


class _Pfhedge:
    """Its documented multi-layer hedger on fresh paths, with Adam at the given rate."""

    def __init__(self, cost: float, rate: float, entropic: bool) -> None:
        from pfhedge import instruments, nn

        torch.manual_seed(0)
        self.option = instruments.EuropeanOption(
            instruments.BrownianStock(1.0, cost=cost, dt=0.01), maturity=1.0
        )
        inputs = ["log_moneyness", "time_to_maturity", *(["prev_hedge"] if cost else [])]
        self.hedger = nn.Hedger(nn.MultiLayerPerceptron(len(inputs)), inputs)
        self.optimizer = torch.optim.Adam(self.hedger.parameters(), rate)
        self.loss: Callable[[Tensor], Tensor] = nn.EntropicRiskMeasure() if entropic else Tensor.var
        self.spent = 0.0

    def train(self, duration: float) -> None:
        start = time.perf_counter()
        while time.perf_counter() - start < duration:
            self.option.simulate(256)
            self.optimizer.zero_grad()
            self.loss(self.hedger.compute_pl(self.option)).backward()
            self.optimizer.step()
        self.spent += time.perf_counter() - start

    @torch.no_grad()
    def outcome(self, paths: Tensor) -> Tensor:
        """PnL before any premium."""
        parts = []
        for chunk in paths.split(5000):
            self.option.ul().register_buffer("spot", chunk)
            parts.append(self.hedger.compute_pl(self.option))
        return torch.cat(parts)


def _time_to_goal(test: Tensor, rate: float) -> list[Any]:
    rival, error = _Pfhedge(0.0, rate, entropic=False), 1.0
    while error > GOAL and rival.spent < PATIENCE:
        rival.train(max(1.0, rival.spent / 10))
        # The variance: it gets the best premium for free.
        error = float(rival.outcome(test).var())
    return [
        f"pfhedge, rate {rate}, until it reaches {GOAL}",
        "–",
        f"{error:.5f}",
        f"{rival.spent:.1f} s",
    ]


def against_pfhedge() -> Iterator[str]:
    data, test = (
        datasets.black_scholes(count, 100, generator=seeded(count)) for count in (10_000, 50_000)
    )
    generated = SBTSSampler(data, log=True).sample(10_000, generator=seeded(0))
    trained = {
        "true paths": _ours(data),
        "the default sampler's paths": _ours(generated),
        "true paths, the call as a bare payoff function": _ours(
            data, lambda prices: (prices[:, -1] - 1).relu()
        ),
    }
    rows = [
        [name, f"{hedger.premium:.4f}", f"{hedger.pnl(test).square().mean():.5f}", f"{taken:.1f} s"]
        for name, (hedger, taken) in trained.items()
    ]
    floor = BlackScholesDelta(EuropeanCall(), volatility=1.0).pnl(test).square().mean()
    rows += [
        ["Black–Scholes delta", "0.3829", f"{floor:.5f}", "–"],
        *(_time_to_goal(test, rate) for rate in (0.001, 0.005)),
    ]
    yield markdown(["training", "premium", "mean squared PnL", "time"], rows)
    yield markdown(
        ["entropic risk, aversion 1", "ours", "Whalley–Wilmott", "pfhedge", "time for each"],
        [_with_costs(data, cost) for cost in (0.001, 0.01)],
    )


def _with_costs(data: Tensor, cost: float) -> list[Any]:
    test, risk = datasets.black_scholes(200_000, 100, generator=seeded(2)), Entropic()
    hedger, taken = _ours(data, cost=cost, risk=risk)
    band = WhalleyWilmott(EuropeanCall(), volatility=1.0, cost=cost)
    risks = [
        float(risk(strategy.pnl(test) - strategy.premiums(test))) for strategy in (hedger, band)
    ]
    rivals = [_Pfhedge(cost, rate, entropic=True) for rate in (0.001, 0.005)]
    for rival in rivals:
        rival.train(taken)
    risks.append(min(float(risk(rival.outcome(test))) for rival in rivals))
    return [f"cost {cost:.1%}", *(f"{x:.5f}" for x in risks), f"{taken:.1f} s"]


def _errors(prices: Any, split: str, claim: Any = None, bars: bool = False) -> dict[str, float]:
    cut = prices.index.searchsorted(split)
    six_years = torch.tensor(prices.to_numpy()[cut - 756 : cut + 756].copy()).view(2 * 756, -1)
    return run_backtest(
        six_years,
        756,
        claim or EuropeanCall(),
        SquaredError(),
        steps=21,
        periods_per_year=252,
        rate=0,
        cost=0,
        seed=0,
        bars=bars,
    ).scores.values


def _short_history(prices: Any, split: str, claim: Any = None) -> list[float]:
    scores = _errors(prices, split, claim)
    return [scores["generated"] / scores[rival] for rival in RIVALS]


def short_histories() -> Iterator[str]:
    named = markets.hedging_series()
    ratios = {
        f"{name}, {split[:4]}": _short_history(prices, split)
        for name, prices in named.items()
        for split in SPLITS
    }
    others = [
        _short_history(prices, split)
        for prices in list(markets.other_series().values())[1::4]
        for split in SPLITS
    ]
    ratios |= {"geometric mean": gmean(list(ratios.values())), "four other stocks": gmean(others)}
    baskets = [
        _short_history(markets.stocks()[pair], split, Basket())
        for pair in BASKETS
        for split in SPLITS
    ]
    ratios["two baskets of two stocks"] = gmean(baskets)
    rows = [
        [name, *(f"**{x:.3f}**" if x > 1 else f"{x:.3f}" for x in row)]
        for name, row in ratios.items()
    ]
    yield markdown(["RMSE of `generated` over that of", *RIVALS], rows)


def from_bars(folder: Path) -> Iterator[str]:
    table = pd.read_csv(folder / "dow_bars.csv.gz", index_col=0, parse_dates=True)
    rows, rivals = [], [*RIVALS, "itself from closes"]
    for _, bars in table.dropna(subset="close").groupby("ticker"):
        for split in BAR_SPLITS:
            scores = _errors(close_high_low(bars), split, bars=True)
            scores[rivals[-1]] = _errors(bars["close"], split)["generated"]
            rows.append([scores["generated"] / scores[rival] for rival in rivals])
    yield markdown(
        ["RMSE of `generated` from bars over that of", *rivals],
        [
            [f"{len(rows)} cases: 12 Dow stocks", *(f"{x:.3f}" for x in gmean(rows))],
            ["cases lost", *(np.array(rows) > 1).sum(0)],
        ],
    )
