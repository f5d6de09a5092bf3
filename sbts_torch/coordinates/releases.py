"""Slow channels, such as a monthly figure among daily prices, on the clock of the rows.

This is temporal disaggregation, after Chow and Lin. Between two releases a hidden path follows the
other channels by a regression, and a Brownian bridge spreads what is left. The model learns and
continues that path, and the user sees it on the dates of release.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Array, Noise, SizedByData, constants
from sbts_torch.coordinates.interface import Past, Trait
from sbts_torch.coordinates.paths import Paths


class Releases(SizedByData):
    """``slopes``, ``[channels, slow]``, is the regression for each of the ``slow`` channels.

    ``spread`` is the deviation that it leaves in a step. All are in modelled units.
    """

    slow: Tensor
    slopes: Tensor
    spread: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.slow = self.slow.long()

    def extra_repr(self) -> str:
        return f"{len(self.slow)} slow channels" if len(self.slow) else "none"

    def fit(self, past: Past, traits: list[Trait]) -> None:
        slow = [k for k, trait in enumerate(traits) if trait.slow]
        if not slow:
            return
        fast = [k for k, trait in enumerate(traits) if not trait.slow and trait.close is None]
        values, slopes, spread = _linked(past), np.zeros((len(traits), len(slow))), []
        for place, k in enumerate(slow):
            rows = _rows(past, k)
            roots = np.sqrt(np.diff(rows))
            moves = _centred(np.diff(values[rows], axis=0), roots**2) / roots[:, None]
            slopes[fast, place] = _ridge(moves[:, fast], _ordinary(moves[:, k])[0])
            spread.append(_ordinary(moves[:, k] - moves @ slopes[:, place])[1][-1])
        self.slow, self.slopes = torch.tensor(slow), torch.from_numpy(slopes)
        self.spread = self.slopes.new_tensor(spread)

    def hidden(self, past: Past) -> Past:
        """``past`` with a path between releases, which counts as seen. Its noise is fixed."""
        if not len(self.slow) or past.seen is None:
            return past
        values, seen, linked = past.values.clone(), past.seen.clone(), _linked(past)
        moves, slopes = np.diff(linked, axis=0), self.slopes.cpu().numpy()
        standard, noises = moves / (moves.std(0) + 1e-100), list[tuple[Array, Array]]()
        for place, k in enumerate(self.slow.tolist()):
            if len(rows := _rows(past, k)) < 3:
                continue
            first, lengths = rows[0], np.diff(rows)
            starts, span = rows[:-1] - first, slice(first, rows[-1])
            followed = moves[span] @ slopes[:, place]
            left = np.diff(linked[rows, k]) - np.add.reduceat(followed, starts)
            surprise = _centred(left, lengths) / np.sqrt(lengths)
            ordinary, sizes = _ordinary(surprise)
            noise = _noise(ordinary / sizes, rows, noises, len(moves))[span] * sizes.repeat(lengths)
            # What is far beyond the usual comes at once, on the date most like its period.
            jumps = (surprise - ordinary) * np.sqrt(lengths)
            trend = (left - jumps - np.add.reduceat(noise, starts)) / lengths
            own, others = followed + noise + trend.repeat(lengths), standard[span].copy()
            others[:, self.slow.tolist()] = 0
            for j in np.flatnonzero(jumps):
                period = others[starts[j] : starts[j] + lengths[j]]
                own[starts[j] + np.argmax(period @ period.sum(0))] += jumps[j]
            path = np.append(0, own.cumsum()) + linked[first, k] - linked[first : rows[-1] + 1, k]
            inside = slice(first, rows[-1] + 1)
            values[0, inside, k] += values.new_tensor(path.tolist())
            seen[0, inside, k] = True
        return replace(past, values=values, seen=seen)

    def catch_up(
        self, paths: Paths, past: Past, column: Tensor, unit: Tensor, noise: Noise
    ) -> None:
        """Draw where the hidden path has gone from the last release up to each ``column``."""
        if not len(self.slow) or past.seen is None:
            return
        rows, slow = torch.arange(past.seen.shape[1], device=column.device), self.slow
        last = (rows[:, None] * past.seen[0, :, slow]).cummax(0).values[column]
        waited = (column[:, None] - last).to(unit)
        since = (past.values[0, column, None] - past.values[0, last]).to(unit)
        # Reversion wears off the early steps' share.
        rate = (paths.speed + paths.pull.relu())[:, slow].clamp(min=1e-9)
        once, twice = (-torch.expm1(-x * waited) / x for x in (rate, 2 * rate))
        moved = (since * self.slopes.T).sum(2) * once / waited.clamp(min=1)
        moved += self.spread * twice.sqrt() * noise.normal(*waited.shape)
        shift = torch.zeros_like(paths.gap)
        shift[:, slow] = moved / unit[slow] + paths.mean()[:, slow] * once
        paths.recent[0] = paths.recent[0] + shift


def _linked(past: Past) -> Array:
    return past.linked(past.values)[0].cpu().numpy().astype(float)


def _rows(past: Past, channel: int) -> np.ndarray:
    assert past.seen is not None
    return np.flatnonzero(past.seen[0, :, channel].cpu().numpy())


def _centred(changes: Array, lengths: np.ndarray) -> Array:
    return (changes.T - np.multiply.outer(changes.sum(0) / lengths.sum(), lengths)).T


def _ordinary(surprises: Array) -> tuple[Array, Array]:
    """They without their spikes, and the deviation of each that the last ones did not foretell."""
    from scipy.signal import lfilter

    size = abs(surprises)
    usual = max(np.median(size), 0.3 * size.mean(), 1e-100)
    keep = 0.5 ** (1 / constants.RELEASE_HALF_LIFE)
    recent = lfilter([1 - keep], [1, -keep], np.append(usual, size[:-1]), zi=[keep * usual])[0]
    deviation = 1.25 * (0.8 * recent + 0.2 * usual)
    ordinary = surprises.clip(-constants.SPIKE * deviation, constants.SPIKE * deviation)
    scaled = ordinary / deviation
    lasting = np.corrcoef(scaled[1:], scaled[:-1])[0, 1] if len(scaled) > 8 and scaled.std() else 0
    return ordinary, deviation * max(scaled.std(), 1e-9) * np.sqrt(
        max(1 - max(lasting, 0) ** 2, 0.05)
    )


def _noise(
    surprises: Array, rows: np.ndarray, others: list[tuple[Array, Array]], count: int
) -> Array:
    """Standard noise for each step, alike to the ``others``' as far as the surprises are."""
    spread = np.full(count, np.nan)
    spread[rows[0] : rows[-1]] = (surprises / (surprises.std() + 1e-100)).repeat(np.diff(rows))
    noise = np.random.default_rng(len(others)).normal(size=count)
    if others:
        known, drawn = (np.array(x).T for x in zip(*others, strict=True))
        table = np.nan_to_num(np.column_stack([known, spread]))
        products = table.T @ table + 1e-9 * np.eye(table.shape[1])
        sizes = np.sqrt(products.diagonal())
        correlation = products / np.outer(sizes, sizes)
        slopes = np.linalg.lstsq(correlation[:-1, :-1], correlation[-1, :-1], rcond=1e-6)[0]
        noise = drawn @ slopes + noise * np.sqrt(max(1 - slopes @ correlation[-1, :-1], 0))
    others.append((spread, noise))
    return noise


def _ridge(x: Array, y: Array) -> Array:
    """Shrunk by generalised cross-validation, since there may be more prices than releases."""
    if not x.size:
        return np.zeros(x.shape[1])
    sizes = np.maximum(x.std(0), 1e-100)
    left, roots, right = np.linalg.svd(x / sizes, full_matrices=False)
    kept = roots**2 / (roots**2 + len(y) * np.geomspace(1e-3, 1e3, 25)[:, None])
    errors = ((y - kept * (y @ left) @ left.T) ** 2).sum(1) / (len(y) - 1 - kept.sum(1)).clip(
        1e-3
    ) ** 2
    return (kept[errors.argmin()] / roots.clip(1e-100) * (y @ left)) @ right / sizes
