"""Dates, containers and values of the kinds that publishers use, each with its right reading."""

import io
import json
import os
import subprocess
import sys
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from sbts_torch import DataWarning, InputError, SBTSSampler, read_prices
from sbts_torch.tables import values
from scripts.benchmarks import known_laws

BARS = known_laws.bars(np.random.default_rng(0), 60)
CLOSE = BARS["Close"]
OTHER = known_laws.bars(np.random.default_rng(1), 60)["Close"] / 4
RATE = (OTHER - OTHER.median()).round(2)
FIRST = pd.Timestamp("2001-01-07")


def quarter(day):
    return f"{day.month}-{day.month + 2}."


def lines(heading, keys, cells=CLOSE):
    return "\n".join([heading, *(f"{k},{x}" for k, x in zip(keys, cells, strict=False))])


def era(day):
    name, start = ("R", 2018) if day >= pd.Timestamp("2019-05-01") else ("H", 1988)
    return f"{name}{day.year - start}.{day.month}.{day.day}"


@pytest.mark.parametrize(
    ("start", "rhythm", "heading", "spell"),
    [
        ("2019-04-01", "B", "日付,x", era),
        ("2019-05-01", "B", "日付,x", lambda d: f"令和元年{d.month}月{d.day}日"),
        ("2010-12-01", "B", "日期,x", lambda d: f"{d.year - 1911}/{d:%m/%d}"),
        ("2023-03-01", "B", "d,x", lambda d: f"{d:%d/%m}/{d.year + 543}"),
        ("2023-03-01", "B", "d,x", lambda d: f"{d:%YM%mD%d}"),
        ("1966-01-01", "MS", "d,x", lambda d: f"{d:%b-%y}"),
        ("1928-01-01", "MS", "d,x", lambda d: f"{d:%b-%y}"),
        ("1900-01-01", "24MS", "d,x", lambda d: f"{d:%b-%y}"),
        ("2017-01-01", "MS", "d,x", lambda d: f"{d:%d.%m.%Y}"),
        ("2017-01-01", "QS", "d,x", lambda d: f"{d:%m/%d/%Y}"),
        ("2001-01-01", "QS", "d,x", lambda d: f"{d.quarter}Q{d:%y}"),
        ("2001-01-01", "QS", "time,x", lambda d: d.year + (d.month - 1) / 12),
        ("2001-01-01", "6MS", "d,x", lambda d: f"{d.year}-S{d.month // 6 + 1}"),
        ("2020-06-01", "W-MON", "d,x", lambda d: f"{d:%G-W%V}"),
        ("2023-03-01", "B", "a,x", lambda d: (d - pd.Timestamp("1899-12-30")).days),
        ("1950-01-01", "YS", "d,x", lambda d: f"{d.year}-{(d.year + 1) % 100:02}"),
        ("2001-01-01", "MS", "d,x", lambda d: f"{d:%b %Y}" + " (p)" * (d.year > 2004)),
        ("1990-01-01", "MS", "a,b,x", lambda d: f"平成{d.year - 1988}年,{d.month}月"),
        ("2023-03-13", "30min", "d,n,x", lambda d: f"{d:%F},{2 * d.hour + d.minute // 30 + 1}"),
        ("1957-01-01", "QS", "d,x", lambda d: f"{d.year}:0{d.quarter}"),
        ("1957-01-01", "MS", "d,x", lambda d: f"{d:%Y:%m}"),
        ("1960-03-01", "D", "d,x", lambda d: f"{d:%Y:%m:%d}"),
        ("1957-01-01", "QS", "d,x", lambda d: f"{d.year}.0{d.quarter}"),
        ("1957-01-01", "QS", "a,b,x", lambda d: f"{d.year},0{d.quarter}"),
        ("1957-01-01", "MS", "date,x", lambda d: f'"{d:%Y,%m}"'),
        ("1950-01-01", "YS", "Year,x", lambda d: f"{d.year}.00"),
        ("1950-01-01", "YS", "crop,x", lambda d: f"{d.year}/{d.year + 1}"),
        ("2001-01-01", "MS", "d,x", lambda d: f"{d:%YM%m} [{d:%YM%m}]"),
        ("2001-01-01", "MS", "d,x", lambda d: f"{d:%Y %b}" if d.month == 1 else f"{d:%b}"),
        ("2001-01-01", "MS", "d,x", lambda d: f"{d.year},\n" * (d.month == 1) + f"{d:%b}"),
        ("2001-01-01", "QS", "d,x", lambda d: f"{d.year}/" * (d.month == 1) + quarter(d)),
        ("2001-01-01", "W", "date,time,x", lambda d: f"{d:%F},{(d - FIRST).days // 7 + 1}"),
        ("2023-03-01", "B", "date,x", lambda d: f"{d.day}{d:%m%Y}"),
        ("2023-03-01", "D", "a,b,c,x", lambda d: f"{d:%Y,%b,1}" if d.day == 1 else f",,{d.day}"),
        ("2019-11-05", "h", "d,x", lambda d: f"{d:%m/%d/%Y %H:%M}"),
        ("2019-11-05", "h", "d,h,x", lambda d: f"{d:%F,%H} - {(d.hour + 1) % 24:02}"),
        ("2019-11-05", "h", "d,h,x", lambda d: f"{d:%F},HE{d.hour + 1}"),
        ("2019-11-05", "30min", "d,h,x", lambda d: f"{d:%F,%H:%M}-{d:%H}:59"),
        (
            "2019-11-05",
            "B",
            "a,b,c,published,x",
            lambda d: f"{d:%Y,%b,%d},{d + pd.offsets.BDay():%F}",
        ),
        ("2019-11-05", "h", "d,r,n,x", lambda d: f"{d},TAS1,{(d.hour + 5) % 24}"),
        ("1948-01-01", "QS", "d,x", lambda d: f"{d.year + (d.month - 1) / 12:g}"),
        ("1950-01-01", "YS", "Año,x", lambda d: d.year),
        ("2001-01-09", "47D", "", lambda d: f"{d.year},{d.day},{d:%b}"),
        ("2001-01-01", "MS", "a,b,x", lambda d: f"{d.year if d.month == 1 else ''},{d:%B}"),
        ("2001-01-01", "MS", "a,b,x", lambda d: f"{d.year},M{d:%m}"),
        ("2001-01-01", "QS", "a,b,x", lambda d: f"{d.year},{d.quarter}"),
        ("2023-03-13", "h", "date,hour,x", lambda d: f"{d:%Y-%m-%d},{d.hour + 1}"),
        ("2023-03-13", "h", "d,x", lambda d: f"{d:%d.%m.%Y %H:%M} - {d:%d.%m.%Y %H}:59"),
        ("2023-03-01", "D", "unix,date,x", lambda d: f"{d.timestamp() * 1000:.5E},{d:%Y-%m-%d}"),
    ],
)
def test_spellings_of_dates(start, rhythm, heading, spell, read):
    dates = pd.date_range(start, periods=60, freq=rhythm)
    prices = read(lines(heading, map(spell, dates)))
    assert prices.index.tolist() == dates.tolist() and prices.T.values.tolist() == [[*CLOSE]]


