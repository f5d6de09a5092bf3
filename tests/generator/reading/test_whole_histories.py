"""Files that hold one history in pieces or among other things, each read whole and right."""

import io

import numpy as np
import pandas as pd
import pytest

from sbts_torch import DataWarning, InputError
from scripts.benchmarks import known_laws

BARS = known_laws.bars(np.random.default_rng(0), 700)
CLOSE = BARS["Close"]


def workbook(sheets, titled=False):
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as book:
        for name, frame in sheets.items():
            headed = not name.startswith("more")
            frame.to_excel(book, sheet_name=name, index=False, startrow=2 * titled, header=headed)
            if titled:
                book.sheets[name]["A1"] = f"Prices for {name}"
    return buffer.getvalue()


ROWS = BARS.reset_index()
AS_TEXT = ROWS.assign(date=ROWS["date"].dt.strftime("%d/%m/%Y"))
PIECES = {
    "by year": {str(year): x for year, x in ROWS.groupby(ROWS["date"].dt.year)},
    "newest first": {"new": ROWS[:399:-1], "old": ROWS[399::-1]},
    "with a repeated row": {"a": ROWS[:301], "b": ROWS[300:]},
    "in another order": {"a": ROWS[:300], "b": ROWS[300:].iloc[:, ::-1].rename(columns=str.upper)},
    "with a short last one": {"a": AS_TEXT[:697], "b": AS_TEXT[697:]},
    "beside an excerpt": {"last week": ROWS[-5:], "a": ROWS[:300], "b": ROWS[300:]},
    "with an update": {"a": ROWS[:693], "update": ROWS[690:]},
    "out of order": {"a": ROWS[:200], "c": ROWS[400:], "b": ROWS[200:400]},
    "under other words": {
        "a": ROWS[:300],
        "b": ROWS[300:].rename(columns={"date": "Trade Date", "Close": "Close Price"}),
    },
    "beside notes": {"notes": pd.DataFrame({"Source": ["ours"]}), "a": ROWS[:300], "b": ROWS[300:]},
}


@pytest.mark.parametrize("titled", [False, True])
@pytest.mark.parametrize("kind", PIECES)
def test_one_history_on_several_sheets(kind, titled, read):
    assert read(workbook(PIECES[kind], titled)).iloc[:, 0].to_dict() == CLOSE.to_dict()


def test_a_forecast_is_no_part_of_the_history(read):
    with pytest.warns(DataWarning, match="but not 'Forecast'"):
        found = read(workbook({"History": ROWS[:690], "Forecast": ROWS[690:]}))
    assert found["Close"].to_dict() == CLOSE[:690].to_dict()


def test_a_sheet_may_go_on_with_no_headings_or_with_a_further_series(read):
    assert read(workbook({"a": ROWS[:300], "more": ROWS[300:]}))["Close"].tolist() == [*CLOSE]
    both = pd.DataFrame({"A": CLOSE, "B": CLOSE[::-1].to_numpy()}).reset_index()
    found = read(workbook({"a": both[:300].drop(columns="B"), "b": both[300:]}), every_row=True)
    assert found["A"].tolist() == [*CLOSE] and found["B"].dropna().tolist() == [*both["B"][300:]]


@pytest.mark.parametrize("titled", [False, True])
@pytest.mark.parametrize(
    "other",
    [
        ROWS.assign(Close=CLOSE[::-1].values)[300:],
        ROWS[:300:10],
        ROWS.assign(Close=CLOSE.values / 3)[:300],
    ],
)
def test_sheets_on_the_same_dates_or_at_another_pace_or_level_are_not_one_history(
    other, titled, read
):
    book = workbook({"first": ROWS[300:], "second": other}, titled)
    with pytest.raises(InputError, match="--sheet"):
        read(book)
    assert len(read(book, sheet="first")) == 400


def test_a_fault_on_a_later_sheet_is_named_by_a_line_that_the_summary_explains(read):
    assert "'b' from 302" in read(workbook({"a": ROWS[:300], "b": ROWS[300:]})).attrs["summary"]
    spoilt = ROWS[300:].astype({"Close": object})
    spoilt.loc[309, "Close"] = "1O1.5"
    with pytest.raises(InputError, match="line 312"):
        read(workbook({"a": ROWS[:300], "b": spoilt}))


