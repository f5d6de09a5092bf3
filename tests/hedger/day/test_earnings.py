"""The jump that a chain prices, and tomorrow's risk around it."""

import numpy as np
import pandas as pd
import pytest

from hedging import hedge_book
from hedging.scenarios.news import like_earlier_reports, on_known_step, on_unknown_step
from scripts.lognormal_market import RATE, TODAY, LognormalMarket

JUMPING, CALM = LognormalMarket(1, {"AAA": 0.08}), LognormalMarket(1)
STRADDLE = pd.DataFrame(
    {"underlying": "AAA", "type": ["call", "put"], "strike": 50.0, "quantity": -10}
).assign(expiry=TODAY + pd.Timedelta(days=9), multiplier=100)


def tomorrow(market, book=STRADDLE, **options):
    day = hedge_book(market.prices, book, rate=RATE, **{"quotes": market.chain()} | options)
    return day.tomorrow["with_trade"], market.next_pnl(book, day.underlyings["trade"])


def test_a_straddle_bears_the_jump_on_its_night_and_gains_the_fall_in_volatility():
    found, true = tomorrow(JUMPING, earnings={"AAA": "2024-03-14"})
    assert found.std() == pytest.approx(true.std(), rel=0.05)
    quantiles = [0.05, 0.5, 0.9]
    assert found.quantile(quantiles).tolist() == pytest.approx(np.quantile(true, quantiles), 0.08)
    assert abs(found.mean()) < 0.03 * found.std()


@pytest.mark.slow
def test_the_books_own_marks_serve_as_the_term_structure():
    book = pd.concat([STRADDLE, STRADDLE.assign(expiry=TODAY + pd.Timedelta(days=37), quantity=2)])
    book = book.reset_index(drop=True)
    marked = book.assign(volatility=JUMPING._terms(book)["volatility"])
    found, true = tomorrow(JUMPING, marked, quotes=None, earnings={"AAA": "2024-03-14"})
    assert found.std() == pytest.approx(true.std(), rel=0.08)


@pytest.mark.slow
def test_a_later_night_keeps_its_jump_and_an_unknown_one_shares_it_out():
    later = tomorrow(JUMPING, earnings={"AAA": "2024-03-19"})[0]
    unknown, true = tomorrow(JUMPING)
    assert later.std() < 0.1 * true.std() and abs(later.mean()) < 0.2 * later.std()
    assert unknown.std() == pytest.approx(true.std() / 7**0.5, rel=0.15)


@pytest.mark.slow
def test_moves_are_not_far_below_what_one_expiry_implies():
    book = STRADDLE[:1].assign(volatility=0.6)
    day = hedge_book(CALM.prices, book, rate=RATE)
    implied = abs(day.delta) * 50 * 0.6 * (9 / 365 / 7) ** 0.5
    assert 0.8 < day.tomorrow["without_trade"].std() / implied < 1


@pytest.mark.parametrize("expiries", [(3, 8, 23), (1, 4, 30), (2, 4), (12, 13)])
def test_a_jump_is_what_the_term_structure_has_beyond_its_ordinary_days(expiries):
    def totals(jump):
        return {steps: 2e-4 * steps + jump * (steps >= 3) for steps in expiries}

    assert on_known_step(3, totals(0.0064), 3e-4).variance == pytest.approx(0.0064)
    assert on_unknown_step(totals(0), 1e-4) is None
    assert on_known_step(40, totals(0.0064), 3e-4) is None
    if expiries[0] >= 3:
        news = on_unknown_step(totals(0.0064), 2e-4)
        assert (news.variance, news.first, news.last) == pytest.approx((0.0064, 1, expiries[0]))


def test_with_no_marks_the_jump_is_that_of_earlier_quarters():
    closes = CALM.prices["AAA"].copy()
    for quarter in range(1, 9):
        closes[TODAY - pd.Timedelta(days=91 * quarter - 3) :] *= np.exp(0.1 * (-1) ** quarter)
    assert like_earlier_reports(1, TODAY, closes).variance ** 0.5 == pytest.approx(0.1, rel=0.1)


@pytest.mark.slow
def test_a_strangles_own_prices_show_the_jump():
    book = STRADDLE.assign(strike=[55.0, 45.0])
    marked = book.assign(volatility=JUMPING._terms(book)["volatility"])
    found, true = tomorrow(JUMPING, marked, quotes=None, earnings={"AAA": "2024-03-14"})
    assert found.std() == pytest.approx(true.std(), rel=0.15)
