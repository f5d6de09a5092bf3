"""Which of a file's quotes are on one underlying, and the price that they give for it."""

import re

import pandas as pd

from hedging.files import key_of
from sbts_torch.base import iso
from sbts_torch.errors import InputError
from sbts_torch.reading import PriceFile


def of_one_underlying(raw: pd.DataFrame, name: str) -> tuple[pd.DataFrame, dict[str, int]]:
    """The quotes on a chain's only underlying, or on the one in ``name``; and the others' count.

    A root with a digit added, such as AMD1, is an adjusted contract, and is not on AMD.
    """
    keys = {root: key_of(root) for root in sorted(raw["root"].unique()) if root}
    if not keys:
        return raw, {}
    known = list(dict.fromkeys(keys.values()))
    plain = [x for x in known if not (x[-1].isdigit() and x[:-1] in known)]
    named = [x for x in map(key_of, [*name.split(), *re.findall("[A-Za-z]+", name)]) if x in plain]
    own = plain if len(plain) == 1 else named
    if not own:
        raise InputError(
            f"The chain is on {', '.join(plain[:6])}, and the name {name.upper()!r} is none of "
            "them. Keep one underlying's quotes, or name it by --ticker or the price file's name."
        )
    kept = raw["root"].isin(["", *(root for root, key in keys.items() if key == own[0])])
    return raw[kept], {f"not on {own[0]}": int((~kept).sum())}


def own_price(raw: pd.DataFrame) -> pd.Series:
    """By date, the price in one underlying's quotes: the nearest expiry's, if they are forwards."""
    raw = raw[raw["own"] > 0]
    nearest = raw[raw["expiry"] == raw.groupby("date")["expiry"].transform("min")]
    return nearest.groupby("date")["own"].median()


def own_prices(raw: pd.DataFrame, name: str, source: str) -> PriceFile:
    """The underlying's prices as the chain gives them, as if they came from a file of prices."""
    raw = of_one_underlying(raw[raw["own"] > 0], name)[0]
    prices = own_price(raw).to_frame(raw["root"].min() or name)
    if len(prices) < 2:
        raise InputError(f"{source}: the underlying has a price on {len(prices)} dates. Pass more.")
    first, last = iso(prices.index[[0, -1]])
    summary = (
        f"{source}: the underlying's price in the chain, on {len(prices):,} dates from {first} to "
        f"{last}"
    )
    return PriceFile(prices, source, summary)
