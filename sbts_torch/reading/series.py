"""From a column's rows to one clean series: order, repeats, returns, and what looks wrong."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbts_torch.base import iso
from sbts_torch.cleaning import are_strays, lone_zeros, missing_codes
from sbts_torch.errors import DataWarning
from sbts_torch.parsing import Indices, LineError, Options

_MIDPOINT_HEADINGS = ("prc", "dlyprc", "mthprc")
_PERIODS = {0: "days", 1: "months", 3: "quarters", 6: "half-years", 12: "years"}


class Series(NamedTuple):
    """``times`` are dates, or else row numbers."""

    times: Any
    values: NDArray[np.float64]
    lines: Indices

    def rows(self, which: Any) -> "Series":
        return Series(self.times[which], self.values[which], self.lines[which])


def in_order(series: Series, spans: Indices | None, where: str) -> tuple[Series, list[str]]:
    """The rows that have a value, by date; and what was assumed.

    ``spans`` has the months that each date stands for. ``where`` ends with the unit of the lines.
    """
    known, notes = ~np.isnan(series.values), list[str]()
    if spans is not None and len(periods := np.unique(spans[known])) > 1:
        counts = np.bincount(spans[known])
        finest = next(x for x in periods if counts[x] >= min(5, counts.max()))
        others = " and ".join(_PERIODS[x] for x in periods if x != finest)
        notes.append(f"{_PERIODS[finest]} are read, and the rows of {others} left out")
        known &= spans == finest
    series = series if known.all() else series.rows(known)
    return _sorted(_without_codes(series, where), where, notes), notes


def as_values(
    series: Series, holidays: Any, options: Options, label: str, where: str
) -> tuple[Series, list[str]]:
    """An ordered series of returns compounded, or one of values without the zeros that are none.

    On the dates of ``holidays`` every series of the file is zero.
    """
    notes: list[str] = []
    if options.returns and len(series.values) > 1:
        return _compounded(series, options.returns), notes
    if len(series.values) and series.values.min() <= 0:
        series = _through_zero(series, holidays, options, label, where, notes)
    return series, notes


def _warn(text: str) -> None:
    warnings.warn(text, DataWarning, stacklevel=6)


def _through_zero(
    series: Series, holidays: Any, options: Options, label: str, where: str, notes: list[str]
) -> Series:
    """A rate comes to zero by steps. A price does not, so its 0 or its minus sign is a mark."""
    values = series.values
    if _marks_midpoints(values, label):
        notes.append(f"{(values < 0).sum()} negative prices taken as bid and ask midpoints")
        series = series._replace(values=(values := np.abs(values)))
    if options.log is False:
        return series
    # A price has zeros before its listing and on odd days; a flow rests at zero for long.
    zero = values == 0
    if not (zero[zero.argmin() :].mean() < 0.15 and _is_far_above_zero(values[~zero])):
        zero &= lone_zeros(values) | np.isin(series.times, holidays)
    if zero.any():
        _warn(
            f"{where} {series.lines[zero].min()}: a price of 0 is taken for a missing value, on "
            f"{zero.sum()} of {len(zero)} rows."
            + options.for_levels(" If it is data, pass --no-log.")
        )
        series = series.rows(~zero)
    if not (bad := series.values <= 0).any():
        return series
    values = series.values
    row = np.flatnonzero(bad)[series.lines[bad].argmin()]
    stray = values[row] < 0 and are_strays(values) and _is_far_above_zero(values[~bad])
    if options.log or (stray and abs(values[row] / values[row - 1 if row else 1] + 1) < 0.15):
        raise LineError(
            series.lines[row],
            f"the price is {values[row]:g}, and a log model needs positive prices. Correct it or "
            "delete it, or pass --returns for a file of returns."
            + options.for_levels(" To model differences, pass --no-log."),
        )
    if stray:
        _warn(
            f"{where} {series.lines[row]}: {values[row]:g} is far below all other values. Check it."
        )
    return series


def _is_far_above_zero(values: NDArray[np.float64]) -> bool:
    """Whether it moves on most rows, by far less than its distance from zero."""
    steps = np.abs(np.diff(values))
    if len(steps) < 2 or values.min() <= 0 or (steps > 0).mean() < 0.3:
        return False
    return bool(
        np.median((steps / values[1:])[steps > 0]) < 0.1
        and values.min() > 8 * _smallest(steps, values)
    )


def _smallest(steps: NDArray[np.float64], values: NDArray[np.float64]) -> float:
    """The usual step where the values are lowest."""
    low = steps[(values[1:] <= np.quantile(values[1:], 0.1)) & (steps > 0)]
    return float(np.median(low) if len(low) else steps[steps > 0].min())


def _marks_midpoints(values: NDArray[np.float64], label: str) -> bool:
    """Whether signs flip while the size goes on smoothly, far from zero, as in CRSP's files."""
    flips, sizes = np.diff(values < 0), np.abs(values)
    smooth = (np.abs(np.diff(sizes)) < 0.15 * sizes[1:])[flips]
    if label.lower() in _MIDPOINT_HEADINGS:
        return bool((values < 0).any() and smooth.sum() >= len(smooth) / 2)
    return len(smooth) >= 6 and bool(smooth.all()) and _is_far_above_zero(sizes)


