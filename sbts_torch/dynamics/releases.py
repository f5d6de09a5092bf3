"""Slow channels, such as a monthly figure among daily prices, on the clock of the rows.

This is temporal disaggregation, after Chow and Lin. Between two releases a hidden path follows the
other channels by a regression, and a Brownian bridge spreads what is left. The model learns and
continues that path, and the user sees it on the dates of release.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Array, Noise, SizedByData, constants, last_true
from sbts_torch.dynamics.past import Past, Trait
from sbts_torch.dynamics.paths import Paths


class Releases(SizedByData):
    """``slopes``, ``[channels, slow]``, regress each of the ``slow`` channels on the others.

    They have the ``correlation`` with it, and leave the deviation ``spread`` in a step. All are in
    modelled units.
    """

    slow: Tensor
    slopes: Tensor
    correlation: Tensor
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
        values, slopes, sizes = _linked(past), np.zeros((len(traits), len(slow))), []
        for place, k in enumerate(slow):
            moves = _surprises(values, _rows(past, k))
            found, today = _ridge(moves[:, fast], moves[:, k]), _usual(moves[:, k])[-1]
            fitted = moves[:, fast] @ found
            # As large as gives each fast channel its correlation in the history, at today's size.
            units = np.column_stack([fitted, moves[:, k], moves[:, fast]])
            units /= np.linalg.norm(units, axis=0) + 1e-100
            ours, theirs = units[:, :2].T @ units[:, 2:]
            correlation = min(ours @ theirs / (ours @ ours + 1e-100), 1)
            slopes[fast, place] = found * correlation * today / (fitted.std() + 1e-100)
            sizes.append([correlation, today * np.sqrt(max(1 - correlation**2, 0))])
        self.slow, self.slopes = torch.tensor(slow), torch.from_numpy(slopes)
        self.correlation, self.spread = self.slopes.new_tensor(sizes).T.contiguous()

    def hidden(self, past: Past) -> Past:
        """``past`` with a path between releases, which counts as seen. Its noise is fixed."""
        if not len(self.slow) or past.seen is None:
            return past
        values, seen, linked = past.values.clone(), past.seen.clone(), _linked(past)
        moves, earlier = np.diff(linked, axis=0), list[tuple[Array, Array]]()
        market = _steadied(moves)
        market[:, self.slow.tolist()] = 0
        for k, slopes, correlation in zip(
            *(x.tolist() for x in (self.slow, self.slopes.T, self.correlation)), strict=True
        ):
            if len(rows := _rows(past, k)) < 3:
                continue
            lengths, starts, span = np.diff(rows), rows[:-1] - rows[0], slice(rows[0], rows[-1])
            surprises, followed = _surprises(linked[:, k], rows), _steadied(moves[span] @ slopes)
            usual = _usual(surprises)
            ordinary = surprises.clip(-constants.SPIKE * usual, constants.SPIKE * usual) / usual
            # Only what the last release did not foretell moves with this period's prices, and a
            # trend spreads even that over later periods. So the news must follow them more closely.
            news = 1 - _lasting(ordinary) ** 2
            shared = min(correlation / news, max(0.95, correlation))
            followed = followed * shared * news**0.5
            left = ordinary - np.add.reduceat(followed, starts) / np.sqrt(lengths)
            free = (1 - shared**2) * news
            noise = _noise(left, rows, earlier, len(moves))[span]
            own = (followed + noise * np.sqrt(free)) * usual.repeat(lengths)
            # What is far beyond the usual comes at once, on the date most like its period.
            jumps = (surprises / usual - ordinary) * usual * np.sqrt(lengths)
            for j in np.flatnonzero(jumps):
                period = market[rows[j] : rows[j + 1]]
                own[starts[j] + np.argmax(period @ period.sum(0))] += jumps[j]
            missed = np.diff(linked[rows, k]) - np.add.reduceat(own, starts)
            own += (missed / lengths).repeat(lengths)
            inside = slice(rows[0] + 1, rows[-1] + 1)
            values[0, inside, k] += values.new_tensor((own - moves[span, k]).cumsum().tolist())
            seen[0, inside, k] = True
        seen[0, list(past.joins)] = False
        return replace(past, values=values, seen=seen)

    def catch_up(
        self, paths: Paths, past: Past, column: Tensor, unit: Tensor, noise: Noise
    ) -> None:
        """Draw where the hidden path has gone from the last release up to each ``column``."""
        if not len(self.slow) or past.seen is None:
            return
        slow = self.slow
        last = last_true(past.seen[0, :, slow])[column]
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


def _surprises(values: Array, rows: np.ndarray) -> Array:
    """The changes between ``rows`` less their trend, at the size of one step's."""
    changes, lengths = np.diff(values[rows], axis=0).T, np.diff(rows)
    trend = np.multiply.outer(changes.sum(-1) / lengths.sum(), lengths)
    return ((changes - trend) / np.sqrt(lengths)).T


def _recent(sizes: Array, half_life: float) -> Array:
    """What the ``sizes`` before each foretell of it, mixed with their usual one."""
    from scipy.signal import lfilter

    usual = np.maximum(np.median(sizes, 0), 0.3 * sizes.mean(0) + 1e-100)
    keep = 0.5 ** (1 / half_life)
    return usual + 0.8 * lfilter([0, 1 - keep], [1, -keep], sizes - usual, axis=0)


def _usual(surprises: Array) -> Array:
    """The deviation of each, were it no spike."""
    sizes = _recent(abs(surprises), constants.RELEASE_HALF_LIFE)
    most = 1.25 * constants.SPIKE
    return sizes * max((surprises / sizes).clip(-most, most).std(), 1e-9)


def _steadied(moves: Array) -> Array:
    """Over their volatility, with a deviation of 1."""
    moves = moves / _recent(abs(moves), 20)
    return moves / (moves.std(0) + 1e-100)


def _lasting(values: Array) -> float:
    """Their autocorrelation, where that is positive."""
    centred = values - values.mean()
    return float(np.clip(centred[1:] @ centred[:-1] / (centred @ centred + 1e-100), 0, 0.97))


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
    freedom = (len(y) - 1 - kept.sum(1)).clip(1e-3)
    errors = ((y - kept * (y @ left) @ left.T) ** 2).sum(1) / freedom**2
    return (kept[errors.argmin()] / roots.clip(1e-100) * (y @ left)) @ right / sizes
