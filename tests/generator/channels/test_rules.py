"""Transforms, bounds, grids and ties, on values that can be worked out by hand."""

import math

import numpy as np
import pytest
import torch
from scipy.stats import norm

from sbts_torch.channels import ranks
from sbts_torch.channels.rules import Rule, bare_rule, curves_of, held_channels
from sbts_torch.channels.transforms import decode, encode, night_shares, overnight

NAN, PRICE = math.nan, bare_rule(True)


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


@pytest.mark.parametrize(
    ("rule", "modelled"),
    [
        (Rule("log", 0.5, low=1.0), math.log(2.5)),
        (Rule("odds", 0.5, low=1.0, high=7.0), math.log(2.5 / 4.5)),
        (Rule(low=1.0), 3),
    ],
)
def test_a_transform_and_its_inverse(rule, modelled):
    assert float(rule.transformed(tensor(3))) == pytest.approx(modelled)
    assert float(rule.untransformed(tensor(modelled))) == pytest.approx(3)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"low": 1.0}, [1.6, 2.2, 6.1]),
        ({"high": 5.0}, [0.4, 2.2, 3.9]),
        ({"low": 1.0, "high": 3.0}, [1.6, 2.2, 2.1]),
        ({"low": 1.0, "high": 3.0, "rests": True}, [1, 2.2, 3]),
        ({"low": 1.0, "tie": "identity"}, [1, 2.2, 6.1]),
        ({"above": [0]}, [3.6, 2.2, 6.1]),
        ({"above": [0], "is_price": True}, [10, 2.2, 6.1]),
        ({"above": [0], "below": [1]}, [2, 2.2, 2]),
        ({"tick": 0.25}, [0.5, 2.25, 6]),
        ({"tick": 1.0, "low": 0.0}, [1, 2, 6]),
        ({"tick": 1.0, "low": 0.0, "rests": True, "high": 5.7}, [0, 2, 5]),
        ({"tick": 1.0, "above": [0], "apart": [0]}, [4, 3, 6]),
        ({"tick": 1.0, "below": [0], "apart": [0]}, [0, 1, -2]),
        ({"tick": 1.0, "below": [1]}, [0, 2, -1]),
    ],
)
def test_a_value_is_mirrored_within_its_bounds_and_then_put_on_its_grid(rule, expected):
    found = Rule(**rule).allowed(tensor([0.4, 2.2, 6.1]), tensor([[2.0] * 3, [2.6] * 3]))
    assert found.tolist() == pytest.approx(expected)


def test_what_a_rule_says_of_itself():
    assert Rule(low=1.0).transformed(tensor([0, 2])).tolist() == [1, 2]
    assert PRICE.is_bare and Rule(tick=1).is_bare
    parts = {"transform": "log", "low": 1, "high": 1, "tie": "x", "above": [0], "tenor": 1}
    parts |= {"season": {"yearly": [1]}, "rhythm": {"every": 2}}
    assert not any(Rule(**{name: value}).is_bare for name, value in parts.items())
    assert held_channels([Rule(), Rule(stepped=True), Rule(rhythm={"every": 2})]) == [1, 2]
    rules = [Rule(), Rule(tenor=1, tie="spread", parents=[2]), Rule(tenor=2), Rule(above=[1])]
    assert curves_of(rules) == {2: [1, 2]}


def bar(intercept=0.0, night=()):
    logged = {"transform": "log", "low": 0.0, "is_price": True}
    wicks = [Rule(**logged, tie=x, parents=[1, 0], intercept=intercept) for x in ("high", "low")]
    return [PRICE, Rule(**logged, tie="open", parents=[0], night=[*night]), *wicks]


