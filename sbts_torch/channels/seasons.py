"""Yearly, weekly and daily seasons, in a channel's mean and in the size of its moves.

A season is a sum of waves of the date, with as many as Schwarz's criterion allows. Dates are
microseconds on the local clock.
"""

import math
from collections.abc import Collection

import torch
from torch import Tensor

from sbts_torch.base import local_size

DAY = 86_400e6
WEEK, YEAR = 7 * DAY, 365.2425 * DAY
MARGIN = 10.0
"""What a season must gain beyond Schwarz's charge, so that a stock has none by luck."""
MOST_ROWS = 60_000
Waves = dict[str, list[float]]
"""The coefficients of each kind of wave."""


def season_at(waves: Waves, dates: Tensor) -> Tensor:
    total = torch.zeros_like(dates, dtype=torch.float64)
    for kind, coefficients in waves.items():
        parts = [_waves(kind, some, len(coefficients)) for some in dates.split(1 << 15)]
        total += torch.cat([part @ total.new_tensor(coefficients) for part in parts])
    return total


def _waves(kind: str, dates: Tensor, count: int) -> Tensor:
    """Shape: ``[dates, count]``."""
    if kind == "daily by year":
        by_day, by_year = _waves("daily", dates, count // 4), _waves("yearly", dates, 4)
        return (by_day[:, :, None] * by_year[:, None]).flatten(1)
    orders = torch.arange(1, count + 1, device=dates.device, dtype=torch.float64)
    if kind == "weekly":
        # Every seventh wave of a week is a daily one.
        orders = orders[orders % 7 != 0]
    period = {"yearly": YEAR, "weekly": WEEK, "daily": DAY}[kind]
    angles = 2 * math.pi * (dates.double() % period / period)[:, None] * orders[: count // 2]
    return torch.stack([angles.cos(), angles.sin()], 2).flatten(1)


def find_seasons(
    values: Tensor, dates: Tensor, kinds: Collection[str], forced: bool, in_mean: bool
) -> tuple[Waves, Waves]:
    """The waves of the mean of ``[length]`` values, and of the logarithm of their moves' size."""
    gap, span = float(dates.diff().median()), float(dates[-1] - dates[0])
    yearly = "yearly" in kinds and span >= 1.95 * YEAR and gap < 0.3 * YEAR
    short: dict[str, list[int]] = {}
    if "daily" in kinds and gap < 0.5 * DAY and span >= 7 * DAY:
        most = 2 * min(len((dates % int(DAY)).unique()) // 2, 48)
        short["daily"] = sorted({min(count, most) for count in (2, 6, 12, 24, 48, 96)} - {0})
    if "weekly" in kinds and gap < 2 * DAY and span >= 6 * WEEK:
        short["weekly"] = [6, 24, 60] if "daily" in short else [6]
    mean: Waves = {}
    if in_mean:
        sizes = short | ({"daily by year": [8, 24]} if yearly and "daily" in short else {})
        mean = _short_means(values, dates, sizes, forced)
        if yearly:
            mean |= _yearly(values - season_at(mean, dates), dates, forced)
    level = values - season_at(mean, dates)
    level = level - level.nanmean()
    before, after = level[:-1], level[1:]
    kept = (before * after).nansum() / (before.square() * ~after.isnan()).nansum().clamp(min=1e-300)
    errors = after - kept.clamp(max=1) * before
    tempo = _short_sizes(errors, dates[1:], short, gap)
    if yearly:
        tempo |= _yearly(errors.abs() / season_at(tempo, dates[1:]).exp(), dates[1:], False, True)
    return mean, tempo


def _chosen(x: Tensor, y: Tensor, counts: list[int], forced: bool) -> Tensor | None:
    """The best coefficients on the first so many columns of ``x``, or None if no wave pays."""
    gram, moment, total = x.T @ x, x.T @ y, float(y @ y)
    best, least = None, math.inf if forced else -MARGIN
    for count in counts:
        variances, axes = torch.linalg.eigh(gram[:count, :count])
        kept = variances > 1e-7 * variances[-1]
        if total <= 0 or 3 * int(kept.sum()) > len(y):
            break
        slopes = axes[:, kept] @ (moment[:count] @ axes[:, kept] / variances[kept])
        left = max(1 - float(slopes @ moment[:count]) / total, 1e-12)
        if (score := len(y) * math.log(left) + int(kept.sum()) * math.log(len(y))) < least:
            best, least = slopes, score
    return best


def _rows(seen: Tensor) -> Tensor:
    rows = seen.nonzero()[:, 0]
    return rows[-MOST_ROWS:]


def _short_means(values: Tensor, dates: Tensor, sizes: dict[str, list[int]], forced: bool) -> Waves:
    """From the moves, in which slow wandering hides no season and makes none up."""
    found: Waves = {}
    for kind, counts in sizes.items():
        if kind == "daily by year" and "daily" not in found:
            continue
        moves = (values - season_at(found, dates)).diff()
        rows, size = _rows(~moves.isnan()), local_size(moves, 100)
        x = _waves(kind, dates[rows + 1], counts[-1]) - _waves(kind, dates[rows], counts[-1])
        if (
            slopes := _chosen(x / size[rows, None], (moves / size)[rows], counts, forced)
        ) is not None:
            found[kind] = slopes.tolist()
    return found


def _short_sizes(errors: Tensor, dates: Tensor, sizes: dict[str, list[int]], gap: float) -> Waves:
    found: Waves = {}
    for kind, counts in sizes.items():
        steady = errors / season_at(found, dates).exp()
        ratios = steady.abs() / local_size(steady, max(2 * DAY / gap, 20))
        rows = _rows(~ratios.isnan())
        x, ratios = _waves(kind, dates[rows], counts[-1]), ratios[rows]
        x, ratios = x - x.mean(0), ratios / ratios.mean().clamp(min=1e-300)
        if (first := _chosen(x, ratios - 1, counts, False)) is not None:
            x, slopes = x[:, : len(first)], torch.zeros_like(first)
            solver = torch.linalg.pinv(x.T @ x, hermitian=True, rtol=1e-7)
            # Scoring for a gamma regression with a log link. Hours that never move count as calm.
            for _ in range(12):
                left = (ratios + 0.02) / (x @ slopes).exp()
                slopes += solver @ (x.T @ (left / left.mean() - 1).clamp(max=30)) * 0.6
            found[kind] = slopes.tolist()
    return found


def _yearly(values: Tensor, dates: Tensor, forced: bool, logged: bool = False) -> Waves:
    """From fortnights' means less their own persistence, since a slow swing is no season."""
    seen = ~values.isnan()
    _, spell, counts = (dates[seen] // int(2 * WEEK)).unique(
        return_inverse=True, return_counts=True
    )
    stride = max(1, len(spell) // MOST_ROWS)
    table = torch.cat(
        [_waves("yearly", dates[seen][::stride], 12), values[seen][::stride, None]], 1
    )
    counts = spell[::stride].bincount(minlength=len(counts))
    table = table.new_zeros(len(counts), 13).index_add_(0, spell[::stride], table) / counts[:, None]
    table = table[counts > 0.5 * counts.median()]
    if logged:
        table[:, -1] = (table[:, -1] + 0.05 * table[:, -1].mean() + 1e-300).log()
    if len(table) < 12 or float(dates[seen][-1] - dates[seen][0]) < 1.95 * YEAR:
        return {}
    table, kept = table - table.mean(0), 0.0
    for _ in range(3):
        whitened = table[1:] - kept * table[:-1]
        whitened = whitened - whitened.mean(0)
        slopes = torch.linalg.pinv(whitened[:, :6], rtol=1e-6) @ whitened[:, -1]
        left = table[:, -1] - table[:, :6] @ slopes
        kept = min(
            float(left[1:] @ left[:-1] / (left[:-1] @ left[:-1] + 1e-300)) + 4 / len(left), 1
        )
    size = local_size(whitened[:, -1] - whitened[:, :6] @ slopes, 26)[:, None]
    found = _chosen(whitened[:, :-1] / size, whitened[:, -1] / size[:, 0], [2, 4, 6, 8, 12], forced)
    return {} if found is None else {"yearly": found.tolist()}
