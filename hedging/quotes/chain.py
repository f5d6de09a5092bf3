"""From raw quotes to those that can be trusted, each with its forward and implied volatility.

No rule here looks at a later date than the quote's own.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.quotes.black import delta_and_density, implied_spread
from sbts_torch.errors import InputError

CONTRACT = ["expiry", "call", "strike"]
TOLERANCE = 0.001
"""Closing prices are not simultaneous, so an arbitrage counts from this share of the spot on."""


@dataclass(frozen=True)
class Chain:
    """``quotes`` are sorted by date and contract, and ``left_out`` counts the others by cause.

    A quote's ``row`` is its date's in ``spot``, and ``years`` run to its expiry. ``vol`` is implied
    at its ``forward``; ``delta`` and ``density`` are those of the spot and the interest ``rate``
    alone. ``change`` is that of its price by the next row, where that is quoted.
    """

    quotes: pd.DataFrame
    spot: pd.Series
    rate: float
    left_out: dict[str, int]

    def column(self, name: str) -> Tensor:
        return torch.tensor(self.quotes[name].to_numpy(np.float64), device="cpu")


def implied(quotes: pd.DataFrame, price: pd.Series) -> pd.DataFrame:
    """With ``vol``, ``delta`` and ``density`` at that undiscounted price.

    ``quotes`` have ``strike``, ``forward``, ``years`` and ``side``.
    """
    given = quotes[["strike", "forward", "years", "side"]].assign(price=price)
    strike, forward, years, side, worth = torch.tensor(given.to_numpy(np.float64), device="cpu").T
    spread = implied_spread(worth, forward, strike, side)
    delta, density = delta_and_density(forward, strike, spread, side)
    found = {"vol": spread / years.sqrt(), "delta": delta, "density": density}
    return quotes.assign(**{name: values.numpy() for name, values in found.items()})


class _Sieve:
    """Quotes, and the count of those dropped for each cause."""

    def __init__(self, raw: pd.DataFrame, spot: pd.Series, least: int) -> None:
        """Drops what is no quote at all."""
        self.left_out: dict[str, int] = {}
        self.quotes = raw.assign(row=spot.index.get_indexer(raw["date"])).sort_values(
            ["date", *CONTRACT], kind="stable"
        )
        quotes = self.drop("on a date with no price", self.quotes["row"] < 0)
        quotes = self.drop("expired", quotes["expiry"] <= quotes["date"])
        quotes = self.drop("crossed", quotes["spread"] < 0)
        quotes = self.drop("with no bid", quotes["price"] <= 0)
        quotes = self.drop("repeated", quotes.duplicated(["date", *CONTRACT, "price"]))
        quotes = self.drop("with two prices", quotes.duplicated(["date", *CONTRACT], keep=False))
        if len(quotes) < least:
            raise InputError(
                f"{len(quotes)} quotes are usable ({summary(self.left_out)}). Pass more, on the "
                "price file's dates."
            )
        quotes["spot"] = spot.to_numpy()[quotes["row"]]
        low, ratio, high = (quotes["strike"] / quotes["spot"]).quantile([0.15, 0.5, 0.85])
        if not (0.5 < ratio < 2 or low < 1 < high):
            raise InputError(
                f"The median strike is {ratio:.3g} times the price. Give both in one unit, and the "
                "price as it traded, not adjusted: choose it with --column."
            )
        paid = (2 * quotes["call"] - 1) * (quotes["spot"] - quotes["strike"])
        if (share := (quotes["price"] / paid)[paid > 0.01 * quotes["spot"]].median()) < 0.05:
            raise InputError(
                f"Options in the money are quoted at {share:.2g} of what they would pay now. Give "
                "the quotes in the strikes' currency: multiply those in coin by the coin's price."
            )

    def drop(self, cause: str, rows: pd.Series) -> pd.DataFrame:
        self.left_out[cause] = self.left_out.get(cause, 0) + int(rows.sum())
        self.quotes = self.quotes[~rows].copy()
        return self.quotes


def one_day(
    raw: pd.DataFrame, day: pd.Timestamp, spot: float, name: str
) -> tuple[pd.DataFrame, dict[str, int]]:
    """That day's sound quotes, with their ``days`` to expiry, and the counts of its others.

    ``name`` is the underlying's. An option that is only offered follows them, with no price and
    its ask as its ``spread``.
    """
    dates = raw["date"].fillna(day)
    if not (dates == day).any():
        raise InputError(
            f"The prices end on {day.date()}, and the chain has no quote of that day; its dates "
            f"run from {dates.min().date()} to {dates.max().date()}. Pass that day's chain, or end "
            "the prices on the chain's day with --as-of."
        )
    raw, others = _of_one_underlying(raw[dates == day].assign(date=day), name.upper())
    sieve = _Sieve(raw, pd.Series([spot], [day]), 1)
    for _ in range(2):
        quotes = sieve.drop("open to arbitrage", _bent(sieve.quotes))
    offered = raw[(raw["price"] == 0) & (raw["spread"] > 0)].assign(price=np.nan)
    quotes = pd.concat([quotes, offered])
    return quotes.assign(days=(quotes["expiry"] - day).dt.days), others | sieve.left_out


def _of_one_underlying(raw: pd.DataFrame, name: str) -> tuple[pd.DataFrame, dict[str, int]]:
    """A root with W or P added settles at another hour, and with a digit is adjusted."""
    roots = sorted(set(raw["root"]) - {""})
    plain = [x for x in roots if not (x[:-1] in roots and x[-1] in "WP123456789")]
    own = plain if len(plain) == 1 else [x for x in re.findall("[A-Z]+", name) if x in plain]
    if not roots:
        return raw, {}
    if not own:
        raise InputError(
            f"The chain is on {', '.join(plain[:6])}, and the prices are named {name!r}. Keep one "
            "underlying's quotes, or give the prices or their file its name."
        )
    main, weekly = raw["root"].isin([own[0], ""]), raw["root"].isin([own[0] + x for x in "WP"])
    twin = weekly & raw["expiry"].isin(raw["expiry"][main])
    counts = {f"not on {own[0]}": ~main & ~weekly, f"on an expiry that {own[0]} itself has": twin}
    return raw[main | (weekly & ~twin)], {cause: int(x.sum()) for cause, x in counts.items()}


def cleaned(raw: pd.DataFrame, spot: pd.Series, rate: float) -> Chain:
    sieve = _Sieve(raw, spot, 100)
    quotes, drop = sieve.quotes, sieve.drop
    quotes["years"] = (quotes["expiry"] - quotes["date"]).dt.days / 365
    quotes["side"], quotes["growth"] = (
        np.where(quotes["call"], 1.0, -1.0),
        np.exp(rate * quotes["years"]),
    )
    plain = implied(
        quotes.assign(forward=quotes["spot"] * quotes["growth"]), quotes["price"] * quotes["growth"]
    )
    quotes["delta"], quotes["density"] = plain["delta"], plain["density"]
    quotes = drop("stale", _stale(quotes))
    for _ in range(2):
        quotes = drop("open to arbitrage", _bent(quotes))
    quotes["forward"] = _forwards(quotes)
    quotes["vol"] = implied(quotes, quotes["price"] * quotes["growth"])["vol"]
    quotes = drop("outside the bounds that the spot sets", quotes["delta"].isna())
    quotes = drop("open to arbitrage", _falls_with_time(quotes))
    after = quotes.groupby(CONTRACT, sort=False)[["price", "row"]].shift(-1)
    quotes = quotes.assign(
        change=(after["price"] - quotes["price"]).where(after["row"] == quotes["row"] + 1)
    )
    return Chain(quotes.reset_index(drop=True), spot, rate, sieve.left_out)


def summary(left_out: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {cause}" for cause, count in left_out.items() if count) or "none"


def _stale(quotes: pd.DataFrame) -> pd.Series:
    """A price that stood still through a move that should have changed it clearly."""
    before = quotes.groupby(CONTRACT, sort=False)[["price", "spot", "delta"]].shift()
    due = (before["delta"] * (quotes["spot"] - before["spot"])).abs()
    return (quotes["price"] == before["price"]) & (
        due > np.maximum(0.1 * quotes["price"], TOLERANCE * quotes["spot"])
    )


def _bent(quotes: pd.DataFrame) -> pd.Series:
    """The worst offender in each butterfly or spread that costs less than nothing."""
    groups = quotes.groupby(["row", "expiry", "call"], sort=False)[["strike", "price"]]
    low, high, room = (
        groups.shift(),
        groups.shift(-1),
        TOLERANCE * quotes["spot"] + quotes["spread"].fillna(0),
    )
    share = (quotes["strike"] - low["strike"]) / (high["strike"] - low["strike"])
    excess = quotes["price"] - (low["price"] + share * (high["price"] - low["price"]))
    # A price that is too low bends its two neighbours, and is further off its own line than they.
    near = [excess.shift(k).where(side["price"].notna()) for k, side in ((1, low), (-1, high))]
    too_low = (near[0] > room) & (near[1] > room) & (excess < 0)
    too_high = (
        (excess > room) & ~too_low.shift(fill_value=False) & ~too_low.shift(-1, fill_value=False)
    )
    # At the far end, an option must not cost more than the one before it.
    inner = low["price"].where(quotes["call"], high["price"])
    return too_low | too_high | (excess.isna() & (quotes["price"] > inner + room))


def _falls_with_time(quotes: pd.DataFrame) -> pd.Series:
    """An option out of the money that costs more than the same one with a later expiry."""
    later = quotes.groupby(["row", "call", "strike"], sort=False)["price"].shift(-1)
    out = quotes["side"] * (quotes["strike"] - quotes["spot"]) > 0
    return out & (
        quotes["price"] > later + 2 * TOLERANCE * quotes["spot"] + quotes["spread"].fillna(0)
    )


def _forwards(quotes: pd.DataFrame) -> np.ndarray:
    """By put-call parity near the money, which knows dividends; else the spot with interest."""
    keys = ["row", "expiry"]
    near = quotes[(quotes["delta"].abs() - 0.5).abs() < 0.35]
    worth = (
        (near["side"] * near["price"] * near["growth"])
        .groupby([near[key] for key in (*keys, "strike")])
        .sum(min_count=2)
        .dropna()
    )
    forwards = (worth + worth.index.get_level_values("strike")).groupby(level=keys).median()
    found = forwards.reindex(pd.MultiIndex.from_frame(quotes[keys])).to_numpy()
    return np.where(found > 0, found, quotes["spot"] * quotes["growth"])
