"""What a user can say about a channel. Whatever is left at None is found from the history."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from sbts_torch.base import checks
from sbts_torch.channels.history import History
from sbts_torch.errors import InputError

SEASONS = ("yearly", "weekly", "daily")
TIES = ("spread", "identity", "open", "high", "low", "quote", "curve")
Names = str | int | Sequence[Any]


@dataclass(frozen=True)
class Kind:
    _: KW_ONLY
    reverts: bool | None = None
    seasons: bool | str | Sequence[str] | None = None
    volatility_seasons: bool | str | Sequence[str] | None = None
    tied: bool | Names | None = None
    tie: str = "spread"
    above: Names = ()
    below: Names = ()
    whole: bool | None = None
    tick: float | None = None
    holds: bool = True
    keep: bool = False

    def __post_init__(self) -> None:
        for name in ("reverts", "whole"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. Pass True, False or None.")
        for name in ("holds", "keep"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. Pass True or False.")
        if self.tick is not None:
            object.__setattr__(self, "tick", checks.number("tick", self.tick, least=0))
        for name in ("growth", "low", "high"):
            if (value := getattr(self, name, None)) is not None:
                object.__setattr__(self, name, checks.number(name, value))
        for name in ("seasons", "volatility_seasons", "tied", "above", "below"):
            if isinstance(value := getattr(self, name), str | int) and not isinstance(value, bool):
                object.__setattr__(self, name, (value,))
        for seasons in (self.seasons, self.volatility_seasons):
            for season in seasons if isinstance(seasons, Sequence) else ():
                checks.choice("A season", season, SEASONS)
        if not isinstance(self.above, Sequence) or not isinstance(self.below, Sequence):
            raise InputError("above and below take the names of channels. For none, pass ().")
        if self.tied is True:
            raise InputError("tied is True. Name the channels that it is tied to, or pass False.")
        if checks.choice("tie", self.tie, TIES) != "spread" and self.tied is None:
            raise InputError(f"tie is {self.tie!r}, to no channel. Name some with tied.")
        if getattr(self, "growth", None) is not None and (self.reverts or self.tied):
            raise InputError("A channel with a set growth cannot revert or be tied. Drop one.")

    def __repr__(self) -> str:
        said = [x for x in fields(self) if getattr(self, x.name) != x.default]
        said.sort(key=lambda x: x.kw_only is True)
        arguments = ", ".join(f"{x.name}={getattr(self, x.name)!r}" for x in said)
        return f"{type(self).__name__}({arguments})"


@dataclass(frozen=True, repr=False)
class Price(Kind):
    """A channel that is positive and moves in proportion.

    Args:
        growth: the expected growth in a step, in place of the history's. It then never reverts.
        reverts: whether it returns to its mean. By default each path draws that from a posterior.
        seasons: False for none, or some of ``"yearly"``, ``"weekly"`` and ``"daily"``.
        volatility_seasons: the same for the size of its moves, if those are to differ.
        tied: the channels that it is tied to. With ``()`` it follows none, and False also keeps
            others from following it.
        tie: how: by a ``"spread"`` that reverts, by an ``"identity"``, as a bar's ``"open"`` to
            its close, as its ``"high"`` or ``"low"`` to its open and close, as a ``"quote"``
            some ticks above another, or to its neighbours on a ``"curve"``.
        above: channels that it never falls below.
        below: channels that it never passes.
        whole: whether its values are whole numbers.
        tick: what its values are multiples of, or 0 for no grid.
        holds: False lets it move on every step, with no steps, stale days, rhythm or pile at zero.
        keep: True takes every value for data, also one that looks like a fault or a split.
    """

    growth: float | None = None


@dataclass(frozen=True, repr=False)
class Level(Kind):
    """A channel such as a rate, a spread or a count, which may have bounds.

    Args:
        low: the least value that it can take, if any.
        high: the greatest. The other arguments are those of `Price`.
    """

    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise InputError(f"low is {self.low:g} and high is {self.high:g}. Pass a lower low.")


def declared(history: History, channels: Any) -> dict[int, Kind]:
    """The kinds of the argument ``channels``, by each channel's position."""
    if channels is None:
        return {}
    if not isinstance(channels, Mapping) or not all(isinstance(x, Kind) for x in channels.values()):
        raise InputError(
            f"channels is {channels!r}. Pass names or positions with their kinds, such as "
            '{"rate": Level(low=0), "stock": Price()}.'
        )
    return {history.channel(key): kind for key, kind in channels.items()}


class Specification(dict[Any, Kind]):
    """Each channel's kind by its name. It prints as the code that makes it."""

    def __repr__(self) -> str:
        return "\n".join(["{", *(f"    {name!r}: {kind!r}," for name, kind in self.items()), "}"])
