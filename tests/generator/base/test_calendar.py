import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from exchange_calendars import get_calendar

from sbts_torch import DataWarning, InputError, SBTSSampler, datasets
from sbts_torch.base.calendar import continued, periods_per_year


@pytest.mark.parametrize(
    "rule", ["B", "D", "W-FRI", "ME", "MS", "BME", "BMS", "QE", "YE", "h", "15min"]
)
def test_a_regular_calendar_goes_on(rule):
    dates = pd.date_range("1990-01-01", periods=1200 if rule in ("h", "15min") else 100, freq=rule)
    assert continued(dates[:-30], 30).tolist() == dates[-31:].tolist()


def test_sessions_skip_nights_and_weekends():
    dates = pd.date_range("2024-01-01", "2024-02-01", freq="30min")
    dates = dates[(dates.day_of_week < 5) & (dates.hour >= 9) & (dates.hour < 16)]
    assert continued(dates[:-100], 100).tolist() == dates[-101:].tolist()
    assert periods_per_year(dates) == 14 * 252


@pytest.mark.parametrize(("rule", "periods"), [("B", 252), ("D", 365), ("W", 52), ("ME", 12)])
def test_periods_per_year(rule, periods):
    assert periods_per_year(pd.date_range("2020-01-01", periods=60, freq=rule)) == periods


@pytest.mark.parametrize("hours", [2000, 20_000])
def test_a_market_that_runs_from_sunday_night_to_friday_night(hours):
    dates = pd.date_range("2021-01-04", periods=hours, freq="h")
    dates = dates[(dates + pd.Timedelta(hours=2)).day_of_week < 5]
    assert continued(dates[:-500], 500).tolist() == dates[-501:].tolist()
    assert periods_per_year(dates) == pytest.approx(120 * 52.18, rel=0.005)


def test_an_exchanges_holidays_are_skipped():
    dates = pd.bdate_range("2024-10-01", "2024-12-23")
    assert continued(dates, 6, "XNYS").day.tolist() == [23, 24, 26, 27, 30, 31, 2]
    with pytest.raises(InputError, match="XNYS"):
        continued(dates, 6, "Wall Street")


def future(dates, steps, **options):
    values = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(dates)).cumsum())
    sampler = SBTSSampler.from_series(pd.Series(values, dates), **options)
    return sampler.to_frame(np.full((1, steps + 1), values[-1])).loc[0].index


@pytest.mark.parametrize("exchange", ["XSHG", "XBOM", "XSES", "XTKS", "XSAU"])
def test_days_agree_with_the_library_up_to_the_end_of_its_calendar(exchange):
    end = type(get_calendar(exchange)).bound_max() or pd.Timestamp("2025-12-31")
    sessions = get_calendar(exchange, end - pd.Timedelta(days=700), end).sessions
    assert continued(sessions[:-250], 250, exchange).tolist() == sessions[-251:].tolist()


def test_past_the_end_of_a_calendar_every_weekday_is_open():
    end = type(get_calendar("XSHG")).bound_max()
    with pytest.warns(DataWarning, match=f"XSHG after {end:%Y-%m-%d} are not known"):
        dates = continued(pd.bdate_range(end=end, periods=50), 400, "XSHG")
    assert dates[1:].tolist() == pd.bdate_range(end + pd.Timedelta(days=1), periods=400).tolist()


@pytest.mark.parametrize("exchange", ["XNYS", "XSHG"])
@pytest.mark.parametrize("period", ["W", "M"])
@pytest.mark.parametrize("side", ["first", "last"])
def test_weeks_and_months_fall_on_sessions(exchange, period, side):
    sessions = get_calendar(exchange, "2012-01-01", "2024-12-31").sessions.to_series()
    dates = pd.DatetimeIndex(sessions.groupby(sessions.index.to_period(period)).agg(side))[:-1]
    known = dates[dates < "2017-08-20"]
    later = continued(known, len(dates) - len(known), exchange)
    assert later[1:].tolist() == dates[len(known) :].tolist()


@pytest.mark.parametrize("closed", ["left", "right"])
@pytest.mark.parametrize(("exchange", "zone"), [("XNYS", "America/New_York"), ("XLON", None)])
def test_a_half_day_ends_early(exchange, zone, closed):
    calendar = get_calendar(exchange, "2024-09-03", "2025-01-10")
    bars = calendar.trading_index(
        "2024-09-03", "2025-01-10", "30min", intervals=False, closed=closed
    ).tz_convert(calendar.tz)
    bars = bars if zone else bars.tz_localize(None)
    assert future(bars[:-500], 500, exchange=exchange).tolist() == bars[-501:].tolist()


