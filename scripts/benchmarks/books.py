"""Whole books on made-up markets: their figures against closed forms, and the time they take."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from hedging import hedge_book
from scripts.benchmarks.timing import seconds
from scripts.lognormal_market import RATE, LognormalMarket
from scripts.tables import markdown

GREEKS = ["value", "delta", "gamma", "vega", "theta", "rho"]
SIZES = (1, 3, 10, 30)
ROWS = 10
"""Options on each underlying."""


def _errors(market: LognormalMarket, is_told: bool) -> list[str]:
    """The largest error of any underlying's Greeks, and tomorrow's deviations over the truth."""
    book = market.book(4)
    earnings = dict.fromkeys(market.jumps if is_told else [], market.tomorrow)
    day = hedge_book(market.prices, book, quotes=market.chain(), rate=RATE, earnings=earnings)
    true = market.greeks(book)
    error = (day.underlyings[GREEKS] / true[GREEKS] - 1).abs().max(axis=None)
    holdings = {"without_trade": 0 * true["delta"], "with_trade": day.underlyings["trade"]}
    ratios = [day.tomorrow[x].std() / market.next_pnl(book, y).std() for x, y in holdings.items()]
    return [f"{error:.3%}", *(f"{ratio:.2f}" for ratio in ratios)]


def _command(folder: str, *options: str) -> float:
    command = [sys.executable, "-m", "hedging", "prices.csv", "--book", "book.csv", *options]
    command += ["--rate", str(RATE), "--out", "today"]
    return seconds(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), 1)


def _times(count: int) -> list[str]:
    market = LognormalMarket(count)
    european, chain = market.book(ROWS), market.chain(noise=0.005)
    american = european.assign(style="american")
    in_python = [
        seconds(lambda: hedge_book(market.prices, european, quotes=chain, rate=RATE), 1),
        seconds(lambda: hedge_book(market.prices, american, quotes=chain, rate=RATE), 1),
    ]
    with tempfile.TemporaryDirectory() as folder:
        market.prices.to_csv(Path(folder, "prices.csv"))
        american.to_csv(Path(folder, "book.csv"), index=False)
        chain.to_csv(Path(folder, "chain.csv"), index=False)
        by_command = _command(folder, "--quotes", "chain.csv", "--cost", "0.0005")
    return [f"{count}, {len(american)}", *(f"{x:.1f} s" for x in (*in_python, by_command))]


def books() -> Iterator[str]:
    """Three correlated stocks, on an ordinary day and before one's earnings; then larger books."""
    rows = [
        ["an ordinary day", *_errors(LognormalMarket(3), False)],
        ["before earnings, with the date", *_errors(LognormalMarket(3, {"AAA": 0.08}), True)],
        ["before earnings, without it", *_errors(LognormalMarket(3, {"AAA": 0.08}), False)],
    ]
    head = ["three stocks", "largest error of a Greek", "deviation over the true one"]
    yield markdown([*head, "the same with the trades"], rows)
    head = ["underlyings, rows", "European", "American", "American with costs, by the command"]
    yield markdown(head, list(map(_times, SIZES)))
