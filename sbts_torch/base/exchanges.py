"""Future dates as an exchange trades them, by the ``exchange_calendars`` package."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from sbts_torch.errors import DataWarning, InputError

_MARGIN = pd.Timedelta(days=200)
_DAY, _NONE = pd.Timedelta(days=1), pd.Timedelta(0)


def calendar_named(name: str, *span: pd.Timestamp) -> Any:
    """The package's calendar by any of its names, for that ``span`` or else the present years."""
    from exchange_calendars import get_calendar, get_calendar_names

    known = {each.lower(): each for each in get_calendar_names()}
    if name.lower() not in known:
        raise InputError(
            f"The exchange {name!r} is unknown. Pass its ISO code, such as XNYS, XLON or XTKS."
        )
    return get_calendar(known[name.lower()], *span)


class Exchange:
    """Its sessions around ``dates``. Outside the years that the package knows, every weekday.

    ``opens`` and ``closes`` have each session's hours on the exchange's clock, counted from the
    midnight that begins its date. A session that opens the evening before has a negative one.
    """

    def __init__(self, name: str, dates: pd.DatetimeIndex) -> None:
        present = calendar_named(name)
        first = dates[0].normalize() - _MARGIN
        last = dates[-1].normalize() + _MARGIN
        self.name = name
        self.zone = str(present.tz)
        self.first = max(first, present.bound_min() or pd.Timestamp("1700"))
        self.last = min(last, present.bound_max() or pd.Timestamp("2200"))
        days = pd.bdate_range(first, last, unit="us")
        self.sessions = days[(days < self.first) | (days > self.last)]
        calendar = present
        if self.last - self.first > pd.Timedelta(days=14):
            calendar = calendar_named(name, self.first, self.last)
            self.sessions = self.sessions.union(calendar.sessions.as_unit("us"))
        opens = _hours(calendar.opens, calendar.tz)
        closes = _hours(calendar.closes, calendar.tz)
        self.usual_open = opens.median()
        self.usual_close = closes.median()
        self.opens = opens[calendar.late_opens].reindex(self.sessions, fill_value=self.usual_open)
        self.closes = closes[calendar.early_closes].reindex(
            self.sessions, fill_value=self.usual_close
        )
        self.weekdays = [day for day, flag in enumerate(calendar.weekmask) if flag == "1"]

    def trading_days(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The daily ``stamps`` that are no holidays."""
        return stamps[stamps.normalize().isin(self.sessions)]

    def trading_bars(self, stamps: pd.DatetimeIndex, bar: pd.Timedelta) -> pd.DatetimeIndex:
        """The ``stamps`` within a day that fall on no holiday, and in no hours that a day lacks.

        Bars before the open or after the close keep their distance from it on a short day.
        """
        days, hours = self._placed(stamps - self._lead(stamps, bar))
        before = min(hours.min() - self.usual_open, _NONE)
        after = max(hours.max() + bar - self.usual_close, _NONE)
        # A last bar that the close cuts short is no trading after hours.
        after = after if after >= bar else _NONE
        opens = self.opens.reindex(days).to_numpy()
        closes = self.closes.reindex(days).to_numpy()
        return stamps[(hours >= opens + before) & (hours < closes + after)]

    def is_in_utc(self, stamps: pd.DatetimeIndex, bar: pd.Timedelta) -> bool:
        """Whether the last of these bars with no time zone are in UTC, as epochs are."""
        week = stamps[stamps > stamps[-1] - 7 * _DAY]
        offset = week[-1] - week[-1].tz_localize("UTC").tz_convert(self.zone).tz_localize(None)
        # An hour more may as well be another zone's.
        leads = [offset, offset + bar] if bar < _DAY / 24 else [offset]
        return offset != _NONE and self._lead(week, bar) in leads

    def _placed(self, starts: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex]:
        """The date of the session that each time is nearest to, and its hour in that session."""
        middle = (self.usual_open + self.usual_close) / 2
        days = (starts - middle + _DAY / 2).normalize()
        return days, starts - days

    def _lead(self, stamps: pd.DatetimeIndex, bar: pd.Timedelta) -> pd.Timedelta:
        """How far the bars' labels are ahead of their starts on the exchange's clock.

        They may be of another time zone, or mark each bar's end. The lead is the one that puts
        the most bars in the usual hours. Of several, bars that fill a session begin with it.
        """
        week = stamps[stamps < stamps[0] + 7 * _DAY]
        zones = pd.timedelta_range(-_DAY, _DAY, freq="30min")
        length = self.usual_close - self.usual_open

        def rank(lead: pd.Timedelta) -> tuple[int, pd.Timedelta, pd.Timedelta]:
            days, hours = self._placed(week - lead)
            inside = (hours >= self.usual_open) & (hours < self.usual_close)
            inside &= days.day_of_week.isin(self.weekdays)
            fills = inside.all() and hours.max() + bar - hours.min() > 0.9 * length
            return -inside.sum(), hours.min() - self.usual_open if fills else _NONE, abs(lead)

        return min([*zones, *(zones + bar)], key=rank)

    def rolled(self, stamps: pd.DatetimeIndex, forward: bool, most: int) -> pd.DatetimeIndex:
        """Each on its next or its last session; one with none within ``most`` days is dropped."""
        days = stamps.normalize()
        sessions = self.sessions[self.sessions.get_indexer(days, "bfill" if forward else "ffill")]
        shifts = sessions - days
        return (stamps + shifts)[np.abs(shifts.days) <= most]

    def warn_if_unknown(self, stamps: pd.DatetimeIndex) -> None:
        if stamps[0] < self.first or stamps[-1].normalize() > self.last:
            edge = f"before {self.first}" if stamps[0] < self.first else f"after {self.last}"
            warnings.warn(
                f"The holidays of {self.name} {edge[:-9]} are not known, so every weekday there "
                "counts as open. A newer exchange_calendars may have them.",
                DataWarning,
                stacklevel=2,
            )


def _hours(instants: pd.Series, zone: Any) -> pd.Series:
    """Each session's instant as the time since its date's midnight, on the clock of ``zone``."""
    return instants.dt.tz_convert(zone).dt.tz_localize(None) - instants.index
