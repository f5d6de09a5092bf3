"""Today's trade in each underlying: the first of a hedge that is learnt on the book's next days.

Each underlying's options are hedged with that underlying alone. All these problems are scaled to
one size, so that one `DeepHedger` learns how to trade on the later days of all. Today's trade is
then the one with the least risk, given that later trading.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from hedging.policies import Plan, follow
from hedging.pricing import YEAR
from hedging.problem import Marked, MarkedPaths, Market, Risk
from hedging.scenarios import Course, without_drift
from hedging.strategies import DeepHedger, fit
from hedging.valuation import Mark, along
from sbts_torch.errors import InputError

BATCH, ROUNDS_ON_REUSE = 1024, 1
LEFT_OVER = 0.003
"""A book's size is the notional of which the delta hedge leaves this deviation, as it does of
options near the money in ten days. So rows that cancel, or are worth nothing, add nothing."""
FAR = 100
"""So many times an exposure's size is a position outside any no-trade band."""
RAREST = 0.0005
"""Each step's outcomes are capped at this share of the paths, so that no trade rests on a few."""


@dataclass(frozen=True)
class TradeTerms:
    """What a trade costs as a share of its value, what it minimises, and how often one is made."""

    cost: float
    risk: Risk
    rebalance_every: int

    @property
    def steps(self) -> int:
        """The steps to hedge on: enough for a trade's cost to be weighed against its use."""
        return max(10, 3 * self.rebalance_every)


class Exposure(NamedTuple):
    """What the options on one underlying leave to hedge, beyond holding today's plain delta.

    ``paths`` are discounted, and their price includes the dividends, so they know no carry. That
    price is a share of today's, and a position of 1 stands for ``size`` units of the underlying.
    """

    paths: MarkedPaths
    size: float
    plain_holding: float
    years: float


def greeks_along(marks: Iterable[Mark], course: Course) -> Tensor:
    """The value, delta and gamma of those positions. Shape: ``[3, paths, steps + 1]``."""
    total, steps = course.prices.new_zeros(3, *course.prices.shape), len(course.days) - 1
    for mark in marks:
        # The hedger learns in float32 too.
        own = along(mark.formula, mark.volatility, course, steps, dtype=torch.float32)
        total.add_(torch.stack(own), alpha=mark.position.units)
    return total


def exposure_of(greeks: Tensor, course: Course) -> Exposure:
    """The liability that positions with those `greeks_along` the course are to their holder."""
    prices = course.prices
    spot = float(prices[0, 0])
    discount = (-course.stated.rate * course.days.double() / YEAR).exp()
    interest = prices[:, :-1] * (discount[:-1] / discount[1:] - 1)
    moves = (course.gains.diff() - interest) * discount[1:]
    value, delta, gamma = -greeks
    left = _unforeseen((value * discount).diff() - delta[:, :-1] * moves, gamma, prices)
    plain = float(delta[0, 0])
    delta = delta - plain
    size = max(float(left[:, -1].std()) / LEFT_OVER / spot, 1e-3 * float(delta.abs().max()), 1e-9)
    paths = MarkedPaths(
        price=1 + _summed(moves) / spot,
        value=(_summed(delta[:, :-1] * moves) + left) / (size * spot),
        delta=delta / size,
        gamma=gamma * spot / size,
    )
    paths = MarkedPaths(*(part.float() for part in paths))
    return Exposure(paths, size, plain, int(course.days[-1]) / YEAR)


def _summed(moves: Tensor) -> Tensor:
    return torch.nn.functional.pad(moves.cumsum(1), (1, 0))


def _unforeseen(moves: Tensor, gamma: Tensor, prices: Tensor) -> Tensor:
    """The sum of what the delta hedge leaves, less the gains that the generator foresees.

    A hedge of those gains would be a bet against the market's volatility.
    """
    logs = (prices / prices[:, :1]).log()
    sizes = logs.diff(prepend=logs[:, :1]).abs().cumsum(1)
    # Today's trade answers to whatever the first move foretells, so that is a state of its own.
    first = torch.cat([logs[:, :1], logs[:, 1:2].expand_as(logs[:, 1:])], 1)
    states = torch.stack([logs, sizes, gamma, first], 2)
    rare = max(int(RAREST * len(moves)), 1)
    lowest, highest = (moves.topk(rare, 0, largest).values[-1] for largest in (False, True))
    return without_drift(_summed(moves.clamp(lowest, highest)), states, moves.new_ones(()))