@pytest.mark.parametrize("intercept", [0, 0.5])
def test_a_bar_is_its_close_its_gap_and_its_wicks(intercept):
    logs = tensor([[[1, 2, 3, 0], [4, 3, 4.5, 2], [2, 5, 5, 1.75]]])
    wicks = tensor([[1, 1], [0.5, 1], [0, 0.25]])
    modelled = encode(bar(intercept), logs.exp())
    np.testing.assert_allclose(modelled[0, :, :2], [[1, 0], [4, 2], [2, 1]])
    np.testing.assert_allclose(modelled[0, :, 2:], (wicks + 0.5).log() if intercept else wicks)
    np.testing.assert_allclose(decode(bar(intercept), modelled, logs[:, :1].exp()), logs.exp())
    modelled[0, 1, 2] = -9
    assert float(decode(bar(intercept), modelled, logs[:, :1].exp())[0, 1, 2].log()) == 4
    within = decode(bar()[:2], tensor([[[k, 0] for k in range(5)]]), tensor([[[1, 1]]]), 2)
    assert within[0, :, 1].log().tolist() == [0, 0, 0, 2, 2]


def test_after_a_pause_an_open_has_made_a_share_of_the_move():
    rules, values = bar(night=(2, 0.25)), tensor([[1, 0, 0, 0], [3, 9, 0, 0], [7, 0, 0, 0]])
    shares = night_shares(rules, torch.tensor([10, 11, 15]), values)
    assert overnight(rules, values, shares).tolist() == [[0] * 4, [0] * 4, [0, 1, 0, 0]]


def test_a_quote_a_spread_and_identities_are_modelled_beside_their_parents():
    rules = [
        PRICE,
        Rule("log", low=0.0, tie="quote", parents=[0]),
        Rule("log", low=0.0, tie="spread", parents=[0], weights=[2.0]),
        Rule(tie="identity", parents=[0, 1], weights=[2.0, -1], intercept=1.0),
        Rule(tie="identity", parents=[0, 2], weights=[1, -1], intercept=math.log(3), in_logs=True),
        Rule(tie="spread", parents=[3], weights=[0.5]),
    ]
    values = tensor([[[1, 2, 3, 1, 1, 0], [4, 6, 8, 3, 1.5, 2]]])
    modelled = encode(rules, values)
    assert modelled[0, 1].tolist() == pytest.approx([*np.log([4, 2, 0.5]), 0, 0, 0.5])
    np.testing.assert_allclose(decode(rules, modelled, values[:, :1]), values)


def test_shares_give_way_where_their_remainder_rests_on_zero_unless_they_are_given():
    rules = [Rule(), Rule(), Rule(low=0, tie="identity", parents=[0, 1], weights=[-1, -1])]
    rules[2].intercept, modelled = 100.0, tensor([[[20, 30, 0], [90, 30, 0], [90, 60, 0]]])
    found = decode(rules, modelled, tensor([[[NAN] * 3, [90, NAN, NAN]]]))
    assert found.tolist() == [[[20, 30, 50], [90, 30, 0], [60, 40, 0]]]
    rules[2].weights = [-1, 0.1]
    assert decode(rules, 2 * modelled, tensor([[[NAN] * 3]]))[0, 2].tolist() == [180, 120, 0]


def test_a_channel_with_a_rhythm_moves_when_it_is_due_or_given():
    modelled, due = tensor([[[0], [1], [2], [3], [4]]]), tensor([[1], [0], [0], [1], [0]]).bool()
    found = decode([Rule(rhythm={"every": 3})], modelled, tensor([[[0], [7], [NAN]]]), due=due)
    assert found.flatten().tolist() == [0, 7, 7, 3, 3]


def test_normal_scores_keep_a_pile_and_go_on_past_the_largest_value():
    scores = norm.ppf((np.arange(2000) + 0.5) / 2000)
    seen = 3 * (scores - 0.25).clip(0)
    table, free = ranks.rank_table(seen[::-1]), tensor([-9, -1, 0.24, 0.5, 2, 5, 11])
    np.testing.assert_allclose(ranks.from_scores(table, free), 3 * (free - 0.25).relu(), 1e-6)
    pile = -norm.pdf(0.25) / norm.cdf(0.25)
    found = ranks.to_scores(table, tensor([0, 3, 15]))
    assert found.tolist() == pytest.approx([pile, 1.25, 5.25], abs=0.003)
    assert ranks.from_scores(ranks.rank_table(2 * scores), tensor([-6])) == pytest.approx(-12)
    found = ranks.from_scores(ranks.recut(table, 1 + 2 * scores), tensor([1.4, 3, 6]))
    assert found.tolist() == pytest.approx([0, 2.25, 6.75], rel=0.01)
