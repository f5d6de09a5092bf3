"""Clocks and peak memory."""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import torch

from sbts_torch import SBTSWarning


def seeded(seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(seed)


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least of a few runs, which leaves out warm-up and other programs' noise."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def isolated(case: Callable[..., list[Any]], *arguments: Any) -> list[Any]:
    """A case's row, made in a process of its own, with that process's peak memory added."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_memory, case, *arguments).result()


def _with_memory(case: Callable[..., list[Any]], *arguments: Any) -> list[Any]:
    with warnings.catch_warnings(action="ignore", category=SBTSWarning):
        row = case(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [*row, f"{peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB"]
