"""Books as desks type them, and rows that cannot be used."""

import warnings

import pandas as pd
import pytest

from hedging.books import read_book
from hedging.files import Underlyings
from sbts_torch import DataWarning, InputError

HEAD = "type,strike,expiry,quantity"
TODAY = pd.Timestamp("2024-01-03")
EXPECTED = [
    ["call", 4512.5, pd.Timestamp("2024-03-15"), -1200, 100, "american", 0.185],
    ["put", 4400, pd.Timestamp("2024-06-21"), 5, 100, "european", 0.2],
]


def options_in(source, columns=("close",), multiplier=None, **reading):
    book = read_book(source, reading, Underlyings(columns, "", ()), TODAY, multiplier)
    rows = [
        [
            option.type,
            option.strike,
            option.expiry,
            each.quantity,
            each.multiplier,
            style,
            each.volatility,
        ]
        for each in book.options
        for option in [each.instrument]
        for style in ["american" if option.american else "european"]
    ]
    return pd.DataFrame(rows, columns=[*HEAD.split(","), "multiplier", "style", "volatility"])


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "book.csv").write_text(text, "utf-8")
        return options_in(tmp_path / "book.csv", **options)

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
        assert options_in(source).to_numpy().tolist() == EXPECTED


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
        ("future,100,2024-03-15,1", "the type is 'future'"),
        ("stock,100,2024-03-15,1", "the strike is '100'"),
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
        ("ticker", "AAPL", "MSFT", r"AAPL \(line 2\); MSFT \(line 3\)"),
        ("ticker", "C", "CAT", r"CAT \(line 3\)"),
        ("ticker", "7203", "6758", r"6758 \(line 3\)"),
        ("barrier", "", "80", "line 3: it has a barrier of 80, and no barrier_type"),
        ("Knock-In Level", "0", "80", "line 3: it has a barrier of 80, and no barrier_type"),
        ("Notes", "", "down and out", "line 3: it has the word"),
        ("Strike 2", "", "85", "line 3: it has '85'"),
        ("currency", "USD", "EUR", "in EUR and USD"),
        ("Units each", "100", "100", "may be the size of a contract"),
        ("multiplier", "100", "", "line 3: the multiplier is missing"),
        ("style", "american", "asian", "line 3: the style"),
        ("volatility", "0.2", "20", "line 3.*one way"),
        ("side", "long", "short", "line 2.*says long"),
    ],
)
def test_rows_that_disagree(more, first, second, message, read):
    with pytest.raises(InputError, match=message):
        read(f"{HEAD},{more}\ncall,100,2024-03-15,-3,{first}\nput,90,2024-06-21,2,{second}")


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize(
    ("heading", "rows", "held"),
    [
        ("date", ["02,call,100,-3", "03,call,100,-3"], [-3]),
        ("date", ["02,call,100,-3", "03,put,90,2"], [-3, 2]),
        ("As of", ["02,call,100,-3", "02,put,90,2", "03,call,100,-1", "04,call,100,-7"], [-1]),
        ("Trade Date", ["02,call,100,-3", "03,call,100,-3", "04,call,100,-7"], [-3, -3]),
        ("date", ["04,call,100,-3"], [-3]),
        ("date", ["02,call,100,-3", "03,call,100,-1"], None),
    ],
)
def test_dated_rows_are_trades_or_several_days_books(heading, rows, held, read):
    text = "\n".join([f"{heading},type,strike,quantity,expiry", *rows])
    text = text.replace("\n", ",2024-03-15\n2024-01-").replace("expiry,2024-03-15", "expiry")
    if held is None:
        with pytest.raises(InputError, match=r"'trade date'.*'as of'"):
            read(f"{text},2024-03-15")
    else:
        assert read(f"{text},2024-03-15")["quantity"].tolist() == held


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Trade Type", "Sell"),
        ("Anything", "Sell to Open"),
        ("Position", "Short"),
        ("B/S", "S"),
        ("Transaction", "STO"),
    ],
)
def test_a_sale_counts_under_any_heading(heading, cell, read):
    assert read(f"{HEAD},{heading}\ncall,100,2024-03-15,3,{cell}")["quantity"].tolist() == [-3]


