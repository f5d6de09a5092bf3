"""A column's rows as one series for each key, and all series as one frame."""

import warnings

import numpy as np
import pandas as pd

from sbts_torch.cleaning import holiday_rows
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import LineError, Options, shown
from sbts_torch.reading.choices import Choice
from sbts_torch.reading.columns import Columns
from sbts_torch.reading.series import Series


def split(
    columns: Columns, choice: Choice, several: bool
) -> dict[str, tuple[Series, np.ndarray | None]]:
    """A column's rows by ticker, with the months that their dates span."""
    block = columns.block
    values = block.values.whole(choice.column)
    if choice.scale is not None:
        adjusted, close = map(block.values.whole, choice.scale)
        # In this order, a price that equals the close still does.
        with np.errstate(all="ignore"):
            values = np.where(adjusted == close, values, values / close * adjusted)
    whole = Series(block.rows if block.dates is None else block.dates, values, block.lines)
    groups = {name: rows for name, rows in block.groups.items() if name}
    if len(block.groups) == 1:
        return {choice.name if several or not groups else next(iter(groups)): (whole, block.spans)}
    if "" in block.groups and not np.isnan(values[nameless := block.groups[""]]).all():
        if len(groups) == 1 and (block.dates is None or pd.Index(block.dates).is_unique):
            return {choice.name if several else next(iter(groups)): (whole, block.spans)}
        if len(groups) > 1 and len(nameless) < min(map(len, groups.values())) / 2:
            line = block.lines[nameless[~np.isnan(values[nameless])][0]]
            raise LineError(line, "the price has no ticker. Fill it in.")
        groups["(no name)"] = nameless
    found = {}
    for name, rows in groups.items():
        part = whole.rows(rows)
        part = part._replace(times=np.arange(len(rows))) if block.dates is None else part
        spans = None if block.spans is None else block.spans[rows]
        found[f"{name} {choice.name}" if several else name] = part, spans
    return found


def aligned(series: dict[str, Series]) -> pd.DataFrame:
    """Ordered series on every date that any has, with NaN where one has no value."""
    times = next(iter(series.values())).times
    if others := [x.times for x in series.values() if not np.array_equal(x.times, times)]:
        times = np.sort(pd.unique(np.concatenate([times, *others])))
    values = np.full((len(series), len(times)), np.nan)
    for row, part in zip(values, series.values(), strict=True):
        places = np.s_[:] if len(part.times) == len(times) else times.searchsorted(part.times)
        row[places] = part.values
    return pd.DataFrame(values.T, times, list(series))


def holidays_of(series: dict[str, Series]) -> np.ndarray:
    """The dates on which a zero stands for no value in all of these ordered series."""
    if sum((part.values == 0).any() for part in series.values()) < 2:
        return next(iter(series.values())).times[:0]
    frame = aligned(series)
    return frame.index.to_numpy()[holiday_rows(frame.to_numpy())]


def joined(
    series: dict[str, Series], options: Options, notes: list[str], where: str
) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """On the shared dates unless ``every_row``; with each series that is left out, and why."""
    dropped = [(shown(x), "fewer than two values") for x in series if len(series[x].values) < 2]
    series = {name: part for name, part in series.items() if len(part.values) > 1}
    if not series or (dropped and options.ticker):
        name = dropped[0][0] if series else "it"
        raise InputError(f"{name} has fewer than two prices. Pass a longer history.")
    frame = aligned(series)
    if options.every_row or all(len(part.times) == len(frame) for part in series.values()):
        return frame, dropped
    if len(frame.dropna()) < 2:
        live = frame.loc[:, frame.iloc[-max(len(frame) // 20, 1) :].notna().any()]
        if options.ticker or len(live.dropna()) < 2 or live.shape[1] < 2:
            notes.append("the series share no dates, so each keeps its own, with gaps between")
            warnings.warn(
                f"{where}: {notes[-1]}. Choose some with --ticker.", DataWarning, stacklevel=4
            )
            return frame, dropped
        dropped += [(shown(name), "ended early") for name in frame if name not in live]
        frame = live.dropna(how="all")
    shortest, total = frame.count().idxmin(), len(frame)
    lost, frame = total - frame[shortest].count(), frame.dropna()
    cost = f"{shown(shortest)} has no value on {lost} of {total} dates, which all series lose"
    notes += [cost] * bool(lost > 0.02 * total)
    if lost > total / 3:
        warnings.warn(
            f"{where}: {cost}. To keep them, choose the others with --ticker.",
            DataWarning,
            stacklevel=4,
        )
    return frame, dropped
