"""A book on three correlated stocks against the closed forms, by Python and by the command."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from hedging import hedge_book
from hedging.risk import Tail, shortfall_shares
from sbts_torch import InputError
from scripts.lognormal_market import CORRELATION, RATE, TODAY, LognormalMarket

GREEKS = ["value", "delta", "gamma", "vega", "theta", "rho"]
MARKET = LognormalMarket(3)
OPTIONS, CHAIN = MARKET.book(4), MARKET.chain()
SHARES = pd.DataFrame({"underlying": ["BBB"], "type": "stock", "quantity": 700})
BOOK = pd.concat([OPTIONS, SHARES], ignore_index=True)


@pytest.fixture(scope="module")
def day():
    return hedge_book(MARKET.prices, BOOK, quotes=CHAIN, holding={"ccc": -200})


def test_values_and_greeks_are_the_closed_forms_and_the_chain_shows_the_rate(day):
    true = MARKET.greeks(OPTIONS)
    np.testing.assert_allclose(day.underlyings[GREEKS], true[GREEKS], rtol=0.001)
    assert day.rate == pytest.approx(RATE, abs=1e-5)
    assert [day.value, day.vega, day.rho] == pytest.approx(
        true[["value", "vega", "rho"]].sum(), 1e-3
    )
    assert day.delta is None and day.trade is None


def test_each_order_hedges_its_own_underlying_from_its_holding(day):
    own = day.underlyings
    assert own["holding"].tolist() == [0, 700, -200]
    np.testing.assert_allclose(own["holding"] + own["trade"], -own["delta"], rtol=0.03)
    assert list(day.orders) == ["underlying", "type", "strike", "expiry", "quantity", "price"]
    assert day.orders["quantity"].tolist() == own["trade"].round().tolist()
    assert day.orders["price"].tolist() == MARKET.spot.tolist()


@pytest.mark.parametrize("sign", [1, -1])
def test_tomorrow_is_joint(sign):
    book = OPTIONS.assign(quantity=OPTIONS["quantity"] * np.where(OPTIONS.index < 8, 1, sign))
    day = hedge_book(MARKET.prices, book, quotes=CHAIN, rate=RATE)
    true = MARKET.next_pnl(book, pd.Series(dtype=float)).std()
    assert day.tomorrow["without_trade"].std() == pytest.approx(true, rel=0.12)


def test_betas_vega_by_expiry_and_the_ladder(day):
    own, volatility = day.underlyings, MARKET.volatility.to_numpy()
    covariance = np.outer(volatility, volatility) * (CORRELATION + (1 - CORRELATION) * np.eye(3))
    betas = covariance.mean(1) / covariance.mean()
    np.testing.assert_allclose(own["beta"], betas, atol=0.1)
    gain = (own["delta"] + own["holding"]) * own["spot"] @ betas / 100
    assert day.beta_weighted_delta["before"] == pytest.approx(gain, rel=0.1)
    month = OPTIONS[OPTIONS["expiry"] == TODAY + pd.Timedelta(days=37)]
    vegas = day.vega_by_expiry.loc[month["expiry"].iloc[0]]
    np.testing.assert_allclose(vegas, MARKET.greeks(month)["vega"], rtol=1e-3)
    bend = (own["gamma"] * (0.01 * own["spot"]) ** 2).sum()
    assert day.ladder.loc[[-0.01, 0.01], 0].sum() == pytest.approx(bend, rel=0.02)
    assert own["shortfall"].sum() == pytest.approx(Tail.of(day.tomorrow["with_trade"])[3])


def test_the_tail_is_that_of_the_worst_one_in_twenty():
    pnl = pd.Series(norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    shortfall = norm.pdf(norm.ppf(0.95)) / 0.05
    assert Tail.of(pnl) == pytest.approx((0, 1, norm.ppf(0.95), shortfall), abs=1e-3)
    shares = shortfall_shares(pd.DataFrame({"a": 3 * pnl, "b": -pnl}))
    assert shares.tolist() == pytest.approx([3 * shortfall, -shortfall], abs=3e-3)


def test_one_ticker_gives_what_it_gives_in_the_whole_book(day):
    one = hedge_book(MARKET.prices, BOOK, quotes=CHAIN, rate=RATE, ticker="BBB", beta_to="AAA")
    own = day.underlyings.loc["BBB"]
    assert [one.value, one.delta, one.holding] == pytest.approx(own[["value", "delta", "holding"]])
    assert one.trade == pytest.approx(own["trade"], abs=0.02 * abs(one.delta))
    assert "AAA (lines 1 to 4); CCC (lines 9 to 12)" in " ".join(one.omissions)
    assert one.underlyings["beta"].item() == pytest.approx(CORRELATION * 0.3 / 0.2, abs=0.15)


def test_shares_with_no_option_are_sold_and_need_no_rate():
    day = hedge_book(pd.concat({"Close": MARKET.prices}, axis=1), SHARES)
    assert day.orders[["underlying", "quantity"]].to_numpy().tolist() == [["BBB", -700]]
    assert day.tomorrow["without_trade"].std() == pytest.approx(70_000 * 0.3 / 261**0.5, rel=0.1)


@pytest.mark.slow
def test_with_costs_each_underlying_has_its_own_band(day):
    near = -day.underlyings["delta"] * [1, 0, 1.02]
    found = hedge_book(MARKET.prices, OPTIONS, quotes=CHAIN, cost=0.002, holding=near)
    own = found.underlyings
    assert found.orders["underlying"].tolist() == ["BBB"]
    assert 0.4 < own["trade"]["BBB"] / own["delta_trade"]["BBB"] < 0.95


@pytest.mark.slow
def test_the_command_writes_the_same_from_a_folder_of_chains(day, command, tmp_path):
    (tmp_path / "chains").mkdir()
    for name, own in CHAIN.groupby("underlying"):
        own.drop(columns="underlying").to_csv(tmp_path / f"chains/{name}_options.csv", index=False)
    adjusted = MARKET.prices.mul(np.where(np.arange(1500) < 1400, 0.9999, 1) * 0.95, axis=0)
    long = pd.DataFrame({"Close": MARKET.prices.stack(), "Adj Close": adjusted.stack()})
    long.rename_axis(["Date", "Ticker"]).to_csv(tmp_path / "prices.csv")
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    options = ["--quotes", "chains", "--holding", "CCC=-200", "--out", "today"]
    command("sbts-hedge", "prices.csv", "--book", "book.csv", *options)
    results = json.loads((tmp_path / "today/results.json").read_text())
    found = pd.DataFrame(results["underlyings"]).T
    np.testing.assert_allclose(found[[*GREEKS, "holding"]], day.underlyings[[*GREEKS, "holding"]])
    orders = pd.read_csv(tmp_path / "today/orders.csv")
    assert orders["quantity"].tolist() == pytest.approx(day.orders["quantity"], abs=2)
    assert results["orders"][0]["strike"] is None and results["trade"] is None
    worst = day.tomorrow["with_trade"].nsmallest(1000).mean()
    reported = results["tomorrow"]["with_trade"]["expected_shortfall"]
    assert reported == pytest.approx(-worst, rel=0.01)
    page = (tmp_path / "today/report.html").read_text("utf-8")
    assert all(x in page for x in ("Vega by expiry", "beta-weighted", f">{reported:,.0f}<"))


def test_a_name_stays_text_in_the_orders_and_the_page(command, tmp_path):
    name = "=<b>x</b>"
    MARKET.prices[["AAA"]].rename(columns={"AAA": name}).to_csv(tmp_path / "p.csv")
    OPTIONS[:1].drop(columns="underlying").to_csv(tmp_path / "b.csv", index=False)
    command("sbts-hedge", "p.csv", "--book", "b.csv", "--rate", 0, "--epochs", 1, "--out", "o")
    assert all(f"'{name}" in (tmp_path / f"o/{x}.csv").read_text() for x in ("orders", "positions"))
    assert "<b>x" not in (tmp_path / "o/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"holding": 5}, "3 underlyings, and holding names none"),
        ({"holding": {"BBB": 700}}, "Give them once"),
        ({"holding": {"DDD": 1}}, "names 'DDD'"),
        ({"dividends": {"2024-04-01": 1.0}}, "dividends names none"),
        ({"earnings": {"AAA": "04/05/2024"}}, "YYYY-MM-DD"),
        ({"beta_to": "SPY"}, "beta_to is 'SPY'"),
        ({"quotes": CHAIN.drop(columns="underlying")}, "do not say which"),
        ({"quotes": CHAIN.assign(underlying="AAAQ")}, "The chain is on AAAQ"),
        ({"quotes": CHAIN[CHAIN["type"] == "call"], "rate": None}, "No rate"),
        ({"quotes": CHAIN[CHAIN["expiry"] < "2024-04-30"], "rate": None}, "No rate"),
        ({"prices": MARKET.prices.mask(MARKET.prices == 100)}, "of BBB on the last day"),
        ({"prices": MARKET.prices.assign(CCC=150.0)}, "of CCC never moves"),
        ({"previous": "nowhere"}, "no results of a book's day"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        hedge_book(**{"prices": MARKET.prices, "book": BOOK, "rate": RATE} | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--earnings", "AAA=tomorrow"], "NAME=2024-04-25"),
        (["--holding", "AAA=1", "--holding", "2"], "names no underlying"),
        (["--holding", "AAA=1", "--holding", "AAA=2"], "twice for AAA"),
        (["--dividend", "AAA:2024-04-01=1", "--dividend", "2024-04-01=1"], "Name each"),
        (["--dividend-yield", "AAA=3"], "pass 0.03"),
    ],
)
def test_the_commands_named_values_are_checked(options, message, command):
    said = command("sbts-hedge", "p.csv", "--book", "b.csv", *options, "--out", "o", status=1)
    assert message in said.stderr
