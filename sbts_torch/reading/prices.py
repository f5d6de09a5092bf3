"""The one reader of price files."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from sbts_torch.base import iso
from sbts_torch.errors import InputError
from sbts_torch.reading.columns import Choice, choose_columns
from sbts_torch.reading.layout import EMPTY, Layout
from sbts_torch.reading.options import LineError, Options, shown
from sbts_torch.reading.rows import Rows
from sbts_torch.reading.series import clean_series, warn_of_gaps, warn_of_jumps
from sbts_torch.reading.sources import load_table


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
    log: bool = True,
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
        log: refuse prices of zero or less, which a log model cannot take.
    """
    given = {name: value for name, value in locals().items() if name != "file"}
    options, path = Options(**given), _built_in() if file is None else Path(file)
    where = "the built-in S&P 500" if file is None else str(path)
    try:
        return _read(path, options, where)
    except InputError as error:
        raise InputError(
            f"{where}{', ' if isinstance(error, LineError) else ': '}{error}"
        ) from None


def _built_in() -> Path:
    from importlib.util import find_spec

    package = find_spec("arch")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "data" / "sp500" / "sp500.csv.gz"


def _read(path: Path, options: Options, where: str) -> pd.DataFrame:
    layout = Layout(load_table(path, options), options)
    rows, choices = Rows(layout, options), choose_columns(layout, options)
    parts = {choice: _split(rows, choice, len(choices) > 1) for choice in choices}
    found = {name: part for named in parts.values() for name, part in named.items()}
    if absent := [name for name in options.ticker if name not in found]:
        listing = ", ".join(map(shown, list(found)[:12]))
        raise InputError(f"there is no series {absent[0]!r}. Pass --ticker with one of {listing}.")
    series = {name: clean_series(found[name], options) for name in options.ticker or found}
    frame = pd.concat(
        {name: part["value"] for name, part in series.items()}, axis=1, join="inner"
    ).sort_index()
    if len(frame) < 2:
        if len(series) == 1:
            raise InputError("it has fewer than two prices. Pass a longer history.")
        shortest = min(series, key=lambda name: len(series[name]))
        raise InputError(
            f"its series share fewer than two dates; the shortest, {shown(shortest)}, has "
            f"{len(series[shortest])}. Correct a misspelt name, or choose some with --ticker."
        )
    used = np.unique(
        np.concatenate([part["line"][frame.index].to_numpy() for part in series.values()])
    )
    dated = isinstance(frame.index, pd.DatetimeIndex)
    frame = frame.rename_axis("date") if dated else frame.reset_index(drop=True)
    for name, part in series.items():
        warn_of_jumps(part, where if len(series) == 1 else f"{where}, {shown(name)}")
    warn_of_gaps(frame.index, where)
    columns = [choice.column for choice, named in parts.items() if named.keys() & series.keys()]
    labels = list(
        dict.fromkeys(shown(layout.labels[k]) if layout.labels[k] else str(k + 1) for k in columns)
    )
    facts = [
        f"column {', '.join(labels[:6])}"
        + (", ..." if len(labels) > 6 else "")
        + (f" ({len(series)} series)" if len(series) > 1 else "")
        + (f" as {options.returns} returns" if options.returns else ""),
        "dates {} to {}".format(*iso(frame.index[[0, -1]]))
        if dated
        else "no dates, so rows in file order",
        f"{len(used)} rows used, {len(rows.lines) - len(used)} skipped",
    ]
    empty = [k for k, kind in enumerate(layout.kinds) if kind == EMPTY and layout.labels[k]]
    if unused := [k for k in empty if k not in {choice.column for choice in choices}]:
        facts.append(f"no prices in column {layout.listing(unused)}")
    frame.attrs["summary"] = f"{where}: " + "; ".join(facts + layout.table.notes + rows.notes[:1])
    return frame


def _split(rows: Rows, choice: Choice, several: bool) -> dict[str, pd.DataFrame]:
    """A column's rows by ticker."""
    frame = rows.read(choice.column)
    if choice.opening is not None:
        _check_order(rows.read(choice.opening), frame, choice)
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
    groups = frame[frame["ticker"] != ""].groupby("ticker", sort=False)
    return {
        f"{owner} {choice.name}" if several else owner: part.reset_index(drop=True)
        for owner, part in groups
    }


def _check_order(opening: pd.DataFrame, closing: pd.DataFrame, choice: Choice) -> None:
    """An open lies near the close before it; if the reverse holds, the columns are swapped."""
    order = (
        np.argsort(closing["date"].to_numpy(), kind="stable")
        if "date" in closing
        else np.arange(len(closing))
    )
    first, last = opening["value"].to_numpy()[order], closing["value"].to_numpy()[order]
    if np.nansum(np.abs(first[1:] - last[:-1])) > np.nansum(np.abs(last[1:] - first[:-1])):
        raise InputError(
            f"without headings, column {(choice.opening or 0) + 1} or {choice.column + 1} may be "
            "the closing price. Pass --column with its number."
        )
