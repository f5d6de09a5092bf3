"""A book's marks, Greeks and trade against QuantLib, on markets whose law is known."""

import json
import math

import numpy as np
import pandas as pd
import pytest

from hedging import DeepHedger, EuropeanCall, hedge_book
from hedging.files import read_chain
from hedging.instruments import Option
from hedging.pricing import Formula, Funding
from sbts_torch import DataWarning, InputError, read_prices
from scripts.write_samples import made_up_prices
from tests.hedger.truth import lognormal, quantlib

RATE, YIELD, RISKS = 0.05, 0.03, ["value", "delta", "gamma", "vega", "theta"]
PRICES = lognormal(1, 1000, 1 / 252, 0.2, RATE - YIELD, 0)[0]
PRICES = pd.Series(100 * PRICES / PRICES[-1], pd.bdate_range(end="2024-03-13", periods=1001))
PRICES = PRICES.rename("close").rename_axis("date")
TODAY = PRICES.index[-1]
ROWS = [("call", 100, 30, -20), ("put", 95, 93, 10), ("call", 105, 184, -15)]


def book_of(rows=ROWS, **more):
    book = pd.DataFrame(rows, columns=["type", "strike", "expiry", "quantity"])
    return book.assign(expiry=TODAY + pd.to_timedelta(book["expiry"], "D"), multiplier=100, **more)


def truth(rows=ROWS, volatility=lambda strike: 0.2, spot=100, **more):
    each = [
        100
        * quantity
        * pd.Series(quantlib(side, k, days, spot, volatility(k), RATE, YIELD, **more))
        for side, k, days, quantity in rows
    ]
    return sum(each)[RISKS]


def smile(strike):
    return 0.25 - 0.003 * (strike - 100)


def chain_of(american=False, expiries=(30, 93, 184)):
    rows = [
        (TODAY + pd.Timedelta(days=days), k, side, found["value"] * 0.99, found["value"] * 1.01)
        for days in expiries
        for k in range(90, 115, 5)
        for side in ("call", "put")
        for found in [quantlib(side, k, days, 100, smile(k), RATE, YIELD, american)]
    ]
    return pd.DataFrame(rows, columns=["expiry", "strike", "type", "bid", "ask"])


def risks(day):
    return [getattr(day, name) for name in RISKS]


@pytest.fixture(scope="module")
def day():
    return hedge_book(PRICES, book_of(volatility=0.2), holding=500, rate=RATE, dividend_yield=YIELD)


@pytest.mark.slow
def test_three_expiries_against_the_closed_forms(day):
    assert risks(day) == pytest.approx(truth().tolist(), rel=1e-4)
    assert day.holding + day.trade == pytest.approx(-truth()["delta"], rel=0.02)
    assert day.delta_trade == pytest.approx(-truth()["delta"] - 500, rel=1e-4)


@pytest.mark.slow
def test_interest_does_not_tilt_the_hedge():
    rows = [("call", 100, 30, -20), ("put", 100, 30, -20)]
    low, high = (
        hedge_book(PRICES, book_of(rows, volatility=0.2), rate=rate, dividend_yield=rate)
        for rate in (0, 0.25)
    )
    # Interest on a delta that moves with the price must not pass for a risk.
    assert high.trade - high.delta_trade == pytest.approx(low.trade - low.delta_trade, abs=10)


@pytest.mark.slow
def test_a_wing_that_few_paths_reach_gets_a_steady_trade():
    prices = read_prices().iloc[:, 0][:"2018-08-16"]

    def day(strike, seed):
        book = book_of([("put", strike * prices.iloc[-1], 0, -100)], volatility=0.25)
        return hedge_book(
            prices, book.assign(expiry=prices.index[-1] + pd.Timedelta(days=7)), rate=0, seed=seed
        )

    for seed in range(3):
        found = day(0.95, seed)
        unit = (found.tomorrow["with_trade"] - found.tomorrow["without_trade"]) / found.trade
        best = -unit.cov(found.tomorrow["without_trade"]) / unit.var()
        assert found.trade == pytest.approx(best, rel=0.05)
        assert -1 < day(0.85, seed).trade < 0


