"""The warnings that a call gives when its paths deserve less trust."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Settings
from sbts_torch.channels import History, Rule, held_channels
from sbts_torch.errors import ReachWarning, ReplayWarning

FAR = 3.0
"""Times the history's largest move, beyond which only ``TAIL`` of the paths may end on a side."""
TAIL = 0.01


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


class Reach(NamedTuple):
    """How far the paths of one channel get in ``steps``. A price's moves are of its logarithm.

    ``moves`` are the paths', and ``largest`` is the history's in that many steps or fewer.
    """

    steps: int
    moves: np.ndarray
    largest: float
    limit: float

    @property
    def farthest(self) -> float:
        """The size of the move that all paths keep within, but for the tails."""
        low, high = np.quantile(self.moves, [TAIL, 1 - TAIL], method="closest_observation")
        return float(max(-low, high))

    @property
    def is_absurd(self) -> bool:
        """Whether more paths pass the limit than the tail and the luck of so few paths allow."""
        beyond = max((self.moves > self.limit).sum(), (self.moves < -self.limit).sum())
        expected = TAIL * len(self.moves)
        return bool(beyond > expected + 2 * expected**0.5 + 1)


def reaches(paths: Tensor, histories: list[History], prices: list[bool]) -> Iterator[Reach]:
    """Each channel's, of ``[paths, steps + 1, channels]``. Those of ``prices`` are positive.

    A history tells nothing of spans over a third of its length, so longer paths are cut there.
    """
    steps = min(paths.shape[1] - 1, max(map(len, histories)) // 3)
    ends = paths[:, [0, steps]].cpu().numpy().astype(float)
    known = [history.values.detach().cpu().numpy().astype(float) for history in histories]
    for k, price in enumerate(prices if steps else ()):
        drawn, *pasts = (
            np.log(x[..., k].clip(1e-100)) if price else x[..., k] for x in (ends, *known)
        )
        largest = max(_largest_move(past, steps) for past in pasts)
        rounding = 1e-6 * (price or np.nanmax(np.abs(pasts[0])))
        limit = np.log1p(FAR * np.expm1(largest)) if price else FAR * largest
        yield Reach(steps, drawn[:, 1] - drawn[:, 0], largest, float(limit + rounding))


def _largest_move(values: np.ndarray, steps: int) -> float:
    from scipy.ndimage import maximum_filter1d

    high, low = (
        maximum_filter1d(np.nan_to_num(side * values, nan=-np.inf), steps + 1, mode="nearest")
        for side in (1, -1)
    )
    return float((high + low).max())


def warn_if_absurd(paths: Tensor, histories: list[History], rules: list[Rule]) -> None:
    """A `ReachWarning` for each channel whose paths go far beyond all of the ``histories``."""
    prices = [rule.is_price for rule in rules]
    if held := held_channels(rules):
        # A monthly figure among daily prices makes its whole move in one step.
        histories = [replace(each, values=each.filled(held)) for each in histories]
    for k, reach in enumerate(reaches(paths, histories, prices)):
        if reach.is_absurd:
            low, high = np.quantile(paths[:, reach.steps, k].cpu().numpy(), [TAIL, 1 - TAIL])
            largest = f"{np.expm1(reach.largest):.0%}" if prices[k] else f"{reach.largest:.4g}"
            warnings.warn(
                f"These paths of {histories[0].title(k)} look absurd: after {reach.steps} steps "
                f"98% of them lie from {low:.4g} to {high:.4g}, and the history's largest move in "
                f"such a span was {largest}. Check what was found and any growth, and declare its "
                "kind or bounds.",
                ReachWarning,
                stacklevel=4,
            )
