"""What a strategy reads from paths, and how its result is summed up, by pandas and by loops."""

import math

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import t as student

from hedging import AmericanPut, Barrier, EuropeanCall, EuropeanPut
from hedging.pricing import VolatilityForecast, forecast
from hedging.problem import Accounts, Market, Results, Terms, estimates
from sbts_torch import InputError

RNG = np.random.default_rng(0)
RETURNS = pd.DataFrame(0.02 * RNG.normal(size=(14, 2)) @ [[1, 0.5], [0, 2]])
PATHS = torch.tensor(np.exp(np.pad(RETURNS.cumsum(), ((1, 0), (0, 0)))) * [50, 8])[None]
TIMES = {"steps": 4, "maturity": 2, "warmup": 10}


def market_of(paths, claim=None, **terms):
    return Market(Terms(claim or EuropeanCall(), **terms), paths, paths)


def trailing(values, half_life):
    return values.ewm(halflife=half_life).mean()[9:-1].to_numpy()


def with_bars():
    wicks = np.exp(RNG.uniform(0, 0.03, (15, 2)) * [1, -1] * (np.arange(15) != 7)[:, None])
    paths = torch.cat([PATHS[..., :1], PATHS[..., :1] * torch.tensor(wicks)], 2)
    return market_of(paths, **TIMES, bars=True), pd.Series(np.log(wicks[1:] / wicks[1:, 1:])[:, 0])


def test_the_trailing_volatility_and_correlation_are_of_earlier_returns():
    market = market_of(PATHS, **TIMES, assets=2)
    expected = np.sqrt(trailing(RETURNS**2, 20) / 0.5)
    np.testing.assert_allclose(market.trailing_volatility()[0], expected)
    shared = trailing(RETURNS.prod(axis=1), 60) / np.sqrt(trailing(RETURNS**2, 60).prod(1))
    np.testing.assert_allclose(market.trailing_correlation()[0, :, 0].T, [np.ones(4), shared])
    believed = Market(market.terms, PATHS, PATHS, torch.tensor(0.7))
    np.testing.assert_allclose(believed.holder_volatility()[0], expected)


def test_the_forecast_adds_falls_and_sizes_and_trusts_bars_as_far_as_they_are_there():
    (market, ranges), own = with_bars(), RETURNS[0]
    falls = [(-trailing(own, x)).clip(0) for x in (3, 20)]
    sizes = [own.abs(), (ranges / 2).where(ranges > 0, own.abs())]
    features = [np.full(4, 0.5**0.5), *falls, *(trailing(x, y) for x in sizes for y in (2, 10, 50))]
    model, loadings = VolatilityForecast(1), RNG.uniform(size=(2, 9))
    np.testing.assert_allclose(model(market), market.trailing_volatility())
    model.loadings = torch.tensor(loadings)[..., None]
    closes, bars = loadings @ features / 0.5**0.5
    known = trailing((ranges > 0).astype(float), 10)
    np.testing.assert_allclose(model(market).flatten(), known * bars + (1 - known) * closes)


def test_the_forecast_is_fitted_to_the_volatility_that_is_left(monkeypatch):
    given = []
    monkeypatch.setattr(forecast, "_loadings", lambda x, *rest: given.append((x, *rest)) or x[0])
    VolatilityForecast(1).fit(with_bars()[0])
    left = [np.sqrt(np.mean(RETURNS[0][10 + step :] ** 2) / 0.5) for step in range(4)]
    assert [x.shape for x, _, _ in given] == [(4, 6), (4, 9)]
    np.testing.assert_allclose(given[0][1:], [left, np.sqrt([1, 0.75, 0.5, 0.25])])


