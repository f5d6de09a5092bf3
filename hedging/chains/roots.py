"""Which of a file's quotes are on one underlying, and the price that they give for it."""

import re

import pandas as pd

from sbts_torch.base import iso
from sbts_torch.errors import InputError


def of_one_underlying(raw: pd.DataFrame, name: str) -> tuple[pd.DataFrame, dict[str, int]]:
    """A root with W, P, PM or Q added settles at another hour, and with a digit is adjusted."""
    roots = sorted(set(raw["root"].unique()) - {""})
    plain = [x for x in roots if not any(re.fullmatch(rf"{y}([WQ1-9]|PM?)", x) for y in roots)]
    named = [x for x in re.findall("[A-Z]+", name.upper()) if x in plain]
    own = plain if len(plain) == 1 else named
    if not roots:
        return raw, {}
    if not own:
        raise InputError(
            f"The chain is on {', '.join(plain[:6])}, and the name {name.upper()!r} is none of "
            "them. Keep one underlying's quotes, or name it by --ticker or the price file's name."
        )
    kept = raw["root"].isin(["", *(own[0] + x for x in ("", "W", "Q", "P", "PM"))])
    return raw[kept], {f"not on {own[0]}": int((~kept).sum())}


def own_prices(raw: pd.DataFrame, name: str, source: str) -> pd.DataFrame:
    """The underlying as the chain gives it: by the nearest expiry, since it may be a forward."""
    raw = of_one_underlying(raw[raw["own"] > 0], name)[0]
    nearest = raw[raw["expiry"] == raw.groupby("date")["expiry"].transform("min")]
    prices = nearest.groupby("date")["own"].median().to_frame(raw["root"].min() or name)
    if len(prices) < 2:
        raise InputError(f"{source}: the underlying has a price on {len(prices)} dates. Pass more.")
    first, last = iso(prices.index[[0, -1]])
    prices.attrs["summary"] = (
        f"{source}: the underlying's price in the chain, on {len(prices):,} dates from {first} to "
        f"{last}"
    )
    return prices
