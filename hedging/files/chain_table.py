"""One table of quotes, with a row for each, or with calls and puts side by side."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hedging.files.chain_headings import columns_by_role, is_known, telling_labels
from hedging.files.symbols import (
    SIDES,
    US_MULTIPLIER,
    Listing,
    Spelled,
    contract_in,
    dates_in,
    stated_day,
)
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import LineError
from sbts_torch.tables import Sheet

_ROOT = re.compile(r"\W*([a-z]+\d$|[a-z]+[./ -][a-z]$|[a-z]*)")
_MARKS = re.compile("mid|mark|settle", re.IGNORECASE)
"""Prices that are set each day, whether or not anything trades."""
_LAST_TRADE = re.compile("last|^time$", re.IGNORECASE)
_NO_DAY = np.datetime64("NaT", "D")

Roles = dict[tuple[str, bool | None], int]


class Label(NamedTuple):
    """What a table is called: ``where`` in a message, and ``text`` by its file and its sheet.

    That text may give its ``root``, its expiry, and if it ``is_one_of_several``, its date.
    """

    where: str
    text: str
    root: str
    is_one_of_several: bool

    @property
    def day(self) -> np.datetime64 | None:
        """The one date in the text."""
        days = dates_in(self.text)
        return np.datetime64(days[0], "D") if len(days) == 1 else None


def quotes_in(
    sheet: Sheet, label: Label, dated: bool, today: pd.Timestamp | None
) -> tuple[pd.DataFrame, list[str]]:
    """The quotes as a `ChainFile` has them, and the headings of their prices."""
    sheet.labels = telling_labels(sheet.labels, sheet.groups)
    found = columns_by_role(sheet.labels)
    if ("date", None) not in found and len(others := _other_dates(sheet, found)) == 1:
        found["date", None] = others[0]
    column = found.get(("date", None))
    is_last_trade = column is not None and _LAST_TRADE.search(sheet.labels[column])
    written = None if column is None or is_last_trade else sheet.days(column)
    spelled = _spelled(sheet)
    expiries = _expiries(sheet, found, spelled, written, label)
    rows = np.arange(len(expiries if written is None else written))
    if ("strike", None) in found or spelled is None:
        strikes = sheet.numbers(_needed(found, "strike"), rows)
    else:
        strikes = spelled["strike"].to_numpy(float)[rows]
    calls, untyped = _calls(sheet, strikes > 0)
    if calls is None and spelled is not None and len(_symbols(sheet)) == 1:
        calls = spelled["side"].to_numpy()[rows] > 0
    if len(expiries) < len(rows) or not ((strikes > 0) | untyped).all():
        row = min(len(expiries), *np.flatnonzero(~(strikes > 0) & ~untyped)[:1], len(rows) - 1)
        raise LineError(sheet.lines[row], "the quote lacks an expiry or a strike. Fill it in.")
    if untyped.any():
        text = f"{untyped.sum():,} rows with no strike and no type, as futures have, are left out."
        warnings.warn(f"{label.where}: {text}", DataWarning, stacklevel=4)
    contracts = pd.DataFrame(
        {
            "expiry": expiries[rows].astype("M8[us]"),
            "strike": np.where(untyped, np.nan, strikes),
            "root": _roots(sheet, spelled, len(rows), label),
        }
    )
    dates, last_trades = _dates(sheet, found, written, contracts.assign(call=calls), label, dated)
    if today is not None and np.isnat(dates).all():
        dates = _other_day(sheet, label, expiries, today)
    contracts.insert(0, "date", np.broadcast_to(dates, len(rows)).astype("M8[us]"))
    contracts["last_trade"] = np.broadcast_to(last_trades, len(rows)).astype("M8[us]")
    contracts["american"], contracts["multiplier"] = _terms(spelled, len(rows))
    contracts["own"] = _own_prices(sheet, found, rows)
    parts, headings = [], []
    for side in [None] if calls is not None else [True, False]:
        if prices := _prices(sheet, found, side, rows):
            parts.append(contracts.assign(**prices[0], call=calls if side is None else side))
            headings += prices[1]
    if not parts:
        raise InputError(
            "no quotes were found. Add a column type with call or put, and one headed price, "
            "or two headed bid and ask; or head the prices call_price and put_price."
        )
    return pd.concat(parts).dropna(subset="strike"), headings


def _needed(found: Roles, role: str) -> int:
    if (role, None) not in found:
        raise InputError(
            f"no column is headed {role}. A chain needs date, expiry, strike, and either "
            "type with price (or bid and ask), or such columns for calls and for puts."
        )
    return found[role, None]


def _expiries(
    sheet: Sheet, found: Roles, spelled: pd.DataFrame | None, dates: Any, label: Label
) -> np.ndarray:
    """From a column, the symbols, the days to run, or the name of a file for one expiry."""
    if ("expiry", None) in found:
        return sheet.days(found["expiry", None])
    if spelled is not None:
        if (faulty := spelled["expiry"].isna().to_numpy()).any():
            raise LineError(sheet.lines[faulty.argmax()], "the symbol holds no expiry. Correct it.")
        return spelled["expiry"].to_numpy("M8[D]")
    if ("days", None) in found and (dates is not None or label.day is not None):
        rows = np.arange(len(sheet.lines if dates is None else dates))
        days = sheet.numbers(found["days", None], rows)
        in_years = "time" in sheet.labels[found["days", None]].lower() and np.nanmax(days) < 5
        start = label.day if dates is None else dates
        return start + (days * (365 if in_years and (days % 1).any() else 1)).round().astype(
            "m8[D]"
        )
    if label.day is not None and dates is None and ("strike", None) in found:
        strikes = sheet.any_numbers(found["strike", None], np.arange(len(sheet.lines)))
        # A footer may follow the last quote.
        return np.full(np.flatnonzero(strikes > 0).max(initial=0) + 1, label.day)
    return sheet.days(_needed(found, "expiry"))


def _dates(
    sheet: Sheet, found: Roles, written: Any, contracts: pd.DataFrame, label: Label, dated: bool
) -> tuple[Any, Any]:
    """The date of each quote, and that of its last trade. Either is NaT where it is not known."""
    if written is not None:
        return written, _NO_DAY
    is_last_trade = ("date", None) in found
    last_trades = (
        sheet.any_days(found["date", None])[: len(contracts)] if is_last_trade else _NO_DAY
    )
    named = label.day if label.is_one_of_several else None
    if named is not None and not (contracts["expiry"] == named).all():
        return named, last_trades
    # The day of its last trade is a quote's date only where a contract comes again and again.
    if is_last_trade and (dated or contracts.duplicated().mean() > 0.3):
        return last_trades, last_trades
    if named is not None and dated:
        return named, last_trades
    return (sheet.days(_needed(found, "date")) if dated else _NO_DAY), last_trades


def _other_day(sheet: Sheet, label: Label, expiries: np.ndarray, today: pd.Timestamp) -> Any:
    """The day that a table's title or name gives it, unless that may be today; else NaT.

    A file may be named for an expiry, or for a morning soon after the close that it is of.
    """
    stated = stated_day(sheet.titles)
    day = np.datetime64(stated, "D") if stated else label.day
    if day is None or (not stated and day in expiries) or 0 <= (day - today).days <= 4:
        return _NO_DAY
    return day


def _prices(
    sheet: Sheet, found: Roles, side: bool | None, rows: np.ndarray
) -> tuple[dict[str, Any], list[str]] | None:
    """The prices of calls, of puts, or with no ``side`` of all; and their headings."""
    own = {role: k for (role, its), k in found.items() if its is side}
    volume = own.get("volume", found.get(("volume", None)))
    is_marked = "price" not in own or _MARKS.search(sheet.labels[own["price"]])
    traded = True if volume is None or is_marked else _traded(sheet, volume)[rows]
    if "bid" in own and "ask" in own:
        bid, ask = (sheet.numbers(own[role], rows) for role in ("bid", "ask"))
        column = own.get("last", own.get("price"))
        last = np.nan if column is None else sheet.any_numbers(column, rows)
        columns = {
            # With no bid, half the ask is no price.
            "price": np.where(bid > 0, (bid + ask) / 2, 0 * ask),
            "spread": ask - np.nan_to_num(bid),
            "traded": True,
            "last": np.where(traded, last, np.nan),
        }
        return columns, [sheet.labels[own["bid"]], sheet.labels[own["ask"]]]
    if "price" not in own:
        return None
    last = sheet.numbers(own["price"], rows)
    columns = {"price": last, "spread": np.nan, "traded": traded, "last": last}
    return columns, [sheet.labels[own["price"]]]


def _other_dates(sheet: Sheet, found: Roles) -> list[int]:
    """Columns of dates that may be those of the quotes, whatever their headings."""
    free = [k for k, x in enumerate(sheet.labels) if k not in found.values() and not is_known(x)]
    dated, expiry = [k for k in free if k in sheet.dated], found.get(("expiry", None))
    if dated or expiry is None or sheet.counting(expiry) != "serial":
        return dated
    # A spreadsheet's counts of days are plain numbers, which only the expiries tell from prices.
    counts = [k for k in free if sheet.counting(k) == "serial"]
    rows = np.arange(len(sheet.days(expiry)))
    left = {k: sheet.numbers(expiry, rows) - sheet.numbers(k, rows) for k in counts}
    return [k for k, days in left.items() if (days > -1).all() and days.min() < 366]


def _own_prices(sheet: Sheet, found: Roles, rows: np.ndarray) -> np.ndarray | float:
    """The underlying's price, or the middle of its quote. ``underlying`` may head its name."""
    column = found.get(("spot", None))
    if column is not None and not re.search("[A-Za-z]{2}", sheet.sample(column)[0]):
        return sheet.numbers(column, rows)
    if {("spot bid", None), ("spot ask", None)} <= found.keys():
        bid, ask = (sheet.any_numbers(found[x, None], rows) for x in ("spot bid", "spot ask"))
        return np.where(bid > 0, (bid + ask) / 2, np.nan)
    return np.nan


