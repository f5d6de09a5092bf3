"""Whether each step has a fit of its own, or all steps share one."""

import torch
from torch import Tensor


def to_slots(values: Tensor, pooled: bool) -> Tensor:
    """``[paths, steps, ...]`` as ``[slots, points, ...]``: one slot in all, or one a step."""
    return values.flatten(0, 1)[None] if pooled else values.transpose(0, 1)


def over_steps(table: Tensor, steps: int) -> Tensor:
    """A ``[slots, ...]`` table, cut to broadcast against the first ``steps`` steps of paths."""
    return table if len(table) == 1 else table[:steps]


def at_step(table: Tensor, step: int) -> Tensor:
    """The entry of a ``[slots, ...]`` table that serves ``step``."""
    return table[0 if len(table) == 1 else step]


def lagged(values: Tensor, lag: int) -> Tensor:
    """``[paths, length, channels]`` moved ``lag`` steps later; the start fills the gap."""
    columns = torch.arange(values.shape[1], device=values.device) - lag
    return values.index_select(1, columns.clamp(min=0)) if lag else values


def times_matrix(vectors: Tensor, matrix: Tensor) -> Tensor:
    """``vectors @ matrix``; in one channel a plain product is many times faster."""
    return vectors * matrix[0] if len(matrix) == 1 else vectors @ matrix


def inverse(values: Tensor) -> Tensor:
    """``1 / values``, and 0 where a channel does not move."""
    return torch.where(values > 0, 1 / values, 0)
