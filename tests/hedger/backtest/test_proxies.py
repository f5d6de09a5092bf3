"""Hedging with something else, on markets whose hedge ratios are known."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

from hedging import BlackScholesDelta, DeepHedger, EuropeanCall, Forward, fit, hedge_book
from hedging.hedges import Proxies, Trained
from hedging.scenarios import WARMUP, mixed, real_share, training_paths
from sbts_torch import InputError
from tests.hedger.truth import lognormal


def fuel_and_crude(length=1500):
    """Fuel has 0.4 of crude's move on the same day, and as much on the next."""
    crude, own = 0.015 * np.random.default_rng(0).standard_normal((2, length))
    fuel = 0.4 * crude + 0.4 * np.roll(crude, 1) + 0.2 * own
    prices = {"FUEL": 2 * np.exp(fuel.cumsum()), "CRUDE": 80 * np.exp(crude.cumsum())}
    return pd.DataFrame(prices, pd.bdate_range("2018-01-01", periods=length, name="date"))


def test_a_proxy_is_held_at_its_beta_and_the_other_asset_not_at_all():
    paths = torch.tensor(lognormal(5000, 6, 1 / 6, 0.2, 0, 0, assets=2) * [10, 40]).float()
    terms = {"steps": 6, "assets": 2, "hedge_with": [1]}
    delta = BlackScholesDelta(Forward(10), **terms, volatility=0.2, correlation=0.5)
    true = 0.5 * paths[:, :-1, 0] / paths[:, :-1, 1]
    torch.testing.assert_close(delta.positions(paths)[..., 1], true, rtol=1e-3, atol=0)
    hedger = DeepHedger(Forward(10), **terms, cost=0.0001, limits=(0.01, 1))
    fit(hedger, paths, epochs=2)
    held = hedger.positions(paths)
    assert not held[..., 0].any() and not delta.positions(paths)[..., 0].any()
    assert float((held[..., 1] / true).mean()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("given", [[2], [], ["CRUDE"], [0.5], [-1]])
def test_places_that_are_no_assets_are_refused(given):
    with pytest.raises(InputError, match="places of the assets"):
        DeepHedger(EuropeanCall(), assets=2, hedge_with=given)


@pytest.mark.parametrize("source", ["generated", "garch"])
def test_training_paths_keep_the_lag_of_what_is_only_observed(source):
    prices = torch.tensor(fuel_and_crude().to_numpy().copy())
    paths = training_paths(source, prices, 21, 0.001, 0, observed=[0])[0]
    fuel, crude = paths[:, WARMUP:].log().diff(dim=1).unbind(2)

    def slope(y, x):
        return float((x * (y - y.mean())).mean() / x.var())

    assert slope(fuel[:, 1:], crude[:, :-1]) == pytest.approx(0.4, abs=0.03)
    assert slope(fuel, crude) == pytest.approx(0.4, abs=0.03)
    assert slope(crude[:, 1:], crude[:, :-1]) == pytest.approx(0, abs=0.01)
    assert float(fuel.exp().mean().log()) == pytest.approx(0.001, abs=1e-4)


def test_real_windows_weigh_more_the_more_of_them_fit_side_by_side():
    lengths = [WARMUP + 21 * windows for windows in (20, 30, 60, 400)]
    assert [real_share(rows, 21, False) for rows in lengths] == [0, 0.2, 0.5, 0.7]
    assert real_share(500, 2, False) == real_share(5000, 252, False) == 0
    assert real_share(500, 21, True) == 0.7
    paths = mixed(torch.zeros(40_000, 1, 1), torch.ones(40_000, 1, 1), 0.75)
    assert [float(paths[::x].mean()) for x in (1, 4, 5)] == pytest.approx([0.75] * 3, abs=0.01)


@pytest.mark.parametrize(("share", "least", "most"), [(0.3, 0.8, 0.95), (0.8, 0.55, 0.65)])
def test_the_saved_hedger_lies_nearer_to_that_of_the_weightier_paths(share, least, most):
    """One source has the correlation 0.5 and the other 1, and so has a forward's hedge ratio."""
    loose = torch.tensor(lognormal(6000, 4, 1 / 4, 0.1, 0, 0, assets=2)).float()
    paths = {"history": loose, "generated": loose[..., [1, 1]]}
    trained = Trained(
        untrained=lambda: DeepHedger(Forward(), 4, assets=2, hedge_with=[1]),
        paths_of=lambda source: paths[source].split(5000),
        real_share=share,
        seed=0,
        epochs=4,
    )
    names = ("history", "generated", "generated_only")
    held = [float(trained[name].positions(loose)[..., 1].mean()) for name in names]
    assert held[::2] == pytest.approx([0.5, 1], abs=0.05) and least < held[1] < most


@pytest.mark.slow
def test_a_backtest_hedges_fuel_with_crude_and_says_so(command, tmp_path):
    fuel_and_crude().to_csv(tmp_path / "prices.csv")
    options = ["prices.csv", "--claim", "forward", "--epochs", 3, "--seed", 0, "--out", "out"]
    command("sbts-hedge", *options, "--hedge-with", "crude")
    results = json.loads((tmp_path / "out/results.json").read_text())
    score = {name: own["score"] for name, own in results["strategies"].items()}
    # What is left is fuel's own noise, and a day's lag at each end.
    least = 0.015 * (21 * 0.2**2 + 2 * 0.4**2) ** 0.5
    assert score["least_squares"] == pytest.approx(least, rel=0.2)
    assert score["generated"] < score["least_squares"] < 0.7 * score["delta"]
    assert results["traded"] == ["CRUDE"] and "generated_only" in score
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "the hedges trade CRUDE. FUEL is only observed" in page and "a weight of 70%" in page
    assert "units of CRUDE for each of FUEL" in page and "The hedge in CRUDE at each sale" in page
    hedger, prices = DeepHedger.load(tmp_path / "out/hedger.safetensors"), fuel_and_crude()
    assert hedger.hedge(prices[["CRUDE", "FUEL"]], sold=-5).equal(hedger.hedge(prices, sold=-5))
    windows = torch.tensor(prices.to_numpy().copy()).unfold(0, WARMUP + 22, 5).mT
    values = hedger.positions(windows) * windows[:, WARMUP:-1] / windows[:, WARMUP:-1, :1]
    assert values.mean((0, 1)).tolist() == pytest.approx([0, 0.8], rel=0.1)
    with pytest.raises(InputError, match="no column 'CRUDE'"):
        hedger.hedge(prices.rename(columns={"CRUDE": "GAS"}), sold=-5)


@pytest.mark.parametrize("held", [0, 7])
def test_a_book_on_fuel_orders_crude(held):
    prices = fuel_and_crude()
    (fuel, crude), expiry = prices.iloc[-1], prices.index[-1] + pd.Timedelta(days=90)
    row = {"underlying": "FUEL", "type": "call", "strike": fuel, "expiry": expiry}
    book = pd.DataFrame([row | {"quantity": -1000, "volatility": 0.15}])
    holding = {"FUEL": 100, "CRUDE": held}
    day = hedge_book(prices, book, rate=0, holding=holding, hedge_with="CRUDE")
    table = day.underlyings
    wanted = 0.76 * (-table.loc["FUEL", "delta"] - 100) * fuel / crude
    assert table.loc["FUEL", ["trade", "delta_trade"]].tolist() == [0, 0]
    found = table.loc["CRUDE", ["trade", "delta_trade"]] + held
    assert found.tolist() == pytest.approx([wanted] * 2, rel=0.08)
    assert day.orders["underlying"].tolist() == ["CRUDE"]
    assert any("FUEL is not traded" in note for note in day.notes)
    assert not any("hold none" in note for note in day.notes)
    with pytest.raises(InputError, match="hedge_with= names 'GAS'"):
        hedge_book(prices, book, rate=0, hedge_with="GAS")


def test_with_costs_a_proxys_holding_that_is_near_enough_stays():
    prices = fuel_and_crude()
    fuel, expiry = prices["FUEL"].iloc[-1], prices.index[-1] + pd.Timedelta(days=90)
    row = {"underlying": "FUEL", "type": "call", "strike": fuel, "expiry": expiry}
    book = pd.DataFrame([row | {"quantity": -1000, "volatility": 0.15}])

    def held_after(held, cost):
        day = hedge_book(
            prices, book, rate=0, holding={"CRUDE": held}, hedge_with="CRUDE", cost=cost
        )
        return held + day.underlyings.loc["CRUDE", "trade"]

    best = held_after(0, cost=0)
    low, same, high = (held_after(held, cost=0.01) for held in (0, best, 2 * best))
    assert same == best and 0 < low < 0.97 * best and 1.03 * best < high < 2 * best


def test_a_proxy_that_works_only_over_days_is_said_to():
    crude = fuel_and_crude()["CRUDE"]
    table = pd.DataFrame({"spot": 1.0, "delta": 1.0, "holding": 0.0}, index=["FUEL", "CRUDE"])
    for lag, count in ((0, 1), (1, 2)):
        closes = pd.DataFrame({"FUEL": crude.shift(lag), "CRUDE": crude})
        assert len(Proxies.of(closes, ["CRUDE"]).sentences(table)) == count


def test_a_forwards_premium_holds_what_the_proxys_last_move_foretells(rng):
    crude = 0.02 * torch.randn(8000, 21, generator=rng)
    fuel = 0.6 * crude[:, 1:] + 0.4 * crude[:, :-1]
    paths = torch.stack([fuel, crude[:, 1:]], 2).cumsum(1).exp()
    terms = {"assets": 2, "hedge_with": [1], "warmup": 15, "relative": True}
    hedger = DeepHedger(Forward(), 4, 4 / 252, **terms, state_premium=True)
    fit(hedger, paths)
    assert np.polyfit(crude[:, 16], hedger.premiums(paths), 1)[0] == pytest.approx(0.4, abs=0.05)
