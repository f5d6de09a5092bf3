"""From a column's rows to one clean series: order, repeats, returns, and what looks wrong."""

import warnings

import numpy as np
import pandas as pd

from sbts_torch.base import iso
from sbts_torch.errors import DataWarning
from sbts_torch.reading.options import LineError, Options

_SPLITS = np.log([1.5, 2, 2.5, 3])


def clean_series(rows: pd.DataFrame, options: Options) -> pd.DataFrame:
    """The ``value`` and ``line`` of ``rows`` that have a price, by date and without repeats."""
    rows = rows.dropna(subset="value")
    if "date" in rows:
        rows = rows.drop_duplicates(["date", "value"]).sort_values("date", kind="stable")
        if (again := rows["date"].duplicated().to_numpy()).any():
            first, second = (rows.iloc[again.argmax() + shift] for shift in (-1, 0))
            raise LineError(
                second["line"],
                f"{iso(pd.DatetimeIndex([second['date']]))[0]} has two prices, {second['value']:g} "
                f"here and {first['value']:g} on line {first['line']}. Delete one. If they belong "
                "to different series, head the column that says so with Ticker.",
            )
        rows = rows.set_index("date")
    rows = rows[["value", "line"]]
    if options.returns and len(rows) > 1:
        return _compounded(rows, options.returns)
    if options.log and (bad := rows[rows["value"] <= 0]).size:
        value, line = bad.sort_values("line").iloc[0]
        raise LineError(
            int(line),
            f"the price is {value:g}, and a log model needs positive prices. Correct it, use "
            "--no-log to model differences, or --returns for a file of returns.",
        )
    return rows


def _compounded(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Prices that start at 1 one period before the first return, so that it is not lost."""
    returns = rows["value"] / (100 if kind == "percent" else 1)
    with np.errstate(all="ignore"):
        prices = np.exp((returns if kind == "log" else np.log1p(returns)).cumsum(skipna=False))
    if (bad := ~(np.isfinite(prices) & (prices > 0))).any():
        value, line = rows[bad].iloc[0]
        raise LineError(
            int(line),
            f"a {kind} return of {value:g} leaves no usable price. If the returns are in percent "
            "pass --returns percent, and if they are prices drop --returns.",
        )
    index = rows.index
    before = index[0] - pd.Series(index[1:] - index[:-1]).quantile(0.5, interpolation="lower")
    if isinstance(index, pd.DatetimeIndex) and index.day_of_week.max() < 5:
        before = pd.offsets.BDay().rollback(before)
    start = pd.DataFrame(
        {"value": 1.0, "line": rows["line"].iloc[0]}, index=pd.Index([before], dtype=index.dtype)
    )
    return pd.concat([start, rows.assign(value=prices)])


def warn_of_jumps(series: pd.DataFrame, where: str) -> None:
    """A move far beyond the usual that is near a split's ratio, or threefold or more."""
    values = series["value"].to_numpy()
    if len(values) < 3 or values.min() <= 0:
        return
    moves = np.abs(np.diff(np.log(values)))
    odd = np.flatnonzero(moves > max(0.35, 10 * np.median(moves)))
    odd = odd[(moves[odd] > _SPLITS[-1]) | (np.abs(moves[odd, None] - _SPLITS).min(1) < 0.06)]
    if len(odd):
        row, more = odd[0] + 1, f" ({len(odd) - 1} more like it)" if len(odd) > 1 else ""
        warnings.warn(
            f"{where}, line {series['line'].iloc[row]}: the price jumps from {values[row - 1]:g} "
            f"to {values[row]:g}{more}, which looks like an unadjusted split. "
            "If so, use adjusted prices.",
            DataWarning,
            stacklevel=4,
        )


def warn_of_gaps(index: pd.Index, where: str) -> None:
    if not isinstance(index, pd.DatetimeIndex):
        return
    gaps = index[1:] - index[:-1]
    if gaps.max() > max(3.5 * gaps.median(), pd.Timedelta(days=10)):
        row = gaps.argmax()
        early, late = iso(index[row : row + 2])
        warnings.warn(
            f"{where}: there is a gap of {gaps.max().days} days between {early} and {late}, which "
            "will count as one step. Fill it, or keep one side of it.",
            DataWarning,
            stacklevel=4,
        )
