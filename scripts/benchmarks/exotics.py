"""Exotics sold on real chains, and hedged to expiry with listed options bought at the sale."""

import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import torch

from hedging import BlackScholesDelta, Claim, EuropeanCall, EuropeanPut, hedge_book
from hedging.books import read_book
from hedging.files import Underlyings, read_chain
from hedging.hedges import TO_EXPIRY_PATHS, ToExpiry
from hedging.jobs.day_inputs import DayTerms, Stated
from hedging.jobs.day_markets import markets_of
from hedging.jobs.day_options import OptionHedges, PnL
from hedging.jobs.day_values import outlook_of, valued_book
from hedging.market import Prices, Snapshot, cleaned
from hedging.martingale import PathSource
from hedging.problem import Cleaner
from scripts.benchmarks.chains import Rows, as_typed, evenly, in_two_processes, ratio_rows
from scripts.benchmarks.desk import CHAINS, Market
from scripts.benchmarks.timing import seconds
from scripts.tables import markdown

SALES = {
    "50ETF, from 2020-09": 30,
    "S&P 100 calls, 2008": 25,
    "GGBR4, 2018 to 2023": 25,
    "SPY, 2021": 12,
    "SPXW, 2019": 6,
}
OPTIONS = 9
KINDS = ["down-and-in put", "up-and-out call", "digital", "lookback", "Asian"]
HEDGES = {"ours": "ours", "lognormal": "on lognormal paths", "one": "the delta with one option"}


def sold_exotics(folder: Path) -> Iterator[str]:
    yield _twenty_exotics(folder)
    sales = in_two_processes(_sales, [(name, folder) for name in SALES])
    counts = sales.groupby("chain").size() // len(KINDS)
    for title, paid in (("RMSE over the delta's", 0), ("after spreads", 1)):
        own = sales[sales["has spreads"]] if paid else sales
        errors = pd.DataFrame({x: own[x] - paid * own[f"{x} cost"] for x in HEDGES})
        squares = (errors.assign(delta=own["delta"]) ** 2).groupby(
            [own["chain"], own["kind"]], sort=False
        )
        logs = np.log(squares.mean()) / 2
        logs = logs[list(HEDGES)].sub(logs["delta"], axis=0)
        ratios = np.exp(logs.groupby("chain", sort=False).mean())
        yield markdown([title, "sales", *HEDGES.values()], ratio_rows(ratios, counts))
        if not paid:
            by_kind = np.exp(logs["ours"].groupby("kind", sort=False).mean())
            yield markdown(list(by_kind.index), [[f"{x:.2f}" for x in by_kind]])


def _book(spot: float, spread: float, expiry: pd.Timestamp) -> pd.DataFrame:
    """The `KINDS`, at the money. ``spread`` is the volatility · √time that places the barriers."""
    rows = [
        {"type": "put", "barrier": spot * math.exp(-spread), "barrier_type": "down-and-in"},
        {"type": "call", "barrier": spot * math.exp(1.2 * spread), "barrier_type": "up-and-out"},
        *({"type": kind} for kind in ("digital", "lookback", "asian")),
    ]
    return pd.DataFrame(rows).assign(strike=spot, expiry=expiry, quantity=-1)


def _expiries(raw: pd.DataFrame, spot: pd.Series, market: Market) -> pd.DataFrame:
    """For each date, the most quoted expiry of 35 to 100 days, if it has strikes enough."""
    quotes = cleaned(raw, spot, market.rate).quotes.dropna(subset="vol")
    quotes = quotes[quotes["days"].between(35, 100) & (quotes["expiry"] <= spot.index[-1])]
    quotes = quotes[quotes["date"] >= market.first].assign(place=lambda x: x["delta"] % 1)
    quotes = quotes.loc[(quotes["place"] - 0.5).abs().sort_values().index]
    found = quotes.groupby(["date", "expiry"]).agg(
        strikes=("strike", "nunique"),
        low=("place", "min"),
        high=("place", "max"),
        vol=("vol", "first"),
    )
    found = found[(found["strikes"] >= 5) & (found["low"] < 0.25) & (found["high"] > 0.75)]
    return found.loc[found.groupby("date")["strikes"].idxmax()].reset_index()


