"""``sbts-hedge``: a price file in; a trained hedge and its backtest out."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import typer

from sbts_torch.cli import (
    Device,
    File,
    Reading,
    Seed,
    Version,
    load,
    new_app,
    reads_prices,
    reported,
    run,
    say,
    title_of,
)
from sbts_torch.errors import InputError
from sbts_torch.storage import check_output

app = new_app()
OUTPUTS = ("report.html", "results.json", "pnl.csv", "hedger.safetensors", "positions.csv")


@app.command(
    epilog="Example: sbts-hedge prices.csv --out hedge --claim put --strike 0.95 --cost 0.001 "
    "--risk shortfall --test-from 2020-01-01"
)
@reads_prices
def hedge(
    file: File = None,
    *,
    out: Annotated[
        Path, typer.Option(help="The folder for the report, the results and the hedger.")
    ],
    claim: Annotated[
        str,
        typer.Option(
            help="call, put, digital, lookback, asian, barrier, forward-start, variance-swap "
            "or basket."
        ),
    ] = "call",
    strike: Annotated[
        float | None,
        typer.Option(
            help="As a share of the price at the sale; by default 1. "
            "A variance swap's is a variance, by default 0."
        ),
    ] = None,
    barrier: Annotated[
        float | None,
        typer.Option(
            help="A barrier call's knock-out level, as a share of that price; by default 1.1."
        ),
    ] = None,
    steps: Annotated[int, typer.Option(min=1, max=1000, help="Rows of the file to maturity.")] = 21,
    rate: Annotated[float, typer.Option(help="Interest a year, such as 0.03.")] = 0.0,
    cost: Annotated[
        float, typer.Option(help="The share of each trade's value that it costs, such as 0.001.")
    ] = 0.0,
    risk: Annotated[str, typer.Option(help="squared, entropic or shortfall.")] = "squared",
    aversion: Annotated[
        float | None,
        typer.Option(help="Entropic risk's aversion per unit of that price; by default 100."),
    ] = None,
    level: Annotated[
        float | None, typer.Option(help="Expected shortfall's level; by default 0.95.")
    ] = None,
    test_from: Annotated[
        str | None,
        typer.Option(
            help="The first test date, as YYYY-MM-DD. By default the last 30% are the test."
        ),
    ] = None,
    stress: Annotated[
        Path | None,
        typer.Option(help="A scenario file, as for sbts generate --given. Adds each PnL under it."),
    ] = None,
    quotes: Annotated[
        Path | None,
        typer.Option(
            help="A file of end-of-day option quotes. Hedges them, and the claim with one."
        ),
    ] = None,
    option_cost: Annotated[
        float | None,
        typer.Option(help="--cost for that option; by default half its spread, or else 0.01."),
    ] = None,
    epochs: Annotated[
        int, typer.Option(min=1, help="The most rounds of 50 batches for a hedger.")
    ] = 16,
    seed: Seed = None,
    device: Device = "cpu",
    version: Version = False,
    reading: Reading,
) -> None:
    """Train hedges on the early years of a history, and test them on the later ones."""
    for name in OUTPUTS:
        for source in (file, quotes, stress):
            check_output(out / name, source)
    from hedging.problem import CLAIMS, DEFAULT_AVERSION, RISKS

    _check_units(
        claim, strike=strike, barrier=barrier, rate=rate, cost=cost, option_cost=option_cost
    )
    sold = _built("--claim", claim, CLAIMS, strike=strike, barrier=barrier)
    if claim == "barrier" and sold.barrier < 1:
        sold = type(sold)(sold.strike, sold.barrier, "down-and-out")
    aversion = DEFAULT_AVERSION if risk == "entropic" and aversion is None else aversion
    measure = _built("--risk", risk, RISKS, aversion=aversion, level=level)
    if option_cost is not None and quotes is None:
        raise InputError("--option-cost applies to --quotes only. Drop it.")
    if quotes and (stress or device != "cpu"):
        raise InputError(
            f"--{'stress' if stress else 'device'} does not apply to --quotes. Drop it."
        )
    every_row = load(file, reading, every_row=True)
    seed = reported(seed)
    import torch

    from hedging.jobs import Job, at_quotes, on_history

    settings: dict[str, Any] = {
        "steps": steps,
        "rate": rate,
        "cost": cost,
        "seed": seed,
        "epochs": epochs,
    }
    described = {"claim": claim, **vars(sold), "risk": risk, **vars(measure), **settings}
    job = Job(
        every_row, title_of(every_row, file), sold, measure, settings, described, test_from, out
    )
    # These tensors are small, and on several threads they all wait for any core that is busy.
    torch.set_num_threads(1)
    names = (
        at_quotes(job, quotes, reading, option_cost)
        if quotes
        else on_history(job, stress, reading, device)
    )
    say(f"Wrote {', '.join(names)} to {out}")


def _check_units(claim: str, **given: float | None) -> None:
    """Refuse what can only be a percentage or a price; the library warns of what may be."""
    share = "a share of the price at the sale. For 5% above it pass 1.05"
    variance = (0.0, 2.0, "a variance. For 20% volatility pass 0.04")
    ranges = {
        "strike": variance if claim == "variance-swap" else (0.1, 10, share),
        "barrier": (0.1, 10, share),
        "rate": (-0.99, 0.99, "a share a year. For 4% pass 0.04"),
        "option_cost": (0.0, 0.5, "a share of each trade's value. For 1% pass 0.01"),
        "cost": (0.0, 0.2, "a share of each trade's value. For 0.1% pass 0.001"),
    }
    for name, (low, high, meaning) in ranges.items():
        if (value := given[name]) is not None and not low <= value <= high:
            raise InputError(f"--{name.replace('_', '-')} is {value:g}, but it is {meaning}.")


def _built(flag: str, name: str, known: dict[str, Any], **options: float | None) -> Any:
    from sbts_torch.base import checks

    kind = known[checks.choice(flag, name, known)]
    given = {option: value for option, value in options.items() if value is not None}
    if unused := given.keys() - {field.name for field in fields(kind)}:
        raise InputError(f"--{unused.pop()} does not apply to {flag} {name}. Drop it.")
    return kind(**given)


def main() -> None:
    run(app, "sbts-hedge")
