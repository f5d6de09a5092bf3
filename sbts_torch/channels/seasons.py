"""Yearly, weekly and daily seasons, in a channel's mean and in the size of its moves.

A season is a sum of waves of the date, with as many as Schwarz's criterion allows. Dates are
microseconds on the local clock.
"""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Array, constants, least_squares, local_size

DAY = 86_400e6
WEEK, YEAR = 7 * DAY, 365.2425 * DAY
MOST_ROWS = 60_000
DISTINCT = 1e-3
"""Over a part of the day waves are nearly alike. Mixtures smaller than this are left out."""
Waves = dict[str, list[float]]
"""The coefficients of each kind of wave; for sizes also a ``constant``, and ``breaks``: the usual
gap between dates, and then what each kind of pause adds."""


def season_at(waves: Waves, dates: Tensor, dtype: torch.dtype = torch.float64) -> Tensor:
    """On the CPU."""
    times, total = dates.cpu().numpy(), np.zeros(len(dates))
    for kind, coefficients in waves.items():
        if kind == "constant":
            total += coefficients[0]
        elif kind == "breaks":
            total += breaks_before(times, coefficients[0]) @ coefficients[1:]
        else:
            parts = np.array_split(times, len(times) // (1 << 15) + 1)
            total += np.concatenate(
                [_terms(kind, x, len(coefficients)) @ coefficients for x in parts]
            )
    return torch.from_numpy(total.astype(np.float32 if dtype == torch.float32 else float))


def _terms(kind: str, dates: np.ndarray, count: int) -> Array:
    """Shape: ``[dates, count]``."""
    if kind == "daily by year":
        by_day, by_year = _terms("daily", dates, count // 4), _terms("yearly", dates, 4)
        return (by_day[:, :, None] * by_year[:, None]).reshape(len(dates), count)
    orders = np.arange(1, count + 1)
    if kind == "weekly":
        # Every seventh wave of a week is a daily one.
        orders = orders[orders % 7 != 0]
    period = {"yearly": YEAR, "weekly": WEEK, "daily": DAY}[kind]
    angles = 2 * math.pi * (dates % period / period)[:, None] * orders[: count // 2]
    return np.stack([np.cos(angles), np.sin(angles)], 2).reshape(len(dates), count)


def _waves(kind: str, dates: Tensor, count: int) -> Tensor:
    return torch.from_numpy(_terms(kind, dates.numpy(), count))


def breaks_before(dates: np.ndarray, usual: float) -> Array:
    """Whether each date follows a pause, a night, and a weekend or a holiday."""
    pauses = np.diff(dates, prepend=dates[:1])[:, None]
    return (pauses > np.maximum(1.5 * usual, [0, DAY / 6, 1.1 * DAY])).astype(float)


class Calendar:
    """The seasons that ``dates`` can show, looked for in each of so many ``channels``."""

    def __init__(self, dates: Tensor, channels: int = 1) -> None:
        self.dates, self.channels = dates, channels
        self.gap, span = float(dates.diff().median()), float(dates.max() - dates.min())
        self.counts: dict[str, list[int]] = {}
        if 0 < self.gap < 0.5 * DAY and span >= 7 * DAY:
            most = 2 * min(round(DAY / self.gap) // 2, 48)
            self.counts["daily"] = sorted({min(x, most) for x in (2, 6, 12, 24, 48, 96)} - {0})
        if self.gap < 2 * DAY and span >= 6 * WEEK:
            self.counts["weekly"] = [6, 24, 60] if "daily" in self.counts else [6]
        self.yearly = span >= 1.95 * YEAR and self.gap < 0.3 * YEAR

    @cached_property
    def period(self) -> int:
        """Steps in the shortest cycle that has several: a day, a week or a year."""
        if self.gap >= 2 * DAY:
            return round(YEAR / self.gap)
        cycle = DAY if self.gap < 0.5 * DAY else WEEK
        return int((self.dates.unique() // int(cycle)).unique(return_counts=True)[1].median())

    def in_mean(self, values: Tensor, kinds: Collection[str], forced: bool) -> Waves:
        """Short seasons come from the moves, in which slow wandering makes none up."""
        found: Waves = {}
        counts = {kind: each for kind, each in self.counts.items() if kind in kinds}
        yearly = self.yearly and "yearly" in kinds
        for kind, each in (counts | {"daily by year": [8, 24]}).items():
            if kind in counts or (yearly and "daily" in found):
                moves = (values - season_at(found, self.dates)).diff()
                rows, nights = _rows(moves), self._nights(moves)
                after, before = (_waves(kind, self.dates[rows + k], each[-1]) for k in (1, 0))
                x, noise = after - before, moves.clone()
                if yearly and kind != "weekly":
                    # A day's swing that grows in summer is no noise, and must not lower its weight.
                    left = least_squares(x.numpy(), moves[rows].numpy(), DISTINCT)[1]
                    noise[rows] = torch.from_numpy(left)
                size = (local_size(noise / nights, 100) * nights)[rows]
                x, y = x / size[:, None], moves[rows] / size
                found |= self._chosen(kind, x, y, each, forced and kind in counts)
        if yearly:
            found |= self._yearly(values - season_at(found, self.dates), self.dates, forced, False)
        return found

    def _nights(self, moves: Tensor) -> Tensor:
        """Each move's size for the pause before it. A few large ones would look like a season."""
        sizes = torch.ones_like(moves)
        paused = torch.from_numpy(breaks_before(self.dates.numpy(), self.gap)[1:, 1] > 0)
        if "daily" in self.counts and paused.sum() >= 3:
            after, within = (moves[rows].square().nanmean().sqrt() for rows in (paused, ~paused))
            sizes[paused] = (after / within).nan_to_num(1, 1).clamp(min=1)
        return sizes

    def in_size(
        self, values: Tensor, kinds: Collection[str], forced: bool, traded: Tensor | None = None
    ) -> Waves:
        """The log size of what a first-order autoregression leaves, on the ``traded`` rows."""
        level, dates, found = values - values.nanmean(), self.dates[1:], Waves()
        errors = (level[1:] - min(_persistence(level), 1) * level[:-1]).abs()
        errors = errors if traded is None else errors.where(traded[1:], math.nan)
        for kind in [kind for kind in self.counts if kind in kinds]:
            steady, each = errors / season_at(found, self.dates)[1:].exp(), self.counts[kind]
            ratios = steady / local_size(steady, max(2 * DAY / self.gap, 20))
            rows = _rows(ratios)
            x, ratios = _waves(kind, dates[rows], each[-1]), ratios[rows]
            x, ratios = x - x.mean(0), ratios / ratios.mean().clamp(min=1e-300)
            breaks = x[:, :0]
            if kind == "daily":
                breaks = torch.from_numpy(breaks_before(self.dates.numpy(), self.gap))[1:][rows]
                breaks = breaks - breaks.mean(0)
                breaks = breaks if self._chosen(kind, breaks, ratios - 1, [3], False) else x[:, :0]
            # Waves must pay beside the breaks, which they could only blur.
            count, left = breaks.shape[1], ratios
            if count:
                left = ratios / (breaks @ x.new_tensor(_log_sizes(breaks, ratios))).exp()
                left = left / left.mean()
            if first := self._chosen(kind, x, left - 1, each, forced or count > 0):
                slopes = _log_sizes(torch.cat([breaks, x[:, : len(first[kind])]], 1), ratios)
                found[kind] = slopes[count:]
                found |= {"breaks": [self.gap, *slopes[:count]]} if count else {}
                # Over a part of the day, waves can add up to any constant.
                middle = season_at(found, self.dates)[1:][rows].median()
                found["constant"] = [found.get("constant", [0])[0] - float(middle)]
        if self.yearly and "yearly" in kinds:
            steady = errors / season_at(found, self.dates)[1:].exp()
            found |= self._yearly(steady, dates, forced, True)
        return found

    def _chosen(
        self, kind: str, x: Tensor, y: Tensor, counts: list[int], forced: bool, lasting: float = 0
    ) -> Waves:
        """The best coefficients on the first so many columns of ``x``, if any wave pays.

        ``lasting`` is the share of a shock that is left after a quarter of the season.
        """
        usual, walking = (constants.SEASON_EVIDENCE[x] for x in ("any", "in a walk"))
        margin = usual + lasting * (walking - usual) + 2 * math.log(self.channels)
        best, least, total = Waves(), math.inf if forced else -margin, float(y @ y)
        for count in counts if total > 0 else ():
            slopes, left, rank = least_squares(x[:, :count].numpy(), y.numpy(), DISTINCT)
            share = max(float(left @ left) / total, 1e-12)
            score = len(y) * math.log(share) + rank * math.log(len(y))
            if 3 * rank <= len(y) and score < least:
                best, least = {kind: slopes.tolist()}, score
        return best

    def _yearly(self, values: Tensor, dates: Tensor, forced: bool, logged: bool) -> Waves:
        """From fortnights' means less their own persistence, since a slow swing is no season."""
        rows = (~values.isnan()).nonzero()[:, 0]
        rows = rows[:: max(1, len(rows) // MOST_ROWS)]
        values, dates = values[rows], dates[rows]
        _, fortnight, counts = (dates // int(2 * WEEK)).unique(
            return_inverse=True, return_counts=True
        )
        if len(counts) < 12 or (span := float(dates.max() - dates.min())) < 1.94 * YEAR:
            return {}
        table = torch.cat([_waves("yearly", dates, 12), values[:, None]], 1)
        table = table.new_zeros(len(counts), 13).index_add_(0, fortnight, table) / counts[:, None]
        table = table[counts > 0.5 * counts.median()]
        if logged:
            table[:, -1] = (table[:, -1] + 0.05 * table[:, -1].mean() + 1e-300).log()
        table, kept = table - table.mean(0), 0.0
        for _ in range(3):
            whitened = table[1:] - kept * table[:-1]
            whitened = whitened - whitened.mean(0)
            slopes, left, _ = least_squares(whitened[:, :6].numpy(), whitened[:, -1].numpy())
            rest = table[:, -1] - table[:, :6] @ torch.from_numpy(slopes)
            kept = min(_persistence(rest) + 4 / len(rest), 1)
        whitened = whitened / local_size(torch.from_numpy(left), 26)[:, None]
        lasting = max(kept, 0) ** (len(table) * YEAR / 4 / span)
        x, y = whitened[:, :-1], whitened[:, -1]
        return self._chosen("yearly", x, y, [2, 4, 6, 8, 12], forced, lasting)


def _rows(values: Tensor) -> Tensor:
    return (~values.isnan()).nonzero()[-MOST_ROWS:, 0]


def _persistence(centred: Tensor) -> float:
    before, after = centred[:-1], centred[1:]
    return float((before * after).nansum() / ((before.square() * ~after.isnan()).nansum() + 1e-300))


def _log_sizes(x: Tensor, ratios: Tensor) -> list[float]:
    """A gamma regression with a log link. Hours that never move count as calm."""
    from scipy.optimize import minimize

    variances, axes = np.linalg.eigh((x.T @ x).numpy() / len(x))
    kept = variances > DISTINCT**2 * variances[-1]
    axes = axes[:, kept] / np.sqrt(variances[kept])
    waves, sizes = x.numpy() @ axes, ratios.numpy() + 0.02
    if not kept.any():
        return [0.0] * x.shape[1]

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        left = sizes / np.exp(waves @ slopes)
        return math.log(left.mean()), -left @ waves / left.sum()

    return (axes @ minimize(loss, np.zeros(waves.shape[1]), jac=True, method="L-BFGS-B").x).tolist()
