"""The rhythm of a history's dates, and how it goes on."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbts_torch.base.exchanges import Exchange, calendar_named
from sbts_torch.errors import InputError

_DAY = pd.Timedelta(days=1)
_WEEK, _MONDAY = np.timedelta64(7, "D"), np.datetime64("1970-01-05", "us")


def iso(index: pd.Index) -> list[str]:
    """ISO dates, with times only if some are not midnight; row numbers if there are no dates."""
    if not isinstance(index, pd.DatetimeIndex):
        return [str(value) for value in index]
    stamps = index.to_numpy()
    unit = next((u for u in ("D", "s", "ms") if (stamps.astype(f"M8[{u}]") == stamps).all()), "us")
    return stamps.astype(f"M8[{unit}]").astype(str).tolist()


def periods_per_year(index: pd.Index) -> float:
    """Steps in a year, from the dates' rhythm: 252 for trading days, or with no dates at all."""
    if not isinstance(index, pd.DatetimeIndex):
        return 252.0
    gap, years = (index[1:] - index[:-1]).median(), (index[-1] - index[0]) / _DAY / 365.25
    if gap > 1.5 * _DAY:
        return float(max(round(365.25 * _DAY / gap), 1))
    if gap < 0.9 * _DAY and years >= 1:
        return (len(index) - 1) / years
    slots = _weekly_slots(index, gap)
    days = len(np.unique(slots.astype("m8[D]")))
    # A market that shuts each night also shuts on about nine holidays a year.
    holidays = days <= 5 and (gap > 0.9 * _DAY or len(slots) * gap < 4.5 * _DAY)
    return len(slots) * 252 / 5 if holidays else len(slots) * 365 / 7


def continued(
    index: pd.Index, steps: int, exchange: str | None = None, zone: str | None = None
) -> pd.Index:
    """The last date and ``steps`` more in the same rhythm, as ``exchange`` trades them.

    Dates are on the local clock of ``zone``, whose summer time skips an hour and repeats one.
    """
    if not isinstance(index, pd.DatetimeIndex):
        return pd.RangeIndex(steps + 1)
    recent = index[-50_000:]
    gap = (recent[1:] - recent[:-1]).median()
    if gap / _DAY * steps * 1.5 > 365 * (9999 - index[-1].year):
        raise InputError(f"{steps} steps run past the year 9999. Ask for fewer --steps.")
    within_a_day = gap < 0.9 * _DAY
    if exchange and within_a_day and zone is None:
        zone = "UTC" if Exchange(exchange, recent[-1:]).is_in_utc(recent, gap) else None
    if exchange and zone and within_a_day and zone != (own := str(calendar_named(exchange).tz)):
        # An exchange keeps its hours through its own summer time, and so moves on other clocks.
        there = localised(recent, zone).tz_convert(own).tz_localize(None)
        later = localised(continued(there, steps, exchange, own), own)
        return later.tz_convert(zone).tz_localize(None)
    # Holidays take some away, and may be weeks of minutes.
    count = steps if exchange is None else 2 * steps + 5 + int(15 * _DAY / gap)
    forward, reach = False, 0
    if gap >= 27 * _DAY:
        later = _months(recent, round(gap / _DAY / 30.44), count)
        forward, reach = later.day.min() < 24, 20
    elif gap >= 2 * _DAY and gap.days % 7 == 0:
        # A holiday may have moved the last date off its usual weekday.
        weekday = np.bincount(recent.day_of_week).argmax()
        shift = (weekday - index[-1].day_of_week + 3) % 7 - 3
        later = pd.date_range(index[-1] + shift * _DAY, periods=count + 1, freq=gap, unit="us")[1:]
        forward, reach = weekday == 0, 6
    elif gap >= 2 * _DAY and len(_weekdays(recent)) == 7:
        later = pd.date_range(index[-1], periods=count + 1, freq=gap, unit="us")[1:]
    else:
        later = _sessions(recent, gap, count, zone if within_a_day else None)
    if exchange is not None:
        market = Exchange(exchange, later)
        if reach:
            later = market.rolled(later, forward, reach)
            later = later[later > index[-1]]
        elif within_a_day:
            later = market.trading_bars(later, gap)
        else:
            later = market.trading_days(later)
        market.warn_if_unknown(later[:steps])
    return index[-1:].append(later[:steps])


def localised(index: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """Local times in their order as instants: an hour that comes again is in winter time."""
    stamps = index.to_numpy()
    first = np.append(True, stamps[1:] > np.maximum.accumulate(stamps)[:-1])
    return index.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")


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
    if to_end.max() == 0 or (np.quantile(to_end, 0.8) <= 3 and moves):
        days = np.busday_offset(lasts, 0, "backward") if working else lasts
    else:
        days = np.minimum(firsts + int(index.day.min() if working else index.day[-1]) - 1, lasts)
        days = np.busday_offset(days, 0, "forward") if working else days
    return pd.DatetimeIndex(days[:steps].astype("M8[us]"))


def _weekly_slots(index: pd.DatetimeIndex, gap: pd.Timedelta) -> NDArray[np.timedelta64]:
    """The times since Monday's midnight at which the market is usually open."""
    gap, stamps = min(gap, _DAY), index.to_numpy().astype("M8[us]")
    if gap < _DAY:
        # Recent weeks only: summer time and new opening hours move the slots.
        stamps = stamps[stamps > stamps[-1] - 8 * _WEEK]
    days = stamps.astype("M8[D]")
    if stamps[-1] - stamps[0] >= 2 * _WEEK:
        slots, counts = np.unique((stamps - _MONDAY) % _WEEK, return_counts=True)
        usual = counts >= (0.5 if gap < _DAY else 0.25) * counts.max()
        if counts.max() > 1 and counts[usual].sum() >= 0.5 * len(stamps):
            return slots[usual]
    # Too short or too irregular to show its week: each usual weekday gets the same hours.
    times = np.unique(stamps - days)
    if len(times) > 2 * _DAY / gap or days[0] == days[-1]:
        first, last = (times[0], times[-1]) if days[0] < days[-1] else (times[0] % gap, _DAY)
        times = pd.timedelta_range(first, last, freq=gap).to_numpy()
        times = times[times < _DAY]
    return (np.array(_weekdays(index), "m8[D]")[:, None] + times).ravel().astype("m8[us]")


def _sessions(
    index: pd.DatetimeIndex, gap: pd.Timedelta, steps: int, zone: str | None
) -> pd.DatetimeIndex:
    slots, last = _weekly_slots(index, gap), index[-1].to_datetime64().astype("M8[us]")
    weeks = np.arange(int(1.01 * steps / len(slots)) + 3)
    stamps = pd.DatetimeIndex(
        (last - (last - _MONDAY) % _WEEK + weeks[:, None] * _WEEK + slots).ravel()
    )
    if zone is None:
        return stamps[stamps > last][:steps]
    summer, winter = (
        stamps.tz_localize(zone, ambiguous=np.full(len(stamps), side), nonexistent="NaT").dropna()
        for side in (True, False)
    )
    instants = summer.union(winter) if gap <= pd.Timedelta(hours=1) else summer
    return instants[instants > localised(index[-5000:], zone)[-1]][:steps].tz_localize(None)