def test_a_format_with_two_digits_keeps_a_history_in_the_past(read):
    text = lines("date,x", pd.date_range("1966-01-01", periods=60, freq="MS").strftime("%b-%y"))
    assert read(text, date_format="%b-%y").index.year[[0, -1]].tolist() == [1966, 1970]


@pytest.mark.parametrize("options", [{}, {"date_format": "%b-%y"}])
@pytest.mark.parametrize(
    ("today", "first_year"),
    [("2026-12-31", 1928), ("2027-01-01", 1928), ("2027-12-31", 1928), ("2028-01-01", 2028)],
)
def test_a_history_with_two_digits_never_begins_in_a_month_to_come(
    today, first_year, options, clock, read
):
    clock.day_of_reading = date.fromisoformat(today)
    text = lines("date,x", pd.date_range("1928-01-01", periods=60, freq="MS").strftime("%b-%y"))
    assert read(text, **options).index.year[[0, -1]].tolist() == [first_year, first_year + 4]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ([f"01/{k:02}/2020" for k in range(1, 13)], "--date-order"),
        (CLOSE.index.strftime("%b-%d"), "no year"),
    ],
)
def test_what_is_truly_open_is_refused(keys, message, read):
    with pytest.raises(InputError, match=message):
        read(lines("date,x", keys))


