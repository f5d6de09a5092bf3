"""``sbts-hedge``: a price file in; a trained hedge and its backtest out."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sbts_torch.cli import (
    Device,
    File,
    Reading,
    Seed,
    Version,
    announced,
    history_on,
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

if TYPE_CHECKING:
    import pandas as pd

app = new_app()
OUTPUTS = ("report.html", "results.json", "pnl.csv", "hedger.safetensors")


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
    epochs: Annotated[int, typer.Option(min=1, help="Rounds of 50 batches for each hedger.")] = 16,
    seed: Seed = None,
    device: Device = "cpu",
    version: Version = False,
    reading: Reading,
) -> None:
    """Train hedges on the early years of a history, and test them on the later ones."""
    for name in OUTPUTS:
        check_output(out / name, file)
    from hedging.problem import CLAIMS, DEFAULT_AVERSION, RISKS

    _check_units(claim, strike=strike, barrier=barrier, rate=rate, cost=cost)
    sold = _built("--claim", claim, CLAIMS, strike=strike, barrier=barrier)
    if claim == "barrier" and sold.barrier < 1:
        sold = type(sold)(sold.strike, sold.barrier, "down-and-out")
    aversion = DEFAULT_AVERSION if risk == "entropic" and aversion is None else aversion
    measure = _built("--risk", risk, RISKS, aversion=aversion, level=level)
    prices = load(file, reading)
    if prices.shape[1] > 1 and claim != "basket":
        say(
            f"The claim is on {prices.columns[0]}, and all {prices.shape[1]} series hedge it. "
            "Choose with --ticker."
        )
    cut, seed = _first_test_row(prices.index, test_from), reported(seed)
    from hedging.backtest import backtest, summary_table, write_outputs
    from sbts_torch.base import periods_per_year

    settings: dict[str, Any] = {
        "steps": steps,
        "rate": rate,
        "cost": cost,
        "seed": seed,
        "epochs": epochs,
    }
    settings["periods_per_year"] = periods_per_year(prices.index[: max(cut, 2)])
    result = backtest(
        history_on(prices, device).values,
        cut,
        sold,
        measure,
        **settings,
        track=lambda names: announced(names, "Hedging"),
    )
    described = {"claim": claim, **vars(sold), "risk": risk, **vars(measure), **settings}
    write_outputs(
        [out / name for name in OUTPUTS],
        result,
        prices,
        cut,
        described,
        title_of(prices, file),
    )
    print(summary_table(result))
    say(f"Wrote {', '.join(OUTPUTS)} to {out}")


def _check_units(claim: str, **given: float | None) -> None:
    """Refuse what can only be a percentage or a price; the library warns of what may be."""
    share = "a share of the price at the sale. For 5% above it pass 1.05"
    variance = (0.0, 2.0, "a variance. For 20% volatility pass 0.04")
    ranges = {
        "strike": variance if claim == "variance-swap" else (0.1, 10, share),
        "barrier": (0.1, 10, share),
        "rate": (-0.99, 0.99, "a share a year. For 4% pass 0.04"),
        "cost": (0.0, 0.2, "a share of each trade's value. For 0.1% pass 0.001"),
    }
    for name, (low, high, meaning) in ranges.items():
        if (value := given[name]) is not None and not low <= value <= high:
            raise InputError(f"--{name} is {value:g}, but it is {meaning}.")


def _built(flag: str, name: str, known: dict[str, Any], **options: float | None) -> Any:
    from sbts_torch.base import checks

    kind = known[checks.choice(flag, name, known)]
    given = {option: value for option, value in options.items() if value is not None}
    if unused := given.keys() - {field.name for field in fields(kind)}:
        raise InputError(f"--{unused.pop()} does not apply to {flag} {name}. Drop it.")
    return kind(**given)


def _first_test_row(index: "pd.Index", test_from: str | None) -> int:
    from datetime import datetime

    if test_from is None:
        return int(0.7 * len(index))
    if index.name is None:
        if not test_from.isdecimal():
            raise InputError("The file has no dates. Pass --test-from as a number of rows.")
        return min(int(test_from), len(index))
    try:
        return int((index < datetime.fromisoformat(test_from).replace(tzinfo=None)).sum())
    except ValueError:
        raise InputError(f"--test-from is {test_from!r}. Write the date as YYYY-MM-DD.") from None


def main() -> None:
    run(app, "sbts-hedge")
