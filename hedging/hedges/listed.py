"""Each listed option hedged for a day with the underlying, marked at the next day's quote."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.formulas import black
from hedging.hedges.learning import Outcomes
from hedging.market import MONTH, Chain, QuotedMarket, volatility
from hedging.pricing import YEAR
from hedging.scenarios import Course, DailyOutlooks
from sbts_torch.base import Array

SCENARIOS = 500
AT_ONCE = 128
"""Contracts priced together, whose scenarios then stay in the processor's cache."""
TRIALS = 750
"""The training dates on which the generator's hedge is tried, to learn how far to trust it."""
STRATEGIES = ("generated", "delta", "hull_white", "hull_white_refitted", "no_generator")
REFIT_HALF_LIVES = (np.inf, 30.0)
"""The refitted rival is the mean of a fit on all earlier dates, and one on the recent ones."""
SHAPE_DOUBT, STATE_DOUBT = (3.0, 10.0, 10.0), 50.0
"""In days, toward the plain delta: of Hull and White's three terms, and of those for the state."""
TREND_HALF_LIVES, SKEW_HALF_LIFE = (3, 10), 120
RECENT, MIXING = (5.0, 20.0), (500.0, 100.0)
"""The half-life and the doubt, in days, of the last week's correction and of the weights."""


def judged(quotes: pd.DataFrame) -> pd.Series:
    """As Hull and White do: two weeks to run, a delta from 0.05 to 0.95, and a next quote."""
    return in_scope(quotes) & quotes["change"].notna()


def in_scope(quotes: pd.DataFrame) -> pd.Series:
    return (quotes["years"] >= 14 / 365) & quotes["delta"].abs().between(0.05, 0.95)


def errors(chain: Chain, positions: pd.DataFrame) -> pd.DataFrame:
    """``(ΔC - h ΔS) / S`` of each strategy, for the judged quotes among ``positions``."""
    quotes = chain.quotes.loc[positions.index]
    quotes = quotes[judged(quotes)]
    move = chain.spot.to_numpy()[quotes["row"] + 1] - quotes["spot"]
    held = positions.loc[quotes.index, list(STRATEGIES)]
    return held.mul(move, axis=0).rsub(quotes["change"], axis=0).div(quotes["spot"], axis=0)


def positions(
    outlooks: DailyOutlooks, track: Callable[[list[int]], Iterable[int]] = iter
) -> pd.DataFrame:
    """Each strategy's units of the underlying against one short option, for the test's quotes.

    ``generator_weight`` follows them: the share of `generated` that is the generator's own hedge.
    """
    market = outlooks.market
    quotes, cut = market.chain.quotes, market.cut
    dates = quotes["row"].unique()
    start = max(dates[dates < cut][-TRIALS:][0], market.first + 20)
    slopes = _least_variance(outlooks, dates[dates >= start].tolist(), track)
    move = market.chain.spot.pct_change().shift(-1).to_numpy()[quotes["row"]]
    table = quotes[["row", "call", "years", "delta", "density"]].assign(
        move=pd.Series(move).where(judged(quotes), 0),
        left=(quotes["change"] / quotes["spot"] - quotes["delta"] * move).where(judged(quotes), 0),
        generator=(slopes - quotes["delta"]).fillna(0),
    )
    states = _states(market)
    found = pd.concat(_of_one_type(own, states, cut) for _, own in table.groupby("call"))
    return found.sort_index()[quotes["row"] >= cut]


