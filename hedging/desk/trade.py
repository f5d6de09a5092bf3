"""Today's trade: the first of a hedge that is trained on the book's next days."""

import torch
from torch import Tensor

from hedging.desk.contracts import YEAR, Funding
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


def horizon(rebalance_every: int) -> int:
    """The steps to hedge on: long enough for a trade's cost to be weighed against its use."""
    return max(10, 3 * rebalance_every)


def learn(
    outlook: Outlook,
    marks: list[Mark],
    holding: float,
    stated: Funding,
    earlier: DeepHedger | None,
    *,
    cost: float,
    risk: Risk,
    rebalance_every: int,
    epochs: int,
) -> tuple[DeepHedger, float, bool]:
    """The hedger, the units to buy now, and whether it began from the ``earlier`` one.

    It sells the book together with the holding, so that its empty start is today's position.
    Its prices are shares of today's, and its positions shares of the book's size.
    """
    (prices, gains), steps = outlook.course, len(outlook.days) - 1
    held = torch.stack([holding * gains, holding + 0 * gains, 0 * gains])
    for mark in marks:
        held += mark.units * torch.stack(outlook.along(mark, steps))
    spot = float(prices[0, 0])
    value, delta, gamma = -held
    hedged = torch.nn.functional.pad((delta[:, :-1] * gains.diff()).cumsum(1), (1, 0))
    left = _unforeseen(value - hedged, gamma, prices)
    units = max(float(left[:, -1].std()) / LEFT_OVER / spot, 1e-3 * float(delta.abs().max()), 1e-9)
    value, delta, gamma = (hedged + left) / units, delta / units, gamma / units
    paths = torch.stack([prices / spot, (value - value[:, :1]) / spot, delta, gamma * spot], 2)
    carry = stated.over(int(outlook.days[-1]))
    cash = carry.cash.cumsum(0)[outlook.days].diff().tolist()
    maturity = int(outlook.days[-1]) / YEAR
    hedger = DeepHedger(
        Marked(),
        steps,
        maturity,
        stated.rate,
        cost,
        risk=risk,
        signals=3,
        dividend_yield=stated.dividend_yield,
        dividends={(k + 0.5) / steps * maturity: x / spot for k, x in enumerate(cash) if x},
        rebalance_every=rebalance_every,
    )
    hedger.calibrate(paths)
    reused = earlier is not None and _take_over(earlier, hedger)
    fit(
        hedger,
        paths.float(),
        outlook.seed,
        epochs=ROUNDS_ON_REUSE if reused else epochs,
        batch_size=BATCH,
    )
    # Its claim's Greeks are the marks, so it needs no paths for them.
    hedger._valuation.keep(paths[:0])
    return hedger, units * float(hedger.hedge(paths[0, :1])), reused


def _unforeseen(left: Tensor, gamma: Tensor, prices: Tensor) -> Tensor:
    """What the delta hedge leaves, less the gains that the generator foresees in the marks.

    A hedge of those gains would be a bet against the market's volatility.
    """
    logs = (prices / prices[:, :1]).log()
    sizes = logs.diff(prepend=logs[:, :1]).abs().cumsum(1)
    # Today's trade answers to whatever the first move foretells, so that is a state of its own.
    first = torch.cat([logs[:, :1], logs[:, 1:2].expand_as(logs[:, 1:])], 1)
    states = torch.stack([logs, sizes, gamma, first], 2)
    return without_drift(left, states, left.new_ones(()))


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
