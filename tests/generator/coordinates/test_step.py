"""The default's step against the manual's formulas, worked out one number at a time."""

import numpy as np
import pandas as pd
import pytest
import torch

from sbts_torch import Level, Price, SBTSSampler
from sbts_torch.base import Noise
from scripts.benchmarks import known_laws as laws

RATES = 1 - 0.5 ** (1 / np.array([2, 10, 50, 250, 3, 20]))[:, None]


def series(channels):
    """Levels that revert and bounce, and whose volatility rises after a fall."""
    rng, values, size = np.random.default_rng(0), np.zeros((600, channels)), 1.0
    for t in range(2, 600):
        shock = size * (rng.normal(size=channels) + rng.normal())
        values[t] = 0.9 * values[t - 1] - 0.4 * (values[t - 1] - values[t - 2]) + shock
        size = 0.2 + 0.6 * size + 0.1 * abs(shock).mean() + 0.15 * max(-shock.mean(), 0)
    return values


def walk_of(sampler, count, steps):
    drawing, noise = (
        sampler._drawing(),
        Noise(torch.Generator(), torch.float64, torch.device("cpu")),
    )
    prepared, which = drawing.prepared(None, steps)[0], torch.zeros(count, dtype=torch.long)
    return drawing.starter(prepared)(which, which + prepared.values.shape[1] - 1, steps, noise)


class Twin:
    def __init__(self, sampler, values):
        self.fit = {
            k.removeprefix("_coordinates."): x.numpy() for k, x in sampler.state_dict().items()
        }
        self.x = [*((values - values.mean(0)) / np.sqrt(np.mean(np.diff(values, axis=0) ** 2, 0)))]
        self.averages = np.repeat([[1.0]] * 4 + [[0.0]] * 2, values.shape[1], 1)
        fit, keeps = self.fit, self.fit["reversion.keeps"][:, None]
        self.anchors = np.tile(self.x[0], (len(keeps), 1))
        for t in range(len(values) - 1):
            own = np.take_along_axis(self.anchors, fit["reversion.anchors"], 0)
            draws = (fit[f"reversion.{name}"] for name in ("drifts", "speeds", "pulls"))
            mean = self.mean(t, *draws, own).mean(0)
            self.learn(
                (self.x[t + 1] - self.x[t] - mean) / fit["volatility.base"][0], self.factor()
            )
            self.anchors = keeps * self.anchors + (1 - keeps) * self.x[t + 1]

    def mean(self, t, drift, speed, pull, anchor):
        x, lags = self.x, zip(self.fit["mean.terms"], self.fit["mean.slopes"][0], strict=True)
        lagged = sum((x[t] - x[max(t - k, 0)]) @ slopes for k, slopes in lags)
        return drift - speed * x[t] - pull * (x[t] - anchor) + lagged

    def factor(self):
        trends, loadings = self.averages[4:], self.fit["volatility.loadings"]
        own = np.vstack([self.averages[:4], trends.clip(0), (-trends).clip(0)])
        total = loadings[0] + (loadings[1:-1] * own).sum(0)
        if len(self.fit["volatility.market"]):
            common = self.averages.mean(1)
            features = np.r_[common[:4], common[4:].clip(0), (-common[4:]).clip(0)]
            total = total + features @ self.fit["volatility.market_loadings"]
        return total

    def learn(self, shock, factor):
        shock = shock.clip(-4 * factor, 4 * factor)
        self.averages += RATES * (np.vstack([abs(shock)] * 4 + [shock] * 2) - self.averages)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("reverts", [None, False])
def test_a_path_follows_the_formulas(channels, reverts):
    values = series(channels)
    kinds = dict.fromkeys(range(channels), Level(tied=False, reverts=reverts))
    sampler = SBTSSampler.from_series(values, channels=kinds)
    walk, twin = walk_of(sampler, 1, 80), Twin(sampler, values)
    assert len(twin.fit["mean.terms"]) and twin.fit["volatility.loadings"][7:9].any()
    drift, speed, pull, keep, aim = (
        getattr(walk.paths, name)[0].numpy() for name in ("drift", "speed", "pull", "keep", "aim")
    )
    which = (twin.fit["reversion.keeps"][:, None] == keep).argmax(0)
    anchor, level, start = twin.anchors[which, range(channels)], 1.0, twin.x[-1]
    least, most, largest = twin.fit["volatility.limits"]
    # Fat tails, then a storm and a calm, which reach every limit.
    sizes = np.repeat([1, 6, 0.01], [30, 15, 35])[:, None]
    for z in np.random.default_rng(1).standard_t(3, (80, channels)) * sizes:
        factor = twin.factor().clip(least, most)
        shock = (z * factor).clip(-largest / level, largest / level)
        mean = twin.mean(len(twin.x) - 1, drift, speed, pull, anchor)
        twin.x.append(twin.x[-1] + mean + level * twin.fit["volatility.base"][0] * shock)
        twin.learn(shock, factor)
        anchor, level = (
            keep * anchor + (1 - keep) * twin.x[-1],
            aim + 0.5 ** (1 / 21) * (level - aim),
        )
        found = walk.move(torch.tensor(z)[None, None], *walk.forecast())[0, 0]
        np.testing.assert_allclose(found, (twin.x[-1] - start) * twin.fit["unit"], 1e-3, 1e-2)


