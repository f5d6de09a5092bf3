"""An option's value and Greeks along generated paths."""

import math

import torch
from torch import Tensor

from hedging.formulas import Greeks
from hedging.pricing import YEAR, Formula
from hedging.scenarios import Course
from hedging.valuation.marks import Mark


def along(
    formula: Formula,
    volatility: float,
    course: Course,
    steps: int,
    surprised: bool = False,
    dtype: torch.dtype = torch.float64,
) -> Greeks:
    """One unit's Greeks over the first ``steps``, from today's ``volatility``.

    At expiry it turns into cash, and at an early exercise into the underlying. ``surprised`` adds
    the implied volatility's own moves. Shape: each is ``[paths, steps + 1]``.
    """
    days = course.days[: steps + 1]
    # Where parity shows another yield than the stated one, its forward must still be fair.
    gap = course.stated.dividend_yield - formula.funding.dividend_yield
    prices = course.prices[:, : steps + 1] * (gap * days.clamp(max=formula.days) / YEAR).exp()
    prices = prices.to(dtype)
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
    volatilities = volatilities.to(dtype)
    # All paths begin alike.
    found[..., :1] = torch.stack(formula.kept(prices[:1, :1], volatilities[:1, :1], days[:1]))
    if live > 1:
        later = formula.kept(prices[:, 1:live], volatilities[:, 1:], days[1:live])
        found[..., 1:live] = torch.stack(later)
    if not formula.option.american:
        return Greeks(*found)
    paid = formula.exercised(prices[:, :live])
    return _after_exercise(
        Greeks(*found), paid, formula.option.side, course.gains[:, : steps + 1].to(dtype)
    )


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


def next_close(mark: Mark, course: Course) -> Tensor:
    """The PnL of one unit of that option by the next close, less interest. Shape: ``[paths]``."""
    value = along(mark.formula, mark.volatility, course, 1, surprised=True).value
    return value[:, 1] - (1 + _interest(course)) * value[:, 0]


def share_next_close(course: Course) -> Tensor:
    """The same of one unit of the underlying."""
    return course.gains[:, 1] - _interest(course) * course.prices[:, 0]


def _interest(course: Course) -> float:
    return math.expm1(course.stated.rate * int(course.days[1]) / YEAR)
