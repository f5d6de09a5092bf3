"""The law of a step, its scale, its state and their fits, against plain arithmetic."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.linalg import sqrtm

from sbts_torch import Level, SBTSSampler
from sbts_torch.coordinates import fitting, selection
from sbts_torch.coordinates.laws import Source
from sbts_torch.coordinates.moments import Growth, Scale
from sbts_torch.coordinates.state import State
from sbts_torch.dynamics import Past, Volatility, mean, no_regression
from sbts_torch.kernel import KERNELS, DateKernel, DatePool, dates


def normal(rng, *shape):
    return torch.randn(shape, generator=rng, dtype=torch.float64)


def settings_of(**settings):
    return SBTSSampler(torch.eye(3), **settings)._coordinates.settings


def test_a_steps_cumulants_are_those_of_the_dates_with_the_solvers_noise(rng):
    whitened, mixing = normal(rng, 300, 2).mul(0.5).exp(), torch.tensor([[1, 2], [0, 3]]).double()
    pool = DatePool(DateKernel(), whitened @ mixing, 300)
    source = Source(whitened, mixing, pool, settings_of(substeps=4, times=[0, 0.25, 0.5]))
    centred = 0.8**0.5 * (whitened - whitened.mean(0)) @ mixing
    second, third, fourth = (centred.pow(k).mean(0) for k in (2, 3, 4))
    expected = [(second + 0.2 * torch.tensor([1, 13])) / 2, third / 6, fourth / 24 - second**2 / 8]
    np.testing.assert_allclose(source.cumulants[:, 0], torch.stack(expected), 1e-5)
    np.testing.assert_allclose(source.centres[0], whitened.mean(0) / 2, 1e-5)


def test_a_set_growth_takes_out_the_cumulants_of_a_logarithm_alone():
    growths, unit = torch.tensor([[1, 1, 0], [0.1, 0.2, 0], [1, 0, 0]]), torch.tensor(0.5)
    model = SimpleNamespace(growths=growths, unit=unit, settings=settings_of(times=[0, 1, 4]))
    found = (growth := Growth(model)).mean(1, torch.full((3,), 4.0), torch.tensor([1.0, 3, 5]))
    assert found.tolist() == pytest.approx([(0.3 - 4 - 24 - 80) / 0.5, 1.2, 0])
    assert growth.any and not growth.all


def test_a_path_that_starts_wilder_than_the_history_has_wider_limits():
    volatility = Volatility().begin(torch.ones(1, 5, 1), True).hold_constant(slice(None))
    volatility.loadings[[0, -1], 0] = torch.tensor([0, 1.0])
    volatility.per_level, volatility.limits = torch.tensor([[0.5]]), torch.tensor([[1.0], [4], [9]])
    model = SimpleNamespace(volatility=volatility, centre=6.0, unit=3.0, state=State())

    def paths(*factors):
        values = 2 * torch.tensor(factors)[:, None] - 2
        return SimpleNamespace(recent=[values], averages=torch.ones(6, 3, 1))

    scale = Scale(model, paths(0.5, 2.0, 8.0), 0)
    assert torch.cat([scale.factor, scale.largest], 1).tolist() == [[1, 9], [2, 9], [8, 18]]
    scale.follow(paths(0.1, 20.0, 20.0), 1)
    assert scale.factor.flatten().tolist() == [1, 4, 8]


def test_weights_over_dates_fade_and_count_as_kish_says():
    kernel = DateKernel()
    kernel.shares, kernel.half_lives = torch.tensor([0.5]), torch.tensor([10.0])
    pool, recent = DatePool(kernel, torch.ones(50, 1), 50), 0.5 ** (np.arange(50)[::-1] / 10)
    assert pool.shares_at(120) == pytest.approx([0.125, 0.875])
    weights, (rows, _, found) = recent / recent.sum() / 2 + 0.01, pool.mixture(0)
    np.testing.assert_allclose(rows.bincount(found), weights, 1e-5)
    assert pool.neighbours() == pytest.approx(1 / (weights @ weights))
    pairs = [[1, 0, 1], [1, 1, 0], [1, 0, -1], [-1, 1, 0]]
    assert dates._portfolios(3).T.tolist() == [*np.eye(3).tolist(), [1, 1, 1], *pairs]


def test_innovations_are_white_and_long_paths_take_the_correlation_of_the_moves(rng):
    sizes = torch.tensor([1.0, 4] * 3).repeat_interleave(100)[:, None]
    values = (sizes * (normal(rng, 600, 2) + (sizes - 1) * normal(rng, 600, 1) / 2)).cumsum(0)
    sampler = SBTSSampler.from_series(values, channels={0: Level(tied=False)}, log=False)
    model, (innovations, scales) = sampler._coordinates, normal(rng, 2, 1, 400, 2).exp()
    innovations = innovations + innovations.flip(2) * scales.mean(2, keepdim=True) / 9
    model._whiten(SimpleNamespace(innovations=innovations, scales=scales))
    centred, scales = (innovations[0] - innovations.mean(1)).numpy(), scales[0].numpy()
    white, moves = model.innovations[0].numpy(), centred * scales
    np.testing.assert_allclose(white.T @ white / 400, np.eye(2), atol=1e-9)
    np.testing.assert_allclose(white @ model.mixing[0].numpy(), centred)
    root = sqrtm(moves.T @ moves / (scales.T @ scales))
    root *= abs(centred).mean(0) / abs(white @ root).mean(0)
    np.testing.assert_allclose(model.lasting_mixing, root)
    second, third, fourth = ((centred**k).mean(0) for k in (2, 3, 4))
    expected = [second / 2, third / 6, fourth / 24 - second**2 / 8]
    np.testing.assert_allclose(model.cumulants[0], expected)


@pytest.mark.parametrize("offset", [None, 50])
def test_a_historys_later_dates_join_the_innovations_within_three_times_the_largest(offset, rng):
    model = SBTSSampler.from_series(normal(rng, 101).cumsum(0), log=False)._coordinates
    residuals, states = normal(rng, 1, 70, 1), normal(rng, 6, 1, 71, 1).exp()
    residuals[0, -1], first = -1000, 50 if offset else 0
    model.volatility.loadings[1] = 0.5
    found = model._source(Past(residuals, offset=offset), residuals, states, None).whitened
    scales = model.volatility.factor(states)[0, :-1] * model.volatility.base
    expected = (residuals[0] / scales / model.mixing[0])[first:]
    expected[-1] = -3 * model.innovations.abs().max()
    torch.testing.assert_close(found, torch.cat([model.innovations[0], expected]))


@pytest.mark.parametrize("pooled", [True, False])
def test_a_regression_is_charged_as_by_akaike_and_by_schwarz_for_each_term(pooled, rng):
    values, weights = normal(rng, 30, 3, 2), normal(rng, 30, 2, 2).exp()
    count, expected = 60 if pooled else 30, 2 * 2 * math.log(60)
    for steps in [[0, 1]] if pooled else [[0], [1]]:
        x = np.c_[np.ones(count), values[:, steps].flatten(0, 1)]
        for k in range(2):
            y, w = (each[:, steps, k].flatten().numpy() for each in (values.diff(dim=1), weights))
            squares = np.linalg.lstsq(x * w[:, None] ** 0.5, y * w**0.5, None)[1][0]
            expected += count * math.log(squares / count) - np.log(w).sum()
            expected += 2 * 4 * count / (count - 5)
    found = mean._regress(values, weights, [0], pooled, True)
    assert (found.loss, found.inflation) == pytest.approx((expected, (count / (count - 3)) ** 0.5))


def test_with_no_regression_a_channel_that_reverts_aims_at_its_average(rng):
    values = normal(rng, 20, 4, 2)
    found = values[:, :-1] + no_regression(values, False, torch.tensor([True, False])).along(values)
    np.testing.assert_allclose(found[0, :, 0], values[:, 1:, 0].mean(0))
    np.testing.assert_allclose(found[0, :, 1], values[0, :-1, 1] + values.diff(dim=1).mean(0)[:, 1])


@pytest.mark.parametrize(
    ("count", "times", "slots"), [(100, [0, 1, 2], 1), (100, [0, 1, 3], 2), (300, [0, 1, 2], 2)]
)
def test_few_paths_on_an_even_grid_share_one_fit(count, times, slots, rng):
    values = normal(rng, count, 3, 1).cumsum(1)
    fit = fitting.fit_paths(Past(values), values, None, settings_of(times=times))
    assert len(fit.innovations) == slots and fit.reverts.tolist() == [slots > 1]
    left = values.diff(dim=1) - fit.mean.along(values)
    points = count * 2 / slots
    np.testing.assert_allclose(fit.residuals, left * (points / (points - 1)) ** 0.5)


def test_moves_in_proportion_to_the_level_are_scaled_by_it(rng):
    moves = 0.02 * normal(rng, 4000, 3, 1)
    prices = normal(rng, 4000, 1, 1).mul(0.5).exp() * moves.cumsum(1).exp()
    paths = (sampler := SBTSSampler(prices, log=False)).sample(8000, generator=rng)
    low = paths[:, 1, 0] < 1
    sizes = [float(paths[x, 1:].log().diff(dim=1).std()) for x in (low, ~low)]
    assert sizes == pytest.approx([0.02, 0.02], rel=0.1)
    assert sampler._coordinates.volatility.loadings[-1] > 0.8


def test_a_key_is_its_features_standardised_and_squashed(rng):
    recent, sizes = [*normal(rng, 3, 1, 40, 7)], normal(rng, 1, 40, 7).exp()
    state = State().fit([(1, 0), (3, 0), (4, 0), (5, 0)], 0.5, recent, sizes)
    now, before, earlier = (x[0].mean(1) for x in recent)
    raw = np.c_[before, now - before, before - earlier, (sizes[0] + 1e-3).log().mean(1)]
    expected = 3 * np.tanh((raw - raw.mean(0)) / raw.std(0) / 3)
    np.testing.assert_allclose(state.keys[0], expected)
    np.testing.assert_allclose(
        state.key(5, [x[0] for x in recent], sizes[0], [1, 3, 4, 5]), expected
    )
    assert "level 1 back of the market, last change of the market" in repr(state)
    assert "level of channel 1," in repr(State().fit([(0, 1)], 1, [sizes[..., :2]], sizes[..., :2]))


def choice_of(recent, outcomes, sizes=None):
    ones = torch.ones_like(outcomes)
    variants, kernel = [(outcomes, ones), (outcomes, 1.01 * ones)], KERNELS[settings_of().kernel]
    return selection.StateChoice(recent, ones if sizes is None else sizes, variants, kernel, 0.05)


@pytest.mark.parametrize(
    ("law", "bounded", "axes"),
    [
        (lambda now, before, size: 0 * now, True, ()),
        (lambda now, before, size: (2 * before).sin(), True, ((1, 0),)),
        (lambda now, before, size: (now * before).sign(), True, ((0, 0), (1, 0))),
        (lambda now, before, size: (now - before).abs(), False, ((3, 0),)),
        (lambda now, before, size: size, False, ((5, 0),)),
    ],
)
def test_the_state_is_the_smallest_that_foretells_the_innovation(law, bounded, axes, rng):
    *recent, size, noise = normal(rng, 5, 1, 300, 1)
    choice = choice_of(recent, law(*recent[:2], size) + 0.3 * noise, size.exp())
    found, bandwidth, variant = choice.choose(torch.tensor([bounded]), None)
    assert (found, variant) == (axes, axes == ((5, 0),))
    assert 0.1 < bandwidth < 0.8 if axes else bandwidth == 1
    assert axes or choice.choose(torch.tensor([bounded]), 0.3)[1] == 0.3


@pytest.mark.parametrize(
    ("axes", "gain", "doubt", "wins"),
    [((), 0.06, 0.1, 1), ((), 0.04, 0, 0), ((1,), 0.006, 0, 1), ((1,), 0.004, 0, 0), ((), 1, 4, 0)],
)
def test_a_larger_state_must_gain_a_share_and_three_errors(axes, gain, doubt, wins, rng):
    scores, points = torch.full((100,), 2.0), normal(rng, 1, 20, 2)
    rival = scores - gain + doubt * torch.tensor([1, -1] * 50)
    trials = selection._Trial((), 1, 0, rival), selection._Trial(axes, 1, 0, scores)
    assert choice_of([points] * 3, points)._beats(*trials) == wins


@pytest.mark.parametrize(("size", "found"), [(0, False), (0.2, False), (0.6, True)])
def test_the_quick_look_sees_a_mean_that_bends_with_two_changes(size, found, rng):
    first, second, noise = normal(rng, 3, 1, 600, 2)
    recent = [first + second + 50 * noise.flip(1), second + 50 * noise.flip(1), 50 * noise.flip(1)]
    outcomes = 1 + 0.5 * (noise + size * (first * second).sign() * torch.tensor([0, 1]))
    assert selection.is_nonlinear(recent, outcomes, torch.tensor([False, False])) == found


def test_a_state_has_three_different_axes_at_most_however_much_more_would_gain(rng):
    points = normal(rng, 1, 20, 1)
    choice = choice_of([points] * 3, points)
    choice._trial = lambda axes, _: selection._Trial(axes, 1, 0, torch.ones(20) / 100 ** len(axes))
    axes = choice.choose(torch.tensor([True]), 0.5)[0]
    assert len(set(axes)) == len(axes) == 3
