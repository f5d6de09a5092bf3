"""The jobs of ``sbts-hedge``: a book's day, and backtests on prices alone or at quotes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from hedging.inputs import as_traded, at_traded_level, date_of, highs_and_lows, up_to_today
from hedging.problem import Claim, Cleaner, Risk
from sbts_torch.base import iso, periods_per_year
from sbts_torch.channels import frame_of, unbroken
from sbts_torch.cli import (
    Reading,
    announced,
    history_on,
    progress,
    read_scenario,
    record,
    recorded,
    say,
)
from sbts_torch.errors import InputError
from sbts_torch.reading import PriceFile


@dataclass(frozen=True)
class Job:
    """``settings`` are arguments of the work, and ``described`` is all that a report lists."""

    source: PriceFile
    keep: bool
    title: str
    file: Path | None
    reading: Reading
    claim: Claim
    risk: Risk
    settings: dict[str, Any]
    described: dict[str, Any]
    test_from: str | None
    out: Path


def for_book(
    source: PriceFile,
    keep: bool,
    title: str,
    chain: pd.DataFrame | None,
    files: dict[str, Path | None],
    reading: Reading,
    as_of: str | None,
    out: Path,
    **settings: Any,
) -> list[str]:
    """The names of the files written. ``files`` are those of prices, book, quotes and hedger."""
    from hedging.desk import hedged, read_book, sentences, write_day
    from hedging.strategies import DeepHedger

    book, hedger = files["book"], files["hedger"]
    assert book is not None
    summary = source.prices.attrs["summary"]
    summary += f"; none after {as_of} is looked at" if as_of else ""
    prices = up_to_today(source, as_of)
    if (traded := as_traded(source, files["prices"], reading)) is not None:
        prices = at_traded_level(prices, traded)
        summary += f"; scaled to end at {source.unadjusted!r}, as traded"
    day = hedged(
        # The title holds the file's name, which may be all that tells a chain's underlying.
        prices.rename(columns=lambda _: title),
        read_book(book, reading),
        chain,
        hedger=DeepHedger.load(hedger) if hedger else None,
        cleaner=Cleaner(keep, source),
        traded=traded and traded.prices.iloc[:, 0],
        **settings,
    )
    described = {name: file.name for name, file in files.items() if file} | settings
    described["risk"] = repr(day.hedger.risk)
    names = write_day(out, day, title, summary, described, [*recorded(), *day.omissions])
    print(*sentences(day), *day.notes, sep="\n")
    return names


def on_history(job: Job, stress: Path | None, device: str) -> list[str]:
    """The names of the files written."""
    from hedging.backtest import check_lengths

    history = Cleaner(job.keep, job.source)(history_on(job.source.prices, device))
    values, rows, seams = unbroken(history, list(range(history.values.shape[1])))
    prices = frame_of(history).iloc[rows]
    if prices.shape[1] > 1 and job.described["claim"] != "basket":
        say(
            f"The claim is on {prices.columns[0]}, and all {prices.shape[1]} series hedge it. "
            "Choose with --ticker."
        )
    if job.source.prices.isna().any(axis=None):
        _tell(f"Every strategy learns and trades on the {len(prices):,} rows that all series have.")
    for before, after in (iso(prices.index[[seam - 1, seam]]) for seam in seams):
        _tell(f"No strategy sees the move from {before} to {after}, or holds a claim across it.")
    cut = _first_test_row(prices.index, job.test_from)
    check_lengths(len(prices), cut, job.settings["steps"])
    given = None if stress is None else read_scenario(stress, job.source, history, job.reading)
    periods = periods_per_year(prices.index[:cut])
    from hedging.backtest import (
        backtest,
        stress_paths,
        stressed,
        summary_table,
        verdicts,
        write_outputs,
    )

    # Before any training, so that a fault in the scenario costs no wait.
    paths = None
    if given is not None:
        paths = stress_paths(
            history,
            given,
            job.settings["steps"],
            (job.settings["rate"] - job.settings["dividend_yield"]) / periods,
            job.settings["seed"],
        )
    shares = highs_and_lows(job.source, prices.index[:cut], job.file, job.reading)
    if shares is not None:
        say("The highs and lows help to forecast volatility. For closes alone, pass --column.")
        extremes = values * values.new_tensor(shares.loc[prices.index].to_numpy())
        values = torch.cat([values, extremes], 1)
    bars = shares is not None
    result = backtest(
        values,
        cut,
        job.claim,
        job.risk,
        periods_per_year=periods,
        track=lambda names: announced(names, "Hedging"),
        bars=bars,
        seams=seams.tolist(),
        **job.settings,
    )
    result = result if paths is None else stressed(result, paths, job.settings["premium"])
    described = job.described | {"periods_per_year": periods, "bars": bars}
    summary = job.source.prices.attrs["summary"]
    names = write_outputs(job.out, result, prices, cut, described, job.title, summary, recorded())
    print(summary_table(result.scores), "", *verdicts(result), sep="\n")
    return names


def at_quotes(job: Job, raw: pd.DataFrame, option_cost: float | None) -> list[str]:
    """The names of the files written."""
    from hedging.chains import cleaned, summary

    source, settings = job.source, dict(job.settings)
    if (traded := as_traded(source, job.file, job.reading)) is not None:
        source = traded
        say(f"Strikes compare with the price as it traded: {source.prices.attrs['summary']}")
    prices = source.prices
    if prices.shape[1] > 1 or prices.index.name is None or prices.index.normalize().has_duplicates:
        raise InputError("--quotes needs one daily price with dates. Choose one with --ticker.")
    spot = prices.iloc[:, 0].set_axis(prices.index.normalize()).dropna().rename(job.title)
    rate, dividend_yield = settings.pop("rate"), settings.pop("dividend_yield")
    chain = cleaned(raw, spot, rate, dividend_yield, Cleaner(job.keep, source))
    tell = _tell if any(chain.left_out.values()) else say
    tell(f"{len(chain.quotes):,} quotes are used; left out: {summary(chain.left_out)}")
    quoted = chain.quotes["row"].unique()
    cut = (
        int(quoted[int(0.7 * len(quoted))])
        if job.test_from is None
        else _first_test_row(chain.spot.index, job.test_from)
    )
    from hedging.backtest import summary_table
    from hedging.quotes import run_study, verdicts, write_study

    found = run_study(
        chain,
        cut,
        job.claim,
        job.risk,
        lambda days: progress(days, "Hedging"),
        option_cost=option_cost,
        **settings,
    )
    described = job.described | {"rate": chain.rate}
    names = write_study(job.out, found, described, job.title, prices.attrs["summary"], recorded())
    if not isinstance(found.claim, str):
        print(summary_table(found.claim.scores), end="\n\n")
    print(*verdicts(found), sep="\n")
    return names


def _tell(sentence: str) -> None:
    """Say what was left out, and keep it for the report."""
    say(sentence)
    record(sentence)


def _first_test_row(index: pd.Index, test_from: str | None) -> int:
    if test_from is None:
        return int(0.7 * len(index))
    if index.name is None:
        if not test_from.isdecimal():
            raise InputError("The file has no dates. Pass --test-from as a number of rows.")
        return min(int(test_from), len(index))
    return int((index < date_of("--test-from", test_from)).sum())
