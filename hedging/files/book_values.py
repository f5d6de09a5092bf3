"""The numbers, dates and terms of one table's options and shares. Any fault names its line."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from hedging.files.book_headings import side_in, sign_in, words_of
from hedging.files.book_rows import Kind, Row
from hedging.files.symbols import US_MULTIPLIER, Listing
from hedging.instruments import Instrument, Option, Position, Shares
from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    decimal_shown,
    fold,
    is_date,
    is_missing,
    is_number,
    is_stamp,
    parse_numbers,
    shown,
    stamp_kind,
)
from sbts_torch.tables import Form

MOST_VOLATILITY = 3.0
"""Any more is taken for a percentage."""
SETTLING = pd.Timedelta(days=5)
"""A fund dates its holdings up to so long after the close that prices them."""
USUAL_SIZES = (10, 25, 50, 100, 250, 500, 1000, 10_000)
_AMERICAN = dict.fromkeys(["american", "amer", "am", "a"], True) | dict.fromkeys(
    ["european", "euro", "eur", "eu", "e"], False
)
_EXOTIC = re.compile(
    r"\b(barrier|knock.?(in|out)|(up|down).?(and|&)?.?(in|out)|digital|binary|asian|lookback|touch|"
    r"cliquet|autocall\w*|quanto|bermudan|ko|ki)\b"
)
NOT_PRICED = "Only calls, puts and shares are priced. Take this row out, and hedge it apart."


class Entry(NamedTuple):
    """A position, with its row and any date in that row."""

    position: Position[Instrument]
    row: Row
    date: pd.Timestamp | None


class Values:
    """The cells of some ``rows`` of one section, which are all options or all shares."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = rows
        self._columns = rows[0].section.columns
        form = rows[0].section.form
        self._form = replace(form, rows=form.rows[[row.index for row in rows]])
        numeric = ("strike", "quantity", "volatility", "mark", "price", "value")
        self._samples = [text for row in rows for text in row.texts(*numeric)]

    def entries(
        self, underlyings: Sequence[str], today: pd.Timestamp, multiplier: float | None
    ) -> list[Entry]:
        """The rows on those ``underlyings``, where ``multiplier`` is for options that give none."""
        labels = self._form.labels
        width = max(k + 1 for k, label in enumerate(labels) if label)
        # Some brokers end their rows with cells that have no heading, so all rows have them.
        is_wider = self._form.table.filled[self._form.rows] > width
        is_typed = bool(self._columns.all("strike")) and not self._columns.all("value")
        self._form.refuse(
            is_wider & is_typed,
            lambda _: (
                "the row has more cells than there are headings. Correct it; a number that holds "
                "the separator needs quotes."
            ),
        )
        if self._rows[0].kind is Kind.OPTION:
            positions: Sequence[Position[Instrument]] = self._options(underlyings, multiplier)
        else:
            positions = self._shares(underlyings)
        return list(map(Entry, positions, self._rows, self._dates(today)))

    def _shares(self, underlyings: Sequence[str]) -> list[Position[Shares]]:
        quantities, stated = self._quantities(), self._numbers("multiplier")
        self._check("multiplier", stated < 0, "Write a positive number, or leave it empty.")
        is_struck = [bool(text.strip("0.$")) for text in self._texts("strike")]
        self._check("strike", is_struck, "Shares have none. Correct it, or the type.")
        prices = self._prices()
        return [
            Position(
                Shares(underlyings[k]),
                float(quantities[k]),
                float(stated[k]) if stated[k] > 0 else 1.0,
                row.line,
                row.sheet,
                price=_known(prices[k]),
            )
            for k, row in enumerate(self._rows)
        ]

    def _options(self, names: Sequence[str], multiplier: float | None) -> list[Position[Option]]:
        self._check_plain()
        sides, strikes, expiries = self._sides(), self._strikes(), self._expiries()
        quantities, prices = self._quantities(), self._prices()
        paid = quantities * prices
        shown_size = np.abs(self._loose("value") / np.where(paid == 0, np.nan, paid))
        multipliers = self._multipliers(shown_size, multiplier)
        # Where quantity times price is the value, the price is that of a whole contract.
        is_for_all = (np.abs(shown_size - 1) < 0.2) & (multipliers >= 10)
        prices = np.where(is_for_all, prices / multipliers, prices)
        american, volatilities = self._styles(), self._volatilities()
        spots = self._loose("underlying price")
        positions = []
        for k, row in enumerate(self._rows):
            root = row.symbol.upper() if row.symbol.isalpha() else ""
            option = Option(names[k], sides[k], float(strikes[k]), expiries[k], american[k], root)
            position = Position(
                option,
                float(quantities[k]),
                float(multipliers[k]),
                row.line,
                row.sheet,
                _known(volatilities[k]),
                _known(prices[k]),
                _known(spots[k]),
            )
            positions.append(position)
        return positions

    def _check_plain(self) -> None:
        """Refuse a row with any term that a call or a put does not have."""
        terms = list(map(_exotic_term, self._rows))
        self._form.refuse(list(map(bool, terms)), lambda k: f"it has {terms[k]}. {NOT_PRICED}")

    def _sides(self) -> list[int]:
        sides = []
        for row in self._rows:
            typed = next(filter(None, map(side_in, row.texts("type"))), 0)
            sides.append(typed or (row.spelled.side if row.spelled else 0))
        remedy = "Write call, put or stock, or give the contract's whole symbol."
        self._check("type", [not side for side in sides], remedy)
        self._check_spelled("type", sides, [x.spelled and x.spelled.side for x in self._rows])
        return sides

    def _strikes(self) -> np.ndarray:
        spelled = np.array([row.spelled and row.spelled.strike for row in self._rows], float)
        strikes = self._numbers("strike")
        strikes = np.where(np.isnan(strikes), spelled, strikes)
        self._check("strike", ~(strikes > 0), "Write a positive number.")
        self._check_spelled("strike", strikes.round(2), np.nan_to_num(spelled).round(2))
        return strikes

    def _check_spelled(self, role: str, values: Any, spelled: Any) -> None:
        differs = [bool(y) and x != y for x, y in zip(values, spelled, strict=True)]
        self._check(role, differs, "The row's symbol says otherwise. Correct one of them.")

    def _expiries(self) -> list[pd.Timestamp]:
        """A symbol's expiry is sure of its order of day and month, so it comes first."""
        bare = [row for row in self._rows if row.spelled is None]
        typed = iter(Values(bare)._typed_expiries() if bare else [])
        return [pd.Timestamp(x.spelled.expiry if x.spelled else next(typed)) for x in self._rows]

    def _typed_expiries(self) -> np.ndarray:
        texts, remedy = self._texts("expiry"), "Write the day as YYYY-MM-DD."
        kind = stamp_kind(texts, True)
        dated = [is_date(x) or (is_stamp(x) and kind not in (None, "periods")) for x in texts]
        self._check("expiry", np.logical_not(dated), remedy)
        # A month alone would be read as its first day.
        digits = [re.findall(r"\d+", text) for text in texts]
        lettered = [bool(re.search(r"[^\W\d]{3}", text)) for text in texts]
        months = [
            len(found) + named < 3 and kind is None and len(found[0]) < 6
            for found, named in zip(digits, lettered, strict=True)
        ]
        self._check("expiry", months, remedy)
        return self._form.dates(self._columns.all("expiry")[0]).astype("M8[D]")

    def _quantities(self) -> np.ndarray:
        values = self._counts()
        self._check("quantity", np.isnan(values), "Write a number, negative if short.")
        said = [row.texts("direction") for row in self._rows]
        unknown = [any(not sign_in(x, letters=True) for x in texts) for texts in said]
        self._check("direction", unknown, "Write long or short, or buy or sell.")
        signs = [
            {sign_in(x, letters=True) for x in texts} | set(map(sign_in, row.texts("type")))
            for row, texts in zip(self._rows, said, strict=True)
        ]
        long, short = (np.array([side in each for each in signs]) for side in (1, -1))
        remedy = "The row says long. Correct one of them."
        self._check("quantity", long & (short | (values < 0)), remedy)
        return np.where(short, -np.abs(values), values)

    def _counts(self) -> np.ndarray:
        """Options and shares may have a column each, and so may long and short positions."""
        columns = [k for k in self._columns.all("quantity") if self._is_filled(k)]
        if not columns and self._columns.all("long", "short"):
            long, short = self._numbers("long"), self._numbers("short")
            net = np.nan_to_num(long) - np.abs(np.nan_to_num(short))
            return np.where(np.isnan(long) & np.isnan(short), np.nan, net)
        found = [self._parsed(k) for k in columns] or [np.full(len(self._rows), np.nan)]
        if all(np.array_equal(found[0], other, equal_nan=True) for other in found):
            return found[0]
        return self._numbers("quantity")

    def _multipliers(self, shown_size: np.ndarray, default: float | None) -> np.ndarray:
        """From a column, the symbol's text, the user, the kind of symbol, or the market value."""
        stated = self._numbers("multiplier")
        self._check("multiplier", stated <= 0, "Write a positive number.")
        nearest = np.array([_usual_size(x) for x in shown_size])
        choices = [
            np.array([row.spelled and row.spelled.multiplier for row in self._rows], float),
            np.full(len(stated), default, float),
            np.where([_listing(row) is Listing.US for row in self._rows], US_MULTIPLIER, np.nan),
        ]
        found = stated
        for choice in choices:
            found = np.where(np.isnan(found), choice, found)
        if not np.isnan(found).any():
            return found
        # Beside a stated multiplier, an empty one is more likely forgotten than 1.
        self._check(
            "multiplier", np.isnan(found) & ~np.isnan(stated).all(), "Write a positive number."
        )
        # A worthless row shows no size, and has that of its table.
        sizes = np.unique(nearest[~np.isnan(nearest)])
        found = np.where(np.isnan(found), sizes[0] if len(sizes) == 1 else nearest, found)
        if np.isnan(found).any():
            self._check_in_units(np.isnan(found))
        return np.nan_to_num(found, nan=1.0)

    def _check_in_units(self, unsized: np.ndarray) -> None:
        """Refuse a quantity that may count contracts, if nothing says how large they are."""
        remedy = "Add a column multiplier with the units in one contract, or pass --multiplier."
        labels = self._columns.labels
        for k in self._columns.all("quantity", "long", "short"):
            if re.search("contracts|lots", words_of(labels[k])):
                raise InputError(f"{shown(labels[k])} does not say how large each is. {remedy}")
        for k in self._columns.all("", "amount"):
            cells = {row.cells[k] for row in self._rows}
            if all(x.isdecimal() and int(x) in USUAL_SIZES[3:] for x in cells):
                raise InputError(f"{shown(labels[k])} may be the size of a contract. {remedy}")
        on_futures = [_listing(row) is Listing.FUTURES for row in self._rows]
        self._form.refuse(unsized & on_futures, lambda _: f"its size is not known. {remedy}")

    def _styles(self) -> list[bool]:
        texts = self._texts("style")
        words = list(map(words_of, texts))
        unknown = [bool(x) and word not in _AMERICAN for x, word in zip(texts, words, strict=True)]
        self._check("style", unknown, "Write american or european.")
        return [
            _AMERICAN.get(word, bool(row.spelled and row.spelled.is_american(row.symbol)))
            for row, word in zip(self._rows, words, strict=True)
        ]

    def _volatilities(self) -> np.ndarray:
        values, texts = self._numbers("volatility"), self._texts("volatility")
        self._check("volatility", values < 0, "Write a positive number, or leave it empty.")
        bare = np.array(["%" not in text for text in texts]) & (values > 0)
        if not bare.any():
            return values
        label = self._columns.labels[self._columns.all("volatility")[0]]
        is_headed = "%" in label and (values[bare] > 1).all()
        if is_headed or (values[bare] > MOST_VOLATILITY).all():
            if not is_headed:
                self._form.warn("its volatilities are read as percentages.")
            return np.where(bare, values / 100, values)
        remedy = "Write 20% or 0.2, one way in every row."
        self._check("volatility", bare & (values > MOST_VOLATILITY), remedy)
        return values

    def _prices(self) -> np.ndarray:
        """Each row's mark, or else its last price. One in coin is no price in the strike's unit."""
        marks = self._loose("mark")
        prices = np.abs(np.where(np.isnan(marks), self._loose("price"), marks))
        in_coin = [_listing(row) is Listing.COIN for row in self._rows]
        return np.where(in_coin, np.nan, prices)

    def _dates(self, today: pd.Timestamp) -> list[pd.Timestamp | None]:
        columns = [k for k in self._columns.all("as of", "date", "traded") if self._is_filled(k)]
        if not columns:
            return [None] * len(self._rows)
        is_dated = np.array([not is_missing(row.cells[columns[0]]) for row in self._rows])
        form = replace(self._form, rows=self._form.rows[is_dated])
        dates = iter(_recent_dates(form, columns[0], today))
        return [next(dates) if x else None for x in is_dated]

    def _is_filled(self, column: int) -> bool:
        return any(not is_missing(row.cells[column]) for row in self._rows)

    def _texts(self, role: str) -> list[str]:
        return [next(iter(row.texts(role)), "") for row in self._rows]

    def _check(self, role: str, faulty: Any, remedy: str) -> None:
        cells = [shown(cell) if cell else "missing" for cell in self._texts(role)]
        self._form.refuse(faulty, lambda row: f"the {role} is {cells[row]}. {remedy}")

    def _parsed(self, column: int) -> np.ndarray:
        return self._form.numbers(self._form.cells(column), self._samples)

    def _numbers(self, role: str) -> np.ndarray:
        """The one column with that role, which must hold numbers or nothing."""
        column = self._columns.one(role)
        return np.full(len(self._rows), np.nan) if column is None else self._parsed(column)

    def _loose(self, role: str) -> np.ndarray:
        """The first number with that role in each row. A C before one marks it as a close."""
        texts = [re.sub(r"^C(?=[\d.])", "", text) for text in self._texts(role)]
        cells = pa.array([text if is_number(text) else "" for text in texts], pa.string())
        hint = decimal_shown(self._samples) or self._form.table.hint
        return parse_numbers(cells, None, self._form.options.decimal, hint)


