"""What is found needs strong evidence, can be handed back, and yields to what is declared."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from sbts_torch import InputError, Level, Price, SBTSSampler
from scripts.benchmarks import known_laws as laws


@pytest.fixture
def draws():
    return np.random.default_rng(2)


def year(frame, **options):
    sampler = SBTSSampler.from_series(frame, **options)
    return sampler, sampler.sample(500, 252, generator=torch.Generator().manual_seed(0)).numpy()


def policy_rate(draws):
    steps = draws.choice([-0.25, 0, 0.25], 1500, p=[0.01, 0.98, 0.01]).cumsum()
    return laws.dated({"x": 0.25 + steps - steps.min()})


FRAMES = {
    "pair": lambda draws: laws.pair(draws, 800, 5, 0.01),
    "crosses": lambda draws: laws.crosses(draws, 400),
    "bars": lambda draws: laws.bars(draws, 400),
    "load": lambda draws: laws.load(draws, 900, 20, 10, 3),
    "peg": lambda draws: laws.peg(draws, 3000, 0.005),
    "unbalanced": lambda draws: laws.unbalanced(draws, 600),
    "steps": policy_rate,
    "no names": lambda draws: laws.pair(draws, 800, 5, 0.01).to_numpy(),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_printed_specification_gives_the_same_sampler(name, draws):
    frame = FRAMES[name](draws)
    sampler, paths = year(frame)
    typed = eval(repr(sampler.specification()), {"Price": Price, "Level": Level})
    again, same = year(frame, channels=typed)
    assert again.findings() == sampler.findings()
    np.testing.assert_allclose(same, paths, rtol=1e-7)


def test_a_changed_specification_is_obeyed(draws):
    frame = laws.pair(draws, 1500, 5, 0.01)
    found = SBTSSampler.from_series(frame).specification()
    assert found["B"].tied == ("A",)
    found["B"] = replace(found["B"], tied=())
    found["A"] = Level(high=frame.A.max(), tied=())
    sampler, paths = year(frame, channels=found)
    assert paths[..., 0].max() <= frame.A.max()
    assert abs(np.corrcoef(paths[:, -1].T)[0, 1]) < 0.9 and "tied to" not in str(sampler)


def test_many_paths_have_no_specification(rng):
    with pytest.raises(InputError, match="from_series"):
        SBTSSampler(torch.randn(50, 4, generator=rng)).specification()


def test_a_policy_rate_is_a_level_of_steps(draws):
    frame = policy_rate(draws)
    for channels in (None, {"x": Level(low=0)}):
        sampler, paths = year(frame, channels=channels)
        assert "x: a level" in str(sampler) and "moves in steps" in str(sampler)
        assert paths[:, -1].std() == pytest.approx(0.25 * (0.02 * 252) ** 0.5, rel=0.4)
    assert paths.min() >= 0


def test_a_peg_is_found_by_the_days_spent_on_its_edges(draws):
    rates = [7.8]
    for move in draws.normal(0, 0.01, 3000):
        rates.append(np.clip(rates[-1] + move, 7.75, 7.85))
    sampler, paths = year(laws.dated({"x": np.round(rates, 4)}))
    assert "between 7.75 and 7.85" in str(sampler)
    assert paths.min() >= 7.75 and paths.max() <= 7.85 and paths[:, -1].std() > 0.02


def test_a_yield_that_has_only_neared_zero_may_cross_it(draws):
    falling = draws.normal(0, 0.02, 1000).cumsum() - np.linspace(0, 1.5, 1000)
    yields = (falling - falling.min() + 0.02).round(3)[: falling.argmin() + 1]
    assert (year(laws.dated({"10Y": yields}))[1][:, -1] < 0).mean() > 0.2


def test_a_spiky_commodity_near_zero_is_still_a_price(draws):
    values = 30 * np.exp(0.5 * laws.reverting(draws, 1000, 40)) + draws.uniform(0, 6, 1000)
    values[500] = 1
    assert "a price" in str(SBTSSampler.from_series(values))


def test_among_many_stocks_none_is_tied_or_has_a_season(draws):
    moves = 0.01 * (draws.normal(size=(1000, 1)) + draws.normal(size=(1000, 60)))
    frame = laws.dated(dict(enumerate(50 * np.exp(moves.cumsum(0)).T)))
    for kind in SBTSSampler.from_series(frame).specification().values():
        assert kind == Price(seasons=False, tied=())


def test_an_index_that_reverts_by_itself_is_not_tied_to_its_stock(draws):
    index = 0.3 * laws.reverting(draws, 1500, 20)
    moves = -0.1 * np.diff(index, prepend=index[0]) + draws.normal(0, 0.006, 1500)
    frame = laws.dated({"stock": 100 * np.exp(moves.cumsum()), "index": 18 * np.exp(index)})
    assert "tied" not in str(SBTSSampler.from_series(frame))


@pytest.mark.parametrize(
    "said",
    [
        {"B": Price(above="A")},
        {"A": Price(below="B")},
        {"A": Price(tied="B")},
        {"B": Price(tied="A")},
    ],
    ids=repr,
)
def test_what_is_found_never_closes_a_circle_with_what_is_declared(said, draws):
    frame = laws.pair(draws, 1000, 5, 0.01)
    frame["B"] *= 1.001 * (frame.A / frame.B).max()
    sampler, paths = year(frame, channels=said)
    (name, kind), found = *said.items(), sampler.specification()
    assert found[name].tied and not found["A" if name == "B" else "B"].tied
    assert kind.tied or (paths[..., 1] >= paths[..., 0]).all()


def test_a_sum_is_not_computed_from_a_channel_that_follows_it(draws):
    frame = laws.pair(draws, 400, 5, 0.01).assign(total=lambda x: x.A + x.B)
    sampler, paths = year(frame, channels={"A": Price(below="total")})
    assert sampler.specification()["A"].below == ("total",)
    np.testing.assert_allclose(paths[..., 2], paths[..., :2].sum(2), rtol=1e-6)


def test_no_channel_is_made_to_follow_one_that_follows_it(draws):
    frame = laws.pair(draws, 1000, 5, 0.01)
    frame["B"] *= 1.001 * (frame.A / frame.B).max()
    paths = year(frame, channels={"B": Price(above="A", reverts=False)})[1]
    assert (paths[..., 1] >= paths[..., 0]).all()
    parts = dict.fromkeys("AB", Price(below="total"))
    paths = year(frame.assign(total=frame.A + frame.B), channels=parts)[1]
    assert (paths[..., :2] <= paths[..., 2:]).all()


def test_a_cheap_stock_in_distress_is_no_rate(draws):
    """Its moves shrink only as the root of its price, like a rate's, but are far larger."""
    fall, regimes = np.geomspace(16, 2, 800), np.tile([1 / 1.2, 1.2], 8).repeat(50)
    prices = (fall + 0.08 * fall**0.4 * regimes * draws.normal(size=800)).round(2)
    sampler, paths = year(laws.dated({"x": prices}))
    assert "x: a price" in str(sampler) and paths.min() > 0
    assert "x: a level" in str(SBTSSampler.from_series(laws.dated({"x": (prices / 4).round(3)})))