def test_of_years_and_months_in_one_column_each_series_keeps_its_finest(read):
    months = pd.date_range("2017-01-01", periods=24, freq="MS")
    text = lines("date,A,B", range(1990, 2020), (f"{x},{y}" for x, y in zip(CLOSE, OTHER)))  # noqa: B905
    text += lines("", months.strftime("%Y %b"), (f"{x}," for x in CLOSE))
    prices = read(text, every_row=True)
    assert prices["A"].dropna().to_dict() == dict(zip(months, CLOSE, strict=False))
    assert prices["B"].count() == 30 and "rows of years left out" in prices.attrs["summary"]


def test_a_row_for_each_year_and_a_column_for_each_month(read):
    months = pd.date_range("2015-01-01", periods=60, freq="MS")
    table = pd.DataFrame(CLOSE.values.reshape(5, 12), range(2015, 2020), months[:12].strftime("%b"))
    prices = read(table.assign(Annual=1.5).rename_axis("Year"))
    assert prices["value"].to_dict() == dict(zip(months, CLOSE, strict=True))
    assert "left out 'Annual'" in prices.attrs["summary"]
    assert read(table.T).equals(prices)
    assert read(table.rename(index="{}-12-31".format)).equals(prices)
    futures = pd.concat([CLOSE + k * OTHER for k in range(12)], axis=1, keys=table.columns)
    assert read(futures).shape == (60, 12)


def test_a_long_file_is_judged_by_its_ends_but_read_whole(read, monkeypatch):
    monkeypatch.setattr(values, "ENDS", 12)
    frame = BARS.assign(late=OTHER[25:35], Close=CLOSE.map("={}".format))
    prices = read(frame, every_row=True)
    assert prices["Close"].tolist() == [*CLOSE] and prices.count().tolist() == [60, 10]
    with pytest.raises(InputError, match="line 32"):
        read(frame.assign(Close=CLOSE.astype(str).mask(np.arange(60) == 30, "1o0")))


def test_a_status_is_no_key_and_a_mistyped_date_no_second_price(read):
    frame = CLOSE.to_frame().assign(code=np.repeat(["final", "flash"], 30))
    assert read(frame).to_dict() == {"Close": dict(CLOSE)}
    with pytest.warns(DataWarning, match="line 7: the date"):
        assert len(read(CLOSE.rename({CLOSE.index[5]: CLOSE.index[50]}))) == 59


def test_notes_beside_the_series_are_neither_keys_nor_faults(read):
    notes = pd.Series(["first", "second", "third"], CLOSE.index[:3])
    frame = CLOSE.to_frame().assign(name=notes, cite=pd.Series(["Smith 2024", 5], notes.index[:2]))
    assert read(frame).to_dict() == {"Close": dict(CLOSE)}


def test_a_table_of_dates_across_that_is_continued_below(read):
    frame = pd.DataFrame({"A": CLOSE, "B": OTHER})
    text = f"{frame[:30].T.to_csv()}\nContinued\n{frame[30:].T.to_csv()}"
    assert read(text).to_dict() == frame.to_dict()


