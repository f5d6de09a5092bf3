"""The grammar of option symbols, and which prices a ticker stands for."""

from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedging.files import Underlyings, key_of
from hedging.files.symbols import contract_in
from sbts_torch import InputError

SPELLINGS = [
    "{root:<6}{day:%y%m%d}{letter}{thousandths:08d}",
    "O:{root}{day:%y%m%d}{letter}{thousandths:08d}",
    " -{root}{day:%y%m%d}{letter}{strike:g}",
    ".{root}{day:%y%m%d}{letter}{strike:g}",
    "{root}_{day:%m%d%y}{letter}{strike:g}",
    "US.{root}{day:%y%m%d}{letter}{thousandths}",
    "{root} {day:%m/%d/%Y} {strike:.2f} {letter}",
    "{root} US {day:%m/%d/%y} {letter}{strike:g}",
    "{root} {day:%b%d'%y} {strike:g} {word}",
    "{root} {day:%d%b%y} {strike:g} {letter}",
    "{root}{day:%d%b%y}{letter}{strike:.2f}",
    "{root} {day:%b %d '%y} ${strike:,.2f} {word}",
    "{root} {day:%B %d, %Y} ${strike:g} {word}",
    "{root} ${strike:g} {word} {day:%m/%d/%Y}",
    "{root} {day:%Y-%m-%d} {strike:g}{letter}",
    "{word} ({root}) MADE UP CO {day:%b %d %y} ${strike:g} (100 SHS)",
    "{root} 100 (Weeklys) {day:%d %b %y} {strike:g} {word}",
    "{root} {day:%b%Y} {strike:g} {letter} [{root:<6}{day:%y%m%d}{letter}{thousandths:08d} 100]",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(
    root=st.sampled_from(["ACME", "C", "P", "F", "SPXW", "MAR", "BRKB"]),
    day=st.dates(date(2010, 1, 1), date(2039, 12, 31)),
    side=st.sampled_from([1, -1]),
    halves=st.integers(1, 12_000),
)
def test_every_spelling_gives_its_contract(spelling, root, day, side, halves):
    word = "Call" if side > 0 else "Put"
    parts = {"word": word, "letter": word[0], "strike": halves / 2, "thousandths": 500 * halves}
    found = contract_in(spelling.format(root=root, day=day, **parts))
    assert found[:4] == (root, day, side, halves / 2)
    assert found.is_american("") == (root != "SPXW") and found.multiplier in (None, 100)


@pytest.mark.parametrize(
    ("text", "expiry"), [("100 AUG 14 46 PUT", 15), ("100 (Weeklys) AUG2 14 46 PUT", 8)]
)
def test_an_expiry_with_no_day_is_a_friday_of_its_month(text, expiry):
    assert contract_in(text)[:4] == ("", date(2014, 8, expiry), -1, 46)


@pytest.mark.parametrize(
    "text",
    [
        "ACME Jun24 85 Call",
        "ACME JUN2024 85 C",
        "ALPHABET INC CL C",
        "US TREASURY 4.25% 06/30/2029",
        "Statement for 12 (ab34c) on 2/12/22 09:38:04",
        "ACME241321C00085000",
    ],
)
def test_what_names_no_whole_contract_is_none(text):
    assert contract_in(text) is None


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("SPXW", "^GSPC", True),
        ("NDXP", "NDX Index", True),
        ("brk.b", "BRK-B", True),
        ("BRKB", "BRK B US Equity", True),
        ("NYSE:IBM", "IBM.N", True),
        ("HPQ", "HP", False),
        ("SNOW", "SNO", False),
        ("AMD1", "AMD", False),
        ("XSP", "SPX", False),
        ("BRK.A", "BRK.B", False),
    ],
)
def test_names_of_one_underlying(one, other, same):
    assert (key_of(one) == key_of(other)) == same


def test_a_ticker_finds_its_column_and_a_bare_close_takes_its_files_name():
    wide = Underlyings(["AAPL Adj Close", "AAPL Close", "LOW"], "prices", ())
    assert [wide.find(x) for x in ("aapl", "LOW", "MSFT")] == ["AAPL", "LOW", None]
    assert wide.column_of("AAPL") == "AAPL Close"
    named, bare = (Underlyings(["Adj Close"], file, ()) for file in ("MSFT", "prices"))
    for each in (named, bare):
        each.learn(["AAPL"])
    assert named.find("AAPL") is None and bare.column_of(bare.find("AAPL")) == "Adj Close"
    with pytest.raises(InputError, match="no series 'MSFT'"):
        Underlyings(["AAPL"], "", ["MSFT"])
