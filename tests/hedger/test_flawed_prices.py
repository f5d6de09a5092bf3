"""Each hedging job gives for a flawed history what it gives for the sound one, or stops."""

import json
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch

from hedging import BlackScholesDelta, EuropeanCall, hedge_book
from hedging.scenarios import joint, training
from sbts_torch import DataWarning, InputError, read_prices
from scripts.benchmarks import known_laws as laws

ROWS = np.arange(500)
STOCK = laws.dated({"ALFA": 100 * laws.walk(np.random.default_rng(0), 500)})["ALFA"].round(2)
BOOK = pd.DataFrame(
    {"type": ["call"], "strike": round(STOCK.iloc[-1]), "expiry": "2014-01-17", "quantity": -1000}
)


def times(factor, rows):
    return STOCK * np.where(rows, factor, 1)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(training, "PATHS", 2000)
    monkeypatch.setattr(joint, "PATHS", 2000)


@pytest.fixture
def day(command, tmp_path):
    """Runs the book's day on those prices, and returns the results or else the messages."""

    def run(prices, *options, status=0):
        prices.to_csv(tmp_path / "prices.csv")
        BOOK.to_csv(tmp_path / "book.csv", index=False)
        arguments = ["prices.csv", "--book", "book.csv", "--rate", 0, "--epochs", 1, *options]
        arguments += ["--out", "out"]
        said = command("sbts-hedge", *arguments, status=status).stderr
        return said if status else json.loads((tmp_path / "out/results.json").read_text())

    return run


@pytest.fixture
def backtest(command, tmp_path, monkeypatch):
    """Runs a backtest whose hedgers are not trained, and returns its PnL and its results."""
    monkeypatch.setattr(
        "hedging.hedges.trained.fit", lambda x, paths, *_, **__: x.calibrate(paths[:200])
    )

    def run(prices):
        prices.to_csv(tmp_path / "prices.csv")
        options = ["--steps", 5, "--seed", 0, "--test-from", "2013-05-01", "--out", "out"]
        command("sbts-hedge", "prices.csv", *options)
        results = json.loads((tmp_path / "out/results.json").read_text())
        return pd.read_csv(tmp_path / "out/pnl.csv", index_col=0, parse_dates=True), results

    return run


def test_a_books_day_is_that_of_the_adjusted_prices_and_says_so(day, tmp_path):
    sound, found = day(STOCK), day(times(4, ROWS < 492))
    assert [found[x] for x in ("value", "trade")] == pytest.approx([sound["value"], sound["trade"]])
    (warning,) = found["warnings"]
    assert "line 494" in warning and "4-for-1 split" in warning and sound["warnings"] == []
    assert warning in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_later_split_does_not_reach_an_earlier_day(day):
    found = day(times(0.5, ROWS > 494), "--as-of", STOCK.index[490].date())
    assert found["spot"] == STOCK.iloc[490] and found["warnings"] == []


@pytest.mark.parametrize("last", [10, 100, 0.1, 0.01, 0.5, 0.53, 1.7, 3.7, 0, "-999", "#N/A"])
def test_a_faulty_last_price_stops_the_day_and_names_its_line(last, day, tmp_path):
    prices = STOCK.astype(object)
    prices.iloc[-1] = last if isinstance(last, str) else round(last * STOCK.iloc[-1], 2)
    error = day(prices, status=1).splitlines()[-1]
    assert error.startswith("Error") and "line 501" in error and not (tmp_path / "out").exists()


def test_a_real_crash_on_the_last_day_is_marked_and_any_price_can_be_kept(day):
    assert day(times(0.6, ROWS == 499))["spot"] == 0.6 * STOCK.iloc[-1]
    assert day(times(0.5, ROWS == 499), "--keep")["spot"] == 0.5 * STOCK.iloc[-1]


def test_a_slip_in_the_close_beside_a_sound_adjusted_one_stops_the_day(day):
    both = pd.DataFrame({"Close": times(10, ROWS == 499), "Adj Close": times(0.97, ROWS < 300)})
    assert "line 501: the last close" in day(both, status=1)


