"""Normal scores, for values that pile up on one: rain on zero, or a quoted spread on one tick.

A table has distinct ``values`` and their ``scores``. Its ``cuts`` are the least and the greatest
score that decode to each value, so a whole stretch of scores gives the pile.
"""

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Array

KNOTS, BEYOND = 129, 8.0
Table = dict[str, list[float]]


def rank_table(seen: Array) -> Table:
    from scipy.special import ndtr, ndtri

    ordered, count = np.sort(seen), len(seen)
    scores = ndtri((np.arange(count) + 0.5) / count)
    places = ndtr(np.linspace(scores[0], scores[-1], KNOTS)) * count
    values = np.unique(ordered[places.astype(int).clip(max=count - 1)])
    first, end = (np.searchsorted(ordered, values, side) for side in ("left", "right"))
    sums = np.append(0, scores.cumsum())
    table = np.array([values, (sums[end] - sums[first]) / (end - first), *scores[[first, end - 1]]])
    # Past its extremes it goes on as over the last deviation, and so not past a pile.
    for edge, side in ((0, -1), (-1, 1)):
        if slope := abs(ordered[edge] - np.interp(scores[edge] - side, scores, ordered)):
            far = np.array([ordered[edge], *[scores[edge]] * 3])[:, None]
            far += side * BEYOND * np.array([[slope], [1], [1], [1]])
            table = np.hstack([far, table] if side < 0 else [table, far])
    cuts = table[2:].T.ravel()
    return {"values": table[0].tolist(), "scores": table[1].tolist(), "cuts": cuts.tolist()}


def recut(table: Table, drawn: Array) -> Table:
    """With the cuts at which ``drawn`` scores, which are not quite normal, give the data's law."""
    from scipy.special import ndtr

    cuts = np.array(table["cuts"])
    inner = cuts.clip(-3.5, 3.5)
    return table | {"cuts": (np.quantile(drawn, ndtr(inner)) + cuts - inner).tolist()}


def to_scores(table: Table, x: Tensor) -> Tensor:
    return _between(x, table["values"], table["scores"])


def from_scores(table: Table, y: Tensor) -> Tensor:
    return _between(y, table["cuts"], np.repeat(table["values"], 2).tolist())


def _between(x: Tensor, knots: list[float], results: list[float]) -> Tensor:
    """Linear interpolation, level beyond the ends."""
    xs, ys = x.new_tensor([*knots, knots[-1]]), x.new_tensor([*results, results[-1]])
    after = torch.searchsorted(xs, x.contiguous()).clamp_(1, len(knots))
    width = (xs[after] - xs[after - 1]).clamp(min=torch.finfo(x.dtype).tiny)
    return ys[after - 1].lerp(ys[after], ((x - xs[after - 1]) / width).clamp(0, 1))
