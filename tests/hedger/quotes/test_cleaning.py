"""Each rule of a chain's cleaning, on a few quotes whose faults can be seen by eye."""

import numpy as np
import pandas as pd
import pytest

from hedging.market import splits
from hedging.market.forwards import daily_forwards
from hedging.market.parity import interest, is_plausible, median_pairs
from hedging.market.unsound import bent, falls_with_time, stale
from sbts_torch import DataWarning, InputError

STRIKES = np.arange(265.0, 345, 5)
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
    own |= {"days": round(365 * years), "date": pd.Timestamp("2024-01-02")}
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
    days += [pairs(1.2, {100: 1})[:1], pairs(3, {100: 1})[:1], pairs(2, {100: 1}, row=1)[:1]]
    # The yield beyond the stated one is (0.01 + 2 · 0.04) / 5 by least squares.
    bases = [-0.016, -0.04 - 0.018, -0.036]
    found = daily_forwards(pd.concat(days, ignore_index=True), 0.1, 0.03)
    assert found[4:] == pytest.approx(forward(np.array([1.2, 3, 2]), np.array(bases)))
    assert np.isnan(daily_forwards(pairs(0.1, {100: 110}), 0.1, 0.03)).all()
    assert is_plausible(pd.Series([0.83, 0.81, 1.17, 1.19]), 0.5).tolist() == [1, 0, 1, 0]


def listed(strikes, expiry=1):
    return pd.DataFrame({"expiry": expiry, "strike": np.round(strikes, 2)})


@pytest.mark.parametrize(
    ("new", "jump", "move", "ratio"),
    [
        (listed(STRIKES / 3), 1 / 2.5, 1, 3),
        (listed(STRIKES * 10), 10, 1, 0.1),
        (listed(STRIKES[:8] / 1.5), 0.6, 1, None),
        (listed(STRIKES[:8] / 1.5), 0.6, 0.8, 1.5),
        (listed(np.r_[STRIKES, STRIKES / 3]), 1 / 3, 1, 1),
        (listed(STRIKES / 2, 2), 0.5, 0.51, None),
        (listed(STRIKES), 1, 0.8, 1),
    ],
)
def test_the_strikes_show_a_split_or_the_same_contracts_or_nothing(new, jump, move, ratio):
    found = splits._ratio(listed(STRIKES), new, np.log(jump), np.log(move))
    assert (found and float(found)) == ratio


def two_days(strikes, prices):
    """The second quoted date is the third of the prices."""
    dates = pd.bdate_range("2021-01-04", periods=4)
    days = [
        listed(x).assign(date=day) for x, day in zip((STRIKES, strikes), dates[::2], strict=True)
    ]
    raw = pd.concat(days, ignore_index=True).assign(price=1.0, spread=0.5, traded=True)
    return splits.without_splits(raw, pd.Series(prices, dates, float))


@pytest.mark.parametrize("prices", [[300, 101, 102, 103], [100, 101, 102, 103]])
def test_quotes_and_prices_are_put_in_the_first_dates_share(prices):
    with pytest.warns(DataWarning, match="3-for-1 split"):
        raw, spot = two_days(STRIKES / 3, prices)
    assert spot.tolist() == [300, 303, 306, 309] and raw["strike"].tolist() == [*STRIKES] * 2
    assert raw["price"].tolist() == (2 * raw["spread"]).tolist() == [1] * 16 + [3] * 16


def test_a_crash_is_real_unless_the_strikes_fall_with_it():
    assert two_days(STRIKES, [100, 57, 57, 57])[1].iloc[-1] == 57
    with pytest.raises(InputError, match="the strikes with it"):
        two_days(STRIKES * 0.5713, [100, 57, 57, 57])
    assert two_days(STRIKES * 1.2345, [100, 101, 80, 80])[1].iloc[-1] == 80


@pytest.mark.parametrize(
    ("paid", "stated", "count", "found"), [(0.3, 0, 20, 0.1), (0.1, 0.12, 20, 0.12), (0, 0, 19, 0)]
)
@pytest.mark.filterwarnings("ignore:No --rate")
def test_the_interest_is_the_larger_of_the_boxes_and_the_forwards(paid, stated, count, found):
    forward = 100 * np.exp((0.1 - paid) * 0.5)
    one = pairs(0.5, dict.fromkeys([95, 100, 105], forward))
    quotes = pd.concat([one.assign(row=row) for row in range(count)], ignore_index=True)
    assert interest(quotes, stated) == pytest.approx(found, abs=1e-6)
