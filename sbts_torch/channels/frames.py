"""pandas in and out: dates in order, columns by name, and paths as a frame."""

import re
import warnings
from contextlib import suppress
from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sbts_torch.base import checks, continued, iso, localised, warn_of_gaps, warn_of_jumps
from sbts_torch.channels.history import History
from sbts_torch.errors import DataWarning, InputError


def history_of_frame(name: str, data: Any, keep_empty: bool, single: bool) -> History:
    """A Series or DataFrame, oldest first, and without its empty rows unless ``keep_empty``."""
    frame = data.to_frame(data.name) if data.ndim == 1 else data
    stamps = [label for label, kind in frame.dtypes.items() if kind.kind == "M"]
    frame = frame.set_index(stamps[0]) if len(stamps) == 1 else frame
    dates = _dates(name, frame.index)
    if dates is not None:
        frame = frame.set_axis(dates).sort_index(kind="stable")
    if not keep_empty:
        frame = on_one_clock(name, frame.dropna(how="all"))
    values = checks.real_tensor(name, frame, single)
    names = [_plain(label) for label in frame.columns]
    if dates is None:
        numbered = frame.index.dtype.kind in "iu"
        rows = torch.tensor(frame.index.to_numpy(np.int64), device="cpu") if numbered else None
        return History(values, names, ranked=data.ndim > 1, rows=rows)
    if repeated := int(frame.index.duplicated().sum()):
        first = frame.index[frame.index.duplicated()][0]
        warnings.warn(
            f"{name} repeats {repeated} of its dates, first {first}, and each row will count as a "
            "step. If they belong to several series, give each a column with DataFrame.pivot.",
            DataWarning,
            stacklevel=4,
        )
    offset = dates.tz and dates.tz.utcoffset(None)
    zone = dates.tz and _zone_name(str(dates.tz if offset is None else timezone(offset)))
    return History(values, names, _microseconds(frame.index), zone, data.ndim > 1)


def on_one_clock(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """Without the ends at which only far slower series have values: those rows are longer steps."""
    seen = frame.notna().to_numpy()
    if not isinstance(frame.index, pd.DatetimeIndex) or seen.all() or seen.sum(0).min() < 2:
        return frame
    times = frame.index.as_unit("us").asi8
    gaps = np.array([np.median(np.diff(times[rows])) for rows in seen.T])
    first, last = np.flatnonzero(seen[:, gaps <= 4 * gaps.min()].any(1))[[0, -1]]
    first, end = np.searchsorted(
        times, times[[first, last]] + [-4.5 * gaps.min(), 4.5 * gaps.min()]
    )
    if first or end < len(frame):
        early, late = iso(frame.index.tz_localize(None)[[first, end - 1]])
        warnings.warn(
            f"Outside {early} to {late} {name} has only values of its slower series, so those "
            f"{len(frame) - end + first} rows are left out, and paths start at {late}. To learn "
            "from them, fit those series on their own.",
            DataWarning,
            stacklevel=5,
        )
    return frame.iloc[first:end]


def _zone_name(text: str) -> str:
    """As pandas takes it back. A zone of ``dateutil`` prints as its file."""
    file = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", text)
    return f"dateutil/{file[1]}" if file else text


def _dates(name: str, index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index.dtype, pd.ArrowDtype | pd.CategoricalDtype):
        index = pd.Index([pd.NaT if label is pd.NA else label for label in index])
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=len({getattr(x, "tzinfo", None) for x in index}) > 1)
    elif index.inferred_type == "string" and len(index):
        if index.str.match(r"\d{4}-\d\d").all():
            with suppress(ValueError):
                index = pd.to_datetime(
                    index.str.replace(r"(?<=:\d\d)(Z|[-+]\d\d:?\d\d)$", "", regex=True),
                    format="ISO8601",
                )
        elif index.str.match(r"\d{1,4}[./-]\w{1,3}[./-]\d{1,4}").all():
            warnings.warn(
                f"{name} has text such as {index[0]!r} for its index, so its rows are taken in "
                "their own order. Parse the dates with pandas.to_datetime, or use read_prices.",
                DataWarning,
                stacklevel=5,
            )
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if index.hasnans:
        raise InputError(f"{name} has a row with no date. Drop it, or fill the date in.")
    return index


def _plain(label: Any) -> Any:
    """A column's label as JSON keeps it."""
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float | None) else str(label)


def _microseconds(index: pd.DatetimeIndex) -> Tensor:
    return torch.from_numpy(index.tz_localize(None).to_numpy().astype("M8[us]").astype(np.int64))


def as_index(dates: Tensor) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(dates.cpu().numpy().astype("M8[us]"))


def later_dates(dates: Tensor, steps: int, exchange: str | None, zone: str | None) -> Tensor:
    """``dates`` and ``steps`` more."""
    zone = zone and _zone_name(zone)
    later = _microseconds(continued(as_index(dates[-50_000:]), steps, exchange, zone))
    return torch.cat([dates.cpu(), later[1:]])


def warn_of_oddities(history: History, prices: list[bool]) -> None:
    """The warnings that a file gets. Only ``prices`` have splits."""
    if history.joins:
        for part in history.segments():
            warn_of_oddities(part, prices)
        return
    for channel, column in enumerate(history.values.cpu().double().numpy().T):
        rows = np.flatnonzero(~np.isnan(column))

        def place(row: int, channel: int = channel, rows: Any = rows) -> str:
            return f"{history.title(channel)}, {history.place(int(rows[row]))}"

        warn_of_jumps(column[rows], place, prices[channel])
    if history.dates is not None:
        warn_of_gaps(as_index(history.dates), "series")


def paths_frame(
    paths: Tensor, names: list[Any] | None, dates: Tensor | None, zone: str | None
) -> pd.DataFrame:
    """``[paths, length, channels]`` with a row for each path and each of the last ``dates``."""
    count, length, channels = paths.shape
    when = pd.RangeIndex(length, name="step")
    if dates is not None:
        when = as_index(dates[-length - 5000 :]).rename("date")
        when = (when if zone is None else localised(when, _zone_name(zone)))[-length:]
    index = pd.MultiIndex.from_product([pd.RangeIndex(count, name="path"), when])
    labels = names and [tuple(name) if isinstance(name, list) else name for name in names]
    columns = None if labels in (None, [None]) else pd.Index(labels)
    return pd.DataFrame(paths.detach().cpu().numpy().reshape(-1, channels), index, columns)
