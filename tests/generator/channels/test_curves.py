"""Which rates are a curve, and its floor, on forward rates that can be seen by eye."""

import numpy as np
import pytest
import torch

from sbts_torch import SBTSSampler
from sbts_torch.channels.rules import Rule
from sbts_torch.channels.transforms import decode, encode
from scripts.benchmarks import known_laws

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


def monthly_averages():
    """Funds, and three maturities far apart. The longest moves in proportion."""
    draws = np.random.default_rng(0)
    bills, long, bend, gap = (known_laws.reverting(draws, 400, x) for x in (30, 90, 8, 3))
    long = 5 * np.exp(0.6 * long)
    bills = long - 1.5 + 0.9 * bills
    columns = {"DFF": bills + 0.15 * gap, "DGS3MO": bills, "DGS10": long}
    return known_laws.dated(columns | {"DGS5": 0.3 * bills + 0.7 * long + 0.1 * bend}, "MS")


def test_monthly_averages_are_a_curve_and_funds_keep_to_bills(rng):
    frame = monthly_averages()
    sampler = SBTSSampler.from_series(frame)
    funds, *maturities = sampler.findings()
    assert "tied to DGS3MO by a spread" in funds and all("on a curve" in x for x in maturities)
    ends = sampler.sample(500, 60, generator=rng)[:, -1]
    assert float((ends[:, 0] - ends[:, 1]).std()) == pytest.approx(0.15, rel=0.3)
