"""Each piece of the dynamics against a closed form, a library, or a case worked by hand."""

import math

import numpy as np
import pytest
import torch
from scipy import stats
from sklearn.linear_model import Ridge

from sbts_torch.base import Noise, constants
from sbts_torch.dynamics import (
    Holds,
    Past,
    Paths,
    Posterior,
    Releases,
    Reversion,
    Setting,
    Trait,
    anchor_gaps,
    anchor_keeps,
    completed,
    grid_regression,
    posterior,
    releases,
    reversion,
    series_lags,
    volatility,
)

LEVEL = Trait("level", False, None, None, None, False, False, False)
NOISE = (torch.float64, torch.device("cpu"))


@pytest.fixture
def draws():
    return np.random.default_rng(0)


def simulated(draws, length, drift=0.0, speed=0.0, pull=0.0, keep=0.5, lag=0.0):
    x, anchor = np.zeros(length), 0.0
    for t, shock in enumerate(draws.normal(size=length - 1)):
        mean = drift - speed * x[t] - pull * (x[t] - anchor) + lag * (x[t] - x[max(t - 1, 0)])
        x[t + 1] = x[t] + mean + shock
        anchor = keep * anchor + (1 - keep) * x[t + 1]
    return torch.from_numpy(x)[None, :, None]


def states_of(values):
    return torch.cat([values[None], anchor_gaps(values, anchor_keeps(Past(values)))])[:, 0, :-1]


def posterior_of(values, trait=LEVEL, traded=1.0):
    setting = Setting(trait, Past(values), 1.0, 1.0, traded)
    return posterior(values.flatten().diff().numpy(), states_of(values)[..., 0].numpy(), setting)


@pytest.mark.parametrize(("speed", "pull", "anchor"), [(0.05, 0, 0), (0, 0.2, 1), (0, -0.03, 1)])
def test_the_posterior_finds_the_speeds_that_made_the_series(speed, pull, anchor, draws):
    keep = 0.5 ** (1 / constants.ANCHOR_HALF_LIVES[anchor])
    found = posterior_of(simulated(draws, 40_000, 0, speed, pull, keep))
    assert found.chance @ found.speed == pytest.approx(speed, abs=0.006)
    assert found.chance @ found.pull == pytest.approx(pull, abs=0.006, rel=0.15)
    assert not pull or found.chance[found.anchor == anchor].sum() > 0.9


def test_each_candidates_chance_is_its_prior_times_its_tempered_likelihood(draws):
    values = simulated(draws, 121, 0.3, 0.1) - 2
    setting, found = Setting(LEVEL, Past(values), 1.0, 1.0, 1.0), posterior_of(values)
    table, states = reversion._candidates(setting), states_of(values)[..., 0].numpy()
    table, moves, logs = (
        table[:, table[5].argsort(kind="stable")],
        values.flatten().diff().numpy(),
        [],
    )
    rows = np.flatnonzero(table[0] > 0)[::700]
    for row in rows:
        speed, pull, anchor, _, prior, reach = table[:, row]
        left = moves + speed * states[0] + pull * states[1 + int(anchor)]
        # The long-run mean lies about the first value, within the series' usual range.
        spread = speed * max(states[0].std(), reach / math.sqrt(-math.expm1(-2 * speed * 252)))
        centre, covariance = speed * states[0, 0], left.var() * np.eye(120) + spread**2
        logs.append(prior + 0.85 * stats.multivariate_normal(cov=covariance).logpdf(left - centre))
        precision = 120 / left.var() + spread**-2
        drift = (left.sum() / left.var() + centre / spread**2) / precision
        assert (found.drift[row], found.error[row]) == pytest.approx((drift, precision**-0.5))
    assert len(rows) > 5 and np.ptp(np.log(found.chance[rows]) - logs) < 1e-5


