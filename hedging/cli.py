"""``sbts-hedge``: a price file in; today's trade for a book, or a hedge and its backtest, out."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from hedging.flags import built, by_name, check_units, dividends_by_name, iso_date
from sbts_torch.cli import (
    Device,
    File,
    Reading,
    Version,
    new_app,
    reads_prices,
    reported,
    run,
    say,
)
from sbts_torch.errors import InputError
from sbts_torch.storage import check_output

app = new_app()
OUTPUTS = (
    "report.html",
    "results.json",
    "pnl.csv",
    "hedger.safetensors",
    "positions.csv",
    "orders.csv",
)

ONLY_FOR = {
    "--book": {
        *("holding", "dividend", "earnings", "previous", "multiplier", "beta_to", "hedger"),
        *("as_of", "quotes", "dividend_yield", "rebalance_every", "max_options", "option_cost"),
        "hedge_with",
    },
    "a backtest at --quotes": {
        "claim",
        "strike",
        "barrier",
        "steps",
        "test_from",
        "quotes",
        "option_cost",
        "dividend_yield",
    },
    "a backtest on prices alone": {
        *("claim", "strike", "barrier", "steps", "test_from", "stress", "device"),
        *("dividend_yield", "rebalance_every", "premium", "hedge_with"),
    },
}
"""The options that some job takes and another does not."""


def _for_book(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="A book's day")


@app.command(
    epilog="Example of today's trade: sbts-hedge prices.csv --book positions.csv "
    "--rate 0.05 --out today\n\nExample of a backtest: sbts-hedge prices.csv --out hedge "
    "--claim put --strike 0.95 --cost 0.001 --risk shortfall --test-from 2020-01-01"
)
@reads_prices
def hedge(
    file: File = None,
    *,
    out: Annotated[
        Path, typer.Option(help="The folder for the report, the results and the hedger.")
    ],
    book: Annotated[
        Path | None,
        _for_book("A broker's export, or a table of options and shares. Gives today's trades."),
    ] = None,
    holding: Annotated[
        list[str] | None,
        _for_book("The units held beside the book's rows of stock: a number, or NAME=UNITS."),
    ] = None,
    dividend: Annotated[
        list[str] | None,
        _for_book(
            "A cash dividend, as EX-DATE=AMOUNT or NAME:EX-DATE=AMOUNT. Repeat it for several."
        ),
    ] = None,
    earnings: Annotated[
        list[str] | None,
        _for_book("NAME=DATE of the first close after a report. Repeat it for several."),
    ] = None,
    previous: Annotated[
        Path | None, _for_book("An earlier day's folder, from which the PnL is explained.")
    ] = None,
    max_options: Annotated[
        int, _for_book("The most listed contracts from --quotes that the orders may use.")
    ] = 0,
    multiplier: Annotated[
        float | None, _for_book("The units in one contract, where the book does not say.")
    ] = None,
    beta_to: Annotated[
        str | None,
        _for_book("The series that deltas are weighted to. By default SPY, an index, or the mean."),
    ] = None,
    hedger: Annotated[Path | None, _for_book("An earlier day's hedger, to begin from.")] = None,
    as_of: Annotated[
        str | None, _for_book("The day, as YYYY-MM-DD. By default that of the last price.")
    ] = None,
    claim: Annotated[
        str,
        typer.Option(
            help="call, put, american-call, american-put, forward, digital, lookback, asian, "
            "barrier, forward-start, variance-swap, basket, autocallable or cliquet."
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
            help="A barrier call's knock-out level, as a share of that price; by default 1.1. "
            "An autocallable's knock-in level; by default 0.7."
        ),
    ] = None,
    hedge_with: Annotated[
        list[str] | None,
        typer.Option(
            help="A series that can be traded; the others are only observed. Repeat it for "
            "several. By default all can."
        ),
    ] = None,
    steps: Annotated[int, typer.Option(min=1, max=1000, help="Rows of the file to maturity.")] = 21,
    rate: Annotated[
        float | None,
        typer.Option(
            help="Interest a year, such as 0.03. By default what a chain shows. With no chain a "
            "book needs it, and a backtest takes 0."
        ),
    ] = None,
    dividend_yield: Annotated[
        list[str] | None,
        typer.Option(
            help="A year, such as 0.02; for one of a book's underlyings NAME=0.02. A currency's "
            "foreign interest; a future's --rate."
        ),
    ] = None,
    premium: Annotated[
        float | None,
        typer.Option(help="The market's, as a share of the price, in place of each hedge's own."),
    ] = None,
    rebalance_every: Annotated[
        int, typer.Option(min=1, max=100, help="Rows between trades: 5 is weekly on daily prices.")
    ] = 1,
    cost: Annotated[
        float, typer.Option(help="The share of each trade's value that it costs, such as 0.001.")
    ] = 0.0,
    risk: Annotated[
        str | None,
        typer.Option(
            help="squared, entropic or shortfall. By default squared, but entropic for a book "
            "with costs."
        ),
    ] = None,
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
            help="End-of-day option quotes: a file, or a folder of files. They mark a --book; "
            "with none, each is hedged, and the claim with one. A chain that has its underlying's "
            "price then needs no price file."
        ),
    ] = None,
    option_cost: Annotated[
        float | None,
        typer.Option(
            help="--cost for an option that hedges; by default half its spread, or else 0.01."
        ),
    ] = None,
    keep: Annotated[
        bool,
        typer.Option(
            "--keep",
            help="Take every price for data. By default splits are adjusted for, and faulty prices "
            "are left out.",
        ),
    ] = False,
    epochs: Annotated[
        int, typer.Option(min=1, help="The most rounds of 50 batches for a hedger.")
    ] = 16,
    seed: Annotated[
        int | None,
        typer.Option(min=0, help="Fixes every draw. By default 0 for a book, and else a new one."),
    ] = None,
    device: Device = "cpu",
    version: Version = False,
    reading: Reading,
) -> None:
    """Find today's trade and risks for a book; or train hedges, and test them on later years."""
    _check_job(locals())
    for name in OUTPUTS:
        for given in (file, quotes, stress, book):
            check_output(out / name, given)
    from hedging.problem import CLAIMS, DEFAULT_AVERSION, RISKS

    yields = by_name("--dividend-yield", dividend_yield, float, "0.02", "NAME=0.02")
    if isinstance(yields, dict) and not book:
        raise InputError("A backtest takes one --dividend-yield, with no name. Pass it as 0.02.")
    for each in yields.values() if isinstance(yields, dict) else [yields]:
        check_units(claim, dividend_yield=each)
    shares = {"rate": rate, "cost": cost, "premium": premium}
    check_units(claim, strike=strike, barrier=barrier, option_cost=option_cost, **shares)
    sold = built("--claim", claim, CLAIMS, strike=strike, barrier=barrier)
    if claim == "barrier" and sold.barrier < 1:
        sold = type(sold)(sold.strike, sold.barrier, "down-and-out")
    risk = risk or ("entropic" if book and cost else "squared")
    aversion = DEFAULT_AVERSION if risk == "entropic" and aversion is None else aversion
    measure = built("--risk", risk, RISKS, aversion=aversion, level=level)
    if book and file:
        terms: dict[str, Any] = {
            "holding": by_name("--holding", holding, float, "300", "NAME=300") or 0.0,
            "dividend_yield": yields or 0.0,
            "dividends": dividends_by_name(dividend or []),
            "earnings": by_name("--earnings", earnings, iso_date, "2024-04-25", "NAME=2024-04-25"),
            "seed": reported(seed or 0),
        }
        _use_one_thread()
        from hedging.commands import DayFiles, for_book
        from hedging.jobs import DayTerms

        day = DayTerms(
            rate=rate,
            multiplier=multiplier,
            beta_to=beta_to,
            hedge_with=hedge_with or (),
            cost=cost,
            max_options=max_options,
            option_cost=option_cost,
            risk=measure,
            rebalance_every=rebalance_every,
            epochs=epochs,
            **terms,
        )
        files = DayFiles(file, book, quotes, previous, hedger)
        names = for_book(files, reading, day, as_of, keep, out)
    else:
        from hedging.inputs import prices_and_chain

        source, title, chain = prices_and_chain(file, quotes, reading)
        settings: dict[str, Any] = {"steps": steps, "rate": rate, "cost": cost}
        settings |= {"seed": reported(seed), "epochs": epochs, "dividend_yield": yields or 0.0}
        if chain is None:
            settings |= {
                "rate": rate or 0.0,
                "rebalance_every": rebalance_every,
                "premium": premium,
            }
        _use_one_thread()
        from hedging.commands import Job, at_quotes, on_history

        described = {"claim": claim, **vars(sold), "risk": risk, **vars(measure), **settings}
        job = Job(
            source, keep, title, file, reading, sold, measure, settings, described, test_from, out
        )
        names = (
            on_history(job, stress, hedge_with or [], device)
            if chain is None
            else at_quotes(job, chain, option_cost)
        )
    say(f"Wrote {', '.join(names)} to {out}")


def _use_one_thread() -> None:
    """These tensors are small, and on several threads they all wait for any core that is busy."""
    import torch

    torch.set_num_threads(1)


def _check_job(given: dict[str, Any]) -> None:
    """Refuse an option that the job would ignore."""
    job = list(ONLY_FOR)[0 if given["book"] else 1 if given["quotes"] else 2]
    if given["book"] and given["file"] is None:
        raise InputError("--book needs its underlying's prices. Pass their file first.")
    for name, parameter in inspect.signature(hedge).parameters.items():
        takers = [other for other, names in ONLY_FOR.items() if name in names]
        if takers and job not in takers and given[name] not in (parameter.default, []):
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to {job}, but to "
                f"{' or '.join(takers)}. Drop it."
            )


def main() -> None:
    run(app, "sbts-hedge")
