"""What each strategy of a backtest is given, with the training itself left out."""

import math

import pytest
import torch

from hedging import BlackScholesDelta, Entropic, EuropeanCall, SquaredError
from hedging.backtest import check_lengths, comparison, sources, stress_paths, stressed
from hedging.backtest.rivals import FittedDelta
from hedging.backtest.sources import SOURCES, WARMUP, real_windows, training_paths
from hedging.strategies import accounts
from sbts_torch import InputError, datasets
from sbts_torch.channels import History

CUT, STEPS = 260, 5


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr(sources, "PATHS", 2000)


@pytest.fixture
def run(monkeypatch):
    def backtest(prices, risk, **changes):
        given = []

        def fit(hedger, paths, seed, validation, epochs):
            given.extend([paths, validation])
            hedger.calibrate(paths[:200])

        monkeypatch.setattr(comparison, "fit", fit)
        settings = dict(steps=STEPS, periods_per_year=50, rate=0.1, cost=0.001, seed=0) | changes
        return comparison.backtest(prices, CUT, EuropeanCall(), risk, **settings), given

    return backtest


def test_nothing_that_is_fitted_sees_the_first_test_date_or_a_later_one(prices, run):
    ours = prices[:300, :1]
    other = torch.cat([ours[:CUT], 1.2 * ours[CUT:].flip(0)])
    (result, given), (changed, others) = (run(x, SquaredError()) for x in (ours, other))
    assert len(given) == 6 and all(map(torch.equal, given, others))
    for name, strategy in result.strategies.items():
        assert strategy.pnl(result.windows).equal(changed.strategies[name].pnl(result.windows))
    assert result.windows[:, WARMUP].equal(ours[CUT:-STEPS])
    assert result.windows[-1].equal(ours[-WARMUP - STEPS - 1 :])


def test_all_get_the_same_terms_and_the_deltas_charge_their_costs(prices, run):
    result, given = run(prices[:300, :1], Entropic(7), dividend_yield=0.04)
    (terms,) = {x.terms for x in result.strategies.values()}
    assert (terms.maturity, terms.rate, terms.dividend_yield, terms.cost) == (0.1, 0.1, 0.04, 0.001)
    for paths in given[::2]:
        growth = float((paths[:, 1:] / paths[:, :-1]).mean())
        assert paths.shape[1] == terms.length and growth == pytest.approx(1.0012, abs=5e-4)
    delta, bare = (result.strategies[x] for x in ("delta", "unhedged"))
    costs = accounts(delta, real_windows(prices[:CUT, :1], WARMUP + STEPS, 0.0012, False)).costs
    charged = delta.premiums(result.windows) - bare.premiums(result.windows)
    assert charged.tolist() == pytest.approx([float(costs.mean())] * len(charged))
    assert result.strategies["whalley_wilmott"]._baseline._aversion == 7
    pnl = delta.pnl(result.windows)
    score = float(Entropic(7)(pnl) + delta.premiums(result.windows).mean())
    assert result.scores.values["delta"] == pytest.approx(score)
    gap = score - result.scores.values["generated"]
    assert result.scores.gaps["delta"].value == pytest.approx(gap)
    assert stressed(result, result.windows).stress["delta"].equal(pnl)


def test_windows_that_validate_share_no_hedged_step_with_those_that_train(rng, monkeypatch):
    monkeypatch.setattr(sources, "VOLATILITY_SPREAD", 0.0)
    history = (0.01 * torch.randn(CUT, 1, generator=rng, dtype=torch.float64)).cumsum(0).exp()
    returns = real_windows(history, CUT - 1, 0.0, False).flatten().log().diff()
    hedged = (
        x[:, WARMUP:, 0].log().diff() for x in training_paths("history", history, STEPS, 0.0, 0)
    )
    early, late = ((x.reshape(-1, 1) - returns).abs().argmin(1).unique().tolist() for x in hedged)
    assert early == [*range(WARMUP, early[-1] + 1)] and late == [*range(late[0], CUT - 1)]
    assert 0 < late[0] - early[-1] <= 2 and len(late) > (CUT - WARMUP) // 10


