"""The recursion of the scale, against its step-by-step twin, and what it reads from bars."""

import numpy as np
import pytest
import torch

from sbts_torch import SBTSSampler
from sbts_torch.base import constants
from sbts_torch.dynamics import Trait
from sbts_torch.dynamics.volatility import SIZES, Volatility
from scripts.benchmarks import known_laws as laws

PRICE = Trait("price", True, None, None, None, False, False, False)


def bars(draws, sizes):
    """Open, high, low and close of 20 ticks a day, of which the first is the night's."""
    ticks = draws.normal(size=(len(sizes), 20)) * sizes[:, None] / 20**0.5
    prices = 100 * np.exp(ticks.cumsum()).reshape(ticks.shape)
    parts = [prices[:, 0], prices.max(1), prices.min(1), prices[:, -1]]
    return laws.dated(dict(zip("OHLC", parts, strict=True)))


@pytest.mark.parametrize("channels", [1, 3])
def test_a_whole_history_at_once_gives_the_states_of_single_steps(channels, rng):
    residuals = torch.randn(1, 600, channels, generator=rng, dtype=torch.float64) ** 3
    volatility = Volatility().begin(residuals, True, [PRICE] * channels)
    volatility.fit(residuals, None, torch.ones(channels))
    states = volatility.states(residuals)
    state = states[:, :, 0].clone()
    for step, residual in enumerate(residuals.unbind(1), 1):
        volatility.update(state, residual / volatility.base, volatility.factor(state))
        torch.testing.assert_close(state, states[:, :, step], rtol=1e-3, atol=1e-3)


def test_one_spike_counts_for_a_few_scales():
    residuals = torch.ones(1, 300, 1, dtype=torch.float64)
    volatility = Volatility().begin(residuals, True, [PRICE])
    residuals[0, -1] = 100
    expected = 1 + (constants.SPIKE - 1) * volatility.rates[:SIZES]
    torch.testing.assert_close(volatility.states(residuals)[:SIZES, 0, -1, 0], expected)


def test_independent_moves_among_stale_days_show_no_persistence(rng):
    residuals = torch.randn(1, 20_000, 1, generator=rng, dtype=torch.float64)
    residuals *= torch.rand(residuals.shape, generator=rng) < 0.1
    volatility = Volatility().begin(residuals, True, [PRICE])
    volatility.fit(residuals, None, torch.ones(1))
    assert volatility.loadings[0] > 0.9


def test_a_bars_size_is_its_high_less_its_low():
    frame = np.log(bars(np.random.default_rng(0), np.full(300, 0.01)))
    body = frame[["O", "C"]]
    parts = [frame.O - frame.C.shift(), frame.H - body.max(axis=1), body.min(axis=1) - frame.L]
    moves = torch.tensor(np.column_stack([*parts, frame.C.diff()])[None, 1:])
    traits = [PRICE._replace(close=3, wick=wick) for wick in (False, True, True)] + [PRICE]
    unit = torch.tensor([1.0, 2.0, 3.0, 4.0]).double()
    volatility = Volatility().begin(moves / unit, True, traits)
    volatility.follow_bars(traits, moves / unit, unit)
    volatility.spike.fill_(torch.inf)
    ranges = (frame.H - frame.L)[1:]
    expected = np.r_[1, ranges / ranges.mean()]
    for day in range(1, len(expected)):
        expected[day] += 0.5**0.5 * (expected[day - 1] - expected[day])
    np.testing.assert_allclose(volatility.states(moves / unit)[0, 0, :, 3], expected)


@pytest.mark.slow
def test_bars_tell_tomorrows_volatility_better_than_closes(rng):
    draws = np.random.default_rng(0)
    logs = 0.4 * laws.reverting(draws, 1600, 15)
    frame, errors = bars(draws, 0.01 * np.exp(logs)), []
    for data in (frame, frame[["C"]]):
        sampler, ends = SBTSSampler.from_series(data[:1000]), np.arange(1000, 1600, 10)
        closes = (sampler.sample(3000, 1, data[:end], rng)[..., -1] for end in ends)
        errors.append(np.std([x.log().diff().std().log() for x in closes] - logs[ends]))
    assert errors[0] < 0.85 * errors[1]
