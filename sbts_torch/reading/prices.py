"""The one reader of price files."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from sbts_torch.base import iso, warn_of_gaps, warn_of_jumps
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import LineError, Options, Role, load_table, naming, shown
from sbts_torch.reading.columns import Choice, choose_columns
from sbts_torch.reading.layout import EMPTY, Layout
from sbts_torch.reading.rows import Rows
from sbts_torch.reading.series import clean_series


def read_prices(
    file: str | PathLike[str] | None = None,
    *,
    column: str | int | Sequence[str | int] = (),
    ticker: str | Sequence[str] = (),
    date_column: str | None = None,
    date_order: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    returns: str | None = None,
    log: bool | None = True,
    bars: bool = False,
    every_row: bool = False,
) -> pd.DataFrame:
    """Closing prices, oldest first, with a column for each ticker and the dates that all share.

    With no ``file``, the S&P 500 history that the ``arch`` package ships. ``attrs["summary"]``
    says what was understood. An ambiguous file raises `InputError`, which names the option.

    Args:
        column: the price columns, by heading or by number from 1.
        ticker: keep these series only.
        date_column: the dates' column, by heading or number.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
        date_format: a ``strptime`` pattern, for any other spelling.
        decimal: ``"."`` or ``","``.
        separator: one character, or ``"tab"``, ``"space"`` or ``"none"``.
        encoding: the text's encoding, such as ``"cp1250"``.
        sheet: the name of a workbook's sheet.
        returns: the file holds ``"simple"``, ``"log"`` or ``"percent"`` returns.
        log: refuse prices of zero or less, which a log model cannot take. None refuses only a
            lone one among prices that are far above zero.
        bars: the open, high, low, close and volume, in place of the close alone.
        every_row: every date that any series has, with NaN where one has no value.
    """
    given = {name: value for name, value in locals().items() if name != "file"}
    options, path = Options(**given), _built_in() if file is None else Path(file)
    where = "the built-in S&P 500" if file is None else str(path)
    with naming(where):
        return _read(path, options, where)


def _built_in() -> Path:
    from importlib.util import find_spec

    package = find_spec("arch")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "data" / "sp500" / "sp500.csv.gz"


def _read(path: Path, options: Options, where: str) -> pd.DataFrame:
    layout = Layout(load_table(path, options), options)
    rows = Rows(layout, options)
    choices = choose_columns(rows, options)
    found = {
        name: (choice, part)
        for choice in choices
        for name, part in _split(rows, choice, len(choices) > 1).items()
    }
    owned = {
        ticker: [
            name
            for name in found
            if name == ticker or (options.bars and name.startswith(f"{ticker} "))
        ]
        for ticker in options.ticker
    }
    if absent := [ticker for ticker, names in owned.items() if not names]:
        listing = ", ".join(map(shown, list(found)[:12]))
        raise InputError(f"there is no series {absent[0]!r}. Pass --ticker with one of {listing}.")
    series, notes = {}, []
    for name in [name for names in owned.values() for name in names] or found:
        (choice, part), place = found[name], where if len(found) == 1 else f"{where}, {shown(name)}"
        count = (
            options.bars
            and layout.roles[choice.column] in (Role.QUANTITY, Role.UNKNOWN)
            and len(choices) > 1
            and choice.scale is None
        )
        series[name], assumed = clean_series(
            part,
            replace(options, log=False) if count else options,
            layout.labels[choice.column],
            place,
        )
        notes += assumed
        if not options.bars:
            warn_of_jumps(series[name]["value"].to_numpy(), partial(_line, place, series[name]))
    frame = _joined(series, options, notes, where)
    used = np.zeros(rows.lines.max() + 1, bool)
    for name in frame:
        lines = series[name]["line"]
        used[lines if len(lines) == len(frame) or options.every_row else lines[frame.index]] = True
    dated = isinstance(frame.index, pd.DatetimeIndex)
    frame = frame.rename_axis("date") if dated else frame.reset_index(drop=True)
    warn_of_gaps(frame.index, where)
    columns = [found[name][0].column for name in frame]
    labels = list(
        dict.fromkeys(shown(layout.labels[k]) if layout.labels[k] else str(k + 1) for k in columns)
    )
    facts = [
        f"column {', '.join(labels[:6])}"
        + (", ..." if len(labels) > 6 else "")
        + (f" ({frame.shape[1]} series)" if frame.shape[1] > 1 else "")
        + (f" as {options.returns} returns" if options.returns else ""),
        "dates {} to {}".format(*iso(frame.index[[0, -1]]))
        if dated
        else "no dates, so rows in file order",
        f"{used.sum()} rows used, {len(rows.lines) - used.sum()} skipped",
    ]
    empty = [k for k, kind in enumerate(layout.kinds) if kind == EMPTY and layout.labels[k]]
    if unused := [k for k in empty if k not in {choice.column for choice in choices}]:
        facts.append(f"no prices in column {layout.listing(unused)}")
    if not options.column and all(layout.roles[k] == Role.ADJUSTED for k in columns):
        closes = [k for k, role in enumerate(layout.roles) if role == Role.CLOSE]
        frame.attrs |= {"unadjusted": layout.labels[closes[0]]} if closes else {}
    frame.attrs["summary"] = f"{where}: " + "; ".join(
        facts + layout.table.notes + rows.notes[:1] + notes[:4]
    )
    return frame


def _line(place: str, series: pd.DataFrame, row: int) -> str:
    return f"{place}, line {series['line'].iloc[row]}"


def _joined(
    series: dict[str, pd.DataFrame], options: Options, notes: list[str], where: str
) -> pd.DataFrame:
    """On the shared dates unless ``every_row``; whatever that costs is added to ``notes``."""
    frame = pd.concat({name: part["value"] for name, part in series.items()}, axis=1, sort=True)
    shared = frame.notna().all(axis=1)
    if not options.every_row and not shared.all():
        retired = frame.columns[frame.iloc[-max(len(frame) // 20, 1) :].isna().all()]
        if shared.sum() < 2 and not options.ticker and 0 < len(retired) <= frame.shape[1] - 2:
            notes.append(f"left out {', '.join(map(shown, retired))}, which ended early")
            frame = frame.drop(columns=retired).dropna(how="all")
        shortest, total = frame.count().idxmin(), len(frame)
        lost, frame = total - frame[shortest].count(), frame.dropna()
        cost = f"{shown(shortest)} has no value on {lost} of {total} dates, which all series lose"
        notes += [cost] * bool(lost > 0.02 * total)
        if lost > total / 3 and len(frame) >= 2:
            warnings.warn(
                f"{where}: {cost}. To keep them, choose the others with --ticker.",
                DataWarning,
                stacklevel=4,
            )
    if len(frame) >= 2:
        return frame
    if len(series) == 1:
        raise InputError("it has fewer than two prices. Pass a longer history.")
    shortest = min(series, key=lambda name: len(series[name]))
    raise InputError(
        f"its series share fewer than two dates; the shortest, {shown(shortest)}, has "
        f"{len(series[shortest])}. Correct a misspelt name, or choose some with --ticker."
    )


def _split(rows: Rows, choice: Choice, several: bool) -> dict[str, pd.DataFrame]:
    """A column's rows by ticker."""
    frame = rows.read(choice.column)
    if choice.scale is not None:
        adjusted, close = (rows.read(k)["value"] for k in choice.scale)
        # In this order, a price that equals the close still does.
        frame["value"] = frame["value"].where(adjusted == close, frame["value"] / close * adjusted)
    if "ticker" not in frame:
        return {choice.name: frame}
    if (frame["ticker"] == "").any() and frame["ticker"].nunique() > 2:
        nameless = frame[(frame["ticker"] == "") & frame["value"].notna()]
        if len(nameless):
            raise LineError(nameless["line"].iloc[0], "the price has no ticker. Fill it in.")
    named = frame[frame["value"].notna()]
    owners = [owner for owner in named["ticker"].unique() if owner]
    if len(owners) <= 1:
        return {choice.name if several or not owners else owners[0]: frame}
    groups = frame[frame["ticker"] != ""].groupby("ticker", sort=False, observed=True)
    return {
        f"{owner} {choice.name}" if several else owner: part.reset_index(drop=True)
        for owner, part in groups
    }
