"""One made-up book in the layouts that brokers export."""

import warnings

import pandas as pd
import pytest

from hedging.books import read_book
from hedging.files import Underlyings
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


CALL = "ACME  250321C00062500"
TYPED = "type,strike,expiry,quantity,multiplier"


@pytest.mark.parametrize(
    ("text", "held"),
    [
        (f"Symbol,Quantity,Notes|{CALL},4,sell at half", 400),
        (f"Symbol,Quantity,Cost Basis Status|{CALL},4,Covered", 400),
        (f"Symbol,Quantity,Gain Type|{CALL},4,Short", 400),
        (f"Symbol,Quantity,Short|{CALL},4,Y|{CALL},1,N", -300),
        (f"Symbol,Quantity,Short Quantity|{CALL},0,4", -400),
        (f"Symbol,Quantity|Options written,|{CALL},4|Options bought,|{CALL},1", -300),
        (f"Short positions,|Symbol,Quantity|{CALL},4", -400),
        ("Description,Quantity|Short ACME 03/21/2025 62.50 C,4", -400),
        (f"{TYPED}|Call (short),60,2025-03-21,4,100|Put Sold,60,2025-03-21,1,100", -500),
        (f"{TYPED},Type|call,60,2025-03-21,4,100,S", -400),
        (f"{TYPED},name,code,notes|call,60,2025-03-21,4,100,HEDGE,T001,roll if we touch 65", 400),
        (f"Symbol,Quantity,Close Date|{CALL},4,2025-03-01|{CALL},1,2025-02-01", 400),
        (f"Statement Date,Symbol,Quantity|2025-02-10,{CALL},-4|2025-02-11,{CALL},-4", -400),
        (f"As of,Symbol,Quantity|2025-02-11 10:00,{CALL},-4|2025-02-11 16:00,{CALL},-5", -500),
        (
            "Date,Action,Symbol,Quantity|2025-02-03,Buy,ACME250321P55,2|"
            f"2025-02-07,Sell,{CALL},4|2025-02-10,Sell,{CALL},4",
            -600,
        ),
        (f"{TYPED},Strategy|call,60,2025-03-21,4,100,Covered Call|stock,,,400,,Covered Call", -400),
        (f"{TYPED},Cr/Dr|put,60,2025-03-21,4,100,Credit|put,55,2025-03-21,1,100,Debit", -300),
        (f"{TYPED},Strategy|put,60,2025-03-21,-4,100,CSP|put,55,2025-03-21,1,100,CSP", -300),
        ("Position,Qty|Short ACME 3/21/25 60 Call,5|Long ACME 3/21/25 55 Put,3", -200),
        (
            "Symbol,Name,Quantity|ACME250321C60,ACME Covered Stock,5|ACME,Acme Corp,500|"
            "ACME250321C60000,ACME 250321 60.00C,-5",
            -500,
        ),
        (f"Symbol,Shares|{CALL},-4|Transaction Type,Symbol,Shares|Sell,{CALL},4", -400),
        ("Instrument,Qty|ACME,|150 (Wednesday) 19 MAR 25 60 CALL,-4", -600),
    ],
)
def test_whatever_says_what_is_held_counts_and_nothing_else_does(text, held, read):
    assert sum(each.units for each in read(text.replace("|", "\n"), ["ACME"]).options) == held


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Description,Quantity|ACME 03/21/2025 62.50 C,-4|Bolt Inc,500", "for Bolt Inc"),
        ("Symbol,Quantity|PM 03/21/2025 62.50 C,-4|X 03/21/2025 40 P,1", r"PM \(line 2\); X"),
        (f"Who,{TYPED}|ACME,call,60,2025-03-21,4,100|BOLT,put,60,2025-03-21,4,100", "for BOLT"),
        ("Instrument,Qty|ACME,|100 21 MAR 25 60 CALL,1|/ES,|50 21 MAR 25 60 CALL,1", "for /ES"),
        ("Symbol,Description,Qty|ACME,ACME1 03/21/2025 62.50 C,1", "for ACME1"),
        (f"Symbol,Quantity|{CALL},-4|SUM,100", "for SUM"),
        (f"Symbol,Quantity,Price,Market Value|{CALL},4,1.2,-480", "make its quantity negative"),
        (f"Symbol,Type,Quantity|{CALL},Barrier,4", "the word 'barrier'"),
        (f"product,{TYPED}|Digital,call,60,2025-03-21,4,100", "the word 'digital'"),
        (f"knockout,{TYPED}|70,call,60,2025-03-21,4,100", "under 'knockout'"),
        ("Symbol,Quantity|ACME 03/21/2025 60 Call KO 70,4", "the word 'ko 70'"),
        ("Symbol,Quantity|ACME 03/21/2025 60/65 C,4", "no one option in full"),
        (f"Symbol,Expiry,Quantity|{CALL},2025-04-17,4", "symbol says otherwise"),
        (f"{TYPED}|stock,,,300,100", "For shares"),
        (f"Symbol,type,strike,expiry,qty|{CALL},,,,1|ACME,put,60,2025-03-21,1", "line 3: the mult"),
        ("Symbol,Quantity|ACME 03/21/2025 60 Put Spread,4", "no one option in full"),
        ("Symbol,Quantity|.ACME250321P60-.ACME250321P55,4", "no one option in full"),
        (f"Symbol,Name,Quantity|{CALL},ACME Vertical,4", "line 2: .* is neither"),
        (f"Symbol,Quantity,Qty Remaining|{CALL},-10,-4", "counts otherwise"),
        (f"Symbol,Quantity,Status|{CALL},10,Partially Filled", "the status is"),
        (f"Symbol,Quantity|{CALL},-4|ACME.TO,1000", "ACME.TO may be another"),
        (f"When,Symbol,Qty|2025-02-10,{CALL},-4|2025-02-11,{CALL},-4", "under another date"),
        (f"Date,Side,Symbol,Qty|2025-02-10,Sell,{CALL},4|2025-02-11,Sell,{CALL},4", "'as of'"),
    ],
)
def test_what_could_be_misread_stops_the_run(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text.replace("|", "\n"), ["ACME"])