def test_a_season_needs_more_evidence_where_shocks_last(draws):
    """One wave and one noise: on a random walk it may be luck, and around a level it is not."""
    noise, wave = draws.normal(size=1000), np.sin(2 * np.pi * np.arange(1000) / 261)
    walking, steady = (
        laws.dated({"x": noise.cumsum() + 10 * wave}),
        laws.dated({"x": noise + wave / 3}),
    )
    assert "season" not in str(SBTSSampler.from_series(walking))
    assert "yearly season" in str(SBTSSampler.from_series(steady))
    assert "yearly season" in str(SBTSSampler.from_series(walking + 10 * wave[:, None]))


def monthly(values):
    return pd.DataFrame({"x": values}, pd.date_range("1990", periods=len(values), freq="MS"))


def test_a_monthly_percentage_that_moves_in_proportion_does_not_run_away(draws, rng):
    logs = 0.03 * draws.standard_t(2, 240).clip(-30, 30)
    logs = np.concatenate([logs, -logs]).cumsum()
    frame = monthly((12 * np.exp(logs - logs.max())).round(1).clip(0.5))
    sampler = SBTSSampler.from_series(frame)
    paths = sampler.sample(2000, 120, generator=rng)
    assert 0 < paths.min() < paths.max() <= 25
    assert "a price" in str(SBTSSampler.from_series(frame + draws.uniform(0, 0.01, frame.shape)))


@pytest.mark.parametrize(("beside_days", "digits"), [(False, 2), (True, 2), (False, 6)])
def test_a_monthly_rate_has_a_floor_that_a_scenario_may_pass(beside_days, digits, draws, rng):
    rate = np.convolve(draws.normal(0, 0.06, 305), np.ones(6), "valid").cumsum()
    frame = monthly((rate - rate.min() + 0.05).round(digits))[: max(rate.argmin(), 100) + 1]
    steps, start = 24, frame["x"].iloc[-1]
    if beside_days:
        frame, steps = frame.asfreq("D"), 730
        frame["stock"] = 50 * laws.walk(draws, len(frame), 0.01)
    sampler = SBTSSampler.from_series(frame)
    floor = min(0, start - 0.75 * frame["x"].dropna().diff().std() * 12**0.5)
    assert floor - 0.03 < sampler.sample(1000, steps, generator=rng)[..., 0].min() < floor + 0.2
    given = pd.DataFrame({"x": [floor - 0.2]}, [steps])
    ends = sampler.sample(20, generator=rng, given=given)[:, -1, 0]
    assert ends.numpy() == pytest.approx(floor - 0.2)
