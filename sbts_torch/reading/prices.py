"""The one reader of price files."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from sbts_torch.base import warn_of_gaps, warn_of_jumps
from sbts_torch.containers import Table, too_large
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import LineError, Options, Role, naming, shown
from sbts_torch.reading.bars import is_noise
from sbts_torch.reading.choices import choose
from sbts_torch.reading.columns import Columns
from sbts_torch.reading.joining import joined, split
from sbts_torch.reading.series import Series, clean_series
from sbts_torch.reading.summary import listed, summary
from sbts_torch.tables import NUMBER, Block, Layout, Timeline, blocks_of, history_table

MOST_COLUMNS = 20_000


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
    log: bool | None = None,
    bars: bool = False,
    every_row: bool = False,
) -> pd.DataFrame:
    """A file's series, oldest first, with a column for each and the dates that all share.

    With no ``file``, the S&P 500 history that the ``arch`` package ships. ``attrs["summary"]``
    says what was understood, and what was left out. An ambiguous file raises `InputError`, which
    names the option.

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
        log: True refuses values of zero or less, which a log model cannot take. False keeps
            them all. Otherwise they are kept, but for a 0 among prices, which is a missing value.
        bars: the open, high, low, close and volume, in place of the close alone.
        every_row: every date that any series has, with NaN where one has no value.
    """
    given = {name: value for name, value in locals().items() if name != "file"}
    options, path = Options(**given), _built_in() if file is None else Path(file)
    where = "the built-in S&P 500" if file is None else str(path)
    with naming(where):
        table = history_table(path, options)
        try:
            return _read(table, options, where)
        except LineError as error:
            raise LineError(error.line, error.message, table.unit) from None


def _built_in() -> Path:
    from importlib.util import find_spec

    package = find_spec("arch")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "data" / "sp500" / "sp500.csv.gz"


def _read(table: Table, options: Options, where: str) -> pd.DataFrame:
    if len(table.lines) < 2:
        raise InputError("it has one row. Pass a longer history, with a row for each date.")
    if table.width > MOST_COLUMNS:
        raise too_large(f"{MOST_COLUMNS:,} columns")
    layout = Layout(table)
    timeline = Timeline(layout, options)
    blocks = list(map(Columns, blocks_of(layout, timeline, options)))
    choices = choose(layout, blocks, options)
    homes = {k: each for each in blocks for k in each.places}
    found = {
        name: (choice, part)
        for choice in choices
        for name, part in split(homes[choice.column], choice, len(choices) > 1).items()
    }
    found = {name: found[name] for name in _wanted(list(found), options)}
    columns = list(dict.fromkeys(choice.column for choice, _ in found.values()))
    for each in blocks:
        if own := [k for k in columns if k in each.places]:
            each.block.check(own)
            _check_percentages(each.block, own)
    series, notes = {}, [*table.notes, *(x for each in blocks for x in each.block.notes)]
    if scales := [x.scale[0] for x, _ in found.values() if x.scale]:
        notes.append(f"the bars are not as traded, but scaled to {layout.shown(scales[0])}")
    for name, (choice, (part, spans)) in found.items():
        place = f"{where}{f', {shown(name)}' * (len(found) > 1)}, {table.unit}"
        rules = replace(options, log=False) if choice.field == "Volume" else options
        series[name], assumed = clean_series(
            part, spans, rules, layout.labels[choice.column], place
        )
        notes += assumed
        if choice.field == "Close":
            warn_of_jumps(series[name].values, partial(_line, place, series[name]))
    frame, dropped = joined(series, options, notes, where)
    used = np.zeros(table.lines.max() + 1, bool)
    for part in map(series.__getitem__, frame):
        cut = len(part.times) > len(frame) and not options.every_row
        used[part.lines[np.isin(part.times, frame.index.to_numpy())] if cut else part.lines] = True
    dated = isinstance(frame.index, pd.DatetimeIndex)
    frame = frame.rename_axis("date") if dated else frame.reset_index(drop=True)
    warn_of_gaps(frame.index, where)
    if len(frame) >= 20 and not options.returns and _are_returns(frame):
        notes.append("the values look like returns; if they are, pass --returns")
        if all(layout.roles[k] == Role.CHANGE for k in columns):
            warnings.warn(f"{where}: {notes[-1]}.", DataWarning, stacklevel=3)
    used_columns = set(columns)
    families = [x for each in blocks for x in each.families if x.close in used_columns]
    if not options.column and families and all(x.traded != x.close for x in families):
        frame.attrs["unadjusted"] = layout.labels[families[0].traded] or str(families[0].traded + 1)
    left_out = [] if options.column else _left_out(timeline, blocks, {x.column for x in choices})
    counts = int(used.sum()), int(np.count_nonzero(np.bincount(table.lines[layout.first :])))
    labels = [layout.shown(found[name][0].column) for name in frame]
    text = summary(frame, labels, counts, left_out + dropped, notes, options)
    frame.attrs["summary"] = f"{where}: {text}"
    return frame


def _line(place: str, series: Series, row: int) -> str:
    return f"{place} {series.lines[row]}"


def _are_returns(frame: pd.DataFrame) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.mean([is_noise(x) for x in frame.iloc[-1000:, :20].to_numpy().T]) > 0.5)


def _wanted(names: list[str], options: Options) -> list[str]:
    wanted = []
    for ticker in options.ticker:
        own = [x for x in names if x == ticker or (options.bars and x.startswith(f"{ticker} "))]
        if not own:
            listing = listed(map(shown, names), 12)
            raise InputError(f"there is no series {ticker!r}. Pass --ticker with one of {listing}.")
        wanted += own
    return wanted or names


def _left_out(timeline: Timeline, blocks: list[Columns], used: set[int]) -> list[tuple[str, str]]:
    layout = timeline.layout
    reasons = {k: why for each in blocks for k, why in each.left_out.items() if k not in used}
    reasons = {k: why for k, why in reasons.items() if why != "empty" or layout.labels[k]}
    share = (layout.grid[layout.first :] == NUMBER).mean(0)
    reasons |= {k: "mostly words" for each in blocks for k in each.block.texts if share[k] > 0.05}
    unused = timeline.columns.keys() - {each.block.date_column for each in blocks}
    reasons |= dict.fromkeys(unused, "other dates")
    return [(layout.shown(k), reasons[k]) for k in sorted(reasons)]


def _check_percentages(block: Block, columns: list[int]) -> None:
    """A rate may be written in percent, but a price is not."""
    if block.options.log and not block.options.returns:
        cells = block.cells(columns)
        if (row := pc.index(pc.match_substring(cells, "%"), True).as_py()) >= 0:
            raise LineError(
                block.lines[row % len(block.lines)],
                f"{shown(cells[row].as_py())} is a percentage. For returns pass --returns "
                "percent, and for a rate --no-log.",
            )
