"""The options that weighted paths must reprice, and the trades in them that say so.

All is in units of each expiry's forward, in which the underlying is a martingale from 1.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.formulas import black
from hedging.market import implied
from hedging.pricing import YEAR
from hedging.scenarios import Calendar

NO_SPREAD = 0.02
"""A price with no bid and ask is taken to be right within this share of its volatility."""
LEAST_TOLERANCE = 1e-5
"""Of the forward. A tick is seldom less."""
GROUP = 0.4
"""Strikes within so many deviations of each other are one trade, in which their noise cancels."""
FEWEST_PAYING = 10
"""A trade that pays on fewer paths is left out, since they alone would have to carry its price."""


def targets_of(quotes: pd.DataFrame, calendar: Calendar, steps: int) -> pd.DataFrame:
    """Those `as_european` ``quotes`` that expire within so many ``steps``.

    Each gets its ``step``, its ``moneyness``, which is the strike over the forward, and its
    ``target`` and ``tolerance`` as shares of the forward.
    """
    by_days = {days: calendar.steps_to(days) for days in quotes["days"].unique().tolist()}
    quotes = quotes.assign(step=quotes["days"].map(by_days))
    quotes = quotes[quotes["step"] <= steps]
    by_volatility = NO_SPREAD * quotes["density"] * quotes["vol"] * quotes["years"] ** 0.5
    half_spread = quotes["spread"] / 2 / quotes["forward"]
    return quotes.assign(
        moneyness=quotes["strike"] / quotes["forward"],
        target=quotes["worth"] / quotes["forward"],
        tolerance=half_spread.where(half_spread > 0, by_volatility).clip(lower=LEAST_TOLERANCE),
    )


def flat_targets(spread: float, days: int, step: int) -> pd.DataFrame:
    """Options of one expiry on a forward of 1, whose volatility · √time is that ``spread``."""
    away = torch.arange(-2.5, 2.6, 0.5, dtype=torch.float64, device="cpu")
    strikes, sides = (away * spread).exp(), torch.where(away < 0, -1, 1)
    prices = black(torch.ones_like(away), strikes, torch.full_like(away, spread), sides).numpy()
    options = pd.DataFrame({"strike": strikes.numpy(), "side": sides.numpy(), "price": prices})
    options = options.assign(days=days, years=days / YEAR, step=step, forward=1.0, expiry=pd.NaT)
    return implied(options, options["price"]).assign(
        moneyness=options["strike"], target=prices, tolerance=LEAST_TOLERANCE, spread=0.0
    )


def payoffs(targets: pd.DataFrame, growth: Tensor) -> Tensor:
    """What those options of one expiry pay at each ``growth``. Shape: ``[paths, options]``."""
    strike, side = growth.new_tensor(targets[["moneyness", "side"]].to_numpy(float)).T
    return (growth[:, None] - strike).mul_(side).relu_()


def option_trades(
    targets: pd.DataFrame, growth: Tensor, fewest: int = FEWEST_PAYING
) -> Iterator[tuple[Tensor, Tensor]]:
    """For each expiry, the gains of buying its options, ``[paths, trades]``, and their tolerances.

    Shape: ``growth`` is ``[paths, steps + 1]``.
    """
    for (_, step), own in targets.groupby(["days", "step"]):
        deviation = (own["vol"] * own["years"] ** 0.5)[own["density"].idxmax()]
        away = np.log(own["moneyness"]) / deviation
        # Far out the strikes are grouped more widely, since few paths tell them apart.
        groups = np.floor(3 * np.arcsinh(away / 3) / GROUP)
        shares = pd.get_dummies(groups, dtype=float).div(own["tolerance"], axis=0)
        shares = growth.new_tensor((shares / shares.sum()).to_numpy())
        paid = payoffs(own, growth[:, step]) @ shares
        prices, tolerances = growth.new_tensor(own[["target", "tolerance"]].to_numpy()).T @ shares
        is_reached = (paid > 0).sum(0) >= fewest
        yield (paid - prices)[:, is_reached], tolerances[is_reached]
        # The forward itself, so that calls and puts keep their parity.
        yield growth[:, step, None] - 1, growth.new_zeros(1)


def repriced(targets: pd.DataFrame, growth: Tensor, weights: Tensor) -> pd.Series:
    """Each option's mean payoff under those weights, as a share of its forward."""
    found = pd.Series(np.nan, targets.index)
    for step, own in targets.groupby("step"):
        found[own.index] = (weights.float() @ payoffs(own, growth[:, step])).double().numpy()
    return found


def at_the_money(targets: pd.DataFrame) -> dict[int, float]:
    """By step, the volatility · √time at the forward, from the nearest quotes."""
    found = {}
    for step, own in targets.groupby("step"):
        spreads = own["vol"] * own["years"] ** 0.5
        away = np.log(own["moneyness"]) / spreads
        if away.abs().min() < 2:
            nearness = torch.tensor(away.to_numpy(), device="cpu").square().mul(-8).softmax(0)
            found[int(step)] = float(nearness.numpy() @ spreads)
    return found