@pytest.mark.parametrize("source", SOURCES)
def test_each_sources_volatility_is_the_historys_times_a_random_factor(source, rng):
    history = (0.01 * torch.randn(800, 1, generator=rng, dtype=torch.float64)).cumsum(0).exp()
    paths, held_out = training_paths(source, history, STEPS, 0.0, 0)
    sizes = (paths[..., 0].log().diff().std(1) / 0.01).log()
    assert (len(paths), len(held_out)) == (1800, 200) and abs(sizes.mean()) < 0.06
    assert float(sizes.std()) == pytest.approx(math.hypot(0.25, 136**-0.5), abs=0.03)


def test_the_least_lengths():
    check_lengths(186 + 63, 186, 21)
    for length, cut in ((186 + 62, 186), (400, 185)):
        with pytest.raises(InputError, match=f"{cut} prices to train on and {length - cut} to"):
            check_lengths(length, cut, 21)


def test_a_stress_path_is_the_last_prices_and_then_the_scenario(prices):
    history, given = prices[:300, :1], torch.full((STEPS + 1, 1), torch.nan, dtype=torch.float64)
    given[-1] = 0.97 * history[-1]
    paths = stress_paths(History(history), given, STEPS, 0.0, 0)
    assert paths[7, : WARMUP + 1].equal(history[-WARMUP - 1 :]) and paths[7, -1] == given[-1]


def test_every_strategy_gets_the_high_and_low_over_the_close(prices, run):
    closes = prices[:300, :1]
    wicks = (0.003 * (1.5 + torch.arange(300.0).sin()[:, None]) * torch.tensor([1, -1])).double()
    result, _ = run(torch.cat([closes, closes * wicks.exp()], 1), SquaredError(), bars=True)
    torch.testing.assert_close(result.windows[:, WARMUP, 1:].log(), wicks[CUT:-STEPS])


def test_long_or_wide_paths_are_fewer(monkeypatch):
    monkeypatch.setattr(sources, "PATHS", 40_000)
    monkeypatch.setitem(SOURCES, "history", lambda *given: torch.ones(3000, 2, 1))
    for steps, assets, count in ((37, 1, 40_000), (37, 20, 10_000), (937, 20, 2000)):
        found = training_paths("history", torch.ones(9, assets), steps, 0.0, 0)
        assert sum(map(len, found)) == count


def test_no_garch_move_is_over_three_times_the_historys_largest(rng, monkeypatch):
    drawn = sources.FilteredGarch.drawn

    def runaway(*given):
        moves, *others = drawn(*given)
        moves[0, 0] = 5.0
        return moves, *others

    monkeypatch.setattr(sources.FilteredGarch, "drawn", runaway)
    returns = 0.01 * torch.randn(CUT, 1, generator=rng, dtype=torch.float64)
    paths = SOURCES["garch"](returns.cumsum(0).exp(), STEPS, 0.0, False, 2000, 0)
    largest = float(paths[..., 0].log().diff().max())
    assert largest == pytest.approx(3 * float(returns[1:].abs().max()), abs=0.002)


@pytest.mark.parametrize("share", [0.0, 0.6])
def test_a_fitted_deltas_variance_blends_the_trailing_and_the_long_run(share, rng):
    paths = datasets.black_scholes(300, 25, volatility=0.3, maturity=0.1, generator=rng)
    terms = dict(steps=5, maturity=0.02, warmup=20, relative=True)
    fitted = FittedDelta(EuropeanCall(), paths, SquaredError(), **terms)
    fitted._blend = (share, 1.1)
    market = fitted._market(fitted.terms.checked(paths))
    trailing = BlackScholesDelta(EuropeanCall(), **terms)._volatilities(market)
    expected = 1.1 * (share * trailing**2 + (1 - share) * 0.09).sqrt()
    torch.testing.assert_close(fitted._volatilities(market), expected, rtol=0.02, atol=0)
