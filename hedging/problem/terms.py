"""The terms of a hedging problem, which every strategy shares."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

from torch import Tensor

from hedging.problem.claims import CLAIMS, Claim, Payoff
from sbts_torch.base import checks
from sbts_torch.errors import InputError

Part = TypeVar("Part")


@dataclass(frozen=True)
class Terms:
    """See `DeepHedger` for the fields."""

    claim: Claim
    steps: int = 100
    maturity: float = 1.0
    rate: float = 0.0
    cost: float = 0.0
    assets: int = 1
    signals: int = 0
    warmup: int = 0
    relative: bool = False
    limits: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        claim: Any = self.claim
        if callable(claim) and not isinstance(claim, Claim | type):
            claim = Payoff(claim)
        checked = {
            "claim": from_plain("claim", claim, Claim, CLAIMS),  # type: ignore[type-abstract]
            "steps": checks.whole("steps", self.steps),
            "maturity": checks.number("maturity", self.maturity, above=0),
            "rate": checks.number("rate", self.rate),
            "cost": checks.number("cost", self.cost, least=0),
            "assets": checks.whole("assets", self.assets),
            "signals": checks.whole("signals", self.signals, least=0),
            "warmup": checks.whole("warmup", self.warmup, least=0),
            "relative": bool(self.relative),
            "limits": _limits(self.limits),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.cost >= 1:
            raise InputError(
                f"cost is {self.cost}, a share of the traded value. For 0.1% pass 0.001."
            )
        if abs(self.rate) * self.maturity > 20:
            raise InputError(
                f"A rate of {self.rate} over {self.maturity} discounts everything away. "
                "Give both in the same unit of time, with 5% as 0.05."
            )

    @property
    def length(self) -> int:
        """The columns of a path."""
        return self.warmup + self.steps + 1

    def checked(self, paths: Any) -> Tensor:
        """``paths`` as ``[paths, length, assets + signals]``, or an error naming what differs."""
        paths = checks.with_channels(
            "paths", checks.finite_tensor("paths", paths), "paths, steps + 1"
        )
        if paths.shape[1:] != (self.length, self.assets + self.signals):
            raise InputError(
                f"The paths have {paths.shape[1]} columns and {paths.shape[2]} channels, but "
                f"warmup + steps + 1 is {self.length} and assets + signals is "
                f"{self.assets + self.signals}. Change the paths, or those arguments."
            )
        checks.require_positive(
            "paths",
            paths[..., : self.assets],
            "prices must be positive. Generate them with log=True.",
        )
        return paths


def to_plain(part: Any, known: Mapping[str, type]) -> dict[str, Any]:
    """A claim or risk measure as JSON-ready values; a user's own is recorded by name only."""
    names = {cls: name for name, cls in known.items()}
    if name := names.get(type(part)):
        return {"name": name, "arguments": asdict(part)}
    return {"name": type(part).__name__, "arguments": None}


def from_plain(role: str, part: Any, base: type[Part], known: Mapping[str, type[Part]]) -> Part:
    """``part`` itself, or the object that `to_plain` described."""
    if isinstance(part, base):
        return part
    if not isinstance(part, Mapping):
        example = next(iter(known.values())).__name__
        raise InputError(f"{role} is {part!r}. Pass a {base.__name__}, such as {example}().")
    if part["arguments"] is None:
        raise InputError(
            f"This hedger's {role}, {part['name']}, holds code, which files never store. "
            f"Pass it again when loading: {role}=..."
        )
    return known[part["name"]](**part["arguments"])


def _limits(limits: Any) -> tuple[float, float] | None:
    if limits is None:
        return None
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low <= high:
        raise InputError(f"limits is {limits!r}. Pass (lowest, highest) position, such as (0, 1).")
    return low, high
