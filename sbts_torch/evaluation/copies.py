"""Are generated paths new, or copies of the training paths?"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from sbts_torch.base import checks
from sbts_torch.errors import InputError

COPY = 0.25
"""A copy is nearer to a training path than this share of a fresh path's usual distance."""


class Novelty(NamedTuple):
    """``ratio`` is 1 for paths as new as fresh ones and near 0 for replays.

    ``copies`` and ``fresh_copies`` are the shares of copies among generated and fresh paths.
    """

    ratio: float
    copies: float
    fresh_copies: float


def novelty(generated: Any, training: Any, fresh: Any) -> Novelty:
    """Compare the distances to the nearest training path of generated and of unseen real paths.

    Shape: each is ``[paths, steps + 1]``, or with channels; only the numbers of paths may differ.
    """
    named = {"generated": generated, "training": training, "fresh": fresh}
    ours, known, unseen = (
        checks.with_channels(name, checks.finite_tensor(name, paths), "paths, steps + 1")
        .cpu()
        .double()
        for name, paths in named.items()
    )
    if not ours.shape[1:] == known.shape[1:] == unseen.shape[1:]:
        raise InputError(
            "The three sets of paths differ in steps or channels. Pass the same of each."
        )
    ours, unseen = _nearest(ours, known), _nearest(unseen, known)
    usual = unseen.median()
    if usual <= 1e-6 * known.std():
        raise InputError(
            "Most fresh paths are training paths too, so they set no scale. "
            "Pass paths that were held out, and that move."
        )
    shares = (float((distances < COPY * usual).double().mean()) for distances in (ours, unseen))
    return Novelty(float(ours.median() / usual), *shares)


def _nearest(paths: Tensor, known: Tensor) -> Tensor:
    centre = known.mean(0)
    points, size = (known - centre).flatten(1), max(1, (1 << 22) // len(known))
    return torch.cat(
        [torch.cdist(chunk, points).amin(1) for chunk in (paths - centre).flatten(1).split(size)]
    )
