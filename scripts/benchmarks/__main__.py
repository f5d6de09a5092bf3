"""Run benchmarks, print their tables, and rewrite those in docs/results.md."""

import argparse
import warnings
from importlib import import_module
from pathlib import Path

from sbts_torch import DataWarning
from scripts.tables import rewrite

# By name, so that a case's peak memory includes no other benchmark's imports.
BENCHMARKS = {
    "speed": ("speed", "speed"),
    "waiting": ("waiting", "waiting"),
    "quality": ("quality", "quality"),
    "laws": ("kinds", "known_laws"),
    "kernel": ("times", "following_the_times"),
    "pfhedge": ("hedgers", "against_pfhedge"),
    "backtests": ("hedgers", "short_histories"),
    "claims": ("claims", "on_lognormal_paths"),
    "barrier": ("claims", "long_barrier"),
    "intervals": ("intervals", "coverage"),
    "heston": ("options", "heston"),
    "books": ("books", "books"),
    "bridge": ("bridge", "known_prices"),
    "reading": ("reading", "reading"),
}
WITH_DATA = {
    "scoreboard": ("scoreboard", "scoreboard"),
    "constants": ("scoreboard", "ablations"),
    "cleaning": ("cleaning", "splits_and_crashes"),
    "stocks": ("stocks", "many_stocks"),
    "markets": ("real_series", "real_series"),
    "uneven": ("uneven", "uneven"),
    "timegan": ("timegan", "standard_scores"),
    "desk": ("desk", "daily_books"),
    "exotics": ("exotics", "sold_exotics"),
    "hedges": ("hedges", "books_with_options"),
    "real-claims": ("claims", "on_real_prices"),
    "histories": ("histories", "long_histories"),
    "proxies": ("histories", "by_proxy"),
    "bars": ("hedgers", "from_bars"),
    "quotes": ("options", "real_quotes"),
}


def main() -> None:
    known = BENCHMARKS | WITH_DATA
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all that can run: {', '.join(known)}")
    parser.add_argument("--data", type=Path, help=f"the folder that {', '.join(WITH_DATA)} read")
    parser.add_argument("--print-only", action="store_true", help="leave docs/results.md as it is")
    given = parser.parse_args()
    names = given.names or list(known if given.data else BENCHMARKS)
    if unknown := set(names) - set(known):
        parser.error(f"there is no benchmark {unknown.pop()}. Choose from {', '.join(known)}.")
    if not given.data and (needy := set(names) & set(WITH_DATA)):
        parser.error(f"{needy.pop()} needs --data FOLDER. docs/results.md lists its files.")
    warnings.simplefilter("ignore", DataWarning)
    for name in names:
        print(f"# {name}\n", flush=True)
        module, function = known[name]
        run = getattr(import_module(f"scripts.benchmarks.{module}"), function)
        tables = []
        for table in run(given.data) if name in WITH_DATA else run():
            print(table, end="\n\n", flush=True)
            tables.append(table)
        if not given.print_only:
            rewrite(f"benchmark {name}", tables)


if __name__ == "__main__":
    main()
