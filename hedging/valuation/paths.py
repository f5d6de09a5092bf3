"""An option's value and Greeks along generated paths."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor

from hedging.formulas import Greeks
from hedging.pricing import YEAR, Formula
from hedging.scenarios import Course
from hedging.valuation.marks import Mark


def along(
    formula: Formula, volatility: float, course: Course, steps: int, surprised: bool = False
) -> Greeks:
    """One unit's Greeks over the first ``steps``, from today's ``volatility``.

    At expiry it turns into cash, and at an early exercise into the underlying. ``surprised`` adds
    the implied volatility's own moves. Shape: each is ``[paths, steps + 1]``.
    """
    days = course.days[: steps + 1]
    # Where parity shows another yield than the stated one, its forward must still be fair.
    gap = course.stated.dividend_yield - formula.funding.dividend_yield
    prices = course.prices[:, : steps + 1] * (gap * days.clamp(max=formula.days) / YEAR).exp()
    live = min(course.calendar.steps_to(formula.days), steps + 1) if formula.days > 0 else 0
    found = prices.new_zeros(3, *prices.shape)
    found[0] = formula.exercised(prices[:, min(live, steps), None])
    if not live:
        return Greeks(*found)
    total = volatility**2 * formula.days / YEAR
    variance = course.variance_left(total, formula.days, live, surprised)
    volatilities = (variance * YEAR / (formula.days - days[:live])).sqrt()
    if surprised and live > 1:
        strike, forward = (
            formula.option.strike,
            formula.funding.forward(float(prices[0, 0]), formula.days),
        )
        volatilities[:, 1] *= course.twist(
            formula.days, math.log(strike / forward) / total**0.5, strike
        )
    found[..., :live] = torch.stack(formula.kept(prices[:, :live], volatilities, days[:live]))
    if not formula.option.american:
        return Greeks(*found)
    paid = formula.exercised(prices[:, :live])
    return _after_exercise(Greeks(*found), paid, formula.option.side, course.gains[:, : steps + 1])


def _after_exercise(kept: Greeks, paid: Tensor, side: int, gains: Tensor) -> Greeks:
    """From the first close at which exercise has ``paid`` more, the holder has the underlying."""
    live = paid.shape[1]
    pays_more, first = (paid > kept.value[:, :live].relu()).max(1, keepdim=True)
    after = pays_more & (torch.arange(gains.shape[1], device="cpu") >= first)
    stock = paid.gather(1, first) + side * (gains - gains.gather(1, first))
    return Greeks(
        torch.where(after, stock, kept.value),
        kept.delta.masked_fill(after, side),
        kept.gamma.masked_fill(after, 0.0),
    )


def next_close(marks: Iterable[Mark], holding: float, course: Course) -> Tensor:
    """The PnL of those options and that holding by the next close, less interest on their worth.

    Shape: ``[paths]``.
    """
    interest = math.expm1(course.stated.rate * int(course.days[1]) / YEAR)
    pnl = holding * (course.gains[:, 1] - interest * course.prices[:, 0])
    for mark in marks:
        value = along(mark.formula, mark.volatility, course, 1, surprised=True).value
        pnl += mark.position.units * (value[:, 1] - (1 + interest) * value[:, 0])
    return pnl