def test_the_ladder_revalues_the_book(day):
    moved = truth(volatility=lambda _: 0.25, spot=95)["value"] - truth()["value"]
    assert day.ladder.loc[-0.05, 5] == pytest.approx(moved - 5 * (500 + day.trade), rel=1e-6)


def test_tomorrow_has_the_size_that_the_greeks_imply(day):
    move, found = 100 * 0.2 / 252**0.5, day.tomorrow.std()
    # The surprise is 3.5% of 20 points at three months, and each row's vega has its own life.
    vega = sum(truth([row])["vega"] * 0.7 * (91 / row[2]) ** 0.25 for row in ROWS)
    hedged = (day.gamma * move**2) ** 2 / 2 + vega**2
    assert found["with_delta_trade"] == pytest.approx(hedged**0.5, rel=0.1)
    unhedged = hedged + ((day.delta + 500) * move) ** 2
    assert found["without_trade"] == pytest.approx(unhedged**0.5, rel=0.1)


@pytest.mark.slow
def test_a_chain_of_one_day_marks_the_book_and_shows_the_yield():
    rows = [*ROWS, ("put", 97.5, 60, -5)]
    day = hedge_book(PRICES, book_of(rows, volatility=0.5), quotes=chain_of(), rate=RATE)
    assert risks(day) == pytest.approx(truth(rows, smile).tolist(), rel=1e-3)
    assert day.positions["source"].tolist() == ["quote"] * 3 + ["interpolated"]
    forwards = [100 * math.exp((RATE - YIELD) * row[2] / 365) for row in rows]
    assert day.positions["forward"].tolist() == pytest.approx(forwards, rel=1e-6)


@pytest.mark.slow
def test_an_american_chain_gives_its_forward_net_of_early_exercise():
    rows = [("put", 105, 365, -10), ("put", 97.5, 365, -10)]
    chain = chain_of(True, [365])
    day = hedge_book(PRICES, book_of(rows, style="American"), quotes=chain, rate=RATE)
    assert day.positions["forward"].iloc[0] == pytest.approx(100 * math.exp(0.02), abs=0.02)
    assert risks(day) == pytest.approx(truth(rows, smile, american=True).tolist(), rel=0.01)
    assert day.trade == pytest.approx(-day.delta, rel=0.02)


@pytest.mark.parametrize("strike", [80, 95, 100, 110, 120])
@pytest.mark.parametrize(("days", "volatility"), [(9, 0.6), (91, 0.2), (365, 0.12), (730, 0.35)])
@pytest.mark.parametrize(("side", "carry"), [("put", 0.0), ("put", 0.03), ("call", 0.08)])
def test_an_american_mark_against_a_binomial_tree(side, strike, days, volatility, carry):
    option = Option("", 1 if side == "call" else -1, strike, TODAY + pd.Timedelta(days=days), True)
    contract = Formula(option, Funding(TODAY, RATE, carry, weekend=()))
    true = quantlib(side, strike, days, 100, volatility, RATE, carry, american=True)
    found = contract.risks(100, volatility)._asdict()
    assert found["value"] == pytest.approx(true["value"], rel=0.005, abs=1e-4)
    # Within a day's move of the exercise boundary, the lattice rounds off gamma's jump.
    near = 0.95 < abs(true["delta"]) < 1
    assert found["delta"] == pytest.approx(true["delta"], abs=0.015 if near else 0.005)
    assert found["theta"] <= 0


@pytest.mark.slow
def test_a_call_before_a_cash_dividend():
    rows, ex_date = [("call", 92, 60, -10)], TODAY + pd.Timedelta(days=6)
    book = book_of(rows, volatility=0.2, style="american")
    past = {"2020-01-01": 5.0, ex_date: 2.0}
    day = hedge_book(PRICES, book, rate=RATE, dividend_yield=YIELD, dividends=past)
    true = truth(rows, american=True, dividends={6: 2.0})
    assert true["value"] < 1.05 * truth(rows, dividends={6: 2.0})["value"]
    assert [day.value, day.delta] == pytest.approx(true[:2].tolist(), rel=0.005)
    assert day.trade == pytest.approx(-true["delta"], rel=0.02)


