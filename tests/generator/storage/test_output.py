from itertools import count
from pathlib import Path

import pytest

from sbts_torch import InputError
from sbts_torch.storage.atomic import check_output, replacing_all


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


@pytest.mark.parametrize("failing", range(4))
def test_a_fault_between_renames_leaves_no_mix(failing, tmp_path, monkeypatch):
    files, calls, replace = [tmp_path / "a", tmp_path / "b"], count(), Path.replace
    for file in files:
        file.write_text("old")

    def fragile(source, target):
        assert len({file.read_text() for file in files if file.exists()}) <= 1
        if next(calls) == failing:
            raise OSError
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", fragile)
    with pytest.raises(OSError), replacing_all(files) as scratches:
        for scratch in scratches:
            scratch.write_text("new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "old", "b": "old"}
