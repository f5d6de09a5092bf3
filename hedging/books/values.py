"""The numbers, dates and terms of one table's options and shares. Any fault names its line."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from hedging.books.headings import side_in, sign_in, words_of
from hedging.books.rows import Kind, Row
from hedging.books.terms import exotic_term, has_two_expiries, is_sold_by_strategy, signs_of
from hedging.files.symbols import US_MULTIPLIER, Listing
from hedging.instruments import Instrument, Option, Position, Shares
from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    decimal_shown,
    is_date,
    is_missing,
    is_number,
    is_stamp,
    parse_numbers,
    shown,
    stamp_kind,
)

MOST_VOLATILITY = 3.0
"""Any more is taken for a percentage."""
USUAL_SIZES = (10, 25, 50, 100, 250, 500, 1000, 10_000)
_AMERICAN = dict.fromkeys(["american", "amer", "am", "a"], True) | dict.fromkeys(
    ["european", "euro", "eur", "eu", "e"], False
)
NOT_PRICED = (
    "The column type may say stock, call, put, digital, asian, lookback, autocallable, cliquet or "
    "variance swap, and a call or a put may have the columns barrier and barrier_type. Write it "
    "so, or take this row out and hedge it apart."
)


class Values:
    """The cells of some ``rows`` of one section, which are all options or all shares."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = rows
        self._columns = rows[0].section.columns
        form = rows[0].section.form
        self._form = replace(form, rows=form.rows[[row.index for row in rows]])
        numeric = ("strike", "quantity", "volatility", "mark", "last", "price", "value")
        # Any row of the table may show the decimal mark.
        every_row = rows[0].section.cells
        self._samples = [x for cells in every_row for x in self._columns.texts(cells, *numeric)]

    def positions(
        self, underlyings: Sequence[str], multiplier: float | None
    ) -> Sequence[Position[Instrument]]:
        """The rows on those ``underlyings``, where ``multiplier`` is for options that give none."""
        self._check_rows()
        if self._rows[0].kind is Kind.OPTION:
            return self._options(underlyings, multiplier)
        return self._shares(underlyings)

    def _check_rows(self) -> None:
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
        self._check("status", [not row.is_open for row in self._rows], "Write open or closed.")

    def _shares(self, underlyings: Sequence[str]) -> list[Position[Shares]]:
        quantities, stated = self._quantities(), self._numbers("multiplier")
        remedy = "For shares, give their number as the quantity, and write 1 or nothing here."
        self._check("multiplier", ~np.isin(np.nan_to_num(stated), (0, 1)), remedy)
        is_struck = [bool(text.strip("0.$")) for text in self._texts("strike")]
        self._check("strike", is_struck, "Shares have none. Correct it, or the type.")
        return [
            Position(Shares(underlyings[k]), float(quantities[k]), line=row.line, sheet=row.sheet)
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
                known(volatilities[k]),
                known(prices[k]),
                known(spots[k]),
            )
            positions.append(position)
        return positions

    def _check_plain(self) -> None:
        """Refuse a row with any term that a call or a put does not have."""
        terms = list(map(exotic_term, self._rows))
        self._form.refuse(list(map(bool, terms)), lambda k: f"it has {terms[k]}. {NOT_PRICED}")

    def _sides(self) -> list[int]:
        sides = []
        for row in self._rows:
            typed = next(filter(None, map(side_in, row.texts("type"))), 0)
            sides.append(typed or (row.spelled.side if row.spelled else 0))
        if not self._columns.all("strike"):
            labels = [shown(row.label) for row in self._rows]
            self._form.refuse(
                [row.spelled is None for row in self._rows],
                lambda k: (
                    f"{labels[k]} names no one option in full. Give each leg a row, with its whole "
                    "expiry, as in ACME 06/21/2024 85 Call."
                ),
            )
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
        remedy = "The row's symbol says otherwise. Correct one of them."
        self._check("expiry", list(map(has_two_expiries, self._rows)), remedy)
        typed = iter(Values(bare)._typed_days("expiry") if bare else [])
        return [pd.Timestamp(x.spelled.expiry if x.spelled else next(typed)) for x in self._rows]

    def _typed_days(self, role: str) -> np.ndarray:
        texts, remedy = self._texts(role), "Write the day as YYYY-MM-DD."
        kind = stamp_kind(texts, True)
        dated = [is_date(x) or (is_stamp(x) and kind not in (None, "periods")) for x in texts]
        self._check(role, np.logical_not(dated), remedy)
        # A month alone would be read as its first day.
        digits = [re.findall(r"\d+", text) for text in texts]
        lettered = [bool(re.search(r"[^\W\d]{3}", text)) for text in texts]
        months = [
            len(found) + named < 3 and kind is None and len(found[0]) < 6
            for found, named in zip(digits, lettered, strict=True)
        ]
        self._check(role, months, remedy)
        return self._form.dates(self._columns.all(role)[0]).astype("M8[D]")

    def _quantities(self) -> np.ndarray:
        values = self._counts()
        self._check("quantity", np.isnan(values), "Write a number, negative if short.")
        unknown = [not all(sign_in(x, True) for x in row.texts("direction")) for row in self._rows]
        self._check("direction", unknown, "Write long or short, or buy or sell.")
        signs = list(map(signs_of, self._rows))
        if not (values < 0).any() and not any(map(any, signs)):
            signs = [{-1} if is_sold_by_strategy(row) else set() for row in self._rows]
        long, short = (np.array([side in each for each in signs]) for side in (1, -1))
        remedy = "The row says long. Correct one of them."
        self._check("quantity", long & (short | (values < 0)), remedy)
        is_owed = (values > 0) & ~long & ~short & (self._loose("value") < 0)
        self._check("value", is_owed, "If the position is short, make its quantity negative.")
        return np.where(short, -np.abs(values), values)

    def _counts(self) -> np.ndarray:
        """Options and shares may have a column each, and so may long and short positions."""
        found = [self._parsed(k) for k in self._columns.all("quantity") if self._is_filled(k)]
        agree = found and all(np.array_equal(found[0], other, equal_nan=True) for other in found)
        counts = found[0] if agree else self._numbers("quantity")
        long, short = self._numbers("long"), self._numbers("short")
        net = np.nan_to_num(long) - np.abs(np.nan_to_num(short))
        is_split = (net != 0) | (np.isnan(counts) & ~(np.isnan(long) & np.isnan(short)))
        differs = is_split & (np.abs(counts) > 0) & (np.abs(counts) != np.abs(net))
        self._check("quantity", differs, "The row's long and short differ from it. Keep one kind.")
        other = np.abs(self._loose("other count"))
        remedy = "Another column counts otherwise. Keep one, and give shares their own row."
        self._check("quantity", (other > 0) & (other != np.abs(counts)), remedy)
        return np.where(is_split, net, counts)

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
        # Beside a known multiplier, an empty one is more likely forgotten than 1.
        self._check(
            "multiplier", np.isnan(found) & ~np.isnan(found).all(), "Write a positive number."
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
        """Each row's mark, or its middle, or its last price; but none that is stale or in coin."""
        bid, ask = self._loose("bid"), self._loose("ask")
        prices = np.abs(self._loose("mark"))
        middle = np.where((bid > 0) & (bid <= ask), (bid + ask) / 2, np.nan)
        for choice in (middle, self._loose("last"), self._loose("price")):
            prices = np.where(np.isnan(prices), np.abs(choice), prices)
        in_coin = [_listing(row) is Listing.COIN for row in self._rows]
        is_stale = [row.is_stale for row in self._rows]
        return np.where(np.logical_or(in_coin, is_stale), np.nan, prices)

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


def known(value: float) -> float | None:
    """That value if it is positive, and else None."""
    return float(value) if value > 0 else None


def _listing(row: Row) -> Listing | None:
    return row.spelled and row.spelled.listing


def _usual_size(size: float) -> float:
    """The multiplier that a market value over quantity times price shows, or NaN."""
    return next((float(x) for x in (1, *USUAL_SIZES) if abs(size / x - 1) < 0.2), np.nan)
