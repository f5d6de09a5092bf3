"""A call with given values or ranges: free paths that happen to fit, or else guided ones."""

import math
import warnings
from typing import Any

import torch
from torch import Tensor

from sbts_torch.base import Noise, checks
from sbts_torch.channels import History
from sbts_torch.coordinates import Innovations, InnovationWalk
from sbts_torch.errors import InputError, ReachWarning
from sbts_torch.filtering import MOST_VALUES, guided
from sbts_torch.sampling.drawing import Drawing
from sbts_torch.sampling.given import Given, understood
from sbts_torch.sampling.pins import pins_of

FAR = 5.0
"""Deviations of the unconditioned paths, beyond which a scenario is out of the history's reach."""
COMMON, TRIAL = 0.02, 2000
"""Ranges that this share of so many free paths keep are met by rejection, which is exact."""


def sample_given(
    drawing: Drawing, n: int, steps: int | None, history: Any, noise: Noise, scenario: Any
) -> Tensor:
    model, n = drawing.coordinates, checks.whole("n", n)
    if not isinstance(model, Innovations):
        raise InputError("given needs memory='auto'. Leave memory at that, or drop given.")
    given, prepared, history = understood(drawing, scenario, steps, history)
    steps, ranged = len(given.low) - 1, given.ranged
    only_ranges = ranged.any() and given.exact[1:].isnan().all()
    if only_ranges and (paths := _by_rejection(drawing, n, history, noise, given)) is not None:
        return paths
    pins = pins_of(drawing.training or History(drawing.data[0]), prepared, given, model)
    if not len(pins.weights):
        return drawing.sample(n, steps, history, noise, False, 1)[0]
    begin, first = drawing.starter(prepared), prepared.values.shape[1] - 1

    def walks(count: int) -> InnovationWalk:
        which = torch.zeros(count, dtype=torch.long, device=ranged.device)
        walk = begin(which, which + first, steps, noise)
        assert isinstance(walk, InnovationWalk)
        return walk

    moves, distance, distinct = guided(walks, pins, n, noise)
    which = torch.zeros(n, dtype=torch.long, device=ranged.device)
    paths = prepared.restore(moves, which, which + first, 1, given.exact[None])
    if ranged.any():
        # Rounding may have left a value just outside.
        inside = paths.clamp(given.low, given.high).where(~given.low.isnan(), math.nan)
        paths = prepared.restore(moves, which, which + first, 1, inside)
    drawing.check_range(paths)
    if distance > FAR or distinct < 0.2:
        warnings.warn(
            f"The scenario lies {distance:.1f} standard deviations from what the history leads to, "
            f"and {distinct:.0%} of these paths are distinct. They rest on moves that the history "
            "hardly shows, so treat them as a rough guide, or give a milder or slower scenario.",
            ReachWarning,
            stacklevel=4,
        )
    return paths


def _by_rejection(
    drawing: Drawing, n: int, history: Any, noise: Noise, given: Given
) -> Tensor | None:
    """``n`` free paths that keep every range, unless too few do."""
    most, found, drawn = max(MOST_VALUES // given.low.numel(), 1), list[Tensor](), 0
    while (count := sum(map(len, found))) < n or drawn < TRIAL:
        size = TRIAL - drawn if drawn < TRIAL else int(1.1 * (n - count) * drawn / count) + 50
        paths = drawing.sample(min(size, most), len(given.low) - 1, history, noise, False, 1)[0]
        outside = (paths < given.low) | (paths > given.high)
        found.append(paths[~outside.flatten(1).any(1)])
        drawn += len(paths)
        if drawn == TRIAL and sum(map(len, found)) < COMMON * TRIAL:
            return None
    return torch.cat(found)[:n]
