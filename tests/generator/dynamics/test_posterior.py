"""The doubt that each path draws: drift, speed of reversion, anchor and level of volatility."""

import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal

from sbts_torch import Level, Price, SBTSSampler
from sbts_torch.base import constants
from sbts_torch.dynamics import Past, Trait
from sbts_torch.dynamics.reversion import Setting, anchor_gaps, anchor_keeps, posterior
from scripts.benchmarks import known_laws as laws


@pytest.fixture
def draws():
    return np.random.default_rng(3)


def ahead(values, steps=252, n=2000, **options):
    sampler = SBTSSampler.from_series(laws.dated({"x": values}), **options)
    return sampler.sample(n, steps, generator=torch.Generator().manual_seed(0))[..., 0].numpy()


def stock(draws, length, size=0.01):
    """Log returns with volatility clustering, and a mean of exactly 0."""
    moves = size * draws.normal(size=length) * np.exp(0.4 * laws.reverting(draws, length, 30))
    return moves - moves.mean()


def test_the_drifts_posterior_is_the_gaussian_mixtures(draws):
    moves = draws.normal(size=400)
    moves += 0.12 - moves.mean()
    values = torch.from_numpy(np.cumsum([0, *moves]))[None, :, None]
    past, trait = Past(values), Trait("level", False, None, False, None, False, False, False)
    states = torch.cat([values[None], anchor_gaps(values, anchor_keeps(past))])[
        :, 0, :-1, 0
    ].numpy()
    found = posterior(moves, states, Setting(trait, past, 1.0, 1.0, 0.0))
    plain = found.pull == 0
    # By the whole covariance of the moves under each prior, with the drift integrated out.
    spreads = np.array([*constants.DRIFT_PRIOR]) * np.sqrt(np.mean(moves**2))
    covariances = [moves.var() * np.eye(400) + spread**2 for spread in spreads]
    logs = np.array([multivariate_normal(cov=x).logpdf(moves) for x in covariances])
    chances = np.exp(logs - logs.max()) * [*constants.DRIFT_PRIOR.values()]
    means = [
        s**2 * np.linalg.solve(x, moves).sum() for s, x in zip(spreads, covariances, strict=True)
    ]
    ours = found.chance[plain]
    np.testing.assert_allclose(ours / ours.sum(), chances / chances.sum(), rtol=1e-6)
    np.testing.assert_allclose(found.drift[plain], means, rtol=1e-6)


def test_a_stocks_luck_is_forgotten_and_inflation_is_kept(draws):
    lucky = np.log(ahead(100 * np.exp(np.cumsum(stock(draws, 756) + 0.2 / 252))))
    assert abs(np.median(lucky[:, -1] - lucky[:, 0])) < 0.4 * 0.2
    index = np.log(ahead(100 * np.exp(np.cumsum(stock(draws, 756, 2e-4) + 0.03 / 252))))
    assert np.median(index[:, -1] - index[:, 0]) == pytest.approx(0.03, rel=0.1)


def test_a_wild_stock_that_doubled_each_year_is_not_expected_to_go_on(draws):
    prices = 100 * np.exp(np.cumsum(stock(draws, 756, 0.023) + 0.7 / 252))
    paths = np.log(ahead(prices, n=20_000))
    growth = np.mean(paths[:, -1] - paths[:, 0])
    assert 0 < growth < 0.25 * 0.7
    (said,) = SBTSSampler.from_series(laws.dated({"x": prices})).findings()
    percent = float(said.partition("drifts by ")[2].removesuffix("% a year"))
    assert np.log1p(percent / 100) == pytest.approx(growth, abs=0.04)


def test_a_few_steps_down_are_no_drift(draws):
    steps = -0.25 * (np.arange(1000) % 50 == 10) * (np.arange(1000) < 700)
    ends = ahead(6 + steps.cumsum(), n=4000)[:, -1]
    # The history fell by 0.9 a year.
    assert ends.mean() == pytest.approx(2.5, abs=0.25)


