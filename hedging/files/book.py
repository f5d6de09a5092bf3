"""A book from a file or a frame. Each row, sheet and column is used, or named, or stops the run."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, groupby
from pathlib import Path
from typing import Any

import pandas as pd

from hedging.files.book_dates import held_today
from hedging.files.book_rows import Kind, Row, rows_of
from hedging.files.book_tables import Section, sections_of
from hedging.files.book_values import NOT_PRICED, Entry, Values
from hedging.files.names import Underlyings
from hedging.instruments import Book, Option, Position, Shares, named
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import naming, shown
from sbts_torch.tables import shared_options

_HELD = (Kind.OPTION, Kind.SHARES, Kind.UNKNOWN)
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
        sections, tables = sections_of(source, name, shared_options(reading))
        rows = [row for section in sections for row in rows_of(section)]
        held, on_others = _on_underlyings([x for x in rows if x.kind in _HELD], underlyings)
        entries = _entries(held, underlyings, today, multiplier)
        entries, on_other_days = held_today(entries, today)
        _check_one_book(entries)
        options, shares = _open_positions(entries, today)
        if not options and not shares:
            raise InputError("it holds no option and no shares. Add the positions that you hold.")
        if multiplier is None and not any(x.columns.all("multiplier") for x in sections):
            _check_in_units(Book(name, options, shares))
    passed = [
        f"{named([x])}, {shown(x.label)} ({x.kind.value})" for x in rows if x.kind not in _HELD
    ]
    for what, phrases in {
        "these are left out": [*tables, *on_other_days, *passed],
        "these columns are not used": _unused(sections),
    }.items():
        if phrases:
            warnings.warn(f"{name}: {what}: {_listed(phrases)}.", DataWarning, stacklevel=3)
    kept_to = f"The job keeps to {', '.join(underlyings.tickers)}, and leaves out"
    left_out = (f"{kept_to} {_by_symbol(on_others)}.",) if on_others else ()
    return Book(name, options, shares, left_out)


def _on_underlyings(rows: list[Row], underlyings: Underlyings) -> tuple[list[Row], list[Row]]:
    """The rows that the job keeps, which must all have prices, and the others."""
    underlyings.learn([row.symbol for row in rows if row.symbol])
    kept: list[Row] = []
    others: list[Row] = []
    for row in rows:
        if row.is_flat and (
            row.kind is Kind.UNKNOWN or (row.symbol and not underlyings.find(row.symbol))
        ):
            continue
        is_kept = not row.symbol or underlyings.is_kept(row.symbol) or _may_be_on(row, underlyings)
        (kept if is_kept else others).append(row)
    for row in kept:
        if row.kind is Kind.UNKNOWN:
            what = f"the type is {shown(row.texts('type')[0])}" if row.texts("type") else ""
            what = what or f"{shown(row.label)} is {row.kind.value}"
            raise InputError(f"{named([row])}: {what}. {NOT_PRICED}")
        if not row.symbol and underlyings.only() is None:
            raise InputError(
                f"{named([row])} names no underlying, and the prices have {underlyings.listed()}. "
                "Add a column underlying, or keep to one with --ticker."
            )
    if unpriced := [row for row in kept if row.symbol and underlyings.find(row.symbol) is None]:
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


def _may_be_on(row: Row, underlyings: Underlyings) -> bool:
    """Whether a row that could not be read begins with a ticker that the job keeps to."""
    first = row.symbol.split()[0]
    return first != row.symbol and row.kind is not Kind.SHARES and underlyings.is_kept(first)


def _entries(
    rows: list[Row], underlyings: Underlyings, today: pd.Timestamp, multiplier: float | None
) -> list[Entry]:
    entries = []
    for _, in_section in groupby(rows, lambda row: id(row.section)):
        for _, group in groupby(sorted(in_section, key=lambda x: x.kind.value), lambda x: x.kind):
            own = list(group)
            names = [underlyings.find(x.symbol) if x.symbol else underlyings.only() for x in own]
            try:
                entries += Values(own).entries(list(map(str, names)), today, multiplier)
            except InputError as error:
                if sheet := own[0].sheet:
                    raise InputError(f"sheet {sheet!r}, {error}") from None
                raise
    return entries


def _check_one_book(entries: Sequence[Entry]) -> None:
    """Refuse rows whose values cannot be added up, or that may be a copy of others."""
    currencies = sorted({x.upper() for each in entries for x in each.row.texts("currency")})
    if len(currencies) > 1:
        raise InputError(
            f"its rows are in {' and '.join(currencies)}, and their values cannot be added up. "
            "Keep to the underlyings of one currency with --ticker."
        )
    sheets: dict[str, list[Any]] = {}
    for position, _, _ in entries:
        sheets.setdefault(position.sheet, []).append((position.instrument, position.quantity))
    for one, other in combinations(sheets, 2):
        if sheets[one] == sheets[other]:
            raise InputError(
                f"the sheets {one!r} and {other!r} have the same positions. If one is a copy, hide "
                "or delete it; if both are held, put them on one sheet."
            )


def _check_in_units(book: Book) -> None:
    """Refuse options of no stated size that are so few beside their shares as contracts would be."""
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
    entries: Sequence[Entry], today: pd.Timestamp
) -> tuple[tuple[Position[Option], ...], tuple[Position[Shares], ...]]:
    """The options and the shares. All rows of one contract get the last price that any has."""
    options: list[Position[Any]] = []
    shares: list[Position[Any]] = []
    for position, _, _ in entries:
        (options if isinstance(position.instrument, Option) else shares).append(position)
    spots = {x.instrument.underlying: x.price for x in shares if x.price}
    prices = {x.instrument: x.price for x in options if x.price}
    net: dict[Option, float] = {}
    for each in options:
        net[each.instrument] = net.get(each.instrument, 0.0) + each.units
    marked = [
        replace(
            each,
            price=prices.get(each.instrument),
            underlying_price=each.underlying_price or spots.get(each.instrument.underlying),
        )
        for each in options
        # A contract that was closed before it expired is no fault.
        if net[each.instrument] or each.instrument.expiry >= today
    ]
    return tuple(marked), tuple(shares)


def _unused(sections: Sequence[Section]) -> list[str]:
    labels = [x.columns.labels[k] for x in sections for k in x.columns.all("", "amount")]
    return [shown(label) for label in dict.fromkeys(labels) if label]


def _by_symbol(rows: Sequence[Row]) -> str:
    places: dict[str, list[Row]] = {}
    for row in rows:
        places.setdefault(row.symbol, []).append(row)
    return _listed([f"{symbol[:40]} ({named(own)})" for symbol, own in places.items()])


def _listed(phrases: Sequence[str]) -> str:
    more = len(phrases) - MOST_NAMED
    return "; ".join(phrases[:MOST_NAMED]) + (f"; and {more:,} more" if more > 0 else "")
