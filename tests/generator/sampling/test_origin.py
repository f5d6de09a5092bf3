"""What a call starts from, and what given values pin, under rules that are set by hand."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

from sbts_torch import DataWarning, InputError, SBTSSampler
from sbts_torch.channels import History, Rule, bare_rule, histories_of, history_of
from sbts_torch.dynamics import Past
from sbts_torch.sampling import origin
from sbts_torch.sampling.given import Given
from sbts_torch.sampling.origin import Origin, traits_of
from sbts_torch.sampling.pins import pins_of
from sbts_torch.sampling.prepared import Prepared

SETTINGS, NAN = SBTSSampler(torch.eye(3))._coordinates.settings, math.nan
DAYS = pd.bdate_range("2021-01-04", periods=60).delete(32)
SERIES = pd.Series(np.random.default_rng(0).uniform(1, 2, 59), DAYS)
TRAINING, PRICE = history_of("series", SERIES), bare_rule(True)


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def origin_of(history, rule=PRICE, steps=3, training=TRAINING):
    return Origin(SETTINGS, [rule], training, history_of("history", history), steps)


def dates_of(history, **others):
    return pd.to_datetime(origin_of(history, **others).dates.numpy(), unit="us").tolist()


def test_a_history_goes_on_by_the_training_dates_and_then_by_their_rhythm():
    later = [*DAYS, *pd.bdate_range(DAYS[-1], periods=9)[1:]]
    assert dates_of(SERIES[20:31]) == dates_of(SERIES[20:31].to_numpy()) == later[20:34]
    assert dates_of(SERIES[56:58]) == later[56:61] and dates_of(SERIES[58:]) == later[58:62]
    assert dates_of(np.r_[SERIES[10:], 3, 4]) == later[10:64]
    with pytest.warns(DataWarning, match="no dates"):
        assert dates_of(3 * SERIES[:5].to_numpy()) == later[54:62]
        earlier = pd.date_range(end=DAYS[0], periods=3)[:2]
        assert dates_of(np.arange(61.0)) == [*earlier, *later[:62]]


def test_of_several_histories_the_last_goes_on_and_no_random_start_runs_into_the_next():
    both = histories_of("series", [SERIES[30:], SERIES[:20]], True)
    known = Origin(SETTINGS, [Rule(tempo={"constant": [1]})], both, both, 3)
    assert pd.to_datetime(known.dates[-4:].numpy(), unit="us").tolist() == [*DAYS[19:23]]
    assert known.prepared(True).starts(3).tolist() == [*range(5, 26), *range(30, 50)]


def test_the_season_is_taken_out_and_early_dates_are_dropped(monkeypatch):
    monkeypatch.setattr(origin, "MEMORY", 10)
    rule = Rule("log", season={"weekly": [1, 0]}, tempo={"weekly": [0, 0.5]})
    angles = 2 * np.pi * ((DAYS.day_of_week.to_numpy() - 3) % 7) / 7
    for history, first in ((SERIES[5:40], 30), (SERIES[5:12], 5)):
        found, end = origin_of(history, rule).prepared(False), 5 + len(history)
        expected = (np.log(SERIES) - np.cos(angles))[first:end]
        np.testing.assert_allclose(found.past.values.flatten(), expected)
        sizes = np.exp(0.5 * np.sin(angles))[first + 1 : end + 3]
        np.testing.assert_allclose(found.past.tempo.flatten(), sizes)
        assert found.past.offset == first
    longer = origin_of(np.r_[SERIES[5:], np.ones(30)], rule).prepared(False)
    assert (longer.past.offset, longer.values.shape[1]) == (49, 40)
    past = origin_of(SERIES).for_fitting()
    assert (past.period, past.per_year) == (5, TRAINING.per_year)


def test_a_grid_is_dropped_only_where_the_history_has_left_it():
    rule, whole = Rule(tick=0.5), history_of("series", (2 * SERIES).round() / 2)
    cases = [(SERIES, whole), (SERIES.round(), whole), (SERIES, TRAINING)]
    found = [origin_of(x, rule, training=y).prepared(False).rules[0].tick for x, y in cases]
    assert found == [0, 0.5, 0.5]


@pytest.mark.parametrize(
    ("rule", "facts"),
    [
        (Rule(low=0, tick=0.5), {"kind": "level", "low": 0.5, "structured": False}),
        (PRICE, {"kind": "price", "low": -math.inf, "logged": True, "close": None}),
        (Rule(growth=0.0), {"structured": True, "low": -math.inf}),
        (Rule("log", tie="spread"), {"kind": "spread", "structured": True}),
        (Rule(ranks={"values": []}), {"kind": "spread", "structured": True, "ranked": True}),
        (Rule(tie="high", parents=[0]), {"close": 0, "wick": True, "slow": False}),
        (Rule(holds=True), {"structured": True, "stale": True}),
        (Rule(holds=True, stepped=True), {"stale": False}),
    ],
)
def test_what_the_model_is_told_of_a_rule(rule, facts):
    trait = traits_of([PRICE, rule])[1]
    assert {name: getattr(trait, name) for name in facts} == facts


def test_a_past_links_its_histories_and_hides_what_was_not_seen():
    values, seen = tensor([[[1], [2], [9], [9], [7]]]), tensor([[[1], [1], [0], [1], [1]]]).bool()
    past = Past(values, seen, tensor([[2], [1], [1], [4], [9]]), joins=(1,))
    assert past.linked(values).flatten().tolist() == [8, 9, 9, 9, 7]
    moves = values.diff(dim=1)
    np.testing.assert_equal(past.steadied(moves).flatten().numpy(), [0.5, NAN, NAN, -0.5])
    assert past.seasonal(moves).flatten().tolist() == [2, 7, 0, -8]


def test_moves_are_put_back_on_their_start_their_season_and_their_grid():
    values, moves = tensor([[[10, 4]] * 3]), tensor([[[0, 0], [-9, -9], [0.1, 0.3]]])
    rules = [Rule("log", is_price=True, tick=0.25), Rule(tick=0.4)]
    found = Prepared(rules, values, Past(values)).restore_bare(moves.clone(), values[:, :1])
    np.testing.assert_allclose(found[0], [[10, 4], [0.25, -4.8], [11, 4.4]])
    seasonal = Prepared(rules, values, Past(values), tensor([[0, 0], [1, 2], [5, 4], [0, 0]]))
    found = seasonal.modelled(moves, torch.tensor([0]), torch.tensor([1]), 2)
    np.testing.assert_allclose(found - moves - values, [[[1, 2], [3, 3], [5, 4]]])


def pinned(rules, low, high=None, **parts):
    """For one step from a start at 1, with centres of 1, 2, ... and units of 2."""
    low, high = (tensor([[1.0] * len(rules), x]) for x in (low, high or low))
    model = SimpleNamespace(centre=torch.arange(len(rules)) + tensor(1), unit=tensor(2))
    prepared = Prepared(rules, low[None, :1], Past(low[None, :1]), **parts)
    weights, *ends = pins_of(History(low), prepared, Given(low, high), model)
    return np.c_[weights / 2, ends[0][1], ends[1][1]]


def test_a_given_value_pins_the_sum_of_what_it_is_made_of():
    total = Rule(tie="identity", parents=[0, 1], weights=[1, 3], intercept=5)
    rules = [Rule(tick=0.5), Rule(tie="spread", parents=[0], weights=[2]), total]
    rules.append(Rule(tie="spread", parents=[2], weights=[2]))
    season = tensor([[0] * 4, [0, 0, 0, 0], [0.5, 0, 0, 0]])
    found = pinned(rules, [NAN, NAN, 40, 90], season=season)
    assert found.tolist() == [[7, 3, 0, 0, 18.5, 18.5], [14, 6, 0, 1, 43, 43]]
    assert pinned(rules, [3, 8, 32, NAN]).tolist() == [[1, 0, 0, 0, 2, 2], [2, 1, 0, 0, 4, 4]]
    assert pinned(rules[:1], [3], [4]).tolist() == [[1, 1.75, 3.25]]
    assert pinned([PRICE], [-math.inf], [math.e]).tolist() == [[1, -math.inf, 0]]
    with pytest.raises(InputError, match="channel 2 follows from channel 0 and channel 1"):
        pinned([PRICE, Rule(), total], [NAN, NAN, 40])


def test_after_a_night_a_given_open_pins_a_share_of_its_close_too():
    rules = [Rule(), Rule(tie="open", parents=[0], night=[1, 0.25])]
    assert pinned(rules, [NAN, 7], nights=tensor([[0, 0], [0, 0]])).tolist() == [[0, 1, 4, 4]]
    assert pinned(rules, [NAN, 7], nights=tensor([[0, 0], [0, 0.25]])).tolist() == [[0.25, 1, 4, 4]]
    with pytest.raises(InputError, match="follows from"):
        pinned(rules, [NAN, 7], [NAN, 8])
