"""Whatever a user passes as a series, as a `History`."""

import warnings
from typing import Any

from sbts_torch.base import checks
from sbts_torch.channels.history import History
from sbts_torch.errors import DataWarning, InputError


def history_of(name: str, data: Any, gaps: bool = True, keep_empty: bool = False) -> History:
    """Checked, and oldest first. With ``gaps``, NaN marks a missing value."""
    framed = hasattr(data, "iloc")
    if isinstance(data, History):
        return data
    if framed:
        from sbts_torch.channels import frames

        history = frames.history_of_frame(name, data, keep_empty or not gaps)
        checks.with_channels(name, history.values, "length")
    else:
        values = checks.real_tensor(name, data)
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
