"""Structured notes, each on a notional of 1. Their terms are shares of the first prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import torch
from torch import Tensor

from hedging.problem.claims import Claim, Payments
from hedging.problem.vanillas import Bounds
from sbts_torch.base import checks
from sbts_torch.errors import InputError

Schedule = int | Sequence[float]
"""A number of evenly spaced dates, or each date's share of the life. The last is maturity."""


def _checked_schedule(name: str, given: Schedule) -> Schedule:
    if isinstance(given, Integral) or not isinstance(given, Sequence):
        return checks.whole(name, given)
    shares = tuple(checks.number(name, share, above=0) for share in given)
    if not shares or list(shares) != sorted(shares) or shares[-1] != 1:
        raise InputError(
            f"{name} is {given!r}. Pass their number, or rising shares of the life that end at 1."
        )
    return shares


def _shares_of(schedule: Schedule) -> Sequence[float]:
    return [(k + 1) / schedule for k in range(schedule)] if isinstance(schedule, int) else schedule


def _steps_of(schedule: Schedule, prices: Tensor) -> list[int]:
    return [max(round(share * (prices.shape[1] - 1)), 1) for share in _shares_of(schedule)]


def _check_share(name: str, value: float | None) -> None:
    if value is not None and checks.number(name, value, least=0) > 3:
        raise InputError(f"{name} is {value:g}, a share of the first price. For 70% pass 0.7.")


