"""A book of options from a file or a frame. Each row under the headings is used, or is named."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hedging.chains import SIDES
from sbts_torch.errors import InputError
from sbts_torch.parsing import (
    LineError,
    fold,
    is_date,
    is_missing,
    is_number,
    is_remark,
    is_stamp,
    naming,
    shown,
    stamp_kind,
)
from sbts_torch.tables import Form

NEEDED = ("type", "strike", "expiry", "quantity")
_HEADINGS = {
    "type": "(option |opt )?(type|kind|right)|(c ?p|p ?c|call ?put|put ?call)( flag)?",
    "strike": "strike( price| px)?|exercise price|k",
    "expiry": "(expiry|expiration|expires|exp|maturity) ?(date|dt)?|exdate|exercise date",
    "quantity": "(net )?(quantity|qty|position|pos|contracts|lots|size|units|amount)",
    "multiplier": "(contract )?(multiplier|mult)|(contract|lot) size|point value",
    "style": "(option |exercise )?style|exercise( type)?",
    "volatility": "(implied |impl |imp )?(volatility|vol)|iv|sigma",
    "direction": "side|direction|action|buy ?sell|long ?short|b s|l s",
    "date": "(position |valuation |value |report |business )?date|as ?of( date)?",
    "underlying": "underlying( symbol| ticker)?|ticker|symbol|root",
}
_AMERICAN = dict.fromkeys(["american", "amer", "am", "a"], True) | dict.fromkeys(
    ["european", "euro", "eur", "eu", "e", ""], False
)
_SIGNS = dict.fromkeys(["buy", "bought", "b", "long", "l", ""], 1) | dict.fromkeys(
    ["sell", "sold", "s", "short"], -1
)
MOST_VOLATILITY = 3.0
"""Any more is taken for a percentage."""


def read_book(source: Path | pd.DataFrame, reading: dict[str, Any]) -> pd.DataFrame:
    """By line: type, strike, expiry, quantity, multiplier, style, and volatility or NaN."""
    name = "book" if isinstance(source, pd.DataFrame) else str(source)
    with naming(name):
        rows = _Book(source, name, reading)
        rows.check_one_book(reading.get("ticker") or [])
        calls = rows.choice("type", SIDES, "Write call or put; the underlying is the holding.")
        book = {
            "type": np.where(calls, "call", "put"),
            "strike": rows.positive("strike"),
            "expiry": rows.expiries(),
            "quantity": rows.quantities(),
            "multiplier": rows.positive("multiplier", 1.0),
            "style": np.where(
                rows.choice("style", _AMERICAN, "Write american or european."),
                "american",
                "european",
            ),
            "volatility": rows.volatilities(),
        }
    frame = pd.DataFrame(book, pd.Index(rows.lines, name="line"))
    frame.attrs["name"] = name
    return frame


class _Book(Form):
    """The cells under the headings, by role."""

    def __init__(self, source: Path | pd.DataFrame, name: str, reading: dict[str, Any]) -> None:
        super().__init__(source, name, reading, lambda row, _: len({*map(_role, row)} & {*NEEDED}))
        table = self.table
        if len(table.lines) < 2:
            raise InputError("it has one row. A book needs headings, and options under them.")
        self.columns = self._columns()
        used = {*self.columns.values()}
        if unused := [shown(x) for k, x in enumerate(self.labels) if x and k not in used]:
            self.warn(f"these columns are not used: {', '.join(unused)}.")
        if above := [k for k in range(self.top) if self._is_option(table.row(k))]:
            raise LineError(
                table.lines[above[0]], "an option stands above the headings. Move it under them."
            )
        self.drop_remarks(self._is_remark)
        if not len(self.rows):
            raise InputError("it has no row under its headings. Add the options that you hold.")
        width = max(k + 1 for k, label in enumerate(self.labels) if label)
        self.refuse(
            table.filled[self.rows] > width,
            lambda _: (
                "the row has more cells than there are headings. Correct it; a number that holds "
                "the separator needs quotes."
            ),
        )

    def _columns(self) -> dict[str, int]:
        """By role. Of several, the one that is headed with the role's own name."""
        labels, roles, columns = self.labels, list(map(_role, self.labels)), {}
        for role in filter(None, dict.fromkeys(roles)):
            found = [k for k, own in enumerate(roles) if own == role]
            if role == "type":
                # A broker's Type may say that the row is an option.
                sided = [k for k in found if SIDES.keys() & map(fold, self.cells(k).to_pylist())]
                found = sided or found
            found = [k for k in found if _words(labels[k]) == role] or found
            if len(found) > 1 and role not in ("underlying", "date"):
                both = " and ".join(shown(labels[k]) for k in found)
                raise InputError(f"{both} may both be the {role}. Rename one.")
            columns[role] = found[0]
        if "type" not in columns and "direction" in columns:
            columns["type"] = columns.pop("direction")
        if lacking := [role for role in NEEDED if role not in columns]:
            raise InputError(
                f"no column is headed {' or '.join(lacking)}. A book needs type, strike, expiry "
                "and quantity."
            )
        return columns

    def _is_option(self, cells: list[str]) -> bool:
        kind, strike, _, quantity = (cells[self.columns[role]] for role in NEEDED)
        return fold(kind) in SIDES and (is_number(strike) or is_number(quantity))

    def _is_remark(self, row: int, cells: list[str]) -> bool:
        first, typed = next(filter(None, cells), ""), fold(cells[self.columns["type"]]) in SIDES
        alone = sum(map(bool, cells)) == 1 and not is_number(first) and fold(first) not in SIDES
        units = row == self.top + 1 and not typed and not any(map(is_number, cells))
        return not self._is_option(cells) and (alone or units or is_remark(first))

    def texts(self, role: str) -> list[str]:
        if role not in self.columns:
            return [""] * len(self.rows)
        return ["" if is_missing(x) else x for x in self.cells(self.columns[role]).to_pylist()]

    def check(self, role: str, faulty: Any, remedy: str) -> None:
        cells = [shown(cell) if cell else "missing" for cell in self.texts(role)]
        self.refuse(faulty, lambda row: f"the {role} is {cells[row]}. {remedy}")

    def choice(self, role: str, known: dict[str, Any], remedy: str) -> np.ndarray:
        words = [_words(cell).removesuffix(" option") or cell for cell in self.texts(role)]
        self.check(role, [word not in known for word in words], remedy)
        return np.array([known[word] for word in words])

    def values(self, role: str) -> np.ndarray:
        if role not in self.columns:
            return np.full(len(self.rows), np.nan)
        others = [x for each in ("strike", "quantity", "volatility") for x in self.texts(each)]
        return self.numbers(self.cells(self.columns[role]), others)

    def positive(self, role: str, default: float = np.nan) -> np.ndarray:
        values = self.values(role)
        # Beside a stated multiplier, an empty one is more likely forgotten than 1.
        values = np.full_like(values, default) if np.isnan(values).all() else values
        self.check(role, ~(values > 0), "Write a positive number.")
        return values

    def quantities(self) -> np.ndarray:
        values = self.values("quantity")
        self.check("quantity", np.isnan(values), "Write a number, negative if short.")
        signs = self.choice("direction", _SIGNS, "Write long or short, or buy or sell.")
        bought = (signs > 0) & np.array(self.texts("direction"), object).astype(bool)
        self.check("quantity", bought & (values < 0), "The row says long. Correct one of them.")
        return np.where(signs < 0, -np.abs(values), values)

    def expiries(self) -> np.ndarray:
        texts, remedy = self.texts("expiry"), "Write the day as YYYY-MM-DD."
        kind = stamp_kind(texts, True)
        dated = [is_date(x) or (is_stamp(x) and kind not in (None, "periods")) for x in texts]
        self.check("expiry", np.logical_not(dated), remedy)
        # A month alone would be read as its first day.
        digits = [re.findall(r"\d+", text) for text in texts]
        lettered = [bool(re.search(r"[^\W\d]{3}", text)) for text in texts]
        months = [
            len(found) + named < 3 and kind is None and len(found[0]) < 6
            for found, named in zip(digits, lettered, strict=True)
        ]
        self.check("expiry", months, remedy)
        return self.dates(self.columns["expiry"]).astype("M8[D]").astype("M8[us]")

    def volatilities(self) -> np.ndarray:
        values = self.values("volatility")
        self.check("volatility", values <= 0, "Write a positive number, or leave it empty.")
        bare = np.array(["%" not in text for text in self.texts("volatility")]) & (values > 0)
        headed = "%" in self.labels[self.columns.get("volatility", 0)] and (values[bare] > 1).all()
        if bare.any() and (headed or (values[bare] > MOST_VOLATILITY).all()):
            if not headed:
                self.warn("its volatilities are read as percentages.")
            return np.where(bare, values / 100, values)
        remedy = "Write 20% or 0.2, one way in every row."
        self.check("volatility", bare & (values > MOST_VOLATILITY), remedy)
        return values

    def check_one_book(self, tickers: list[str]) -> None:
        """Of one day and one underlying, which should be that of the prices' ``tickers``."""
        if len(days := set(self.texts("date")) - {""}) > 1:
            self.warn(f"its rows are of {len(days)} dates, and all are added up as held today.")
        # A contract's own symbol is its underlying's, perhaps with W for weekly, and a date.
        roots = r"([a-z.]+?)(?:w?\s*\d{2}.*(?:[cp]|ce|pe)[\d.]*)|(\S*).*"
        found = [re.fullmatch(roots, fold(text), re.S) for text in self.texts("underlying")]
        names = [(x[1] or x[2]).replace("spxw", "spx") if x else "" for x in found]
        first = next(filter(None, names), "")
        if tickers and first not in (theirs := fold(tickers[0])) and theirs not in first:
            self.warn(f"it is on {shown(first.upper())}, and the prices are {shown(tickers[0])}.")
        others = [name not in ("", first) for name in names]
        self.check("underlying", others, "Keep the rows of one underlying in a book.")


def _words(text: str) -> str:
    spaced = re.sub(r"\(.*\)|\[.*\]|(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    return " ".join(re.findall("[a-z]+", fold(spaced)))


def _role(heading: str) -> str:
    return next((r for r, known in _HEADINGS.items() if re.fullmatch(known, _words(heading))), "")
