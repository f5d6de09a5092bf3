"""The rhythm of a history's dates, and how it goes on."""

import numpy as np
import pandas as pd

from sbts_torch.errors import InputError

_DAY = pd.Timedelta(days=1)


def iso(index: pd.Index) -> list[str]:
    """ISO dates, with times only if some are not midnight; row numbers if there are no dates."""
    if not isinstance(index, pd.DatetimeIndex):
        return [str(value) for value in index]
    stamps = index.to_numpy()
    unit = next((u for u in ("D", "s", "ms") if (stamps.astype(f"M8[{u}]") == stamps).all()), "us")
    return stamps.astype(f"M8[{unit}]").astype(str).tolist()


def periods_per_year(index: pd.Index) -> float:
    """Steps in a year: 252 for trading days and for a history with no dates, else as observed."""
    if not isinstance(index, pd.DatetimeIndex):
        return 252.0
    gap = (index[1:] - index[:-1]).median()
    if gap == _DAY:
        return 252.0 if len(_weekdays(index)) <= 5 else 365.0
    if gap < _DAY:
        return (
            len(index) / index.normalize().nunique() * (252 if len(_weekdays(index)) <= 5 else 365)
        )
    return float(max(round(365.25 * _DAY / gap), 1))


def continued(index: pd.Index, steps: int) -> pd.Index:
    """The last date and ``steps`` more on the same weekdays and hours. Holidays are not known."""
    if not isinstance(index, pd.DatetimeIndex):
        return pd.RangeIndex(steps + 1)
    recent = index[-50_000:]
    gap = (recent[1:] - recent[:-1]).median()
    if gap / _DAY * steps * 1.5 > 365 * (9999 - index[-1].year):
        raise InputError(f"{steps} steps run past the year 9999. Ask for fewer --steps.")
    if gap >= 27 * _DAY:
        later = _months(recent, round(gap / _DAY / 30.44), steps)
    elif gap >= 2 * _DAY and gap.days % 7 == 0:
        # A holiday may have moved the last date off its usual weekday.
        shift = (np.bincount(recent.day_of_week).argmax() - index[-1].day_of_week + 3) % 7 - 3
        later = pd.date_range(index[-1] + shift * _DAY, periods=steps + 1, freq=gap, unit="us")[1:]
    elif gap >= 2 * _DAY and len(_weekdays(recent)) == 7:
        later = pd.date_range(index[-1], periods=steps + 1, freq=gap, unit="us")[1:]
    else:
        later = _sessions(recent, gap, steps)
    return index[-1:].append(later)


def _weekdays(index: pd.DatetimeIndex) -> list[int]:
    days = index.normalize().unique()
    counts = np.bincount(days.day_of_week, minlength=7)
    if (days[-1] - days[0]).days < 7:
        return list(range(7 if counts[5:].any() else 5))
    return np.flatnonzero(counts >= 0.25 * counts.max()).tolist()


def _months(index: pd.DatetimeIndex, months: int, steps: int) -> pd.DatetimeIndex:
    firsts = (np.datetime64(index[-1], "M") + months * np.arange(steps + 2)[1:]).astype("M8[D]")
    lasts = (firsts.astype("M8[M]") + 1).astype("M8[D]") - 1
    to_end = index.days_in_month - index.day
    moves = index.day.nunique() > 1
    working = index.day_of_week.max() < 5 and to_end.max() > 0 and moves
    if to_end.max() == 0 or (to_end.max() <= 4 and moves):
        days = np.busday_offset(lasts, 0, "backward") if working else lasts
    else:
        days = np.minimum(firsts + int(index.day.min() if working else index.day[-1]) - 1, lasts)
        days = np.busday_offset(days, 0, "forward") if working else days
    return pd.DatetimeIndex(days[:steps].astype("M8[us]"))


def _sessions(index: pd.DatetimeIndex, gap: pd.Timedelta, steps: int) -> pd.DatetimeIndex:
    """Each usual weekday, from the usual first time of day to the usual last."""
    clock = pd.Series(index - index.normalize(), index=index.normalize())
    bounds = clock.groupby(level=0).agg(["min", "max"])
    # The first and last day may be partial.
    whole = bounds.iloc[1:-1]
    first, last = (
        (whole["min"].mode()[0], whole["max"].mode()[0])
        if len(whole)
        else (clock.min(), clock.max())
    )
    if len(bounds) == 1:
        return pd.date_range(index[-1], periods=steps + 1, freq=gap, unit="us")[1:]
    seen = clock.value_counts()
    times = np.sort(seen[seen >= 0.5 * len(whole)].index.to_numpy())
    if len(times) < 0.5 * len(index) / len(bounds) or len(whole) < 2:
        times = pd.timedelta_range(first, max(first, last), freq=min(gap, _DAY)).to_numpy()
    mask = [day in _weekdays(index) for day in range(7)]
    days = np.busday_offset(
        np.datetime64(index[-1], "D"), np.arange(steps // len(times) + 3), "forward", mask
    )
    stamps = (days.astype("M8[us]")[:, None] + times.astype("m8[us]")).ravel()
    return pd.DatetimeIndex(stamps[stamps > index[-1].to_datetime64()][:steps])
