import math

import pytest
import torch

from hedging import BlackScholesDelta, EuropeanCall, SquaredError
from hedging.backtest.rivals import FittedDelta
from hedging.backtest.sources import SOURCES, training_paths
from sbts_torch import datasets


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_grows_at_the_rate(source, prices):
    rising = prices[:800, :1] * (0.003 * torch.arange(800)).exp()[:, None]
    paths = training_paths(source, rising, 5, 0.0004, 0)[0]
    # The history's own drift is eight times as high; its windows leave out its two ends.
    assert float((paths[:, 1:] / paths[:, :-1]).mean()) == pytest.approx(math.exp(0.0004), abs=2e-4)


def test_the_fitted_delta_learns_that_volatility_is_constant(rng):
    terms = {"steps": 21, "maturity": 21 / 252, "warmup": 20, "relative": True}
    training, test = (
        datasets.black_scholes(n, 41, volatility=0.2, maturity=41 / 252, generator=rng)
        for n in (2000, 20_000)
    )
    fitted, best, trailing = (
        float(strategy.pnl(test).square().mean())
        for strategy in (
            FittedDelta(EuropeanCall(), training, SquaredError(), **terms),
            BlackScholesDelta(EuropeanCall(), volatility=0.2, **terms),
            BlackScholesDelta(EuropeanCall(), **terms),
        )
    )
    assert fitted < 1.03 * best < 0.8 * trailing
