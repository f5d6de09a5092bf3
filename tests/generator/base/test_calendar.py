import pandas as pd
import pytest

from sbts_torch import InputError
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
