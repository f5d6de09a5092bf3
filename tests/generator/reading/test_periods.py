"""Months and quarters in their spellings, and grids of them."""

import numpy as np
import pandas as pd
import pytest

from sbts_torch import InputError

QUARTERS = pd.date_range("2001-01-01", periods=40, freq="QS")
RNG = np.random.default_rng(0)
A, B = (
    pd.Series((x * np.exp(RNG.normal(0, 0.03, 40).cumsum())).round(2), QUARTERS) for x in (9, 70)
)
ROMAN = ["I", "II", "III", "IV"]


def grid(*series, first=""):
    """A line for each year, with each series' four values."""
    values = np.hstack([x.to_numpy().reshape(10, 4) for x in series])
    return [f"{first}{2001 + k}," + ",".join(map(str, row)) for k, row in enumerate(values)]


@pytest.mark.parametrize(
    "pattern",
    [
        "{q}° Trim {d:%y}",
        "{q}er trimestre {d:%Y}",
        "{q}. Quartal {d:%Y}",
        "{r} kw. {d:%Y}",
        "{r} квартал {d:%Y}",
        "{d:%Y} {r} trim.",
        "{d:%Y}-T{q}",
        "{d:%Y}K{q}",
        "{d:%Y},{q}nd quarter",
        "{d:%Y},T{q}",
        "{d:%Y},{q}季度",
    ],
)
def test_quarters_in_words(pattern, read):
    rows = [f"{pattern.format(d=d, q=d.quarter, r=ROMAN[d.quarter - 1])},{A[d]}" for d in QUARTERS]
    heading = "a," * pattern.count(",") + "b,A"
    assert read("\n".join([heading, *rows])).to_dict() == {"A": dict(A)}


@pytest.mark.parametrize("heads", ["Qtr1,Qtr2,Qtr3,Qtr4", "I,II,III,IV", "T1,T2,T3,T4"])
def test_a_grid_of_quarters_is_one_series(heads, read):
    assert read("\n".join([f"Year,{heads}", *grid(A)])).to_dict() == {"value": dict(A)}


def test_grids_side_by_side(read):
    rows = [",A,,,,B,,,", "Year" + ",Q1,Q2,Q3,Q4" * 2, *grid(A, B)]
    assert read("\n".join(rows)).to_dict() == {"A": dict(A), "B": dict(B)}


@pytest.mark.parametrize("titled", [False, True])
def test_grids_under_each_other_whose_names_stand_once(titled, read):
    rows = [",Year,Q1,Q2,Q3,Q4"]
    for name, series in {"A": A, "B": B}.items():
        first, second, *rest = grid(series, first=",")
        rows += [name, first, second] if titled else [name + first, f"(in English){second}"]
        rows += rest
    assert read("\n".join(rows)).to_dict() == {"A": dict(A), "B": dict(B)}


def test_of_quarters_and_months_side_by_side_the_months_are_read(read):
    months = A.set_axis(pd.date_range("2001-01-01", periods=40, freq="MS"))[:36]
    years = months.to_numpy().reshape(3, 12)
    table = pd.DataFrame(np.c_[years.reshape(3, 4, 3).mean(2).round(2), years], [2001, 2002, 2003])
    heading = ["1-3", "4-6", "7-9", "10-12", *range(1, 13)]
    assert read(table.to_csv(header=heading)).to_dict() == {"value": dict(months)}


def test_quintiles_are_no_quarters(read):
    rows = [f"{row},{value}" for row, value in zip(grid(A), B, strict=False)]
    found = read("\n".join(["Year,Q1,Q2,Q3,Q4,Q5", *rows]))
    assert [*found.index] == [*QUARTERS[::4]] and found["Q2"].tolist() == A[1::4].tolist()


def test_labels_that_may_be_dates_are_refused_but_a_count_is_not(read):
    rows = [f"{d.quarter} dönem {d:%y},{A[d]}" for d in QUARTERS[::-1]]
    with pytest.raises(InputError, match="'4 dönem 10' is in no known date format"):
        read("\n".join([",A", *rows]))
    rows = [f"run {k},{value}" for k, value in enumerate(A)]
    assert read("\n".join([",A", *rows]))["A"].tolist() == A.tolist()


@pytest.mark.parametrize("periods", [4, 12])
@pytest.mark.parametrize("headed", [False, True])
def test_values_that_run_on_from_row_to_row_are_one_series(periods, headed, read):
    dates = pd.date_range("1990-01-01", periods=30 * periods, freq=f"{12 // periods}MS")
    walk = (100 + np.random.default_rng(1).normal(0.2, 1, len(dates)).cumsum()).round(2)
    frame = pd.DataFrame(walk.reshape(30, -1), range(1990, 2020), range(1, periods + 1))
    found = read(frame[::-1].to_csv(header=headed, index_label="Year"))
    assert found.to_dict() == {"value": dict(zip(dates, walk, strict=True))}


@pytest.mark.parametrize("width", [4, 12])
@pytest.mark.parametrize("growth", [0, 3])
def test_yearly_series_that_move_together_are_no_grid(width, growth, read):
    rng = np.random.default_rng(2)
    common = 100 + rng.normal(growth, 1, (30, 1)).cumsum(0)
    values = (common + 0.1 * np.arange(width) + rng.normal(0, 0.1, (30, width))).round(2)
    found = read(pd.DataFrame(values, range(1990, 2020)).to_csv(header=False))
    assert np.array_equal(found, values)


def test_an_amount_in_thousands(read):
    found = read("date,A\n2020-01-01,$376K\n2020-02-01,$1.2M\n2020-03-01,$990K")
    assert found["A"].tolist() == [376e3, 1.2e6, 990e3]


NUMERALS = [*ROMAN, "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]


@pytest.mark.parametrize("months", [1, 3, 6])
@pytest.mark.parametrize(
    "pattern", ["{y} {r}", "{r}/{y}", "{y}-{n}", "{n:02}.{y}", "{y}/{m}-{last}."]
)
def test_only_the_column_tells_months_from_quarters(pattern, months, read):
    dates = pd.date_range("2001-01-01", periods=40, freq=f"{months}MS")
    rows = ["date,A"]
    for day, value in zip(dates, A, strict=True):
        n, last = (day.month - 1) // months + 1, day.month + months - 1
        rows += [pattern.format(y=day.year, n=n, r=NUMERALS[n - 1], m=day.month, last=last)]
        rows[-1] += f",{value}"
    assert read("\n".join(rows)).to_dict() == {"A": dict(zip(dates, A, strict=True))}


@pytest.mark.parametrize("pattern", ["{d:%Y},{r}", "1.{r}.{d:%Y}"])
def test_months_in_roman_numerals(pattern, read):
    prices = A.set_axis(pd.date_range("2001-01-01", periods=40, freq="MS"))
    rows = [f"{pattern.format(d=d, r=NUMERALS[d.month - 1])},{x}" for d, x in prices.items()]
    heading = "a," * pattern.count(",") + "b,A"
    assert read("\n".join([heading, *rows])).to_dict() == {"A": dict(prices)}


@pytest.mark.parametrize("way", [1, -1])
def test_of_trades_in_one_second_the_last_is_read(way, read):
    seconds = np.random.default_rng(3).choice([0, 0, 1, 7, 40], 200).cumsum()
    trades = pd.Series(100 + np.arange(200) % 7 / 4, pd.to_datetime(1.6e9 + seconds, unit="s"))
    found = read(trades[::way].to_csv(header=["A"], index_label="time"))
    assert found["A"].to_dict() == trades.groupby(level=0).last().to_dict()
