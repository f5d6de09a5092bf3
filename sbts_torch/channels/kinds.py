"""What a user can say about a channel. Whatever is left at None is found from the history."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from sbts_torch.base import checks
from sbts_torch.errors import InputError

SEASONS = ("yearly", "weekly", "daily")


@dataclass(frozen=True)
class Kind:
    _: KW_ONLY
    reverts: bool | None = None
    seasons: bool | str | Sequence[str] | None = None
    tied: bool | str | int | Sequence[str | int] | None = None
    whole: bool | None = None

    def __post_init__(self) -> None:
        for name in ("reverts", "whole"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}. Pass True, False or None.")
        for name in ("growth", "low", "high"):
            if (value := getattr(self, name, None)) is not None:
                object.__setattr__(self, name, checks.number(name, value))
        if isinstance(self.seasons, str):
            object.__setattr__(self, "seasons", (self.seasons,))
        for season in self.seasons if isinstance(self.seasons, Sequence) else ():
            checks.choice("A season", season, SEASONS)
        if isinstance(self.tied, str | int) and not isinstance(self.tied, bool):
            object.__setattr__(self, "tied", (self.tied,))
        if self.tied is True:
            raise InputError("tied is True. Name the channels that it is tied to, or pass False.")
        if getattr(self, "growth", None) is not None and (self.reverts or self.tied):
            raise InputError("A channel with a set growth cannot revert or be tied. Drop one.")


@dataclass(frozen=True)
class Price(Kind):
    """A channel that is positive and moves in proportion.

    Args:
        growth: the expected growth in a step, in place of the history's. It then never reverts.
        reverts: whether it returns to a level.
        seasons: False for none, or some of ``"yearly"``, ``"weekly"`` and ``"daily"``.
        tied: False to keep it out of every spread, identity, order and bar; or the channels
            to which its spread reverts.
        whole: whether its values are whole numbers.
    """

    growth: float | None = None


@dataclass(frozen=True)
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