def test_months_across_under_their_years(read):
    months = pd.date_range("2015-01-01", periods=60, freq="MS")
    years = ",".join(str(x.year) * (x.month == 1) for x in months)
    rows = [f",{years}", f",{','.join(months.strftime('%B'))}", f"A,{','.join(map(str, CLOSE))}"]
    assert read("\n".join(rows)).to_dict() == {"A": dict(zip(months, CLOSE, strict=True))}
    codes, stamps = (",".join(months.strftime(x)) for x in ("%Y00%m%m", "%Y%m"))
    assert read(f"code,{codes}\nname,{stamps}\n{rows[2]}").index.tolist() == months.tolist()
    with pytest.raises(InputError, match="look like dates"):
        read("\n".join([*rows[1:], rows[2].replace("A", "B")]))


def test_large_numbers_are_no_epochs(read):
    counts = (1e9 + 1e5 * CLOSE.cumsum()).astype(int)
    frame = pd.DataFrame({"a": counts, "b": counts + 7, "c": counts + 99, "day": DAYS})
    assert read(frame.to_csv(index=False))["a"].to_dict() == counts.to_dict()


@pytest.mark.parametrize("order", [["name", "date"], ["date", "name"]])
def test_merged_cells(order, tmp_path):
    long = pd.concat({"A": CLOSE, "B": OTHER}, names=["name", "date"]).reorder_levels(order)
    long.sort_index().to_excel(tmp_path / "f.xlsx")
    assert read_prices(tmp_path / "f.xlsx").to_dict() == {"A": dict(CLOSE), "B": dict(OTHER)}


def test_a_table_for_each_month_is_one_table(read):
    text = "".join(f"Month {k}\n{part.to_csv()}" for k, part in CLOSE.groupby(CLOSE.index.month))
    assert read(text).to_dict() == {"Close": dict(CLOSE)}


def test_dates_above_their_numbers_are_not_ignored(read):
    with pytest.raises(InputError, match="stand apart"):
        read("".join(f"{day},\nindex,{x}\n" for day, x in zip(DAYS, CLOSE, strict=True)))


def test_averages_between_the_rows_are_named(read):
    text = f"{CLOSE[:30].to_csv()}Mean,1\n{CLOSE[30:].to_csv(header=False)}Mean,2"
    prices = read(text)
    assert prices["Close"].tolist() == [*CLOSE] and "'Mean' on line 32" in prices.attrs["summary"]


def test_remarks_and_stray_cells_are_no_data(read):
    remark = "From 26 May 1954 to 31 12 1956 at 0.020 or 13.7603 and 1999.25"
    assert read(CLOSE.to_frame().assign(note=remark).to_csv(sep=";"))["Close"].tolist() == [*CLOSE]
    stray = CLOSE.to_frame().assign(**{"": OTHER[:2]})
    assert "left out 3 (stray cells" in read(stray).attrs["summary"]


def test_an_hour_that_the_clock_repeats(read):
    hours = pd.date_range("2023-10-28", periods=60, freq="h", tz="Europe/Berlin")
    prices = read(lines("time,x", hours.strftime("%Y-%m-%d %H:%M")))
    assert prices["x"].tolist() == [*CLOSE[:27], *CLOSE[28:]]


def test_two_keys_and_a_respelt_one(read):
    parts = {("A", "real"): CLOSE, ("A", "nominal"): OTHER, ("B", "real"): 2 * CLOSE}
    text = pd.concat(parts, names=["where", "what", "date"]).to_csv()
    prices = read(text.replace("A,", "a.,", 1))
    assert prices.to_dict("list") == {" ".join(key): x.tolist() for key, x in parts.items()}


def test_what_goes_with_a_bar_is_named_and_any_other_series_is_kept(read):
    change, worth = CLOSE.diff().round(2), (1000 * CLOSE).round()
    prices = read(BARS.assign(a=change, b=worth, c=np.arange(60), d=CLOSE.index.day, VIX=OTHER))
    assert prices.to_dict("list") == {"Close": CLOSE.tolist(), "VIX": OTHER.tolist()}
    for reason in (
        "'Open', 'High', 'Low' (the bar of 'Close')",
        "'Volume' (like a volume)",
        "'a' (follows from 'Close')",
        "'b' (a multiple of 'Close')",
        "'c' (row numbers)",
        "'d' (the date again)",
    ):
        assert f"left out {reason}" in prices.attrs["summary"]


