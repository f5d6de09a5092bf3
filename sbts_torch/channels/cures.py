"""The one step that cleans a history. Every fit, backtest and book works on its result."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from sbts_torch.channels.history import History
from sbts_torch.channels.kinds import Level, declared
from sbts_torch.cleaning import Doubt, Expected, Observed, Split, flaws_of, long_gaps, spliced
from sbts_torch.errors import DataWarning, InputError

Lines = Callable[[int, int], str]
"""From a row and a channel to that value's place in its file, such as ``line 12``."""


@dataclass(frozen=True)
class CleanHistory(History):
    """A history whose flaws are cured, and which is never cleaned again.

    Its values are in the last row's shares and units, after its ``splits``. A faulty value is NaN,
    as is the row before a long gap.
    """

    splits: tuple[Split, ...] = ()


def as_clean(history: History) -> CleanHistory:
    """``history`` as it stands, for values that come from a clean one."""
    return CleanHistory(**{field.name: getattr(history, field.name) for field in fields(History)})


def cleaned(
    history: History,
    expected: Sequence[Expected],
    *,
    zeros: bool = True,
    to_keep: str | None = None,
    lines: Lines | None = None,
) -> CleanHistory:
    """``history`` with its flaws cured, and a `DataWarning` for each.

    Args:
        expected: what is known of each channel.
        zeros: whether a value of zero or less may stand for a missing one.
        to_keep: what the user passes to keep values as they are; by default ``channels``.
            ``<name>`` in it stands for the series.
        lines: for a history that was read from a file.
    """
    if isinstance(history, CleanHistory):
        return history
    values = history.values.detach().cpu().numpy().astype(float)
    names = [history.title(k) for k in range(len(expected))]
    splits: list[Split] = []
    changed = False
    starts = [0, *(join + 1 for join in history.joins)]
    for first, segment in zip(starts, history.segments(), strict=True):
        own = values[first : first + len(segment)]
        observed = Observed(own, segment.times(), segment.dates is not None, names, expected)
        for flaw in flaws_of(observed, history.evidence, zeros):
            row = first + flaw.row
            place = history.place(row)
            if lines is not None:
                place += f" ({lines(row, flaw.channel)})"
            finding = flaw.finding(names, place)
            keeping = _keeping(history, flaw.channel, to_keep)
            if isinstance(flaw, Doubt) and flaw.even:
                raise InputError(f"{finding} Correct the prices, or if it is real, pass {keeping}.")
            flaw.cure(own)
            warnings.warn(f"{finding} {flaw.outcome(keeping)}", DataWarning, stacklevel=4)
            changed = changed or not isinstance(flaw, Doubt)
            if isinstance(flaw, Split):
                splits.append(replace(flaw, row=row))
    cured = torch.from_numpy(values).to(history.values) if changed else history.values
    return replace(as_clean(history), values=cured, splits=tuple(splits))


def _keeping(history: History, channel: int, to_keep: str | None) -> str:
    """What the user passes to keep that channel's values as they are."""
    if to_keep is not None:
        return to_keep.replace("<name>", history.title(channel))
    name = history.names[channel] if history.names else None
    argument = f"channels={{{channel if name is None else name!r}: Level(keep=True)}}"
    if (history.values[:, channel] <= 0).any():
        return argument
    return f"{argument}, or Price(keep=True)"


def cleaned_as_declared(
    history: History, channels: Any, log: bool | None, **options: Any
) -> CleanHistory:
    """`cleaned`, by `from_series`' arguments of those names."""
    expected = [Expected.LEVEL if log is False else Expected.UNKNOWN] * history.values.shape[1]
    for channel, kind in declared(history, channels).items():
        expected[channel] = Expected.LEVEL if isinstance(kind, Level) else Expected.UNKNOWN
        if kind.keep:
            expected[channel] = Expected.SOUND
    return cleaned(history, expected, zeros=log is None, **options)


class Unbroken(NamedTuple):
    """The ``values`` on those ``rows`` of a history. A gap was closed before each of ``seams``."""

    values: Tensor
    rows: np.ndarray
    seams: np.ndarray


def unbroken(history: CleanHistory, prices: list[int]) -> Unbroken:
    """The rows that have every value, each one step from the last, for what takes no NaN.

    Across a long gap the channels of ``prices`` are joined by scaling their earlier values. Any
    other channel must pass it by a move such as it makes elsewhere.
    """
    rows = np.flatnonzero(~history.values.isnan().any(1).cpu().numpy())
    gaps = long_gaps(history.times()[rows], history.dates is not None)
    if not len(gaps):
        return Unbroken(history.values[rows], rows, gaps)
    values = history.values.detach().cpu().numpy().astype(float)[rows]
    moves = np.abs(np.diff(values, axis=0))
    leaps = moves[gaps] > np.delete(moves, gaps, 0).max(0)
    leaps[:, prices] = False
    for gap, channel in np.argwhere(leaps)[:1]:
        place = history.place(rows[gaps[gap]])
        raise InputError(
            f"{history.title(channel)} leaps across the gap after {place}, "
            "and is no price that could be scaled to close it. Pass one side of the gap."
        )
    values = np.delete(spliced(values, gaps, prices), gaps, 0)
    seams = gaps - np.arange(len(gaps))
    return Unbroken(torch.from_numpy(values).to(history.values), np.delete(rows, gaps), seams)
