"""How faithful and how new the default's paths are."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import torch
from arch import arch_model
from scipy.stats import gmean, norm

from sbts_torch import SBTSSampler, datasets, novelty
from sbts_torch.evaluation import facts, forecasts
from scripts.benchmarks import laws, markets
from scripts.benchmarks.timing import seconds, seeded
from scripts.tables import markdown


def _fbm(index: float) -> list[Any]:
    data, fresh = (
        datasets.fbm(count, 60, hurst=index, generator=seeded(count)) for count in (1500, 200_000)
    )
    paths = SBTSSampler(data).sample(10_000, generator=seeded(1))
    estimate = (1 - paths.diff().square().sum(1).log() / np.log(60)).mean() / 2
    errors = [
        float((x[:, 1:].T.corrcoef() - fresh[:, 1:].T.corrcoef()).abs().mean())
        for x in (paths, data)
    ]
    return [
        index,
        f"{estimate:.4f}",
        *(f"{x:.3f}" for x in errors),
        f"{novelty(paths, data, fresh[:5000]).ratio:.2f}",
    ]


def _nonlinear(name: str) -> list[Any]:
    law, generator = laws.LAWS[name], seeded(0)
    series = laws.simulate(law, 6000, generator)
    sampler, ours, true = SBTSSampler.from_series(series[:5000]), 0.0, 0.0
    for t in range(5000, 6000):
        draws = sampler.sample(500, 1, series[t - 200 : t], generator)[:, 1].numpy()
        ours += forecasts.crps(draws, float(series[t]))
        z = (float(series[t]) - law(float(series[t - 1]), float(series[t - 2]))) / laws.NOISE
        true += laws.NOISE * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    return [name, f"{ours / true:.3f}"]


def _forecast_scores(prices: pd.Series) -> list[float]:
    """Two ratios of CRPS, then the shares of breaches of our value at risk and of GARCH's."""
    series, generator = torch.tensor(prices.to_numpy())[:, None], seeded(0)
    cut = int(0.7 * len(series))
    sampler = SBTSSampler.from_series(series[:cut], log=True)
    origins = forecasts.origins_of(len(series), cut, 21)
    found = forecasts.rolling_forecasts(
        lambda n, steps, past: sampler.sample(n, steps, past, generator),
        series,
        origins,
        21,
        True,
        generator,
    )
    ours, rival = found[forecasts.OURS], found[forecasts.GARCH]
    return [
        ours.returns.mean() / rival.returns.mean(),
        ours.volatility.mean() / rival.volatility.mean(),
        *ours.breaches.mean(0),
        *rival.breaches.mean(0),
    ]


def _forecast_tables(named: dict[str, pd.Series]) -> Iterator[str]:
    targets, others = (
        np.array([_forecast_scores(prices) for prices in group.values()])
        for group in (named, markets.other_series())
    )
    ratios = dict(zip(named, targets, strict=True))
    ratios |= {"geometric mean": gmean(targets), "the 16 other stocks": gmean(others)}
    yield markdown(
        ["CRPS over GJR-GARCH's", "return", "realised volatility"],
        [[name, *(f"{x:.3f}" for x in row[:2])] for name, row in ratios.items()],
    )
    breaches = np.concatenate([targets, others])[:, 2:].mean(0).reshape(2, 2)
    yield markdown(
        ["breaches of value at risk, all 23 series", "at 1%", "at 5%"],
        [
            [name, *(f"{x:.2%}" for x in row)]
            for name, row in zip(("ours", "GJR-GARCH"), breaches, strict=True)
        ],
    )


def _ten_years(prices: pd.Series) -> list[Any]:
    series = torch.tensor(prices.to_numpy())
    paths = SBTSSampler.from_series(series, log=True).sample(10_000, 2520, generator=seeded(0))
    ours, real = paths.log().diff(), series.log().diff()
    yearly = ours.view(-1, 252).std(1).median()
    ratios = [
        yearly / real.unfold(0, 252, 21).std(1).median(),
        yearly / real.std(),
        ours.std(1).max() / real.std(),
    ]
    return [
        "yes" if (paths.isfinite() & (paths > 0)).all() else "NO",
        *(f"{x:.2f}" for x in ratios),
    ]


def _together() -> list[list[Any]]:
    series = torch.tensor(markets.stocks().to_numpy())
    paths = SBTSSampler.from_series(series, log=True).sample(
        40, len(series) - 1, generator=seeded(0)
    )
    ours, real = paths.log().diff(dim=1), series.log().diff(dim=0)[None]
    pairs = [facts.correlations(x).mean(0) for x in (ours, real)]
    worst = real[0].quantile(0.05, dim=0)
    return [
        ["mean correlation", *(f"{x.mean():.3f}" for x in pairs)],
        [
            "mean absolute error of a pair's correlation",
            f"{(pairs[0] - pairs[1]).abs().mean():.3f}",
            "–",
        ],
        [
            "days when most stocks fall below the data's 5% quantile",
            *(f"{((x < worst).sum(2) > 10).double().mean():.2%}" for x in (ours, real)),
        ],
        [
            "days when most stocks are in their own path's worst 5%",
            *(f"{facts.joint_crashes(x).mean():.2%}" for x in (ours, real)),
        ],
    ]


def quality() -> Iterator[str]:
    yield markdown(
        ["fBM's Hurst index", "estimate", "correlation error", "the data's own", "novelty ratio"],
        map(_fbm, (0.2, 0.8)),
    )
    yield markdown(
        ["mean of the next value", "CRPS over the true law's"], map(_nonlinear, laws.LAWS)
    )
    named = markets.forecast_series()
    yield from _forecast_tables(named)
    head = [
        "10,000 ten-year paths",
        "finite, positive",
        "median yearly volatility over the data's",
        "over its overall volatility",
        "wildest path's over that",
    ]
    yield markdown(head, [[name, *_ten_years(prices)] for name, prices in named.items()])
    yield markdown(["20 stocks together", "generated", "data"], _together())
    index = named["S&P 500"]
    ours = seconds(lambda: SBTSSampler.from_series(index, log=True))
    rival = seconds(
        lambda: arch_model(100 * np.log(index).diff().dropna(), p=1, o=1, q=1).fit(disp="off")
    )
    yield markdown(
        ["fit to 8,313 days", "GJR-GARCH fit", "ratio"],
        [[f"{ours:.2f} s", f"{rival:.3f} s", f"{ours / rival:.0f}"]],
    )
