"""How long the commands take, beside the imports that they cannot avoid."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

import torch

from scripts.benchmarks.timing import seconds
from scripts.tables import markdown


def waiting() -> Iterator[str]:
    from scripts.benchmarks.markets import hedging_series

    with tempfile.TemporaryDirectory() as folder:

        def run(*arguments: str, repeats: int = 3) -> float:
            command = [sys.executable, *arguments]
            return seconds(
                lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True),
                repeats,
            )

        hedging_series()["JPM"]["2000":].to_csv(f"{folder}/prices.csv")
        generate, hedge = (
            ("-m", "sbts_torch", "generate", "prices.csv", "--out"),
            ("-m", "hedging", "prices.csv", "--out", "hedge", "--seed", "0"),
        )
        few, quiet = run(*generate, "paths.csv"), run(*hedge, repeats=2)
        rows = [
            (
                "`sbts generate`, 1,000 paths",
                few,
                "importing torch and pandas",
                run("-c", "import torch, pandas"),
            ),
            (
                "a million paths, less that",
                run(*generate, "paths.npy", "--paths", "1000000", repeats=1) - few,
                "`torch.randn`",
                50 * seconds(lambda: torch.randn(20_000, 252), 10),
            ),
            (
                "`sbts-hedge`, 23 years of one stock",
                quiet,
                "importing Lightning and pandas",
                run("-c", "import lightning, pandas"),
            ),
        ]
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                rows.append(
                    (
                        "the same with one core busy",
                        run(*hedge, repeats=1),
                        "on a quiet machine",
                        quiet,
                    )
                )
            finally:
                busy.kill()
    yield markdown(
        ["command", "time", "floor", "ratio"],
        [
            [name, f"{taken:.1f} s", floor, f"{taken / unit:.1f}×"]
            for name, taken, floor, unit in rows
        ],
    )
