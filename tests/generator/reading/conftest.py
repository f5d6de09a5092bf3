from datetime import date

import pytest

from sbts_torch import read_prices
from sbts_torch.parsing import orders


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The century of a two-digit year depends on the day of reading, so tests set that day."""

    class Clock(date):
        day_of_reading = date(2027, 1, 1)

        @classmethod
        def today(cls):
            return cls.day_of_reading

    monkeypatch.setattr(orders, "date", Clock)
    return Clock


@pytest.fixture
def read(tmp_path):
    def run(content, encoded="utf-8", **options):
        content = content.to_csv() if hasattr(content, "to_csv") else content
        data = content if isinstance(content, bytes) else content.encode(encoded)
        (tmp_path / "f").write_bytes(data)
        return read_prices(tmp_path / "f", **options)

    return run
