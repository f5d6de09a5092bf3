"""The numbers and dates of one table's exotic options and structured notes."""

from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd

from hedging.books.headings import TERMS, exotic_type, side_in, words_of
from hedging.books.rows import Kind, Row, is_void
from hedging.books.terms import unknown_term
from hedging.books.values import Values, known
from hedging.instruments import Exotic, Position, TermSheet
from sbts_torch.errors import InputError
from sbts_torch.parsing import LineError, shown

_SCHEDULE = ("frequency", "dates")
_TAKES = {
    "autocallable": (
        *("coupon", "barrier", "barrier type", "autocall", "step down", "first call"),
        *("coupon barrier", "memory", "initial", "notional", *_SCHEDULE),
    ),
    "cliquet": ("local cap", "local floor", "global cap", "global floor", "notional", *_SCHEDULE),
    "variance swap": ("cap", "notional"),
    "call": ("barrier", "barrier type"),
    "put": ("barrier", "barrier type"),
}
"""By type, the `TERMS` that a row may have."""

MISSPELT = 0.75
"""An unknown heading that is this like a term's, by `difflib`, is taken for a slip."""


class ExoticValues(Values):
    """The cells of some ``rows`` of one section, which are all exotic options or all notes."""

    def exotics(
        self, underlyings: Sequence[tuple[str, ...]], multiplier: float | None, today: pd.Timestamp
    ) -> list[Position[Exotic]]:
        """The rows on those ``underlyings``. ``multiplier`` is for options that give none."""
        self._check_rows()
        self._check("style", self._styles(), "An exotic is exercised at its expiry only.")
        numeric = [x for x in TERMS if x not in ("barrier type", "memory", "initial", *_SCHEDULE)]
        numbers = {role: self._in_shares(role) for role in [*numeric, "strike"]}
        quantities, volatilities, prices = self._quantities(), self._volatilities(), self._prices()
        multipliers = self._sizes(numbers["notional"], multiplier)
        starts, expiries = self._starts(), self._expiries()
        positions = []
        for k, row in enumerate(self._rows):
            own = {role: float(x[k]) for role, x in numbers.items() if not np.isnan(x[k])}
            try:
                sheet = _term_sheet(row, own, starts[k] or today, expiries[k])
                exotic = sheet.exotic(underlyings[k])
            except InputError as error:
                raise LineError(row.line, str(error)) from None
            price = known(prices[k])
            # A note's price is usually quoted in percent.
            if price is not None and exotic.type == "autocallable" and price > 3:
                price /= 100
            sizes = float(quantities[k]), float(multipliers[k])
            positions.append(
                Position(exotic, *sizes, row.line, row.sheet, known(volatilities[k]), price)
            )
        return positions

    def _in_shares(self, role: str) -> np.ndarray:
        """The column's numbers, where a percent sign may stand in its heading."""
        values, column = self._numbers(role), self._columns.one(role)
        if column is None or "%" not in self._columns.labels[column]:
            return values
        return np.where(["%" in text for text in self._texts(role)], values, values / 100)

    def _sizes(self, notionals: np.ndarray, default: float | None) -> np.ndarray:
        """A note's quantity is its notional, unless it has a multiplier or a notional besides."""
        if self._rows[0].kind is Kind.NOTE:
            stated = self._numbers("multiplier")
            self._check("multiplier", stated <= 0, "Write a positive number.")
            self._check("notional", notionals <= 0, "Write it positive, and sign the quantity.")
            remedy = "It multiplies the quantity, as the multiplier does. Keep one of them."
            self._check("notional", (notionals > 0) & (stated > 1), remedy)
            is_twice = (notionals > 1) & (notionals == np.abs(self._counts()))
            self._check("notional", is_twice, "It multiplies the quantity. Give it once.")
            return np.where(notionals > 0, notionals, np.nan_to_num(stated, nan=1.0))
        section = self._rows[0].section
        if default is None and any(self._columns.texts(x, "multiplier") for x in section.cells):
            self._check(
                "multiplier", np.isnan(self._numbers("multiplier")), "Write a positive number."
            )
        return self._multipliers(np.full(len(self._rows), np.nan), default)

    def _starts(self) -> list[pd.Timestamp | None]:
        dated = [row for row in self._rows if row.texts("start")]
        days = iter(Values(dated)._typed_days("start") if dated else [])
        return [pd.Timestamp(next(days)) if row.texts("start") else None for row in self._rows]


def _term_sheet(
    row: Row, numbers: dict[str, float], start: pd.Timestamp, expiry: pd.Timestamp
) -> TermSheet:
    """That row's, if it has no term that its type lacks."""
    kind = _type_of(row)
    if phrase := unknown_term(row, _TAKES.get(kind, ())):
        raise InputError(
            f"it has {phrase}, which the type {kind} is not priced with. Correct it, or take "
            "this row out and hedge it apart."
        )
    columns = row.section.columns
    for k in columns.all("", "other date"):
        like = get_close_matches(words_of(columns.labels[k]), [*TERMS, "start"], 1, MISSPELT)
        if like and not is_void(row.cells[k]):
            raise InputError(
                f"{shown(columns.labels[k])} may mean its {like[0]}. Rename that column."
            )
    if (
        kind != "digital"
        and not row.texts("start")
        and (dates := row.texts("traded", "other date"))
    ):
        raise InputError(
            f"it has the date {shown(dates[0])} and no start, so its prices would count from "
            "today. Give the day from which they count in a column start."
        )
    if kind == "variance swap" and row.texts("mark", "last", "price"):
        raise InputError("a variance swap's price may be a volatility. Give it as the volatility.")
    if row.spelled and row.spelled.strike:
        numbers = numbers | {"strike": row.spelled.strike}
    texts = {role: " ".join(row.texts(role)) for role in (*TERMS, "type", "strike", "start")}
    # A percent sign in the heading counts for each of its numbers.
    for k in columns.all(*numbers):
        texts[columns.roles[k]] += "%" * ("%" in columns.labels[k])
    return TermSheet(kind, texts, numbers, start, expiry)


def _type_of(row: Row) -> str:
    types = row.texts("type")
    side = next(filter(None, map(side_in, types)), row.spelled.side if row.spelled else 0)
    kind = next(filter(None, map(exotic_type, types)), "")
    if kind not in ("", "put") and (side < 0 or "put" in words_of(" ".join(types)).split()):
        raise InputError(f"the type {kind} is priced as a call only. Take this put out.")
    if not kind and not side:
        raise InputError("it has a barrier, and its type is neither call nor put. Write one.")
    return kind or ("call" if side > 0 else "put")
