"""Run benchmarks, and print their tables."""

import argparse
from importlib import import_module

# By name, so that a case's peak memory includes no other benchmark's imports.
BENCHMARKS = {
    "speed": ("speed", "speed"),
    "quality": ("quality", "quality"),
    "pfhedge": ("hedgers", "against_pfhedge"),
    "backtests": ("hedgers", "short_histories"),
    "reading": ("reading", "reading"),
}


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()}. Choose from {', '.join(BENCHMARKS)}.")
    for name in names:
        print(f"# {name}\n", flush=True)
        module, function = BENCHMARKS[name]
        for table in getattr(import_module(f"scripts.benchmarks.{module}"), function)():
            print(table, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
