"""One observed series, with its names and dates if it has any."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sbts_torch.cleaning import Evidence
from sbts_torch.errors import InputError


@dataclass(frozen=True)
class History:
    """``values`` is ``[length, channels]``, with NaN where missing.

    ``dates`` are microseconds on the local clock of ``zone``. ``ranked`` says whether the user's
    data had a channel axis, and ``rows`` are a frame's whole-numbered labels. Several histories
    stand one after another, with an empty row at each of the ``joins``. ``evidence`` is what its
    source knows of its jumps.
    """

    values: Tensor
    names: list[Any] | None = None
    dates: Tensor | None = None
    zone: str | None = None
    ranked: bool = True
    rows: Tensor | None = None
    joins: tuple[int, ...] = ()
    evidence: tuple[Evidence, ...] = ()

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

    def times(self) -> np.ndarray:
        """Its dates in microseconds; with none, the numbers of its rows."""
        known = self.rows if self.dates is None else self.dates
        return np.arange(len(self)) if known is None else known.cpu().numpy()

    def empty_rows(self) -> list[int]:
        """Those within one history that have no value at all, as before a long gap."""
        empty = self.values[1:-1].isnan().all(1).nonzero()[:, 0] + 1
        return [row for row in empty.tolist() if row not in self.joins]

    def head(self, length: int) -> "History":
        return self._segment(0, length)

    def _segment(self, first: int, end: int) -> "History":
        dates = None if self.dates is None else self.dates[first:end]
        rows = None if self.rows is None else self.rows[first:end]
        joins = tuple(row - first for row in self.joins if first <= row < end)
        return replace(self, values=self.values[first:end], dates=dates, rows=rows, joins=joins)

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
        if self.names is not None and (place := _place(name, self.names)) is not None:
            return place
        if hasattr(key, "__index__") and not isinstance(key, bool) and -count <= key < count:
            return int(key) % count
        names = "" if self.names is None else f"one of {', '.join(map(repr, self.names[:12]))}, or "
        raise InputError(f"There is no channel {key!r}. Pass {names}a position below {count}.")

    def matched(self, name: str, other: "History") -> "History":
        """``other`` with this history's channels, by name if both have names."""
        ours, theirs, count = self.names, other.names, self.values.shape[1]
        if ours and theirs and ours != theirs and (count > 1 or len(theirs) > 1):
            columns = [_place(label, theirs) for label in ours]
            if None not in columns and len(set(columns)) == count:
                return replace(other, values=other.values[:, columns], names=ours)
            worded = all(isinstance(label, str | list) for label in ours + theirs)
            if worded or any(column is not None for column in columns):
                absent = ours[columns.index(None) if None in columns else 0]
                raise InputError(
                    f"{name} has no column {absent!r}. Name its columns {ours}, or pass an array "
                    "that has them in that order."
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


def _place(name: Any, names: list[Any]) -> int | None:
    """Of ``name`` among ``names``; or of the one that differs only in letter case and spaces."""
    if name in names:
        return names.index(name)
    if not isinstance(name, str | list):
        return None
    alike = [k for k, other in enumerate(names) if _folded(other) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def _folded(name: Any) -> str:
    return "".join(str(name).casefold().split())
