"""The dates of a user's table, wherever it keeps them and however they are written."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing.dates import parse_dates, stamp_kind
from sbts_torch.parsing.numbers import is_number
from sbts_torch.parsing.options import Options
from sbts_torch.parsing.spellings import is_date
from sbts_torch.parsing.words import Role, read_heading

MOST_REPEATS = {"days": 0.002, "times": 0.3}
"""The share of rows that may repeat a date by a slip, or a time as trades do."""


def as_pandas(data: Any) -> Any:
    """A Polars or Arrow table or column as a pandas one."""
    if hasattr(data, "columns"):
        return pa.table(data).to_pandas()
    return pa.chunked_array(data).to_pandas().rename(getattr(data, "name", None) or None)


def by_date(name: str, data: Any) -> Any:
    """A Series or DataFrame with its dates for its index, oldest first; with none, as it is.

    The dates may be in its index, in a level of that, or in a column.
    """
    columns = range(data.shape[1] if data.ndim > 1 else 0)
    numeric = [k for k in columns if data.dtypes.iloc[k].kind in "iuf"]
    for place in [k for k in columns if k not in numeric]:
        if (dates := _dates(name, pd.Index(data.iloc[:, place]))) is not None:
            return _without_column(data, place, dates)
    for level in range(data.index.nlevels):
        if (dates := _dates(name, data.index.get_level_values(level))) is None:
            continue
        if data.index.nlevels > 1 and dates.has_duplicates and _counts_within(data.index, level):
            return data.sort_index()
        return data.set_axis(dates).sort_index(kind="stable")
    for place in [k for k in numeric if _is_headed_as_dates(data.columns[k])]:
        # A year beside a month is only a part of the date.
        column = pd.Index(data.iloc[:, place])
        if column.is_unique and (dates := _dates(name, column)) is not None:
            return _without_column(data, place, dates)
    return data


def _without_column(frame: pd.DataFrame, place: int, dates: pd.DatetimeIndex) -> pd.DataFrame:
    others = [k for k in range(frame.shape[1]) if k != place]
    return frame.iloc[:, others].set_axis(dates).sort_index(kind="stable")


def _counts_within(index: pd.MultiIndex, level: int) -> bool:
    """Whether the level after that of the days numbers the rows of each day, as hours do."""
    return level == 0 and index.levels[1].inferred_type in ("integer", "time", "timedelta64")


def _is_headed_as_dates(label: Any) -> bool:
    return isinstance(label, str) and read_heading(label) in ((Role.DATE, ""), (Role.TIME, ""))


def _dates(name: str, index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index.dtype, pd.ArrowDtype | pd.CategoricalDtype):
        index = pd.Index([pd.NaT if label is pd.NA else label for label in index], name=index.name)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=len({getattr(x, "tzinfo", None) for x in index}) > 1)
    elif index.inferred_type in ("string", "integer") and len(index):
        index = _parsed(name, index)
    if not isinstance(index, pd.DatetimeIndex):
        return None
    if index.hasnans:
        raise InputError(f"{name} has a row with no date. Drop it, or fill the date in.")
    return index


def _parsed(name: str, index: pd.Index) -> pd.Index:
    """Text or whole numbers as the reader of files takes them, if they are dates."""
    sample = [str(label).strip() for label in index[:400].dropna()]
    kind = stamp_kind(sample, _is_headed_as_dates(index.name))
    # Other numbers may as well count rows.
    if kind != "digits" and not (kind in ("epoch", "periods") and _is_headed_as_dates(index.name)):
        kind = None
    spelled = sum(is_date(text) and not is_number(text) for text in sample) > len(sample) / 2
    if not (kind or spelled):
        return index
    if index.hasnans:
        return pd.DatetimeIndex([pd.NaT])
    cells = pa.array([str(label).strip() for label in index], pa.string())
    try:
        rows = np.arange(len(index))
        return pd.DatetimeIndex(parse_dates(cells, rows, kind, Options(), [cells])[0])
    except InputError as error:
        cause = re.split(r"\. (?:Pass|Correct|Write)", str(error))[0].replace("line ", "row ")
        raise InputError(
            f"The dates of {name} are text, and {cause}. Parse them with pandas.to_datetime and "
            "their format."
        ) from None


def without_repeats(name: str, frame: Any) -> Any:
    """A Series or DataFrame in the order of its dates, with the last row of each."""
    again = frame.index.duplicated(keep="last")
    if not again.any():
        return frame
    first = frame.index[again][0]
    differing = (
        again
        & ~pd.DataFrame(frame).reset_index(allow_duplicates=True).duplicated(keep="last").to_numpy()
    )
    daily = frame.index.unique().diff().median() >= pd.Timedelta(hours=20)
    if differing.sum() > max(1, MOST_REPEATS["days" if daily else "times"] * len(frame)):
        raise InputError(
            f"{name} has several rows for {differing.sum()} of its dates, first {first}. If they "
            "belong to several series, give each a column with DataFrame.pivot."
        )
    warnings.warn(
        f"{name} repeats {again.sum()} of its dates, first {first}. The last row of each is kept.",
        DataWarning,
        stacklevel=5,
    )
    return frame[~again]
