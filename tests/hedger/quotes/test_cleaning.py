"""Each rule of a chain's cleaning, on a few quotes whose faults can be seen by eye."""

import numpy as np
import pandas as pd
import pytest

from hedging.chains import is_plausible, median_pairs
from hedging.chains.parity import forwards
from hedging.chains.unsound import bent, falls_with_time, stale

ONE_DAY = {"row": 0, "root": "", "expiry": 1, "spot": 100.0, "spread": np.nan}


@pytest.mark.parametrize("call", [True, False])
@pytest.mark.parametrize(
    ("prices", "spread", "faulty"),
    [
        ([12, 8, 5, 3, 2], 0, []),
        ([12, 8, 5.55, 3, 2], 0, []),
        ([12, 8, 5.7, 3, 2], 0, [2]),
        ([12, 8, 5.7, 3, 2], 0.2, []),
        ([12, 8, 2, 3, 2], 0, [2]),
        ([12, 8, 5, 3, 3.2], 0, [4]),
        ([12, 8, 5, 3, 3.05], 0, []),
    ],
)
def test_only_the_offender_of_a_butterfly_or_a_spread_goes(prices, spread, faulty, call):
    quotes = pd.DataFrame({"strike": range(90, 115, 5), "price": prices[:: 1 if call else -1]})
    found = bent(quotes.assign(**ONE_DAY | {"call": call, "spread": spread})).to_numpy()
    assert np.flatnonzero(found[:: 1 if call else -1]).tolist() == faulty


@pytest.mark.parametrize(
    ("spot", "price", "delta", "found"),
    [(101, 3, 0.5, True), (99, 3, -0.5, True), (100.5, 3, 0.5, False), (101, 0.1, 0.05, False)],
)
def test_a_price_is_stale_if_it_should_have_moved_clearly(spot, price, delta, found):
    quotes = pd.DataFrame({"spot": [100, spot], "price": price, "delta": [delta, 0]})
    assert stale(quotes.assign(root="", expiry=1, call=True, strike=100)).tolist() == [False, found]


@pytest.mark.parametrize(
    ("strike", "side", "early", "spread", "found"),
    [
        (110, 1, 2.3, 0, 1),
        (90, -1, 2.3, 0, 1),
        (110, 1, 2.15, 0, 0),
        (110, 1, 2.3, 0.2, 0),
        (99, 1, 2.3, 0, 0),
    ],
)
def test_out_of_the_money_a_later_expiry_costs_no_less(strike, side, early, spread, found):
    quotes = pd.DataFrame(ONE_DAY | {"expiry": [1, 2], "price": [early, 2], "spread": spread})
    quotes = quotes.assign(strike=strike, side=side, call=side > 0)
    assert falls_with_time(quotes).tolist() == [found, False]


def pairs(years, forward_by_strike, spreads=0.0, row=0):
    strikes, given = (np.array([*x]) for x in (forward_by_strike, forward_by_strike.values()))
    growth = np.exp(0.1 * years)
    own = ONE_DAY | {"row": row, "expiry": years, "years": years, "growth": growth}
    own |= {"strike": strikes, "spread": spreads}
    sides = {True: 20 + (given - strikes) / growth, False: 20}
    return pd.concat(
        [pd.DataFrame(own | {"call": x, "price": y}) for x, y in sides.items()], ignore_index=True
    )


def test_a_forward_is_the_median_of_the_three_nearest_and_tightest_pairs():
    given = {90: 99.0, 95: 101.0, 100: 103.0, 104: 102.0, 130: 50.0}
    assert median_pairs(pairs(1, given))["forward"].tolist() == pytest.approx([102])
    assert median_pairs(pairs(1, given, [0, 0, 2, 0, 0]))["forward"].tolist() == pytest.approx(
        [101]
    )


def test_an_expiry_with_no_pair_lies_between_its_neighbours_and_a_day_with_none_goes_on():
    def forward(years, basis):
        return 100 * np.exp((0.1 - 0.03) * years + basis)

    days = [pairs(x, {100: forward(x, y)}) for x, y in ((1, -0.01), (2, -0.04))]
    days += [pairs(1.25, {100: 1})[:1], pairs(3, {100: 1})[:1], pairs(2, {100: 1}, row=1)[:1]]
    # The yield beyond the stated one is (0.01 + 2 · 0.04) / 5 by least squares.
    bases = [-0.0175, -0.04 - 0.018, -0.036]
    found = forwards(pd.concat(days, ignore_index=True), 0.03)
    assert found[4:] == pytest.approx(forward(np.array([1.25, 3, 2]), np.array(bases)))
    assert np.isnan(forwards(pairs(0.1, {100: 110}), 0.03)).all()
    assert is_plausible(pd.Series([0.83, 0.81, 1.17, 1.19]), 0.5).tolist() == [1, 0, 1, 0]
