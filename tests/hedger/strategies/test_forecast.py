"""The volatility on which a hedge is based, on paths whose volatility is known."""

import pytest
import torch

from hedging import DeepHedger, EuropeanCall
from hedging.pricing import VolatilityForecast
from hedging.problem import Market, Terms
from sbts_torch import InputError

TERMS = Terms(EuropeanCall(), steps=10, maturity=10 / 252, warmup=20, relative=True, bars=True)


def bars_of(volatility, rng):
    """Brownian paths seen 16 times a day."""
    ticks = torch.randn(len(volatility), 31, 16, generator=rng) * volatility[:, None, None]
    logs = (ticks / (252 * 16) ** 0.5).flatten(1).cumsum(1).view_as(ticks)
    return torch.stack([logs[..., -1], logs.amax(2), logs.amin(2)], 2).exp()


def forecast_from(paths):
    forecast = VolatilityForecast(1)
    forecast.fit(Market(TERMS, paths, paths))
    return lambda x: forecast(Market(TERMS, TERMS.checked(x), x))[:, 0, 0]


def test_a_constant_volatility_is_not_read_from_recent_noise(rng):
    paths = bars_of(torch.full((4000,), 0.3), rng)
    found = forecast_from(paths)(paths[..., :1])
    # The trailing volatility of 20 days is off by 16%.
    assert (found / 0.3 - 1).abs().mean() < 0.06 and found.std() < 0.003


def test_an_unknown_volatility_is_found_and_better_from_the_range(rng):
    truth = 0.2 * (0.4 * torch.randn(4000, generator=rng)).exp()
    paths = bars_of(truth, rng)
    forecast = forecast_from(paths)
    bars, closes = ((forecast(x) / truth).log() for x in (paths, paths[..., :1]))
    assert max(bars.mean().abs(), closes.mean().abs()) < 0.06
    assert bars.std() < 0.6 * closes.std() < 0.6 * 0.2
    # A high and a low that fail for some days do not read as calm.
    paths[:, 14:21, 1:] = paths[:, 14:21, :1]
    assert (forecast(paths) / truth).log().mean().abs() < 0.1


def test_bars_in_the_wrong_order_are_refused(rng):
    with pytest.raises(InputError, match="high is under its low"):
        TERMS.checked(bars_of(torch.ones(2), rng)[..., [0, 2, 1]])
    with pytest.raises(InputError, match="a warmup"):
        DeepHedger(EuropeanCall(), bars=True)
