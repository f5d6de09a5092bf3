"""What each row of a book's table is, and what it is on. Its numbers are read later."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum

from hedging.books.headings import exotic_type, side_in, words_of
from hedging.books.tables import Section
from hedging.files.names import is_ticker, key_of
from hedging.files.symbols import Listing, Spelled, contract_in
from hedging.instruments import NOTES
from sbts_torch.parsing import fold, is_date, is_missing, is_number, is_remark

_SHARES = re.compile(
    r"(common |long |short )?(stocks?|shares?|equity|equities|stk|eq|underlying|spot|etfs?|etn|adr|"
    r"cfd|funds?|mutual funds?|etfs closed end funds)( long| short| sold)?"
)
_OPTIONS = re.compile(r".*\b(options?|opt|optidx|optstk|fop)\b.*")
_OPTION_LIKE = re.compile(r"\b(call|put)\b.*\d|\d.*\b(call|put)\b|\d ?([cp]|[cp]e)\b|\d[cp]\d")
_STRATEGY = re.compile(
    r"[A-Z.]+ (?i:covered (stock|call|put)|vertical|straddle|strangle|collar|calendar|diagonal|"
    r"(iron )?(condor|butterfly)|custom|spread)"
)
_OPEN = re.compile("open(ed)?|active|live|held|hold(ing)?|filled|executed|ok|current|[aio]tm")
_ACCOUNTS = {"cash", "margin", "short", "long"}
"""A column headed ``Type`` may give the kind of account."""
_FUTURES = re.compile(r"futures?|fut|futidx|futstk|warrants?|war|swaps?|forwards?")
_CASH = re.compile(
    r"\b(cash|money market|sweep|treas(ury)? (bills?|notes?|nts?|bonds?)|t-?bills?|cpn|"
    r"government obligations|forex|"
    r"pending activity|net other assets|fixed income|bonds?$|overall|available|buying power)\b"
)
_CLOSED = re.compile(
    "closed?|expired|cancell?ed|assigned|exercised|rejected|sold|rolled|bought back|planned"
)


class Kind(Enum):
    """What a row is. The values of those that hold no position say why."""

    OPTION = "an option"
    EXOTIC = "an exotic option"
    NOTE = "a structured note or a swap"
    SHARES = "shares"
    UNKNOWN = "neither an option nor shares"
    REMARK = "a total or a remark"
    CASH = "cash or a bond"
    CLOSED = "closed"
    LOT = "a lot of another row"
    COMBINATION = "the sum of the rows under it"


@dataclass(frozen=True)
class Row:
    """Row ``index`` of a ``section``. ``symbol`` is what it is on, or empty if it does not say.

    ``heading`` is the last line above it that holds nothing else, and ``is_stale`` says that its
    prices are of an earlier day.
    """

    section: Section
    index: int
    kind: Kind
    symbol: str = ""
    spelled: Spelled | None = None
    heading: str = ""
    is_stale: bool = False

    @property
    def cells(self) -> list[str]:
        return self.section.cells[self.index]

    @property
    def line(self) -> int:
        return int(self.section.form.lines[self.index])

    @property
    def sheet(self) -> str:
        return self.section.sheet

    @property
    def label(self) -> str:
        """The cell that best says what it is."""
        names = self.texts("symbol", "description", "underlying")
        return next(iter(names), None) or next(filter(None, self.cells), "")

    @property
    def is_open(self) -> bool:
        """Whether any status that it has says that it is held."""
        return all(_OPEN.fullmatch(fold(status)) for status in self.texts("status"))

    @property
    def is_flat(self) -> bool:
        """Whether its quantity is zero."""
        counts = self.texts("quantity", "long", "short")
        return bool(counts) and not any(x.strip("0.,+-") for x in counts)

    def texts(self, *roles: str) -> list[str]:
        """Its cells with those roles, less the empty ones."""
        return self.section.columns.texts(self.cells, *roles)


def is_void(cell: str) -> bool:
    """Whether a cell says that its row has no such term."""
    return is_missing(cell) or fold(cell).strip("0.,$%") in ("", "no", "n", "false", "vanilla")


def rows_of(section: Section) -> Iterator[Row]:
    """A line with a ticker and no quantity heads the rows under it, which need not repeat it."""
    group = heading = ""
    for index in range(len(section.cells)):
        row = Row(section, index, Kind.UNKNOWN)
        spelled = _spelled(row)
        kind = _kind(row, spelled)
        if kind is Kind.REMARK and is_ticker(row.label.lstrip("/")) and not is_remark(row.label):
            group = row.label
            continue
        if kind is Kind.REMARK:
            group, heading = "", row.label
        symbol = _symbol(row, kind, spelled, group)
        if kind is Kind.OPTION and _sums_up_legs(row):
            kind = Kind.COMBINATION if _has_legs(row) else Kind.UNKNOWN
        yield Row(section, index, kind, symbol, spelled, heading)


def _sums_up_legs(row: Row) -> bool:
    """Whether it is named for a strategy, such as ``ACME Vertical``, and not for a contract."""
    names = row.texts("description") if not row.texts("strike") else []
    return any(_STRATEGY.fullmatch(name) for name in names)


def _has_legs(row: Row) -> bool:
    """Whether the next two rows are positions on the same underlying, and no such sums."""
    ticker = row.texts("description")[0].split()[0]
    below = [replace(row, index=k) for k in range(row.index + 1, len(row.section.cells))[:2]]
    return len(below) == 2 and all(
        x.label.startswith(ticker) and not _sums_up_legs(x) for x in below
    )


def _spelled(row: Row) -> Spelled | None:
    """A symbol is more exact than a description, which may still give the multiplier."""
    texts = row.texts("symbol", "description", "underlying", "")
    found = sorted(filter(None, map(contract_in, texts)), key=lambda each: not each.is_symbol)
    if not found:
        return None
    multiplier = next(filter(None, (each.multiplier for each in found)), None)
    listing = next((x.listing for x in found if x.listing is not Listing.US), Listing.US)
    # A short symbol may give its strike in thousandths, which only a description shows.
    strike = next(
        (x.strike for x in found if x.strike and 1000 * x.strike == found[0].strike), None
    )
    return found[0]._replace(
        strike=strike or found[0].strike, multiplier=multiplier, listing=listing
    )


def _symbol(row: Row, kind: Kind, spelled: Spelled | None, group: str) -> str:
    """A contract's own root comes first: it alone tells SPXW from SPX, and AMD1 from AMD."""
    if spelled and spelled.is_symbol:
        return spelled.root
    names = [x for x in row.texts("underlying", "symbol") if not contract_in(x)]
    name, root = (
        next(iter(names), ""),
        next(iter(row.texts("root")), spelled.root if spelled else ""),
    )
    if root and (not name or key_of(root.rstrip("123456789")) == key_of(name)):
        return root
    if root and not row.texts("underlying") and not is_ticker(name):
        return root
    # A symbol may be cut short, or be of an exchange whose grammar is not known.
    if row.texts("strike") and (coded := re.fullmatch(r"([A-Za-z.]+?)\s*\d\d\w+", name)):
        return coded[1]
    if not name and not spelled and not (kind is Kind.OPTION and row.texts("strike")):
        name = next(iter(row.texts("description")), "")
    return name if is_ticker(name) or not group else group


