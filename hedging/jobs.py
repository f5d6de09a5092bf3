"""The jobs of ``sbts-hedge``: a book's day, and backtests on prices alone or at quotes."""

import warnings
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from hedging.inputs import as_traded, with_bars
from hedging.problem import Claim, Risk
from sbts_torch.base import periods_per_year
from sbts_torch.cli import Reading, announced, history_on, progress, read_scenario, say
from sbts_torch.errors import InputError


@dataclass(frozen=True)
class Job:
    """``settings`` are arguments of the work, and ``described`` is all that a report lists."""

    prices: pd.DataFrame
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
    prices: pd.DataFrame,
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
    summary = prices.attrs["summary"] + (f"; none after {as_of} is looked at" if as_of else "")
    # The reader has said this, and the sampler would say it again.
    warnings.filterwarnings("ignore", ".*: (the price jumps|there is a gap)")
    prices = prices if as_of is None else _up_to(prices, as_of)
    if (traded := as_traded(prices, files["prices"], reading)) is not None:
        column = prices.attrs["unadjusted"]
        prices = _at_traded_level(prices.dropna(), traded.iloc[:, 0], column)
        summary += f"; scaled to end at {column!r}, as traded"
    day = hedged(
        # The title holds the file's name, which may be all that tells a chain's underlying.
        prices.rename(columns=lambda _: title),
        read_book(book, reading),
        chain,
        hedger=DeepHedger.load(hedger) if hedger else None,
        **settings,
    )
    described = {name: file.name for name, file in files.items() if file} | settings
    described["risk"] = repr(day.hedger.risk)
    names = write_day(out, day, title, summary, described)
    print(*sentences(day), *day.notes, sep="\n")
    return names


def _at_traded_level(adjusted: pd.DataFrame, traded: pd.Series, column: str) -> pd.DataFrame:
    """Adjusted closes give the returns, but strikes compare with the price as it traded."""
    if (today := adjusted.index[-1]) not in traded.index:
        raise InputError(f"{column!r} has no price on {today.date()}. Fill it in.")
    return adjusted / adjusted.iloc[-1] * traded[today]


def _up_to(prices: pd.DataFrame, as_of: str) -> pd.DataFrame:
    day, known = pd.Timestamp(_date("--as-of", as_of)), prices.dropna(how="all").index
    if day not in known:
        raise InputError(f"The file has no price on {as_of}. Pass --as-of a date that has one.")
    return prices.loc[:day]


def _date(flag: str, text: str) -> datetime:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"{flag} is {text!r}. Write the date as YYYY-MM-DD.") from None


def on_history(job: Job, stress: Path | None, device: str) -> list[str]:
    """The names of the files written."""
    from hedging.backtest import check_lengths

    prices = job.prices.dropna()
    if prices.shape[1] > 1 and job.described["claim"] != "basket":
        say(
            f"The claim is on {prices.columns[0]}, and all {prices.shape[1]} series hedge it. "
            "Choose with --ticker."
        )
    if len(prices) < len(job.prices):
        say(f"Every strategy learns and trades on the {len(prices):,} rows that all series have.")
    cut = _first_test_row(prices.index, job.test_from)
    check_lengths(len(prices), cut, job.settings["steps"])
    given = None if stress is None else read_scenario(stress, job.prices, job.reading)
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
            history_on(job.prices, device),
            given,
            job.settings["steps"],
            (job.settings["rate"] - job.settings["dividend_yield"]) / periods,
            job.settings["seed"],
        )
    seen = with_bars(prices, cut, job.file, job.reading)
    if bars := seen.shape[1] > prices.shape[1]:
        say("The highs and lows help to forecast volatility. For closes alone, pass --column.")
    result = backtest(
        history_on(seen, device).values,
        cut,
        job.claim,
        job.risk,
        periods_per_year=periods,
        track=lambda names: announced(names, "Hedging"),
        bars=bars,
        **job.settings,
    )
    result = result if paths is None else stressed(result, paths, job.settings["premium"])
    names = ["report.html", "results.json", "pnl.csv", "hedger.safetensors"]
    described = job.described | {"periods_per_year": periods, "bars": bars}
    write_outputs([job.out / name for name in names], result, prices, cut, described, job.title)
    print(summary_table(result.scores), "", *verdicts(result), sep="\n")
    return names


def at_quotes(job: Job, raw: pd.DataFrame, option_cost: float | None) -> list[str]:
    """The names of the files written."""
    from hedging.chains import cleaned, summary

    prices, settings, source = job.prices, dict(job.settings), job.prices.attrs["summary"]
    if (traded := as_traded(prices, job.file, job.reading)) is not None:
        prices, source = traded, traded.attrs["summary"]
        say(f"Strikes compare with the price as it traded, so this is used: {source}")
    if prices.shape[1] > 1 or prices.index.name is None or prices.index.normalize().has_duplicates:
        raise InputError("--quotes needs one daily price with dates. Choose one with --ticker.")
    spot = prices.iloc[:, 0].set_axis(prices.index.normalize()).dropna().rename(job.title)
    chain = cleaned(raw, spot, settings.pop("rate"), settings.pop("dividend_yield"))
    say(f"{len(chain.quotes):,} quotes are used; left out: {summary(chain.left_out)}")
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
    names = write_study(job.out, found, job.described | {"rate": chain.rate}, job.title, source)
    if not isinstance(found.claim, str):
        print(summary_table(found.claim.scores), end="\n\n")
    print(*verdicts(found), sep="\n")
    return names


def _first_test_row(index: pd.Index, test_from: str | None) -> int:
    if test_from is None:
        return int(0.7 * len(index))
    if index.name is None:
        if not test_from.isdecimal():
            raise InputError("The file has no dates. Pass --test-from as a number of rows.")
        return min(int(test_from), len(index))
    return int((index < _date("--test-from", test_from)).sum())
