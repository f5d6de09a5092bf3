"""A book from a file or a frame. Each row, sheet and column is used, or named, or stops the run."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from hedging.books.dates import held_today
from hedging.books.exotics import ExoticValues
from hedging.books.rows import Kind, Row, rows_of
from hedging.books.tables import Section, sections_of
from hedging.books.values import NOT_PRICED, Values
from hedging.files.names import Underlyings, is_ticker, key_of
from hedging.instruments import Book, Exotic, Instrument, Option, Position, Shares, named
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import naming, shown
from sbts_torch.tables import shared_options

_HELD = (Kind.OPTION, Kind.EXOTIC, Kind.NOTE, Kind.SHARES, Kind.UNKNOWN)
MOST_NAMED = 30
FEW_OPTIONS = 20
"""With so many shares for each option, the options are likely to be counted in contracts."""


def read_book(
    source: Path | pd.DataFrame,
    reading: dict[str, Any],
    underlyings: Underlyings,
    today: pd.Timestamp,
    multiplier: float | None = None,
) -> Book:
    """What is held ``today`` on those ``underlyings``. ``multiplier`` is for rows with none."""
    name = "book" if isinstance(source, pd.DataFrame) else str(source)
    with naming(name):
        sections, tables = sections_of(source, name, shared_options(reading), underlyings)
        rows = [row for section in sections for row in rows_of(section)]
        held, on_other_days = held_today([row for row in rows if row.kind in _HELD], today)
        held, on_others = _on_underlyings(held, underlyings)
        positions = _positions(held, underlyings, multiplier, today)
        _check_one_book(held, positions)
        options, shares = _open_positions(positions, today)
        exotics = _open_exotics(positions, today)
        if not options and not shares and not exotics:
            raise InputError("it holds no option and no shares. Add the positions that you hold.")
        if multiplier is None and not any(x.columns.all("multiplier") for x in sections):
            _check_in_units(Book(name, options, shares))
    passed = [
        f"{named([x])}, {shown(x.label)} ({x.kind.value})" for x in rows if x.kind not in _HELD
    ]
    for what, phrases in {
        "these are left out": [*tables, *on_other_days, *passed],
        "these columns are not used": _unused(sections, bool(exotics)),
    }.items():
        if phrases:
            warnings.warn(f"{name}: {what}: {_listed(phrases)}.", DataWarning, stacklevel=3)
    kept_to = f"The job keeps to {', '.join(underlyings.tickers)}, and leaves out"
    left_out = (f"{kept_to} {_by_symbol(on_others)}.",) if on_others else ()
    return Book(name, options, shares, left_out, exotics)


def _on_underlyings(rows: list[Row], underlyings: Underlyings) -> tuple[list[Row], list[Row]]:
    """The rows that the job keeps, which must all have prices, and the others.

    A workbook may have a sheet for each ticker, whose rows need not repeat it.
    """
    underlyings.learn([symbol for row in rows for symbol in _symbols(row, underlyings)])
    if any(underlyings.find(row.sheet) for row in rows):
        rows = [replace(row, symbol=row.symbol or row.sheet) for row in rows]
    rows = [_with_ticker(row, underlyings) for row in rows]
    kept: list[Row] = []
    others: list[Row] = []
    for row in rows:
        if row.is_flat and (row.kind is Kind.UNKNOWN or not _has_prices(row, underlyings)):
            continue
        is_kept = all(map(underlyings.is_kept, _symbols(row, underlyings)))
        (kept if is_kept else others).append(row)
    for row in kept:
        if row.kind is Kind.UNKNOWN:
            what = f"the type is {shown(row.texts('type')[0])}" if row.texts("type") else ""
            what = what or f"{shown(row.label)} is {row.kind.value}"
            raise InputError(f"{named([row])}: {what}. {NOT_PRICED}")
        if not row.symbol and (underlyings.only() is None or others):
            raise InputError(
                f"{named([row])} names no underlying, and there are several to choose from. Give "
                "each row one in a column underlying, or keep to one with --ticker."
            )
    if unpriced := [row for row in kept if not _has_prices(row, underlyings)]:
        raise InputError(
            f"there are no prices for {_by_symbol(unpriced)}; the prices have "
            f"{underlyings.listed()}. Give each underlying a column under its ticker, or keep to "
            "some of them with --ticker."
        )
    if others and not kept:
        raise InputError(
            f"no row is on {', '.join(underlyings.tickers)}; it has {_by_symbol(others)}. Pass the "
            "prices of those."
        )
    return kept, others


def _symbols(row: Row, underlyings: Underlyings) -> list[str]:
    """What the row is on. An exotic may name several, as in ``AAA/BBB``."""
    if row.kind in (Kind.EXOTIC, Kind.NOTE) and not underlyings.find(row.symbol):
        return [symbol.strip() for symbol in re.split("[/;,|+]", row.symbol) if symbol.strip()]
    return [row.symbol] if row.symbol else []


def _has_prices(row: Row, underlyings: Underlyings) -> bool:
    return all(map(underlyings.find, _symbols(row, underlyings)))


def _with_ticker(row: Row, underlyings: Underlyings) -> Row:
    """A contract that is not understood may still begin with a ticker that has prices."""
    first = re.split(r"[^A-Za-z.]", row.symbol.lstrip("."))[0]
    if row.spelled or is_ticker(row.symbol) or underlyings.find(row.symbol):
        return row
    if underlyings.find(first) is None or len(_symbols(row, underlyings)) > 1:
        return row
    # Shares with more to their name may be of another class, or be no shares at all.
    return replace(row, symbol=first, kind=Kind.UNKNOWN if row.kind is Kind.SHARES else row.kind)


def _positions(
    rows: list[Row], underlyings: Underlyings, multiplier: float | None, today: pd.Timestamp
) -> list[Position[Instrument]]:
    """Each table's options are read together, and so is each other kind of its rows."""
    groups: dict[tuple[int, Kind], list[Row]] = {}
    for row in rows:
        groups.setdefault((id(row.section), row.kind), []).append(row)
    positions: list[Position[Instrument]] = []
    for own in groups.values():
        found = [list(map(underlyings.find, _symbols(row, underlyings))) for row in own]
        names = [tuple(dict.fromkeys(map(str, x or [underlyings.only()]))) for x in found]
        try:
            if own[0].kind in (Kind.EXOTIC, Kind.NOTE):
                positions += ExoticValues(own).exotics(names, multiplier, today)
            else:
                positions += Values(own).positions([name for (name,) in names], multiplier)
        except InputError as error:
            if own[0].sheet:
                raise InputError(f"sheet {own[0].sheet!r}, {error}") from None
            raise
    return positions


