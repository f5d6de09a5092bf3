"""Paths through given values, by guided importance sampling.

More paths than were asked for are guided toward the next given values, each step drawn as it
would be if the rest of the way were Gaussian. A path's weight is its true probability over that of
this proposal, so resampling gives the conditional law, whatever the proposal got wrong.
For a range, each path draws a value in it to aim at, and its weight allows for that draw.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Noise
from sbts_torch.coordinates import InnovationWalk
from sbts_torch.errors import InputError
from sbts_torch.filtering.proposals import Aim, Proposal

SPARE, MOST_ROUNDS = 3, 6
"""Paths in a round for each that is asked for, and the rounds that a hard scenario may take."""
FEWEST, MOST_VALUES = 2000, 1 << 25
DISTINCT = 0.6
"""Rounds go on until about this share of the paths drawn is distinct."""


class Pins(NamedTuple):
    """``weights[k] @ values`` is to lie from ``low[step, k]`` to ``high``, unless those are NaN."""

    weights: Tensor
    low: Tensor
    high: Tensor


def guided(
    walks: Callable[[int], InnovationWalk], pins: Pins, n: int, noise: Noise
) -> tuple[Tensor, float, float]:
    """``n`` paths' moves, the pins' distance in deviations, and the share of distinct paths."""
    most = max(FEWEST, MOST_VALUES // (len(pins.low) * pins.weights.shape[1]))
    if SPARE * n > most and n > FEWEST:
        parts = [guided(walks, pins, size, noise) for size in (n // 2, n - n // 2)]
        return torch.cat([part[0] for part in parts]), parts[0][1], parts[0][2]
    rounds, proposal = list[tuple[Tensor, Tensor, Tensor, float]](), None
    size = min(max(SPARE * n, FEWEST), max(most, n))
    for count in range(MOST_ROUNDS):
        walk = walks(size)
        proposal = proposal or Proposal(walk, pins.weights, len(pins.low) - 1)
        moves, log_weight, lines, distance = _round(walk, proposal, pins, noise)
        rounds.append((moves, log_weight, lines + count * size, distance))
        log_weights, lines = (torch.cat([each[k] for each in rounds]) for k in (1, 2))  # type: ignore[misc]
        chosen = _systematic(log_weights, n, noise)
        distinct = len(lines[chosen].unique()) / n
        if distinct >= DISTINCT or (count + 2) * moves.numel() > 4 * MOST_VALUES:
            break
    chosen = chosen[noise.uniform(n).argsort()]
    moves = torch.cat([each[0] for each in rounds], 1) if len(rounds) > 1 else moves
    return moves[:, chosen].transpose(0, 1), distance, distinct


def _systematic(log_weight: Tensor, count: int, noise: Noise) -> Tensor:
    """Indices by weight, with as few repeats as that allows."""
    if not log_weight.max().isfinite():
        raise InputError("No path can reach the given values. Check them, and their units.")
    total = log_weight.softmax(0).cpu().numpy().cumsum(dtype=float)
    places = (np.arange(count) + float(noise.uniform(1))) * (total[-1] / count)
    rows = np.searchsorted(total, places).clip(max=len(total) - 1)
    return torch.from_numpy(rows).to(log_weight.device)


def _round(
    walk: InnovationWalk, proposal: Proposal, pins: Pins, noise: Noise
) -> tuple[Tensor, Tensor, Tensor, float]:
    """Moves, ``[steps + 1, paths, channels]``, log weights, each path's forebear, and the distance.

    Where the given values leave nothing free, all paths meet. Their pasts are then settled by
    weight, so that the gaps of a long history do not come to share a few survivors.
    """
    (length, _), count = pins.low.shape, len(walk.start)
    pinned, rows = ~pins.low.isnan().cpu(), torch.arange(length, device="cpu")[:, None]
    due = torch.where(pinned, rows, length).flip(0).cummin(0).values.flip(0)
    moves, everyone = walk.start.new_zeros(length, *walk.start.shape), walk.search.everyone
    log_weight, lines, settled, distance = walk.start.new_zeros(count), everyone, 0, 0.0
    exact = (pins.low == pins.high).cpu()
    # What each path aims at for each pin, and the log density with which it drew that.
    targets, densities = (moves.new_full((count, len(pins.weights)), x) for x in (math.nan, 0.0))
    for step in range(1, length):
        active = (due[step] < length).nonzero()[:, 0].tolist()
        if not active:
            moves[step] = proposal.free_step(walk, noise)
            continue
        waits = (due[step, active] - step).tolist()
        low, high = (x[due[step, active], active] for x in (pins.low, pins.high))
        # A channel that is given on successive steps has no freedom, and is taken as it comes.
        forced = (exact[step, active] & exact[step - 1, active]).tolist()
        aim = Aim(active, waits, low, high, forced, targets, densities)
        moves[step], gain, far = proposal.step(walk, aim, noise)
        gain -= densities[:, pinned[step]].sum(1)
        targets[:, pinned[step]], densities[:, pinned[step]] = math.nan, 0
        log_weight = (log_weight + gain).nan_to_num(-math.inf, -math.inf, -math.inf)
        if step == 1 or pinned[step - 1].any():
            distance = max(distance, far if not all(forced) else 0.0)
        meet = int(exact[step].sum()) >= proposal.moving
        uneven = pinned[step].any() and 1 / log_weight.softmax(0).square().sum() < count / 4
        if (meet or uneven) and step < length - 1 and log_weight.std() > 0:
            kept = _systematic(log_weight, count, noise)
            kept = kept[noise.uniform(count).argsort()]
            walk.keep(kept)
            targets, densities = targets[kept], densities[kept]
            moves[settled : step + 1] = moves[settled : step + 1, kept]
            mean = log_weight.logsumexp(0) - math.log(count)
            log_weight, lines = torch.zeros_like(log_weight) + mean, lines[kept]
        if meet and step < length - 1:
            log_weight, lines, settled = torch.zeros_like(log_weight), everyone, step + 1
    return moves, log_weight, lines, distance