def test_the_forecasts_loadings_are_a_ridge_on_relative_errors():
    x = np.column_stack([np.ones(30), RNG.uniform(0, 0.6, 30)])
    y, weights = x @ [0.1, 0.8] * RNG.uniform(0.6, 1.4, 30), RNG.uniform(0.3, 1, 30)
    fitted = np.full(30, y.mean())
    for _ in range(3):
        design = np.vstack([x * (weights / fitted)[:, None], np.diag([1 / y.mean(), 1])])
        slopes = np.linalg.lstsq(design, np.r_[y * weights / fitted, 1, 0], None)[0]
        fitted = x @ slopes
    np.testing.assert_allclose(forecast._loadings(x, y, weights), slopes)


def test_a_step_earns_the_move_the_yield_and_the_cash_and_pays_discounted_fees():
    terms = {"rate": 0.1, "dividend_yield": (0.04, 0.08), "dividends": {1.0: 2.0}}
    market = market_of(PATHS, **TIMES, **terms, assets=2, fixed_cost=(0.5, 0.2), cost=(0.01, 0))
    prices, discount = PATHS[0, 10:].numpy(), np.exp(-0.05 * np.arange(5))[:, None]
    worth = (prices[1:] + np.outer([0, 2, 0, 0], [1, 0])) * np.exp([0.02, 0.04])
    np.testing.assert_allclose(market.moves[0], worth * discount[1:] - (prices * discount)[:-1])
    held = torch.tensor([[[1.0, 0], [1, 2], [-2, 2], [-2, 2]]]).double()
    fees = 0.5 + 0.01 * prices[0, 0] + 0.2 * discount[1] + (0.5 + 0.03 * prices[2, 0]) * discount[2]
    np.testing.assert_allclose(market.costs(held), fees)
    assert market.without_claim().outcome(held) == market.gains(held) - market.costs(held)


@pytest.mark.parametrize("step", [0, 1, 3])
def test_a_markets_bounds_are_of_the_prepaid_forward(step):
    terms = {**TIMES, "rate": 0.1, "dividend_yield": 0.04, "dividends": {1.0: 2.0}}
    left, spot = 2 - step / 2, float(PATHS[0, 10 + step, 0])
    prepaid = (spot - 2 * math.exp(-0.06 * (left - 1)) * (step < 2)) * math.exp(-0.04 * left)
    call, put = (
        torch.cat(market_of(PATHS[..., :1], claim, **terms).bounds(step)).tolist()
        for claim in (EuropeanCall(10), EuropeanPut(90))
    )
    bond = math.exp(-0.1 * left)
    assert call == pytest.approx([prepaid - 10 * bond, prepaid])
    assert put == pytest.approx([90 * bond - prepaid, 90 * bond])


def test_each_leg_is_paid_at_its_own_end():
    paths = torch.tensor([[100.0, 101, 40, 125, 110]]).double()[..., None]
    terms = Terms(2 * AmericanPut(100) + Barrier(100, 120), steps=4, maturity=2, rate=0.1)
    market = Market(terms, paths, paths, torch.tensor(0.3))
    assert [x.flatten().tolist() for x in market.lives()] == [[1, 1, 0, 0], [1, 1, 1, 0]]
    assert market.alive().flatten().tolist() == [1, 1, 1, 0]
    owed = [float(market.owed(step)) for step in (0, 2, 3)]
    assert owed == pytest.approx([120 * math.exp(-0.1)] * 2 + [0])


def test_instruments_are_measured_in_the_first_asset_and_signals_stay_as_they_are():
    paths = torch.tensor([[[9.0, 9, 9, 1], [50, 10, 5, 2], [60, 5, 4, 3], [55, 8, 1, 4]]])
    market = market_of(paths, steps=2, warmup=1, assets=2, instruments=1, signals=1, relative=True)
    np.testing.assert_allclose(market.quotes[0, 1], [1.2, 0.5, 0.08], 1e-6)
    assert market.units.tolist() == [[[1, 5, 1]]] and market.signals.tolist() == [[[2], [3]]]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"rate": -0.25, "maturity": 100}, "discounts everything"),
        ({"dividend_yield": (0.01, -0.25), "assets": 2, "maturity": 100}, "discounts everything"),
        ({"dividend_yield": (0.01, 0.02)}, "one for each asset"),
        ({"cost": (0.01, 1.5), "instruments": 1}, "0.001"),
        ({"dividends": {0.5: 1, 1.5: 1}}, "up to the maturity"),
        ({"dividends": {0.5: -1}}, "up to the maturity"),
        ({"limits": [(0, 1), (1, 0)], "assets": 2}, "lowest, highest"),
        ({"bars": True, "warmup": 5, "assets": 2}, "assets=1"),
    ],
)
def test_one_bad_term_among_good_ones_is_refused(terms, message):
    with pytest.raises(InputError, match=message):
        Terms(EuropeanCall(), **terms)


