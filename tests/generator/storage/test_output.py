import pandas as pd
import pytest

from sbts_torch import InputError
from sbts_torch.base.calendar import continued, periods_per_year
from sbts_torch.storage.atomic import check_output, replacing_all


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


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
def test_a_fault_leaves_earlier_files_as_they_were(fault, tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(fault), replacing_all([tmp_path / "a", tmp_path / "b"]) as scratches:
        for scratch in scratches:
            scratch.write_text("new")
        raise fault
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "old"}


def test_a_link_to_the_input_is_the_input(price_file, tmp_path):
    (tmp_path / "link.csv").symlink_to(price_file)
    with pytest.raises(InputError, match="never overwritten"):
        check_output(tmp_path / "link.csv", price_file)
