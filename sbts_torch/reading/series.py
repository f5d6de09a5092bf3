"""From a column's rows to one clean series: order, repeats, returns, and what looks wrong."""

import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbts_torch.base import are_strays, iso, missing_codes
from sbts_torch.errors import DataWarning
from sbts_torch.parsing import LineError, Options

_MIDPOINT_HEADINGS = ("prc", "dlyprc", "mthprc")


def clean_series(
    rows: pd.DataFrame, options: Options, label: str, where: str
) -> tuple[pd.DataFrame, list[str]]:
    """The ``value`` and ``line`` of ``rows`` that have a price, by date; and what was assumed."""
    rows, notes = rows[rows["value"].notna()], list[str]()
    rows = _without_codes(rows, where)
    if "date" in rows:
        rows = _in_order(rows, where).set_index("date")
    rows = rows[["value", "line"]]
    if options.returns and len(rows) > 1:
        return _compounded(rows, options.returns), notes
    values = rows["value"].to_numpy()
    if _marks_midpoints(values, label):
        notes.append(f"{(values < 0).sum()} negative prices taken as bid and ask midpoints")
        rows, values = rows.assign(value=np.abs(values)), np.abs(values)
    bad = values <= 0
    # Where the kind is left open, only a price's lone fault is refused.
    if bad.any() and (options.log or (options.log is None and are_strays(values))):
        value, line = rows[bad].sort_values("line").iloc[0]
        raise LineError(
            int(line),
            f"the price is {value:g}, and a log model needs positive prices. Correct it, use "
            "--no-log to model differences, or --returns for a file of returns.",
        )
    return rows, notes


def _marks_midpoints(values: NDArray[np.float64], label: str) -> bool:
    """Whether signs flip while the size goes on smoothly, far from zero, as in CRSP's files."""
    negative = values < 0
    if not negative.any() or label.lower() in _MIDPOINT_HEADINGS:
        return bool(negative.any())
    flips, sizes = np.diff(negative), np.abs(values)
    return flips.sum() >= 6 and bool(
        (np.abs(np.diff(sizes))[flips] < 0.15 * sizes[1:][flips]).all()
    )


def _without_codes(rows: pd.DataFrame, where: str) -> pd.DataFrame:
    for code in missing_codes(rows["value"].to_numpy()):
        coded = rows["value"] == code
        warnings.warn(
            f"{where}, line {rows['line'][coded].iloc[0]}: {code:g} looks like a code for a "
            f"missing value, so its {coded.sum()} rows are left out. If it is data, write it "
            f"as {code:g}{'' if code % 1 else '.'}001.",
            DataWarning,
            stacklevel=5,
        )
        rows = rows[~coded]
    return rows


def _in_order(rows: pd.DataFrame, where: str) -> pd.DataFrame:
    """Oldest first, without repeats, and without any lone date that is far out of its place."""
    steps = np.diff(rows["date"].to_numpy().view(np.int64))
    if (steps > 0).all() or (steps < 0).all():
        return rows if (steps > 0).all() else rows[::-1]
    rows = rows.drop_duplicates(["date", "value"])
    ordered = rows.sort_values("date", kind="stable")
    if (again := ordered["date"].duplicated().to_numpy()).any():
        first, second = (ordered.iloc[again.argmax() + shift] for shift in (-1, 0))
        raise LineError(
            second["line"],
            f"{iso(pd.DatetimeIndex([second['date']]))[0]} has two prices, {second['value']:g} "
            f"here and {first['value']:g} on line {first['line']}. Delete one. If they belong "
            "to different series, head the column that says so with Ticker.",
        )
    stamps = rows["date"].to_numpy().view(np.int64)
    stamps = stamps if np.median(np.diff(stamps)) > 0 else -stamps
    if len(rows) < 10 or (np.diff(stamps) < 0).sum() > max(1, len(rows) // 20):
        return ordered
    # Its neighbours are in order and close together, and it is far from both.
    usual = np.median(np.diff(stamps))
    around = np.concatenate([[stamps[1] - 2 * usual], stamps, [stamps[-2] + 2 * usual]])
    before, after = around[:-2], around[2:]
    lone = (
        (after > before)
        & (after - before < 10 * usual)
        & ((stamps < before - 6 * usual) | (stamps > after + 6 * usual))
    )
    lone[0], lone[-1] = lone[0] and stamps[0] > stamps[1], lone[-1] and stamps[-1] < stamps[-2]
    for date, line in rows[["date", "line"]][lone].head(3).itertuples(index=False):
        warnings.warn(
            f"{where}, line {line}: the date {iso(pd.DatetimeIndex([date]))[0]} is far out of "
            "order, "
            "so the row is left out. Correct the date, or move the row to its place.",
            DataWarning,
            stacklevel=5,
        )
    return rows[~lone].sort_values("date", kind="stable")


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
    gap = pd.Series(index[1:] - index[:-1]).quantile(0.5, interpolation="lower")
    before = index[0] - gap
    if isinstance(index, pd.DatetimeIndex) and gap.days >= 28:
        before = index[0] - pd.DateOffset(months=round(gap.days / 30.44))
        before += pd.offsets.MonthEnd(0) if index.is_month_end.all() else pd.Timedelta(0)
    elif isinstance(index, pd.DatetimeIndex) and index.day_of_week.max() < 5:
        before = pd.offsets.BDay().rollback(before)
    start = pd.DataFrame(
        {"value": 1.0, "line": rows["line"].iloc[0]}, index=pd.Index([before], dtype=index.dtype)
    )
    return pd.concat([start, rows.assign(value=prices)])
