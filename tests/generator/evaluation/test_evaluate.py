import numpy as np
import pytest
import torch
from arch import arch_model

from sbts_torch import InputError, SBTSSampler, evaluate, novelty
from sbts_torch.channels import history_of
from sbts_torch.evaluation.facts import FACTS, joint_crashes
from sbts_torch.evaluation.forecasts import (
    BOOTSTRAP,
    GARCH,
    OURS,
    Forecasts,
    crps,
    rolling_forecasts,
)
from sbts_torch.evaluation.result import Check, Evaluation
from sbts_torch.evaluation.rivals import FilteredGarch
from sbts_torch.evaluation.rules import fact_checks, forecast_checks, window_checks
from sbts_torch.evaluation.standstills import standstill_checks
from sbts_torch.evaluation.structure import structure_checks
from sbts_torch.findings import find_rules
from scripts.benchmarks import known_laws, uneven_laws


class Copier:
    def __init__(self, training):
        self.moves = training.log().diff(dim=0)

    def rows(self, n, steps, generator):
        return torch.randint(
            len(self.moves) - steps + 1, (n, 1), generator=generator
        ) + torch.arange(steps)

    def sample(self, n, steps, history, generator):
        moves = self.moves[self.rows(n, steps, generator)]
        return history[-1] * torch.nn.functional.pad(moves.cumsum(1), (0, 0, 1, 0)).exp()


class Shuffler(Copier):
    def rows(self, n, steps, generator):
        return torch.randint(len(self.moves), (n, steps), generator=generator)


def failures(series, model, rng):
    return {
        check.name
        for check in evaluate(series, log=True, model=model, generator=rng).checks
        if not check.passed
    }


@pytest.mark.slow
def test_the_default_passes_on_two_assets(prices, rng):
    evaluation = evaluate(prices, log=True, generator=rng)
    assert evaluation.passed, evaluation
    assert "mean cross-correlation" in str(evaluation)


@pytest.mark.slow
def test_a_copier_fails_on_novelty(prices, rng):
    assert {"share of copies", "nearest-window distance ratio"} <= failures(
        prices[:, 0], Copier, rng
    )


@pytest.mark.slow
def test_a_shuffler_fails_on_memory_alone(prices, rng):
    failed = failures(prices[:, 0], Shuffler, rng)
    assert "autocorrelation of size, lags 1-10" in failed
    assert not failed & {"share of copies", "deviation of a step", "kurtosis"}


def test_a_short_history_is_refused(prices):
    with pytest.raises(InputError, match="longer history"):
        evaluate(prices[:100])


def test_crps_equals_its_definition():
    draws = np.random.default_rng(0).normal(size=50)
    assert crps(draws, 0.3) == pytest.approx(
        np.abs(draws - 0.3).mean() - np.abs(draws[:, None] - draws).sum() / (2 * 50 * 49)
    )


def test_novelty_counts_copies(rng):
    training, fresh, new = torch.randn(3, 400, 30, generator=rng)
    found = novelty(torch.cat([training[:100] + 0.01, new[:300]]), training, fresh)
    assert (found.copies, found.fresh_copies) == (0.25, 0)


def test_facts_on_moves_worked_by_hand():
    zigzag = torch.tensor([1.0, -1.0]).repeat(50).view(1, 100, 1)
    assert float(FACTS["Memory"]["autocorrelation, lag 1"](zigzag)) == pytest.approx(-1)
    assert float(FACTS["Sizes and tails"]["kurtosis"](zigzag)) == pytest.approx(1)
    assert float(FACTS["Sizes and tails"]["mean 63-step drawdown"](zigzag)) == 1
    ramp = torch.arange(100.0).view(1, 100, 1)
    assert [float(joint_crashes(torch.cat([ramp, other], 2))) for other in (ramp, -ramp)] == [
        0.05,
        0,
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "check"),
    [
        (
            lambda rng: known_laws.dated({"x": 20 + known_laws.reverting(rng, 1200, 12)}),
            "move of x",
        ),
        (lambda rng: known_laws.pair(rng, 1200, 5, 0.01), "B's spread"),
        (lambda rng: known_laws.load(rng, 1200, 20, 10, 3), "weekly season"),
    ],
)
def test_a_random_walk_fails_where_the_default_passes(make, check, rng):
    frame, few = (
        make(np.random.default_rng(0)),
        {"track": lambda dates: dates[::3], "generator": rng},
    )
    walked = evaluate(frame, model=Shuffler, **few)
    assert any(check in each.name and not each.passed for each in walked.checks), walked
    assert (found := evaluate(frame, generator=rng)).passed, found


def test_broken_bars_and_identities_fail():
    frame = known_laws.bars(np.random.default_rng(0), 400).assign(Twice=lambda x: 2 * x["Volume"])
    history, rules = find_rules(history_of("series", frame), None, None)
    paths = history.values[None, :100] * (1 + 0.01 * torch.arange(6))
    found = structure_checks(paths * 1.00001, torch.zeros(1).long(), history, 300, rules)
    assert {each.name for each in found if not each.passed} == {
        "orders or bars broken",
        "identities broken",
        "fractions among whole numbers",
        "values off the grid",
        "quotes under a tick apart",
    }