def futures_bars(first, last, rule):
    """By their starts in Chicago: from 17:00 to 16:00, and to noon on the calendar's short days."""
    calendar = get_calendar("CMES", first, last)
    bars = pd.DatetimeIndex([], tz=calendar.tz)
    for opens, closes in zip(calendar.opens, calendar.closes, strict=True):
        hours = pd.date_range(opens, closes, freq=rule, inclusive="left").tz_convert(calendar.tz)
        bars = bars.append(hours[hours.hour != 16])
    return bars


@pytest.mark.parametrize("rule", ["h", "15min"])
@pytest.mark.parametrize("labelled_by_end", [False, True])
@pytest.mark.parametrize("zone", ["America/Chicago", "America/New_York", "UTC"])
@pytest.mark.parametrize("aware", [False, True])
def test_futures_keep_sunday_evenings_and_close_early(aware, zone, labelled_by_end, rule):
    # Thanksgiving, Christmas and New Year follow; and the end of summer time, unless bars
    # that are labelled by their end in UTC leave open whether they are London's.
    summer = aware or (zone, labelled_by_end, rule) != ("UTC", True, "h")
    bars = futures_bars("2024-09-04" if summer else "2024-11-05", "2025-01-08", rule)
    known = (bars < ("2024-10-24" if summer else "2024-11-26")).sum()
    bars = bars.tz_convert(zone) + int(labelled_by_end) * (bars[1] - bars[0])
    bars = bars if aware else bars.tz_localize(None)
    found = future(bars[:known], len(bars) - known, exchange="CMES")
    assert found.tolist() == bars[known - 1 :].tolist()


def test_a_futures_day_session_ends_at_noon_on_a_short_day():
    bars = futures_bars("2024-10-01", "2025-01-08", "30min").tz_localize(None)
    bars = bars[bars.indexer_between_time("08:30", "14:30")]
    assert continued(bars[:-500], 500, "CMES").tolist() == bars[-501:].tolist()


def test_trading_after_hours_ends_as_much_earlier_as_the_session():
    bars = pd.date_range("2024-11-04", "2024-11-30", freq="h")
    bars = bars[(bars.day_of_week < 5) & (bars.hour >= 4) & (bars.hour < 20)]
    later = continued(bars[bars < "2024-11-28"], 14, "XNYS")[1:]
    assert [(x.day, x.hour) for x in later] == [*((29, hour) for hour in range(4, 17)), (2, 4)]


@pytest.mark.parametrize("name", ["us_futures", "US_FUTURES", "cmes", "24/5"])
def test_every_name_of_a_calendar_serves_in_any_case(name):
    later = continued(pd.bdate_range("2024-10-01", "2024-12-24"), 1, name)
    assert later[-1].day == (25 if name == "24/5" else 26)


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", tz.gettz("Europe/London"), tz.tzutc(), tz.tzoffset(None, 19800)]
)
@pytest.mark.parametrize(("rule", "known"), [("h", 700), ("h", 1347), ("h", 1348), ("20min", 3000)])
def test_hours_go_on_through_summer_time(zone, rule, known):
    dates = pd.date_range("2024-09-01", "2025-04-10", freq=rule, tz=zone)
    found = future(dates[:known], len(dates) - known)
    assert (found == dates[known - 1 :]).all()
    assert (found.tz_localize(None) == dates[known - 1 :].tz_localize(None)).all()


@pytest.mark.parametrize(
    "kind", ["date32[pyarrow]", "date64[pyarrow]", "timestamp[s][pyarrow]", "category"]
)
def test_every_kind_of_date_index_is_sorted(kind):
    dates = pd.bdate_range("2024-01-01", periods=60)
    index = pd.Index(dates.date if kind.startswith("date") else dates).astype(kind)
    backward = pd.Series(np.arange(60.0) ** 1.5 + 10, index, name="x")[::-1]
    for data in (backward, backward.rename_axis("day").reset_index())[: 1 + (kind != "category")]:
        sampler = SBTSSampler.from_series(data)
        start = sampler.to_frame(sampler.sample(1, 1)).loc[0, "x"][:1]
        assert start.to_dict() == {dates[-1]: backward.iloc[0]}
    assert datasets.split(backward)[0][0] == 10
