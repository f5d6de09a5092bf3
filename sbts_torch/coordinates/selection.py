"""How the default chooses its state and bandwidth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from torch import Tensor

from sbts_torch.coordinates.state import DEPTH, FEATURES, Axis, State, directions_across
from sbts_torch.kernel import Holdout, Kernel, Outcomes, spread_out, widened_weights

BANDWIDTHS = (2.0, 1.0, 0.5, 0.25, 0.125, 0.06, 0.03)
EVIDENCE = 3.0
"""Standard errors by which a larger state must win; less would let prices' noise in."""
SMALLEST = 0.005
"""The share of a channel's score that a further feature must save."""


@dataclass(frozen=True)
class _Trial:
    axes: tuple[Axis, ...]
    bandwidth: float
    variant: int
    scores: Tensor


class StateChoice:
    """A forward search over features, bandwidths and variants of stage 1, by held-out CRPS.

    Each variant is (innovations, their scales). The first with no conditioning is the candidate
    to beat, by the share ``gain``. Shape: every tensor is ``[slots, points, channels]``.
    """

    def __init__(
        self,
        recent: list[Tensor],
        volatility: Tensor,
        variants: list[tuple[Tensor, Tensor]],
        kernel: Kernel,
        gain: float,
    ) -> None:
        count, total, _ = volatility.shape
        slots = count - 1 - spread_out(count, 8, volatility.device)
        self.recent = [x[slots] for x in recent]
        self.volatility = volatility[slots]
        self.kernel, self.gain = kernel, gain
        self.holdout = Holdout(total, 1600 // len(slots), 2400, count == 1, volatility.device)
        self.outcomes = [Outcomes(self.holdout, z[slots], size[slots]) for z, size in variants]

    def choose(
        self, bounded: Tensor, bandwidth: float | None
    ) -> tuple[tuple[Axis, ...], float, int]:
        """The axes, bandwidth and variant. A given ``bandwidth`` always gets some state."""
        axes = [
            (kind, way)
            for way, direction in enumerate(directions_across(self.volatility))
            for kind in range(len(FEATURES))
            if kind >= DEPTH or bounded[direction > 0].all()
        ]
        flat = (~self.holdout.barred).float().expand(len(self.volatility), -1, -1)
        best = _Trial((), 0.0, 0, self.outcomes[0].crps(flat))
        # Two lags may matter together while neither does alone.
        options: list[tuple[Axis, ...]] = [(axis,) for axis in axes]
        options += [((kind, way), (kind + 1, way)) for kind, way in axes if kind in (0, DEPTH)]
        grid = BANDWIDTHS if bandwidth is None else (bandwidth,)
        while options:
            trials = [self._trial(option, grid) for option in options]
            rival = min(trials, key=_mean_score)
            if (best.axes or bandwidth is None) and not self._beats(rival, best):
                break
            # The smallest state that the winner does not clearly beat.
            close = [trial for trial in trials if not self._beats(rival, trial)]
            best = min(close, key=lambda trial: (len(trial.axes), _mean_score(trial)))
            options = [
                (*best.axes, axis) for axis in axes if axis not in best.axes and len(best.axes) < 3
            ]
        if best.axes and bandwidth is None:
            best = self._trial(best.axes, [best.bandwidth * factor for factor in (1.4, 1.0, 0.7)])
            bandwidth = self.holdout.for_all_points(best.bandwidth, len(best.axes))
        return best.axes, bandwidth or 1.0, best.variant

    def _beats(self, rival: _Trial, best: _Trial) -> bool:
        gain = best.scores - rival.scores
        least = (
            (SMALLEST if best.axes else self.gain) * best.scores.mean() / self.volatility.shape[2]
        )
        return bool(gain.mean() > max(least, EVIDENCE * gain.std() / len(gain) ** 0.5))

    def _trial(self, axes: tuple[Axis, ...], grid: Sequence[float]) -> _Trial:
        """The best bandwidth and variant, narrowing until the score has clearly turned."""
        squares = self.holdout.squares(State().fit(axes, 1.0, self.recent, self.volatility).keys)
        nearest, trials = squares.amin(2, keepdim=True), []
        # The first variant's scale follows volatility already; twice over, its feedback runs away.
        first = 1 if any(FEATURES[kind] == "volatility" for kind, _ in axes) else 0
        for count, bandwidth in enumerate(grid):
            weights = widened_weights(self.kernel, squares, nearest, bandwidth)
            trials += [
                _Trial(axes, bandwidth, k, outcomes.crps(weights))
                for k, outcomes in enumerate(self.outcomes[first:], first)
            ]
            if count >= 2 and min(trials, key=_mean_score).bandwidth != bandwidth:
                break
        return min(trials, key=_mean_score)


def _mean_score(trial: _Trial) -> float:
    return float(trial.scores.mean())


def is_nonlinear(recent: list[Tensor], innovations: Tensor, bounded: Tensor) -> bool:
    """A quick look at a series: does its innovations' mean vary with any two recent features?

    On prices it does not, and the search over states can be spared.
    """
    ways = directions_across(innovations)
    rows = spread_out(innovations.shape[1], 50_000, innovations.device)
    values = [x[0, rows] @ ways.T for x in recent]
    outcomes = innovations[0, rows].clamp(-4, 4)
    outcomes = (outcomes - outcomes.mean(0)) / outcomes.std(0).clamp(min=1e-9)
    cuts = 6 if len(rows) >= 700 else 4
    for way, direction in enumerate(ways):
        features = [(now - before)[:, way] for now, before in pairwise(values)]
        pairs = [features[:2]]
        if bounded[direction > 0].all():
            pairs += [[now[:, way], before[:, way]] for now, before in pairwise(values)]
        for pair in pairs:
            first, second = (x.argsort().argsort() * cuts // len(x) for x in pair)
            cell = first * cuts + second
            sums = outcomes.new_zeros(cuts**2, outcomes.shape[1]).index_add_(0, cell, outcomes)
            counts = cell.bincount(minlength=cuts**2).clamp(min=1)[:, None]
            # Chi-squared, less its mean, must be worth 1% of the variance, and be far beyond the
            # luck of the luckiest channel.
            excess = (sums.square() / counts).sum(0) - cuts**2
            if excess.max() > max(6 * cuts + 4 * math.log(len(excess)), 0.01 * len(rows)):
                return True
    return False