@pytest.mark.slow
def test_with_no_mark_the_generators_volatility_is_used_and_said():
    day = hedge_book(PRICES, book_of(), rate=RATE, dividend_yield=YIELD, holding=1e6)
    assert day.positions["volatility"].tolist() == pytest.approx([0.2] * 3, rel=0.06)
    assert "generator's volatility" in day.notes[0]
    # A holding that dwarfs the book must not blur its hedge.
    assert 1e6 + day.trade == pytest.approx(-day.delta, rel=0.02)


@pytest.mark.slow
def test_costs_stop_the_trade_short_or_spare_it(day):
    def trade(holding):
        options = {"rate": RATE, "dividend_yield": YIELD, "cost": 0.002}
        return hedge_book(PRICES, book_of(volatility=0.2), holding=holding, **options).trade

    # Whalley and Wilmott's half-width, at an aversion of 100 for the book's size.
    size = abs(day.gamma) * 100**2 * 0.2**2 / 252 * (10 / 2) ** 0.5 / 0.003
    width = (1.5 * 0.002 * 100 * day.gamma**2 * size / 100) ** (1 / 3)
    assert trade(-day.delta + 0.2 * width) == 0
    # Trading once a day moves the edge in by 0.58 of a day's change in delta (Siegmund).
    edge = width - 0.58 * abs(day.gamma) * 100 * 0.2 / 252**0.5
    for side in (1, -1):
        short_by = 3 * width + side * trade(-day.delta + 3 * side * width)
        assert short_by == pytest.approx(edge, abs=0.2 * width)


@pytest.mark.slow
def test_rows_that_cancel_or_are_worthless_leave_the_trade_alone():
    padding = [("call", 100, 30, 500), ("call", 100, 30, -500), ("put", 50, 30, 5000)]
    plain, padded = (
        hedge_book(PRICES, book_of(rows, volatility=0.2), rate=0, cost=0.001).trade
        for rows in (ROWS, ROWS + padding)
    )
    assert padded == pytest.approx(plain, rel=0.01)


@pytest.mark.slow
def test_a_wing_is_not_marked_by_deep_quotes_nor_above_its_ask():
    expiry = TODAY + pd.Timedelta(days=30)
    wings = [(expiry, 70, "call", 29.6, 31), (expiry, 112, "call", np.nan, 0.02)]
    chain = pd.concat([chain_of(), pd.DataFrame(wings, columns=chain_of().columns)])
    rows = [("put", 70, 30, -1), ("call", 112, 30, -1)]
    found = hedge_book(PRICES, book_of(rows), quotes=chain, rate=RATE).positions
    assert found["volatility"].iloc[0] == pytest.approx(smile(70), rel=0.15)
    assert found["price"].iloc[1] == pytest.approx(0.02)
    assert found["source"].tolist() == ["extrapolated", "ask"]


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0, 0.003])
def test_a_sparse_chain_lends_its_skew_to_an_expiry_with_one_quote(slope):
    places = [
        (60, "put", 90),
        (60, "put", 95),
        (60, "call", 100),
        (60, "call", 105),
        (30, "call", 106),
    ]
    chain = pd.DataFrame(
        {"expiry": TODAY + pd.Timedelta(days=days), "type": side, "strike": k}
        | {"price": quantlib(side, k, days, 100, 0.25 - slope * (k - 100), 0, 0)["value"]}
        for days, side, k in places
    )
    found = hedge_book(PRICES, book_of([("put", 94, 30, -1)]), quotes=chain, rate=0).positions
    assert found["volatility"].iloc[0] == pytest.approx(0.25 + 6 * slope, rel=0.04)