def trained_hedger(
    exposures: list[Exposure], terms: TradeTerms, earlier: DeepHedger | None, seed: int, epochs: int
) -> tuple[DeepHedger, bool]:
    """The hedger of all those exposures, and whether it began from the ``earlier`` one."""
    count = len(exposures)
    paths = torch.cat([x.paths.batch()[k::count] for k, x in enumerate(exposures)])
    hedger = DeepHedger(
        Marked(),
        terms.steps,
        exposures[0].years,
        cost=terms.cost,
        risk=terms.risk,
        signals=paths.shape[2] - 1,
        rebalance_every=terms.rebalance_every,
    )
    hedger.calibrate(paths)
    reused = earlier is not None and _take_over(earlier, hedger)
    rounds = ROUNDS_ON_REUSE if reused else epochs
    # All paths judge the rounds: a held-out tenth would favour the trade that suits its own tail.
    fit(hedger, paths, seed, validation=paths, epochs=rounds, batch_size=BATCH)
    # Its claim's Greeks are the marks, so it needs no paths for them.
    hedger._valuation.keep(paths[:0])
    return hedger, reused


def _take_over(earlier: DeepHedger, hedger: DeepHedger) -> bool:
    """The networks read and give standardised values, which change little from day to day."""
    if not isinstance(getattr(getattr(earlier, "terms", None), "claim", None), Marked):
        raise InputError("That hedger is not of a book. Pass one from an earlier day, or none.")
    same = ("steps", "cost", "rebalance_every")
    if earlier.risk != hedger.risk or any(
        getattr(earlier.terms, name) != getattr(hedger.terms, name) for name in same
    ):
        return False
    hedger._policy.networks.load_state_dict(earlier._policy.networks.state_dict())
    return True


@torch.no_grad()
def first_trade(hedger: DeepHedger, exposure: Exposure, holding: float) -> float:
    """The units to buy now, beside ``holding``, that leave the least risk on that exposure."""
    batch = exposure.paths.batch()
    plan = hedger._plan(hedger._market(batch))
    width = None if plan.width is None else plan.width.double()
    plan = Plan(plan.centre.double(), width, plan.premium)
    market = Market(hedger.terms, batch.double(), batch.double())
    held = (holding - exposure.plain_holding) / exposure.size
    cost, risk = float(hedger.terms.cost), hedger.risk  # type: ignore[arg-type]

    def risk_at(position: float) -> float:
        first = plan.centre.new_full((len(batch), 1), position)
        later = follow(market, plan, slice(1, None), first)[0]
        positions = torch.cat([first[:, None], later], 1)
        # The accounts begin with no position, and the desk begins with its holding.
        pnl = market.outcome(positions) + cost * (abs(position) - abs(position - held))
        if not risk.cash_invariant:
            return float(risk(pnl - pnl.mean()))
        return float(risk(pnl - market.gains(positions).mean()))

    # A position beyond this one adds more risk in a step than the delta hedge leaves in all.
    reach = 3 * LEFT_OVER / float(market.moves[:, 0].std())
    bounds = (min(held, -reach), max(held, reach))
    best = minimize_scalar(risk_at, bounds=bounds, options={"xatol": 1e-5 * reach})
    return 0.0 if risk_at(held) <= best.fun else float(best.x - held) * exposure.size


def no_trade_band(hedger: DeepHedger, exposure: Exposure) -> tuple[float, float]:
    """The least and the most units held at which `first_trade` trades nothing."""
    low, high = (exposure.plain_holding + side * FAR * exposure.size for side in (-1, 1))
    return low + first_trade(hedger, exposure, low), high + first_trade(hedger, exposure, high)
