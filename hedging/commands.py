"""What ``sbts-hedge`` does for each job: it reads the files, runs the job, and reports it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
import torch

from hedging.inputs import as_traded, book_prices, chain_at, date_of, ending_today, highs_and_lows
from hedging.problem import Claim, Cleaner, Risk, on_first_asset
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
    title_of,
)
from sbts_torch.errors import InputError
from sbts_torch.reading import PriceFile

if TYPE_CHECKING:
    from hedging.jobs import DayTerms
    from hedging.reports import Report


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


class DayFiles(NamedTuple):
    """What a book's day reads."""

    prices: Path
    book: Path
    quotes: Path | None
    previous: Path | None
    hedger: Path | None


def for_book(
    files: DayFiles, reading: Reading, terms: "DayTerms", as_of: str | None, keep: bool, out: Path
) -> list[str]:
    """The names of the files written."""
    from hedging.books import read_book
    from hedging.files import Underlyings
    from hedging.jobs import run_day, yesterday_of
    from hedging.reports import day_report
    from hedging.strategies import DeepHedger

    prices, summary = book_prices(files.prices, reading, as_of, keep)
    underlyings = Underlyings(list(prices.closes), prices.file_name, reading["ticker"] or ())
    book = read_book(files.book, reading, underlyings, prices.today, terms.multiplier)
    names = dict.fromkeys([*book.underlyings, *terms.traded(underlyings)])
    prices = ending_today(prices, list(map(underlyings.column_of, names)), as_of)
    chain = None
    if files.quotes is not None:
        beside = [files.prices, files.book]
        chain = chain_at(files.quotes, reading, beside, book.underlyings, prices.today)
    yesterday = yesterday_of(files.previous) if files.previous else None
    earlier = DeepHedger.load(files.hedger) if files.hedger else None
    day = run_day(prices, underlyings, book, chain, terms, yesterday, earlier)
    for omission in day.omissions:
        record(omission)
    settings = {name: file.name for name, file in files._asdict().items() if file}
    settings |= vars(terms) | {"rate": day.rate, "risk": repr(day.hedger.risk)}
    report = day_report(day, title_of(day.underlyings.T, files.prices))
    return _publish(out, report, summary, settings)


def on_history(job: Job, stress: Path | None, hedge_with: list[str], device: str) -> list[str]:
    """The names of the files written."""
    from hedging.reports import backtest_report, what_is_traded
    from hedging.scenarios import check_lengths, stress_paths

    history = Cleaner(job.keep, job.source)(history_on(job.source.prices, device))
    values, rows, seams = unbroken(history, list(range(history.values.shape[1])))
    prices = frame_of(history).iloc[rows]
    traded = _columns_named(hedge_with, list(prices), job.title)
    if prices.shape[1] > 1:
        advice = "" if hedge_with else " Name those that can be traded with --hedge-with."
        if hedge_with and 0 in traded and on_first_asset(job.claim):
            advice = " To put the claim on another series, name that one first with --ticker."
        say(what_is_traded(job.claim, list(prices), traded) + advice)
    if job.source.prices.isna().any(axis=None):
        _tell(f"Every strategy learns and trades on the {len(prices):,} rows that all series have.")
    for before, after in (iso(prices.index[[seam - 1, seam]]) for seam in seams):
        _tell(f"No strategy sees the move from {before} to {after}, or holds a claim across it.")
    cut = _first_test_row(prices.index, job.test_from)
    check_lengths(len(prices), cut, job.settings["steps"])
    given = None if stress is None else read_scenario(stress, job.source, history, job.reading)
    periods = periods_per_year(prices.index[:cut])
    from hedging.jobs import run_backtest, stressed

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
    result = run_backtest(
        values,
        cut,
        job.claim,
        job.risk,
        periods_per_year=periods,
        track=lambda names: announced(names, "Hedging"),
        bars=bars,
        seams=seams.tolist(),
        hedge_with=traded,
        names=list(prices) if prices.shape[1] > 1 else None,
        **job.settings,
    )
    result = result if paths is None else stressed(result, paths, job.settings["premium"])
    described = job.described | {"periods_per_year": periods, "bars": bars}
    report = backtest_report(result, prices, cut, job.described["claim"], job.title)
    return _publish(job.out, report, job.source.summary, described)


def at_quotes(job: Job, raw: pd.DataFrame, option_cost: float | None) -> list[str]:
    """The names of the files written."""
    from hedging.market import cleaned, summary

    source, settings = job.source, dict(job.settings)
    if (traded := as_traded(source, job.file, job.reading)) is not None:
        source = traded
        say(f"Strikes compare with the price as it traded: {source.summary}")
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
    from hedging.jobs import run_study
    from hedging.reports import study_report

    found = run_study(
        chain,
        cut,
        job.claim,
        job.risk,
        lambda days: progress(days, "Hedging"),
        option_cost=option_cost,
        **settings,
    )
    report = study_report(found, job.described["claim"], job.title)
    return _publish(job.out, report, source.summary, job.described | {"rate": chain.rate})


def _publish(out: Path, report: "Report", source: str, settings: dict[str, Any]) -> list[str]:
    """Write the report with all that the run has warned of, print it, and name its files."""
    from hedging.reports import write_report

    names = write_report(out, report, source, settings, recorded())
    print(*report.printed, sep="\n")
    return names


def _columns_named(hedge_with: list[str], columns: list[str], title: str) -> list[int]:
    """The places of the series that can be traded, which by default are all."""
    from hedging.files import Underlyings

    series = Underlyings(columns, title, ())
    named = [series.column_of(name) for name in series.named("--hedge-with", hedge_with)]
    return sorted(map(columns.index, named or columns))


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