@pytest.mark.slow
def test_beyond_the_chains_expiries_its_term_structure_is_not_continued():
    chain = pd.DataFrame(
        {"expiry": TODAY + pd.Timedelta(days=days), "type": side, "strike": k}
        | {"price": quantlib(side, k, days, 100, volatility, 0, 0)["value"]}
        for days, volatility in {2: 0.12, 5: 0.15, 7: 0.18}.items()
        for k in range(97, 104)
        for side in ("call", "put")
    )
    rows = [("call", 100, 365, -1), ("put", 90, 365, -1), ("put", 100, 1, -1)]
    found = hedge_book(PRICES, book_of(rows), quotes=chain, rate=0).positions
    assert found["volatility"].tolist() == pytest.approx([0.18, 0.18, 0.12], rel=0.01)
    assert set(found["source"]) == {"extrapolated"}
    assert found["forecast"].tolist() == pytest.approx([0.2, 0.2, 0.24], rel=0.1)


@pytest.mark.slow
def test_an_expiry_quoted_only_in_its_wings_is_marked_by_its_neighbours():
    wings = [
        (TODAY + pd.Timedelta(days=60), k, side, price, price)
        for side, k in {"put": 85, "call": 118}.items()
        for price in [quantlib(side, k, 60, 100, 0.36, RATE, YIELD)["value"]]
    ]
    chain = pd.concat([chain_of(), pd.DataFrame(wings, columns=chain_of().columns)])
    day = hedge_book(PRICES, book_of([("call", 100, 60, -1)]), quotes=chain, rate=RATE)
    assert day.positions["volatility"].iloc[0] == pytest.approx(smile(100), rel=0.01)


def with_quotes(chain, rows):
    more = pd.DataFrame(rows, columns=["strike", "type", "bid", "ask"])
    both = pd.concat([chain, more.assign(expiry=TODAY + pd.Timedelta(days=30))])
    return both.drop_duplicates(["expiry", "strike", "type"], keep="last")


@pytest.mark.slow
def test_stale_quotes_deep_in_the_money_mark_nothing():
    chain = with_quotes(chain_of(), [(k, "put", k - 91, k - 90.5) for k in range(120, 150, 5)])
    rows = [("call", 135, 30, -1), ("put", 135, 30, -1)]
    found = hedge_book(PRICES, book_of(rows), quotes=chain, rate=RATE).positions
    true = [quantlib(row[0], 135, 30, 100, 0.2, RATE, YIELD)["value"] for row in rows]
    assert found["price"].tolist() == pytest.approx(true, abs=0.01)
    assert found["source"].tolist() == ["extrapolated", "stale"]


@pytest.mark.slow
def test_a_wide_quote_bounds_its_own_mark_and_moves_no_other():
    wide = [(100, "put", 2, 4.4), (102, "put", 3.3, 6), (102, "call", 1.5, 2.6)]
    wide += [(97, "put", 1.7, 2.3)]
    rows = [("call", 103, 30, -1), ("put", 102, 30, -1), ("put", 97, 30, -1)]
    chain = with_quotes(chain_of(expiries=[30]), wide)
    found = hedge_book(PRICES, book_of(rows), quotes=chain, rate=RATE).positions
    assert found["volatility"].tolist()[:2] == pytest.approx([smile(103), smile(102)], rel=0.01)
    assert found["price"].iloc[2] == pytest.approx(1.7)
    assert found["source"].tolist() == ["interpolated", "spread", "spread"]


@pytest.mark.slow
def test_a_chain_that_is_wide_throughout_still_gives_its_smile():
    chain = chain_of()
    chain = chain.assign(bid=chain["bid"] / 0.99 * 0.7, ask=chain["ask"] / 1.01 * 1.3)
    found = hedge_book(PRICES, book_of(), quotes=chain, rate=RATE).positions
    assert found["volatility"].tolist() == pytest.approx([smile(x[1]) for x in ROWS], rel=0.02)


