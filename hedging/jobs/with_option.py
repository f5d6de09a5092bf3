"""A claim hedged with the underlying alone, and with a listed option beside it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.hedges import NO_SPREAD_COST, fair_premiums
from hedging.instruments import Option
from hedging.market import CONTRACT, QuotedMarket
from hedging.pricing import Formula
from hedging.problem import Accounts, Claim, Risk
from hedging.risk import Scores, scored
from hedging.scenarios import DailyOutlooks, without_drift
from hedging.strategies import DeepHedger, accounts, fit
from hedging.valuation import along
from sbts_torch.base import keyed_generator
from sbts_torch.cleaning import long_gaps
from sbts_torch.errors import InputError

PATHS, STARTS = 20_000, 250


class TooFewOptionsError(InputError):
    """No option lasts long enough, on enough dates, to hedge the claim."""


@dataclass(frozen=True)
class OptionGain:
    """``starts`` are the rows of the sales; ``marked`` is the share of marks that are quotes."""

    hedger: DeepHedger
    starts: list[int]
    scores: Scores
    option_cost: float
    marked: float


def choices(market: QuotedMarket, steps: int) -> pd.DataFrame:
    """For each day, the option nearest the money of the first expiry that outlasts the claim."""
    quotes = market.chain.quotes
    lasting = quotes[
        (quotes["years"] > (steps + 3) * market.interval)
        & quotes["vol"].notna()
        & quotes["delta"].abs().between(0.2, 0.8)
    ]
    lasting = lasting[~market.surfaces.factors[:, 0].isnan().numpy()[lasting["row"]]]
    ranked = lasting.assign(away=np.log(lasting["strike"] / lasting["forward"]).abs())
    return ranked.sort_values(
        ["row", "expiry", "away", "call"], ascending=[True, True, True, False]
    ).drop_duplicates("row")


def _channels(pick: Any, side: float, spot: Tensor, option: Tensor, level: Tensor) -> Tensor:
    """The spot and the option; then the volatility, and the option's moneyness, life and side."""
    facts = [(pick.strike / spot).log(), spot.new_tensor(pick.years), spot.new_tensor(side)]
    return torch.stack(torch.broadcast_tensors(spot, option, level, *facts), -1)


def training_paths(outlooks: DailyOutlooks, picks: pd.DataFrame, steps: int, seed: int) -> Tensor:
    """From across the training dates, each with the strike and expiry that were chosen then.

    Half have the call and half the put, since a later date may quote only the other.
    """
    market = outlooks.market
    picks = picks.iloc[:: -(-len(picks) // STARTS)]
    half, parts = -(-min(PATHS, 2_000_000 // steps) // (2 * len(picks))), []
    for pick in picks.itertuples():
        course = outlooks.course(pick.row, 2 * half, steps, pick.vol)
        funding = replace(course.stated, dividend_yield=market.yield_of(pick.Index))
        level = market.factors[pick.row, 0].exp() * course.level(pick.days)
        for side, rows in ((1, slice(half)), (-1, slice(half, None))):
            formula = Formula(Option("", side, pick.strike, pick.expiry), funding)
            option = along(formula, pick.vol, course, steps, surprised=True).value
            parts.append(_channels(pick, side, course.prices, option, level)[rows])
    paths = torch.cat(parts)
    paths[..., :2] /= paths[:, :1, :1].clone()
    elapsed = torch.arange(steps + 1, device="cpu").double() * market.interval
    discount = (-market.chain.rate * elapsed).exp()
    paths[..., 1] = without_drift(paths[..., 1], paths[..., 1:], discount)
    return paths[torch.randperm(len(paths), generator=keyed_generator(seed, 5), device="cpu")]


def _real_windows(market: QuotedMarket, picks: pd.DataFrame, steps: int) -> tuple[Tensor, float]:
    """Marked at the quotes; on a day without one, the last quote moves with the surface."""
    quotes, windows, quoted = market.chain.quotes, [], 0
    histories = quotes.groupby(CONTRACT, sort=False).indices
    rows, prices = quotes["row"].to_numpy(), market.chain.column("price")
    for pick in picks.itertuples():
        own = histories[tuple(getattr(pick, name) for name in CONTRACT)]
        days = np.arange(pick.row, pick.row + steps + 1)
        last = own[np.searchsorted(rows[own], days, "right") - 1]
        marks, is_quoted = prices[last], rows[last] == days
        if not is_quoted.all():
            marks = torch.where(torch.from_numpy(is_quoted), marks, market.moved(last, days))
        level = market.factors[days, 0].exp()
        windows.append(_channels(pick, pick.side, market.spot[days], marks, level))
        quoted += int(is_quoted.sum())
    return torch.stack(windows), quoted / len(windows) / (steps + 1)


def option_gain(
    outlooks: DailyOutlooks,
    claim: Claim,
    risk: Risk,
    *,
    steps: int,
    cost: float,
    option_cost: float | None,
    seed: int,
    epochs: int,
) -> OptionGain:
    market = outlooks.market
    picks = choices(market, steps)
    early = picks[(picks["row"] < market.cut) & (picks["row"] >= market.first + 20)]
    late = picks[(picks["row"] >= market.cut) & (picks["row"] + steps < len(market.spot))]
    for gap in long_gaps(market.chain.spot.index.as_unit("us").asi8, dated=True):
        late = late[~late["row"].between(gap + 1 - steps, gap)]
    if len(early) < 10 or len(late) < 2 * steps:
        raise TooFewOptionsError(
            f"An option near the money outlasts {steps} steps on {len(early)} training dates and "
            f"{len(late)} test dates, and 10 and {2 * steps} are needed. Pass fewer --steps."
        )
    if option_cost is None:
        halves = (early["spread"] / early["price"] / 2).dropna()
        option_cost = float(halves.median()) if len(halves) else NO_SPREAD_COST
    paths = training_paths(outlooks, early, steps, seed)
    windows, marked = _real_windows(market, late, steps)
    terms: dict[str, Any] = {
        "maturity": steps * market.interval,
        "rate": market.chain.rate,
        "dividend_yield": market.dividend_yield,
        "relative": True,
    }
    fair = fair_premiums(claim, windows[..., :1], steps=steps, **terms)
    terms |= {"risk": risk, "state_premium": True}
    hedgers = {
        "with_option": (
            DeepHedger(claim, steps, cost=(cost, option_cost), instruments=1, signals=4, **terms),
            [0, 1, 2, 3, 4, 5],
        ),
        "stock_only": (DeepHedger(claim, steps, cost=cost, signals=1, **terms), [0, 2]),
    }
    books: dict[str, Accounts] = {}
    for name, (hedger, channels) in hedgers.items():
        fit(hedger, paths[..., channels].float(), seed, epochs=epochs)
        books[name] = accounts(hedger, windows[..., channels])
    return OptionGain(
        hedgers["with_option"][0],
        late["row"].tolist(),
        scored(books, risk, steps, seed, fair),
        option_cost,
        marked,
    )
