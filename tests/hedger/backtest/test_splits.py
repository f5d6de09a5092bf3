"""What each strategy of a backtest is given, with the training itself left out."""

import math
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from hedging import BlackScholesDelta, Entropic, EuropeanCall, SquaredError
from hedging.hedges import FittedDelta, rivals
from hedging.jobs import backtest as comparison
from hedging.jobs import stressed
from hedging.scenarios import (
    SOURCES,
    WARMUP,
    check_lengths,
    real_windows,
    stress_paths,
    training_paths,
)
from hedging.scenarios import training as sources
from hedging.strategies import accounts
from sbts_torch import InputError, SBTSSampler, datasets
from sbts_torch.channels import History

CUT, STEPS = 260, 5


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr(sources, "PATHS", 2000)


@pytest.fixture
def run(monkeypatch):
    def backtest(prices, risk, **changes):
        given = []

        def fit(hedger, paths, seed, validation, epochs, batch_size):
            given.extend([paths, validation])
            hedger.calibrate(paths[:200])

        monkeypatch.setattr("hedging.hedges.trained.fit", fit)
        settings = dict(steps=STEPS, periods_per_year=50, rate=0.1, cost=0.001, seed=0) | changes
        return comparison.run_backtest(prices, CUT, EuropeanCall(), risk, **settings), given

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
def test_each_sources_volatility_is_a_steady_historys_times_a_random_factor(source, rng):
    history = (0.01 * torch.randn(800, 1, generator=rng, dtype=torch.float64)).cumsum(0).exp()
    paths, held_out = training_paths(source, history, STEPS, 0.0, 0)
    sizes = (paths[..., 0].log().diff().std(1) / 0.01).log()
    assert (len(paths), len(held_out)) == (1800, 200) and abs(sizes.mean()) < 0.06
    assert float(sizes.std()) == pytest.approx(math.hypot(0.25, 136**-0.5), abs=0.03)


@pytest.mark.parametrize(("own", "whole"), [(0.15, 0.25), (0.4, 0.4)])
def test_generated_paths_get_only_the_spread_of_volatility_that_they_lack(
    own, whole, rng, monkeypatch
):
    levels = 0.01 * (own * torch.randn(2000, 1, 1, generator=rng)).exp()
    drawn = (levels * torch.randn(2000, 400, 1, generator=rng)).cumsum(1).exp()
    monkeypatch.setitem(SOURCES, "generated", lambda *_: drawn)
    paths, _ = training_paths("generated", drawn[0], STEPS, 0.0, 0)
    assert float(paths.log().diff(dim=1).std(1).log().std()) == pytest.approx(whole, abs=0.02)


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


@pytest.mark.parametrize("risk", [SquaredError(), Entropic(100)])
def test_the_fitted_delta_is_the_best_pair_of_volatilities_without_the_drift(risk, monkeypatch):
    monkeypatch.setattr(rivals, "BLENDS", (None, 1.0, 0.0))
    draws = np.random.default_rng(0)
    moves = 0.01 * draws.lognormal(0, 0.4, (400, 1)) * draws.normal(0.4, 1, (400, 15))
    paths = torch.tensor(np.pad(moves.cumsum(1), ((0, 0), (1, 0)))).exp()[..., None]
    terms = dict(steps=5, maturity=0.02, warmup=10, relative=True)
    fitted, plain = (
        FittedDelta(EuropeanCall(), paths, risk, **terms),
        BlackScholesDelta(EuropeanCall(), **terms),
    )
    market, tried = plain._market(paths), []
    bases = [fitted._forecast(market), market.trailing_volatility()]
    bases.append(torch.full_like(bases[0], np.mean(moves**2 * 250) ** 0.5))
    for base, factor in product(bases, rivals.FACTORS):
        plain._volatilities = lambda _, x=factor * base: x
        held = plain.positions(paths)
        outcome = (held * (market.moves - market.moves.mean())[..., 0]).sum(1) - market.liability
        tried.append((held, outcome, plain.premiums(paths)))

    def cost(pair):
        pnl, premium = pair[0][1] + pair[1][2], pair[1][2].mean()
        return risk(pnl) + premium if risk.cash_invariant else pnl.var()

    (held, outcome, _), (_, _, premium) = min(product(tried, tried), key=cost)
    torch.testing.assert_close(fitted.positions(paths), held)
    asked = premium + risk.missing_cash(outcome + premium)
    torch.testing.assert_close(fitted.premiums(paths), asked.clamp(min=0))


def test_a_fair_premium_with_no_warm_up_takes_the_windows_usual_volatility(monkeypatch):
    paths = torch.tensor([0, 0.01, -0.01, 0.02, 0.0]).double().exp().view(1, 5, 1)
    monkeypatch.setattr(rivals._Hindsight, "premiums", lambda self, _: self._volatility)
    found = rivals.fair_premiums(EuropeanCall(), paths, steps=4, maturity=0.04)
    assert found == pytest.approx(10 * np.std([0.01, -0.02, 0.03, -0.02], ddof=1))


def test_a_varied_path_stretches_returns_about_the_growth_and_its_bars_with_them():
    paths = torch.tensor([[[5.0, 1.1, 0.9], [6, 1.2, 0.8], [3, 1.3, 0.7]]]).double()
    noise = SimpleNamespace(normal=lambda *_: torch.tensor([[[4 * math.log(2)]], [[0]]]).double())
    doubled, same = sources._varied(paths, 2, 0.25, math.log(1.1), True, noise)
    torch.testing.assert_close(same, paths[0] / torch.tensor([5, 1, 1]))
    assert doubled[:, 0].tolist() == pytest.approx([1, 1.3, 1.3 * 0.05])
    torch.testing.assert_close(doubled[:, 1:], paths[0, :, 1:] ** 2)


def test_the_generator_is_shown_whole_bars_and_returns_them_over_the_close(monkeypatch):
    bars, shown = torch.tensor([[10.0, 1.1, 0.9], [20, 1.1, 0.8], [19, 1.2, 0.9]]), []

    def from_series(series, **options):
        shown.append(series.values)
        return SimpleNamespace(sample=lambda *_, **__: series.values[None, :, [0, 2, 1, 3]])

    monkeypatch.setattr(SBTSSampler, "from_series", from_series)
    torch.testing.assert_close(SOURCES["generated"](bars, 2, 0.0, True, 1, 0)[0], bars)
    expected = [[10, 11, 9, 10], [20, 22, 16, 16], [19, 22.8, 17.1, 20]]
    np.testing.assert_allclose(shown[0], expected, 1e-6)


def test_real_windows_are_thinned_to_the_count_and_garch_bars_follow_its_scale(prices):
    assert real_windows(prices[:300], 5, 0.0, False, 100).equal(
        real_windows(prices[:300], 5, 0.0, False)[::3]
    )
    returns = prices[:400, :1].log().diff(dim=0, prepend=prices[:1, :1].log())
    bars = torch.cat([prices[:400, :1], (returns.abs() * torch.tensor([1, -2])).exp()], 1)
    paths = SOURCES["garch"](bars, 5, 0.0, True, 1000, 0).log()
    assert len(paths) == 2 * 379 and not paths[:, 0].any()
    moves = paths[..., 0].diff().abs()
    torch.testing.assert_close(paths[:, 1:, 1], moves, atol=0.25 * float(moves.mean()), rtol=0.1)
    torch.testing.assert_close(paths[..., 2], -2 * paths[..., 1])