@pytest.mark.parametrize(
    ("crps_ratio", "breaches", "passed"),
    [(1.04, 10, [True] * 3), (1.06, 10, [False, False, True]), (1.0, 25, [True, True, False])],
)
def test_the_rules_for_forecasts(crps_ratio, breaches, passed):
    def results(score, count):
        return Forecasts(
            np.full(1000, score), np.full(1000, score), np.arange(1000)[:, None] < [count, 50]
        )

    rolling = {
        OURS: results(crps_ratio, breaches),
        GARCH: results(1.0, 12),
        BOOTSTRAP: results(2.0, 30),
    }
    assert [check.passed for check in forecast_checks(rolling, 21)] == [*passed, True]


@pytest.mark.slow
def test_the_rules_for_facts_and_learners(rng):
    real = {name: torch.randn(1, 1500, 1, generator=rng) for name in ("training", "held out")}

    def failed(moves):
        every = {"generated": moves} | real
        return {x.name for x in (*fact_checks(every), *window_checks(every)) if not x.passed}

    moves = torch.randn(20, 1500, 1, generator=rng)
    assert failed(moves) == set()
    assert {"deviation of a step", "discriminative score", "predictive score"} <= failed(2 * moves)
    assert not Evaluation([Check("", "a", 0, {}, x, "") for x in (True, False)], "", {}).passed


def test_the_garch_rival_simulates_as_arch_does(prices):
    returns = prices[:, 0].log().diff().numpy()
    rival = FilteredGarch(returns, np.random.default_rng(0))
    rival.residuals = np.array([-1.5])
    fixed = arch_model(returns / rival.unit, p=1, o=1, q=1, rescale=False).fix(rival.parameters)
    theirs = fixed.forecast(
        horizon=5,
        start=1990,
        method="simulation",
        simulations=1,
        rng=lambda size: np.full(size, -1.5),
    )
    np.testing.assert_allclose(
        rival.simulate(returns, 5, 1, 9), theirs.simulations.values[:, 0] * rival.unit
    )


def noisy(paths, draws):
    return paths + draws.normal(0, 0.002, paths.shape)


def shuffled(paths, draws, channels=slice(None)):
    moves = np.diff(paths, axis=1)
    moves[..., channels] = moves[..., channels][:, draws.permutation(moves.shape[1])]
    return np.concatenate([paths[:, :1], moves], 1).cumsum(1)


def with_last(paths, column):
    return np.concatenate([paths[..., :-1], column[..., None]], 2)


QUOTES, STEPS = (uneven_laws.quotes, 900, 0.25, 3), (uneven_laws.policy_rate, 2000, 0.03)
MONTHS, CURVE = (uneven_laws.monthly, 2500, 0.8, True), (uneven_laws.curve, 3000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "spoil", "check"),
    [
        (QUOTES, noisy, "values off the grid"),
        (QUOTES, lambda x, _: with_last(x, x[..., 1] - 0.25), "quotes under a tick apart"),
        (STEPS, noisy, "how often rate steps"),
        (STEPS, lambda x, _: x[:, :1] + 3 * (x - x[:, :1]), "steps of rate of a new size"),
        (
            (uneven_laws.rain, 900, 0.7, 1, 0),
            lambda x, r: noisy(x, r).clip(0),
            "share of rain at 0",
        ),
        (MONTHS, noisy, "how often index is released"),
        (MONTHS, lambda x, r: np.concatenate([shuffled(y[None], r) for y in x]), "early moves"),
        (MONTHS, lambda x, _: with_last(x, np.roll(x[..., 1], 1, 0)), "correlation of index"),
        ((uneven_laws.sessions, 150, 30, 3, 3), shuffled, "first move of price"),
        (CURVE, lambda x, r: x + r.normal(0, 0.02, x.shape).cumsum(1), "butterfly"),
        (CURVE, lambda x, _: x - np.linspace(0, 5, x.shape[1])[:, None], "negative forward"),
    ],
)
def test_a_sampler_that_loses_how_a_series_comes_fails(law, spoil, check, rng):
    draws = np.random.default_rng(0)
    history = history_of("series", law[0](draws, *law[1:]))
    cut = int(0.7 * len(history))
    training, rules = find_rules(history.head(cut), None, None)
    sound = SBTSSampler.from_series(training).sample(200, len(history) - cut - 1, generator=rng)

    def failed(paths):
        given = torch.as_tensor(paths), torch.full((200,), cut - 1), history, cut, rules
        return [
            x.name for x in (*structure_checks(*given), *standstill_checks(*given)) if not x.passed
        ]

    assert failed(sound) == []
    assert any(check in name for name in failed(spoil(sound.numpy(), draws)))


@pytest.mark.slow
def test_a_stepped_rate_is_judged_from_end_to_end(rng):
    frame, few = uneven_laws.policy_rate(np.random.default_rng(0), 1500, 0.03), {"generator": rng}
    found = evaluate(frame, track=lambda dates: dates[::10], **few)
    assert [x.passed for x in found.groups()["Steps, zeros and rhythms"]] == [True, True]


def test_the_rivals_take_in_the_dates_that_the_generator_does(rng):
    moves = torch.randn(900, generator=rng).double() * torch.where(torch.arange(900) < 300, 1, 4)
    series = moves.cumsum(0)[:, None]

    def truth(count, steps, past):
        return 4 * torch.randn(count, steps + 1, 1, generator=rng).cumsum(1)

    found = rolling_forecasts(truth, series, [299, *range(700, 870, 2)], 21, False, rng)
    scores = {name: each.volatility[1:].mean() for name, each in found.items()}
    # Frozen before the change, the bootstrap would be off by 3.
    assert scores["bootstrap"] < 1 and scores["GJR-GARCH"] < 1.5 * scores["generated"]