@pytest.mark.parametrize("factor", [0.1, 0.35, 3])
def test_a_faulty_last_price_in_both_closes_stops_the_day(factor, day):
    prices = times(factor, ROWS == 499)
    assert "line 501" in day(pd.DataFrame({"Close": prices, "Adj Close": prices}), status=1)


def test_old_strikes_are_refused_where_the_adjusted_close_shows_a_recent_split(day):
    both = pd.DataFrame({"Close": times(0.5, ROWS > 497), "Adj Close": STOCK / 2})
    assert "near the earlier prices" in day(both, status=1)


def test_a_book_is_not_marked_at_an_adjusted_close_in_python(tmp_path):
    both = pd.DataFrame({"Close": STOCK, "Adj Close": times(0.97, ROWS < 499)})
    both.to_csv(tmp_path / "prices.csv")
    with pytest.raises(InputError, match="column='Close'"):
        hedge_book(read_prices(tmp_path / "prices.csv")[:-1], BOOK)
    assert hedge_book(read_prices(tmp_path / "prices.csv"), BOOK, rate=0).spot == STOCK.iloc[-1]


@pytest.mark.parametrize("last", [10, np.nan, 0])
def test_a_faulty_last_price_stops_the_day_in_python(last):
    with (
        pytest.warns(DataWarning) if last == last else np.errstate(),
        pytest.raises(InputError, match=str(STOCK.index[-1].date())),
    ):
        hedge_book(times(last, ROWS == 499), BOOK)


def test_a_book_that_is_struck_before_a_recent_split_is_refused():
    with pytest.warns(DataWarning), pytest.raises(InputError, match="near the earlier prices"):
        hedge_book(times(0.5, ROWS >= 495), BOOK)


def test_a_chains_strikes_show_a_books_day_a_small_split(monkeypatch):
    shown = []

    def stop(self, closes, *_):
        shown.append(closes.history.values[:, 0])
        raise KeyboardInterrupt

    monkeypatch.setattr(joint.Outlook, "__init__", stop)
    strikes = np.arange(60.0, 140, 5)
    days = [
        pd.DataFrame({"date": date, "expiry": "2014-01-17", "strike": listed, "type": "call"})
        for date, listed in zip(STOCK.index[[399, 400]], (strikes, strikes / 1.25), strict=True)
    ]
    chain = pd.concat([*days, days[1].assign(date=STOCK.index[-1])]).assign(price=1.5)
    with pytest.warns(DataWarning, match="5-for-4"), pytest.raises(KeyboardInterrupt):
        hedge_book(times(1.25, ROWS < 400), BOOK, rate=0, quotes=chain)
    np.testing.assert_allclose(shown[0], STOCK)


def test_every_strategy_gets_the_prices_without_their_splits(backtest):
    sound, found = backtest(STOCK), backtest(times(2, ROWS < 200) * np.where(ROWS < 450, 100, 1))
    pd.testing.assert_frame_equal(found[0], sound[0], atol=1e-6)
    assert len(found[1]["warnings"]) == 2 and sound[1]["warnings"] == []


@pytest.mark.parametrize("row", [150, 420])
def test_no_strategy_sees_a_slip(row, backtest):
    sound, found = backtest(STOCK)[0], backtest(times(10, row == ROWS))[0]
    assert (found.std() / sound.std()).tolist() == pytest.approx([1] * 6, abs=0.1)


def test_no_strategy_sees_a_gap_or_holds_a_claim_across_it(backtest):
    sound = backtest(STOCK)[0]
    found, results = backtest(times(0.6, ROWS < 430).drop(STOCK.index[400:430]))
    assert found.abs().max().max() < 1.5 * sound.abs().max().max()
    early = found.index[found.index < STOCK.index[430]]
    assert early[-1] == STOCK.index[392] and STOCK.index[430] in found.index
    assert any("holds a claim across it" in warning for warning in results["warnings"])


def test_highs_and_lows_follow_their_close_through_a_split(backtest):
    bars = laws.bars(np.random.default_rng(0), 500).drop(columns="Volume")
    sound, found = backtest(bars), backtest(bars.mul(np.where(ROWS < 450, 2, 1), axis=0))
    pd.testing.assert_frame_equal(found[0], sound[0], atol=1e-6)
    assert found[1]["settings"]["bars"]


