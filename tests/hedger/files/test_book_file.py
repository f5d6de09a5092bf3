"""Books as desks export them, and rows that cannot be used."""

import warnings

import pandas as pd
import pytest
from hedging.desk import read_book

from sbts_torch import DataWarning, InputError

HEAD = "type,strike,expiry,quantity"
EXPECTED = [
    ["call", 4512.5, pd.Timestamp("2024-03-15"), -1200, 100, "american", 0.185],
    ["put", 4400, pd.Timestamp("2024-06-21"), 5, 100, "european", 0.2],
]


@pytest.fixture
def read(tmp_path):
    def from_text(text, **reading):
        (tmp_path / "book.csv").write_text(text, "utf-8")
        return read_book(tmp_path / "book.csv", reading)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        f"{HEAD},multiplier,style,volatility\ncall,4512.5,2024-03-15,-1200,100,american,0.185\n"
        "put,4400,2024-06-21,5,100,,0.2",
        "Book of 1.3.2024\n\nC/P;Strike Price;Expiration Date;Qty;Contract Size;Exercise;IV\n"
        "C;4.512,50;15.03.2024;-1.200;100;A;18,5%\n\nP;4.400,00;21.06.2024;5;100;E;20%\n",
        "Symbol\tSide\tLots\tRight\tK\tExp\tMult\tStyle\tImplied Vol (%)\n"
        "SPX240315C\tSell\t1200\tCALL\t4512.5\t20240315\t100\tAmer\t18.5\n"
        "SPXW240621P\tBuy\t5\tPUT\t4400\t20240621\t100\tEuro\t20\n",
        'OptionType,StrikePrice,Maturity,Position,Multiplier,ExerciseStyle,Sigma\nCalls,"$4,512.50",'
        '15-Mar-24,"(1,200)",100,American,0.185\nPuts,"$4,400.00",21-Jun-24,+5,100,European,0.2',
    ],
)
def test_forms_of_one_book(text, read):
    assert read(text).to_numpy().tolist() == EXPECTED


def test_a_workbook_and_a_frame(tmp_path):
    frame = pd.DataFrame(EXPECTED, columns=[*HEAD.split(","), "multiplier", "style", "volatility"])
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    for source in (tmp_path / "book.xlsx", frame, frame.set_index("expiry")):
        assert read_book(source, {}).to_numpy().tolist() == EXPECTED


def test_what_is_not_used_is_named(read):
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        book = read(f"{HEAD},Trader,vol\ncall,100,2024-03-15,-3,Kim,18\nTotal,,,-3,,\nChecked")
    assert book["volatility"].tolist() == [0.18]
    said = " ".join(str(each.message) for each in caught)
    assert all(x in said for x in ("'Trader'", "line 3, 'Total'", "line 4, 'Checked'", "percent"))


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("stock,100,2024-03-15,1", "the type is 'stock'"),
        (",100,2024-03-15,1", "the type is missing"),
        ("put,,2024-03-15,1", "the strike is missing"),
        ("put,-5,2024-03-15,1", "the strike is '-5'"),
        ("put,ATM,2024-03-15,1", "'ATM' is not a number"),
        ("put,100,,1", "the expiry is missing"),
        ("put,100,30,1", "the expiry is '30'"),
        ("put,100,Mar 2024,1", "the expiry is 'Mar 2024'"),
        ("put,100,2024-03,1", "the expiry is '2024-03'"),
        ("put,100,2024-02-30,1", "'2024-02-30' is not a date"),
        ("put,100,2024-03-15,", "the quantity is missing"),
        ("put,100,2024-03-15,1,000", "the row has more cells"),
        ("put", "the strike is missing"),
    ],
)
def test_a_row_that_cannot_be_used_is_named_wherever_it_stands(row, message, place, read):
    rows = ["call,100,2024-03-15,-3", "put,90,2024-06-21,2"]
    rows.insert(place, row)
    with pytest.raises(InputError, match=f"book.csv, line {place + 2}: {message}"):
        read("\n".join([HEAD, *rows]))


@pytest.mark.parametrize(
    ("more", "first", "second", "message"),
    [
        ("ticker", "AAPL", "MSFT", "line 3.*one underlying"),
        ("ticker", "C", "CAT", "line 3.*one underlying"),
        ("ticker", "7203", "6758", "line 3.*one underlying"),
        ("multiplier", "100", "", "line 3: the multiplier is missing"),
        ("style", "american", "asian", "line 3: the style"),
        ("volatility", "0.2", "20", "line 3.*one way"),
        ("side", "long", "short", "line 2.*says long"),
    ],
)
def test_rows_that_disagree(more, first, second, message, read):
    with pytest.raises(InputError, match=message):
        read(f"{HEAD},{more}\ncall,100,2024-03-15,-3,{first}\nput,90,2024-06-21,2,{second}")


def test_two_days_or_another_underlying_get_a_warning(read):
    rows = "2024-01-02,GOOG,call,100,2024-03-15,-3\n2024-01-03,GOOG,call,100,2024-03-15,-3"
    with pytest.warns(DataWarning, match="2 dates"), pytest.warns(DataWarning, match="'AAPL'"):
        read(f"date,ticker,{HEAD}\n{rows}", ticker=["AAPL"])


def test_headings_alone(read):
    with pytest.raises(InputError, match="one row"):
        read(HEAD)


def test_dates_whose_order_does_not_show(read):
    text = f"{HEAD}\ncall,100,03/05/2024,-3"
    with pytest.raises(InputError, match="--date-order"):
        read(text)
    assert read(text, date_order="dmy")["expiry"].tolist() == [pd.Timestamp("2024-05-03")]


@pytest.mark.parametrize(("day", "expiry"), [("15/04", "2024-05-03"), ("02/15", "2024-03-05")])
def test_the_books_own_date_shows_the_order_of_its_expiries(day, expiry, read):
    book = read(f"date,{HEAD}\n{day}/2024,call,100,03/05/2024,-3")
    assert book["expiry"].tolist() == [pd.Timestamp(expiry)]


def test_of_two_types_the_one_that_says_call_or_put(read):
    with pytest.warns(DataWarning, match="not used: 'Type'"):
        book = read("Type,Quantity,Exp Date,Strike,Call/Put\nOPTION,-1,Jan 23 2026,240,Put")
    assert book["type"].tolist() == ["put"]
