"""Small files of each kind, with the right values or the right refusal."""

import gzip
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sbts_torch import DataWarning, InputError, read_prices
from sbts_torch.base.calendar import iso
from sbts_torch.containers import sources

DAYS = ["2023-03-10", "2023-03-13", "2023-03-14"]
VALUES = [1228.78, 1210.5, 1224.56]


@pytest.fixture
def read(tmp_path):
    def run(text, encoding_used="utf-8", **options):
        (tmp_path / "f.csv").write_bytes(text.replace("¶", "\n").encode(encoding_used))
        return read_prices(tmp_path / "f.csv", **options)

    return run


def rows(head, pattern, days=DAYS, values=VALUES):
    return "¶".join(
        [
            head,
            *(
                pattern.format(d=date.fromisoformat(d), v=v, n=n)
                for n, (d, v) in enumerate(zip(days, values, strict=True))
            ),
        ]
    )


@pytest.mark.parametrize(
    "text",
    [
        rows("Date,Prev Close,Close,Close Time", "{d},5,{v},16:00"),
        rows("Date,Close,Adj. Close,Adj. Open", "{d},5,{v},6"),
        rows("date,close,adjClose,splitFactor", "{d}T00:00:00.000Z,5,{v},1"),
        rows("Datum;Schluss Vortag;Schlusskurs", "{d:%d.%m.%y};5;{v}"),
        rows("Date;Clôture veille;Dernier;Plus haut", "{d:%d/%m/%Y};5;{v} €;7"),
        rows("Fecha|Cierre anterior|Cierre", "{d:%Y%m%d}|5|{v}"),
        rows("Data\tChiusura precedente\tChiusura", "{d:%d-%b-%y}\t5\tEUR {v}"),
        rows("Date,Symbol,Series,Prev Close,Last,Close,VWAP", "{d},NA,EQ,4,5,{v},6"),
        rows("Date,Price", '"{d:%A, %B %d, %Y}","${v:,}"'),
        rows("Date,Last Price", "{d:%a %b %d %Y} 00:00:00 GMT+0900 (Japan),{v}"),
        rows("time,close", "{d} 23:30:00-05:00,{v}"),
        rows("Date,Close", "{d:%m/%d/%Y} 4:00:00 PM,{v}"),
        rows(",Date,Close", "{n},{d},{v}"),
        rows("Open,Close", "{d},5,{v}"),
        rows('"","X.Open","X.Close","X.Adjusted"', '"{d}",4,5,{v}'),
        rows("Year,Month,Day,Gold", "{d.year},{d.month},{d.day},{v}"),
        rows("sep=;¶Date;Close", '="{d}";{v}'),
        rows("Date        Close", "{d}   {v}"),
        rows("Date,7203", "{d},{v}"),
        rows("Date,ACME,Volume", "{d},{v},100"),
        rows("Date,S&P 500 Index", "{d},{v}"),
        rows("", "{d},{v}"),
        rows("Export¶2023-06-01,3¶¶Date,Close", "{d},{v}") + "¶¶Average,1221.28¶Source: us",
        rows("Date,Close", "{d},{v}") + "¶Date,Close¶2023-03-14,1224.56¶2023-03-15,#N/A N/A",
        "t,c¶1678406400,1228.78¶1678665600000,1210.5¶1678752000000000,1224.56",
        "Date,Close¶44995,1228.78¶44998,1210.5¶44999,1224.56",
        "Datum;Kurs¶14. März 2023;1'224,56¶13. März 2023;1 210,50¶10. März 2023;1.228,78",
        "Fecha;Último¶mar, 14 de marzo de 2023;1224,56¶13 mar 2023;1210,5¶10 mar. 2023;1228,78",
        "Date,Close¶２０２３-03-10,１２２８．７８¶2023-03-13,1210.5¶2023-03-14,\x1b[32m1224.56\x1b[0m",
    ],
)
def test_one_series(text, read):
    prices = read(text, date_order="dmy") if "10.03.23" in text else read(text)
    assert iso(prices.index) == DAYS and prices.to_numpy().tolist() == [[v] for v in VALUES]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (rows("Date,AAPL,LOW,MSFT", "{d},{v},{v},{v}"), ["AAPL", "LOW", "MSFT"]),
        (rows("Date,A Close,A Volume,B Adj Close", "{d},{v},5,{v}"), ["A", "B"]),
        (
            rows("Price,Close,Close,Low,Low¶Ticker,A,LOW,A,LOW¶Date,,,,", "{d},{v},{v},1,1"),
            ["A", "LOW"],
        ),
        (
            rows("Ticker,A,A,B,B¶Price,Open,Close,Open,Close¶Date,,,,", "{d},1,{v},1,{v}"),
            ["A", "B"],
        ),
        (rows(",A,,B,¶Date,Open,Close,Open,Close", "{d},1,{v},1,{v}"), ["A", "B"]),
        (rows("A,,,B,¶Date,PX_LAST,,Date,PX_LAST", "{d},{v},,{d},{v}"), ["A", "B"]),
        (rows("permno,date,price", "7,{d},{v}¶8,{d},{v}") + "¶8,2023-03-15,1200", ["7", "8"]),
        (rows("Name,Date,Close", "é,{d},{v}¶B,{d},{v}").replace("é", "e\u0301", 1), ["é", "B"]),
    ],
)
def test_several_series(text, names, read):
    prices = read(text)
    assert list(prices) == names and prices.to_numpy().tolist() == [
        [v] * len(names) for v in VALUES
    ]
    assert list(read(text, ticker=names[1])) == names[1:2]


