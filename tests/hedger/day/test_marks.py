"""Marks from a book's own prices and from chains as they come, and the calendar of exercise."""

import numpy as np
import pandas as pd
import pytest

from hedging import hedge_book
from hedging.files import read_chain
from hedging.instruments import Option
from hedging.pricing import Formula, Funding
from hedging.scenarios import joint
from sbts_torch import InputError
from scripts.lognormal_market import RATE, TODAY, LognormalMarket, closed_forms

MARKET = LognormalMarket(1)
BOOK, CHAIN = MARKET.book(2), MARKET.chain()
TRUE = MARKET.greeks(BOOK).iloc[0]
MONTH = CHAIN[CHAIN["expiry"] == BOOK["expiry"][0]].assign(last=lambda x: x["bid"] / 0.995)


@pytest.fixture(autouse=True, scope="module")
def quick():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(joint, "PATHS", 4000)
        yield


@pytest.fixture(scope="module")
def run():
    hedger = hedge_book(MARKET.prices, BOOK, rate=RATE).hedger

    def day(book=BOOK, prices=MARKET.prices, **options):
        return hedge_book(prices, book, hedger=hedger, **{"rate": RATE} | options)

    return day


def priced(spot):
    value = closed_forms(**MARKET._terms(BOOK) | {"spot": spot})["value"]
    return BOOK.assign(price=value, volatility=0.5)


def test_a_books_prices_mark_it_where_the_chain_does_not(run):
    day = run(priced(50))
    assert [day.value, day.delta] == pytest.approx(TRUE[["value", "delta"]])
    mixed = run(priced(50).assign(price=lambda x: 2 * x["price"]), quotes=MONTH).positions
    assert mixed["source"].tolist() == ["quote", "price"]


def test_a_books_prices_go_with_its_own_price_of_the_underlying(run):
    day = run(priced(51).assign(**{"Underlying Price": 51}))
    assert [day.spot, day.value] == pytest.approx([50, TRUE["value"]])


def test_a_chains_own_price_goes_with_its_quotes(run):
    day = run(prices=MARKET.prices * 0.98, quotes=CHAIN.assign(underlying_last=50))
    assert [day.spot, day.delta] == pytest.approx([50, TRUE["delta"]])
    assert "in place of the last close, 49" in " ".join(day.omissions)
    with pytest.raises(InputError, match="own price of the underlying is 70"):
        run(quotes=CHAIN.assign(underlying_last=70))


def test_after_hours_only_that_days_last_prices_serve(run):
    is_old = MONTH["strike"] == 52.5
    chain = MONTH.assign(bid=0.0, ask=0.0, last=MONTH["last"].mask(is_old, 0.7 * MONTH["last"]))
    chain["lastTradeDate"] = np.where(
        is_old, "2024-03-08 19:30:00+00:00", "2024-03-13 19:59:00+00:00"
    )
    day = run(BOOK.assign(expiry=BOOK["expiry"][0], strike=[50, 52.5]), quotes=chain)
    assert day.positions["volatility"].tolist() == pytest.approx([0.2, 0.2], rel=0.005)
    assert day.positions["source"].tolist() == ["quote", "interpolated"]
    with pytest.raises(InputError, match="no quote of that day"):
        run(quotes=chain.assign(lastTradeDate="2024-03-01"))


def test_an_old_last_trade_does_not_date_a_live_quote():
    symbols = "AAA240419" + MONTH["type"].str[0].str.upper() + MONTH["strike"].map("{:g}".format)
    days = np.resize(["2024-03-13 19:30", "2024-03-11 15:00"], len(MONTH))
    table = MONTH[["bid", "ask"]].assign(symbol=symbols, lastTradeDate=days, timetoMaturity=37)
    found = read_chain(table, {}, dated=False).quotes
    assert found["date"].isna().all() and (found["expiry"] == "2024-04-19").all()
    assert found["strike"].tolist() == MONTH["strike"].tolist()


def test_calls_and_puts_around_the_strike_with_the_expiry_in_the_files_name(tmp_path):
    wide = MONTH.pivot(index="strike", columns="type", values=["bid", "ask"])
    rows = [
        f",5,{x.bid.call},{x.ask.call},{strike},{x.bid.put},{x.ask.put},7,"
        for strike, x in wide.iterrows()
    ]
    file = tmp_path / "chain-AAA-19-Apr-2024.csv"
    file.write_text("\n".join(["CALLS,,PUTS", ",OI,BID,ASK,STRIKE,BID,ASK,OI,", *rows]))
    found = read_chain(file, {}, dated=False, underlyings=["AAA", "BBB"]).quotes
    found = found.sort_values(["strike", "call"], ascending=[True, False])
    assert found["price"].tolist() == pytest.approx(MONTH["last"].tolist())
    assert {*zip(found["root"], found["expiry"], strict=True)} == {("AAA", BOOK["expiry"][0])}


