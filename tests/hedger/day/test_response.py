"""How implied volatility follows the price, on returns whose law is known."""

import pytest
import torch

from hedging.scenarios.volatility import Forecast, surprises

SIZE = 0.01


def leveraged(effect, rng):
    """Each later move's size changes by ``effect`` for each deviation of the first."""
    normal = torch.randn(100_000, 21, generator=rng, dtype=torch.float64)
    normal[:, 1:] *= 1 + effect * normal[:, :1]
    return SIZE * normal


def slope(forecast, returns, skew=None):
    change = forecast.response(returns[:, :1], 21, skew)[:, 1] - 1
    return float(change @ returns[:, 0] / returns[:, 0].square().sum() * SIZE)


@pytest.mark.parametrize(
    ("effect", "skew", "expected"),
    [
        (-0.1, None, -0.05),
        (-0.1, -4, -0.03),
        (-0.1, -40, -0.1),
        (-0.1, 4, 0),
        (0, -4, 0),
    ],
)
def test_a_strikes_volatility_follows_the_skew_as_far_as_the_history_bears_it_out(
    effect, skew, expected, rng
):
    returns = leveraged(effect, rng)
    assert slope(Forecast(returns), returns, skew) == pytest.approx(expected, abs=0.002)


def test_each_earlier_move_counts_by_its_effect_on_the_days_that_are_left(rng):
    returns = leveraged(0, rng)[:50, :4]
    forecast = Forecast(leveraged(0, rng))
    lags = -0.1 * 0.8 ** torch.arange(20).double()
    forecast._effects = torch.stack([lags, 0 * lags], 1)
    shocks = (returns - returns.mean(0)) / returns.std(0)
    # After three steps of a life of nine, six are left.
    expected = sum(
        shocks[:, step] * lags[2 - step + later] * (later + 0.5) / 36
        for step in range(3)
        for later in range(6)
    )
    torch.testing.assert_close(forecast.response(returns, 9)[:, 3], 1 + expected)


def test_surprises_are_as_correlated_as_the_prices_and_independent_of_them(rng):
    returns = torch.randn(100_000, 1, 2, generator=rng) @ torch.tensor([[1, 0.8], [0, 0.6]])
    found = surprises(returns, rng)[:, 0]
    correlations = torch.cat([found, returns[:, 0]], 1).T.corrcoef()
    assert correlations[0, 1:].tolist() == pytest.approx([0.8, 0, 0], abs=0.02)
    # Student's law with four degrees of freedom has a mean size of 1, and a variance of 2.
    assert float(found.abs().mean()) == pytest.approx(0.5**0.5, rel=0.02)
