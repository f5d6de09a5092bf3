"""Books of four options on real chains, hedged for a day with two others by `hedge_book`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from hedging import hedge_book
from hedging.market import cleaned
from scripts.benchmarks.chains import Rows, as_typed, evenly, in_two_processes, ratio_rows
from scripts.benchmarks.desk import CHAINS, Market
from scripts.tables import markdown

DAYS, ROWS, FEWEST_QUOTES = 60, 4, 12


def books_with_options(folder: Path) -> Iterator[str]:
    days = in_two_processes(_days, [(name, folder) for name in CHAINS])
    counts = days.groupby("chain").size()
    head = [
        "days",
        "ours over the delta's",
        "the vega hedge's over the delta's",
        "ours over the vega hedge's",
    ]
    for title, paid in (("RMSE", 0), ("after spreads", 1)):
        own = days[days["has spreads"]] if paid else days
        errors = pd.DataFrame({x: own[x] - paid * own[f"{x} cost"] for x in ("ours", "vega")})
        rmse = (errors.assign(delta=own["delta"]) ** 2).groupby(
            own["chain"], sort=False
        ).mean() ** 0.5
        ratios = [
            rmse["ours"] / rmse["delta"],
            rmse["vega"] / rmse["delta"],
            rmse["ours"] / rmse["vega"],
        ]
        yield markdown([title, *head], ratio_rows(pd.concat(ratios, axis=1), counts))


def _usable(raw: pd.DataFrame, spot: pd.Series, market: Market) -> pd.DataFrame:
    """The options that the next day quotes too, in the units of their own day."""
    quotes = cleaned(raw, spot, market.rate).quotes
    quotes = quotes[(quotes["date"] >= market.first) & quotes["change"].notna()]
    quotes = quotes[quotes["delta"].abs().between(0.1, 0.6) & quotes["days"].between(14, 200)]
    quotes = quotes[quotes.groupby("date")["date"].transform("size") >= FEWEST_QUOTES]
    in_money = ["strike", "price", "spread", "change", "forward"]
    quotes[in_money] = quotes[in_money].mul(quotes["listed"] / quotes["strike"], axis=0)
    return quotes.assign(vega=quotes["forward"] * quotes["density"] * quotes["years"] ** 0.5)


def _days(name: str, folder: Path) -> Rows:
    """Each day's PnLs, for each unit of the book's vega. The chain lacks the book's own options."""
    market, rng, hedger, rows = CHAINS[name], np.random.default_rng(0), None, []
    spot, raw = market.read(folder)
    quotes = _usable(raw, spot, market)
    for date in evenly(quotes["date"].unique(), DAYS) if len(quotes) else []:
        today, row = quotes[quotes["date"] == date], spot.index.get_loc(date)
        move = spot.iloc[row + 1] - spot.iloc[row]
        today = today.iloc[rng.permutation(len(today))]
        today = today.assign(left=today["change"] - today["delta"] * move, half=today["spread"] / 2)
        sold, others = today[:ROWS], today[ROWS:]
        book = as_typed(sold).drop(columns="date").assign(quantity=-1, style=market.style)
        day = hedge_book(
            spot.iloc[: row + 1],
            book,
            quotes=as_typed(others),
            rate=market.rate,
            max_options=2,
            hedger=hedger,
            seed=int(row),
        )
        hedger, vega = day.hedger, sold["vega"].sum()
        bought = day.hedges.assign(
            call=day.hedges["type"] == "call", strike=day.hedges["strike"].round(6)
        )
        bought = bought.merge(others.round({"strike": 6}), on=["expiry", "strike", "call"])
        assert len(bought) == len(day.hedges)
        # The textbook buys the book's vega at the money, near the book's own expiry.
        life = sold["vega"] @ sold["years"] / vega
        away = np.log(others["strike"] / others["forward"]) / others["vol"] / others["years"] ** 0.5
        near = others.loc[(away.abs() + 2 * np.log(others["years"] / life).abs()).idxmin()]
        pnl = {
            "delta": -sold["left"].sum(),
            "vega": vega / near["vega"] * near["left"] - sold["left"].sum(),
            "vega cost": vega / near["vega"] * np.nan_to_num(near["half"]),
            "ours": bought["quantity"] @ bought["change"] + day.trade * move - sold["change"].sum(),
            "ours cost": day.cost,
        }
        shared = {"chain": name, "has spreads": bool(near["half"] > 0)}
        rows.append(shared | {key: value / vega for key, value in pnl.items()})
    return rows