def test_a_tight_curve_is_no_bar(read):
    noise = np.random.default_rng(0).normal(0, 0.04, (60, 6)).round(2)
    curve = pd.DataFrame(CLOSE.values[:, None] + 0.3 * np.arange(6) + noise, CLOSE.index)
    assert read(curve.round(2).add_prefix("M")).shape == (60, 6)


def test_a_curve_whose_maturities_follow_one_another_is_no_bar(read):
    slow, step = CLOSE.ewm(alpha=0.6).mean(), CLOSE.diff().abs().mean()
    curve = {"a": CLOSE - 1.8 * step, "b": slow, "c": CLOSE + 0.05 * step, "e": CLOSE + 1.8 * step}
    assert read(pd.DataFrame(curve).round(2)).shape == (60, 4)


def test_the_hours_of_a_day_are_no_bar(read):
    steps = np.random.default_rng(0).normal(size=60 * 24).cumsum().reshape(60, 24)
    hours = pd.DataFrame(500 + steps, CLOSE.index).add_prefix("at ")
    hours = hours.assign(most=hours.max(axis=1), least=hours.min(axis=1)).round(2)
    assert read(hours).shape == (60, 26)


def test_a_flow_beside_a_bar_is_a_series(read):
    flow = (1e4 * OTHER.diff().bfill()).round()
    assert read(BARS.assign(flow=flow))["flow"].tolist() == flow.tolist()


@pytest.mark.parametrize("heading", ["Date", ""])
def test_adjacent_blocks_of_serial_dates_under_their_facts(heading, read):
    series = {"A": CLOSE, "B": OTHER[3:], "C": (CLOSE + OTHER).round(2).drop(CLOSE.index[7])}
    zero = pd.Timestamp("1899-12-30")
    parts = [pd.DataFrame({0: (x.index - zero).days, 1: x.values}) for x in series.values()]
    text = "Security,A,Security,B,Security,C\n"
    for facts in ("Period,D", "Currency,USD", "Source,us", "Field,last", f"{heading},PX_LAST"):
        text += ",".join([facts] * 3) + "\n"
    text += pd.concat(parts, axis=1).to_csv(header=False, index=False, float_format="%.10g")
    prices = read(text, every_row=True)
    assert {x: dict(prices[x].dropna()) for x in prices} == {k: dict(x) for k, x in series.items()}


def test_a_rate_through_zero_reaches_the_sampler_as_a_level(read):
    rate = RATE.where(np.arange(60) != np.abs(RATE).argmin(), 0)
    prices = read(pd.DataFrame({"stock": CLOSE, "rate": rate}))
    assert prices["rate"].tolist() == rate.tolist()
    assert "rate: a level" in SBTSSampler.from_series(prices).findings()[1]
    with pytest.raises(InputError, match="--no-log"):
        read(rate, log=True)


def test_a_zero_among_prices_is_missing_and_one_near_a_floor_is_not(read):
    spoilt = CLOSE.where(np.arange(60) != 9, 0)
    with pytest.warns(DataWarning, match="line 11: a price of 0"):
        assert read(spoilt)["Close"].tolist() == [*CLOSE[:9], *CLOSE[10:]]
    assert read(spoilt, log=False)["Close"].tolist() == spoilt.tolist()
    floor = (OTHER - OTHER.min()).round(2)
    assert read(floor)["Close"].tolist() == floor.tolist()


def test_a_flow_that_rests_at_zero_keeps_its_zeros(read):
    assert read(flow := CLOSE.where(np.arange(60) % 20 > 8, 0))["Close"].tolist() == [*flow]