def _sales(name: str, folder: Path) -> Rows:
    """Each exotic's PnL under each hedge, as a share of the price's deviation to expiry."""
    market, rows = CHAINS[name], []
    spot, raw = market.read(folder)
    expiries = _expiries(raw, spot, market)
    for sale in expiries.loc[evenly(expiries.index, SALES[name])].itertuples():
        spread = sale.vol * math.sqrt((sale.expiry - sale.date).days / 365)
        book = _book(spot[sale.date], spread, sale.expiry)
        day = spot[: sale.date], book, as_typed(raw[raw["date"] == sale.date]), market
        snapshot, ours = _chosen(*day)
        with patch.object(PathSource, "_returns", lambda *given: 0.01 * PathSource._normal(*given)):
            lognormal = _chosen(*day)[1]
        real = RealPath(spot[sale.date :], snapshot, sale.vol)
        for kind, (mark, orders), (other, other_orders) in zip(KINDS, ours, lognormal, strict=True):
            claim = mark.position.instrument.claim
            owed, premium = real.owed(claim, sale.expiry), real.price(claim, sale.expiry)
            one, one_cost = real.vega_hedge(claim, sale.expiry)
            pnl = {
                "delta": premium - owed,
                "one": premium - owed + one,
                "one cost": one_cost,
                "ours": mark.value - owed + sum(map(real.bought, orders)),
                "ours cost": sum(order.cost for order in orders),
                "lognormal": other.value - owed + sum(map(real.bought, other_orders)),
                "lognormal cost": sum(order.cost for order in other_orders),
            }
            size = 1 if kind == "digital" else spread * snapshot.spot
            shared = {"chain": name, "kind": kind, "has spreads": bool(one_cost > 0)}
            rows.append(shared | {key: value / size for key, value in pnl.items()})
    return rows


def _chosen(
    closes: pd.Series, table: pd.DataFrame, quotes: pd.DataFrame, market: Market
) -> tuple[Snapshot, list[Any]]:
    """The mark and the orders that `hedge_book` gives for each row alone.

    These are its own stages, but the five rows share the paths, which saves most of the time.
    """
    prices, terms = Prices(Prices.by_day(closes), Cleaner(False)), DayTerms(rate=market.rate)
    underlyings = Underlyings(list(prices.closes), "", ())
    book = read_book(table, {}, underlyings, prices.today)
    (name,) = book.underlyings
    stated = {name: Stated(american=market.style == "american")}
    markets = markets_of(
        prices, underlyings, book, read_chain(quotes, {}).quotes, stated, terms.rate
    )
    valued, exotics = valued_book(
        book, markets, stated, outlook_of(book, markets, terms), {}, terms.seed
    )
    hedges, own, found = (
        OptionHedges.of(book, valued, exotics, terms, list(valued)),
        valued[name],
        [],
    )
    assert hedges.to_expiry is not None
    kept = ToExpiry(exotics.source.paths([name], exotics.marks[0].life.days, TO_EXPIRY_PATHS))
    for mark in exotics.marks:
        tomorrow = own.left_by_shares(mark.next_close([own.course])[0][:, None])[:, 0]
        alone = replace(
            hedges,
            tomorrow=PnL(-tomorrow, hedges.tomorrow.options),
            to_expiry=PnL(-kept.of_exotic(mark.life), hedges.to_expiry.options),
        )
        quantities = alone.best([OPTIONS], terms.trade_terms().steps)[OPTIONS]
        found.append((mark, alone.orders(quantities, valued)))
    return own.market, found


