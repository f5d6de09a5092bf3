"""A scenario reads the same however it was typed or saved."""

import zipfile

import openpyxl
import pandas as pd
import pytest

from sbts_torch import DataWarning, InputError
from sbts_torch.reading import read_scenario

LAST = pd.Series({"ALFA": 100.0, "BETA": 40.0})


@pytest.fixture
def read(tmp_path):
    def run(text=None):
        if text is not None:
            (tmp_path / "f").write_text(text.replace("¶", "\n"))
        return read_scenario(tmp_path / "f", LAST, {}).stack().dropna().to_dict()

    return run


@pytest.mark.parametrize(
    "text",
    [
        "step,alfa,beta¶10,,40.5¶20,-15%,",
        "Stress test¶¶step,ALFA,BETA¶10,,40.5¶step,ALFA,BETA¶20,-15%,",
        "step,ALFA,BETA,Remarks¶10,,40.5,calm¶20,-15%,,crash",
        "step,ALFA,BETA¶10.0,,40.5¶20.0,-15%,",
        "BETA;ALFA;Step¶40,5;;10¶;-15 %;20",
        ",step,ALFA,BETA¶0,10,,40.5¶1,20,-15%,",
        '[{"step": 10, "BETA": 40.5}, {"step": 20, "ALFA": "-15%"}]',
    ],
)
def test_steps(text, read):
    assert read(text) == {(10, "BETA"): 40.5, (20, "ALFA"): 85}


@pytest.mark.parametrize("remark", ["Source: risk", "soon,crash", "#30,80", "Total,175"])
def test_a_row_that_gives_no_value_is_named(remark, read):
    with pytest.warns(DataWarning, match="line 3, .* is taken for a remark"):
        assert read(f"step,ALFA¶10,90¶{remark}¶20,85") == {(10, "ALFA"): 90, (20, "ALFA"): 85}


def test_a_spreadsheets_count_of_days(read):
    assert read("date,ALFA¶45355,101.5") == {(pd.Timestamp("2024-03-04"), "ALFA"): 101.5}


def test_a_percentage_typed_in_a_workbook_is_a_change(read, tmp_path):
    book = openpyxl.Workbook()
    for row in (["step", "ALFA", "BETA"], [20, 0.05, 0.05]):
        book.active.append(row)
    book.active["B2"].number_format, book.active["C2"].number_format = "0%", '0.00"%"'
    book.save(tmp_path / "f")
    assert read() == {(20, "ALFA"): 105, (20, "BETA"): 0.05}


def test_and_in_an_open_document(read, tmp_path):
    def row(*cells):
        cells = "".join(
            f"<table:table-cell office:value-type={x}</table:table-cell>" for x in cells
        )
        return f"<table:table-row>{cells}</table:table-row>"

    rows = row(*(f'"string"><text:p>{x}</text:p>' for x in ("step", "ALFA")))
    rows += row('"float" office:value="20">', '"percentage" office:value="0.05">')
    with zipfile.ZipFile(tmp_path / "f", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    assert read() == {(20, "ALFA"): 105}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step,ALFA,BETTA¶10,90,41", "'BETTA' names no series"),
        ("step,ALFA,alfa¶10,90,41", "one twice"),
        ("step,ALFA¶10.5,90", "line 2.*no whole step"),
        ("step,ALFA¶10,90¶soon,91", "line 3.*no step"),
        ("step,ALFA¶10,90¶20,crash", "line 3.*not a number"),
    ],
)
def test_faults(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


def test_no_percentage_is_taken_of_a_negative_spread(tmp_path):
    (tmp_path / "f").write_text("step,spread\n10,0.25%")
    with pytest.raises(InputError, match="Write the value itself"):
        read_scenario(tmp_path / "f", pd.Series({"spread": -0.03}), {})
