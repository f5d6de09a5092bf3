"""Files of end-of-day option quotes, a row for each or with calls and puts side by side."""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hedging.chains.headings import SIDES, columns_by_role, is_known, telling
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import LineError, naming
from sbts_torch.tables import Sheet

_SYMBOL = re.compile(r"[^a-z]*(?:o:)?([a-z.]+\d?)\s*(\d{6})([cp])\d.*")
"""A contract's symbol as the Options Clearing Corporation writes it, with root, expiry and type."""
_ROOT = re.compile(r"\W*((?:[a-z]+\d$)|[a-z]*)")
_MARKS = re.compile("mid|mark|settle", re.IGNORECASE)
"""Prices that are set each day, whether or not anything trades."""
_NAMED_DAY = re.compile(r"(?<!\d)((?:19|20)\d\d)\D?(0[1-9]|1[0-2])\D?([0-3]\d)(?!\d)")


def read_chain(
    file: Path | pd.DataFrame,
    reading: dict[str, Any],
    dated: bool = True,
    beside: Path | None = None,
) -> pd.DataFrame:
    """A file, a frame or a folder of files, with a row for each quote.

    Its columns are ``date``, ``root``, ``expiry``, ``strike``, ``call``, ``price``, ``spread`` (ask
    less bid), ``traded`` (False for a close with no volume) and the underlying's ``own`` price.
    Unless it must be ``dated``, a chain with no dates is of one day, and its ``date`` is NaT.
    The price file that it is read ``beside`` may lie in its folder. ``attrs["priced_by"]`` has the
    headings that gave the prices.
    """
    if not (isinstance(file, Path) and file.is_dir()):
        return _read(file, reading, dated, None)
    files = [x for x in _files(file) if not (beside and x.samefile(beside))]
    if empty := [x for x in files if _is_empty(x)]:
        text = f"{len(empty):,} files have no rows, such as {empty[0].name}."
        warnings.warn(f"{file}: {text}", DataWarning, stacklevel=2)
    if not (files := [x for x in files if x not in empty]):
        raise InputError(f"{file}: the folder has no quotes. Put the chain's files in it.")
    parts = [_read(x, reading, True, _day_in(x.relative_to(file))) for x in files]
    return _joined(parts, [heading for part in parts for heading in part.attrs["priced_by"]])


def _joined(parts: list[pd.DataFrame], headings: list[str]) -> pd.DataFrame:
    whole = pd.concat(parts, ignore_index=True)
    whole.attrs["priced_by"] = list(dict.fromkeys(headings))
    return whole


def _is_empty(file: Path) -> bool:
    """A holiday's download may have headings alone."""
    small = file.stat().st_size < 2000
    return small and not re.search(rb"[\n\r\0]", file.read_bytes().strip())


def _files(folder: Path) -> list[Path]:
    """Those of the commonest kind, in any subfolder too."""
    files = [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file()
        and not any(x.startswith((".", "~$")) for x in file.relative_to(folder).parts)
    ]
    kinds = Counter(file.suffix.lower() for file in files)
    kind = max(kinds, key=kinds.__getitem__, default="")
    if others := [file.name for file in files if file.suffix.lower() != kind]:
        warnings.warn(
            f"{folder}: the {kind} files are read, and {len(others):,} others are not, such as "
            f"{others[0]}.",
            DataWarning,
            stacklevel=4,
        )
    return [file for file in files if file.suffix.lower() == kind]


def _day_in(name: Path) -> np.datetime64 | None:
    """The one date that a file's name holds, with the year first."""
    days = {pd.to_datetime("-".join(x), errors="coerce") for x in _NAMED_DAY.findall(str(name))}
    return np.datetime64(day, "D") if len(days) == 1 and not pd.isna(day := days.pop()) else None