@pytest.mark.slow
def test_strikes_may_run_far_above_the_price_and_an_ask_caps_those_beyond_it():
    far = [(k, "call", 0.01, 0.01) for k in range(300, 440, 10)]
    chain = with_quotes(chain_of(expiries=[30]), [*far, (112, "call", 0, 0.02)])
    rows = [ROWS[0], ("call", 113, 30, -1)]
    found = hedge_book(PRICES, book_of(rows), quotes=chain, rate=RATE).positions
    assert [found["volatility"].iloc[0], found["price"].iloc[1]] == pytest.approx([0.25, 0.02])


def rooted(root, factor=1.0, expiries=(30, 93)):
    chain = chain_of(expiries=expiries)
    codes = chain["expiry"].dt.strftime("%y%m%d") + chain["type"].str[0].str.upper()
    symbols = root + codes + chain["strike"].map("{:05d}000".format)
    return chain.assign(contract=symbols, bid=chain["bid"] * factor, ask=chain["ask"] * factor)


@pytest.mark.slow
def test_each_root_of_a_chain_is_a_contract_of_its_own():
    parts = [rooted("SPX"), rooted("SPXW", 1.04), rooted("SPXW", 1, [184])]
    chain = pd.concat([*parts, rooted("SPX1", 0.5), rooted("XYZ", 2)])
    terms = {"quotes": chain, "rate": RATE}
    day = hedge_book(PRICES.rename("^GSPC"), book_of(), **terms)
    assert day.value == pytest.approx(truth(ROWS, smile)["value"])
    assert "40 not on ^GSPC" in day.notes[-1]
    both = hedge_book(PRICES, book_of(ROWS[:1] * 2, underlying=["SPX", "SPXW"]), **terms)
    true = truth(ROWS[:1], smile)["value"]
    assert both.positions["value"].tolist() == pytest.approx([true, 1.04 * true])


def test_a_chain_as_an_exchange_gives_it(tmp_path):
    chain = rooted("ABC")
    calls, puts = (chain[chain["type"] == x].to_dict("records") for x in ("call", "put"))
    line = "{0[expiry]:%a %b %d %Y},{0[contract]},{0[bid]},{0[ask]},{0[strike]},"
    lines = [
        "",
        "ABC Index,Last: 100,Change:  -1.5",
        '"Date: March 13, 2024, 6:00 PM EDT",Bid: 99,Ask: 101,Volume: 0',
        "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask",
        *map((line + "{1[contract]},{1[bid]},{1[ask]}").format, calls, puts),
    ]
    (tmp_path / "c.csv").write_text("\n".join(lines))
    found = read_chain(tmp_path / "c.csv", {}, dated=False).quotes.sort_values(["expiry", "strike"])
    assert found["price"].tolist() == pytest.approx((chain["bid"] / 0.99).tolist())
    assert set(found["root"]) == {"ABC"}
    keys = ["expiry", "strike", "call", "price"]
    coded = read_chain(chain[["strike", "contract", "bid", "ask"]], {}, dated=False).quotes
    assert coded[keys].to_numpy().tolist() == found[keys].to_numpy().tolist()
    parted = read_chain(chain.assign(EXP_YEAR=2024).iloc[:, ::-1], {}, dated=False).quotes
    assert parted["expiry"].tolist() == chain["expiry"].tolist()
    futures = chain.iloc[:5].assign(strike=0, type="XX")
    with pytest.warns(DataWarning, match="5 rows with no strike"):
        assert len(read_chain(pd.concat([futures, chain]), {}, dated=False).quotes) == len(chain)


@pytest.mark.slow
@pytest.mark.parametrize("weekday", ["2024-03-07", "2024-03-08"])
def test_a_fairly_marked_straddle_expects_no_gain_even_over_a_weekend(weekday):
    prices = PRICES[:weekday]
    book = book_of([(side, prices.iloc[-1], 0, -1) for side in ("call", "put")])
    day = hedge_book(prices, book.assign(expiry=prices.index[-1] + pd.Timedelta(days=7)), rate=0)
    assert abs(day.tomorrow["with_trade"].mean()) < 0.1 * day.theta


