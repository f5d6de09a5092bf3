"""A file of end-of-day option quotes, a row for each or with calls and puts side by side."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import LineError, naming
from sbts_torch.reading import Sheet

SIDES = {
    "c": True,
    "call": True,
    "calls": True,
    "ce": True,
    "p": False,
    "put": False,
    "puts": False,
    "pe": False,
}
# The first role whose pattern fits a word of a heading wins. None marks what is not a quote.
_ROLES = {
    "days": "dte|days",
    None: "underlying|undrlyg|spot|stock|size|qty|vol.*|iv|implied|open|opn|high|hgh|low|lw|prev.*|"
    "prvs|change|chg|distance|delta|unix|time|hours|interest|symbol|ticker|year|month",
    "expiry": "expir.*|exp|exdate|maturity|xpry",
    "strike": "strike|strk|exercise|k",
    "bid": "bid",
    "ask": "ask|offer",
    "date": "date|datetime|day|dt|datum|timestamp|quotedate|tradedate|datadate",
    "price": "mid|mark|close|cls|settle.*|last|ltp|price|premium|value",
}
_BEST_PRICES = _ROLES["price"].split("|")
_SYMBOL = re.compile(r"[^a-z]*(?:o:)?([a-z.]+\d?)\s*(\d{6})([cp])\d.*")
"""A contract's symbol as the Options Clearing Corporation writes it, with root, expiry and type."""


def read_chain(
    file: Path | pd.DataFrame, reading: dict[str, Any], dated: bool = True
) -> pd.DataFrame:
    """``date``, ``expiry``, ``strike``, ``call``, ``price``, ``spread`` (ask less bid), ``root``.

    Unless it must be ``dated``, a chain with no dates is of one day, and its ``date`` is NaT.
    """
    with naming(name := str(file) if isinstance(file, Path) else "quotes"):
        sheet = Sheet(file, reading)
        found = _columns(sheet.labels)

        def only(role: str) -> int:
            if (role, None) not in found:
                raise InputError(
                    f"no column is headed {role}. A chain needs date, expiry, strike, and either "
                    "type with price (or bid and ask), or such columns for calls and for puts."
                )
            return found[role, None]

        coded = None if {("expiry", None), ("days", None)} & found.keys() else _coded(sheet)
        if dated or ("date", None) in found:
            dates = sheet.days(only("date"))
        else:
            dates = np.full(len(coded[0] if coded else sheet.days(only("expiry"))), "NaT", "M8[D]")
        rows = np.arange(len(dates))
        if coded:
            expiries = coded[0]
        elif ("expiry", None) not in found and ("days", None) in found:
            expiries = dates + sheet.numbers(only("days"), rows).round().astype("m8[D]")
        else:
            expiries = sheet.days(only("expiry"))
        strikes = sheet.numbers(only("strike"), rows)
        calls, untyped = _calls(sheet, strikes > 0)
        calls = coded[1][rows] if coded else calls
        if len(expiries) < len(rows) or not ((strikes > 0) | untyped).all():
            row = min(len(expiries), *np.flatnonzero(~(strikes > 0) & ~untyped)[:1], len(rows) - 1)
            raise LineError(sheet.lines[row], "the quote lacks an expiry or a strike. Fill it in.")
        if untyped.any():
            text = (
                f"{untyped.sum():,} rows with no strike and no type, as futures have, are left out."
            )
            warnings.warn(f"{name}: {text}", DataWarning, stacklevel=3)
        keys = {
            "date": dates.astype("M8[us]"),
            "expiry": expiries[: len(rows)].astype("M8[us]"),
            "strike": np.where(untyped, np.nan, strikes),
            "root": _roots(sheet, len(rows)),
        }
        parts = []
        for side in [None] if calls is not None else [True, False]:
            own = {role: k for (role, s), k in found.items() if s is side}
            if "bid" in own and "ask" in own:
                bid, ask = (sheet.numbers(own[role], rows) for role in ("bid", "ask"))
                # With no bid, half the ask is no price.
                middle = np.where(bid > 0, (bid + ask) / 2, 0 * ask)
                parts.append(keys | {"price": middle, "spread": ask - np.nan_to_num(bid)})
            elif "price" in own:
                parts.append(keys | {"price": sheet.numbers(own["price"], rows), "spread": np.nan})
            else:
                continue
            parts[-1]["call"] = calls if side is None else side
        if not parts:
            raise InputError(
                "no quotes were found. Add a column type with call or put, and one headed price, "
                "or two headed bid and ask; or head the prices call_price and put_price."
            )
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True).dropna(subset=["strike", "price"])