def test_a_folder_keeps_no_file_of_an_earlier_job_and_every_file_of_the_users(
    day, backtest, tmp_path
):
    def names():
        return {x.name for x in (tmp_path / "out").iterdir()} - {"report.html", "results.json"}

    (tmp_path / "out").mkdir()
    (tmp_path / "out/positions.csv").write_text("mine")
    backtest(STOCK), backtest(STOCK)
    assert (tmp_path / "out/positions.csv").read_text() == "mine"
    day(STOCK)
    assert names() == {"positions.csv", "orders.csv", "hedger.safetensors"}
    backtest(STOCK)
    assert names() == {"pnl.csv", "hedger.safetensors"}


@pytest.mark.parametrize("cell", ["0", "-101.5", "-37.63", "5%"])
def test_a_message_advises_only_options_that_the_command_has(cell, day, command):
    prices = STOCK.astype(object)
    prices.iloc[[300, -1]] = cell, "0"
    advised = set(re.findall(r"--[a-z-]+", day(prices, status=1)))
    assert advised and advised <= set(re.findall(r"--[a-z-]+", command("sbts-hedge", "-h").stdout))


DELTA = BlackScholesDelta(EuropeanCall(), steps=21, maturity=21 / 252, warmup=63, relative=True)
SOLD = STOCK.index[-8]


@pytest.mark.parametrize(
    "flawed",
    [
        times(2, ROWS < 470),
        times(3, ROWS < 496),
        times(10, ROWS == 480),
        times(2, ROWS == 480),
        times(0, ROWS == 480),
        pd.concat([STOCK, STOCK[-3:-2]]),
        times(0.7, ROWS < 450).drop(STOCK.index[430:450]),
    ],
)
def test_todays_hedge_is_that_of_the_cleaned_prices(flawed):
    with pytest.warns(DataWarning):
        found = DELTA.hedge(flawed, sold=SOLD)
    assert float(found) == pytest.approx(float(DELTA.hedge(STOCK, sold=SOLD)), abs=0.005)


@pytest.mark.parametrize(
    ("terms", "flawed", "message"),
    [
        ({}, times(10, ROWS == 499), "last price"),
        ({}, times(0.5, ROWS == 499), "last price"),
        ({}, times(1.7, ROWS == 499), "last price"),
        ({}, times(np.nan, ROWS == 499), f"no value on {STOCK.index[-1].date()}"),
        ({}, STOCK.drop(STOCK.index[484:498]), "long gap"),
        ({"relative": False}, times(0.5, ROWS > 495), "old shares"),
    ],
)
@pytest.mark.filterwarnings("ignore::sbts_torch.errors.DataWarning")
def test_todays_hedge_stops_where_the_prices_leave_it_open(terms, flawed, message):
    strike = 1.0 if not terms else STOCK.iloc[480]
    terms = dict(steps=21, maturity=21 / 252, warmup=63, relative=True) | terms
    with pytest.raises(InputError, match=message):
        BlackScholesDelta(EuropeanCall(strike), **terms).hedge(flawed, sold=STOCK.index[480])


def test_todays_hedge_takes_any_table_with_dates():
    text = STOCK.set_axis(STOCK.index.strftime("%m/%d/%Y"))[::-1]
    for table in (text, pl.from_pandas(STOCK[::-1].reset_index())):
        assert DELTA.hedge(table, sold=SOLD) == DELTA.hedge(STOCK, sold=SOLD)


@pytest.mark.parametrize("step", range(1, 5))
def test_between_two_trades_the_hedge_is_the_last_trades(step):
    weekly = BlackScholesDelta(EuropeanCall(), steps=10, volatility=0.2, rebalance_every=5)
    path = torch.linspace(1, 1.1, 11)
    assert weekly.hedge(path[: 6 + step]) == weekly.hedge(path[:6]) > 0.5
    assert weekly.hedge(path[: 6 + step], holding=0.25) == 0.25


def test_a_book_is_not_marked_on_prices_that_really_went_below_zero():
    crossing = STOCK - STOCK.iloc[:250].median()
    with pytest.raises(InputError, match="on 2012-01-02, and an option's underlying must be"):
        hedge_book(crossing, BOOK)