class RealPath:
    """The ``closes`` from a sale on, along which every claim is delta-hedged at one volatility."""

    def __init__(self, closes: pd.Series, market: Snapshot, volatility: float) -> None:
        self._closes = closes
        self._market = market
        self._volatility = volatility

    def _delta(
        self, claim: Claim, expiry: pd.Timestamp, more: float = 0.0
    ) -> tuple[BlackScholesDelta, torch.Tensor]:
        funding = self._market.stated
        path, days = torch.tensor(self._closes[:expiry].to_numpy())[None], funding.days_to(expiry)
        paid = float(np.clip(funding.rate - self._market.growth(days), -0.25, 0.25))
        terms = {
            "steps": path.shape[1] - 1,
            "maturity": days / 365,
            "rate": funding.rate,
            "dividend_yield": paid,
        }
        return BlackScholesDelta(claim, volatility=self._volatility + more, **terms), path

    def price(self, claim: Claim, expiry: pd.Timestamp, more: float = 0.0) -> float:
        """Black and Scholes's, with that much ``more`` volatility."""
        strategy, path = self._delta(claim, expiry, more)
        return float(strategy.premiums(path))

    def owed(self, claim: Claim, expiry: pd.Timestamp) -> float:
        """What the claim pays, less what its delta hedge gains."""
        strategy, path = self._delta(claim, expiry)
        return float(strategy.premiums(path) - strategy.pnl(path))

    def bought(self, order: Any) -> float:
        """The PnL of an order that is filled at the middle of its spread, and kept to expiry."""
        option, units = (
            replace(order.mark.position.instrument, american=False),
            order.mark.position.units,
        )
        return float(units * (self.owed(option.claim, option.expiry) - order.price) + order.cost)

    def vega_hedge(self, claim: Claim, expiry: pd.Timestamp) -> tuple[float, float]:
        """The PnL of the claim's vega in the option nearest the money, and its spread's cost."""
        assert self._market.chain is not None
        quotes = self._market.chain.sound
        quotes = quotes[quotes["expiry"] == expiry]
        near = quotes.loc[(quotes["strike"] - self._market.spot).abs().idxmin()]
        option = (EuropeanCall if near["call"] else EuropeanPut)(near["strike"])
        ours, its = (
            self.price(x, expiry, 0.01) - self.price(x, expiry, -0.01) for x in (claim, option)
        )
        pnl = ours / its * (self.owed(option, expiry) - near["price"])
        return pnl, abs(ours / its) * np.nan_to_num(near["spread"]) / 2


def _twenty_exotics(folder: Path) -> str:
    """The time for four expiries of each of five types, against a whole day of SPXW's quotes."""
    market = CHAINS["SPXW, 2019"]
    spot, raw = market.read(folder)
    today = raw["date"].max()
    spot, quotes = spot[:today], as_typed(raw[raw["date"] == today])
    level, started = spot.iloc[-1], today - pd.DateOffset(months=3)
    kinds = [
        {"type": "put", "strike": level, "barrier": 0.85 * level, "barrier_type": "down-and-in"},
        {"type": "asian", "strike": level, "start": started},
        {"type": "lookback", "strike": level},
        {"type": "variance swap", "strike": 16, "start": started},
        {"type": "autocallable", "coupon": 0.06, "barrier": 0.7, "frequency": "monthly"},
    ]
    expiries = [today + pd.DateOffset(months=months) for months in (3, 6, 9, 12)]
    book = pd.DataFrame([kind | {"expiry": expiry} for kind, expiry in product(kinds, expiries)])
    book = book.assign(quantity=-100, multiplier=100)
    in_python = seconds(
        lambda: hedge_book(spot, book, quotes=quotes, rate=market.rate, max_options=5), 1
    )
    with tempfile.TemporaryDirectory() as scratch:
        spot.to_csv(Path(scratch, "prices.csv"))
        book.to_csv(Path(scratch, "book.csv"), index=False)
        quotes.to_csv(Path(scratch, "chain.csv"), index=False)
        command = [
            sys.executable,
            "-m",
            "hedging",
            "prices.csv",
            "--book",
            "book.csv",
            "--out",
            "today",
        ]
        command += ["--quotes", "chain.csv", "--rate", str(market.rate), "--max-options", "5"]
        by_command = seconds(
            lambda: subprocess.run(command, cwd=scratch, check=True, capture_output=True), 1
        )
    row = [str(len(book)), f"{len(quotes):,}", f"{in_python:.0f} s", f"{by_command:.0f} s"]
    return markdown(["exotics", "quotes", "from Python", "by the command"], [row])
