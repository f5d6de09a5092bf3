"""The jobs of ``sbts-hedge``: a book's day, and backtests on prices alone or at quotes."""

import warnings
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from hedging.problem import Claim, Risk
from sbts_torch.base import periods_per_year
from sbts_torch.cli import Reading, announced, history_on, progress, read_scenario, say
from sbts_torch.errors import InputError


@dataclass(frozen=True)
class Job:
    """``settings`` are arguments of the work, and ``described`` is all that a report lists."""

    prices: pd.DataFrame
    title: str
    claim: Claim
    risk: Risk
    settings: dict[str, Any]
    described: dict[str, Any]
    test_from: str | None
    out: Path


def for_book(
    prices: pd.DataFrame,
    title: str,
    files: dict[str, Path | None],
    reading: Reading,
    as_of: str | None,
    out: Path,
    **settings: Any,
) -> list[str]:
    """The names of the files written. ``files`` are those of prices, book, quotes and hedger."""
    from hedging.desk import hedged, read_book, sentences, write_day
    from hedging.quotes import read_chain
    from hedging.strategies import DeepHedger

    book, quotes, hedger = files["book"], files["quotes"], files["hedger"]
    assert book is not None
    summary = prices.attrs["summary"] + (f"; none after {as_of} is looked at" if as_of else "")
    # The reader has said this, and the sampler would say it again.
    warnings.filterwarnings("ignore", ".*: (the price jumps|there is a gap)")
    prices = prices if as_of is None else _up_to(prices, as_of)
    if (column := prices.attrs.get("unadjusted")) and prices.shape[1] == 1:
        prices = _at_traded_level(prices.dropna(), files["prices"], reading | {"column": column})
        summary += f"; scaled to end at {column!r}, as traded"
    day = hedged(
        # The title holds the file's name, which may be all that tells a chain's underlying.
        prices.rename(columns=lambda _: title),
        read_book(book, reading),
        quotes and read_chain(quotes, reading, dated=False),
        hedger=DeepHedger.load(hedger) if hedger else None,
        **settings,
    )
    described = {name: file.name for name, file in files.items() if file} | settings
    described["risk"] = repr(day.hedger.risk)
    names = write_day(out, day, title, summary, described)
    print(*sentences(day), *day.notes, sep="\n")
    return names


def _at_traded_level(adjusted: pd.DataFrame, file: Path | None, reading: Reading) -> pd.DataFrame:
    """Adjusted closes give the returns, but strikes compare with the price as it traded."""
    from sbts_torch.reading import read_prices

    traded = read_prices(file, **reading, every_row=True).iloc[:, 0].dropna()
    if (today := adjusted.index[-1]) not in traded.index:
        raise InputError(f"{reading['column']!r} has no price on {today.date()}. Fill it in.")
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


def on_history(job: Job, stress: Path | None, reading: Reading, device: str) -> list[str]:
    """The names of the files written."""
    from hedging.backtest import check_lengths

    prices = job.prices.dropna()
    if prices.shape[1] > 1 and job.described["claim"] != "basket":
        say(
            f"The claim is on {prices.columns[0]}, and all {prices.shape[1]} series hedge it. "
            "Choose with --ticker."
        )
    if len(prices) < len(job.prices):
        say(
            f"The generator learns from every row; hedges trade on the {len(prices):,} that all "
            "series have."
        )
    cut = _first_test_row(prices.index, job.test_from)
    check_lengths(len(prices), cut, job.settings["steps"])
    given = None if stress is None else read_scenario(stress, job.prices, reading)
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
    result = backtest(
        history_on(prices, device).values,
        cut,
        job.claim,
        job.risk,
        periods_per_year=periods,
        track=lambda names: announced(names, "Hedging"),
        every_row=history_on(job.prices.loc[: prices.index[cut - 1]], device),
        **job.settings,
    )
    result = result if paths is None else stressed(result, paths, job.settings["premium"])
    names = ["report.html", "results.json", "pnl.csv", "hedger.safetensors"]
    described = job.described | {"periods_per_year": periods}
    write_outputs([job.out / name for name in names], result, prices, cut, described, job.title)
    print(summary_table(result.scores), "", *verdicts(result), sep="\n")
    return names


def at_quotes(job: Job, file: Path, reading: Reading, option_cost: float | None) -> list[str]:
    """The names of the files written."""
    from hedging.quotes import cleaned, read_chain, summary

    prices, settings = job.prices, dict(job.settings)
    if (
        prices.shape[1] > 1
        or prices.index.name is None
        or (prices.index != prices.index.normalize()).any()
    ):
        raise InputError("--quotes needs one daily price with dates. Choose one with --ticker.")
    chain = cleaned(read_chain(file, reading), prices.iloc[:, 0], settings.pop("rate"))
    say(f"{file}: {len(chain.quotes):,} quotes used; left out: {summary(chain.left_out)}")
    quoted = chain.quotes["row"].unique()
    cut = (
        int(quoted[int(0.7 * len(quoted))])
        if job.test_from is None
        else _first_test_row(prices.index, job.test_from)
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
    names = write_study(job.out, found, job.described, job.title, prices.attrs["summary"])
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