def _check_one_book(rows: Sequence[Row], positions: Sequence[Position[Instrument]]) -> None:
    """Refuse rows whose values cannot be added up, or that may be a copy of others."""
    currencies = sorted({x.upper() for row in rows for x in row.texts("currency")})
    if len(currencies) > 1:
        raise InputError(
            f"its rows are in {' and '.join(currencies)}, and their values cannot be added up. "
            "Keep to the underlyings of one currency with --ticker."
        )
    symbols = {row.symbol.upper() for row in rows}
    for symbol in symbols:
        if re.search(r"\.(?!US)[A-Z]{2}$", symbol) and key_of(symbol) in symbols:
            raise InputError(
                f"{symbol} may be another security than {key_of(symbol)}, or trade at another "
                "price. Give both one name if they are the same, and else take one out."
            )
    sheets: dict[str, set[Instrument]] = {}
    for position in positions:
        if isinstance(position.instrument, Option):
            sheets.setdefault(position.sheet, set()).add(position.instrument)
    for one, other in combinations(sheets, 2):
        if 2 * len(sheets[one] & sheets[other]) > len(sheets[one] | sheets[other]):
            raise InputError(
                f"the sheets {one!r} and {other!r} have mostly the same options. If one is a copy "
                "or another day's, hide or delete it; if both are held, put them on one sheet."
            )


def _check_in_units(book: Book) -> None:
    """Refuse options of no stated size that are as few beside their shares as contracts are."""
    for name in book.underlyings:
        own = [each for each in book.options_on(name) if each.multiplier == 1]
        count = sum(abs(each.quantity) for each in own)
        if 0 < FEW_OPTIONS * count <= abs(book.holding_of(name)):
            raise InputError(
                f"{named(own)}: beside {book.holding_of(name):,.10g} shares, the options may be "
                "counted in contracts, and nothing says how large those are. Add a column "
                "multiplier, or pass --multiplier 100; if each is on one share, pass 1."
            )


def _open_positions(
    positions: Sequence[Position[Instrument]], today: pd.Timestamp
) -> tuple[tuple[Position[Option], ...], tuple[Position[Shares], ...]]:
    """The options and the shares. All rows of one contract get the last price that any has."""
    options: list[Position[Any]] = [x for x in positions if isinstance(x.instrument, Option)]
    shares: list[Position[Any]] = [x for x in positions if isinstance(x.instrument, Shares)]
    prices = {x.instrument: x.price for x in options if x.price}
    net: dict[Option, float] = {}
    for each in options:
        net[each.instrument] = net.get(each.instrument, 0.0) + each.units
    marked = [
        replace(each, price=prices.get(each.instrument))
        for each in options
        # A contract that was closed before it expired is no fault.
        if net[each.instrument] or each.instrument.expiry >= today
    ]
    return tuple(marked), tuple(shares)


def _open_exotics(
    positions: Sequence[Position[Any]], today: pd.Timestamp
) -> tuple[Position[Exotic], ...]:
    exotics = [each for each in positions if isinstance(each.instrument, Exotic)]
    return tuple(each for each in exotics if each.units or each.instrument.expiry >= today)


def _unused(sections: Sequence[Section], has_exotics: bool) -> list[str]:
    roles = ["", "amount", "other date"]
    if not has_exotics:
        roles += ["start", "notional", "cap"]
    labels = [x.columns.labels[k] for x in sections for k in x.columns.all(*roles)]
    return [shown(label) for label in dict.fromkeys(labels) if label]


def _by_symbol(rows: Sequence[Row]) -> str:
    places: dict[str, list[Row]] = {}
    for row in rows:
        places.setdefault(row.symbol, []).append(row)
    return _listed([f"{symbol[:40]} ({named(own)})" for symbol, own in places.items()])


def _listed(phrases: Sequence[str]) -> str:
    more = len(phrases) - MOST_NAMED
    return "; ".join(phrases[:MOST_NAMED]) + (f"; and {more:,} more" if more > 0 else "")
