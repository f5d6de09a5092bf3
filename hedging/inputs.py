"""The prices that each job of ``sbts-hedge`` needs, from a price file or from a chain."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sbts_torch.cli import Reading, load, say, title_of
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import Options
from sbts_torch.reading import PriceFile, read_file

if TYPE_CHECKING:
    from hedging.market import Prices

_PRICES = {"log": True, "only_prices": True, "every_row": True}
"""How every job reads a file."""
LATELY = np.timedelta64(14, "D")
"""A row with no usable price is today's if it follows the last price this soon, and else a slip."""


def prices_and_chain(
    file: Path | None, quotes: Path | None, reading: Reading
) -> tuple[PriceFile, str, pd.DataFrame | None]:
    """A backtest's prices, their title, and any chain, which with no ``file`` gives them."""
    source = load(file, reading, **_PRICES) if file or not quotes else None
    chain = None
    if quotes is not None:
        from hedging.market import own_prices

        chain = chain_at(quotes, reading, [file] if file else [])
        if source is None and chain["own"].notna().any():
            source = own_prices(chain, " ".join(reading["ticker"] or [quotes.stem]), str(quotes))
            say(source.summary)
            file = quotes
    if source is None:
        text = "The chain has no column for its underlying's price, and no price file was passed."
        if chain is not None and not chain["root"].str.fullmatch("|SPX.*|GSPC|SP?").any():
            raise InputError(f"{text} Pass one before --quotes.")
        warnings.warn(f"{text} The built-in S&P 500 is used.", DataWarning, stacklevel=2)
        source = load(None, reading, **_PRICES)
    return source, title_of(source.prices, file), chain


def chain_at(
    path: Path,
    reading: Reading,
    beside: list[Path],
    underlyings: Sequence[str] = (),
    today: pd.Timestamp | None = None,
) -> pd.DataFrame:
    """The quotes of `read_chain`, for ``today`` or for a backtest. It says what was read."""
    from hedging.files import read_chain

    chain = read_chain(path, reading, today is None, beside, underlyings, today)
    headings = ", ".join(map(repr, chain.priced_by))
    say(f"{path}: {len(chain.quotes):,} quotes, priced by {headings}")
    return chain.quotes


def date_of(flag: str, text: str) -> datetime:
    """The date that an option of the command gives."""
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"{flag} is {text!r}. Write the date as YYYY-MM-DD.") from None


def book_prices(
    file: Path, reading: Reading, as_of: str | None, keep: bool
) -> tuple["Prices", str]:
    """A book's prices up to ``as_of``, and a sentence on what was read."""
    from hedging.market import Prices
    from hedging.problem import Cleaner

    try:
        source = load(file, reading, **_PRICES)
    except InputError as error:
        # A ticker may be spelled otherwise than its column, or name a column headed "close".
        if "there is no series" not in str(error) or not file.is_file():
            raise
        source = load(file, reading | {"ticker": None}, **_PRICES)
    closes, summary = Prices.by_day(source.prices), source.summary
    if as_of is not None:
        day = pd.Timestamp(date_of("--as-of", as_of))
        if day not in closes.dropna(how="all").index:
            raise InputError(f"The file has no price on {as_of}. Pass --as-of a date that has one.")
        closes = closes.loc[:day]
        summary += f"; none after {as_of} is looked at"
    if source.traded:
        summary += f"; scaled to end at {source.unadjusted or 'the close'!r}, as traded"
    traded = {name: x.set_axis(x.index.normalize()) for name, x in source.traded.items()}
    return Prices(closes, Cleaner(keep, source), traded, file.name.split(".")[0]), summary


def ending_today(prices: "Prices", columns: list[str], as_of: str | None) -> "Prices":
    """With those ``columns`` scaled to end at the price that traded, which their file must have."""
    source, closes = prices.cleaner.source, prices.closes.copy()
    assert source is not None
    for column in columns:
        if as_of is None:
            _check_no_later_row(source, column)
        if column in prices.traded and closes[column].notna().iloc[-1]:
            closes[column] *= _traded_over_adjusted(closes[column], prices.traded[column], source)
    return replace(prices, closes=closes)


def _check_no_later_row(source: PriceFile, column: str) -> None:
    rows, last = source.rows[column], source.prices[column].last_valid_index()
    if (later := (rows.times > last) & (rows.times - last.to_numpy() < LATELY)).any():
        of = f" of {column}" if source.prices.shape[1] > 1 else ""
        raise InputError(
            f"{source.where}, {source.unit} {rows.lines[later][0]}: the last day has no usable "
            f"price{of}, and the book would be marked at that of {last.date()}. Correct it, or "
            f"pass --as-of {last.date()}."
        )


def _traded_over_adjusted(adjusted: pd.Series, traded: pd.Series, source: PriceFile) -> float:
    """Adjusted closes give the returns, but strikes compare with the price as it traded."""
    today = adjusted.index[-1]
    line = source.line(str(adjusted.name), pd.DatetimeIndex([today]).as_unit("us").asi8[0])
    if not traded.get(today, 0) > 0:
        raise InputError(
            f"{line}: the close as it traded is missing on {today.date()}. Fill it in."
        )
    factors = (traded[traded > 0] / adjusted).dropna()
    earlier, factor = factors.iloc[-2:].iloc[[0, -1]]
    # The factor changes much only at a split, and is 1 after the last.
    if min(abs(np.log(factor / earlier)), abs(np.log(factor))) > np.log(1.15):
        raise InputError(
            f"{line}: the last close is {traded[today]:g}, and does not go with the adjusted one, "
            f"{adjusted.iloc[-1]:g}. Correct one of them, or choose one with --column."
        )
    return float(factor)


def as_traded(source: PriceFile, file: Path | None, reading: Reading) -> PriceFile | None:
    """The closes that strikes compare with, where the file's adjusted ones were read."""
    if source.unadjusted and source.prices.shape[1] == 1:
        return _again(file, reading | {"column": source.unadjusted})
    return None


def highs_and_lows(
    source: PriceFile, training: pd.Index, file: Path | None, reading: Reading
) -> pd.DataFrame | None:
    """Those of a lone close, as shares of it, if most ``training`` dates have them."""
    closes = source.prices
    if closes.shape[1] > 1 or reading["column"] or reading["returns"]:
        return None
    try:
        bars = _again(file, reading | {"bars": True}).prices.reindex(closes.index)
    except InputError:
        return None
    # The reader gives any open, the high, the low, the close, and any volume.
    same = [k for k in range(2, bars.shape[1]) if np.allclose(bars.iloc[:, k], closes.iloc[:, 0])]
    if not same:
        return None
    from hedging.strategies import close_high_low

    parts = bars.iloc[:, same[0] - 2 : same[0]].set_axis(["high", "low"], axis=1)
    found = close_high_low(parts.assign(close=closes.iloc[:, 0]))
    shares = found[["high", "low"]].div(found["close"], axis=0)
    return shares if (shares["high"] > shares["low"])[training].mean() > 0.5 else None


def _again(file: Path | None, reading: Reading) -> PriceFile:
    """Other columns of a file whose warnings have been given."""
    if file is not None and not file.is_file():
        raise InputError(f"{file} can be read only once. Pass a file, or --column with the close.")
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return read_file(file, Options(**reading, only_prices=True, every_row=True))
