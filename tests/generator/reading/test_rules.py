"""What is found from a file's values, in layouts that no list of words describes."""

import random
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sbts_torch import DataWarning, InputError, read_prices
from sbts_torch.containers import text
from sbts_torch.parsing import cells
from scripts.benchmarks import known_laws

BARS = known_laws.bars(np.random.default_rng(0), 60)
CLOSE = BARS["Close"]
EXTRAS = BARS.assign(
    Before=CLOSE.shift(fill_value=100),
    Percent=(100 * CLOSE.pct_change()).round(2).fillna(0),
    Mean=((BARS["High"] + BARS["Low"] + CLOSE) / 3).round(2),
    Worth=CLOSE * 48_000_000,
)


@pytest.mark.parametrize("seed", range(30))
def test_the_close_is_found_under_unknown_headings_in_any_order(seed, read):
    rng = np.random.default_rng(seed)
    names = [*BARS, *rng.choice(EXTRAS.columns[5:], rng.integers(4), replace=False)]
    frame = EXTRAS[rng.permutation(names)][:: rng.choice([1, -1])]
    frame.columns = [f"ฟ{letter}" for letter in "กขคงจฉชซญ"[: len(names)]]
    assert read(frame).iloc[:, 0].tolist() == CLOSE.tolist()
    assert read(frame, bars=True).to_numpy().tolist() == BARS.to_numpy().tolist()


def test_an_adjusted_close_is_found_and_adjusts_the_bars(read):
    split = BARS.mul(np.where(np.arange(60) < 30, 2, 1), axis=0).assign(Volume=BARS["Volume"])
    for frame in (
        split.assign(**{"Adj Close": CLOSE}),
        split.assign(x=CLOSE).set_axis([*"abcefg"], axis=1),
    ):
        assert read(frame).iloc[:, 0].tolist() == CLOSE.tolist()
        np.testing.assert_allclose(bars := read(frame, bars=True), BARS)
        assert f"not as traded, but scaled to {frame.columns[-1]!r}" in bars.attrs["summary"]
    assert "scaled" not in read(BARS, bars=True).attrs["summary"]


def test_a_yield_curve_is_no_bar(read):
    moves = np.random.default_rng(0).normal(0, [0.05, *[0.01] * 4], (200, 5)).cumsum(0)
    curve = pd.DataFrame(4 + moves[:, :1] + 0.1 * np.arange(5) + moves / 20, columns=[*"abcef"])
    assert read(curve.round(2).set_axis(pd.bdate_range("2020-01-01", periods=200))).shape == (
        200,
        5,
    )


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["贵州茅台", "平安银行"], "gbk"),
        (["三菱商事", "ソニー"], "cp932"),
        (["삼성전자", "카카오"], "cp949"),
        (["Газпром", "Аэрофлот"], "cp1251"),
        (["СБЕРБАНК", "ЛУКОЙЛ"], "cp1251"),
        (["Nestlé", "Münchener"], "cp1252"),
    ],
)
def test_names_come_out_right_in_each_code_page(names, encoding, read):
    assert list(read(BARS[["Open", "Close"]].set_axis(names, axis=1), encoding)) == names


@pytest.mark.parametrize("owners", [["x", "y"], [7203, 6758]])
def test_the_ticker_is_what_makes_dates_unique(owners, read):
    parts = [
        pd.DataFrame({"market": "main", "qq": owner, "Close": CLOSE * k})
        for k, owner in enumerate(owners, 1)
    ]
    prices = read(pd.concat(parts).reset_index())
    assert prices.to_dict("list") == {
        str(owners[0]): CLOSE.tolist(),
        str(owners[1]): (2 * CLOSE).tolist(),
    }


@pytest.mark.parametrize(
    ("heading", "spell"),
    [
        ("", lambda d: f"{d:%Y%m}"),
        ("Date", lambda d: f"{d:%Y.%m}".removesuffix("0")),
        ("Date", lambda d: f"{d.year}.{d.month}".removesuffix("0")),
        ("Date", lambda d: "Juill 2021" if d.month == 7 else f"{d:%b %Y}"),
    ],
)
def test_months(heading, spell, read):
    months = pd.date_range("2020-08-01", periods=18, freq="MS")
    lines = [f"{spell(month)},{value}" for month, value in zip(months, CLOSE, strict=False)]
    assert read("\n".join([f"{heading},Gold", *lines])).index.tolist() == months.tolist()


def test_the_first_of_several_tables_is_read(read):
    table = BARS[["Open", "Close"]].set_axis(["A", "B"], axis=1)
    prices = read(f"Value weighted\n{table.to_csv()}\nEqual weighted\n{(2 * table).to_csv()}")
    assert prices["B"].tolist() == CLOSE.tolist() and "line 64" in prices.attrs["summary"]