@pytest.mark.slow
def test_a_call_is_exercised_on_the_friday_before_a_mondays_dividend(run):
    prices = MARKET.prices[:"2024-03-08"]
    book = BOOK[:1].assign(strike=0.85 * prices.iloc[-1, 0], style="american", volatility=0.2)
    day = run(book, prices, dividends={"2024-03-11": 1.5})
    assert day.value == pytest.approx(-2000 * 0.15 * day.spot) and day.delta == -2000
    assert abs(day.tomorrow["with_trade"].mean()) < 0.01 * 2000 * 1.5


def test_exercise_waits_for_no_weekend():
    def value(today, ex_day, weekend):
        option = Option("", 1, 47, pd.Timestamp("2024-04-19"), american=True)
        funding = Funding(pd.Timestamp(today), 0.0, dividends=((ex_day, 3.0),), weekend=weekend)
        return Formula(option, funding).value(50, 0.6)

    # With no interest, a dividend on Monday is as one on Saturday: Friday is the last chance.
    assert value("2024-03-07", 4, (5, 6)) == pytest.approx(value("2024-03-07", 2, ()), rel=1e-4)
    assert value("2024-03-07", 4, ()) > 1.02 * value("2024-03-07", 4, (5, 6))


def test_a_saturdays_expiry_is_over_at_fridays_close(run):
    prices = MARKET.prices[:"2024-03-08"]
    book = BOOK[:1].assign(strike=0.99 * prices.iloc[-1, 0], expiry="2024-03-09", volatility=0.2)
    day = run(book, prices, rate=None)
    assert [day.value, day.delta, day.trade] == pytest.approx([-20 * day.spot, 0, 0])
    assert Funding(TODAY, 0.0, weekend=()).days_to(pd.Timestamp("2024-03-16")) == 3


def test_a_folders_other_underlyings_and_other_days_mark_nothing(run, tmp_path):
    bare = CHAIN.drop(columns="underlying")
    bare.to_csv(tmp_path / "AAA_options.csv", index=False)
    bare.assign(bid=2 * bare["bid"], ask=2 * bare["ask"]).to_csv(
        tmp_path / "b_options.csv", index=False
    )
    day = run(quotes=tmp_path)
    assert day.value == pytest.approx(TRUE["value"]) and "90 not on AAA" in day.notes[-1]
    with pytest.raises(InputError, match="no quote of that day"):
        run(quotes=(tmp_path / "AAA_options.csv").rename(tmp_path / "AAA_2024-02-01.csv"))


def test_a_last_price_beside_an_empty_middle_and_an_underlyings_bid_and_ask(run):
    chain = MONTH.assign(bid=0.0, ask=0.0, mid=0.0, underlying_bid=49.99, underlying_ask=50.01)
    day = run(BOOK[:1], 0.99 * MARKET.prices, quotes=chain)
    assert [day.spot, day.positions["volatility"].item()] == pytest.approx([50, 0.2])


def test_one_short_pair_shows_no_rate_for_a_longer_option(run):
    pair = MONTH[MONTH["strike"] == 50]
    assert run(BOOK[:1], quotes=pair, rate=None).rate == pytest.approx(RATE, abs=1e-4)
    with pytest.raises(InputError, match="No rate"):
        run(quotes=pair, rate=None)


def test_a_chain_with_last_trades_a_footer_and_a_date_in_its_title(run, tmp_path):
    file = tmp_path / "aaa-exp-2024-04-19.csv"
    times = np.resize(["03/13/24", "N/A", "02/28/24"], len(MONTH))
    table = MONTH[["strike", "bid", "ask", "type"]].assign(Time=times).to_csv(index=False)
    file.write_text(f'{table}"Downloaded as of 03-13-2024 05:36pm"')
    assert run(BOOK[:1], quotes=file).positions["volatility"].item() == pytest.approx(0.2)
    file.write_text(f'"Date: February 6, 2024 at 9:30 PM",Bid: 50\n{table}')
    with pytest.raises(InputError, match="no quote of that day"):
        run(BOOK[:1], quotes=file)


def test_a_price_for_a_whole_contract_is_refused(run):
    book = BOOK[:1].assign(strike=55.0)
    price = closed_forms(**MARKET._terms(book))["value"]
    with pytest.raises(InputError, match="whole contract"):
        run(book.assign(price=100 * price))
