"""A curve's floor, on forward rates that can be seen by eye."""

import pytest
import torch

from sbts_torch.channels.rules import Rule
from sbts_torch.channels.transforms import decode, encode

RULES = [Rule(tenor=1, room=1), Rule(tenor=2, tie="spread", parents=[0], weights=[1.0])]


@pytest.mark.parametrize(
    ("start", "given", "expected"),
    [
        ([3, 3], [], [1, 1.5]),
        ([2, 1], [], [-1, -0.5]),
        ([1, 0.75], [], [0, 0.5]),
        ([3, 3], [[torch.nan, 0.5]], [-1, 0.5]),
    ],
)
def test_a_curve_is_mirrored_whole_at_its_floor_unless_it_is_given(start, given, expected):
    """The floor is 1 under the start's lowest forward rate, and at most 0."""
    values = torch.tensor([[start, [-1, -0.5]]], dtype=torch.float64)
    found = decode(RULES, encode(RULES, values), values.new_tensor([[start, *given]]))
    assert found[0, 1].tolist() == pytest.approx(expected)
