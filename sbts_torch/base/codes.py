"""Numbers that stand for a missing value, whether they come from a file or from a frame."""

import re

import numpy as np

from sbts_torch.base.regression import Array


def missing_codes(values: Array) -> list[float]:
    """A code for a missing value is a round or all-nines extreme, far from every other value."""
    codes = []
    for sign in (-1, -1, 1):
        if len(values) < 10:
            break
        code = float(sign * (sign * values).max())
        nines = re.fullmatch(r"-?99+(\.9+)?|-9\.9+", f"{code:.7g}") and not 0 < code < 100
        if not (nines or (sign < 0 and code < 0 and code.is_integer())):
            continue
        rest, count = sign * values[values != code], (values == code).sum()
        if len(rest) < 5:
            continue
        gap, spread = sign * code - rest.max(), np.ptp(np.quantile(rest, [0.02, 0.98]))
        # A series that is never negative otherwise, and does not come near by steps.
        steps = np.abs(np.diff(rest))
        apart = (
            sign < 0 and rest.max() <= 0 and steps.any() and gap > 3 * np.median(steps[steps > 0])
        )
        far = gap > (2 if nines else 10) * (spread or np.ptp(rest))
        if (apart or far) and (nines or count > 1 or code % 100 == 0):
            codes.append(code)
            values = values[values != code]
    return codes


def are_strays(values: Array, of_a_price: bool = False) -> bool:
    """Whether values of zero or less are rare and, unless ``of_a_price``, far from the rest."""
    good = values[values > 0]
    few = len(values) - len(good) <= max(1, len(values) // 500) and len(good) > 1
    return few and (of_a_price or bool(good.min() > 8 * np.median(abs(np.diff(values)))))
