"""The part of a move's mean that all paths share: a regression on the level and on past changes."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Array, SizedByData, constants, least_squares
from sbts_torch.dynamics.slots import at_step, lagged, over_steps, times_matrix, to_slots

MOST_CROSSED = 32
"""Among more channels than this, none reads another's past."""
MOST_ALIKE = 50
"""Nor does any if their moves have a larger condition number than this."""


class Mean(SizedByData):
    """Term 0 is the level, and term ``k`` the change over that many steps.

    Shape: ``terms`` is ``[terms]``, ``slopes`` is ``[slots, terms, channels, channels]`` and
    ``intercept`` is ``[slots, channels]``.
    """

    terms: Tensor
    slopes: Tensor
    intercept: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.terms = self.terms.long()

    @classmethod
    def zero(cls, terms: Sequence[int], slots: int, like: Tensor) -> "Mean":
        mean, channels = cls(), like.shape[-1]
        mean.terms = torch.tensor(terms, dtype=torch.long)
        mean.slopes = like.new_zeros(slots, len(terms), channels, channels)
        mean.intercept = like.new_zeros(slots, channels)
        return mean

    def extra_repr(self) -> str:
        names = [f"{k}-step change" if k else "level" for k in self.terms.tolist()]
        return ", ".join(["constant", *names] if len(names) < 5 else [f"{len(names)} past values"])

    def along(self, values: Tensor, linked: Tensor | None = None) -> Tensor:
        """The mean of each observed move of ``[paths, length, channels]``: one column fewer.

        Changes are read from the ``linked`` values, if those differ.
        """
        past, steps = values[:, :-1], values.shape[1] - 1
        total, slopes = over_steps(self.intercept, steps).to(past), over_steps(self.slopes, steps)
        for place, term in enumerate(self.terms.tolist()):
            read = _term(linked[:, :-1] if term and linked is not None else past, term)
            total = total + torch.einsum("ptc,tcd->ptd", read, slopes[:, place].to(past))
        return total.expand_as(past)

    def next(self, step: int, recent: Sequence[Tensor], terms: list[int]) -> Tensor:
        """The next move's mean, given ``[batch, channels]`` values with the latest first."""
        total = at_step(self.intercept, step)
        for term, matrix in zip(terms, at_step(self.slopes, step), strict=True):
            read = recent[0] - recent[term] if term else recent[0]
            total = times_matrix(read, matrix).add_(total)
        return total


def _term(past: Tensor, term: int) -> Tensor:
    return past - lagged(past, term) if term else past


def series_lags(
    values: Tensor, moves: Tensor, states: Tensor, free: list[int], period: int
) -> Mean:
    """Each ``free`` channel's own lags, and perhaps the others' last moves, of one series.

    They must pay beside the value and its best gap from an anchor, the ``states`` of the posterior.
    Missing ``moves`` are NaN. ``period`` is the steps in a day, a week or a year.
    """
    sets = [(), *constants.LAG_SETS]
    if period > 4 and constants.LAG_SETS:
        for cycles in (1, constants.CYCLES):
            ends = range(period, cycles * period + 1, period)
            sets.append((1, 2, 3, *(end + shift for end in ends for shift in (-1, 0, 1))))
    changes = {k: _term(values[:, :-1], k)[0].numpy() for k in {1}.union(*sets)}
    found, last = dict[tuple[int, int, int], float](), changes[1][:, free]
    # Slopes on moves that are nearly one another's would be huge, and blow up any that is not.
    crossed = (
        1 < len(free) <= MOST_CROSSED
        and np.linalg.cond(last / np.linalg.norm(last, axis=0)) < MOST_ALIKE
    )
    for k in free:
        level, *gaps = states[..., k].numpy()
        rows = ~moves[0, :, k].isnan().numpy()
        y = np.column_stack([moves[0, :, k].numpy(), *gaps])[rows]
        options = [[(term, k) for term in terms] for terms in sets]
        if crossed:
            options += [[*own, *((1, j) for j in free if j != k)] for own in options[1:]]
        best, least = {}, math.inf
        for option in options:
            if 20 * len(option) <= len(y):
                x = np.column_stack(
                    [np.ones(len(rows)), level, *(changes[t][:, j] for t, j in option)]
                )
                loss, slopes = _beside_an_anchor(x[rows], y)
                fitted = dict(zip(option, slopes[2:], strict=True))
                if loss < least and _is_stable({t: x for (t, j), x in fitted.items() if j == k}):
                    best, least = fitted, loss
        found |= {(term, j, k): slope for (term, j), slope in best.items()}
    terms = sorted({term for term, _, _ in found})
    mean = Mean.zero(terms, 1, values)
    for (term, source, channel), slope in found.items():
        mean.slopes[0, terms.index(term), source, channel] = slope
    return mean