def test_blocks_side_by_side_keep_their_own_dates(read):
    prices = read(
        "Date,A,Date,B¶2023-03-13,1,2023-03-14,5¶2023-03-14,1.1,2023-03-15,6¶2023-03-15,1.2,,"
    )
    assert prices.to_numpy().tolist() == [[1.1, 5], [1.2, 6]]


@pytest.mark.parametrize(
    "text",
    [
        "1228.78¶1210.5¶1224.56",
        "Kurs¶1228,78¶1210,5¶1224,56",
        ",0¶0,1228.78¶1,1210.5¶2,1224.56",
        "t,x¶0,1228.78¶1,1210.5¶2,1224.56¶Total,3",
    ],
)
def test_no_dates(text, read):
    prices = read(text)
    assert prices.iloc[:, 0].tolist() == VALUES and "no dates" in prices.attrs["summary"]


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Zamknięcie", "cp1250"),
        ("Закрытие", "cp1251"),
        ("Clôture", "mac-roman"),
        ("Clôture", "utf-16-be"),
    ],
)
def test_encodings(word, encoding, read):
    prices = read(rows(f"Date;Open;{word}", "{d};5;{v}"), encoding)
    assert prices.iloc[:, 0].tolist() == VALUES


def test_intraday(read):
    prices = read("<DATE>,<TIME>,<CLOSE>¶20230310,93500,2¶20230310,93000,1.9¶20230310,100000,2.1")
    assert iso(prices.index) == [f"2023-03-10T{t}:00" for t in ("09:30", "09:35", "10:00")]
    repeated_hour = (
        "time,close¶2023-11-05 01:30-04:00,1¶2023-11-05 01:00-05:00,1.1¶2023-11-05 01:30-05:00,1.2"
    )
    assert read(repeated_hour)["close"].tolist() == [1, 1.1, 1.2]


def test_headless_bars(read):
    bars = [(10, 12, 9, 11), (11, 13, 10.5, 12.5), (12.5, 12.6, 11, 11.5), (11.5, 12, 10, 10.5)]

    def text(order):
        return "¶".join(
            f"{1678406400 + 86400 * k}," + ",".join(str(bar[i]) for i in order)
            for k, bar in enumerate(bars)
        )

    assert read(text((0, 1, 2, 3)))["close"].tolist() == [11, 12.5, 11.5, 10.5]
    for order in ((3, 1, 2, 0), (2, 1, 0, 3)):
        assert read(text(order)).to_numpy().tolist() == [[x[k] for k in order] for x in bars]


@pytest.mark.parametrize(
    ("text", "flag", "options", "first"),
    [
        (
            "Date,Close¶01/02/2023,5¶01/03/2023,6",
            "--date-order",
            {"date_order": "mdy"},
            ("2023-01-02", 5),
        ),
        (
            "Date;Close¶2023-01-02;1.234¶2023-01-03;1.235",
            "--decimal",
            {"decimal": ","},
            ("2023-01-02", 1234),
        ),
        (
            "Date,Close¶230103,5¶230104,6",
            "--date-format",
            {"date_format": "%y%m%d"},
            ("2023-01-03", 5),
        ),
        ("1228,78¶1210,55", "--separator", {"separator": "none"}, ("0", 1228.78)),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(text, flag, options, first, read):
    with pytest.raises(InputError, match=flag):
        read(text)
    prices = read(text, **options)
    assert (iso(prices.index)[0], prices.iloc[0, 0]) == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("<html><body>1</body>", "not a table"),
        (rows("Date,Close", "{d},{v}") + "¶2023-03-13,9", "line 5.*two prices.*line 3"),
        (rows("Date,Close", "{d},{v}") + "¶2023-03-15,12o4", "line 5.*not a number"),
        (rows("Date,Close", "{d},{v}") + "¶2023-02-30,1200", "line 5.*not a date"),
        (rows("Date,Close", "{d},{v}") + "¶soon,1200¶2023-03-16,1201", "line 5.*for a date"),
        (rows("Date,Close", "{d},{v}") + "¶2023-03-15,1,200.5", "line 5.*3 cells"),
        (rows("Date,Close", "{d},{v:,}"), "line 2.*quotes"),
        (rows("Date,Close,Volume", "{d},{v},5") + "¶2023-03-15,12", "line 5.*2 cells"),
        (rows("Date;Close", "{d};{v}") + "¶2023-03-15;1200,5", "line 5.*decimal mark"),
        (rows("Date,Close,Note", '{d},{v},"a'), "line 2.*quote"),
    ],
)
def test_faults_name_their_line(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        ("simple", (0.1, -0.1, "5%")),
        ("percent", (10, "(10)", "5 %")),
        ("log", np.log([1.1, 0.9, 1.05])),
    ],
)
def test_returns_compound_from_one(kind, cells, read):
    assert read(rows("Date,r", "{d},{v}", values=cells), returns=kind)[
        "r"
    ].tolist() == pytest.approx([1, 1.1, 0.99, 1.0395])


