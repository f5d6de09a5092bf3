"""The one reader of price files."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from sbts_torch.cleaning import Evidence, evidence_of, log_moves
from sbts_torch.containers import Table, too_large
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import LineError, Options, Role, naming, shown
from sbts_torch.reading.bars import is_noise
from sbts_torch.reading.choices import Choice, choose
from sbts_torch.reading.columns import Columns
from sbts_torch.reading.joining import holidays_of, joined, split
from sbts_torch.reading.price_file import PriceFile
from sbts_torch.reading.series import Series, as_values, in_order
from sbts_torch.reading.stacking import history_table
from sbts_torch.reading.summary import listed, summary
from sbts_torch.tables import NUMBER, Block, Layout, Timeline, blocks_of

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
    names the option. Splits, slips and gaps stay as the file has them, with a warning: every
    sampler and hedge cures them, up to its own last date.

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
    found = read_file(file, Options(**given))
    found.warn_of_flaws(log)
    return found.prices


def read_file(file: str | PathLike[str] | None, options: Options) -> PriceFile:
    """`read_prices` for a job, which cleans the prices itself and names their lines."""
    path = _built_in() if file is None else Path(file)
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


def _read(table: Table, options: Options, where: str) -> PriceFile:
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
    in_percent: set[int] = set()
    for each in blocks:
        if own := [k for k in columns if k in each.places]:
            each.block.check(own)
            in_percent |= _in_percent(each.block, own)
    notes = [*table.notes, *(x for each in blocks for x in each.block.notes)]
    if scales := [x.scale[0] for x, _ in found.values() if x.scale]:
        notes.append(f"the bars are not as traded, but scaled to {layout.shown(scales[0])}")
    places = {x: f"{where}{f', {shown(x)}' * (len(found) > 1)}, {table.unit}" for x in found}
    series, evidence = dict[str, Series](), list[Evidence]()
    for name, (_, (part, spans)) in found.items():
        series[name], assumed = in_order(part, spans, places[name])
        notes += assumed
    holidays, traded = holidays_of(series), dict[str, pd.Series]()
    for name, (choice, _) in found.items():
        rules = replace(options, log=False) if choice.field == "Volume" else options
        label = layout.labels[choice.column]
        series[name], assumed = as_values(series[name], holidays, rules, label, places[name])
        notes += assumed
        if choice.field == "Close" and not options.returns:
            evidence += _evidence(homes[choice.column], choice, series[name])
            if (closes := _as_traded(homes[choice.column], choice, series[name])) is not None:
                traded[name] = closes
    frame, dropped = joined(series, options, notes, where)
    used = np.zeros(table.lines.max() + 1, bool)
    for part in map(series.__getitem__, frame):
        cut = len(part.times) > len(frame) and not options.every_row
        used[part.lines[np.isin(part.times, frame.index.to_numpy())] if cut else part.lines] = True
    dated = isinstance(frame.index, pd.DatetimeIndex)
    numbers = frame.index.to_numpy()
    frame = frame.rename_axis("date") if dated else frame.reset_index(drop=True)
    if len(frame) >= 20 and not options.returns and _are_returns(frame):
        notes.append("the values look like returns; if they are, pass --returns")
        if all(layout.roles[k] == Role.CHANGE for k in columns):
            warnings.warn(f"{where}: {notes[-1]}.", DataWarning, stacklevel=3)
    used_columns = set(columns)
    families = [x for each in blocks for x in each.families if x.close in used_columns]
    unadjusted = None
    if not options.column and families and all(x.traded != x.close for x in families):
        unadjusted = layout.labels[families[0].traded] or str(families[0].traded + 1)
    left_out = [] if options.column else _left_out(timeline, blocks, {x.column for x in choices})
    counts = int(used.sum()), int(np.count_nonzero(np.bincount(table.lines[layout.first :])))
    labels = [layout.shown(found[name][0].column) for name in frame]
    text = summary(frame, labels, counts, left_out + dropped, notes, options)
    frame.attrs["summary"] = f"{where}: {text}"
    if evidence:
        # Plain lists, since pandas writes a frame's attrs as JSON.
        frame.attrs["jumps"] = [list(each) for each in evidence]
    differs = {x: own.index[abs(series[x].values / own - 1) > 1e-3] for x, own in traded.items()}
    if until := {name: str(dates[-1].date()) for name, dates in differs.items() if len(dates)}:
        frame.attrs["adjusted until"] = until
    rows = {name: found[name][1][0] for name in frame}
    omissions = [f"left out {name} ({reason})" for name, reason in dropped] + notes
    omissions += [
        f"{shown(name)} has no usable value on {lost:,} of its {len(part.lines):,} rows"
        for name, part in rows.items()
        if (lost := len(part.lines) - len(series[name].lines)) > 0
    ]
    return PriceFile(
        frame,
        where,
        frame.attrs["summary"],
        [f"{where}: {omission}." for omission in dict.fromkeys(omissions)],
        rows,
        table.unit,
        None if dated else numbers,
        frozenset(name for name in frame if found[name][0].column in in_percent),
        unadjusted,
        traded,
    )


def _evidence(columns: Columns, choice: Choice, series: Series) -> list[Evidence]:
    """What the file's adjusted close and volume say of this close's jumps."""
    values, block = series.values, columns.block
    if len(values) < 2 or np.abs(log_moves(values)).max() < 0.07:
        return []
    is_adjusted = choice.scale is not None or block.layout.roles[choice.column] == Role.ADJUSTED
    adjusted, volumes = values if is_adjusted else None, None
    if (family := columns.homes.get(choice.column)) is not None:
        rows = np.searchsorted(block.lines, series.lines)
        if family.close != family.traded and not is_adjusted:
            adjusted = block.values.whole(family.close)[rows]
        if family.volume is not None:
            volumes = block.values.whole(family.volume)[rows]
    return evidence_of(values, adjusted, volumes)


def _as_traded(columns: Columns, choice: Choice, series: Series) -> pd.Series | None:
    """The closes that traded on the dates of this series, if it is of adjusted ones."""
    family, block = columns.homes.get(choice.column), columns.block
    if family is None or choice.column == family.traded or block.dates is None:
        return None
    traded = block.values.whole(family.traded)[np.searchsorted(block.lines, series.lines)]
    return pd.Series(traded, pd.DatetimeIndex(series.times))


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


def _in_percent(block: Block, columns: list[int]) -> set[int]:
    """Those whose last cells have percent signs. A rate may be written so, but a price is not."""
    strict = block.options.log and not block.options.returns
    rows = block.rows if strict else block.rows[-20:]
    cells = block.layout.take(rows, columns)
    signed = pc.match_substring(cells, "%").to_numpy(zero_copy_only=False)
    if strict and signed.any():
        row = int(signed.argmax())
        raise LineError(
            block.lines[row % len(rows)],
            f"{shown(cells[row].as_py())} is a percentage, and no price. For returns pass "
            f"--returns percent{block.options.for_levels(', and for a rate --no-log')}.",
        )
    return {
        k for k, own in zip(columns, signed.reshape(len(columns), -1), strict=True) if own.any()
    }
