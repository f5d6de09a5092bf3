"""Listed options among a day's orders: which are chosen, what they cost, and what they remove."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest

from hedging import hedge_book
from hedging.hedges import Choice
from sbts_torch import InputError
from scripts.lognormal_market import RATE, TODAY, LognormalMarket

MARKET = LognormalMarket(1)
CHAIN = MARKET.chain()
EXPIRY = TODAY + pd.Timedelta(days=37)
SOLD = {
    "underlying": "AAA",
    "type": "call",
    "strike": 52.5,
    "expiry": EXPIRY,
    "quantity": -20,
    "multiplier": 100,
}


def day_of(*rows, **options):
    return hedge_book(MARKET.prices, pd.DataFrame(rows), rate=RATE, **{"quotes": CHAIN} | options)


@pytest.mark.parametrize("seed", range(4))
def test_the_choice_is_near_the_best_of_all_whole_pairs(seed):
    rng = np.random.default_rng(seed)
    loadings = np.column_stack([rng.normal(size=(7, 3)), 0.3 * np.eye(7)])
    loadings[0] *= 8
    covariance, costs = loadings @ loadings.T, rng.uniform(0.02, 0.2, 6)

    def scores(quantities):
        whole = np.column_stack([np.ones(len(quantities)), quantities])
        return np.linalg.norm(whole @ loadings, axis=1) + np.abs(quantities) @ costs

    sizes = np.array(list(product(range(-40, 41), repeat=2)))
    best = min(scores(sizes @ np.eye(6)[[i, j]]).min() for i in range(6) for j in range(i))
    found = Choice(covariance, costs, np.ones(6, bool)).best([2])[2]
    assert np.count_nonzero(found) <= 2 and (found % 1 == 0).all()
    assert scores(found[None])[0] < 1.03 * best


def test_a_lone_option_is_bought_back_at_its_ask():
    day = day_of(SOLD, max_options=2)
    ask = CHAIN.query("type == 'call' and strike == 52.5 and expiry == @EXPIRY")["ask"].item()
    assert day.orders.iloc[:, 1:].to_numpy().tolist() == [
        ["call", 52.5, EXPIRY, 20, pytest.approx(ask)]
    ]
    assert day.cost == pytest.approx(2000 * ask * 0.005 / 1.005)
    np.testing.assert_allclose(day.tomorrow["with_trade"], -day.cost, atol=0.05)
    np.testing.assert_allclose(day.ladder, 0, atol=0.05)
    assert day.value == pytest.approx(-2000 * ask / 1.005) and day.delta_trade > 400


@pytest.mark.parametrize(("multiplier", "quantity"), [(100, 20), (1, 2000)])
def test_a_chains_symbols_give_its_style_and_its_lots_in_the_books_unit(multiplier, quantity):
    codes = CHAIN["expiry"].dt.strftime("%y%m%d") + CHAIN["type"].str[0].str.upper()
    symbols = "AAA" + codes + (1000 * CHAIN["strike"]).map("{:08.0f}".format)
    sold = SOLD | {"multiplier": multiplier, "quantity": -1.01 * quantity}
    day = day_of(sold, quotes=CHAIN[["bid", "ask"]].assign(symbol=symbols), max_options=1)
    assert day.hedges[["quantity", "multiplier"]].to_numpy().tolist() == [[quantity, multiplier]]
    # Net of the puts' early exercise, parity shows a higher forward.
    assert day.positions["forward"].item() > 50 * np.exp(RATE * 37 / 365) + 0.003


def test_by_default_options_are_shown_and_not_ordered():
    day = day_of(SOLD | {"strike": 51}, SOLD | {"type": "put", "strike": 48})
    choices = day.option_choices
    assert day.orders["type"].tolist() == ["stock"] and choices.index.tolist() == [0, 1, 2, 5]
    assert choices["deviation"][0] == pytest.approx(day.tomorrow["with_trade"].std(), rel=0.02)
    assert choices["deviation"].is_monotonic_decreasing
    assert choices["deviation"][2] < 0.2 * choices["deviation"][0]
    assert choices["cost"][0] == 0 < choices["cost"][1]


def test_options_that_cost_more_than_they_remove_are_not_bought():
    day = day_of(
        SOLD | {"expiry": TODAY + pd.Timedelta(days=366)},
        quotes=CHAIN[CHAIN["expiry"] > EXPIRY],
        max_options=2,
        option_cost=0.5,
    )
    assert day.hedges.empty and not day.option_choices["cost"].any()


def test_an_exotic_is_hedged_by_the_option_that_replicates_it():
    day = day_of(
        SOLD | {"barrier": 30, "barrier_type": "down-and-out"}, max_options=1, option_cost=0.0
    )
    assert day.hedges[["strike", "expiry", "quantity"]].to_numpy().tolist() == [[52.5, EXPIRY, 20]]
    left = day.option_choices["to_expiry"]
    # Derman and Kamal's error of a daily delta hedge is √(π/4) · vega · volatility / √steps.
    assert left[0] == pytest.approx(-day.vega * 20 * (np.pi / 4 / 27) ** 0.5, rel=0.4)
    assert left[1] < 0.15 * left[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_options": 2, "quotes": None}, "come from the day's chain"),
        ({"max_options": 51}, "at most 50"),
        ({"max_options": 1.5}, "max_options"),
        ({"option_cost": 2}, "For 1% pass 0.01"),
    ],
)
def test_faulty_terms_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        day_of(SOLD, **options)


@pytest.mark.slow
def test_an_order_that_was_filled_is_explained_from_that_days_mark(command, tmp_path):
    prices = MARKET.prices.copy()
    prices.loc[MARKET.tomorrow] = 51.0
    prices.to_csv(tmp_path / "prices.csv")
    CHAIN.to_csv(tmp_path / "chain.csv", index=False)
    pd.DataFrame([SOLD]).to_csv(tmp_path / "book.csv", index=False)
    flags = ["prices.csv", "--book", "book.csv", "--rate", RATE, "--out", "out", "--epochs", 1]
    first = ["--quotes", "chain.csv", "--as-of", TODAY.date(), "--max-options", 1]
    assert "Buy 20 × 100 AAA 2024-04-19 call 52.5" in command("sbts-hedge", *flags, *first).stdout
    assert pd.read_csv(tmp_path / "out" / "orders.csv")["quantity"].tolist() == [20]
    value = json.loads((tmp_path / "out" / "results.json").read_text())["value"]
    pd.DataFrame([SOLD, SOLD | {"quantity": 20}]).to_csv(tmp_path / "book.csv", index=False)
    command("sbts-hedge", *flags, "--previous", "out")
    parts = json.loads((tmp_path / "out" / "results.json").read_text())["explained"]
    assert parts == pytest.approx(
        dict.fromkeys(parts, 0) | {"new_trades": -value, "total": -value}, abs=1e-6
    )
