"""One fault against the tests that reach it, in a forked process. No file is changed."""

import multiprocessing
import os
import sys
from importlib import import_module
from importlib.machinery import SourceFileLoader
from typing import Any

import pytest

from scripts.mutation.faults import Fault

_SLOW_IMPORTS = "torch pandas lightning pytorch_lightning arch scipy.signal sklearn.ensemble"


def preload() -> None:
    for name in [*_SLOW_IMPORTS.split(), "matplotlib.figure", "hypothesis"]:
        import_module(name)


class _InOrder:
    """Keeps those ``tests``, in their order."""

    def __init__(self, tests: list[str]) -> None:
        self.places = {test: place for place, test in enumerate(tests)}

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        items[:] = [x for x in items if x.nodeid in self.places]
        items.sort(key=lambda item: self.places[item.nodeid])


def _run(fault: Fault | None, tests: list[str]) -> None:
    sound = SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> Any:
        if fault and loader.path == str(fault.file.resolve()):
            return compile(fault.tree(), loader.path, "exec")
        return sound(loader, name)

    setattr(SourceFileLoader, "get_code", get_code)  # noqa: B010
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    files = sorted({test.partition("::")[0] for test in tests})
    sys.exit(pytest.main(["-xq", "--tb=no", "-p", "no:cacheprovider", *files], [_InOrder(tests)]))


def is_caught(fault: Fault | None, tests: list[str], seconds: float) -> bool:
    """A run that takes four times its usual ``seconds`` and a minute has hung, which counts."""
    if not tests:
        return False
    process = multiprocessing.get_context("fork").Process(target=_run, args=(fault, tests))
    process.start()
    process.join(4 * seconds + 60)
    process.kill()
    process.join()
    if process.exitcode in (pytest.ExitCode.USAGE_ERROR, pytest.ExitCode.NO_TESTS_COLLECTED):
        raise RuntimeError(f"pytest ran no test of {fault}.")
    return process.exitcode != 0
