"""From raw quotes to those that can be trusted, each with its forward and implied volatility.

No rule here looks at a later date than the quote's own.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.formulas import delta_and_density, implied_spread
from hedging.market.forwards import daily_forwards
from hedging.market.parity import interest
from hedging.market.roots import of_one_underlying
from hedging.market.splits import without_splits
from hedging.market.unsound import CONTRACT, TOLERANCE, bent, falls_with_time, stale
from hedging.pricing import YEAR, days_to, weekend_of
from hedging.problem import Cleaner
from sbts_torch.errors import DataWarning, InputError

LONGEST_PAUSE = 12
"""Calendar days between two rows. Past a market's longest holiday, dates are missing."""


@dataclass(frozen=True)
class Chain:
    """``quotes`` are sorted by date and contract, and ``left_out`` counts the others by cause.

    A quote's ``row`` is its date's in ``spot``, and ``years`` run to its expiry. ``vol`` is implied
    at its ``forward``, and ``delta`` is in the spot. ``change`` is that of its price by the next
    row, wherever that has a price, sound or not: to choose among those would be hindsight.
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


class Sieve:
    """Quotes, and the count of those dropped for each cause."""

    def __init__(
        self, raw: pd.DataFrame, spot: pd.Series, weekend: tuple[int, ...], least: int
    ) -> None:
        """Drops what is no quote at all, and gives the rest their ``days`` and ``years``."""
        self.left_out: dict[str, int] = {}
        days = days_to(raw["expiry"], raw["date"], weekend)
        raw = raw.assign(row=spot.index.get_indexer(raw["date"]), days=days, years=days / YEAR)
        self.quotes = raw.sort_values(["date", *CONTRACT], kind="stable")
        quotes = self.drop("blank", self.quotes["price"].isna())
        quotes = self.drop("on a date with no price", quotes["row"] < 0)
        quotes = self.drop("with no trade that day", ~quotes["traded"])
        quotes = self.drop("expired", quotes["days"] <= 0)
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


def cleaned(
    raw: pd.DataFrame,
    spot: pd.Series,
    rate: float | None = None,
    dividend_yield: float = 0.0,
    cleaner: Cleaner | None = None,
) -> Chain:
    """``spot`` is named for its underlying. Parity corrects the yield, and finds any ``rate``."""
    raw, others = of_one_underlying(raw, str(spot.name))
    raw, spot = without_splits(raw, spot, cleaner)
    sieve = Sieve(raw, spot, weekend_of(spot.index), 100)
    quotes, drop = sieve.quotes, sieve.drop
    quotes["side"] = np.where(quotes["call"], 1.0, -1.0)
    rate = interest(quotes, dividend_yield) if rate is None else rate
    quotes["growth"] = np.exp(rate * quotes["years"])
    after = quotes.groupby(CONTRACT, sort=False)[["price", "row", "date"]].shift(-1)
    soon = (after["date"] - quotes["date"]).dt.days <= LONGEST_PAUSE
    quotes["change"] = (after["price"] - quotes["price"]).where(
        soon & (after["row"] == quotes["row"] + 1)
    )
    # A first valuation tells what is stale, and the second rests on sound quotes alone.
    quotes = drop("stale", stale(_valued(quotes, rate, dividend_yield)))
    for _ in range(2):
        quotes = drop("open to arbitrage", bent(quotes))
    sieve.quotes = _valued(quotes, rate, dividend_yield)
    _check_fit(sieve.quotes, spot)
    quotes = drop("far from the price by parity", sieve.quotes["forward"].isna())
    quotes = drop("outside the bounds that the forward sets", quotes["delta"].isna())
    quotes = drop("open to arbitrage", falls_with_time(quotes))
    spot = spot[: quotes["date"].iloc[-1] + pd.Timedelta(days=LONGEST_PAUSE)]
    return Chain(quotes.reset_index(drop=True), spot, rate, others | sieve.left_out)


def _valued(quotes: pd.DataFrame, rate: float, dividend_yield: float) -> pd.DataFrame:
    """An option with no time value, to within its noise, has no volatility but a delta."""
    worth = quotes["price"] * quotes["growth"]
    quotes = implied(quotes.assign(forward=daily_forwards(quotes, rate, dividend_yield)), worth)
    paid = quotes["side"] * (quotes["forward"] - quotes["strike"])
    room = TOLERANCE * quotes["spot"] + quotes["spread"].fillna(0)
    bare = quotes["vol"].isna() & (paid > 0) & ((worth - paid).abs() <= room)
    kept = quotes["forward"] / quotes["spot"] / quotes["growth"]
    return quotes.assign(
        delta=kept * quotes["delta"].mask(bare, quotes["side"]),
        density=kept * quotes["density"].mask(bare, 0),
    )


def _check_fit(quotes: pd.DataFrame, spot: pd.Series) -> None:
    """Refuse quotes that cannot be on these prices, and warn of those that may not be."""
    if (far := quotes["forward"].isna()).mean() > 0.2:
        raise InputError(
            f"By put-call parity {far.mean():.0%} of the quotes have a forward far from the price, "
            f"first on {quotes['date'][far].iloc[0].date()}. Pass the price as it traded, of the "
            "chain's own underlying, and any large yield with --dividend-yield. For options on a "
            "future, as the VIX's are, pass that future's prices."
        )
    moves = np.log(spot[quotes["date"].iloc[0] : quotes["date"].iloc[-1]]).diff()
    realised = moves.std() * 252**0.5
    near = quotes[np.abs(np.log(quotes["strike"] / quotes["spot"])).rank(pct=True) <= 0.2]
    if (wide := (near["spread"] / near["price"]).fillna(0).median()) > 1:
        raise InputError(
            f"Nearest the money, the ask less the bid is usually {wide:.0%} of their mean. Give "
            "both in one unit, or a column of prices in their place."
        )
    if not realised / 5 < (usual := np.nan_to_num(near["vol"].median())) < 5 * realised:
        raise InputError(
            f"The options nearest the money imply a volatility of {usual:.1%}, and the prices have "
            f"{realised:.1%}. Give the quotes for one unit and in the strikes' currency: multiply "
            "those in coin by the coin's price."
        )
    due = quotes["delta"] * spot.diff().shift(-1).to_numpy()[quotes["row"]]
    following = quotes["change"].corr(due.where(quotes["delta"].abs() > 0.2), "spearman")
    if following < 0.5:
        raise InputError(
            f"The options' daily changes hardly follow the price's: their correlation is "
            f"{following:.2f}. Pass the prices of the chain's own underlying, at the quotes' time "
            "of day and under the same dates."
        )
    if (outside := (quotes["delta"].isna() & ~far).mean()) > 0.05:
        warnings.warn(
            f"{outside:.0%} of the quotes are outside their no-arbitrage bounds. Check that the "
            "prices are the chain's own, as traded, and pass its --rate and --dividend-yield.",
            DataWarning,
            stacklevel=3,
        )


def summary(left_out: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {cause}" for cause, count in left_out.items() if count) or "none"