def test_splits_and_gaps_warn(read):
    days = [str(day.date()) for day in pd.bdate_range("2023-01-02", periods=9)]
    with pytest.warns(DataWarning, match="line 7.*split"):
        read(rows("Date,Close", "{d},{v}", days, [100, 101, 100, 102, 101, 50, 51, 50, 51]))
    with pytest.warns(DataWarning, match="gap of 48 days"):
        read(rows("Date,Close", "{d},{v}", [*days[:8], "2023-02-28"], [100] * 9))


def test_the_summary_names_only_the_chosen_series(read):
    assert "column 'B';" in read(rows("Date,A,B", "{d},{v},{v}"), ticker="B").attrs["summary"]


def test_a_bad_cell_in_the_first_row_is_no_heading(read):
    bars = [f"{1672704000 + 86400 * k},{19 + k * k},{32 - k},{8 + k % 3},7" for k in range(9)]
    bars[0] = bars[0].removesuffix("7") + "oops"
    prices = read("¶".join(bars), every_row=True)
    assert prices.iloc[:, 0].tolist() == [19 + k * k for k in range(9)]
    assert "'oops' on line 1" in prices.attrs["summary"]


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("prices")
    for row in (
        ["Start", date(2020, 1, 1)],
        [],
        ["Date", "PX_LAST"],
        *zip(map(date.fromisoformat, DAYS), (1.234, 1.235, 1.236), strict=True),
    ):
        sheet.append(row)
    book.save(tmp_path / "f.xlsx")
    prices = read_prices(tmp_path / "f.xlsx", sheet="prices")
    assert iso(prices.index) == DAYS and prices["PX_LAST"].tolist() == [1.234, 1.235, 1.236]
    assert read_prices(tmp_path / "f.xlsx").equals(prices)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "f.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read_prices(tmp_path / "f.xlsx")
    sheet["XFD100000"] = "a far note"
    book.save(tmp_path / "f.xlsx")
    assert read_prices(tmp_path / "f.xlsx", sheet="prices").equals(prices)


def test_parquet(tmp_path):
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["A", "B"]])
    frame = pd.DataFrame(
        np.float32([VALUES] * 4).T, pd.to_datetime(DAYS).tz_localize("Asia/Tokyo"), columns
    )
    frame.to_parquet(tmp_path / "f.parquet")
    prices = read_prices(tmp_path / "f.parquet")
    assert iso(prices.index) == DAYS and prices.to_dict("list") == {"A": VALUES, "B": VALUES}
    (tmp_path / "f.parquet").write_bytes((tmp_path / "f.parquet").read_bytes()[:200])
    with pytest.raises(InputError, match="damaged"):
        read_prices(tmp_path / "f.parquet")


def test_archives_and_their_unpacked_size(tmp_path, monkeypatch):
    text = rows("Date,Close", "{d},{v}").replace("¶", "\n") + "\n" * 50_000
    (tmp_path / "f.gz").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile(tmp_path / "f.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("f.csv", text)
    assert [read_prices(tmp_path / name)["Close"].tolist() for name in ("f.gz", "f.zip")] == [
        VALUES
    ] * 2
    monkeypatch.setattr(sources, "MOST_BYTES", 10_000)
    for name in ("f.gz", "f.zip"):
        with pytest.raises(InputError, match="limit"):
            read_prices(tmp_path / name)


def test_the_built_in_history_is_archs():
    from arch.data import sp500

    prices, truth = read_prices().iloc[:, 0], sp500.load()["Adj Close"]
    assert (prices.index == truth.index).all()
    np.testing.assert_allclose(prices, truth, rtol=1e-12)


def test_a_split_in_bars_warns_once_and_a_jump_in_volume_not_at_all(read):
    closes = [(100 + day % 3) / (1 + (day > 14)) for day in range(1, 29)]
    rows = [
        f"2024-02-{day:02},{x},{x + 1},{x - 1},{x},{1000 * (1 + 4 * (day > 5)) + day}"
        for day, x in enumerate(closes, 1)
    ]
    with pytest.warns(DataWarning, match="Close.*line 16.*split") as given:
        read("\n".join(["Date,Open,High,Low,Close,Volume", *rows]), bars=True)
    assert len(given) == 1