@pytest.mark.parametrize("kind", ["level", "spread"])
@pytest.mark.parametrize("traded", [0.0, 1.0])
def test_the_prior_is_the_manuals(kind, traded):
    setting = Setting(LEVEL._replace(kind=kind), Past(torch.zeros(1, 9, 1)), 1.0, 1.0, traded)
    expected = constants.MEAN_PRIOR[kind if traded or kind == "spread" else "steady"]
    assert reversion._priors(setting) == pytest.approx(expected)
    speed, pull, _, _, prior, _ = reversion._candidates(setting)
    walking = np.exp(prior) * (speed == 0)
    chances = [walking.sum(), walking[pull > 0].sum(), walking[pull < 0].sum()]
    assert chances == pytest.approx((1 - expected[0]) * np.array([1, *expected[1:]]))


def test_a_wild_price_is_likelier_to_revert_and_its_drift_is_capped():
    past, price = Past(torch.zeros(1, 9, 1), per_year=12), LEVEL._replace(kind="price")
    setting = Setting(price, past, 0.6 / 12**0.5, 0.5, 1.0)
    reverts = reversion._priors(setting)[0]
    assert reverts / (1 - reverts) == pytest.approx(0.03 / 0.97 * (1 + 2**5))
    yearly = [doubt * 0.05 * 12 for doubt, _ in reversion._drift_prior(setting._replace(size=0.05))]
    assert yearly == pytest.approx([0.02 * 21**0.5 * 0.6, 0.1, 21**0.5 * 0.6])
    assert anchor_keeps(past) == pytest.approx([0.5 ** (21 / x) for x in (2.5, 10, 40, 160)])


@pytest.mark.parametrize(("row", "tolerance"), [(0, 1e-6), (-1, 1e-6), (3000, 0.25)])
def test_a_candidates_reach_is_the_deviation_of_its_year(row, tolerance):
    past = Past(torch.zeros(1, 9, 1))
    table = reversion._candidates(Setting(LEVEL._replace(reverts=row == 3000), past, 2.0, 1.0, 1.0))
    speed, pull, anchor, doubt, _, reach = table[:, row]
    x, mean, effects, keep = 1.0, 0.0, [], anchor_keeps(past)[int(anchor)]
    for _ in range(252):
        effects.append(x)
        mean = keep * mean + (1 - keep) * x
        x -= speed * x + pull * (x - mean)
    stretch = 1 + pull * keep / (1 - keep)
    expected = 2 * math.sqrt(
        252 * np.mean(np.square(effects[21::42])) + (252 * doubt / stretch) ** 2
    )
    assert reach == pytest.approx(expected, rel=tolerance)


def test_the_draws_have_the_posteriors_moments_and_tell_its_half_life_and_growth():
    past, fitted = Past(torch.zeros(1, 9, 2)), Reversion()
    columns = [[0.25, 0.75], [0.1, 0], [0, 0.02], [0, 1], [0, 0.3], [0, 0.1]]
    one = Posterior(*np.array(columns, float))
    fitted.fit([one, one], past, torch.tensor([0.5, 0.5]).double(), np.array([[1, 0.6], [0.6, 1]]))
    keep, walking = anchor_keeps(past)[1], fitted.speeds[:, 0] == 0
    assert fitted.chance.tolist() == [0.25, 0.25]
    assert float(fitted.half_life[0]) == pytest.approx(math.log(0.5) / math.log(0.8))
    growth = 0.75 * 252 * 0.3 / (0.5 + 0.02 * keep / (1 - keep))
    assert float(fitted.growth[0]) == pytest.approx(growth, rel=0.02)
    both = fitted.drifts[walking & (fitted.speeds[:, 1] == 0)]
    assert float(both.std()) == pytest.approx(0.1, rel=0.1)
    assert float(both.T.corrcoef()[0, 1]) == pytest.approx(0.6, abs=0.1)
    fitted.draw_levels(torch.tensor([1.0, 0.0]))
    levels = fitted.levels[walking, 0]
    assert float(levels.mean()) == pytest.approx(1, abs=0.04) and (fitted.levels[:, 1] == 1).all()
    assert float(levels.max() / levels.min()) == pytest.approx(100**0.35, rel=0.1)
    assert (fitted.levels[~walking] == 1).all()


