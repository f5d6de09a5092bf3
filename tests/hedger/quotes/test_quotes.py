"""Reading a chain, its surface, and hedging at its quotes, on a Heston market."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from hedging import DeepHedger, EuropeanCall, SquaredError
from hedging.files import read_chain
from hedging.formulas import black, implied_spread
from hedging.hedges import listed
from hedging.jobs.with_option import choices, option_gain, training_paths
from hedging.market import QuotedMarket, cleaned, volatility
from hedging.scenarios import DailyOutlooks
from sbts_torch import InputError
from scripts.heston import Heston

SPOT, WIDE = Heston().market(260, 2, 7, 0.025, 1)
KEYS = ["date", "expiry", "strike"]
LONG = WIDE.melt(KEYS, ["call_price", "put_price"], "type", "price")
LONG["type"] = LONG["type"].str[0].str.upper()
RAW = read_chain(LONG, {}).quotes


def market_of(raw, spot=SPOT):
    chain = cleaned(raw, spot, 0.0)
    return QuotedMarket(chain, 200)


def positions_in(market):
    return listed.positions(DailyOutlooks(market, 0))


@pytest.fixture(scope="module")
def market():
    return market_of(RAW)


def test_the_heston_market_prices_and_hedges_as_its_simulation_does():
    model, one = Heston(), np.ones(1)
    spot, variance = model.paths(30_000, 21, np.random.default_rng(0))
    (price,), (hedge,) = model.calls(one, 0.04 * one, one, 21 / 252)
    assert price == pytest.approx((spot[:, -1] - 1).clip(0).mean(), rel=0.02)
    later = model.calls(spot[:, 1], variance[:, 1], one, 20 / 252)[0]
    assert hedge == pytest.approx(np.polyfit(spot[:, 1], later, 1)[0], abs=0.01)


@pytest.mark.parametrize(
    "layout",
    [
        lambda: LONG.to_csv(index=False),
        lambda: (
            LONG.assign(best_bid=LONG["price"] - 0.0005, best_offer=LONG["price"] + 0.0005, price=7)
            .rename(columns={"expiry": "exdate", "strike": "strike_price", "type": "cp_flag"})
            .to_csv(index=False, date_format="%Y%m%d")
        ),
        lambda: WIDE.set_axis(
            [
                "[QUOTE_DATE]",
                "[EXPIRE_DATE]",
                "[STRIKE]",
                "[C_LAST]",
                "[P_LAST]",
                "[UNDERLYING_LAST]",
            ],
            axis=1,
        ).to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y"),
        lambda: (
            WIDE[["date", "expiry", "call_price", "strike", "put_price"]]
            .set_axis(["Date", "Expiration Date", "Last", "Strike", "Last"], axis=1)
            .to_csv(index=False)
        ),
    ],
)
def test_vendors_layouts_give_the_same_quotes(layout, tmp_path):
    (tmp_path / "f.csv").write_text(layout())
    found = RAW[RAW["price"] > 0].merge(
        read_chain(tmp_path / "f.csv", {}).quotes, on=[*KEYS, "call"]
    )
    assert len(found) == (RAW["price"] > 0).sum()
    np.testing.assert_allclose(found["price_x"], found["price_y"])


def test_a_chain_that_cannot_be_used_says_why(tmp_path):
    for table, message in (
        (LONG.drop(columns="expiry"), "headed expiry"),
        (LONG.drop(columns="type"), "type"),
    ):
        table.to_csv(tmp_path / "f.csv", index=False)
        with pytest.raises(InputError, match=message):
            read_chain(tmp_path / "f.csv", {})
    with pytest.raises(InputError, match="one unit"):
        cleaned(RAW.assign(strike=1000 * RAW["strike"]), SPOT, 0.0)


def test_bad_quotes_are_counted_and_left_out(market):
    good, raw = market.chain.quotes, market.chain.quotes[RAW.columns].copy()
    middle = good.index[(good["delta"].abs() - 0.5).abs() < 0.1]
    crossed, dear, cheap = middle[[50, 300, 500]]
    still = good.loc[middle, "change"].abs().idxmax()
    stale = good.index[
        (good["row"] == good["row"][still] + 1)
        & (good[["expiry", "strike", "call"]] == good.loc[still, ["expiry", "strike", "call"]]).all(
            axis=1
        )
    ][0]
    raw.loc[crossed, "spread"], raw.loc[stale, "price"] = -0.1, good["price"][still]
    raw.loc[[dear, cheap], "price"] += [1, -1]
    chain = cleaned(raw, SPOT, 0.0)
    assert {cause: count for cause, count in chain.left_out.items() if count} == {
        "crossed": 1,
        "stale": 1,
        "open to arbitrage": 2,
    }
    assert (
        chain.quotes["price"].tolist() == good["price"].drop([crossed, dear, cheap, stale]).tolist()
    )
    # The day before, nobody knew that these would go wrong, so that day's hedges are scored.
    faulty = raw.loc[[dear, cheap, stale], ["expiry", "strike", "call", "price"]]
    before = chain.quotes.merge(
        faulty.assign(row=good["row"] - 1), on=["row", "expiry", "strike", "call"]
    )
    assert len(before) == 3
    np.testing.assert_allclose(before["change"], before["price_y"] - before["price_x"])


@given(st.integers(0, 999))
def test_any_factors_are_free_of_arbitrage_and_prices_invert(seed):
    factors = 1.5 * torch.randn(
        4, generator=torch.Generator().manual_seed(seed), dtype=torch.float64
    )
    factors[0] = factors[0] / 4 - 1.6
    strikes, one = (
        torch.linspace(0.5, 1.8, 200).double().round(decimals=10),
        torch.ones(()).double(),
    )
    years = torch.linspace(0.01, 1.5, 30).double()[:, None]
    spread = volatility(factors, strikes.log(), years, 0.1 * (seed % 3)) * years.sqrt()
    calls = black(one, strikes, spread, one)
    assert (calls.diff() / strikes.diff()).diff().min() > -1e-9 and calls.diff(dim=0).min() > -1e-12
    clear = calls - (1 - strikes).relu() > 1e-5
    torch.testing.assert_close(implied_spread(calls, one, strikes, one)[clear], spread[clear])


def test_the_surface_fits_and_each_contract_starts_from_its_quote(market):
    chain, rows = market.chain, market.chain.column("row").long()
    assert (market.surfaces.at_quotes(chain) - chain.column("vol")).abs().nanmedian() < 0.003
    prices = market.moved(np.arange(len(rows)), rows.numpy())
    known = ~chain.column("vol").isnan()
    torch.testing.assert_close(prices[known], chain.column("price")[known])


@pytest.mark.slow
def test_generated_options_have_no_drift_to_exploit(market):
    picks = choices(market, 10)
    paths = training_paths(DailyOutlooks(market, 0), picks[picks["row"].between(20, 199)], 10, 0)
    gains, high = paths[:, -1, :2] - paths[:, 0, :2], paths[:, 0, 2] > paths[:, 0, 2].median()
    for some in (gains[high], gains[~high]):
        assert (some.mean(0).abs() < 3.5 * some.std(0) / len(some) ** 0.5).all()


@pytest.mark.slow
def test_a_hedger_that_was_shown_only_calls_hedges_with_a_put_too():
    market = market_of(RAW[RAW["call"] == (RAW["date"] < SPOT.index[200])])
    settings = {"steps": 10, "cost": 0.0, "option_cost": 0.0, "seed": 0, "epochs": 3}
    scores = option_gain(
        DailyOutlooks(market, 0), EuropeanCall(1.0), SquaredError(), **settings
    ).scores
    assert scores.values["with_option"] < scores.values["stock_only"]


@pytest.mark.slow
def test_positions_use_nothing_later_and_beat_the_delta_on_a_sparse_chain_of_calls():
    rng, day = np.random.default_rng(0), SPOT.index[230]
    kept = SPOT.index[30:][rng.random(230) > 0.1]
    sparse = RAW[RAW["call"] & RAW["date"].isin(kept) & (rng.random(len(RAW)) > 0.3)]
    market = market_of(sparse)
    whole = positions_in(market)
    other = sparse.assign(price=sparse["price"].where(sparse["date"] <= day, 1.2 * sparse["price"]))
    changed = positions_in(market_of(other, SPOT.where(SPOT.index <= day, SPOT * 1.01)))
    count = (market.chain.quotes.loc[whole.index, "date"] <= day).sum()
    np.testing.assert_allclose(whole[:count], changed[:count], rtol=0, atol=1e-9)
    assert whole.notna().all(axis=None) and not np.allclose(whole[-5:], changed[-5:], atol=0.01)
    squares = listed.errors(market.chain, whole).pow(2).mean()
    assert squares["generated"] < 0.95 * squares["delta"]


@pytest.mark.slow
def test_a_misleading_generator_loses_its_weight_and_the_switch_removes_it(market, monkeypatch):
    held, quotes = positions_in(market), market.chain.quotes
    monkeypatch.setattr(listed, "_least_variance", lambda *_: quotes["delta"].to_numpy() + 0.5)
    misled = positions_in(market)
    assert misled["no_generator"].equals(held["no_generator"])
    assert misled["generator_weight"].max() < 0.1 < held["generator_weight"].mean()


@pytest.mark.slow
def test_the_command_writes_positions_and_shows_what_an_option_adds(command, tmp_path):
    adjusted = SPOT * np.where(np.arange(len(SPOT)) < 100, 0.97, 1)
    pd.DataFrame({"Close": SPOT, "Adj Close": adjusted}).to_csv(tmp_path / "prices.csv")
    LONG.to_csv(tmp_path / "chain.csv", index=False)
    command(
        "sbts-hedge",
        "prices.csv",
        "--quotes",
        "chain.csv",
        "--test-from",
        "2015-10-12",
        "--out",
        "a",
        "--seed",
        0,
        "--steps",
        10,
        "--epochs",
        3,
    )
    table = pd.read_csv(tmp_path / "a/positions.csv", parse_dates=KEYS[:2])
    assert list(table)[:7] == [*KEYS, "type", "generated", "delta", "hull_white"]
    assert table["date"].min() == pd.Timestamp("2015-10-12")
    table = table.merge(WIDE, on=KEYS)
    best = table["best"] - (table["type"] == "put")
    assert (table["generated"] - best).abs().mean() < 0.6 * (table["delta"] - best).abs().mean()
    results = json.loads((tmp_path / "a/results.json").read_text())
    assert results["quotes"] + sum(results["left_out"].values()) == len(LONG)
    assert sum(results["test_quotes"].values()) == len(table)
    calls = table[(table["type"] == "call") & table["delta"].between(0.05, 0.95)]
    calls = calls[(calls["expiry"] - calls["date"]).dt.days >= 14]
    after = WIDE.assign(date=WIDE["date"] - pd.offsets.BDay())
    calls = calls.merge(after[after["call_price"] > 0], on=KEYS, suffixes=("", "_next"))
    spot, move = (x[calls["date"]].to_numpy() for x in (SPOT, SPOT.diff().shift(-1)))
    error = {
        name: (((calls["call_price_next"] - calls["call_price"] - calls[name] * move) / spot) ** 2)
        for name in listed.STRATEGIES
    }
    found = results["fall_in_squared_error"]["type"]["calls"]
    for name in listed.STRATEGIES[1:]:
        ratio = error["generated"].sum() / error[name].sum()
        assert found["generated_over"][name]["value"] == pytest.approx(ratio, rel=1e-4)
    fall = 1 - error["generated"].sum() / error["delta"].sum()
    assert found["generated"]["value"] == pytest.approx(fall, abs=1e-4)
    results = results["strategies"]
    assert (
        results["with_option"]["deviation"]["value"]
        < 0.8 * results["stock_only"]["deviation"]["value"]
    )
    assert DeepHedger.load(tmp_path / "a/hedger.safetensors").hparams.instruments == 1
