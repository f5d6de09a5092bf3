"""Chains as they come: yields, dead closes, twin roots, coin, splits and folders."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from hedging.files import read_chain
from hedging.inputs import prices_and_chain
from hedging.market import cleaned, own_prices
from hedging.market.surface import fit_surfaces
from sbts_torch import DataWarning, InputError

DATES = pd.bdate_range("2021-01-04", periods=160, name="date")
SPOT = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0, 0.0125, 160).cumsum()), DATES)
SPOT = SPOT.rename("close")
KEYS = ["date", "expiry", "strike", "call"]


def black_scholes(rate=0.0, dividend_yield=0.0, volatility=0.2):
    """A chain with its true delta, as ``truth``."""
    expiries = pd.to_datetime(["2021-04-16", "2021-09-17", "2022-06-17"])
    keys = [DATES, expiries, np.arange(70.0, 135, 5), ["call", "put"]]
    table = pd.MultiIndex.from_product(keys, names=[*KEYS[:3], "type"]).to_frame(index=False)
    table = table[table["expiry"] > table["date"]].reset_index(drop=True)
    years, side = (table["expiry"] - table["date"]).dt.days / 365, 2 * (table["type"] == "call") - 1
    spot, spread = SPOT[table["date"]].to_numpy(), volatility * np.sqrt(years)
    d1 = (np.log(spot / table["strike"]) + (rate - dividend_yield) * years) / spread + spread / 2
    delta = side * np.exp(-dividend_yield * years) * norm.cdf(side * d1)
    cash = side * table["strike"] * np.exp(-rate * years) * norm.cdf(side * (d1 - spread))
    table = table.assign(price=(spot * delta - cash).round(4), truth=delta, call=side > 0)
    return table[table["price"] > 0]


def chain_of(table, spot=SPOT, *funding):
    raw = read_chain(table.drop(columns=["truth", "call"]), {}).quotes
    chain = cleaned(raw, spot, *funding)
    assert len(chain.quotes) + sum(chain.left_out.values()) == len(table)
    return chain


def counts(chain):
    return {cause: count for cause, count in chain.left_out.items() if count}


PLAIN = black_scholes()


@pytest.mark.parametrize("kept", ["all", "one expiry's puts", "one day's puts in five", "calls"])
def test_under_a_yield_the_delta_is_the_true_one(kept):
    table = black_scholes(0.03, 0.08)
    puts = {
        "all": True,
        "one expiry's puts": table["expiry"] == "2021-09-17",
        "one day's puts in five": table["date"].isin(DATES[::5]),
        "calls": False,
    }
    table = table[table["call"] | puts[kept]]
    found = chain_of(table, SPOT, 0.03, 0.08 * (kept == "calls")).quotes.merge(table, on=KEYS)
    assert len(found) > 0.995 * len(table)
    assert (found["delta"] - found["truth"]).abs().max() < 0.005


def test_a_rate_that_was_not_stated_is_found_and_a_yield_that_cannot_be_is_asked_for():
    table = black_scholes(0.0, 0.08)
    with pytest.warns(DataWarning, match="--dividend-yield"):
        chain_of(table[table["call"]])
    with pytest.warns(DataWarning, match=r"interest is 5\.00%"):
        found = chain_of(table := black_scholes(0.05, 0.02)).quotes.merge(table, on=KEYS)
    assert len(found) > 0.995 * len(table)
    assert (found["delta"] - found["truth"]).abs().max() < 0.005


def test_interest_that_early_exercise_hides_from_box_spreads_is_found_in_the_forwards():
    table = black_scholes(0.05)
    paid = (table["strike"] - SPOT[table["date"]].to_numpy()).where(~table["call"], 0)
    with pytest.warns(DataWarning, match="interest is"):
        chain = chain_of(table.assign(price=np.maximum(table["price"], paid)))
    assert chain.rate == pytest.approx(0.05, abs=0.003) and chain.quotes["delta"].max() < 1.005


def test_no_forward_or_cleaning_depends_on_a_later_date():
    table = black_scholes(0.0, 0.02)
    table = table[table["call"] | table["date"].isin(DATES[10::7])]
    other = black_scholes(0.0, -0.05, 0.4).reindex(table.index)
    day = DATES[100]
    mixed = table.assign(price=table["price"].where(table["date"] <= day, other["price"]))
    ours, theirs = (chain_of(x).quotes.drop(columns="change") for x in (table, mixed))
    pd.testing.assert_frame_equal(ours[ours["date"] <= day], theirs[theirs["date"] <= day])


def test_a_close_with_no_trade_is_no_quote_but_a_bid_and_an_ask_are():
    table = PLAIN.assign(volume=np.where(PLAIN["date"] == DATES[50], 0, 10))
    table.loc[table.index[:7], "price"] = np.nan
    chain, dead = chain_of(table.rename(columns={"price": "close"})), (table["volume"] == 0).sum()
    assert counts(chain) == {"blank": 7, "with no trade that day": dead}
    assert chain.quotes["change"][chain.quotes["date"] == DATES[49]].isna().all()
    for live in (table.rename(columns={"price": "settle"}), table.eval("bid = price\nask = price")):
        assert counts(chain_of(live)) == {"blank": 7}


def test_a_heading_over_several_columns_counts_only_if_it_says_what_they_hold(tmp_path):
    (file := tmp_path / "chain.csv").write_text(
        "Details,,,,,Values,Underlying,Calls,Puts\n"
        "date,root,spot,expiry,strike,volume,volume,close,close\n"
        "2021-01-14,SPXW,101.5,2021-02-19,100,0,900,3.5,2\n"
        "2021-01-14,SPXW,101.5,2021-02-19,105,12,900,1.5,5\n"
    )
    found = read_chain(file, {}).quotes[["root", "own", "traded", "call", "price"]]
    assert found.to_numpy().tolist() == [
        ["SPXW", 101.5, False, True, 3.5],
        ["SPXW", 101.5, True, True, 1.5],
        ["SPXW", 101.5, False, False, 2],
        ["SPXW", 101.5, True, False, 5],
    ]


def test_two_roots_on_one_expiry_are_two_contracts():
    weekly = black_scholes(volatility=0.21)[lambda x: x["expiry"] == "2021-09-17"]
    roots = {"SPX": PLAIN, "SPXW": weekly, "SPX1": weekly[:30]}
    table = pd.concat(x.assign(underlying_symbol="^SPX", root=root) for root, x in roots.items())
    chain = chain_of(table)
    assert counts(chain) == {"not on SPX": 30}
    assert chain.quotes.groupby("root")["vol"].median().tolist() == pytest.approx([0.2, 0.21], 1e-3)
    own = chain.quotes.query("root == 'SPXW' and strike == 100 and call")
    np.testing.assert_allclose(own["change"][:-1], own["price"].diff()[1:])


@pytest.mark.parametrize("most", [1, 0.4])
def test_prices_in_coin_are_refused_even_with_none_in_the_money(most):
    table = PLAIN[PLAIN["truth"].abs() < most]
    table = table.assign(price=table["price"] / SPOT[table["date"]].to_numpy())
    with pytest.raises(InputError, match="in coin"):
        chain_of(table.assign(strike=300 * table["strike"]), 300 * SPOT)


def test_a_spread_is_no_bid_and_a_bid_in_another_unit_is_refused():
    table = PLAIN.assign(bid_ask_spread=0.01).eval("bid_price = price\nask_price = price * 1.02")
    chain = read_chain(table.drop(columns=["truth", "call", "price"]), {})
    raw = chain.quotes
    assert chain.priced_by == ["bid_price", "ask_price"]
    np.testing.assert_allclose(raw["price"], 1.01 * PLAIN["price"])
    with pytest.raises(InputError, match="both in one unit"):
        chain_of(table.assign(bid_price=table["price"] / 100))


def test_a_day_with_only_options_deep_in_the_money_has_no_surface():
    today = PLAIN["date"] == DATES[30]
    deep = today & (PLAIN["truth"] > 0.99) & (PLAIN["expiry"] == PLAIN["expiry"].min())
    table = PLAIN.assign(price=PLAIN["price"] + deep)[deep | ~today]
    chain = chain_of(table)
    assert chain.quotes["vol"][chain.quotes["row"] == 30].min() > 0.3
    level = fit_surfaces(chain, 100).factors[:, 0].exp()
    assert level[30].isnan() and (level - 0.2).nan_to_num().abs().max() < 0.01


def test_a_chain_on_something_else_is_not_given_the_built_in_prices(tmp_path):
    PLAIN.drop(columns=["truth", "call"]).assign(symbol="XYZ").to_csv(file := tmp_path / "a.csv")
    with pytest.raises(InputError, match="Pass one before --quotes"):
        prices_and_chain(None, file, {"ticker": None})


def test_prices_under_other_dates_are_refused():
    with pytest.raises(InputError, match="under the same dates"):
        chain_of(PLAIN, SPOT.shift().dropna())


@pytest.mark.parametrize("ratio", [1.5, 3, 10, 0.125])
@pytest.mark.parametrize("adjusted", [False, True])
def test_a_split_changes_no_delta_and_no_return(ratio, adjusted):
    shares = np.where(PLAIN["date"] >= DATES[80], ratio, 1)
    table = PLAIN.assign(strike=(PLAIN["strike"] / shares).round(2), price=PLAIN["price"] / shares)
    spot = SPOT / np.where(adjusted | (DATES[80] <= DATES), ratio, 1)
    with pytest.warns(DataWarning, match=f"{DATES[80].date()}.*(split|adjusted)"):
        chain = chain_of(table, spot)
    columns = [*KEYS, "price", "change", "delta"]
    pd.testing.assert_frame_equal(chain.quotes[columns], chain_of(PLAIN).quotes[columns], atol=2e-3)
    pd.testing.assert_series_equal(chain.spot, SPOT)
    assert set(chain.quotes["listed"]) == set(table["strike"])


@pytest.mark.filterwarnings("ignore:.*the price jumps")
def test_a_split_whose_strikes_match_none_is_named():
    shares = np.where(PLAIN["date"] >= DATES[80], 2.23, 1)
    table = PLAIN.assign(strike=PLAIN["strike"] / shares, price=PLAIN["price"] / shares)
    with pytest.raises(InputError, match=f"On {DATES[80].date()} .* split"):
        chain_of(table, SPOT / np.where(DATES[80] <= DATES, 2.23, 1))


@pytest.mark.slow
def test_a_folder_of_daily_files_with_its_own_underlying_is_the_same_chain(command, tmp_path):
    table = black_scholes(0.0, 0.06).drop(columns=["truth", "call"])
    table["underlying_price"] = SPOT[table["date"]].to_numpy()
    (folder := tmp_path / "chain").mkdir()
    for day, rows in table.groupby("date"):
        rows.drop(columns="date").to_csv(folder / f"xyz_{day:%Y%m%d}.csv", index=False)
    (folder / "xyz_20210402_holiday.csv").write_text("expiry,strike,type,price\n")
    (folder / "README.md").write_text("Made up.")
    with pytest.warns(DataWarning, match="README.md|no rows") as caught:
        raw = read_chain(folder, {}).quotes
    assert len(caught) == 2
    pd.testing.assert_frame_equal(raw, read_chain(table, {}).quotes)
    np.testing.assert_allclose(own_prices(raw, "xyz", "chain").prices.iloc[:, 0], SPOT)

    command(
        "sbts-hedge", "--quotes", "chain", "--out", "a", "--steps", 5, "--epochs", 2, "--seed", 0
    )
    results = json.loads((tmp_path / "a/results.json").read_text())
    assert results["dividend_yield"] == pytest.approx(0.06, abs=1e-3)
    # Under Black and Scholes nothing beats the delta by much, and the call's price is known.
    assert abs(results["fall_in_squared_error"]["type"]["calls"]["generated"]["value"]) < 0.15
    spread, kept = 0.2 * (5 / 261) ** 0.5, np.exp(-0.06 * 5 / 261)
    d1 = np.log(kept) / spread + spread / 2
    price = kept * norm.cdf(d1) - norm.cdf(d1 - spread)
    assert results["strategies"]["stock_only"]["premium"]["value"] == pytest.approx(price, rel=0.04)


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_the_other_dates_are_the_quotes_and_show_the_order_of_the_expiry(pattern, tmp_path):
    days, expiry = pd.bdate_range("2023-03-08", periods=6), pd.Timestamp("2023-04-06")
    rows = [f"{day:{pattern}},{expiry:{pattern}},95,Call.,7.5" for day in days]
    (file := tmp_path / "chain.csv").write_text(
        "\n".join(["as_of,expiry,strike,type,price", *rows])
    )
    found = read_chain(file, {}).quotes
    assert found["date"].tolist() == days.tolist() and (found["expiry"] == expiry).all()


def test_a_spreadsheets_counts_of_days_need_no_known_heading_beside_such_expiries(tmp_path):
    rows = [f"{20000 + k},{44993 + k},45022,95,call,7.5,{45100 + k}" for k in range(3)]
    (file := tmp_path / "chain.csv").write_text(
        "\n".join(["serial,as_of,expiry,strike,type,price,level", *rows])
    )
    assert read_chain(file, {}).quotes["date"].tolist() == [*pd.date_range("2023-03-08", periods=3)]


def test_a_slip_and_a_gap_in_the_prices_change_no_delta_and_are_no_move():
    late = np.where(PLAIN["date"] >= DATES[100], 1.3, 1)
    table = PLAIN.assign(strike=PLAIN["strike"] * late, price=PLAIN["price"] * late)
    spot = SPOT * np.where(DATES[100] <= DATES, 1.3, 1) * np.where(DATES[40] == DATES, 10, 1)
    with pytest.warns(DataWarning, match="slipped|gap of") as caught:
        chain = chain_of(table[~table["date"].isin(DATES[80:100])], spot.drop(DATES[80:100]))
    assert len(caught) == 2 and DATES[40] not in chain.spot.index
    assert np.log(chain.spot).diff().abs().max() < 2 * np.log(SPOT).diff().abs().max()
    sound = chain_of(PLAIN).quotes.groupby("date")["delta"].mean()
    found = chain.quotes.groupby("date")["delta"].mean()
    np.testing.assert_allclose(found, sound[found.index], atol=1e-3)