@pytest.mark.parametrize("lag", [0, -0.3, 0.4])
def test_a_lag_is_found_at_its_size_and_none_is_made_up(lag, draws):
    values = simulated(draws, 4000, 0.1, 0.02, 0.1, 0.5**0.4, lag)
    mean = series_lags(values, values.diff(dim=1), states_of(values), [0], 0)
    assert mean.terms.tolist() == [1] * bool(lag)
    assert float(mean.slopes.sum()) == pytest.approx(lag, abs=0.05)


def test_a_lag_at_the_season_and_one_on_another_channel_are_found(draws):
    moves = draws.normal(size=(3000, 2))
    for t in range(12, 3000):
        moves[t] += [0.5 * moves[t - 12, 0], 0.6 * moves[t - 1, 0]]
    values = torch.from_numpy(moves.cumsum(0))[None]
    mean = series_lags(values, values.diff(dim=1), states_of(values), [0, 1], 12)
    left = (values.diff(dim=1) - mean.along(values))[0, 20:]
    assert left.std(0).tolist() == pytest.approx([1, 1], abs=0.04)


def test_the_regression_on_many_paths_is_weighted_least_squares(draws):
    values = torch.cat([simulated(draws, 9, 0.5, 0.4) for _ in range(300)])
    weights = torch.from_numpy(draws.uniform(0.2, 2, (300, 8, 1)))
    mean, _, inflation = grid_regression(values, weights, True, False)
    x, y, w = (t.flatten().numpy() for t in (values[:, :-1], values.diff(dim=1), weights))
    assert mean.terms.tolist() == [0] and inflation == pytest.approx((2400 / 2398) ** 0.5)
    assert [float(mean.slopes), float(mean.intercept)] == pytest.approx(
        np.polyfit(x, y, 1, w=w**0.5)
    )


@pytest.mark.parametrize("whole", [0, 2000])
def test_missing_innovations_keep_the_means_sizes_and_correlations(whole, draws):
    covariance = np.array([[1, 1.4, -0.2], [1.4, 4, 0], [-0.2, 0, 0.25]])
    true = draws.multivariate_normal([1, -2, 3], covariance, 12_000)
    missing = (np.arange(12_000)[:, None] % 3 == np.arange(3)) & (np.arange(12_000) >= whole)[
        :, None
    ]
    found = completed(torch.from_numpy(np.where(missing, np.nan, true))).numpy()
    np.testing.assert_allclose(found[~missing], true[~missing])
    np.testing.assert_allclose(found.mean(0), [1, -2, 3], atol=0.08)
    np.testing.assert_allclose(np.cov(found.T), covariance, rtol=0.08, atol=0.04)


def test_the_chance_that_volatility_varies_is_a_bayes_factor(draws):
    factors = np.exp(0.15 * draws.normal(size=60))
    shocks = factors * draws.normal(size=60)
    scales = (np.sqrt(np.mean((shocks / x) ** 2)) * x for x in (factors, 1))
    varying, constant = scales
    student = stats.t(8, scale=varying * 0.75**0.5).logpdf(shocks).sum()
    best = max(student, stats.norm(scale=varying).logpdf(shocks).sum())
    odds = math.exp(best - stats.norm(scale=constant).logpdf(shocks).sum()) / 60**0.5
    assert 0.05 < odds / (1 + odds) < 0.95
    assert volatility._chance_to_vary(shocks, factors) == pytest.approx(odds / (1 + odds), abs=0.01)


def test_the_loadings_that_made_a_series_are_found_again(draws):
    x = np.column_stack([np.ones(50_000), draws.exponential(size=(50_000, 2))])
    sizes = x @ [0.2, 0.8, 0] * draws.exponential(size=50_000)
    found = volatility._loadings(x, 3 * sizes, np.full(3, 0.3), np.ones(3))
    assert found == pytest.approx([0.2, 0.8, 0], abs=0.015)
    means = np.array([1, 2.0, 4.0])
    assert volatility._stationary(np.array([2, 0.5, 0.25]), means) == pytest.approx(
        [0.5, 1 / 8, 1 / 16]
    )
    assert volatility._stationary(np.array([0, 0.5, 0.25]), means) == pytest.approx(
        [0.1, 0.225, 0.1125]
    )


