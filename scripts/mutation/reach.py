"""Which tests run each line, and how long each takes. This file is a plugin of pytest's too."""

import json
import os
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from coverage import Coverage, CoverageData

_FOLDER = "MUTATION_FOLDER"
_seconds: dict[str, float] = {}


def pytest_configure(config: Any) -> None:
    if hasattr(config, "workerinput"):
        file = Path(os.environ[_FOLDER], "lines")
        Coverage(str(file), data_suffix=True, source=["sbts_torch", "hedging"]).start()


def _switch(context: str) -> None:
    if (current := Coverage.current()) is not None:
        current.switch_context(context)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item: Any) -> Iterator[None]:
    """A fixture may serve every test of its file."""
    _switch(item.nodeid.partition("::")[0])
    yield
    _switch(item.nodeid)


def pytest_runtest_logreport(report: Any) -> None:
    _seconds[report.nodeid] = _seconds.get(report.nodeid, 0) + report.duration


def pytest_unconfigure(config: Any) -> None:
    if (current := Coverage.current()) is not None:
        current.stop()
        current.save()
    else:
        Path(os.environ[_FOLDER], "seconds.json").write_text(json.dumps(_seconds))


class Reach:
    """Measured by one run of the tests, which must pass, and kept in ``folder``."""

    def __init__(self, folder: Path, arguments: list[str]) -> None:
        if not (folder / "passed").exists():
            folder.mkdir(parents=True, exist_ok=True)
            for old in folder.glob("lines.*"):
                old.unlink()
            command = [
                sys.executable,
                "-m",
                "pytest",
                "-q",
                "-n2",
                "--dist=worksteal",
                "-p",
                __name__,
                *arguments,
            ]
            subprocess.run(command, env=os.environ | {_FOLDER: str(folder)}, check=True)
            (folder / "passed").touch()
        self.seconds: dict[str, float] = json.loads((folder / "seconds.json").read_text())
        self._runs = [CoverageData(str(file)) for file in folder.glob("lines.*")]
        for run in self._runs:
            run.read()

    def by_line(self, file: Path) -> dict[int, set[str]]:
        files: dict[str, set[str]] = defaultdict(set)
        for test in self.seconds:
            files[test.partition("::")[0]].add(test)
        found: dict[int, set[str]] = defaultdict(set)
        for run in self._runs:
            for line, contexts in run.contexts_by_lineno(str(file.resolve())).items():
                found[line].update(*(files.get(x, {x}) for x in contexts if x))
        return found
