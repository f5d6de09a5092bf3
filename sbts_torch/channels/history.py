"""One observed series, with its names and dates if it has any."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sbts_torch.errors import DataWarning, InputError


@dataclass(frozen=True)
class History:
    """``values`` is ``[length, channels]``, with NaN where missing.

    ``dates`` are microseconds on the local clock of ``zone``. ``ranked`` says whether the user's
    data had a channel axis, and ``rows`` are a frame's whole-numbered labels. Several histories
    stand one after another, with an empty row at each of the ``joins``.
    """

    values: Tensor
    names: list[Any] | None = None
    dates: Tensor | None = None
    zone: str | None = None
    ranked: bool = True
    rows: Tensor | None = None
    joins: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def per_year(self) -> float:
        """Steps in a year. Rows with no dates are taken for trading days."""
        if self.joins:
            return self.longest().per_year
        if self.dates is None or not self.dates.diff().median() > 0:
            return 252.0
        import pandas as pd

        from sbts_torch.base import periods_per_year

        return periods_per_year(pd.DatetimeIndex(self.dates.cpu().numpy().astype("M8[us]")))

    def head(self, length: int) -> "History":
        return self._segment(0, length)

    def _segment(self, first: int, end: int) -> "History":
        dates = None if self.dates is None else self.dates[first:end]
        joins = tuple(row - first for row in self.joins if first <= row < end)
        return replace(self, values=self.values[first:end], dates=dates, joins=joins)

    def segments(self) -> list["History"]:
        """Each of several histories."""
        ends = pairwise([-1, *self.joins, len(self)])
        return [self._segment(before + 1, end) for before, end in ends] if self.joins else [self]

    def longest(self) -> "History":
        return max(self.segments(), key=len)

    def title(self, channel: int) -> str:
        name = None if self.names is None else self.names[channel]
        if name is None or isinstance(name, int):
            return (
                "the series"
                if self.values.shape[1] == 1
                else f"channel {channel if name is None else name}"
            )
        return " ".join(map(str, name)) if isinstance(name, list) else str(name)

    def place(self, row: int) -> str:
        if self.joins:
            segment = sum(join < row for join in self.joins)
            first = self.joins[segment - 1] + 1 if segment else 0
            return f"{self.segments()[segment].place(row - first)} of history {segment}"
        if self.dates is None:
            return f"row {row}"
        return str(np.datetime64(int(self.dates[row]), "us").astype("M8[s]")).removesuffix(
            "T00:00:00"
        )

    def channel(self, key: Any) -> int:
        """The channel with that name, or else at that position."""
        count, name = self.values.shape[1], list(key) if isinstance(key, tuple) else key
        if self.names is not None and name in self.names:
            return self.names.index(name)
        if hasattr(key, "__index__") and not isinstance(key, bool) and -count <= key < count:
            return int(key) % count
        names = "" if self.names is None else f"one of {', '.join(map(repr, self.names[:12]))}, or "
        raise InputError(f"There is no channel {key!r}. Pass {names}a position below {count}.")

    def matched(self, name: str, other: "History") -> "History":
        """``other`` with this history's channels, by name if both have names."""
        ours, theirs, count = self.names, other.names, self.values.shape[1]
        if ours and theirs and ours != theirs and (count > 1 or len(theirs) > 1):
            absent = [label for label in ours if label not in theirs]
            if not absent:
                columns = [theirs.index(label) for label in ours]
                return replace(other, values=other.values[:, columns], names=ours)
            if len(absent) < count:
                raise InputError(f"{name} has no column {absent[0]!r}. Pass the columns {ours}.")
            if all(isinstance(label, str) for label in ours + theirs) and len(theirs) == count:
                warnings.warn(
                    f"{name} has the columns {theirs}, which are taken as {ours} in that order. "
                    "Rename them if that is wrong.",
                    DataWarning,
                    stacklevel=5,
                )
        if other.values.shape[1] != count:
            raise InputError(
                f"{name} has {other.values.shape[1]} channels, and the training data has {count}. "
                f"Pass the shape [length, {count}]."
            )
        return replace(other, names=ours)

    def offset_of(self, other: "History") -> int | None:
        """The row at which ``other`` begins, if it is a part of this history or runs on from it."""
        ours, theirs = self.values, other.values.to(self.values)
        starts = _same(ours, theirs[0]).all(1)
        for start in starts.nonzero()[:200, 0].tolist():
            shared = min(len(ours) - start, len(theirs))
            if _same(ours[start : start + shared], theirs[:shared]).all():
                return start
        return None

    def filled(self, held: Sequence[int] = ()) -> Tensor:
        """The values with straight lines through gaps, and level ones before and after.

        The ``held`` channels are filled forward.
        """
        if self.joins:
            segments = [segment.filled(held) for segment in self.segments()]
            return torch.cat([x for segment in segments for x in (segment, segment[-1:])][:-1])
        values, rows = self.values, torch.arange(len(self), device=self.values.device)[:, None]
        missing = values.isnan()
        if not missing.any():
            return values
        before = torch.where(missing, -1, rows).cummax(0).values
        after = torch.where(missing, len(self), rows).flip(0).cummin(0).values.flip(0)
        before, after = (
            torch.where(before < 0, after, before),
            torch.where(after == len(self), before, after),
        )
        share = ((rows - before).to(values) / (after - before).clamp(min=1)).clamp(0, 1)
        share[:, list(held)] = 0
        return values.gather(0, before).lerp(values.gather(0, after), share)


def _same(ours: Tensor, theirs: Tensor) -> Tensor:
    return torch.isclose(ours, theirs, rtol=2e-7, atol=0, equal_nan=True)