def test_a_series_key_with_facts_under_it(read):
    facts = ",KEY.1\nUnit,USD\nDecimals,4\nSource,a bank\nLast update,2023-06-27 15:58\n"
    assert read(facts + CLOSE.to_csv(header=False)).to_dict("list") == {"KEY.1": CLOSE.tolist()}


def test_a_negative_price_marks_a_midpoint(read):
    signed = CLOSE.where(np.arange(60) != 9, -CLOSE)
    assert read(signed.rename("PRC"))["PRC"].tolist() == CLOSE.tolist()
    with pytest.raises(InputError, match="line 11"):
        read(signed)


@pytest.mark.parametrize(
    ("code", "shift"), [(-99.99, -100), (-999, 0), (-200, 0), (99999, 0), (999, 30_000)]
)
def test_missing_value_codes_are_named_and_left_out(code, shift, read):
    with pytest.warns(DataWarning, match=f"line 7: {code} looks like a code"):
        assert len(read((CLOSE + shift).where(np.arange(60) != 5, code), log=False)) == 59


@pytest.mark.parametrize("order", [1, -1])
def test_a_lone_date_out_of_order_is_named(order, read):
    dates = CLOSE.index.where(np.arange(60) != 30, CLOSE.index[30] - pd.DateOffset(years=1))
    with pytest.warns(DataWarning, match=f"line {32 if order > 0 else 31}: the date 2011"):
        assert read(CLOSE.set_axis(dates)[::order]).index[0] == CLOSE.index[0]


def test_a_series_that_costs_the_others_their_rows_is_named(read):
    frame = pd.DataFrame({"A": CLOSE, "B": 2 * CLOSE, "NEW": CLOSE[45:]})
    with pytest.warns(DataWarning, match="'NEW' has no value on 45 of 60"):
        assert len(read(frame)) == 15
    assert read(frame, every_row=True).count().tolist() == [60, 60, 15]
    prices = read(frame.assign(NEW=CLOSE[10:], OLD=CLOSE[:5]))
    assert list(prices) == ["A", "B", "NEW"] and "left out 'OLD'" in prices.attrs["summary"]


def test_a_tick_near_zero_is_no_split(read):
    assert len(read(pd.Series(np.repeat([0.01, 0.02, 0.01, 0.03], 15), CLOSE.index))) == 60


def test_parquet_decimals_with_a_gap_first(tmp_path):
    values = [None, *(Decimal(f"1.23{k}") for k in range(3))]
    pd.DataFrame({"Close": values}, CLOSE.index[:4]).to_parquet(tmp_path / "f")
    assert read_prices(tmp_path / "f")["Close"].tolist() == [1.23, 1.231, 1.232]


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_arrow_splits_rows_as_python_does_and_knows_their_lines(ending, read, monkeypatch):
    minutes = pd.date_range("2020-01-13", periods=60, freq="37min", name="Datum")
    table = (20 * BARS).set_axis(minutes).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    lines = ["Title", "", *table.splitlines(), "", "Source: a vendor"]
    slow = read(ending.join(lines), "utf-16")
    assert slow.index.tolist() == minutes.tolist()
    monkeypatch.setattr(text, "BULK", 0)
    assert read(ending.join(lines), "utf-16").equals(slow)
    day, *prices = lines[40].split(";")
    for broken in ([day, *["12o4"] * 5], [day, *prices, "7"], ["31.02.2020 10:00", *prices]):
        with pytest.raises(InputError, match="line 41"):
            read(ending.join([*lines[:40], ";".join(broken), *lines[41:]]))


@pytest.mark.parametrize("zeros", [False, True])
def test_the_quick_tests_of_cells_agree_with_slow_ones(zeros):
    rng = random.Random(0)
    for _ in range(400):
        model = rng.choices("0123456789-/:. =é", k=3)
        texts = ["".join(model)] * rng.choice([1, 5, 100_000][: 2 + (rng.random() < 0.03)])
        model[rng.randrange(3)] = rng.choice("019/:. ")
        texts.append("".join(model))
        array = pa.array(["cut", *texts])[1:]
        kinds, places = cells.shapes(array, zeros)
        slow = [re.sub("[1-9]" if zeros else "[0-9]", "1", x) for x in texts[-2:]]
        assert [kinds[k] for k in places[-2:]] == slow
        assert cells.holds_only(array, b"-0123456789.") == (
            set("".join(texts)) <= {*"-0123456789."}
        )
        assert cells.tidied(array)[-2:].to_pylist() == [*map(cells.tidy, texts[-2:])]