def _of_one_type(table: pd.DataFrame, states: Array, cut: int) -> pd.DataFrame:
    """Calls and puts learn apart, since quotes from another moment than the close part them."""
    row, delta, density = (table[name].to_numpy() for name in ("row", "delta", "density"))
    past = Outcomes(row, table["move"].to_numpy(), table["left"].to_numpy())
    # Vega / (S √T) times a parabola in the delta, which is centred so that each term can shrink.
    shape = density[:, None] * np.vander(delta + np.where(table["call"], -0.5, 0.5), 3, True)
    # A training quote's next day must be a training day too.
    early = row < cut - 1
    fitted = np.linalg.lstsq((shape * past.move[:, None])[early], past.left[early])[0]
    life = np.log(6 * table["years"].clip(lower=14 / 365))
    terms = np.hstack([shape, density[:, None] * np.column_stack([life, states[row]])])
    doubts = np.pad(SHAPE_DOUBT, (0, terms.shape[1] - 3), constant_values=STATE_DOUBT)
    by_state = past.regressed(terms, np.inf, doubts)
    hedges = np.column_stack(
        [
            np.zeros_like(delta),
            past.regressed(shape, np.inf, SHAPE_DOUBT),
            by_state,
            past.regressed(np.column_stack([density, delta]), *RECENT, by_state),
            table["generator"],
        ]
    )
    weights = past.weights(hedges, *MIXING)
    found = {
        "generated": (weights * hedges).sum(1),
        "delta": 0,
        "hull_white": shape @ fitted,
        "hull_white_refitted": np.mean([past.regressed(shape, x, 0) for x in REFIT_HALF_LIVES], 0),
        "no_generator": (past.weights(hedges[:, :-1], *MIXING) * hedges[:, :-1]).sum(1),
    }
    held = {name: delta + found[name] for name in STRATEGIES}
    return pd.DataFrame(held | {"generator_weight": weights[:, -1]}, table.index)


def _states(market: QuotedMarket) -> Array:
    """For each row, two trends of the spot in implied deviations, and the skew less its usual.

    Implied volatility follows the size of a trend, so a move that extends one raises it.
    """
    daily = market.factors[:-1, 0].exp() * market.interval**0.5
    moves = pd.Series([0.0, *(market.spot.log().diff() / daily).clamp(-4, 4).tolist()])
    moves = moves.where(moves.index > market.first).fillna(0)
    trends = [moves.ewm(halflife=x).mean() * (2 * x / np.log(2)) ** 0.5 for x in TREND_HALF_LIVES]
    month, flattening = market.factors.new_tensor(2 * MONTH), market.surfaces.flattening
    low, high = (
        volatility(market.factors, x * month.sqrt(), month, flattening).numpy() for x in (-0.1, 0.1)
    )
    skew = pd.Series((high - low) / 0.2)
    return np.column_stack([*trends, skew - skew.ewm(halflife=SKEW_HALF_LIFE).mean()])


def _least_variance(
    outlooks: DailyOutlooks, dates: list[int], track: Callable[[list[int]], Iterable[int]]
) -> Array:
    """The slope of each option's price on the spot's, over generated next days; or NaN."""
    market = outlooks.market
    quotes = market.chain.quotes
    is_needed = judged(quotes) | (quotes["row"] >= market.cut)
    # An option with no time value, or none by the next close, has only its delta.
    needed = np.flatnonzero(is_needed & quotes["vol"].notna() & (quotes["days"] > 4))
    rows = quotes["row"].to_numpy()[needed]
    columns = quotes[["days", "strike", "side", "forward", "vol"]].to_numpy(np.float64)
    slopes = np.full(len(quotes), np.nan)
    for date in track(dates):
        first, last = np.searchsorted(rows, [date, date + 1])
        if first == last:
            continue
        # Each day and its mirror image: a few dates' skewness is noise, which gamma would magnify.
        course = outlooks.course(date, SCENARIOS, 1, mirrored=True)
        for some in np.array_split(needed[first:last], -(-(last - first) // AT_ONCE)):
            slopes[some] = _slopes(course, course.prices.new_tensor(columns[some])).numpy()
    return slopes


def _slopes(course: Course, quotes: Tensor) -> Tensor:
    """For ``quotes`` that are rows of days to expiry, strike, side, forward and volatility."""
    days, strike, side, forward, implied = quotes.T
    expiries, places = days.long().unique(return_inverse=True)
    shares = torch.stack([course.variance_left(1.0, int(x), 2, False)[:, 1] for x in expiries], 1)
    spread = implied * (shares[:, places].clamp(min=1e-9) * days / YEAR).sqrt()
    spot, move = course.prices[0, 0], course.prices[:, 1] - course.prices[:, 1].mean()
    prices = black(forward * (1 + move[:, None] / spot), strike, spread, side)
    discount = (-course.stated.rate * days / YEAR).exp()
    return discount * (move @ prices) / move.square().sum()
