"""The one writer of a job's folder, which never holds files of two runs."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sbts_torch.report import Section, render
from sbts_torch.storage import as_text, replacing_all, write_series

Writer = Callable[[Path], object]
_WRITTEN_WITH = {
    "positions.csv": {"positions", "test_quotes"},
    "orders.csv": {"orders"},
    "pnl.csv": {"strategies"},
    "hedger.safetensors": {"strategies", "positions"},
}
"""For each file that only some runs write, the keys in ``results.json`` of those that do."""


@dataclass(frozen=True)
class Report:
    """What a job has found.

    Attributes:
        verdicts: the sentences that head the page, above its ``sections``.
        printed: the lines for the terminal.
        results: the figures for ``results.json``.
        files: a writer for each other file, by its name.
    """

    title: str
    verdicts: Sequence[str]
    sections: Sequence[Section]
    printed: Sequence[str]
    results: Mapping[str, Any]
    files: Mapping[str, Writer]


def write_report(
    folder: Path, report: Report, source: str, settings: Mapping[str, Any], warnings: list[str]
) -> list[str]:
    """Write the page, the results and the other files, all or none, and return their names.

    ``source`` says what was read. What an earlier run wrote there and this one does not is removed.
    No other file is.
    """
    results = {"input": source, "warnings": warnings, "settings": settings, **report.results}
    text = json.dumps(results, indent=2, allow_nan=False)
    listing = "\n".join(f"{name}: {value}" for name, value in settings.items())
    sections = [*report.sections, Section("Settings", listing=listing)]
    page = render(report.title, source, report.verdicts, sections, warnings)
    writers: dict[str, Writer] = {
        "report.html": lambda file: file.write_text(page, "utf-8"),
        "results.json": lambda file: file.write_text(text, "utf-8"),
        **report.files,
    }
    stale = [folder / name for name in _earlier_files(folder) if name not in writers]
    with replacing_all([folder / name for name in writers], stale) as scratches:
        for write, scratch in zip(writers.values(), scratches, strict=True):
            write(scratch)
    return list(writers)


def table_writer(table: pd.DataFrame) -> Writer:
    """The writer of a table's columns as CSV, in which no name can pass for a formula."""
    names = [column for column in ("underlying", "root", "sheet", "terms") if column in table]
    safe = table.assign(**{column: table[column].map(as_text) for column in names})
    return lambda file: safe.to_csv(file, index=False, lineterminator="\n", date_format="%Y-%m-%d")


def pnl_writer(pnl: pd.DataFrame) -> Writer:
    """The writer of a backtest's PnL, with a row for each window by its start."""

    def write(file: Path) -> None:
        with file.open("w", encoding="utf-8", newline="") as stream:
            write_series(pnl, stream, "start")

    return write


def _earlier_files(folder: Path) -> list[str]:
    """Those that the run wrote whose results are in the folder."""
    try:
        keys = set(json.loads((folder / "results.json").read_bytes()))
    except (OSError, TypeError, ValueError):
        return []
    is_ours = {"input", "settings"} <= keys
    return [name for name, signs in _WRITTEN_WITH.items() if is_ours and keys & signs]