def test_one_bad_path_among_good_ones_is_refused():
    terms = Terms(EuropeanCall(50), 1, warmup=1, bars=True, dividends={1: 40})
    paths = torch.tensor([[50.0, 51, 49]]).repeat(2, 3, 1)
    for bar, message in (([50, 49, 51], "high"), ([50, 51, -1], "high"), ([39, 40, 38], "divid")):
        paths[1, 1] = torch.tensor(bar)
        with pytest.raises(InputError, match=message):
            terms.check_levels(terms.checked(paths))
    with pytest.raises(InputError, match="share of the price"):
        Terms(EuropeanCall(), relative=True, instruments=1, fixed_cost=(0.0, 5.0))
    with pytest.raises(InputError, match="finite number"):
        market_of(
            torch.tensor([[[1.0], [2]], [[1], [1]]]), lambda x: 1 / x.std(1), steps=1
        ).payoff()


def test_the_statistics_of_a_hedge(rng):
    pnl, premium, traded, costs = RNG.gamma(2, size=(4, 200)) - [[3], [0], [0], [0]]
    found = Results.of(Accounts(*map(torch.tensor, (pnl, premium, traded, costs))), 1, rng)
    losses = np.sort(-pnl)
    expected = [premium.mean(), pnl.mean(), pnl.std(ddof=1), np.mean(pnl**2) ** 0.5, losses[-11]]
    expected += [losses[-10:].mean(), traded.mean(), costs.mean()]
    assert [x.value for x in vars(found).values()] == pytest.approx(expected)


@pytest.mark.parametrize(("count", "overlap", "blocks"), [(480, 4, 12), (96, 8, 4), (48, 16, 3)])
@pytest.mark.parametrize("side", [1, -1])
def test_a_skewed_means_interval_is_the_studentised_bootstraps(count, overlap, blocks, side, rng):
    x = side * np.random.default_rng(1).exponential(size=count // overlap).repeat(overlap) ** 2
    (found,) = estimates(lambda rows: torch.tensor(x)[rows].mean()[None], count, overlap, rng)
    starts = np.arange(0, count, count // 48)
    means = np.array([np.roll(x, -k)[: count // blocks].mean() for k in starts]) - x.mean()
    drawn = means[torch.randint(48, (2000, blocks), generator=rng.manual_seed(0))]
    with np.errstate(divide="ignore"):
        pivots = np.nan_to_num(drawn.mean(1) / drawn.std(1, ddof=1) * blocks**0.5, True, 0, 0, 0)
    least, error = student(blocks - 1).ppf(0.975), means.std() / (blocks - 1) ** 0.5
    down, up = error * (np.quantile(pivots, [0.975, 0.025]) * [1, -1]).clip(least, 6 * least)
    assert found == pytest.approx((x.mean(), x.mean() - down, x.mean() + up))
    with pytest.raises(InputError, match="too few"):
        estimates(torch.mean, 2 * overlap - 1, overlap, rng)


def test_closes_and_signals_alone_get_flat_bars(rng):
    paths = 1 + torch.rand(2, 4, 3, generator=rng)
    found = Terms(EuropeanCall(), 1, warmup=2, signals=2, bars=True).checked(paths)
    assert torch.equal(found, paths[..., [0, 1, 2, 0, 0]])
