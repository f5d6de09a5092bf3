"""The terms of a hedging problem, which every strategy shares."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hedging.formulas import Carry, Dividends
from hedging.problem.claims import Claim
from hedging.problem.naming import claim_of
from sbts_torch.base import checks
from sbts_torch.errors import InputError

Pair = tuple[float, float]


@dataclass(frozen=True)
class Terms:
    """See `DeepHedger` for the fields."""

    claim: Claim
    steps: int = 100
    maturity: float = 1.0
    rate: float = 0.0
    cost: float | tuple[float, ...] = 0.0
    assets: int = 1
    signals: int = 0
    warmup: int = 0
    relative: bool = False
    limits: Pair | tuple[Pair, ...] | None = None
    instruments: int = 0
    fixed_cost: float | tuple[float, ...] = 0.0
    dividend_yield: float | tuple[float, ...] = 0.0
    dividends: Dividends = ()
    rebalance_every: int = 1
    bars: bool = False
    hedge_with: tuple[int, ...] | None = None
    names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        counts = dict(steps=1, assets=1, instruments=0, signals=0, warmup=0, rebalance_every=1)
        for name, least in counts.items():
            object.__setattr__(self, name, checks.whole(name, getattr(self, name), least))
        checked = {
            "claim": claim_of(self.claim),
            "maturity": checks.number("maturity", self.maturity, above=0),
            "rate": checks.number("rate", self.rate),
            "cost": self._for_each("cost", self.cost),
            "fixed_cost": self._for_each("fixed_cost", self.fixed_cost),
            "relative": bool(self.relative),
            "bars": bool(self.bars),
            "limits": self._limits(),
            "dividend_yield": self._yields(),
            "hedge_with": self._hedge_with(),
            "names": self._names(),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "dividends", self._dividends())
        if self.bars and not (self.warmup and self.assets == 1):
            raise InputError(
                "bars=True reads one asset's range before each step. Pass assets=1, and a warmup."
            )
        if np.max(self.cost) >= 1:
            raise InputError(
                f"cost is {self.cost}, a share of the traded value. For 0.1% pass 0.001."
            )
        largest = max(np.atleast_1d(self.dividend_yield).tolist(), key=abs)
        for name, rate in (("rate", self.rate), ("dividend_yield", largest)):
            if abs(rate) * self.maturity > 20:
                raise InputError(
                    f"A {name} of {rate} over {self.maturity} discounts everything away. "
                    "Give both in the same unit of time, with 5% as 0.05."
                )
            checks.share(name, rate, 0.3)
        # An option's spread may well be a tenth of its price; a stock's is not.
        checks.share("cost", float(np.atleast_1d(self.cost)[: self.assets].max()), 0.049)
        if self.relative:
            advice = "Under relative=True it is a share of the price at the sale."
            checks.usual("fixed_cost", float(np.max(self.fixed_cost)), 0, 0.01, advice)

    @property
    def length(self) -> int:
        """The columns of a path."""
        return self.warmup + self.steps + 1

    @property
    def traded(self) -> int:
        """The channels that can be held: the assets, then the instruments."""
        return self.assets + self.instruments

    @property
    def tradable(self) -> tuple[bool, ...]:
        """For each asset and then each instrument, whether ``hedge_with`` lets it be traded."""
        chosen = range(self.assets) if self.hedge_with is None else self.hedge_with
        return tuple(k in chosen or k >= self.assets for k in range(self.traded))

    @property
    def channels(self) -> int:
        """The traded channels, the signals, and any high and low."""
        return self.traded + self.signals + 2 * self.bars

    @property
    def proportional(self) -> bool:
        """Whether any trade costs a share of its value."""
        return bool(np.any(self.cost))

    @property
    def fixed(self) -> bool:
        """Whether any trade has a fixed cost."""
        return bool(np.any(self.fixed_cost))

    @property
    def carry(self) -> Carry:
        """That of the first asset."""
        first = float(np.atleast_1d(self.dividend_yield)[0])
        return Carry(self.steps, self.maturity, self.rate, first, self.dividends)

    def delta_range(self) -> Pair | None:
        """The least and the greatest delta that calls and puts can have; None for other claims."""
        legs = [leg for _, leg in self.claim.parts()]
        if not legs or not all(leg.bends_at_strike for leg in legs):
            return None
        strikes = sorted({vars(leg)["strike"] for leg in legs})
        ends = torch.tensor([0, *strikes, 2 * strikes[-1]], dtype=torch.float64, device="cpu")
        slopes = self.claim.payoff(ends[:, None, None], self.maturity).diff() / ends.diff()
        deltas = torch.cat([slopes, self.carry.kept[0] * slopes])
        return float(deltas.min()), float(deltas.max())

    def _yields(self) -> float | tuple[float, ...]:
        given: Any = self.dividend_yield
        if np.ndim(given) == 0:
            return checks.number("dividend_yield", given)
        if len(given) != self.assets:
            raise InputError(
                f"dividend_yield has {len(given)} values, and assets is {self.assets}. "
                "Pass one number, or one for each asset."
            )
        return tuple(checks.number("dividend_yield", each) for each in given)

    def _names(self) -> tuple[str, ...] | None:
        if self.names is None:
            return None
        names = tuple(map(str, np.atleast_1d(self.names)))
        if len(names) != self.channels or len(set(names)) < len(names):
            raise InputError(
                f"names is {self.names!r}, and the paths have {self.channels} channels. Pass a "
                "different name for each."
            )
        return names

    def _hedge_with(self) -> tuple[int, ...] | None:
        if self.hedge_with is None:
            return None
        given = np.atleast_1d(self.hedge_with)
        if given.dtype.kind not in "iu" or not set(given.flat) <= set(range(self.assets)):
            raise InputError(
                f"hedge_with is {self.hedge_with!r}, and assets is {self.assets}. Pass the places "
                "of the assets that can be traded, from 0, such as assets=2, hedge_with=[1]."
            )
        chosen = tuple(np.unique(given).tolist())
        return None if len(chosen) == self.assets else chosen

    def _dividends(self) -> Dividends:
        given: Any = self.dividends
        try:
            pairs = [*dict(given).items()] if isinstance(given, Mapping) else [*given]
            found = sorted((float(time), float(amount)) for time, amount in pairs)
        except (TypeError, ValueError):
            found = [(math.nan, math.nan)]
        if not all(0 < time <= self.maturity and 0 <= cash < math.inf for time, cash in found):
            raise InputError(
                f"dividends is {given!r}. Pass {{time: amount}}, with each ex-dividend time after "
                f"the sale and up to the maturity, {self.maturity:g}, in its unit."
            )
        return tuple(found)

    def _for_each(self, name: str, value: Any) -> float | tuple[float, ...]:
        if np.ndim(value) == 0:
            return checks.number(name, value, least=0)
        if len(value) != self.traded:
            raise InputError(
                f"{name} has {len(value)} values, and assets + instruments is {self.traded}. "
                "Pass one number, or one for each traded channel."
            )
        return tuple(checks.number(name, each, least=0) for each in value)

    def _limits(self) -> Pair | tuple[Pair, ...] | None:
        if self.limits is None:
            return None
        given: Any = self.limits
        try:
            pairs = np.array([(-math.inf, math.inf) if x is None else x for x in given], float)
        except (TypeError, ValueError):
            pairs = np.empty(0)
        if pairs.shape not in ((2,), (self.traded, 2)) or not (pairs.T[0] <= pairs.T[1]).all():
            raise InputError(
                f"limits is {self.limits!r}. Pass (lowest, highest) position, such as (0, 1), or "
                f"such a pair for each of the {self.traded} traded channels."
            )
        return tuple(map(tuple, pairs.tolist())) if pairs.ndim == 2 else tuple(pairs.tolist())

    def checked(self, paths: Any) -> Tensor:
        """``paths`` as ``[paths, length, channels]``, or an error that names what differs."""
        paths = checks.with_channels(
            "paths", checks.finite_tensor("paths", paths), "paths, steps + 1"
        )
        if self.bars and paths.shape[2] == self.traded + self.signals:
            paths = torch.cat([paths, paths[..., [0, 0]]], 2)
        if paths.shape[1:] != (self.length, self.channels):
            raise InputError(
                f"The paths have {paths.shape[1]} columns and {paths.shape[2]} channels, but "
                f"warmup + steps + 1 is {self.length} and assets + instruments + signals is "
                f"{self.traded + self.signals}{', before any high and low' * self.bars}. Change "
                "the paths, or those arguments."
            )
        if self.bars and not ((paths[..., -2] >= paths[..., -1]) & (paths[..., -1] > 0)).all():
            raise InputError(
                "Under bars=True the last two channels are the high and the low, but some high is "
                "under its low, or some low is not positive. Pass them in that order."
            )
        checks.require_positive(
            "paths",
            paths[..., : self.assets],
            "an asset's price must be positive. Generate it with log=True; an option, which may "
            "be worth nothing, counts under instruments.",
        )
        return paths

    def check_levels(self, paths: Tensor) -> None:
        """Warn of a strike or barrier that is far from these checked paths' prices."""
        spot = paths[:, self.warmup, : self.assets].detach()
        if self.relative:
            spot, reach = spot[:1] / spot[:1], 2.5
            advice = "Under relative=True it is a share of that price: for 5% above it pass 1.05."
        else:
            reach = 5
            advice = "Give it in the prices' unit, or pass relative=True to give it as a share."
        if self.dividends and self.carry.due[0] >= spot[:, 0].min():
            raise InputError(f"The dividends are worth more than the price at the sale. {advice}")
        for name, ratio in self.claim.levels(spot).items():
            checks.usual(f"The {name} over the price at the sale", ratio, 1 / reach, reach, advice)