def _beside_an_anchor(x: Array, y: Array) -> tuple[float, Array]:
    """Schwarz's criterion and the slopes of ``y``'s first column on ``x`` and its best other."""
    slopes, left, rank = least_squares(x, y)
    products = left.T @ left
    pulls = products[0, 1:] / np.maximum(products.diagonal()[1:], 1e-12 * products[0, 0] + 1e-100)
    best = int(np.argmax(pulls * products[0, 1:]))
    error = max(products[0, 0] - pulls[best] * products[0, 1 + best], 1e-12 * len(y))
    loss = len(y) * math.log(error) + rank * math.log(len(y))
    return loss, slopes[:, 0] - pulls[best] * slopes[:, 1 + best]


def _is_stable(slopes: dict[int, float]) -> bool:
    """Whether moves die away under these slopes on a channel's own changes."""
    on_moves = np.zeros(max(slopes, default=0))
    for term, slope in slopes.items():
        on_moves[:term] += slope
    return bool((np.abs(np.roots([1, *-on_moves])) < 1).all())


class Regression(NamedTuple):
    """``inflation`` restores the variance that fitting took from the residuals."""

    mean: Mean
    loss: float
    inflation: float


def grid_regression(
    values: Tensor, weights: Tensor, pooled: bool, fixed_growth: bool
) -> Regression:
    """The best terms for many paths on one grid, for all steps together or for each."""
    paths, length, channels = values.shape
    points = paths * (length - 1) if pooled else paths

    def fit(level: tuple[int, ...], lags: Sequence[int], cross: bool) -> Regression | None:
        terms = (*level, *(k for k in lags if k < length - 1))
        crowded = len(terms) * channels > min(points / 10, 128) or channels == 1 or not terms
        if (cross and crowded) or 5 * len(terms) > points:
            return None
        return _regress(values, weights, terms, pooled, cross)

    *short, long = constants.LAG_SETS
    levels = [()] if fixed_growth else [(), (0,)]
    options = list(product(levels, [()] if fixed_growth else [(), *short], (False, True)))
    fits = [(found, option) for option in options if (found := fit(*option))]
    best, (level, lags, cross) = min(fits, key=lambda each: each[0].loss)
    if lags and (longer := fit(level, range(1, length) if length <= 16 else long, cross)):
        # A one-step score barely sees far lags, yet they set the correlation of distant values.
        return longer if not pooled or longer.loss < best.loss else best
    return best


def _regress(
    values: Tensor, weights: Tensor, terms: Sequence[int], pooled: bool, cross: bool
) -> Regression:
    """Weighted least squares of each move on ``terms``, of its own channel or of all."""
    moves, roots = (to_slots(x, pooled).numpy() for x in (values.diff(dim=1), weights.sqrt()))
    columns = [to_slots(_term(values[:, :-1], term), pooled).numpy() for term in terms]
    (slots, points, channels), loss = moves.shape, 0.0
    mean, count = Mean.zero(terms, slots, values), 1 + len(terms) * (channels if cross else 1)
    for slot, k in product(range(slots), range(channels)):
        sources, root = slice(None) if cross else slice(k, k + 1), roots[slot, :, k]
        x = np.column_stack([np.ones(points), *(column[slot, :, sources] for column in columns)])
        slopes, left, rank = least_squares(x * root[:, None], moves[slot, :, k] * root)
        mean.intercept[slot, k] = slopes[0]
        if terms:
            mean.slopes[slot, :, sources, k] = torch.from_numpy(slopes[1:]).view(len(terms), -1)
        # Akaike's charge, corrected for few points.
        loss += points * math.log(left @ left / points + 1e-18) - 2 * np.log(root).sum()
        loss += 2 * (rank + 1) * points / max(points - rank - 2, 1)
    # Schwarz's for each term, which all steps share.
    loss += (count - 1) * channels * math.log(slots * points)
    return Regression(mean, loss, math.sqrt(points / max(points - count, 1)))


def no_regression(values: Tensor, pooled: bool, reverts: Tensor) -> Mean:
    """The next value's average, or that of the next move where nothing ``reverts``."""
    pulled = to_slots(values.diff(dim=1) + values[:, :-1] * reverts, pooled)
    mean = Mean.zero([0] * bool(reverts.any()), len(pulled), values)
    mean.intercept = pulled.mean(1)
    mean.slopes -= reverts.to(values).diag()
    return mean