@pytest.mark.slow
def test_a_saturdays_expiry_is_settled_on_fridays_close():
    book = book_of([("call", 100, 0, -1)], volatility=0.2).assign(expiry="2024-03-09")
    prices = PRICES[:"2024-03-07"] * 100 / PRICES["2024-03-07"]
    day = hedge_book(prices, book, rate=0)
    # On half the paths it expires worthless, and its seller keeps all that it was worth.
    assert (day.tomorrow["without_trade"] > -0.999 * day.value).mean() == pytest.approx(
        0.5, abs=0.05
    )


@pytest.mark.slow
def test_a_price_that_is_not_the_chains_is_named_and_earns_nothing():
    book = book_of(ROWS[:1])
    sound = hedge_book(PRICES, book, quotes=chain_of(), rate=RATE).tomorrow["with_trade"]
    with pytest.warns(DataWarning, match="far from the price's"):
        day = hedge_book(0.97 * PRICES, book, quotes=chain_of(), rate=RATE)
    assert day.tomorrow["with_trade"].mean() == pytest.approx(sound.mean(), abs=0.1 * sound.std())


@pytest.mark.slow
def test_a_book_that_expires_today_closes_its_hedge_and_names_the_delivery():
    chain = chain_of().assign(expiry=TODAY)
    day = hedge_book(PRICES, book_of([("call", 90, 0, -10)]), holding=1000, quotes=chain)
    assert [day.value, day.trade] == pytest.approx([-10_000, -1000], abs=0.5)
    assert "-1,000 units" in day.notes[1]


@pytest.mark.slow
def test_where_volatility_rises_as_prices_fall_a_seller_holds_less():
    prices = made_up_prices(2500)["ALFA"]
    book = book_of([("call", prices.iloc[-1], 0, -10)])
    day = hedge_book(prices, book.assign(expiry=prices.index[-1] + pd.Timedelta(days=60)), rate=0)
    # The least-variance delta under the law that made these prices.
    shocks = np.random.default_rng(0).standard_t(8, (42, 400_000)) * (6 / 8) ** 0.5
    variance = day.positions["volatility"].iloc[0] ** 2 / 252
    for shock in shocks:
        shock *= variance**0.5
        variance = 2e-6 + (0.03 + 0.1 * (shock < 0)) * shock**2 + 0.9 * variance
    first, last = (np.exp(x) / np.exp(x).mean() for x in (shocks[0], shocks.sum(0)))
    true = np.cov(np.maximum(last - 1, 0) - (last - first) / 2, first)[0, 1] / first.var()
    assert day.trade < day.delta_trade - 10 and day.trade == pytest.approx(1000 * true, abs=20)
    # It is the least-variance hedge of tomorrow's marks.
    unit = (day.tomorrow["with_trade"] - day.tomorrow["without_trade"]) / day.trade
    assert day.trade == pytest.approx(
        -unit.cov(day.tomorrow["without_trade"]) / unit.var(), rel=0.03
    )


@pytest.mark.slow
def test_yesterdays_hedger_serves_another_book_in_one_round(day):
    rows = [("put", 100, 44, -30), ("call", 90, 0, 7), ("call", 101, 1, -2)]
    terms = {"rate": RATE, "dividend_yield": YIELD, "hedger": day.hedger}
    today = hedge_book(PRICES, book_of(rows, volatility=0.2), **terms)
    true = truth([rows[0], rows[2]])
    assert today.hedger.global_step == 50 < day.hedger.global_step
    assert today.value == pytest.approx(true["value"] + 7000)
    assert today.trade == pytest.approx(-true["delta"], rel=0.02)
    assert "is new" in hedge_book(PRICES, book_of(), cost=0.001, **terms).notes[-1]


