"""Today's trade: the first of a hedge that is trained on the book's next days."""

import torch
from torch import Tensor

from hedging.desk.contracts import YEAR
from hedging.desk.marks import Mark
from hedging.desk.outlook import Outlook
from hedging.problem import Marked, Risk
from hedging.quotes import without_drift
from hedging.strategies import DeepHedger, fit
from sbts_torch.errors import InputError

BATCH, ROUNDS_ON_REUSE = 1024, 1
LEFT_OVER = 0.003
"""A book's size is the notional of which the delta hedge leaves this deviation, as it does of
options near the money in ten days. So rows that cancel, or are worth nothing, add nothing."""
RAREST = 0.0005
"""Each step's outcomes are capped at this share of the paths, so that no trade rests on a few."""


def horizon(rebalance_every: int) -> int:
    """The steps to hedge on: long enough for a trade's cost to be weighed against its use."""
    return max(10, 3 * rebalance_every)


def learn(
    outlook: Outlook,
    marks: list[Mark],
    holding: float,
    rate: float,
    earlier: DeepHedger | None,
    *,
    cost: float,
    risk: Risk,
    rebalance_every: int,
    epochs: int,
) -> tuple[DeepHedger, float, bool]:
    """The hedger, the units to buy now, and whether it began from the ``earlier`` one.

    It sells the book together with the holding, so that its empty start is today's position.
    All is discounted, and its price is the underlying's with the dividends, so it knows no carry.
    Its prices are shares of today's, and its positions shares of the book's size.
    """
    (prices, gains), steps = outlook.course, len(outlook.days) - 1
    spot, discount = float(prices[0, 0]), (-rate * outlook.days.double() / YEAR).exp()
    interest = prices[:, :-1] * (discount[:-1] / discount[1:] - 1)
    moves = (gains.diff() - interest) * discount[1:]
    held = prices.new_zeros(3, *prices.shape)
    for mark in marks:
        held += mark.units * torch.stack(outlook.along(mark, steps))
    value, delta, gamma = -held
    left = _unforeseen((value * discount).diff() - delta[:, :-1] * moves, gamma, prices)
    delta = delta - holding
    units = max(float(left[:, -1].std()) / LEFT_OVER / spot, 1e-3 * float(delta.abs().max()), 1e-9)
    value = (_summed(delta[:, :-1] * moves) + left) / units
    paths = torch.stack(
        [1 + _summed(moves) / spot, value / spot, delta / units, gamma / units * spot], 2
    )
    maturity = int(outlook.days[-1]) / YEAR
    hedger = DeepHedger(
        Marked(), steps, maturity, 0.0, cost, risk=risk, signals=3, rebalance_every=rebalance_every
    )
    hedger.calibrate(paths)
    reused = earlier is not None and _take_over(earlier, hedger)
    paths, rounds = paths.float(), ROUNDS_ON_REUSE if reused else epochs
    # All paths judge the rounds: a held-out tenth would favour the trade that suits its own tail.
    fit(hedger, paths, outlook.seed, validation=paths, epochs=rounds, batch_size=BATCH)
    # Its claim's Greeks are the marks, so it needs no paths for them.
    hedger._valuation.keep(paths[:0])
    return hedger, units * float(hedger.hedge(paths[0, :1])), reused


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
    moves = moves.clamp(*moves.quantile(moves.new_tensor([RAREST, 1 - RAREST]), 0))
    return without_drift(_summed(moves), states, moves.new_ones(()))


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