def _recent_dates(form: Form, column: int, today: pd.Timestamp) -> pd.DatetimeIndex:
    """If nothing shows the order of day and month, it is the one that ends nearest to today."""
    try:
        return pd.DatetimeIndex(form.dates(column)).normalize()
    except InputError:
        if form.options.date_order:
            raise
    forms = [replace(form, options=replace(form.options, date_order=x)) for x in ("mdy", "dmy")]
    readings = [pd.DatetimeIndex(each.dates(column)).normalize() for each in forms]
    return min(readings, key=lambda x: (x.max() > today + SETTLING, abs(x.max() - today)))


def _known(value: float) -> float | None:
    return float(value) if value > 0 else None


def _listing(row: Row) -> Listing | None:
    return row.spelled and row.spelled.listing


def _is_void(cell: str) -> bool:
    return is_missing(cell) or fold(cell).strip("0.,$") in ("", "no", "n", "false", "vanilla")


def _exotic_term(row: Row) -> str:
    """What shows that the row is no plain option, as a phrase; or nothing."""
    columns = row.section.columns
    for k in columns.all("exotic"):
        if not _is_void(row.cells[k]):
            return f"{shown(row.cells[k])} under {shown(columns.labels[k])}"
    if row.spelled and row.spelled.is_symbol:
        return ""
    # A company's name may be Digital or Asian, and its ticker KO.
    terms = row.texts("type", "")
    names = [re.sub("digital|asian|ko|ki", "", fold(x)) for x in row.texts("symbol", "description")]
    texts = [fold(x) for x in terms if x.upper() != row.symbol.upper()] + names
    found = _EXOTIC.search(" ; ".join(texts))
    return f"the word {found[0]!r}" if found else ""


def _usual_size(size: float) -> float:
    """The multiplier that a market value over quantity times price shows, or NaN."""
    return next((float(x) for x in (1, *USUAL_SIZES) if abs(size / x - 1) < 0.2), np.nan)
