"""What an adjusted close, a volume or an option chain says of a jump in a price."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sbts_torch.cleaning.flaws import Array, Observed
from sbts_torch.cleaning.jumps import LEAST_JUMP, log_moves
from sbts_torch.parsing import Role, read_heading

CERTAIN = 99.0
"""Log odds that nothing else outweighs."""
QUIET, HEAVY = 3.0, 5.0
"""Times the usual volume. News that takes a third off a price is traded heavily."""
BY_QUIET_VOLUME, BY_HEAVY_VOLUME, BY_ADJUSTED_CLOSE = 2.0, -5.0, -4.0
"""The log odds of a split that each adds. An adjusted close may have missed the split too."""
LEAST_SPLIT = math.log(1.15)
"""A smaller step between a close and the adjusted one is a dividend."""


class Evidence(NamedTuple):
    """Log odds that the jump by ``factor``, the new price over the old, is a split.

    The factor tells which jump is meant, however its series is later named, cut or scaled.
    ``ratio`` is the new shares for each old one, if the evidence shows that too.
    """

    factor: float
    log_odds: float
    ratio: float | None = None

    @property
    def shows_trading(self) -> bool:
        """Whether a volume or a chain bears the jump out, which a second price column does not."""
        return self.log_odds <= BY_HEAVY_VOLUME


def evidence_of(prices: Array, adjusted: Array | None, volumes: Array | None) -> list[Evidence]:
    """On each jump of ``prices``, by the ``adjusted`` closes or the ``volumes`` of their rows."""
    moves = log_moves(prices)
    found = []
    for row in np.flatnonzero(np.isfinite(moves) & (np.abs(moves) > LEAST_SPLIT / 2)).tolist():
        factor = math.exp(moves[row])
        apart = math.inf if adjusted is None else log_moves(adjusted[row : row + 2])[0] - moves[row]
        if LEAST_SPLIT < abs(apart) < math.inf:
            found.append(Evidence(factor, CERTAIN, _simplest(math.exp(apart))))
        elif abs(moves[row]) > LEAST_JUMP:
            log_odds = 0.0 if volumes is None else _by_volume(volumes, row + 1, factor)
            if abs(apart) <= LEAST_SPLIT:
                log_odds = -CERTAIN if log_odds < 0 else BY_ADJUSTED_CLOSE
            found += [Evidence(factor, log_odds)] if log_odds else []
    return found


def _simplest(ratio: float) -> float:
    """The fraction with the least denominator that rounding can have turned into ``ratio``."""
    larger = max(ratio, 1 / ratio)
    fractions = (round(larger * old) / old for old in range(1, 6))
    larger = next((x for x in fractions if abs(x / larger - 1) < 0.005), larger)
    return larger if ratio > 1 else 1 / larger


def _by_volume(volumes: Array, row: int, factor: float) -> float:
    earlier = volumes[max(row - 20, 0) : row]
    earlier = earlier[earlier > 0]
    if len(earlier) < 5 or not volumes[row] > 0:
        return 0.0
    surge = volumes[row] / np.median(earlier)
    # After a split the same money buys more shares.
    if surge > max(HEAVY, 0.5 * HEAVY / factor):
        return BY_HEAVY_VOLUME
    return BY_QUIET_VOLUME if surge < QUIET else 0.0


def is_volume(name: str, values: Array) -> bool:
    """Whether a channel counts what traded. One that is headed just VOL may be a stock."""
    if read_heading(name).role != Role.QUANTITY or "vol" not in name.lower():
        return False
    return "volum" in name.lower() or not (values % 1 > 0).any()


def own_evidence(observed: Observed) -> Iterator[Evidence]:
    """From the channels that are headed as an adjusted close or a volume, on their tickers'."""
    headings = [read_heading(name) for name in observed.names]
    adjusted, volumes = {}, {}
    for name, heading, column in zip(observed.names, headings, observed.values.T, strict=True):
        if heading.role == Role.ADJUSTED:
            adjusted[heading.rest] = column
        elif is_volume(name, column):
            volumes[heading.rest] = column
    for heading, column in zip(headings, observed.values.T, strict=True):
        others = [each.get(heading.rest) for each in (adjusted, volumes)]
        if heading.role <= Role.UNKNOWN and any(other is not None for other in others):
            rows = ~np.isnan(column)
            yield from evidence_of(column[rows], *(x if x is None else x[rows] for x in others))


def strongest(factors: list[float], evidence: Iterable[Evidence]) -> Evidence:
    """Of the ``evidence`` on a jump by any of those ``factors``. With none, the odds are even."""
    found = [each for each in evidence if any(abs(each.factor / x - 1) < 1e-6 for x in factors)]
    return max(found, key=lambda each: abs(each.log_odds), default=Evidence(factors[0], 0.0))
