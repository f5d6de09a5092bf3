"""``sbts read``, ``sbts generate`` and ``sbts evaluate``."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from sbts_torch.cli import common
from sbts_torch.cli.choices import Bars, Channels, Log, cleaned_prices, kinds_of
from sbts_torch.cli.common import Device, File, Reading, Seed, Version, reads_prices, say
from sbts_torch.storage import check_output, replacing

app = common.new_app()
Positive = Annotated[
    bool | None,
    typer.Option(
        "--log/--no-log",
        help="--log refuses values of zero or less, and --no-log keeps even a 0 among prices.",
    ),
]


@app.callback(
    no_args_is_help=True, epilog="Example: sbts generate prices.csv --paths 1000 --out paths.csv"
)
def _root(version: Version = False) -> None:
    """Turn a short market history into many realistic, new paths."""


@app.command(epilog="Example: sbts read download.xlsx --column Close > prices.csv")
@reads_prices
def read(file: File = None, log: Positive = None, bars: Bars = False, *, reading: Reading) -> None:
    """Print the series as understood, as CSV."""
    from sbts_torch.storage import write_series

    source = common.load(file, reading, log=log, bars=bars)
    source.warn_of_flaws(log)
    prices = source.prices
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    write_series(prices, sys.stdout, prices.index.name or "step")
    sys.stdout.flush()


@app.command(
    epilog="Example: sbts generate prices.csv --paths 10000 --steps 252 --seed 1 "
    "--out paths.parquet --chart fan.png"
)
@reads_prices
def generate(
    file: File = None,
    *,
    out: Annotated[Path, typer.Option(help="The file to write: .csv, .parquet or .npy.")],
    paths: Annotated[int, typer.Option(min=1, help="How many paths.")] = 1000,
    steps: Annotated[int, typer.Option(min=1, help="Steps after the last price.")] = 252,
    seed: Seed = None,
    growth: Annotated[
        float | None,
        typer.Option(help="Expected growth a year, such as 0 or 0.03. By default it is drawn."),
    ] = None,
    given: Annotated[
        Path | None,
        typer.Option(
            help=(
                "A file of values that every path passes through: dates or steps first, then "
                "series by name. A cell may be a range: <88, >120 or 80..90."
            )
        ),
    ] = None,
    exchange: Annotated[
        str | None, typer.Option(help="Skip this exchange's holidays, such as XNYS.")
    ] = None,
    chart: Annotated[
        Path | None, typer.Option(help="Also draw a fan chart: .png, .svg or .pdf.")
    ] = None,
    log: Log = None,
    channel: Channels = None,
    bars: Bars = False,
    device: Device = "cpu",
    reading: Reading,
) -> None:
    """Write new paths that continue the history. Under torchrun each rank writes a shard."""
    for output in filter(None, (out, chart)):
        for source in (file, given):
            check_output(output, source)
    from sbts_torch.cli.generate import Order, generate_paths

    generate_paths(
        Order(
            file,
            reading,
            out,
            chart,
            paths,
            steps,
            growth,
            log,
            device,
            channel,
            bars,
            given,
            exchange,
        ),
        seed,
    )


@app.command(epilog="Example: sbts evaluate prices.csv --out evaluation")
@reads_prices
def evaluate(
    file: File = None,
    *,
    out: Annotated[Path, typer.Option(help="The folder for report.html.")],
    seed: Seed = None,
    log: Log = None,
    channel: Channels = None,
    bars: Bars = False,
    device: Device = "cpu",
    reading: Reading,
) -> None:
    """Learn from the first 70% of the history, and judge the paths beside the rest."""
    page = out / "report.html"
    check_output(page, file)
    source = common.load(file, reading, log=log, bars=bars, every_row=True)
    prices, seed = source.prices, common.reported(seed)
    from sbts_torch.base import keyed_generator, periods_per_year
    from sbts_torch.evaluation import evaluate as judge
    from sbts_torch.report import evaluation_page

    evaluation = judge(
        cleaned_prices(source, channel, log, device),
        log=log,
        channels=kinds_of(channel, list(prices), periods_per_year(prices.index)),
        generator=keyed_generator(seed),
        track=lambda dates: common.progress(dates, "Forecasting"),
    )
    summary = f"{prices.attrs['summary']}; seed {seed}"
    text = evaluation_page(evaluation, common.title_of(prices, file), summary, common.recorded())
    with replacing(page) as scratch:
        scratch.write_text(text, "utf-8")
    print(evaluation)
    say(f"Wrote {page}")


def main() -> None:
    common.run(app, "sbts")