def _read(
    file: Path | pd.DataFrame, reading: dict[str, Any], dated: bool, day: np.datetime64 | None
) -> pd.DataFrame:
    """``day`` is the date of a file that has no column for it."""
    with naming(name := str(file) if isinstance(file, Path) else "quotes"):
        sheet = Sheet(file, reading)
        sheet.labels = list(map(telling, sheet.labels, sheet.groups))
        found = columns_by_role(sheet.labels)
        if ("date", None) not in found and len(others := _other_dates(sheet, found)) == 1:
            found["date", None] = others[0]

        def only(role: str) -> int:
            if (role, None) not in found:
                raise InputError(
                    f"no column is headed {role}. A chain needs date, expiry, strike, and either "
                    "type with price (or bid and ask), or such columns for calls and for puts."
                )
            return found[role, None]

        coded = None if {("expiry", None), ("days", None)} & found.keys() else _coded(sheet)
        # The time of a contract's last trade is the quote's date only for want of any other.
        stamped = ("date", None) in found and "last" not in sheet.labels[only("date")].lower()
        if stamped or (day is None and (dated or ("date", None) in found)):
            dates = sheet.days(only("date"))
        elif coded or ("expiry", None) in found or day is None:
            dates = np.full(len(coded[0] if coded else sheet.days(only("expiry"))), day, "M8[D]")
        else:
            dates = np.full(len(sheet.lines), day, "M8[D]")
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
        keys: dict[str, Any] = {
            "date": dates.astype("M8[us]"),
            "expiry": expiries[: len(rows)].astype("M8[us]"),
            "strike": np.where(untyped, np.nan, strikes),
            "root": _roots(sheet, len(rows)),
            "own": _own_prices(sheet, found.get(("spot", None)), rows),
            "traded": True,
        }
        parts, headings = [], []
        for side in [None] if calls is not None else [True, False]:
            own = {role: k for (role, s), k in found.items() if s is side}
            volume = own.get("volume", found.get(("volume", None)))
            if "bid" in own and "ask" in own:
                bid, ask = (sheet.numbers(own[role], rows) for role in ("bid", "ask"))
                # With no bid, half the ask is no price.
                middle = np.where(bid > 0, (bid + ask) / 2, 0 * ask)
                parts.append(keys | {"price": middle, "spread": ask - np.nan_to_num(bid)})
                headings += [sheet.labels[own[role]] for role in ("bid", "ask")]
            elif "price" in own:
                parts.append(keys | {"price": sheet.numbers(own["price"], rows), "spread": np.nan})
                headings.append(sheet.labels[own["price"]])
                if volume is not None and not _MARKS.search(headings[-1]):
                    parts[-1]["traded"] = _traded(sheet, volume)[rows]
            else:
                continue
            parts[-1]["call"] = calls if side is None else side
        if not parts:
            raise InputError(
                "no quotes were found. Add a column type with call or put, and one headed price, "
                "or two headed bid and ask; or head the prices call_price and put_price."
            )
    return _joined(list(map(pd.DataFrame, parts)), headings).dropna(subset="strike")


def _other_dates(sheet: Sheet, found: dict[tuple[str, bool | None], int]) -> list[int]:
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


def _own_prices(sheet: Sheet, column: int | None, rows: np.ndarray) -> np.ndarray | float:
    """A column headed ``underlying`` may hold its name."""
    if column is None or any(re.search("[A-Za-z]{2}.*", x) for x in sheet.sample(column)[:1]):
        return np.nan
    return sheet.numbers(column, rows)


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
            calls = np.array([SIDES.get(text, False) for text in texts])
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


def _roots(sheet: Sheet, count: int) -> np.ndarray | str:
    """What each quote is on, such as SPXW: by its contract's symbol, or else by a ticker."""
    heading = "(option.?)?root(.?symbol)?|(underlying)?.?(symbol|ticker)|underlying|"
    heading += "instrument.?name|tckrsymb"
    named = [k for k, x in enumerate(sheet.labels) if re.fullmatch(heading, x.lower().strip("[] "))]
    named.sort(key=lambda k: ("root" not in (x := sheet.labels[k].lower()), "underlying" in x))
    for k in [*_symbols(sheet), *named][:1]:
        texts, places = sheet.texts(k)
        found = (_SYMBOL.fullmatch(x) or _ROOT.match(x) for x in map(str.lower, texts))
        return np.array([x[1].upper() for x in found if x], object)[places[:count]]
    return ""