def _columns(labels: list[str]) -> dict[tuple[str, bool | None], int]:
    """The best column for each role and side, where True is calls and None is both."""
    options: dict[tuple[str, bool | None], list[tuple[int, int]]] = {}
    for k, label in enumerate(labels):
        words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower())
        role = next(
            (
                role
                for role, known in _ROLES.items()
                if any(re.fullmatch(known, word) for word in words)
            ),
            "",
        )
        side = next((SIDES[word] for word in words if word in SIDES), None)
        role = "price" if role == "" and side is not None and len(words) == 1 else role
        if role:
            ranks = [
                place
                for place, known in enumerate(_BEST_PRICES)
                if any(re.fullmatch(known, word) for word in words)
            ]
            quoted = role in ("bid", "ask", "price")
            options.setdefault((role, side if quoted else None), []).append(
                (min(ranks, default=0), k)
            )
    found = {key: min(each)[1] for key, each in options.items()}
    strike = found.get(("strike", None), -1)
    for role in ("bid", "ask", "price"):
        # A chain may repeat its headings, with calls left of the strike and puts right of it.
        sides = [
            [x for x in options.get((role, None), []) if (x[1] < strike) == left]
            for left in (True, False)
        ]
        if all(sides):
            found |= {(role, True): min(sides[0])[1], (role, False): min(sides[1])[1]}
    return found


def _calls(sheet: Sheet, struck: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Which rows are calls, if a column says so; and which have neither a strike nor a type."""
    for k in range(len(sheet.labels)):
        # Numbers, dates and symbols need not be read to the end.
        if all(re.search(r"\d", cell) for cell in sheet.sample(k)):
            continue
        texts, places = sheet.texts(k)
        known = np.array([text.lower() in SIDES for text in texts])[places[: len(struck)]]
        if known[struck].sum() > 0.9 * struck.sum():
            if (faulty := struck & ~known).any():
                raise LineError(
                    sheet.lines[faulty.argmax()], "the type is neither call nor put. Correct it."
                )
            calls = np.array([SIDES.get(text.lower(), False) for text in texts])
            return calls[places[: len(struck)]], ~known
    return None, np.zeros_like(struck)


def _symbols(sheet: Sheet) -> list[int]:
    return [k for k in range(len(sheet.labels)) if _SYMBOL.fullmatch(sheet.sample(k)[0].lower())]


def _coded(sheet: Sheet) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's expiry and whether it is a call, if one column of symbols tells them."""
    if len(columns := _symbols(sheet)) != 1:
        return None
    texts, places = sheet.texts(columns[0])
    parts = pd.Series(texts).str.lower().str.extract(_SYMBOL).iloc[places]
    days = pd.to_datetime(parts[1], format="%y%m%d", errors="coerce").to_numpy("M8[D]")
    if (faulty := np.isnat(days)).any():
        raise LineError(sheet.lines[faulty.argmax()], "the symbol holds no expiry. Correct it.")
    return days, (parts[2] == "c").to_numpy()


def _roots(sheet: Sheet, count: int) -> pd.Categorical:
    """What each quote is on, such as SPXW: by its contract's symbol, or else by a ticker."""
    heading = "root|(underlying)?.?(symbol|ticker)|underlying|instrument.?name|tckrsymb"
    named = [k for k, x in enumerate(sheet.labels) if re.fullmatch(heading, x.lower().strip("[] "))]
    for k in [*_symbols(sheet), *named][:1]:
        texts, places = sheet.texts(k)
        found = (_SYMBOL.fullmatch(x) or re.match(r"\W*([a-z]*)", x) for x in map(str.lower, texts))
        return pd.Categorical([x[1].upper() for x in found if x]).take(places[:count])
    return pd.Categorical([""] * count)
