"""Run the paper's experiments. Finished measurements are kept, so a rerun resumes."""

import argparse
from dataclasses import fields, replace
from pathlib import Path

from scripts.experiments import applications, convergence
from scripts.experiments.study import Choices, Study
from scripts.tables import rewrite

EXPERIMENTS = {
    "garch": convergence.garch,
    "longer": convergence.longer,
    "plane": convergence.plane,
    "fbm": applications.fbm,
    "black-scholes": applications.black_scholes,
    "hedging": applications.hedging,
}


def main() -> None:
    parser = argparse.ArgumentParser("scripts/paper", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(EXPERIMENTS)}")
    parser.add_argument("--out", type=Path, default=Path("out/paper"))
    parser.add_argument(
        "--full", action="store_true", help="the paper's 30 repeats of 6,000 points"
    )
    parser.add_argument("--print-only", action="store_true", help="leave docs/results.md as it is")
    for field in fields(Choices):
        flag, default = "--" + field.name.replace("_", "-"), getattr(Choices, field.name)
        if field.type is bool:
            parser.add_argument(flag, action="store_true")
        else:
            parser.add_argument(
                flag, type=type(default), default=default, help=f"default: {default:g}"
            )
    given = parser.parse_args()
    if unknown := set(given.names) - set(EXPERIMENTS):
        parser.error(
            f"there is no experiment {unknown.pop()}. Choose from {', '.join(EXPERIMENTS)}."
        )
    choices = Choices(**{field.name: getattr(given, field.name) for field in fields(Choices)})
    for name in given.names or EXPERIMENTS:
        study = Study(
            given.out / name, replace(choices, repeats=30, points=6000) if given.full else choices
        )
        EXPERIMENTS[name](study)
        print(study.finish(), flush=True)
        if study.choices == Choices() and not given.print_only:
            rewrite(f"paper {name}", ["\n".join(study.parts)])


if __name__ == "__main__":
    main()