def test_the_limits_are_a_quarter_beyond_the_historys_extremes():
    values = series(1)
    sampler, factors, shocks = SBTSSampler.from_series(values, log=False), [], []

    class Watching(Twin):
        def learn(self, shock, factor):
            factors.append(factor), shocks.append(abs(shock))
            super().learn(shock, factor)

    limits = Watching(sampler, values).fit["volatility.limits"]
    expected = [min(factors) / 1.25, max(factors) * 1.25, max(shocks) * 1.25]
    np.testing.assert_allclose(limits, expected, 1e-3)
    assert np.mean(shocks) == pytest.approx(1) and np.mean(factors) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("speed", "pull", "tolerance"), [(0.05, 0, 1e-3), (0, 0.1, 1e-3), (0.01, 0.1, 0.1)]
)
def test_the_outlook_is_where_a_path_goes_with_no_shock(speed, pull, tolerance):
    values = np.random.default_rng(0).normal(size=300).cumsum()
    walk = walk_of(SBTSSampler.from_series(values, log=False), 2, 30)
    paths = walk.paths
    for field, value in {"speed": speed, "pull": pull, "keep": 0.8, "gap": 2, "drift": 0.1}.items():
        getattr(paths, field).fill_(value)
    onward, left = walk.outlook(walk.forecast()[0], torch.tensor([0, 7, 29]))
    shocks = torch.zeros(30, 1, 2, 1, dtype=torch.float64)
    shocks[0, 0, 1] = 1
    calm, shocked = torch.cat([walk.move(z, *walk.forecast()) for z in shocks])[..., 0].T
    assert (onward[0, 0] * walk.model.unit).tolist() == pytest.approx(
        calm[[0, 7, 29]], rel=tolerance
    )
    assert left[:, 0].tolist() == pytest.approx(
        (shocked - calm) / (shocked - calm)[0], abs=tolerance
    )


def test_the_law_of_a_step_is_that_of_its_draws():
    sampler = SBTSSampler.from_series(series(2), channels={0: Level(tied=False)}, substeps=4)
    walk, rng = walk_of(sampler, 1, 1), torch.Generator().manual_seed(0)
    (points, weights), (_, factor, base) = walk.law(0), walk.forecast()
    moves = sampler.sample(100_000, 1, generator=rng).diff(dim=1)[:, 0]
    drawn = moves / (factor * base * walk.model.unit)
    assert float(weights.sum()) == pytest.approx(1) and (weights @ points).abs().max() < 1e-6
    torch.testing.assert_close((points.T * weights) @ points, drawn.T.cov(), rtol=0.1, atol=0)


@pytest.mark.parametrize("dated", [False, True])
def test_a_set_growth_is_met_under_large_skewed_moves(dated):
    """By the exact mean of the law of a step: each date's innovation, plus the solver's noise."""
    moves = 0.12 * (1 - np.random.default_rng(0).exponential(size=2000))
    prices = np.exp(moves.cumsum())
    if dated:
        sampler = SBTSSampler.from_series(prices, channels={0: Price(growth=0.01)}, substeps=4)
    else:
        paths = np.exp(np.c_[0 * moves, moves])
        sampler = SBTSSampler(paths, log=True, growth=0.01, substeps=4)
    ends = sampler.sample(1_000_000, 1, generator=torch.Generator().manual_seed(0))
    ratios = ends[:, 1] / ends[:, 0]
    assert float(ratios.mean()) == pytest.approx(np.exp(0.01), abs=4 * float(ratios.std()) / 1000)


def weekly(dates):
    """High on Wednesdays, and wild on the way to each Saturday."""
    days, rng = dates.day_of_week, np.random.default_rng(0)
    moves = rng.normal(size=len(dates)) * np.where(days == 5, 0.4, 0.1)
    return pd.Series(moves.cumsum() + 3.0 * (days == 2), dates)


@pytest.mark.parametrize("end", [700, 652])
@pytest.mark.parametrize("resolution", [1, 2])
def test_a_season_falls_on_its_own_dates(end, resolution, rng):
    history = weekly(pd.date_range("2020-01-01", periods=700))
    sampler = SBTSSampler.from_series(history, log=False)
    paths = sampler.sample(2000, 14, history[:end], rng, resolution=resolution)
    days = pd.date_range(history.index[end - 1], periods=15).day_of_week
    moves = paths[:, ::resolution].diff()
    np.testing.assert_allclose(moves.mean(0), np.diff(3.0 * (days == 2)), atol=0.15)
    np.testing.assert_allclose(moves.std(0), np.where(days[1:] == 5, 0.4, 0.1), rtol=0.3)
    halves = paths[:, 1:] - paths[:, :-1]
    np.testing.assert_allclose(halves.mean(0)[::resolution], moves.mean(0) / resolution, atol=0.05)


def test_a_random_start_goes_on_in_its_own_dates_season(rng):
    history = weekly(pd.date_range("2020-01-01", periods=700))
    paths = SBTSSampler.from_series(history, log=False).sample(
        2000, 3, None, rng, random_start=True
    )
    rows = np.abs(paths[:, :1].numpy() - history.to_numpy()).argmin(1)
    days = (history.index.day_of_week.to_numpy()[rows, None] + np.arange(4)) % 7
    left = np.diff(paths.numpy() - 3.0 * (days == 2))
    assert left[days[:, 1:] == 5].std() == pytest.approx(0.4, rel=0.25)
    assert left[days[:, 1:] != 5].std() == pytest.approx(0.1, rel=0.25)


def test_a_yearly_season_peaks_on_its_day(rng):
    history = laws.load(np.random.default_rng(0), 1461, 20, 0, 0.3)
    sampler = SBTSSampler.from_series(history, log=False)
    means = sampler.to_frame(sampler.sample(100, 365, generator=rng)).groupby("date").mean()
    np.testing.assert_allclose(means["load"][10:], laws.season(means.index, 20, 0)[10:], atol=0.4)
