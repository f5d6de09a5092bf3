"""Hedging with options: on a Heston market, beside pfhedge, and at real quotes."""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.stats import gmean
from torch import Tensor

from hedging import DeepHedger, EuropeanCall, fit
from hedging.files import read_chain
from hedging.hedges import listed
from hedging.jobs.at_quotes import grouped_gains
from hedging.market import Chain, QuotedMarket, cleaned, own_prices
from hedging.scenarios import DailyOutlooks
from sbts_torch import datasets
from scripts.benchmarks.timing import isolated, seconds, seeded
from scripts.heston import Heston
from scripts.tables import markdown

STEPS = 30
SHOWN = ("no_generator", "hull_white_refitted", "delta")
CHAINS = {
    "50ETF": ("sse50etf_options.csv.gz", "2020-09-01"),
    "SPY": ("spy_options_2021.csv", "2021-08-02"),
    "S&P 500": ("spx_calls_sparse.csv", "2017-01-03"),
}


def _positions(chain: Chain, cut: int) -> pd.DataFrame:
    return listed.positions(DailyOutlooks(QuotedMarket(chain, cut), 0))


def over_best(model: Heston, days: int, seed: int) -> pd.Series:
    """Each strategy's mean squared error over the best hedge's, tested on the last 40%."""
    spot, table = model.market(days, 3, 9, 0.025, seed)
    with tempfile.TemporaryDirectory() as folder:
        table.drop(columns="best").to_csv(Path(folder, "chain.csv"), index=False)
        chain = cleaned(read_chain(Path(folder, "chain.csv"), {}).quotes, spot)
    found = listed.errors(chain, _positions(chain, int(0.6 * days)))
    found = chain.quotes.loc[found.index].drop(columns="delta").join(found)
    found = found.merge(table, on=["date", "expiry", "strike"])
    move = spot.to_numpy()[found["row"] + 1] - found["spot"]
    best = (found["change"] - (found["best"] - ~found["call"]) * move) / found["spot"]
    return found[list(listed.STRATEGIES)].pow(2).mean() / best.pow(2).mean()


def _with_option(count: int, seed: int) -> Tensor:
    """The spot, a call at the money with twice the claim's life, and the variance."""
    model = Heston()
    spot, variance = model.paths(count, STEPS, np.random.default_rng(seed))
    calls = [
        model.calls(spot[:, k], variance[:, k], np.ones(count), (2 * STEPS - k) / 252)[0]
        for k in range(STEPS + 1)
    ]
    return torch.tensor(np.stack([spot, np.transpose(calls), variance], 2)).float()


def _pfhedge(paths: Tensor, test: Tensor, duration: float, rate: float) -> float:
    from pfhedge import instruments, nn

    torch.manual_seed(0)
    stock = instruments.HestonStock(dt=1 / 252)
    claim, option = (
        instruments.EuropeanOption(stock, maturity=x / 252) for x in (STEPS, 2 * STEPS)
    )
    hedger = nn.Hedger(
        nn.MultiLayerPerceptron(3, 2), ["log_moneyness", "time_to_maturity", "variance"]
    )

    def outcome(batch: Tensor) -> Tensor:
        stock.register_buffer("spot", batch[..., 0])
        stock.register_buffer("variance", batch[..., 2])
        option.list(lambda _: batch[..., 1])
        return hedger.compute_pl(claim, hedge=[stock, option])

    optimizer, start = torch.optim.Adam(hedger.parameters(), rate, eps=1e-16), time.perf_counter()
    while time.perf_counter() - start < duration:
        optimizer.zero_grad()
        outcome(paths[torch.randint(len(paths), (256,))]).var().backward()
        optimizer.step()
    with torch.no_grad():
        return float(outcome(test).std())


def _instrument_rows() -> list[list[Any]]:
    paths, test = _with_option(20_000, 0), _with_option(10_000, 1)
    alone, both = (
        DeepHedger(EuropeanCall(), STEPS, STEPS / 252, instruments=k, signals=1) for k in (0, 1)
    )
    fit(alone, paths[..., ::2])
    taken = seconds(lambda: fit(both, paths), 1)
    deviations = {
        "ours, the stock alone": float(alone.pnl(test[..., ::2]).std()),
        f"ours, with the option, in {taken:.1f} s": float(both.pnl(test).std()),
        "pfhedge with it, in that time": min(
            _pfhedge(paths, test, taken, x) for x in (0.001, 0.005)
        ),
    }
    return [[name, f"{100 * x:.3f}%"] for name, x in deviations.items()]