def test_the_latest_book_is_found_before_a_ticker_is_kept_to(read):
    rows = [f"2025-02-10,{CALL},-4", "2025-02-11,BOLT250417P140,3"]
    with pytest.raises(InputError, match="no row is on ACME"):
        read("\n".join(["As of,Symbol,Quantity", *rows]), tickers=["ACME"])


def test_a_weeklys_root_and_a_mark_beside_an_opening_date_are_kept(read):
    text = "Underlying,Description,Qty,Open Date,Mark\nSPX,SPXW 03/21/2025 6000 C,1,2025-01-06,80"
    (held,) = read(text, ["SPX"]).options
    assert (held.instrument.root, held.instrument.american, held.price) == ("SPXW", False, 80)


@pytest.mark.parametrize(
    ("text", "price"),
    [
        (f"Symbol,Qty,Close,Last|{CALL},1,1.5,1.3", 1.3),
        (f"Symbol,Qty,Last,Bid,Ask|{CALL},1,1.5,1.1,1.3", 1.2),
        (f"Positions as of 02/04/2025,,|Symbol,Qty,Mark|{CALL},1,1.5", None),
        (f"Activity Date,Symbol,Qty,Price|2/4/2025,{CALL},1,1.5", None),
    ],
)
def test_the_freshest_price_marks_an_option(text, price, read):
    assert read(text.replace("|", "\n")).options[0].price == pytest.approx(price)


def test_a_contract_that_is_not_understood_is_never_left_out_as_another_tickers(read):
    with pytest.raises(InputError, match="line 3"):
        read("Symbol,Quantity\nACME,500\nACME#C2125C600000,-5", tickers=["ACME"])


def test_a_flex_option_and_a_strike_in_thousandths(read):
    rows = ["2ACME 250321P00060010,,1", "ACME250321C21000,ACME 250321 21.00C,1"]
    options = [x.instrument for x in read("\n".join(["Symbol,Name,Qty", *rows])).options]
    assert [(x.strike, x.american) for x in options] == [(60.01, False), (21, True)]
