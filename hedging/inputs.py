"""The prices that each job of ``sbts-hedge`` needs, from a price file or from a chain."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from sbts_torch.cli import Reading, load, say, title_of
from sbts_torch.errors import DataWarning, InputError


def prices_and_chain(
    file: Path | None, quotes: Path | None, reading: Reading, dated: bool
) -> tuple[pd.DataFrame, str, pd.DataFrame | None]:
    """With the prices' title. With no ``file``, a chain's own underlying gives them."""
    prices = load(file, reading, every_row=True) if file or not quotes else None
    chain = None
    if quotes is not None:
        from hedging.chains import own_prices, read_chain

        chain = read_chain(quotes, reading, dated, beside=file)
        # Taken off, since pandas would copy them with each operation.
        headings = chain.attrs.pop("priced_by")
        say(f"{quotes}: {len(chain):,} quotes, priced by {', '.join(map(repr, headings))}")
        if prices is None and chain["own"].notna().any():
            prices = own_prices(chain, " ".join(reading["ticker"] or [quotes.stem]), str(quotes))
            say(prices.attrs["summary"])
            file = quotes
    if prices is None:
        text = "The chain has no column for its underlying's price, and no price file was passed."
        if chain is not None and not chain["root"].str.fullmatch("|SPX.*|GSPC|SP?").any():
            raise InputError(f"{text} Pass one before --quotes.")
        say(text)
        prices = load(None, reading, every_row=True)
    return prices, title_of(prices, file), chain


def as_traded(prices: pd.DataFrame, file: Path | None, reading: Reading) -> pd.DataFrame | None:
    """The closes that strikes compare with, where the file's adjusted ones were read."""
    if (column := prices.attrs.get("unadjusted")) and prices.shape[1] == 1:
        return _again(file, reading | {"column": column}).dropna()
    return None


def with_bars(closes: pd.DataFrame, cut: int, file: Path | None, reading: Reading) -> pd.DataFrame:
    """A lone close with its high and low, if most training dates have them, and no ``column``."""
    if closes.shape[1] > 1 or reading["column"] or reading["returns"]:
        return closes
    try:
        bars = _again(file, reading | {"bars": True}).reindex(closes.index)
    except InputError:
        return closes
    # The reader gives any open, the high, the low, the close, and any volume.
    same = [k for k in range(2, bars.shape[1]) if np.allclose(bars.iloc[:, k], closes.iloc[:, 0])]
    if not same:
        return closes
    from hedging.strategies import close_high_low

    parts = bars.iloc[:, same[0] - 2 : same[0]].set_axis(["high", "low"], axis=1)
    found = close_high_low(parts.assign(close=closes.iloc[:, 0]))
    return found if (found["high"] > found["low"]).iloc[:cut].mean() > 0.5 else closes


def _again(file: Path | None, reading: Reading) -> pd.DataFrame:
    """Other columns of a file whose warnings have been given."""
    from sbts_torch.reading import read_prices

    if file is not None and not file.is_file():
        raise InputError(f"{file} can be read only once. Pass a file, or --column with the close.")
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return read_prices(file, **reading, every_row=True)