def test_returns_named_like_prices_are_all_series(read):
    moves = np.random.default_rng(0).normal(size=(60, 2))
    frame = pd.DataFrame(moves @ [[1, 1, 0], [0, 0.5, 1]], CLOSE.index, ["Value", "Last", "Return"])
    assert read(frame).shape == (60, 3)


def test_a_rare_second_value_for_a_date_is_named(read):
    long = known_laws.bars(np.random.default_rng(0), 600)["Close"]
    with pytest.warns(DataWarning, match="line 602"):
        assert read(pd.concat([long, 1.01 * long[-1:]]))["Close"].tolist() == [*long[:-1]]
    with pytest.raises(InputError, match="two prices"):
        read(pd.concat([long, 1.01 * long[-2:]]))


def test_one_true_negative_price_is_kept_and_named(read):
    with pytest.warns(DataWarning, match=r"line 11: -37.63"):
        assert read(CLOSE.where(np.arange(60) != 9, -37.63)).min().item() == -37.63


def test_returns_that_are_headed_so_get_a_warning(read):
    with pytest.warns(DataWarning, match="--returns"):
        read(CLOSE.pct_change().rename("Return"))


def test_series_that_share_no_dates_keep_their_own(read):
    with pytest.warns(DataWarning, match="share no dates"):
        assert read(pd.DataFrame({"A": CLOSE[:30], "B": OTHER[30:]})).count().tolist() == [30, 30]


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["三菱商事", "ソニー"], "euc_jp"),
        (["スポット", "実効為替レート"], "cp932"),
        (["Газпром", "Аэрофлот"], "koi8_r"),
        (["СБЕРБАНК", "ЛУКОЙЛ"], "koi8_r"),
        (["Śląsk", "Łódź"], "iso8859_2"),
        (["Śląsk", "Łódź"], "cp1250"),
    ],
)
def test_code_pages(names, encoding, read):
    assert (
        list(read(pd.DataFrame(dict(zip(names, [CLOSE, OTHER], strict=True))), encoding)) == names
    )


DAYS = CLOSE.index.strftime("%Y-%m-%d").tolist()
STAMPS = [int(day.timestamp()) for day in CLOSE.index]


@pytest.mark.parametrize(
    "document",
    [
        {
            "meta": {"price": 3.5, "ranges": [f"r{k}" for k in range(99)]},
            "timestamp": STAMPS,
            "indicators": {"quote": [BARS.to_dict("list")]},
        },
        {"fields": ["d", "x"], "data": [*zip(DAYS, map(str, CLOSE), strict=True)], "n": 60},
        [{"day": d, "rates": [{"code": "A", "mid": x}]} for d, x in zip(DAYS, CLOSE, strict=True)],
        [
            {"d": f"/Date({t - 3600}000+0100)/", "id": 7, "x": x}
            for t, x in zip(STAMPS, CLOSE, strict=True)
        ],
        [[t, *bar] for t, bar in zip(STAMPS, BARS.values.tolist(), strict=True)],
        {
            "id": ["geo", "time"],
            "dimension": {
                "geo": {"category": {"label": {"A": "a"}}},
                "time": {"category": {"index": {d: k for k, d in [*enumerate(DAYS)][::-1]}}},
            },
            "value": CLOSE.tolist(),
        },
        {
            "structure": {
                "dimensions": {
                    "series": [{"id": "KEY", "values": [{"id": "A"}]}],
                    "observation": [{"id": "TIME_PERIOD", "values": [{"id": d} for d in DAYS]}],
                }
            },
            "dataSets": [{"series": {"0": {"observations": dict(enumerate(zip(CLOSE)))}}}],
        },
    ],
)
def test_answers_of_web_services(document, read):
    prices = read(json.dumps(document))
    assert prices.shape == (60, 1) and prices.iloc[:, 0].to_dict() == CLOSE.to_dict()