@pytest.mark.slow
def test_the_command_writes_what_python_gives_and_sees_no_later_price(day, command, tmp_path):
    later = pd.Series(50.0, pd.bdate_range("2024-03-14", periods=5))
    pd.concat([PRICES, later]).rename_axis("date").rename("close").to_csv(tmp_path / "p.csv")
    book_of(volatility=0.2).to_csv(tmp_path / "b.csv", index=False)
    arguments = ["p.csv", "--book", "b.csv", "--holding", 500, "--rate", RATE]
    arguments += ["--dividend-yield", YIELD, "--as-of", "2024-03-13", "--out", "today"]
    printed = command("sbts-hedge", *arguments).stdout
    results = json.loads((tmp_path / "today/results.json").read_text())
    assert [results[name] for name in (*RISKS, "trade")] == pytest.approx([*risks(day), day.trade])
    sentence = f"Buy {day.trade:,.0f} units at 100, and so hold {500 + day.trade:,.0f}."
    assert printed.startswith(sentence) and sentence in (tmp_path / "today/report.html").read_text()
    assert pd.read_csv(tmp_path / "today/positions.csv")["vega"].sum() == pytest.approx(day.vega)
    command("sbts-hedge", *arguments, "--hedger", "today/hedger.safetensors")
    again = json.loads((tmp_path / "today/results.json").read_text())["trade"]
    assert again != day.trade and again == pytest.approx(day.trade, rel=0.02)


@pytest.mark.slow
def test_adjusted_closes_give_the_returns_and_the_traded_close_the_level(day, command, tmp_path):
    split = np.where(PRICES.index < "2024-03-01", 7, 1)
    pd.DataFrame({"Close": PRICES * split, "Adj Close": PRICES * 0.9}).to_csv(tmp_path / "p.csv")
    book_of(volatility=0.2).to_csv(tmp_path / "b.csv", index=False)
    arguments = ["--holding", 500, "--rate", RATE, "--dividend-yield", YIELD, "--out", "o"]
    assert "Warning" not in command("sbts-hedge", "p.csv", "--book", "b.csv", *arguments).stderr
    results = json.loads((tmp_path / "o/results.json").read_text())
    assert [results["spot"], results["trade"]] == pytest.approx([100, day.trade], rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--book", "b.csv", "--claim", "put"], "--claim does not apply to --book"),
        (["--holding", 5], "but to --book"),
        (["--quotes", "b.csv", "--premium", 0.02], "does not apply to a backtest at"),
        (["--book", "b.csv", "--dividend-yield", 3], "pass 0.03"),
        (["--book", "b.csv", "--dividend", "1.25"], "2024-03-15=1.25"),
        (["--book", "b.csv", "--as-of", "2024-03-10"], "no price on 2024-03-10"),
    ],
)
def test_the_command_ignores_no_option(arguments, message, command, tmp_path):
    PRICES.to_csv(tmp_path / "p.csv")
    book_of().to_csv(tmp_path / "b.csv", index=False)
    assert message in command("sbts-hedge", "p.csv", *arguments, "--out", "o", status=1).stderr
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"book": book_of([*ROWS, ("put", 90, -1, 1)])}, "line 4: the option expired"),
        ({"book": book_of([("put", 9000, 9, 1)])}, "line 1.*one unit"),
        ({"book": "book.csv"}, "no such file"),
        ({"book": [1]}, "DataFrame"),
        ({"rate": None}, "No rate of interest"),
        ({"prices": PRICES.to_numpy()}, "no dates"),
        ({"prices": pd.concat([PRICES, PRICES], axis=1)}, "one for each underlying"),
        ({"prices": pd.DataFrame({"A": PRICES, "B": PRICES})}, "line 1 names no underlying"),
        ({"quotes": chain_of().assign(date="2024-03-12")}, "no quote of that day"),
        ({"quotes": chain_of(), "prices": PRICES * 0.9}, "parity"),
        ({"quotes": rooted("ABC", 0.01)}, "in coin"),
        ({"quotes": pd.concat([rooted("ABC"), rooted("XYZ")])}, "on ABC, XYZ"),
        ({"dividends": 0.5}, "not dated"),
        ({"hedger": DeepHedger(EuropeanCall())}, "not of a book"),
        ({"holding": np.nan}, "holding"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        hedge_book(**{"prices": PRICES, "book": book_of(), "rate": RATE} | change)