def _greek_errors(claim: Any) -> list[str]:
    hedger, known = DeepHedger(claim, STEPS), []
    fit(hedger, datasets.black_scholes(20_000, STEPS, volatility=0.2, generator=seeded(0)))
    for path in datasets.black_scholes(100, STEPS, volatility=0.2, generator=seeded(1)):
        for step in (0, 10, 20, 25):
            true = EuropeanCall().black_scholes(
                path[step], torch.tensor(0.2 * (1 - step / STEPS) ** 0.5), torch.ones(())
            )
            known.append(
                torch.stack([torch.stack(hedger.greeks(path[: step + 1])), torch.stack(true)])
            )
    ours, truth = torch.stack(known).unbind(1)
    return [f"{x:.1%}" for x in (ours - truth).abs().sum(0) / truth.sum(0)]


def _write_million(folder: str) -> list[Any]:
    spot, table = Heston().market(2520, 8, 25, 0.0125, 0)
    spot.to_csv(Path(folder, "prices.csv"))
    table.drop(columns="best").to_csv(Path(folder, "chain.csv"), index=False)
    return [2 * len(table)]


def _run_million(folder: str) -> list[Any]:
    command = [
        sys.executable,
        "-m",
        "hedging",
        "prices.csv",
        "--quotes",
        "chain.csv",
        "--out",
        "out",
    ]
    taken = seconds(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), 1)
    return [
        f"{taken:.0f} s",
        f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6:.2f} GB",
    ]


def heston() -> Iterator[str]:
    markets = {
        "the sample's": Heston(),
        "slower and weaker": Heston(1.5, 0.06, 0.35, -0.5),
        "faster and stronger": Heston(5, 0.05, 0.6, -0.85),
    }
    rows = [
        [name, *(f"{x:.3f}" for x in over_best(model, 1500, seed))]
        for seed, (name, model) in enumerate(markets.items(), 1)
    ]
    yield markdown(["Heston market: squared error over the best", *listed.STRATEGIES], rows)
    yield markdown(["a 30-day call under Heston", "PnL deviation"], _instrument_rows())
    claims = {
        "`EuropeanCall`": EuropeanCall(),
        "the same as a bare function": lambda s: (s[:, -1] - 1).relu(),
    }
    yield markdown(
        ["mean error of the Greeks", "value", "delta", "gamma"],
        [[name, *_greek_errors(x)] for name, x in claims.items()],
    )
    with tempfile.TemporaryDirectory() as folder:
        count = isolated(_write_million, folder)[0]
        yield markdown(
            ["quotes, over ten years", "time", "peak memory"],
            [[f"{count:,}", *isolated(_run_million, folder)[:2]]],
        )


def real_quotes(folder: Path) -> Iterator[str]:
    """Each chain carries its own underlying."""
    ratios, rows = [], []
    for name, (file, test_from) in CHAINS.items():
        raw = read_chain(folder / file, {}).quotes
        chain = cleaned(raw, own_prices(raw, name, file).prices.iloc[:, 0])
        found = _positions(chain, chain.spot.index.searchsorted(test_from))
        for kind, gains in grouped_gains(chain, found, 0)["type"].items():
            ours = gains.generated_over["hull_white"]
            ratios.append(
                [ours.value, *(ours.value / gains.generated_over[x].value for x in SHOWN)]
            )
            cells = [f"{x:.3f}" for x in ratios[-1]]
            rows.append(
                [f"{name} {kind}", f"{cells[0]} ({ours.low:.2f} to {ours.high:.2f})", *cells[1:]]
            )
    rows.append(["geometric mean", *(f"{x:.3f}" for x in gmean(ratios))])
    yield markdown(["squared error over `hull_white`'s", "generated", *SHOWN], rows)