def _without_codes(series: Series, where: str) -> Series:
    for code in missing_codes(series.values):
        coded = series.values == code
        _warn(
            f"{where} {series.lines[coded][0]}: {code:g} looks like a code for a missing value, so "
            f"its {coded.sum()} rows are left out. If it is data, write it as "
            f"{code:g}{'' if code % 1 else '.'}001."
        )
        series = series.rows(~coded)
    return series


def _day(time: np.datetime64) -> str:
    return iso(pd.DatetimeIndex([time]))[0]


def _sorted(series: Series, where: str, notes: list[str]) -> Series:
    """Oldest first, without repeats, and without any lone date that is far out of its place."""
    stamps = series.times.view(np.int64)
    if (stamps[1:] > stamps[:-1]).all():
        return series
    if (stamps[1:] < stamps[:-1]).all():
        return series.rows(np.s_[::-1])
    if _are_trades(stamps):
        series = series if stamps[0] < stamps[-1] else series.rows(np.s_[::-1])
        notes.append("of trades at one time, the last is read")
        return series.rows(~pd.Index(series.times).duplicated(keep="last"))
    series = series.rows(~pd.DataFrame({0: series.times, 1: series.values}).duplicated().to_numpy())
    lone = _lone_dates(series.times.view(np.int64))
    for time, line in zip(series.times[lone][:3], series.lines[lone], strict=False):
        _warn(
            f"{where} {line}: the date {_day(time)} is far out of order, so the row is left out. "
            "Correct the date, or move the row to its place."
        )
    times = pd.DatetimeIndex((series := series.rows(~lone)).times)
    again = times.duplicated()
    # Clocks go back on a Sunday night, or at the midnight before.
    night = times[again] + pd.Timedelta(hours=1)
    if (
        again.any()
        and ((night.day_of_week == 6) & (night.hour < 5)).all()
        and times.hour.nunique() > 12
    ):
        notes.append(f"of an hour that the clock repeats, {again.sum()} rows are left out")
        series = series.rows(~again)
    elif again.any():
        second = int(again.argmax())
        first = int((times == times[second]).argmax())
        if again.mean() < 0.002:
            # One slip should not cost a long history, and nothing tells which value is right.
            _warn(
                f"{where} {series.lines[second]}: {_day(series.times[second])} has two prices, so "
                f"it is left out, of {again.sum()} such dates. Delete one of its rows."
            )
            return _sorted(series.rows(~times.duplicated(keep=False)), where, notes)
        raise LineError(
            series.lines[second],
            f"{_day(series.times[second])} has two prices, {series.values[second]:g} here and "
            f"{series.values[first]:g} on line {series.lines[first]}. Delete one. If they belong "
            "to different series, add a column that names each.",
        )
    return series.rows(np.argsort(series.times, kind="stable"))


def _are_trades(stamps: Indices) -> bool:
    """Whether microseconds are in order and fall on any second, with no rhythm."""
    steps = np.diff(stamps)
    if steps.min() < 0 < steps.max() or len(np.unique(stamps // 10**6 % 60)) < 20:
        return False
    return bool(
        np.unique(steps[steps != 0], return_counts=True)[1].max() < 0.8 * (steps != 0).sum()
    )


def _lone_dates(stamps: Indices) -> NDArray[np.bool_]:
    """Those whose neighbours are in order and close together, and that are far from both."""
    stamps = stamps if len(stamps) < 2 or np.median(np.diff(stamps)) > 0 else -stamps
    if len(stamps) < 10 or (np.diff(stamps) < 0).sum() > max(1, len(stamps) // 20):
        return np.zeros(len(stamps), bool)
    usual = np.median(np.diff(stamps))
    around = np.concatenate([[stamps[1] - 2 * usual], stamps, [stamps[-2] + 2 * usual]])
    before, after = around[:-2], around[2:]
    lone = (
        (after > before)
        & (after - before < 10 * usual)
        & ((stamps < before - 6 * usual) | (stamps > after + 6 * usual))
    )
    lone[0], lone[-1] = lone[0] and stamps[0] > stamps[1], lone[-1] and stamps[-1] < stamps[-2]
    return lone


def _compounded(series: Series, kind: str) -> Series:
    """Prices that start at 1 one period before the first return, so that it is not lost."""
    returns = series.values / (100 if kind == "percent" else 1)
    with np.errstate(all="ignore"):
        prices = np.exp((returns if kind == "log" else np.log1p(returns)).cumsum())
    if (bad := ~(np.isfinite(prices) & (prices > 0))).any():
        raise LineError(
            series.lines[bad][0],
            f"a {kind} return of {series.values[bad][0]:g} leaves no usable price. If the returns "
            "are in percent pass --returns percent, and if they are prices drop --returns.",
        )
    index = pd.Index(series.times)
    gap = pd.Series(index[1:] - index[:-1]).quantile(0.5, interpolation="lower")
    before = index[0] - gap
    if isinstance(index, pd.DatetimeIndex) and gap.days >= 28:
        before = index[0] - pd.DateOffset(months=round(gap.days / 30.44))
        before += pd.offsets.MonthEnd(0) if index.is_month_end.all() else pd.Timedelta(0)
    elif isinstance(index, pd.DatetimeIndex) and index.day_of_week.max() < 5:
        before = pd.offsets.BDay().rollback(before)
    times = np.r_[np.array([before], series.times.dtype), series.times]
    return Series(times, np.r_[1.0, prices], np.r_[series.lines[0], series.lines])
