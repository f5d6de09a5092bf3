"""The change in a book's value since the previous day, against the closed forms."""

import json

import pandas as pd
import pytest

from hedging import hedge_book
from hedging.scenarios import joint
from sbts_torch import InputError
from scripts.lognormal_market import RATE, TODAY, LognormalMarket, closed_forms

MARKET = LognormalMarket(2)
BEFORE, BOOK = MARKET.prices[:-1], MARKET.book(3).assign(volatility=0.25)
PARTS = ["delta", "gamma", "vega", "theta", "new_trades", "rest"]


@pytest.fixture(autouse=True, scope="module")
def quick():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(joint, "PATHS", 2000)
        yield


@pytest.fixture(scope="module")
def yesterday():
    return hedge_book(BEFORE, BOOK, rate=RATE)


def explain(book, yesterday, prices=MARKET.prices, **options):
    day = hedge_book(
        prices, book, rate=RATE, previous=yesterday, hedger=yesterday.hedger, **options
    )
    assert day.explained[PARTS].sum() == pytest.approx(day.explained["total"])
    return day


def whole(book, prices):
    """Each row's value and Greeks on the last of those prices."""
    side, years = (
        2 * (book["type"] == "call") - 1,
        (book["expiry"] - prices.index[-1]).dt.days / 365,
    )
    spot = book["underlying"].map(prices.iloc[-1])
    each = closed_forms(side, spot, book["strike"], years, book["volatility"])
    return pd.DataFrame(each).mul(100 * book["quantity"], axis=0)


def test_each_part_is_yesterdays_greek_times_its_move(yesterday):
    day = explain(BOOK.assign(volatility=0.26), yesterday, holding={"BBB": 300})
    assert yesterday.underlyings["trade"]["BBB"] > 300
    then, moves = whole(BOOK, BEFORE), MARKET.prices.diff().iloc[-1]
    move = BOOK["underlying"].map(moves)
    expected = {
        "delta": then["delta"] @ move,
        "gamma": then["gamma"] @ move**2 / 2,
        "vega": then["vega"].sum(),
        "theta": then["theta"].sum(),
        "new_trades": 0,
        "total": day.value - yesterday.value,
        "shares": 300 * moves["BBB"],
    }
    assert day.explained[list(expected)].to_dict() == pytest.approx(expected, rel=1e-3, abs=1e-6)
    assert abs(day.explained["rest"]) < 0.05 * abs(day.explained["vega"])
    assert "would have left" in " ".join(day.omissions)


def test_what_is_opened_or_closed_is_a_new_trade_at_todays_marks(yesterday):
    added = BOOK[:1].assign(strike=55.0)
    book = pd.concat([BOOK[:2].assign(quantity=[-20, -1]), added], ignore_index=True)
    day = explain(book, yesterday)
    traded = whole(book, MARKET.prices)["value"].sum() - whole(BOOK, MARKET.prices)["value"].sum()
    assert day.explained["new_trades"] == pytest.approx(traded)
    assert day.explained["total"] == pytest.approx(day.value - yesterday.value)
    assert day.explained_by_underlying.index.tolist() == ["AAA", "BBB"]
    assert day.underlyings.index.tolist() == ["AAA"]


def test_an_option_that_has_expired_since_is_settled_at_its_last_close(yesterday):
    ending = BOOK[:1].assign(strike=40.0, expiry=TODAY - pd.Timedelta(days=1))
    before = hedge_book(MARKET.prices[:-3], pd.concat([BOOK, ending], ignore_index=True), rate=RATE)
    paid = -2000 * (BEFORE["AAA"].iloc[-1] - 40)
    assert explain(BOOK, before).explained["new_trades"] == pytest.approx(-paid)
    # The calls were assigned, and the 2,000 shares have been short since their expiry only.
    assigned = explain(BOOK, before, holding={"AAA": -2000}).explained["shares"]
    assert assigned == pytest.approx(-2000 * MARKET.prices["AAA"].diff().iloc[-1])


def test_an_option_that_has_lost_its_mark_keeps_its_volatility(yesterday):
    day = explain(BOOK.drop(columns="volatility"), yesterday)
    assert day.explained["vega"] == 0 and set(day.positions["source"]) == {"previous"}


@pytest.mark.filterwarnings("ignore:.*split")
def test_a_split_overnight_changes_no_part(yesterday):
    is_split = BOOK["underlying"] == "AAA"
    book = BOOK.assign(strike=BOOK["strike"] / (1 + is_split))
    book["quantity"] *= 1 + is_split
    split = explain(book, yesterday, MARKET.prices / [2, 1]).explained
    assert split.tolist() == pytest.approx(explain(BOOK, yesterday).explained.tolist(), abs=1e-6)


def test_a_later_day_or_another_book_is_no_previous_one(yesterday):
    with pytest.raises(InputError, match="Pass an earlier day's"):
        hedge_book(BEFORE[:-1], BOOK, rate=RATE, previous=yesterday)
    with pytest.raises(InputError, match="is on AAA, BBB"):
        prices, book = MARKET.prices["AAA"].rename("X"), BOOK[:1].assign(underlying="X")
        hedge_book(prices, book, rate=RATE, previous=yesterday)


def test_the_command_reads_the_previous_day_from_the_folder_that_it_writes(
    yesterday, command, tmp_path
):
    MARKET.prices.to_csv(tmp_path / "p.csv")
    BOOK.to_csv(tmp_path / "b.csv", index=False)
    arguments = ["p.csv", "--book", "b.csv", "--rate", RATE, "--epochs", 1, "--out", "o"]
    command("sbts-hedge", *arguments, "--as-of", BEFORE.index[-1].date())
    printed = command("sbts-hedge", *arguments, "--previous", "o").stdout
    found = json.loads((tmp_path / "o/results.json").read_text())["explained"]
    assert found == pytest.approx(explain(BOOK, yesterday).explained.to_dict(), abs=1e-6)
    assert "Since 2024-03-12 the PnL is" in printed