def test_a_wild_index_keeps_its_range_though_its_level_has_moved(draws):
    logs = 0.25 * laws.reverting(draws, 1000, 8) + 0.2 * laws.reverting(draws, 1000, 300)
    low, high = np.quantile(np.log(ahead(18 * np.exp(logs))[:, -1]), [0.01, 0.99])
    # The true width is 1.4, and that of a random walk of such moves 7.7.
    assert 1.1 < high - low < 2.2


@pytest.mark.slow
def test_a_wild_index_that_reverts_slowly_is_not_taken_to_walk(draws):
    widths = []
    for _ in range(12):
        logs = np.zeros(1000)
        for day, move in enumerate(stock(draws, 999, 0.06)):
            logs[day + 1] = 0.988 * logs[day] + move
        widths.append(np.ptp(np.quantile(np.log(ahead(25 * np.exp(logs))[:, -1]), [0.01, 0.99])))
    # The true width is 2.1, and that of a random walk of such moves 5.2. Halfway is 3.3.
    assert 1.6 < np.median(widths) < 3.3 and max(widths) < 4.2


def test_what_is_declared_of_reversion_wins(draws):
    reverting, walking = 20 + laws.reverting(draws, 1000, 10), 100 * laws.walk(draws, 1000)
    assert ahead(reverting, channels={"x": Level(reverts=False)})[:, -1].std() > 4
    paths = np.log(ahead(walking, 2520, 500, channels={"x": Price(reverts=True)}))
    assert paths[:, -1].std() < 0.6 * 0.01 * 2520**0.5


def test_volatility_is_known_today_and_in_doubt_later(draws, monkeypatch):
    prices = 100 * np.exp(stock(draws, 1000).cumsum())
    doubting = np.diff(np.log(ahead(prices, 252, 4000)))
    monkeypatch.setattr(constants, "VOLATILITY_DOUBT", 0.0)
    sure = np.diff(np.log(ahead(prices, 252, 4000)))
    np.testing.assert_allclose(doubting[:, 0], sure[:, 0])
    levels = abs(doubting[:, 126:]).mean(1) / abs(sure[:, 126:]).mean(1)
    assert levels.mean() == pytest.approx(1, abs=0.03) and np.quantile(levels, 0.99) > 2


def test_doubt_about_volatility_leaves_the_correlation_of_stocks(draws):
    sizes = 0.01 * np.exp(0.4 * laws.reverting(draws, 2000, 30))[:, None]
    moves = sizes * (draws.normal(size=(2000, 1)) + draws.normal(size=(2000, 2)))
    sampler = SBTSSampler.from_series(np.exp(moves.cumsum(0)), log=True)
    paths = sampler.sample(2000, 252, generator=torch.Generator().manual_seed(0))
    later = paths[:, 126:].log().diff(dim=1).flatten(0, 1)
    assert later.T.corrcoef()[0, 1] == pytest.approx(np.corrcoef(moves.T)[0, 1], abs=0.025)


def test_random_starts_keep_the_historys_level_of_volatility(draws, monkeypatch):
    prices, found = 100 * np.exp(stock(draws, 1000).cumsum()), []
    for doubt in (constants.VOLATILITY_DOUBT, 0.0):
        monkeypatch.setattr(constants, "VOLATILITY_DOUBT", doubt)
        sampler, generator = SBTSSampler.from_series(prices), torch.Generator().manual_seed(0)
        found.append(sampler.sample(100, 300, generator=generator, random_start=True))
    assert torch.equal(*found)


def test_gaussian_noise_of_one_size_leaves_no_such_doubt(draws):
    moves = np.diff(ahead(draws.normal(size=2000).cumsum(), 252))
    assert moves.std(1).std() == pytest.approx((2 * 252) ** -0.5, rel=0.15)
