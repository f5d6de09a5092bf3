"""One line that says what a file was understood to hold, and what was left out."""

from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from sbts_torch.base import iso
from sbts_torch.parsing import Options, shown


def listed(names: Iterable[str], most: int) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def summary(
    frame: pd.DataFrame,
    labels: list[str],
    counts: tuple[int, int],
    left_out: Iterable[tuple[str, str]],
    notes: list[str],
    options: Options,
) -> str:
    """``counts`` are the rows used and in all, and ``left_out`` has names with their reasons."""
    dated, reasons = isinstance(frame.index, pd.DatetimeIndex), defaultdict(list)
    for name, reason in left_out:
        reasons[reason].append(name)
    own = list(map(shown, frame.columns[:50]))
    names = "" if own == labels[:50] else f": {listed(own[:4], 4)}" + ", ..." * (len(own) > 4)
    facts = [
        f"column {listed(labels, 6)}"
        + (f" ({frame.shape[1]} series{names})" if frame.shape[1] > 1 else "")
        + (f" as {options.returns} returns" if options.returns else ""),
        "dates {} to {}".format(*iso(frame.index[[0, -1]]))
        if dated
        else "no dates, so rows in file order",
        f"{counts[0]} rows used, {counts[1] - counts[0]} skipped",
        *(f"left out {listed(names, 30)} ({reason})" for reason, names in reasons.items()),
    ]
    return "; ".join([*facts, *list(dict.fromkeys(notes))[:10]])
