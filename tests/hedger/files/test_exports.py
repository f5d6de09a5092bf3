"""One made-up book in the layouts that brokers export."""

import warnings

import pandas as pd
import pytest

from hedging.files import Underlyings, read_book
from sbts_torch import DataWarning, InputError

TODAY = pd.Timestamp("2025-02-11")
HELD = [
    ("ACME", "call", 62.5, "2025-03-21", -7, 100, True, 1.2),
    ("BOLT", "put", 140, "2025-04-17", 3, 100, True, 4.35),
]
EXPORTS = {
    "symbols and totals": """
"Positions for account 123 as of 04:10 PM ET, 2025/02/11"

"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type"
"ACME","ACME CORP","1,200","$60.00","$72,000.00","Equity"
"ACME 03/21/2025 62.50 C","CALL ACME CORP $62.5 EXP 03/21/25","-7","$1.20","-$840.00","Option"
"BOLT 04/17/2025 140.00 P","PUT BOLT INC $140 EXP 04/17/25","3","$4.35","$1,305.00","Option"
"Cash & Cash Investments","--","--","--","$900.00","Cash and Money Market"
"Account Total","--","--","--","$73,365.00","--"
""",
    "a type that is the account's": """
Account Number,Symbol,Description,Quantity,Last Price,Current Value,Average Cost Basis,Type
Z1,FAKXX**,HELD IN MONEY MARKET,900,$1.00,$900.00,,Cash
Z1,ACME,ACME CORP,1000,$60.00,$60000.00,$51.00,Cash
Z2,ACME,ACME CORP,200,$60.00,$12000.00,$55.00,Margin
Z2, -ACME250321C62.5,ACME MAR 21 2025 $62.50 CALL,-7,$1.20,-$840.00,$2.00,Margin
Z2, -BOLT250417P140,BOLT APR 17 2025 $140 PUT,3,$4.35,$1305.00,$3.00,Margin
Z2,912000AA1,UNITED STATES TREAS BILLS ZERO CPN,5000,$98.90,$4945.00,,Cash

"Date downloaded Feb-11-2025 4:10 p.m ET"
""",
    "groups under a ticker": """
Position Statement for 123 (ab12c) on 2/11/25 16:10:00

Instrument,Qty,Days,Trade Price,Mark,P/L Open
ACME,,,,,$10.00
ACME CORP COM,"+1,200",,51.00,60.00,$10.00
100 21 MAR 25 62.5 CALL,-7,38,2.00,1.20,$560.00
GONE,,,,,$0.00
GONE INC,0,,.00,12.00,$0.00
BOLT,,,,,$405.00
100 (Weeklys) 17 APR 25 140 PUT,+3,65,3.00,4.35,$405.00

BP ADJUSTMENT,$0.00
AVAILABLE DOLLARS,"$1,873.49"
""",
    "a statement with lots and trades": """
Statement,Header,Field Name,Field Value
Statement,Data,Period,"February 11, 2025"
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Close Price
Open Positions,Data,Summary,Stocks,USD,ACME,1200,1,60
Open Positions,Data,Lot,Stocks,USD,ACME,1200,1,60
Open Positions,Total,,Stocks,USD,,,,
Open Positions,Data,Summary,Equity and Index Options,USD,ACME 21MAR25 62.5 C,-7,100,1.2
Open Positions,Data,Summary,Equity and Index Options,USD,BOLT 17APR25 140 P,3,100,4.35
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,T. Price
Trades,Data,Order,Equity and Index Options,USD,BOLT 17APR25 140 P,3,3
""",
    "lots under their position": """
Symbol,Last Price $,Quantity,Price Paid $,Value $
ACME,60.00,1200,51.00,72000
     10/10/2023,60.00,1000,50.00,60000
     --,60.00,200,56.00,12000
ACME Mar 21 '25 $62.50 Call,1.20,-7,2.00,-840
BOLT Apr 17 '25 $140 Put,4.35,3,3.00,1305
CASH,,,,900
TOTAL,,,,73365
""",
    "a fund's, priced by the contract": """
Date,Ticker,Name,Price,Share Quantity,Market Value
02/12/2025,ACME,Acme Corp,60,1200,72000
02/12/2025,OTHER,ACME US 03/21/25 C62.5,120,-7,-840
02/12/2025,OTHER,BOLT US 04/17/25 P140,435,3,1305
02/12/2025,Cash&Other,Cash & Other,1,900,900
""".replace("OTHER", ""),
    "a history before the positions": """
Account Trade History
Exec Time,Side,Qty,Symbol,Exp,Strike,Type,Price
2/3/25 10:00:00,SELL,-7,ACME,21 MAR 25,62.5,CALL,2.00

Equities
Symbol,Description,Qty,Trade Price,Mark
ACME,ACME CORP,"+1,200",51.00,60.00

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Trade Price,Mark
ACME,ACME250321C62.5,21 MAR 25,62.5,CALL,-7,2.00,1.20
BOLT,BOLT250417P140,17 APR 25,140,PUT,+3,3.00,4.35
""",
}


@pytest.fixture
def read(tmp_path):
    def from_text(text, columns=("ACME", "BOLT"), tickers=()):
        (tmp_path / "book.csv").write_text(text, "utf-8")
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return read_book(tmp_path / "book.csv", {}, Underlyings(columns, "", tickers), TODAY)

    return from_text


def options_of(book):
    return [
        (x.underlying, x.type, x.strike, str(x.expiry.date()), *rest)
        for each in book.options
        for x in [each.instrument]
        for rest in [(each.quantity, each.multiplier, x.american, pytest.approx(each.price))]
    ]


@pytest.mark.parametrize("text", EXPORTS.values(), ids=EXPORTS)
def test_every_layout_gives_the_same_book(text, read):
    book = read(text)
    assert options_of(book) == HELD
    assert [book.holding_of(name) for name in ("ACME", "BOLT")] == [1200, 0]


@pytest.mark.parametrize("text", EXPORTS.values(), ids=EXPORTS)
def test_an_underlying_with_no_prices_stops_the_run_or_is_left_out_by_name(text, read):
    with pytest.raises(InputError, match=r"no prices for BOLT \(line \d+\).*--ticker"):
        read(text, ["ACME"])
    book = read(text, tickers=["acme"])
    assert options_of(book) == HELD[:1] and "leaves out BOLT (line" in book.left_out[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("ACME1 250321C00062500,ACME,-7", "no prices for ACME1"),
        ("/ESH5,,2", "line 3: '/ESH5' is neither"),
        ("ACME Mar25 62.5 Call,ACME,-7", "line 3"),
        ("ACME Mar 21 2025 62.5 Call knock-out 70,ACME,-7", "line 3: it has the word"),
        ("ACME  250321C00062500,ACME,", "line 3: the quantity is missing"),
    ],
)
def test_a_row_that_is_no_plain_contract_is_never_taken_for_one(row, message, read):
    with pytest.raises(InputError, match=message):
        read(f"Symbol,Underlying,Quantity\nBOLT  250417P00140000,BOLT,3\n{row}")


def test_a_price_of_an_earlier_day_marks_nothing_and_a_contract_has_one_mark(read):
    rows = ["2025-02-10,ACME250321C60,1,2.5", "2025-02-11,ACME250321C65,1,0.5"]
    book = read("\n".join(["Trade Date,Symbol,Qty,Price", *rows, rows[1].replace("0.5", "0.6")]))
    assert [each.price for each in book.options] == [None, 0.6, 0.6]