@pytest.mark.parametrize(
    ("text", "held"),
    [
        (f"{HEAD}\nShort Put,90,2024-03-15,3\nLong Call,90,2024-03-15,2", [-3, 2]),
        ("type,strike,expiry,Long,Short\nput,90,2024-03-15,,3\nput,80,2024-03-15,2,", [-3, 2]),
        (f"{HEAD},Term\nput,90,2024-03-15,3,Short", [3]),
        (f"{HEAD},Status\nput,90,2024-03-15,3,Open\nput,80,2023-03-15,2,Closed", [3]),
        (f"{HEAD}\nput,90,2023-03-17,3\nput,90,2023-03-17,-3\nput,80,2024-03-15,2", [2]),
    ],
)
@pytest.mark.filterwarnings("ignore::sbts_torch.errors.DataWarning")
def test_other_ways_to_say_what_is_held(text, held, read):
    assert read(text)["quantity"].tolist() == held


@pytest.mark.parametrize(
    ("more", "cells", "size"),
    [
        ("Shares per contract", "50", 50),
        ("Price,Market Value", "2.5,-750", 100),
        ("Lot Size", "25", 25),
    ],
)
def test_contracts_need_their_size(more, cells, size, read):
    head, row = "type,strike,expiry,Contracts", "call,100,2024-03-15,-3"
    assert read(f"{head},{more}\n{row},{cells}")["multiplier"].tolist() == [size]
    assert read(f"{head}\n{row}", multiplier=10)["multiplier"].tolist() == [10]
    with pytest.raises(InputError, match=r"'Contracts' does not say.*--multiplier"):
        read(f"{head}\n{row}")


def test_one_call_beside_a_hundred_shares_may_be_a_contract(read):
    text = f"{HEAD}\nstock,,,100\ncall,100,2024-03-15,-1"
    with pytest.raises(InputError, match="line 3: beside 100 shares"):
        read(text)
    assert read(text, multiplier=1)["multiplier"].tolist() == [1]


def test_every_sheet_counts_but_one_of_trades_and_a_copy_stops_the_run(tmp_path):
    book = pd.DataFrame(EXPECTED, columns=[*HEAD.split(","), "multiplier", "style", "volatility"])

    def read(**sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as file:
            for name, rows in sheets.items():
                rows.to_excel(file, sheet_name=name, index=False)
        return options_in(tmp_path / "book.xlsx")["quantity"].sum()

    assert read(Calls=pd.concat([book[:1]] * 30), Puts=book[1:].iloc[:, ::-1]) == -36_000 + 5
    with pytest.warns(DataWarning, match="sheet 'Trades'"):
        assert read(Trades=book[:1], Held=book[1:]) == 5
    with pytest.warns(DataWarning, match="another day"):
        assert read(**{"2024-01-02": book, "2024-01-03": book[1:]}) == 5
    with pytest.raises(InputError, match="mostly the same options"):
        read(One=book, Two=book)
    with pytest.raises(InputError, match="sheet 'Two' lists options"):
        read(One=book, Two=book.rename(columns={"quantity": "Anzahl"}))
    with pytest.raises(InputError, match="sheet 'Two', line 3: the strike"):
        read(One=book[:1], Two=book.assign(strike=[1, -1]))


def test_headings_alone(read):
    with pytest.raises(InputError, match="one row"):
        read(HEAD)


def test_dates_whose_order_does_not_show(read):
    text = f"{HEAD}\ncall,100,03/05/2024,-3"
    with pytest.raises(InputError, match="--date-order"):
        read(text)
    assert read(text, date_order="dmy")["expiry"].tolist() == [pd.Timestamp("2024-05-03")]


@pytest.mark.parametrize(("day", "expiry"), [("15/12", "2024-05-03"), ("12/15", "2024-03-05")])
def test_the_books_own_date_shows_the_order_of_its_expiries(day, expiry, read):
    book = read(f"date,{HEAD}\n{day}/2023,call,100,03/05/2024,-3")
    assert book["expiry"].tolist() == [pd.Timestamp(expiry)]


def test_of_two_types_the_one_that_says_call_or_put(read):
    book = read("Type,Quantity,Exp Date,Strike,Call/Put\nOPTION,-1,Jan 23 2026,240,Put")
    assert book["type"].tolist() == ["put"]


def test_an_options_strike_shows_the_decimal_mark_of_the_shares(tmp_path):
    (tmp_path / "b.csv").write_text(f'{HEAD}\ncall,128.5,2024-03-15,-2000\nstock,,,"1,200"')
    book = read_book(tmp_path / "b.csv", {}, Underlyings(["A"], "", ()), TODAY)
    assert book.holding_of("A") == 1200