def test_a_fault_in_json_names_its_place(read):
    with pytest.raises(InputError, match=r"line 2.*malformed"):
        read('[{"a": 1},\n{"a": ]')
    with pytest.raises(InputError, match=r"record 2.*'1o'"):
        read(json.dumps([*zip(DAYS, [1, "1o", 3, 4], strict=False)]))


def saved(book):
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_hidden_sheets_and_notes_are_no_data_and_other_sheets_are_named(read):
    book = openpyxl.Workbook()
    for k in range(9):
        book.active.append([f"Note {k}: revised in 2023", k])
    for name, series in {"hidden": OTHER, "shown": CLOSE}.items():
        sheet = book.create_sheet(name)
        for row in [("date", name), *series.items()]:
            sheet.append(row)
    book["hidden"].sheet_state = "hidden"
    assert read(saved(book)).to_dict() == {"shown": CLOSE.to_dict()}
    book["hidden"].sheet_state = "visible"
    with pytest.warns(DataWarning, match=r"'hidden' .* but not 'shown'"):
        read(saved(book))


def test_an_old_workbook_with_percentages(read):
    sheet = (book := xlwt.Workbook()).add_sheet("a")
    day, percent = (xlwt.easyxf(num_format_str=x) for x in ("D/M/YY", "0.0%"))
    for k, value in enumerate([0.1, -0.1, 0.05]):
        sheet.write(k, 0, CLOSE.index[k], day)
        sheet.write(k, 1, value, percent)
    prices = read(saved(book), returns="percent").iloc[1:, 0]
    assert [*prices.index] == [*CLOSE.index[:3]]
    assert [*prices] == pytest.approx([1.1, 0.99, 1.0395])


def test_a_folder_of_parquet_files_is_one_table(tmp_path):
    frame = pd.concat({"A": CLOSE, "B": OTHER}, names=["ticker", "date"]).reset_index()
    frame.assign(month=frame["date"].dt.month).to_parquet(
        tmp_path / "hive", partition_cols=["ticker", "month"]
    )
    (tmp_path / "named").mkdir()
    for name, series in {"A": CLOSE, "B": OTHER}.items():
        series.to_frame().to_parquet(tmp_path / "named" / f"{name}.parquet")
    for folder in ("hive", "named"):
        assert read_prices(tmp_path / folder).to_dict() == {"A": dict(CLOSE), "B": dict(OTHER)}


def test_an_archive_with_notes(read):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("readme.txt", "What this holds.")
        archive.writestr("data.csv", CLOSE.to_csv())
    assert read(buffer.getvalue())["Close"].tolist() == CLOSE.tolist()


def test_very_long_lines(read):
    assert len(read(CLOSE.to_csv() + ",".join(["x"] * 100_000))) == 60
    with pytest.raises(InputError, match="20,000 columns"):
        read((",".join(["1.5"] * 100_000) + "\n") * 3)


@pytest.mark.slow
def test_a_very_long_line_stays_inside_its_buffer(tmp_path, python):
    """Arrow's debugging allocator aborts on an overrun, which otherwise shows only now and then."""
    (tmp_path / "f").write_text(CLOSE.to_csv() + ",".join(["x"] * 100_000))
    program = "from sbts_torch import read_prices; print(read_prices('f')['Close'].tolist())"
    done = python("-c", program, env=os.environ | {"ARROW_DEBUG_MEMORY_POOL": "abort"})
    assert json.loads(done.stdout) == CLOSE.tolist()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the size of the process from /proc")
def test_a_lack_of_memory_is_named(tmp_path):
    (tmp_path / "f").write_text("date,x\n" + "2020-01-01,1.5\n" * 4_000_000)
    program = (
        "import resource, sys; from sbts_torch import read_prices; read_prices()\n"
        "size = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (size + 150_000_000, -1)); read_prices(sys.argv[1])"
    )
    result = subprocess.run([sys.executable, "-c", program, tmp_path / "f"], capture_output=True)
    assert b"InputError" in (last := result.stderr.splitlines()[-1]) and b"enough memory" in last