def stepping():
    holds = Holds()
    holds.sizes, holds.floor = torch.tensor([[1.0, 2, 4], [0, 0, 0]]), torch.tensor([0, -math.inf])
    return holds


@pytest.mark.parametrize(
    ("own", "held", "shown"),
    [(4.4, 0, 4), (4.6, 0, 5), (6.1, 0, 7), (1.4, 0, 1), (6.5, 1, 3), (7.5, 1, 7), (-9, 0, 1)],
)
def test_a_rate_steps_by_the_nearest_size_and_a_stale_price_waits(own, held, shown):
    values, last = torch.full((1, 1, 2), float(own)), torch.full((1, 2), 3.0)
    found = stepping().shown(values, last, torch.full((1, 2), bool(held)), None)
    assert found.flatten().tolist() == pytest.approx([shown, 3 if held else own])


def test_holds_learn_the_share_of_still_rows_the_sizes_and_the_floor(draws):
    steps = draws.permutation(np.repeat([0, 0.25, -0.25, 0.5, 0.3], [900, 40, 40, 19, 1]))
    values = torch.from_numpy(np.r_[0, steps].cumsum() - 1)[None, :, None]
    innovations, holds, one = (
        torch.from_numpy(draws.normal(size=(1000, 1))),
        Holds(),
        values.new_ones(1),
    )
    trait = LEVEL._replace(stepped=True, holds=True)
    holds.fit(Past(values), 3 * one, 0.1 * one, innovations + 5, [trait], 100)
    assert holds.sizes[0].tolist() == pytest.approx([2.5, 5])
    assert float(holds.least) == pytest.approx(stats.norm.ppf(0.95), rel=0.06)
    assert float(holds.turns) == pytest.approx(4 / 108)
    floor = float(values.min()) - 0.75 * 252**0.5 * 0.1
    assert float(holds.floor) == pytest.approx((floor - 3) / 0.1)
    turned = holds.turned(values.new_ones(1, 50_000, 1), Noise(torch.Generator(), *NOISE))
    assert float((turned < 0).double().mean()) == pytest.approx(4 / 108, abs=0.004)


def released(draws, correlation=0.6):
    """A price, and two series with a trend that are seen on every tenth row."""
    first, common, *own = draws.normal(size=(4, 12_001))
    rest = (1 - correlation**2) ** 0.5 * (common + np.array(own)) / 2**0.5
    values = torch.from_numpy(np.cumsum([first, *(0.05 + 2 * (correlation * first + rest))], 1).T)
    seen = torch.ones(values.shape, dtype=torch.bool)
    seen[:, 1:] = (torch.arange(12_001) % 10 == 0)[:, None]
    past, model = Past(values[None].clone(), seen[None]), Releases()
    model.fit(past, [LEVEL, *[LEVEL._replace(slow=True)] * 2])
    return past, model


def test_a_hidden_path_meets_each_release_and_moves_as_the_unseen_one_did(draws):
    past, model = released(draws)
    assert model.correlation.tolist() == pytest.approx([0.6, 0.6], abs=0.06)
    assert (model.slopes[0] / model.spread).tolist() == pytest.approx([0.75, 0.75], abs=0.1)
    assert model.spread.tolist() == pytest.approx([1.6, 1.6], rel=0.35)
    hidden = model.hidden(past).values[0]
    torch.testing.assert_close(hidden[::10], past.values[0, ::10])
    true, found = (x.diff(dim=0).T for x in (past.values[0], hidden))
    torch.testing.assert_close(found.corrcoef(), true.corrcoef(), atol=0.06, rtol=0)
    torch.testing.assert_close(found.std(1), true.std(1), atol=0, rtol=0.06)


