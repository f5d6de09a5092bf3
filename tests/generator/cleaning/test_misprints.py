"""A value is a misprint only beside the moves around it, before as well as after."""

import numpy as np
import pytest

from sbts_torch.cleaning.misprints import bad_ticks
from scripts.benchmarks import known_laws as laws

TICK = 300


def with_a_tick(wild_rows):
    """Long enough that a wild month leaves the whole as free of memory as a stock."""
    moves = np.random.default_rng(0).normal(0, 0.01, 20_000)
    moves[wild_rows] = 0.2 * np.sign(moves[wild_rows])
    prices = 80 * np.exp(moves.cumsum())
    prices[TICK] /= 2
    return prices


@pytest.mark.parametrize(
    ("wild_rows", "found"),
    [
        (slice(0), [TICK]),
        (slice(20, 270), [TICK]),
        (slice(280, 300), []),
        (slice(302, 322), []),
    ],
    ids=["calm", "wild long before", "wild just before", "wild just after"],
)
def test_a_tick_is_bad_only_among_calm_days(wild_rows, found):
    assert np.flatnonzero(bad_ticks(with_a_tick(wild_rows), 252, False)).tolist() == found


def test_a_fall_that_lasts_is_no_bad_tick():
    prices = 80 * laws.walk(np.random.default_rng(0), 600)
    prices[TICK:] /= 2
    assert not bad_ticks(prices, 252, True).any()