def _traded(sheet: Sheet, column: int) -> np.ndarray:
    """A column with no volume at all tells nothing."""
    texts, places = sheet.texts(column)
    some = np.array([bool(re.search("[1-9]", text)) for text in texts])
    return some[places] | ~some.any()


def _calls(sheet: Sheet, struck: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Which rows are calls, if a column says so; and which have neither a strike nor a type."""
    for k in range(len(sheet.labels)):
        # Numbers, dates and symbols need not be read to the end.
        if all(re.search(r"\d", cell) for cell in sheet.sample(k)):
            continue
        texts, places = sheet.texts(k)
        texts = [text.strip(".").lower() for text in texts]
        known = np.array([text in SIDES for text in texts])[places[: len(struck)]]
        if known[struck].sum() > 0.9 * struck.sum():
            if (faulty := struck & ~known).any():
                raise LineError(
                    sheet.lines[faulty.argmax()], "the type is neither call nor put. Correct it."
                )
            calls = np.array([SIDES.get(text) == 1 for text in texts])
            return calls[places[: len(struck)]], ~known
    return None, np.zeros_like(struck)


def _symbols(sheet: Sheet) -> list[int]:
    """The columns that name each contract in full."""
    return [k for k in range(len(sheet.labels)) if contract_in(sheet.sample(k)[0])]


def _spelled(sheet: Sheet) -> pd.DataFrame | None:
    """For each row, the parts of the contract in the first such column; or None."""
    for column in _symbols(sheet)[:1]:
        texts, places = sheet.texts(column)
        contracts = [contract_in(text) or (None,) * len(Spelled._fields) for text in texts]
        found = pd.DataFrame(contracts, columns=Spelled._fields).iloc[places]
        return found.assign(expiry=pd.to_datetime(found["expiry"]))
    return None


def _terms(spelled: pd.DataFrame | None, count: int) -> tuple[Any, Any]:
    """Whether the symbols say that the options are American, and the units in one contract."""
    if spelled is None:
        return False, np.nan
    kinds = ["root", "listing", "is_flex_european"]
    known = spelled[:count].dropna(subset="listing")
    american = pd.Series(False, range(count))
    for _, own in known.groupby(kinds, sort=False):
        american[own.index] = Spelled(*own.iloc[0]).is_american("")
    is_in_the_us = (spelled["listing"] == Listing.US).to_numpy()[:count]
    return american.to_numpy(), np.where(is_in_the_us, US_MULTIPLIER, np.nan)


def _roots(sheet: Sheet, spelled: pd.DataFrame | None, count: int, label: Label) -> Any:
    """What each quote is on, such as SPXW: by its contract's symbol, a ticker, or its file."""
    if spelled is not None and spelled["root"].astype(bool).any():
        return spelled["root"].fillna("").to_numpy(object)[:count]
    heading = "(option.?)?root(.?symbol)?|(underlying|act)?.?(symbol|ticker)|underlying|stock|"
    heading += "instrument.?name|tckrsymb"
    named = [k for k, x in enumerate(sheet.labels) if re.fullmatch(heading, x.lower().strip("[] "))]
    named.sort(key=lambda k: ("root" not in (x := sheet.labels[k].lower()), "underlying" in x))
    for column in named:
        texts, places = sheet.texts(column)
        roots = [x[1].upper() for x in map(_ROOT.match, map(str.lower, texts)) if x]
        if any(roots):
            return np.array(roots, object)[places[:count]]
    return label.root
