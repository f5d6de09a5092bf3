"""Cells that are no data: codes for a missing value, slipped decimal points, and stray zeros."""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch

from sbts_torch.base import Array, are_strays, missing_codes
from sbts_torch.channels.history import History
from sbts_torch.errors import DataWarning

LONGEST_SLIP = 5


def without_faults(
    history: History, kept: Collection[int], prices: Collection[int], fitted: bool = False
) -> History:
    """With NaN and a warning for each fault, but in the ``kept`` channels.

    Only what may be one of the ``prices`` has strays. ``fitted`` says that those are known to be.
    """
    values = history.values.detach().cpu().numpy().astype(float)
    faulty = np.zeros(values.shape, bool)
    for k in set(range(values.shape[1])) - set(kept):
        rows = np.flatnonzero(~np.isnan(values[:, k]))
        for found, cause in _faults(values[rows, k], k in prices, fitted):
            faulty[rows[found], k], row = True, int(rows[found][0])
            name = history.names[k] if history.names and history.names[k] is not None else k
            kinds = "Level(keep=True)}" + ", or Price(keep=True)" * bool(values[rows, k].min() > 0)
            warnings.warn(
                f"{history.title(k)} is {values[row, k]:g} at {history.place(row)}, {cause}. Such "
                f"values ({found.sum()}) are left out as missing; to keep them, pass "
                f"channels={{{name!r}: {kinds}.",
                DataWarning,
                stacklevel=4,
            )
    if not faulty.any():
        return history
    faults = torch.from_numpy(faulty).to(history.values.device)
    return replace(history, values=history.values.masked_fill(faults, np.nan))


def _faults(seen: Array, price: bool, fitted: bool) -> Iterator[tuple[np.ndarray, str]]:
    sound = np.ones(len(seen), bool)
    for code in missing_codes(seen):
        sound &= seen != code
        yield seen == code, "which looks like a code for a missing value"
    for find, cause in (
        (
            lambda x: (x <= 0) & (price and len(x) >= 20 and are_strays(x, fitted)),
            "and otherwise above zero",
        ),
        (_slips, "a power of ten off the rows around it, as if its decimal point had slipped"),
    ):
        found = np.zeros_like(sound)
        found[sound] = find(seen[sound])
        if found.any():
            sound &= ~found
            yield found, cause


def _slips(seen: Array) -> np.ndarray:
    """A jump by a power of ten that is undone within a few rows, but for ordinary moves.

    A crash or a spike neither has that size nor comes back so exactly.
    """
    found = np.zeros(len(seen), bool)
    with np.errstate(all="ignore"):
        moves = np.log10(seen[1:] / seen[:-1])
    powers, changes = np.nan_to_num(moves, posinf=0, neginf=0).round(), abs(np.diff(seen))
    jumped = abs(np.nan_to_num(moves, posinf=0, neginf=0)) > 0.8
    if not len(jumps := np.flatnonzero(jumped)):
        return found
    few_ticks = 4 * np.quantile(changes[changes > 0], 0.1)
    # A first or last row has one neighbour to show it. A last fall to a tenth may be true, though.
    ends = [(-1, 0)] * (0 in jumps and 1 not in jumps)
    if (last := len(moves) - 1) in jumps and last - 1 not in jumps and powers[last] != -1:
        ends.append((last, last + 1))
    for out, back in [*pairwise(jumps.tolist()), *ends]:
        sides = [row for row in (out, back) if 0 <= row <= last]
        undone = len(sides) == 1 or powers[out] == -powers[back]
        if back - out > LONGEST_SLIP or not undone or found[max(out, 0)]:
            continue
        near = slice(max(out - 20, 0), back + 21)
        others = moves[near][~jumped[near]]
        usual = abs(others).mean() if len(others) >= 10 else np.inf
        error = abs(moves[sides] - powers[sides]).max()
        # Near zero a few ticks are a power of ten.
        sound = seen[out if out >= 0 else 1]
        large = abs(sound) > few_ticks or abs(seen[out + 1]) < abs(sound)
        if usual < 0.04 and large and error < np.clip(8 * usual, 0.03, 0.15):
            found[out + 1 : back + 1] = True
    return found
