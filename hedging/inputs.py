"""The prices that each job of ``sbts-hedge`` needs, from a price file or from a chain."""

import warnings
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from sbts_torch.cli import Reading, load, say, title_of
from sbts_torch.errors import DataWarning, InputError
from sbts_torch.parsing import Options
from sbts_torch.reading import PriceFile, read_file

_PRICES = {"log": True, "only_prices": True, "every_row": True}
"""How every job reads a file."""
LATELY = np.timedelta64(14, "D")
"""A row with no usable price is today's if it follows the last price this soon, and else a slip."""


def prices_and_chain(
    file: Path | None, quotes: Path | None, reading: Reading, dated: bool
) -> tuple[PriceFile, str, pd.DataFrame | None]:
    """With the prices' title. With no ``file``, a chain's own underlying gives them."""
    source = load(file, reading, **_PRICES) if file or not quotes else None
    chain = None
    if quotes is not None:
        from hedging.chains import own_prices, read_chain

        chain = read_chain(quotes, reading, dated, beside=file)
        # Taken off, since pandas would copy them with each operation.
        headings = chain.attrs.pop("priced_by")
        say(f"{quotes}: {len(chain):,} quotes, priced by {', '.join(map(repr, headings))}")
        if source is None and chain["own"].notna().any():
            prices = own_prices(chain, " ".join(reading["ticker"] or [quotes.stem]), str(quotes))
            say(prices.attrs["summary"])
            source, file = PriceFile(prices, str(quotes)), quotes
    if source is None:
        text = "The chain has no column for its underlying's price, and no price file was passed."
        if chain is not None and not chain["root"].str.fullmatch("|SPX.*|GSPC|SP?").any():
            raise InputError(f"{text} Pass one before --quotes.")
        warnings.warn(f"{text} The built-in S&P 500 is used.", DataWarning, stacklevel=2)
        source = load(None, reading, **_PRICES)
    return source, title_of(source.prices, file), chain


def date_of(flag: str, text: str) -> datetime:
    """The date that an option of the command gives."""
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"{flag} is {text!r}. Write the date as YYYY-MM-DD.") from None


def up_to_today(source: PriceFile, as_of: str | None) -> pd.DataFrame:
    """The prices up to ``as_of``; or all, unless the file ends on a row with no usable price."""
    prices = source.prices
    if as_of is not None:
        day = pd.Timestamp(date_of("--as-of", as_of))
        if day not in prices.dropna(how="all").index:
            raise InputError(f"The file has no price on {as_of}. Pass --as-of a date that has one.")
        return prices.loc[:day]
    if prices.shape[1] == 1 and isinstance(prices.index, pd.DatetimeIndex):
        rows, last = source.rows[prices.columns[0]], prices.index[-1]
        if (later := (rows.times > last) & (rows.times - last.to_numpy() < LATELY)).any():
            raise InputError(
                f"{source.where}, {source.unit} {rows.lines[later][0]}: the last day has no usable "
                f"price, and the book would be marked at that of {last.date()}. Correct it, or "
                f"pass --as-of {last.date()}."
            )
    return prices


def as_traded(source: PriceFile, file: Path | None, reading: Reading) -> PriceFile | None:
    """The closes that strikes compare with, where the file's adjusted ones were read."""
    if source.unadjusted and source.prices.shape[1] == 1:
        return _again(file, reading | {"column": source.unadjusted})
    return None


def at_traded_level(adjusted: pd.DataFrame, traded: PriceFile) -> pd.DataFrame:
    """Adjusted closes give the returns, but strikes compare with the price as it traded."""
    today, closes = adjusted.index[-1], traded.prices.iloc[:, 0]
    line = traded.line(closes.name, pd.DatetimeIndex([today]).as_unit("us").asi8[0])
    if today not in closes.index:
        raise InputError(f"{line}: {closes.name!r} has no price on {today.date()}. Fill it in.")
    factors = (closes / adjusted.iloc[:, 0]).dropna()
    earlier, factor = factors.iloc[-2:].iloc[[0, -1]]
    # The factor changes much only at a split, and is 1 after the last.
    if min(abs(np.log(factor / earlier)), abs(np.log(factor))) > np.log(1.15):
        raise InputError(
            f"{line}: the last close is {closes[today]:g}, and does not go with the adjusted one, "
            f"{adjusted.iloc[-1, 0]:g}. Correct one of them, or choose one with --column."
        )
    return adjusted * factor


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
