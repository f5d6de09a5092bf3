"""Put small faults into the code, one at a time, and list those that no test catches."""

import argparse
import hashlib
import multiprocessing
import random
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import accumulate, repeat
from pathlib import Path

from scripts.mutation.faults import Fault, faults_in
from scripts.mutation.reach import Reach
from scripts.mutation.trial import is_caught, preload
from scripts.tables import markdown

AREAS = {
    "accounts": [
        "hedging/formulas/*",
        "hedging/problem/*",
        "hedging/pricing/*",
        *(f"hedging/strategies/{x}" for x in ("baselines", "strategy")),
        *(f"hedging/policies/{x}" for x in ("bands", "familiarity")),
    ],
    "backtest": [
        "hedging/jobs/backtest",
        "hedging/hedges/rivals",
        "hedging/risk/scores",
        "hedging/scenarios/training",
    ],
    "quotes": [
        *(f"hedging/market/{x}" for x in ("chain", "parity", "quoted", "splits", "surface")),
        *("hedging/market/unsound", "hedging/hedges/l*", "hedging/scenarios/daily"),
        *("hedging/jobs/at_quotes", "hedging/jobs/with_option"),
    ],
    "book": [
        *("hedging/books/*", "hedging/files/symbols", "hedging/valuation/*"),
        *(f"hedging/scenarios/{x}" for x in ("course", "joint", "news", "volatility")),
        *("hedging/hedges/book", "hedging/risk/explanation", "hedging/risk/tails"),
    ],
    "exotics": [
        *("hedging/martingale/*", "hedging/problem/notes", "hedging/books/exotics"),
        *(
            f"hedging/valuation/{x}"
            for x in ("exotics", "lives", "profile", "replica", "revaluation")
        ),
        *(f"hedging/hedges/{x}" for x in ("candidates", "choice", "to_expiry")),
        *("hedging/jobs/day_options", "hedging/jobs/day_values"),
    ],
    "cleaning": ["sbts_torch/cleaning/*", "sbts_torch/channels/cures", "hedging/market/closes"],
    "model": [
        *(f"sbts_torch/{x}/*" for x in ("dynamics", "coordinates", "filtering")),
        *(f"sbts_torch/channels/{x}" for x in ("ranks", "rules", "seasons", "transforms")),
        *(f"sbts_torch/sampling/{x}" for x in ("origin", "pins", "prepared")),
        "sbts_torch/kernel/dates",
    ],
}


def _state() -> str:
    files = sorted(x for top in ("sbts_torch", "hedging", "tests") for x in Path(top).rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]


def main() -> None:
    parser = argparse.ArgumentParser("scripts/mutants", description=__doc__)
    parser.add_argument("areas", nargs="*", help=f"by default all: {', '.join(AREAS)}")
    parser.add_argument("--count", type=int, default=50, help="faults drawn in each area")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=20, help="of tests for each fault")
    parser.add_argument("--without", default="\0", help="pass over tests with this in their name")
    given = parser.parse_args()
    if unknown := set(given.areas) - set(AREAS):
        parser.error(f"there is no area {unknown.pop()}. Choose from {', '.join(AREAS)}.")
    reach = Reach(Path("out/mutants", _state()), ["--ignore=tests/generator/reading"])
    by_line = cache(reach.by_line)
    preload()

    def tests_of(fault: Fault) -> list[str]:
        """The quickest first, and most of all those of the fault's own stage."""
        tests = [x for x in by_line(fault.file)[fault.line] if given.without not in x]
        stage = f"/{fault.file.parent.name}/"
        tests.sort(key=lambda x: (reach.seconds[x] * (1 if stage in x else 4), x))
        starts = accumulate((reach.seconds[x] for x in tests), initial=0.0)
        return [x for x, start in zip(tests, starts, strict=False) if start < given.seconds]

    rows = []
    for area in given.areas or AREAS:
        files = sorted(file for pattern in AREAS[area] for file in Path().glob(f"{pattern}.py"))
        every = [fault for file in files for fault in faults_in(file)]
        faults = random.Random(given.seed).sample(every, min(given.count, len(every)))
        chosen, missed = [tests_of(fault) for fault in faults], 0
        # Not threads: a process forked from a pool's thread always ends with an error.
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
            control = pool.submit(is_caught, None, max(chosen, key=len), given.seconds)
            results = pool.map(is_caught, faults, chosen, repeat(given.seconds))
            if control.result():
                pool.shutdown(cancel_futures=True)
                raise SystemExit(
                    f"The tests of {area} fail with no fault, so no catch would count."
                )
            for fault, tests, caught in zip(faults, chosen, results, strict=True):
                if not caught:
                    missed += 1
                    print(f"{fault}  [{len(tests)} tests]", flush=True)
        rows.append([area, len(every), len(faults), len(faults) - missed])
    print(markdown(["area", "possible faults", "drawn", "caught"], rows))


if __name__ == "__main__":
    main()