def _kind(row: Row, spelled: Spelled | None) -> Kind:
    types = [words_of(cell) or cell for cell in row.texts("type")]
    counts = row.texts("quantity", "long", "short")
    is_typed = any(map(side_in, types))
    is_struck = any(x.strip("0.$") for x in row.texts("strike"))
    if _is_lot(row):
        return Kind.LOT
    # The word "closed" is also a mark for a missing value, so these cells are taken as they are.
    statuses = [fold(row.cells[k]) for k in row.section.columns.all("status")]
    if any(map(_CLOSED.fullmatch, statuses)):
        return Kind.CLOSED
    filled = [cell for cell in row.cells if not is_missing(cell)]
    is_total = any(is_remark(x) or re.search(r"\btotal$", fold(x)) for x in filled[:2])
    # SUM is a ticker too.
    is_total = is_total and row.texts("symbol") != ["SUM"]
    is_shares = any(map(_SHARES.fullmatch, types))
    is_struck = is_struck and not is_total and not is_shares and bool(counts or row.texts("expiry"))
    if exotic := next(filter(None, map(exotic_type, types)), ""):
        return Kind.NOTE if exotic in NOTES else Kind.EXOTIC
    if spelled or is_typed or is_struck:
        has_barrier = not all(map(is_void, row.texts("barrier", "barrier type")))
        return Kind.EXOTIC if has_barrier else Kind.OPTION
    if is_total and not (is_shares and is_ticker(row.label)):
        return Kind.REMARK
    if not any(map(is_number, counts)):
        is_meant = counts and row.texts("symbol", "underlying") and is_ticker(row.label)
        is_typed_in = is_shares and row.section.columns.all("strike") and len(filled) > 1
        return Kind.SHARES if is_meant or is_typed_in else Kind.REMARK
    # Balances at a statement's foot may stand under the quantities.
    if any(re.search("[$€£¥₹]", count) for count in counts):
        return Kind.CASH
    # A description that names an option in part, or by a spelling that is not known.
    names = " ".join(row.texts("symbol", "description"))
    is_option_like = not is_ticker(row.label) and _OPTION_LIKE.search(fold(names))
    if is_option_like or any(_OPTIONS.fullmatch(x) for x in types):
        return Kind.OPTION
    if any(_FUTURES.fullmatch(x) for x in types) or row.label.startswith("/") or "@" in row.label:
        return Kind.UNKNOWN
    if not is_shares and _is_cash(row, types):
        return Kind.CASH
    if is_shares or not row.section.columns.all("strike") or set(types) <= _ACCOUNTS:
        is_named = row.texts("symbol", "description", "underlying")
        return Kind.SHARES if is_shares or is_named else Kind.UNKNOWN
    return Kind.UNKNOWN


def _is_lot(row: Row) -> bool:
    """Whether it is part of the row above it. Such a row may have its date in place of a symbol."""
    if any(fold(x) == "lot" for x in row.texts("detail")):
        return True
    names = [row.cells[k] for k in row.section.columns.all("symbol", "description", "underlying")]
    is_undated = names == ["--"] and not row.texts("type", "strike")
    return row.index > 0 and (is_undated or (len(names) == 1 and is_date(names[0])))


def _is_cash(row: Row, types: list[str]) -> bool:
    """A fund of bonds or bills has a ticker, and a price that moves, so it counts as shares."""
    # The tickers of money market funds have five letters, and end in XX.
    if re.fullmatch(r"[A-Z]{3}XX\W*", row.label) or row.label in row.texts("currency"):
        return True
    if is_ticker(row.label) and row.label not in ("CASH", "USD"):
        return False
    return any(_CASH.search(fold(text)) for text in [*row.texts("symbol", "description"), *types])
