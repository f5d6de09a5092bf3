import math

import pytest
import torch

from hedging import BlackScholesDelta, EuropeanCall, SquaredError
from hedging.hedges import FittedDelta, fair_premiums
from hedging.jobs import run_backtest
from hedging.scenarios import SOURCES, training_paths
from hedging.strategies import close_high_low
from sbts_torch import datasets, read_prices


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


@pytest.mark.slow
def test_no_strategy_looks_ahead_and_all_that_learn_read_the_bars(root):
    frame = close_high_low(read_prices(root / "data/sample_bars.csv", bars=True))
    bars = torch.tensor(frame.to_numpy()[:330].copy())
    other = torch.cat([bars[:300], bars[300:].flip(0) * torch.tensor([1, 1.02, 0.98])])
    settings = dict(steps=5, periods_per_year=252, rate=0, cost=0, seed=0, epochs=1, bars=True)
    ours, theirs = (
        run_backtest(x, 260, EuropeanCall(), SquaredError(), **settings) for x in (bars, other)
    )
    known = torch.arange(len(ours.windows))[:, None] + torch.arange(5) < 40
    wider = ours.windows * torch.tensor([1, 1.02, 0.98])
    for name, strategy in ours.strategies.items():
        held, changed = (x.strategies[name].positions(x.windows) for x in (ours, theirs))
        asked, altered = (x.strategies[name].premiums(x.windows) for x in (ours, theirs))
        assert held[known].equal(changed[known]) and asked[:40].equal(altered[:40])
        assert not ours.scores.pnl[name].equal(theirs.scores.pnl[name])
        if name in SOURCES:
            assert strategy.premiums(wider).mean() > 1.1 * asked.mean()


@pytest.mark.parametrize("source", SOURCES)
def test_every_sources_ranges_follow_its_own_moves(source, root):
    frame = close_high_low(read_prices(root / "data/sample_bars.csv", bars=True))
    bars = torch.tensor(frame.to_numpy().copy())
    bars[:, 1:] /= bars[:, :1]
    paths = training_paths(source, bars, 5, 0.0, 0, True)[0]
    ranges, moves = (paths[:, 1:, 1] / paths[:, 1:, 2]).log(), paths[..., 0].log().diff().abs()
    real = (bars[:, 1] / bars[:, 2]).log().mean() / bars[:, 0].log().diff().abs().mean()
    assert float(ranges.mean() / moves.mean()) == pytest.approx(float(real), rel=0.1)
    assert torch.stack([ranges.mean(1), moves.mean(1)]).corrcoef()[0, 1] > 0.9


def test_the_fair_premium_is_the_price_at_the_volatility_to_come():
    moves = torch.tensor([0.05] * 10 + [0.01, -0.01] * 8, dtype=torch.float64)
    path = torch.nn.functional.pad(moves.cumsum(0), (1, 0)).exp()[None, :, None]
    fair = fair_premiums(EuropeanCall(), path, steps=16, maturity=0.1, warmup=10, relative=True)
    assert float(fair) == pytest.approx(math.erf(0.04 / 2 / 2**0.5))
