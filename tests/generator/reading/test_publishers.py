"""Habits of publishers that cost a series, a row or a name, each with its right reading."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from sbts_torch import DataWarning, InputError
from scripts.benchmarks import known_laws

BARS = known_laws.bars(np.random.default_rng(0), 60)
CLOSE = BARS["Close"]
OTHER = known_laws.bars(np.random.default_rng(1), 60)["Close"] / 4
BOTH = {"A": dict(CLOSE), "B": dict(OTHER)}


def test_a_page_of_html_with_merged_headings_and_a_table_around_it(read):
    rows = "".join(f"<tr><td>{d:%F}<td>{a}<td><b>{OTHER[d]}</b>" for d, a in CLOSE.items())
    top = "<tr><th rowspan=2>Date<th colspan=2>Funds & trusts<tr><th>A<th>B"
    page = f"<html><table><tr><td>Home<td><table>{top}{rows}</table></table></html>"
    assert read(page).to_dict() == BOTH


def test_a_workbook_in_xml_with_skipped_cells_and_percentages(read):
    def row(*cells):
        typed = ((x, "String" if isinstance(x, str) else "Number", more) for x, more in cells)
        inner = (
            f'<ss:Cell {m}><ss:Data ss:Type="{t}">{x}</ss:Data></ss:Cell>' for x, t, m in typed
        )
        return f"<ss:Row>{''.join(inner)}</ss:Row>"

    top = row(("Date", ""), ("A", ""), ("none", ""), ("B", ""))
    body = (row((f"{d:%F}", ""), (a, ""), (OTHER[d], 'ss:Index="4"')) for d, a in CLOSE.items())
    book = (
        '<?xml version="1.0"?><ss:Workbook><ss:Style ss:ID="p"><ss:NumberFormat ss:Format="0%"/>'
        '</ss:Style><ss:Worksheet ss:Name="Notes"><ss:Table>' + row(("S&P", "")) + "</ss:Table>"
        f'</ss:Worksheet><ss:Worksheet ss:Name="Prices"><ss:Table>{top}{"".join(body)}</ss:Table>'
    )
    assert read(book).to_dict() == read(book, sheet="Prices").to_dict() == BOTH
    with pytest.raises(InputError, match="percentage"):
        read(book.replace('ss:Index="4"', 'ss:Index="4" ss:StyleID="p"'), log=True)


def test_a_sheet_with_dates_comes_before_one_without(read):
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        BARS.reset_index(drop=True).to_excel(book, sheet_name="Holdings", index=False)
        pd.DataFrame(BOTH).to_excel(book, sheet_name="History")
    with pytest.warns(DataWarning, match="but not 'Holdings'"):
        assert read(buffer.getvalue()).to_dict() == BOTH


def test_aligned_columns_whose_cells_hold_spaces(read):
    rows = (f"{d:%B %d, %Y}   {a:9}   {OTHER[d]:9}" for d, a in CLOSE.items())
    prices = read("\n".join(["As of      Fund A    Fund B", *rows]))
    assert prices.to_dict() == {"Fund A": BOTH["A"], "Fund B": BOTH["B"]}


@pytest.mark.parametrize("rows", [[30], range(20), range(45, 60)])
def test_short_rows_lack_their_last_cells_only_if_the_values_say_so(rows, read):
    def without(column):
        cells = [[f"{d:%F}", str(a), str(OTHER[d])] for d, a in CLOSE.items()]
        for row in rows:
            del cells[row][column]
        return "\n".join(map(",".join, [["date", "A", "B"], *cells]))

    prices = read(without(2), every_row=True)
    assert prices["A"].to_dict() == BOTH["A"] and prices["B"].count() == 60 - len(rows)
    with pytest.raises(InputError, match="has 2 cells"):
        read(without(1))


def test_a_short_row_midway_between_two_columns_is_refused(read):
    rows = [f"{d:%F},{a},{a + 30:.2f}" for d, a in CLOSE.items()]
    rows[30] = f"{CLOSE.index[30]:%F},{CLOSE.iloc[29] + 15:.2f}"
    with pytest.raises(InputError, match="line 32"):
        read("\n".join(["date,A,B", *rows]))


def test_row_names_with_no_heading(read):
    rows = (f"{k} {d:%F} {a} {OTHER[d]}" for k, (d, a) in enumerate(CLOSE.items(), 1))
    assert read("\n".join(["date A B", *rows])).to_dict() == BOTH


def test_a_giant_value_makes_no_other_column_its_echo(read):
    coded = OTHER.mask(np.arange(60) < 20, 123456789)
    frame = pd.DataFrame({"A": CLOSE, "B": coded, "C": OTHER[::-1].values})
    with pytest.warns(DataWarning, match="B.*(filled in|jump)"):
        assert list(read(frame)) == [*"ABC"]


def test_a_settlement_price_with_zeros_for_days_with_no_trade(read):
    frame = BARS.copy()
    frame.loc[::2, ["Open", "High", "Low"]] = 0
    assert read(frame).to_dict() == {"Close": dict(CLOSE)}


def test_a_band_around_a_bar_is_no_bar_of_its_own(read):
    middle = 0 * CLOSE + np.random.default_rng(1).normal(120, 0.3, 60)
    noise = np.random.default_rng(0).uniform(-0.2, 0.2, (3, 60))
    band = {"Band high": middle + 0.2, "Band low": middle - 0.2}
    band |= {name: middle + x for name, x in zip("xyz", noise, strict=True)}
    prices = read(BARS.assign(**band), bars=True)
    assert prices.values[:, :4].tolist() == BARS.values[:, :4].tolist()


def test_a_volume_that_ended_costs_no_rows(read):
    frame = known_laws.bars(np.random.default_rng(0), 500)
    frame.columns = ["Otwarcie", "Najwyzszy", "Najnizszy", "Zamkniecie", "Wolumen"]
    frame["Wolumen"] = frame["Wolumen"][:100]
    assert read(frame).shape == (500, 1)


def test_dividends_are_no_series_but_a_monthly_rate_is(read):
    rare = pd.Series([1.5, 1.55, 1.58, 1.7], CLOSE.index[::15])
    frame = pd.DataFrame({"NAV per share": CLOSE, "Ex-Dividends": rare, "Interest": rare**2})
    assert list(read(frame, every_row=True)) == ["NAV per share", "Interest"]


def test_the_time_of_an_update_is_no_name(read):
    top = "Name,Bread\nKey,0123\nUpdated,15/01/2026 08:45\nPeriod,\n"
    assert list(read(top + CLOSE.to_csv(header=False))) == ["Bread"]


def test_a_first_row_with_a_remark_is_data(read):
    rows = (f"{1950 + k},{a},{b},{a * b},x,y" for k, (a, b) in enumerate(zip(CLOSE, OTHER)))  # noqa: B905
    first, *rest = rows
    rest = [row.replace("x,y", f"{k**0.5},{k**0.7}") for k, row in enumerate(rest)]
    prices = read("\n".join(["year,A,B,C,,", first, *rest]), every_row=True)
    assert prices["A"].tolist() == CLOSE.tolist()


def test_months_that_lost_their_years_are_no_totals(read):
    months = pd.date_range("2015-01-01", periods=120, freq="MS")
    keys = [f"{d:%b}" if d.year < 2017 else f"{d:%F}" for d in months]
    with pytest.raises(InputError, match="'Jan' for a date"):
        read(pd.Series(np.tile(CLOSE, 2), keys, name="x"))


def test_quarters_across_with_a_row_of_flags_under_each_series(read):
    quarters = pd.date_range("2001-01-01", periods=60, freq="QS")
    rows = [["name", *(f"{d.year}.0{d.quarter}" for d in quarters)]]
    for name, series in {"A": CLOSE, "B": OTHER}.items():
        rows += [[name, *map(str, series)], ["flags", *"F" * 60]]
    prices = read("\n".join(map(",".join, rows)))
    assert prices.index.tolist() == [*quarters] and prices.T.values.tolist() == [[*CLOSE], [*OTHER]]


def test_a_summary_above_the_table_names_no_column(read):
    top = "Summary,Date,V39\nLow,3/2/2022,0.25\nHigh,6/5/2024,5\n\nDate,V39,\n"
    assert list(read(top + CLOSE.to_csv(header=False))) == ["V39"]
    assert list(read(",Fund\nDate,2020-10-21\n" + CLOSE.to_csv(header=False))) == ["Fund"]


def test_a_workbook_whose_time_stamps_disagree(read):
    pd.DataFrame(BOTH).to_excel(buffer := io.BytesIO())
    data = bytearray(buffer.getvalue())
    # Bytes 10 and 11 of each member's own header are its time of day.
    for member in zipfile.ZipFile(buffer).infolist():
        data[member.header_offset + 10] ^= 0x20
    assert read(bytes(data)).to_dict() == BOTH


def test_a_footnote_may_span_lines(read):
    note = '1,"Prices are in dollars.\n\n\nSince 2004, and with taxes.\n"\n2,"See ""food"", too"'
    assert read(pd.DataFrame(BOTH).to_csv() + "\nFootnotes:\n" + note).to_dict() == BOTH


def test_no_sheet_with_a_history_goes_unnamed(read):
    months = pd.date_range("2015-01-01", periods=60, freq="MS")
    years = [x.year if x.month == 1 else None for x in months]
    sheets = {
        "monthly": pd.DataFrame({"Year": years, "Month": months.month_name(), "A": CLOSE.values}),
        "short": CLOSE[:12].reset_index(),
        "wide": BARS.reset_index(),
    }
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False)
    with pytest.warns(DataWarning, match="but not 'wide', 'short'"):
        assert read(buffer.getvalue())["A"].to_dict() == dict(zip(months, CLOSE, strict=True))


def test_a_rare_constant_costs_no_rows(read):
    nav = known_laws.bars(np.random.default_rng(0), 500)["Close"]
    assert read(pd.DataFrame({"基準価額": nav, "分配金": 0 * nav[::250]})).shape == (500, 1)


def test_one_blank_date_costs_one_row_of_a_long_history(read):
    nav = known_laws.bars(np.random.default_rng(0), 1000)["Close"]
    prices = read(nav.to_csv().replace(f"{nav.index[600]:%F}", ""))
    assert prices["Close"].to_dict() == dict(nav.drop(nav.index[600]))
    assert "1 rows of numbers have no date" in prices.attrs["summary"]


def test_a_currencys_units_are_no_series_but_a_peg_is(read):
    frame = pd.DataFrame({"JPY_units": 100, "JPY": CLOSE, "PAB": 1, "EUR": OTHER})
    assert list(read(frame)) == ["JPY", "PAB", "EUR"]


def test_cells_that_are_only_claimed_have_a_limit(read):
    with pytest.raises(InputError, match="merged or skipped"):
        read("<table>" + "<tr><td colspan=999999>1<td>2" * 10)


def test_lists_under_numbers_that_share_few_dates_stay_apart(read):
    parts = {"180": CLOSE[:31], "1800": OTHER[29:]}
    lists = {key: [[f"{d:%F}", x] for d, x in part.items()] for key, part in parts.items()}
    prices = read(json.dumps({"result": lists}), every_row=True)
    assert {x: dict(prices[x].dropna()) for x in prices} == {x: dict(parts[x]) for x in parts}


def test_a_day_comes_before_its_week_and_its_time_of_publication(read):
    long = pd.DataFrame(BOTH).rename_axis(index="Date", columns="item").stack().reset_index()
    hours = np.random.default_rng(0).integers(24, 96, 120) // 12 * 12
    published = long.assign(Generated=long["Date"] + pd.to_timedelta(hours, "h"))
    assert read(published.rename(columns={0: "x"}).to_csv(index=False)).to_dict() == BOTH
    fridays = pd.date_range("2020-01-03", periods=60, freq="W-FRI")
    rows = (f"{d:%Gw%V,%F},{x}" for d, x in zip(fridays, CLOSE, strict=True))
    assert read("\n".join(["Week,Date,x", *rows])).index.tolist() == [*fridays]


def test_a_key_that_is_empty_for_the_first_hundreds_of_rows(read):
    dates = pd.date_range("1980-01-01", periods=450, freq="MS")
    values = 100 + np.random.default_rng(0).normal(size=(450, 3)).cumsum(0).round(2)
    wide = pd.DataFrame(values, dates.rename("date"), pd.Index(["", "North", "South"], name="area"))
    assert np.array_equal(read(wide.unstack().to_csv())[["(no name)", "North", "South"]], values)


def test_a_wild_amount_in_two_currencies_is_no_multiple(read):
    rng = np.random.default_rng(0)
    coins, price = np.exp(rng.normal(9, 0.3, 200)), np.exp(rng.normal(0, 0.03, 200).cumsum())
    frame = pd.DataFrame({"Value Adj Ntv": coins, "Value Adj USD": coins * price})
    frame.index = pd.date_range("2020-01-01", periods=200, name="date")
    assert np.allclose(read(frame.to_csv()), frame)


def test_keys_of_which_none_tells_many_series_apart(read):
    dates = pd.date_range("2020-01-01", periods=12, freq="MS", name="date")
    keys = pd.MultiIndex.from_product([[f"{x}{y}" for y in "abcde"] for x in ("in ", "of ", "by ")])
    values = 100 + np.random.default_rng(0).normal(size=(12, 125)).cumsum(0).round(2)
    found = read(pd.DataFrame(values, dates, keys).unstack().to_csv())
    assert np.array_equal(found[list(map(" ".join, keys))], values)
