"""The folder that a job of ``sbts-hedge`` writes, which never holds files of two runs."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sbts_torch.storage import replacing_all

Writer = Callable[[Path], object]
_WRITTEN_WITH = {
    "positions.csv": {"positions", "test_quotes"},
    "pnl.csv": {"strategies"},
    "hedger.safetensors": {"strategies", "positions"},
}
"""For each file that only some runs write, the keys in ``results.json`` of those that do."""


def write_folder(
    folder: Path, page: str, results: dict[str, Any], others: dict[str, Writer]
) -> list[str]:
    """Write the report, the results and the ``others``, all or none, and return their names.

    What an earlier run wrote there and this one does not is removed. No other file is.
    """
    text = json.dumps(results, indent=2, allow_nan=False)
    writers: dict[str, Writer] = {
        "report.html": lambda file: file.write_text(page, "utf-8"),
        "results.json": lambda file: file.write_text(text, "utf-8"),
        **others,
    }
    stale = [folder / name for name in _earlier_files(folder) if name not in writers]
    with replacing_all([folder / name for name in writers], stale) as scratches:
        for write, scratch in zip(writers.values(), scratches, strict=True):
            write(scratch)
    return list(writers)


def _earlier_files(folder: Path) -> list[str]:
    """Those that the run wrote whose results are in the folder."""
    try:
        keys = set(json.loads((folder / "results.json").read_bytes()))
    except (OSError, TypeError, ValueError):
        return []
    is_ours = {"input", "settings"} <= keys
    return [name for name, signs in _WRITTEN_WITH.items() if is_ours and keys & signs]