@pytest.mark.parametrize("speed", [0.0, 0.1])
def test_a_path_that_starts_between_releases_draws_what_has_happened_since(speed, draws):
    (past, model), count = released(draws), 40_000
    zero, unit = torch.zeros(count, 3).double(), torch.full((3,), 2.0).double()
    paths = Paths([zero], zero, zero, zero, zero + 0.3, zero + speed, zero, zero, zero, zero)
    model.catch_up(paths, past, torch.full((count,), 107), unit, Noise(torch.Generator(), *NOISE))
    once, twice = (-math.expm1(-7 * x) / x if x else 7 for x in (speed, 2 * speed))
    followed = (past.values[0, 107, 0] - past.values[0, 100, 0]) * model.slopes[0, 0] / 7
    moved = paths.recent[0][:, 1]
    assert float(moved.mean()) == pytest.approx(float(followed / 2 + 0.3) * once, abs=0.05)
    assert float(moved.std()) == pytest.approx(float(model.spread[0]) / 2 * twice**0.5, rel=0.02)


def test_the_ridge_is_the_one_of_least_generalised_cross_validation(draws):
    x = draws.normal(size=(30, 12)) * np.arange(1, 13)
    y, scaled, fits = x[:, 0] + draws.normal(size=30), x / x.std(0), []
    for penalty in 30 * np.geomspace(1e-3, 1e3, 25):
        hat = Ridge(penalty, fit_intercept=False).fit(scaled, np.eye(30)).predict(scaled)
        fits.append((np.sum((y - hat @ y) ** 2) / (29 - hat.trace()) ** 2, hat @ y))
    np.testing.assert_allclose(x @ releases._ridge(x, y), min(fits, key=lambda fit: fit[0])[1])


def test_a_releases_surprise_and_its_usual_size(draws):
    found = releases._surprises(np.array([0, 0, 0, 0, 6, 5.0]), np.array([0, 4, 5]))
    assert found.tolist() == [1, -2]
    sizes, keep = np.array([1.0, 3, 1, 1, 9]), 0.5**0.5
    recent = 1 + 1.6 * (1 - keep) * np.array([0, 0, 1, keep, keep**2])
    np.testing.assert_allclose(releases._recent(sizes, 2), recent)
    steady, wild = np.tile([2.0, -2], 50), draws.normal(size=4000) * np.repeat([1, 5], 2000)
    assert releases._usual(np.r_[steady, 1e2])[-1] == pytest.approx(2 * 1.24**0.5, rel=0.01)
    assert releases._steadied(wild).reshape(2, -1).std(1) == pytest.approx([0.85, 1.15], abs=0.15)
    lasting = [
        releases._lasting(3 + simulated(draws, 4000, 0, x).flatten().numpy()) for x in (0.4, 1.5)
    ]
    assert lasting == pytest.approx([0.6, 0], abs=0.04)


def test_a_spike_between_releases_comes_at_once_on_the_markets_wildest_day(draws):
    past, model = released(draws)
    past.values[0, 6004:] -= torch.tensor([15, 200, 0])
    moves = model.hidden(past).values[0, 6000:6011, 1].diff()
    assert int(moves.argmin()) == 3 and float(moves.min()) == pytest.approx(-175, abs=15)


def test_smoothed_ranges_are_damped_to_the_real_ones_mean_size():
    model = volatility.Volatility().begin(torch.ones(1, 5, 2), True, [LEVEL] * 2)
    model.damp(torch.tensor([[1.0, 0], [-9, 0]]), torch.tensor([[3.0, 0], [-3, 0]]))
    state = torch.zeros(6, 1, 2)
    model.update(state, torch.full((1, 2), -1.2), torch.ones(1, 2))
    expected = [[1, 1.2]] * 4 + [[-1.2, -1.2]] * 2
    np.testing.assert_allclose(state[:, 0] / model.rates[:, None], expected, 1e-6)
