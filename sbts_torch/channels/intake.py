"""Whatever a user passes as a series, as a `History`."""

import warnings
from dataclasses import replace
from itertools import accumulate
from typing import Any

import torch

from sbts_torch.base import checks
from sbts_torch.channels.history import History
from sbts_torch.errors import DataWarning, InputError


def histories_of(name: str, data: Any, gaps: bool) -> History:
    """One history, or a list of several as one with joins."""
    if isinstance(data, list | tuple):
        data = [tabular(each) for each in data]
    if not _are_several(data):
        return history_of(name, data, gaps)
    if not gaps and len(data) > 1:
        raise InputError("Several histories need memory='auto'. Leave memory at that, or pass one.")
    segments = [history_of(f"{name}[{k}]", each, gaps) for k, each in enumerate(data)]
    last = segments[-1]
    if wider := [
        k for k, segment in enumerate(segments) if len(segment.values.T) > len(last.values.T)
    ]:
        raise InputError(
            f"{name}[{wider[0]}] has more columns than the last history. Give all the same."
        )
    segments = [last.matched(f"{name}[{k}]", each) for k, each in enumerate(segments)]
    dated = [segment.dates for segment in segments if segment.dates is not None]
    years = [segment.per_year for segment in segments if len(segment) >= 10] or [1.0]
    if 0 < len(dated) < len(segments) or max(years) > 1.5 * min(years):
        raise InputError(
            f"The histories in {name} have different rhythms, or only some have dates. Bring them "
            "to one frequency, with dates for all or for none."
        )
    gap = last.values.new_full((1, last.values.shape[1]), torch.nan)
    values = torch.cat([x for segment in segments for x in (segment.values.to(gap), gap)][:-1])
    dates = (
        torch.cat([x for segment in dated for x in (segment, segment[-1:])][:-1]) if dated else None
    )
    joins = tuple(end - 1 for end in accumulate(len(segment) + 1 for segment in segments[:-1]))
    evidence = tuple(each for segment in segments for each in segment.evidence)
    return replace(last, values=values, dates=dates, rows=None, joins=joins, evidence=evidence)


def tabular(data: Any) -> Any:
    """A Polars or Arrow table as a pandas one, and anything else as it is."""
    if hasattr(data, "iloc") or not hasattr(data, "__arrow_c_stream__"):
        return data
    from sbts_torch.parsing import as_pandas

    return as_pandas(data)


def in_order(name: str, data: Any) -> Any:
    """A table with dates as a pandas object, oldest first; anything else as it is."""
    data = tabular(data)
    if not hasattr(data, "iloc"):
        return data
    from sbts_torch.parsing import by_date

    return by_date(name, data)


def _are_several(data: Any) -> bool:
    """A list of arrays of one length, or of a frame's rows, is the rows of one history."""
    if not isinstance(data, list | tuple) or not data:
        return False
    if not all(getattr(each, "ndim", 0) for each in data):
        return False
    indexed = [each.index.inferred_type for each in data if hasattr(each, "iloc")]
    return (
        any(kind.startswith(("date", "period")) for kind in indexed)
        or any(each.ndim > 1 for each in data)
        or len({len(each) for each in data}) > 1
        or (bool(indexed) and len(data) < min(10, len(data[0])))
    )


def history_of(
    name: str, data: Any, gaps: bool = True, keep_empty: bool = False, single: bool = False
) -> History:
    """Checked, and oldest first. With ``gaps``, NaN marks a missing value.

    With ``keep_empty`` every row stays, also one with no value or with the date of another.
    """
    data = tabular(data)
    framed = hasattr(data, "iloc")
    if isinstance(data, History):
        return data
    if name in ("series", "history") and _are_several(data):
        raise InputError(f"{name} is a list of histories, which only from_series takes. Pass one.")
    if framed:
        from sbts_torch.channels import frames

        history = frames.history_of_frame(name, data, keep_empty or not gaps, keep_empty, single)
        checks.with_channels(name, history.values, "length")
    else:
        values = checks.real_tensor(name, data, single)
        history = History(checks.with_channels(name, values, "length"), ranked=values.ndim > 1)
    missing = history.values.isnan()
    # With no dates and no other channel, nothing shows that a NaN is a gap and not a fault.
    lone = not framed and not keep_empty and bool(missing.all(1).any())
    checks.finite_tensor(
        name, history.values if lone or not gaps else history.values.masked_fill(missing, 0)
    )
    if keep_empty:
        return history
    if missing.all(0).any():
        raise InputError(
            f"{name} has no value of {history.title(int(missing.all(0).int().argmax()))}. Drop "
            "that "
            "channel, or pass dates on which it has some."
        )
    if not framed and missing.any():
        warnings.warn(
            f"{name} holds {int(missing.sum())} NaN, which are taken as missing values. "
            "Pass a DataFrame to say that they are.",
            DataWarning,
            stacklevel=3,
        )
    return history
