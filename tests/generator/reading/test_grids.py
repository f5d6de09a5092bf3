"""Quarters in words, and grids of years with their months or quarters."""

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


def test_quintiles_are_no_quarters(read):
    rows = [f"{row},{value}" for row, value in zip(grid(A), B, strict=False)]
    found = read("\n".join(["Year,Q1,Q2,Q3,Q4,Q5", *rows]))
    assert found.index.equals(QUARTERS[::4]) and found["Q2"].tolist() == A[1::4].tolist()


def test_labels_that_may_be_dates_are_refused_but_a_count_is_not(read):
    rows = [f"{d.quarter} dönem {d:%y},{A[d]}" for d in QUARTERS[::-1]]
    with pytest.raises(InputError, match="'4 dönem 10' is in no known date format"):
        read("\n".join([",A", *rows]))
    rows = [f"run {k},{value}" for k, value in enumerate(A)]
    assert read("\n".join([",A", *rows]))["A"].tolist() == A.tolist()
