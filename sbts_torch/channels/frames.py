"""pandas in and out: dates in order, columns by name, and paths as a frame."""

import re
import warnings
from dataclasses import replace
from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sbts_torch.base import checks, continued, iso, localised
from sbts_torch.channels.history import History
from sbts_torch.cleaning import Evidence
from sbts_torch.errors import DataWarning
from sbts_torch.parsing import by_date, without_repeats


def history_of_frame(
    name: str, data: Any, keep_empty: bool, keep_repeats: bool, single: bool
) -> History:
    """A Series or DataFrame, oldest first, and without its empty rows unless ``keep_empty``."""
    evidence = tuple(Evidence(*each) for each in data.attrs.get("jumps", ()))
    frame = data.to_frame(data.name) if data.ndim == 1 else data
    frame = by_date(name, frame)
    if not keep_empty:
        frame = frame.dropna(how="all")
    dates = frame.index if isinstance(frame.index, pd.DatetimeIndex) else None
    if dates is not None and not keep_repeats:
        frame = without_repeats(name, frame)
    if not keep_empty:
        frame = _on_one_clock(name, frame)
    values = checks.real_tensor(name, frame, single)
    names = [_plain(label) for label in frame.columns]
    history = History(values, names, ranked=data.ndim > 1, evidence=evidence)
    if dates is None:
        numbered = frame.index.dtype.kind in "iu"
        rows = torch.tensor(frame.index.to_numpy(np.int64), device="cpu") if numbered else None
        return replace(history, rows=rows)
    offset = dates.tz and dates.tz.utcoffset(None)
    zone = dates.tz and _zone_name(str(dates.tz if offset is None else timezone(offset)))
    return replace(history, dates=_microseconds(frame.index), zone=zone)


def _on_one_clock(name: str, frame: pd.DataFrame) -> pd.DataFrame:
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


def frame_of(history: History) -> pd.DataFrame:
    """One history as a frame: by its dates on the local clock, or else by its rows' numbers."""
    index = history.times() if history.dates is None else as_index(history.dates).rename("date")
    return pd.DataFrame(history.values.cpu().double().numpy(), index, history.names)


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
