"""Future dates as an exchange trades them, by the ``exchange_calendars`` package."""

import warnings

import numpy as np
import pandas as pd

from sbts_torch.errors import DataWarning, InputError

_MARGIN = pd.Timedelta(days=200)


class Exchange:
    """Its sessions around ``dates``. Outside the years that the package knows, every weekday."""

    def __init__(self, name: str, dates: pd.DatetimeIndex) -> None:
        from exchange_calendars import errors, get_calendar

        try:
            kind = type(get_calendar(name.upper()))
        except errors.InvalidCalendarName:
            raise InputError(
                f"The exchange {name!r} is unknown. Pass its ISO code, such as XNYS, XLON or XTKS."
            ) from None
        first, last = dates[0].normalize() - _MARGIN, dates[-1].normalize() + _MARGIN
        self.name = name
        self.first = max(first, kind.bound_min() or pd.Timestamp("1700"))
        self.last = min(last, kind.bound_max() or pd.Timestamp("2200"))
        days = pd.bdate_range(first, last, unit="us")
        self.sessions = days[(days < self.first) | (days > self.last)]
        self.late = self.early = pd.Series([], self.sessions[:0], "m8[us]")
        if self.last - self.first > pd.Timedelta(days=14):
            calendar = get_calendar(name.upper(), self.first, self.last)
            self.sessions = self.sessions.union(calendar.sessions.as_unit("us"))
            opens, closes = (
                times.dt.tz_convert(calendar.tz).dt.tz_localize(None) - times.index
                for times in (calendar.opens, calendar.closes)
            )
            self.late = (opens - opens.median())[calendar.late_opens]
            self.early = (closes.median() - closes)[calendar.early_closes]

    def trading(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Without holidays, and within a day without the hours that a short session lacks."""
        days = stamps.normalize()
        stamps = stamps[days.isin(self.sessions)]
        days = stamps.normalize()
        if days.is_unique:
            return stamps
        # Counted from the data's own first and last bar, whatever its time zone and labels.
        times, none = stamps - days, pd.Timedelta(0)
        late, early = (x.reindex(days, fill_value=none).to_numpy() for x in (self.late, self.early))
        return stamps[(times >= times.min() + late) & (times <= times.max() - early)]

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