@pytest.mark.parametrize(
    "spans",
    [
        [(1962, 2024), (1962, 2024)],
        [(1926, 1976), (1926, 1976)],
        [(1928, 1932), (1928, 1932)],
        [(1962, 2024), (1990, 2024), (1970, 1985)],
        [(1927, 1935), (1960, 2020), (1930, 1965)],
        [(1962, 2023), (1930, 2019)],
        [(1962, 1969), (2020, 2023)],
        [(1905, 2024), (1905, 2024)],
        [(1910, 2024), (1950, 2024)],
    ],
)
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("pattern", ["%m/%d/%y", "%b-%y"])
@pytest.mark.filterwarnings("ignore:There is a gap")
def test_two_digit_years_in_a_file_sorted_by_ticker(pattern, order, spans, read):
    day = 15 if "%d" in pattern else 1
    dates = {
        name: pd.date_range(f"{first}", f"{last}-12", freq="MS") + pd.Timedelta(days=day - 1)
        for name, (first, last) in zip("ABC", spans, strict=False)
    }
    rows = [
        f"{name},{date:{pattern}},{100 + k / 10 + k % 3}"
        for name, own in dates.items()
        for k, date in [*enumerate(own)][::order]
    ]
    found = read("\n".join(["ticker,date,close", *rows]), every_row=True)
    assert {x: [*found[x].dropna().index] for x in dates} == {x: [*y] for x, y in dates.items()}


@pytest.mark.parametrize(
    "labels", [("52W H", "52W L"), ("52 Week High", "52 Week Low"), ("Max 1Y", "Min 1Y")]
)
@pytest.mark.parametrize("columns", [["Close"], [*BARS]])
@pytest.mark.parametrize("rows", [120, 700])
def test_a_running_high_and_low_are_no_series(rows, columns, labels, read):
    extremes = BARS["High"].rolling(252, 1).max(), BARS["Low"].rolling(252, 1).min()
    frame = BARS[columns].assign(**dict(zip(labels, extremes, strict=True)))[:rows]
    assert list(read(frame)) == ["Close"]


def test_a_running_high_and_low_beside_a_ticker(read):
    span = CLOSE.rolling(252, 1)
    frame = pd.DataFrame({"ALFA": CLOSE, "52 Week High": span.max(), "52 Week Low": span.min()})
    assert list(read(frame)) == ["ALFA"]


def test_a_policy_rates_corridor_is_no_running_high_and_low(read):
    floor = np.repeat([5.0, 4.75, 4.5, 4.25], 175)
    rate = floor + 0.08 + np.random.default_rng(0).normal(0, 0.01, 700).round(2)
    frame = pd.DataFrame(
        {"rate": rate, "Target High": floor + 0.25, "Target Low": floor}, CLOSE.index
    )
    assert list(read(frame)) == list(frame)


def test_a_ceiling_that_is_set_and_not_reached_is_a_series(read):
    ceiling = np.repeat([130.0, 135, 140, 145, 150, 155, 160], 100) + 30
    assert list(read(pd.DataFrame({"Close": CLOSE, "Target": ceiling + 0.25}))) == [
        "Close",
        "Target",
    ]


@pytest.mark.parametrize("years", [1, 2, 4, 8, 40])
@pytest.mark.parametrize("first", [0, 5])
def test_years_quarters_and_months_under_rows_of_facts(first, years, read):
    dates = pd.date_range(end="2023-12-01", periods=12 * years, freq="MS")
    months = pd.Series(CLOSE.to_numpy()[: len(dates)], dates)[first:]
    rows = ['"Title","Prices: all items"', '"CDID","ZZ9Q"', '"Release date","16-10-2024"']
    rows += [f"{x.year},{y:.1f}" for x, y in months.resample("YS").mean().items()]
    rows += [f"{x.year} Q{x.quarter},{y:.1f}" for x, y in months.resample("QS").mean().items()]
    rows += [f"{x:%Y %b},{y}".upper() for x, y in months.items()]
    assert read("\n".join(rows)).iloc[:, 0].to_dict() == months.to_dict()
