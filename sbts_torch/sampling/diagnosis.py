"""The one warning that a call gives when its paths deserve less trust."""

import math
import warnings

import torch
from torch import Tensor

from sbts_torch.base import Settings
from sbts_torch.errors import ReachWarning, ReplayWarning


def warn_about(settings: Settings, misses: Tensor, steps: int, neighbours: list[Tensor]) -> None:
    """``misses``, ``[paths]``, counts each path's steps with no training point in reach."""
    lost, paths = int((misses > 0).sum()), len(misses)
    counts = torch.cat(neighbours) if neighbours else misses[:0]
    replay = ""
    # Under the default one step from a rare state has few neighbours, and replays no path.
    if (
        len(counts)
        and (counts < 1.5).float().mean() > 0.5
        and (steps > 1 or not _default(settings))
    ):
        remedy = (
            "pass a wider bandwidth or more data"
            if _default(settings)
            else "use memory='auto' with bandwidth='auto', a shorter memory or a wider bandwidth"
        )
        replay = (
            "Most steps had a single training path in the kernel, so these paths replay the "
            f"training data. For new paths {remedy}."
        )
    if _unexpected(settings, lost, paths, int(misses.sum()) / (paths * steps)):
        outcome = (
            "and followed the Brownian part of the mixture, far more than epsilon asks for"
            if settings.epsilon
            else "so the kernel was widened to the nearest ones"
        )
        message = (
            f"{lost} of {paths} paths had no training path in reach at some step, {outcome}. "
            f"Use a wider bandwidth, a shorter memory or more data. {replay}"
        )
        warnings.warn(message.strip(), ReachWarning, stacklevel=4)
    elif replay:
        warnings.warn(replay, ReplayWarning, stacklevel=4)


def _default(settings: Settings) -> bool:
    return settings.memory == "auto" and settings.bandwidth == "auto"


def _unexpected(settings: Settings, lost: int, paths: int, share_of_steps: float) -> bool:
    if settings.epsilon:
        return lost > (settings.epsilon + 0.1) * paths + 3 * math.sqrt(settings.epsilon * paths)
    if _default(settings):
        # The held-out score that chose this bandwidth included its rare widenings.
        return share_of_steps > 0.01
    return lost > 0
