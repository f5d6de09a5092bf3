import pytest

from sbts_torch import read_prices


@pytest.fixture
def read(tmp_path):
    def run(content, encoded="utf-8", **options):
        content = content.to_csv() if hasattr(content, "to_csv") else content
        data = content if isinstance(content, bytes) else content.encode(encoded)
        (tmp_path / "f").write_bytes(data)
        return read_prices(tmp_path / "f", **options)

    return run
