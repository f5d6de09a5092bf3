"""Which series of prices a ticker, or the root of an option's symbol, stands for."""

import re
from collections.abc import Sequence

from sbts_torch.errors import InputError
from sbts_torch.parsing import Role, read_heading

_SAME_AS = {
    **dict.fromkeys(["SPXW", "SPXPM", "SPXQ", "GSPC", "INX", "SP500"], "SPX"),
    **dict.fromkeys(["NDXP", "NASDAQ100"], "NDX"),
    **dict.fromkeys(["RUTW", "RUTQ", "RUSSELL2000"], "RUT"),
    **dict.fromkeys(["XEO", "SP100"], "OEX"),
    **dict.fromkeys(["NSEI", "NIFTY50"], "NIFTY"),
    "VIXW": "VIX",
    "DJXW": "DJX",
    "NSEBANK": "BANKNIFTY",
}
"""Other roots and names of an index. No rule gives them: HPQ is a company, and no weekly of HP."""
_EUROPEAN = {
    "SPX",
    "XSP",
    "NANOS",
    "NDX",
    "XND",
    "NQX",
    "RUT",
    "MRUT",
    "VIX",
    "DJX",
    "MXEA",
    "MXEF",
}
"""The indices whose US options are European. Those on OEX are American, and XEO is its twin."""
_TICKER = re.compile(r"[$^.]?[A-Z]{1,6}\d?([ ./-][A-Z]{1,2})?")
_DECORATION = re.compile(
    r"^(\w+:|US\.(?=\w))|(( [A-Z]{2})? (EQUITY|INDEX|COMDTY)| US|\.([A-Z]{2,3}|[FKLNOTX]))$"
)
"""An exchange or a kind of security, as in NYSE:IBM, IBM.N or IBM US Equity."""


def is_ticker(text: str) -> bool:
    """Whether it is written as tickers are: short, in capitals, and perhaps with a class."""
    return _TICKER.fullmatch(text) is not None


def key_of(symbol: str) -> str:
    """What all spellings of one underlying share, as BRK.B and BRKB do, or ^SPX and SPXW."""
    bare = re.sub(r"[\W_]", "", _DECORATION.sub("", symbol.strip().upper()))
    return _SAME_AS.get(bare, bare)


def is_european(root: str) -> bool:
    """Whether the US options with that root can be exercised at their expiry only."""
    return root.upper() == "XEO" or key_of(root) in _EUROPEAN


class Underlyings:
    """The series of prices that a book's rows may be on, and the ``tickers`` that a job keeps to.

    A lone column that is headed like ``close`` is of the ticker that its file is named for, or
    else of whatever one underlying the book has.
    """

    def __init__(self, columns: Sequence[str], file_name: str, tickers: Sequence[str]) -> None:
        self.tickers = list(tickers)
        self._columns = _by_name(columns)
        self._is_unnamed = len(columns) == 1 and not _name_in(columns[0])
        if self._is_unnamed and is_ticker(file_name) and file_name.lower() not in ("data", "close"):
            self._rename(file_name)
        if self._is_unnamed and len(tickers) == 1:
            self._rename(tickers[0])
        if absent := [ticker for ticker in tickers if self.find(ticker) is None]:
            raise InputError(
                f"The prices have no series {absent[0]!r}. Pass --ticker with one of "
                f"{self.listed()}."
            )

    def find(self, symbol: str) -> str | None:
        """The name of the underlying that this symbol stands for, if the prices have it."""
        if symbol in self._columns:
            return symbol
        key = key_of(symbol)
        found = [x for x, column in self._columns.items() if key_of(x) == key or column == symbol]
        if len(found) > 1:
            raise InputError(
                f"The prices {' and '.join(map(repr, found[:3]))} may each be those of {symbol}. "
                "Keep one of them."
            )
        return found[0] if found and key else None

    def named(self, what: str, symbols: Sequence[str]) -> list[str]:
        """The underlyings of the ``symbols`` that the argument ``what`` gives, each once."""
        found = {str(symbol): self.find(str(symbol)) for symbol in symbols}
        if absent := [symbol for symbol, name in found.items() if name is None]:
            raise InputError(
                f"{what} names {absent[0]!r}, and the prices have {self.listed()}. Give one "
                "name at a time, of a series that is among the prices and any --ticker."
            )
        return list(dict.fromkeys(filter(None, found.values())))

    def learn(self, symbols: Sequence[str]) -> None:
        """Name a lone unnamed series for the book's ``symbols``, if those are of one underlying."""
        if self._is_unnamed and len(set(map(key_of, symbols))) == 1:
            self._rename(key_of(symbols[0]))

    def is_kept(self, symbol: str) -> bool:
        """Whether the job keeps to that symbol's underlying, as it does to all by default."""
        return not self.tickers or self.find(symbol) in map(self.find, self.tickers)

    def kept(self) -> list[str]:
        """The names of all the underlyings that the job keeps to."""
        return list(filter(None, map(self.find, self.tickers))) or list(self._columns)

    def only(self) -> str | None:
        """The underlying of a row that names none, if there is no choice."""
        if len(self.tickers) == 1:
            return self.find(self.tickers[0])
        return next(iter(self._columns)) if len(self._columns) == 1 else None

    def column_of(self, name: str) -> str:
        """The column of prices of the underlying with that name."""
        return self._columns[name]

    def listed(self) -> str:
        """The first names, for a message."""
        return ", ".join(list(self._columns)[:12]) + (
            " and more" if len(self._columns) > 12 else ""
        )

    def _rename(self, name: str) -> None:
        self._columns = {name: next(iter(self._columns.values()))}
        self._is_unnamed = False


def _by_name(columns: Sequence[str]) -> dict[str, str]:
    """Each column under its underlying's name. Of a close and an adjusted one, the first traded."""
    found: dict[str, str] = {}
    for column in sorted(columns, key=lambda x: read_heading(x).role is Role.ADJUSTED):
        name = _name_in(column) or column
        found[column if name in found else name] = column
    return found


def _name_in(heading: str) -> str:
    """What a heading such as ``AAPL Close`` has beside its words for a price."""
    found = read_heading(heading)
    if heading.lower() in ("", "0", "s", "spot", "index", "underlying", "stock", "series"):
        return ""
    return found.rest if found.role <= Role.PRICE else heading