@dataclass(frozen=True)
class Autocallable(Claim):
    """A note on the worst of all assets, which repays 1 early if that is high enough on a date.

    If it is never called it repays 1, but ``worst / strike`` if the barrier was reached and the
    worst ends below the strike.

    Args:
        coupon: a year. With no ``coupon_barrier``, all coupons so far are paid on the call only.
        barrier: the knock-in level, which is watched at maturity, or if ``daily`` at every step.
        autocall: the level that calls it. It falls by ``step_down`` on each later date.
        observations: the number of evenly spaced dates, or their shares of the life.
        first_call: the number of the first date on which it can be called.
        coupon_barrier: each date pays its coupon if the worst is at least this. With ``memory``
            it then also pays those that were missed.
        initial: the prices that all levels are shares of, by default the first.
        accrued: the years of coupon up to each date, by default its share of the maturity.
    """

    coupon: float = 0.08
    barrier: float = 0.7
    autocall: float = 1.0
    observations: Schedule = 4
    strike: float = 1.0
    daily: bool = False
    step_down: float = 0.0
    first_call: int = 1
    coupon_barrier: float | None = None
    memory: bool = False
    initial: Sequence[float] | None = None
    accrued: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if checks.number("coupon", self.coupon, least=0) > 1:
            raise InputError(f"coupon is {self.coupon:g}, a share a year. For 8% pass 0.08.")
        checks.number("strike", self.strike, above=0)
        checks.whole("first_call", self.first_call)
        for name in ("barrier", "autocall", "strike", "step_down", "coupon_barrier"):
            _check_share(name, getattr(self, name))
        schedule = _checked_schedule("observations", self.observations)
        object.__setattr__(self, "observations", schedule)
        for name in ("initial", "accrued"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(
                    self, name, tuple(checks.number(name, x, above=0) for x in given)
                )
        if self.accrued is not None and len(self.accrued) != len(_shares_of(schedule)):
            raise InputError("accrued and observations differ in number. Give one for each date.")

    def payments(self, prices: Tensor, maturity: float) -> Payments:
        steps = _steps_of(self.observations, prices)
        worst = self._shares(prices, steps).amin(2)
        called = self._is_called(worst)
        is_open = called.cumsum(1) - called.long() == 0
        years = self.accrued or [share * maturity for share in _shares_of(self.observations)]
        amounts = called + self.coupon * self._years_paid(worst, called, prices.new_tensor(years))
        is_knocked_in = self._lowest(prices, worst[:, -1]) < self.barrier
        repaid = torch.where(is_knocked_in, (worst[:, -1] / self.strike).clamp(max=1), 1.0)
        amounts[:, -1] += repaid * ~called[:, -1]
        return Payments(steps, amounts * is_open)

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        return self.payments(prices, maturity).amounts.sum(1)

    def ended(self, prices: Tensor) -> Tensor:
        steps = _steps_of(self.observations, prices)
        called = self._is_called(self._shares(prices, steps).amin(2))
        calls = prices.new_zeros(prices.shape[:2])
        return calls.index_add(1, torch.tensor(steps, device=prices.device), called.to(calls)) > 0

    def state(self, prices: Tensor) -> Tensor:
        shares = self._shares(prices, slice(None))
        worst = shares.amin(2, keepdim=True)
        distances = [(worst / max(level, 1e-3)).log() for level in (self.autocall, self.barrier)]
        if self.daily:
            # A switch is a distance far beyond any spread.
            distances.append(100 * ((worst.cummin(1).values < self.barrier).to(worst) - 0.5))
        if prices.shape[2] > 1:
            distances.append((shares / worst).log())
        return torch.cat(distances, 2)

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        return torch.zeros_like(spot[:, 0]), torch.full_like(spot[:, 0], torch.inf)

    def _shares(self, prices: Tensor, steps: list[int] | slice) -> Tensor:
        """The prices at those steps over their initial levels."""
        if self.initial is None:
            return prices[:, steps] / prices[:, :1]
        if len(self.initial) != prices.shape[2]:
            raise InputError(
                f"The note has {len(self.initial)} initial levels, and there are "
                f"{prices.shape[2]} assets. Give one for each."
            )
        return prices[:, steps] / prices.new_tensor(self.initial)

    def _is_called(self, worst: Tensor) -> Tensor:
        """Whether each observation of the ``worst`` would call it, if none before has."""
        since_first = torch.arange(worst.shape[1], device=worst.device) - (self.first_call - 1)
        return (worst >= self.autocall - self.step_down * since_first) & (since_first >= 0)

    def _years_paid(self, worst: Tensor, called: Tensor, accrued: Tensor) -> Tensor:
        """The years of coupon that each date pays, if the note is still open."""
        if self.coupon_barrier is None:
            return called * accrued
        pays = called | (worst >= self.coupon_barrier)
        if not self.memory:
            return pays * accrued.diff(prepend=accrued.new_zeros(1))
        so_far = (pays * accrued).cummax(1).values
        return so_far.diff(dim=1, prepend=torch.zeros_like(so_far[:, :1]))

    def _lowest(self, prices: Tensor, last: Tensor) -> Tensor:
        """The level that is compared with the barrier."""
        if not self.daily:
            return last
        lows = torch.stack([prices[..., k].amin(1) for k in range(prices.shape[2])], 1)
        return self._shares(torch.stack([prices[:, 0], lows], 1), [1]).amin((1, 2))


@dataclass(frozen=True)
class Cliquet(Claim):
    """The sum of the returns between its ``resets``, paid at maturity.

    Each return is kept between the local floor and cap, and the sum between the global ones. None
    stands for no limit.
    """

    resets: Schedule = 4
    local_cap: float | None = 0.02
    local_floor: float | None = None
    global_cap: float | None = None
    global_floor: float | None = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "resets", _checked_schedule("resets", self.resets))
        for scope in ("local", "global"):
            low, high = (getattr(self, f"{scope}_{limit}") for limit in ("floor", "cap"))
            for limit, value in (("floor", low), ("cap", high)):
                if value is not None and abs(checks.number(f"{scope}_{limit}", value)) > 1:
                    raise InputError(f"{scope}_{limit} is {value:g}, a return. For 2% pass 0.02.")
            if low is not None and high is not None and low > high:
                raise InputError(f"{scope}_floor is above {scope}_cap. Correct one of them.")

    def payoff(self, prices: Tensor, maturity: float) -> Tensor:
        fixings = prices[:, [0, *_steps_of(self.resets, prices)], 0]
        returns = _within(fixings[:, 1:] / fixings[:, :-1] - 1, self.local_floor, self.local_cap)
        return _within(returns.sum(1), self.global_floor, self.global_cap)

    def state(self, prices: Tensor) -> Tensor:
        spot = prices[..., :1]
        resets = torch.tensor([0, *_steps_of(self.resets, prices)], device=prices.device)
        steps = torch.arange(prices.shape[1], device=prices.device)
        done = torch.bucketize(steps, resets, right=True) - 1
        fixings = spot[:, resets]
        returns = _within(fixings[:, 1:] / fixings[:, :-1] - 1, self.local_floor, self.local_cap)
        locked = torch.nn.functional.pad(returns.cumsum(1), (0, 0, 1, 0))[:, done]
        running = spot / fixings[:, done] - 1
        total = locked + _within(running, self.local_floor, self.local_cap)
        return torch.cat([running - (self.local_cap or 0), total - (self.global_floor or 0)], 2)

    def bounds(self, spot: Tensor, discount: float) -> Bounds:
        low = -torch.inf if self.global_floor is None else discount * self.global_floor
        high = torch.inf if self.global_cap is None else discount * self.global_cap
        return torch.full_like(spot[:, 0], low), torch.full_like(spot[:, 0], high)


def _within(values: Tensor, low: float | None, high: float | None) -> Tensor:
    return values if low is None and high is None else values.clamp(low, high)
