"""Weights over dates: more on recent ones, and on those when the market was as calm or wild.

All channels take their innovations from one date, so these weights carry the correlation and the
tails of their time. Each part of the mixture is centred on its own mean, so the kernel shapes the
spread of a move and never its expectation.
"""

import math
from collections.abc import Iterator
from itertools import accumulate, product

import torch
from torch import Tensor

from sbts_torch.base import Noise, SizedByData, decayed_sums
from sbts_torch.kernel.candidates import Candidates, take
from sbts_torch.kernel.weights import Weights

HALF_LIVES = (40.0, 250.0, 1000.0, 1e9)
"""In steps. The last is as good as even weights."""
FADE = 6.0
"""Along a path, a part hands half its share to older dates in this many of its half-lives."""
STATES = (0.3, 0.6, 0.8, 0.93)
"""Quantiles of the market's volatility that part similar dates from others."""
DRIFTING = (0, 2, 3, 0)
"""In fifths. A market's tails drift over the years, which a score of variances cannot see."""
EVIDENCE = 2.0
"""The standard errors by which other shares must win."""
LEAST = 30
"""The fewest dates that a part leans on."""
SLOT_BITS, DATE_BITS = 8, 23
SLOTS = 1 << SLOT_BITS


class DateKernel(SizedByData):
    """``shares`` of the `HALF_LIVES` and then of similar dates; empty for even weights on all.

    ``levels``, ``[dates]``, are the market's volatility before each date.
    """

    shares: Tensor
    levels: Tensor

    def extra_repr(self) -> str:
        names = [f"recent dates (half-life {life:g})" for life in HALF_LIVES[:-1]]
        names += ["all earlier dates", "dates of like volatility"]
        parts = zip(self.shares.tolist(), names, strict=False)
        return ", ".join(f"{share:.0%} {name}" for share, name in parts if share > 0.01) or "even"

    def fit(self, innovations: Tensor, levels: Tensor | None, changing: bool) -> None:
        """Choose the shares by how well earlier dates foretell later ones' variances.

        Where volatility is ``changing``, `DRIFTING` is the choice to beat, and else even weights.
        """
        self.shares = innovations.new_tensor([0, 0, 0, 1, 0])
        self.levels = innovations[:0, 0] if levels is None else levels
        if len(innovations) < 250 or not innovations.any():
            return
        forecasts, outcomes = (x.float() for x in _variance_forecasts(innovations, levels))

        def losses(variances: Tensor) -> Tensor:
            return (outcomes / variances + variances.log()).mean(-1)

        alike = (
            levels is not None
            and changing
            and bool(losses(forecasts[4]).sum() < losses(forecasts[3]).sum())
        )
        parts = [0, 1, 2, 4 if alike else 3]
        grid = [mix for mix in product(range(6), repeat=4) if sum(mix) == 5]
        mixes = forecasts.new_tensor(grid) / 5
        found = losses(torch.einsum("mk,kbp->mbp", mixes, forecasts[parts]))
        gains = found[grid.index(DRIFTING if changing else (0, 0, 0, 5))] - found
        errors = gains.std(1) / gains.shape[1] ** 0.5
        best = mixes[
            int(torch.where(gains.mean(1) >= EVIDENCE * errors, gains.mean(1), -1).argmax())
        ].to(self.shares)
        # Dates of like volatility take over along a path, so they always keep a share.
        best[3] += alike / 1000
        self.shares.zero_()[parts] = best / best.sum()


def _groups(levels: Tensor, training: Tensor) -> tuple[Tensor, Tensor]:
    edges = training[:: max(1, len(training) >> 20)].quantile(training.new_tensor(STATES))
    return torch.bucketize(levels.contiguous(), edges), edges


def _variance_forecasts(innovations: Tensor, levels: Tensor | None) -> tuple[Tensor, Tensor]:
    """Each part's forecast for some portfolios, ``[parts, spells, portfolios]``, and what came."""
    count, channels = innovations.shape
    eye, place = innovations.new_ones(channels).diag(), torch.arange(channels, device="cpu")
    mixes = [eye[:24]]
    if channels > 1:
        pairs = [(eye[place], eye[(place + lag) % channels]) for lag in {1, channels // 2}]
        mixes += [eye.sum(0, keepdim=True).expand(max(1, channels // 4), -1)[:8]]
        mixes += [(one + side * other)[:12] for one, other in pairs for side in (1, -1)]
    squares = (innovations @ torch.cat(mixes).T).square()
    squares = squares[:, squares.mean(0) > 1e-8]
    # One crash must not decide, and a stale spell must not forecast no move at all.
    squares = (squares / squares.mean(0)).clamp(0.01, 25)
    size = max(10, count // 500)
    spells = squares[count % size :].view(-1, size, squares.shape[1]).mean(1)
    ones, forecasts = torch.ones_like(spells[:, :1]), []
    for life in HALF_LIVES:
        keep = 0.5 ** (size / life)
        forecasts.append(decayed_sums(spells, keep) / decayed_sums(ones, keep))
    if levels is not None:
        groups = _groups(levels, levels)[0][count % size :].view(-1, size)
        member = torch.nn.functional.one_hot(groups, len(STATES) + 1).to(squares)
        sums = (member.mT @ squares[count % size :].view(*groups.shape, -1)).cumsum(0)
        means = (sums + LEAST * forecasts[-1][:, None]) / (member.sum(1).cumsum(0) + LEAST)[
            ..., None
        ]
        # A path's state is known at each step, so the next spell is forecast by its own states.
        forecasts.append(member.mean(1).roll(-1, 0)[:, None].matmul(means)[:, 0])
    first = 100 // size
    return torch.stack(forecasts)[:, first:-1], spells[first + 1 :]


class DatePool:
    """The innovations that paths may lean on, ``[dates, channels]``, and their laws by part.

    A path leans on the dates before its origin: ``origin``, or any if that is None. ``moments``
    has a row for each part and origin, with the first four moments of each channel.
    """

    def __init__(
        self, kernel: DateKernel, innovations: Tensor, levels: Tensor, origin: int | None
    ) -> None:
        self.shares, self.single = kernel.shares.tolist(), origin is not None
        self.innovations = innovations = innovations[:origin].double()
        count, self.similar = len(innovations), bool(self.shares[-1])
        squares = innovations.square()
        higher = [squares, squares * innovations, squares.square(), innovations.abs()]
        powers = torch.cat([torch.ones_like(innovations[:, :1]), innovations, *higher], 1)
        known = torch.arange(1, count + 1, device=innovations.device).double()
        self.rows, tables, reaches = 1 if self.single else count, [], []
        for share, life in zip([*self.shares[:3], 1], HALF_LIVES, strict=True):
            keep = 0.5 ** (1 / life)
            if not share:
                tables.append(powers[:1].expand(self.rows, -1))
            elif self.single:
                tables.append(_weights(count - known, life)[None] @ powers)
            else:
                tables.append(decayed_sums(powers, keep))
            reaches.append(torch.expm1(known[-self.rows :] * math.log(keep)))
        self._table: tuple[int, Tensor] | None = None
        self.reaches = torch.cat(reaches).float()
        self.lives = self.reaches.new_tensor(HALF_LIVES) / -math.log(2)
        if self.similar:
            self.groups, self.edges = _groups(levels[:count], kernel.levels.to(levels))
            self.order = self.groups.argsort(stable=True)
            self.counts = torch.nn.functional.one_hot(self.groups, len(STATES) + 1).cumsum(0)
            self.starts = self.counts[-1].cumsum(0) - self.counts[-1]
            parts = powers[self.order].split(self.counts[-1].tolist())
            tables += [
                part.sum(0, keepdim=True) if self.single else part.cumsum(0) for part in parts
            ]
        table = torch.cat(tables)
        self.moments = (table[:, 1:] / table[:, :1].clamp(min=1e-300)).unflatten(1, (5, -1))
        self.moments, self.sizes = self.moments[:, :4], self.moments[:, 4]
        self.usual = innovations.abs().mean(0)

    def shares_at(self, age: int) -> list[float]:
        """The parts' shares ``age`` steps into a path."""
        faded = [
            x * 0.5 ** (age / FADE / life)
            for x, life in zip(self.shares[:3], HALF_LIVES, strict=False)
        ]
        rest = 1 - sum(faded)
        return [*faded, 0, rest] if self.similar else [*faded, rest, 0]

    def damping(self, age: int, last: Tensor) -> Tensor:
        """What takes shocks back to their usual mean size, where recent dates' are larger.

        The scale feeds on its shocks, and would compound that excess step after step.
        """
        excess = torch.zeros_like(self.usual)
        for part, share in enumerate(self.shares_at(age)[:3]):
            if share:
                excess = excess + share * (
                    self.sizes[part if self.single else part * self.rows + last] - self.usual
                )
        return (self.usual / (self.usual + excess)).nan_to_num(1, 1).clamp(max=1)

    def _parts(self, age: int) -> Tensor:
        """Each part's number, as often as its share says."""
        if self._table is None or self._table[0] != age:
            ends = [round(SLOTS * end) for end in accumulate(self.shares_at(age), initial=0)]
            counts = torch.tensor(ends, device=self.reaches.device).diff()
            self._table = age, torch.repeat_interleave(counts)
        return self._table[1]

    def draw(
        self, age: int, last: Tensor, level: Tensor | None, noise: Noise
    ) -> tuple[Tensor, Tensor]:
        """A date and a row of ``moments`` for each path, whose ``last`` usable date is given."""
        parts = self._parts(age // 4 * 4)
        # The low bits of one draw pick the kernel's part, and the others the date.
        bits = noise.integers(SLOTS << DATE_BITS, len(last))
        part, fraction = (
            take(parts, bits & (SLOTS - 1)),
            (bits >> SLOT_BITS).float().mul_(2.0**-DATE_BITS),
        )
        plain = part.clamp(max=len(HALF_LIVES) - 1) if self.similar else part
        row = plain if self.single else plain * self.rows + last
        ages = take(self.reaches, row).mul_(fraction).log1p_().mul_(take(self.lives, plain))
        date = (last - ages.long()).clamp_(min=0)
        if level is None or not self.similar:
            return date, row
        group = torch.bucketize(level.to(self.edges), self.edges)
        count, start = (
            take(self.counts.flatten(), last * len(self.starts) + group),
            take(self.starts, group),
        )
        alike = (part == len(HALF_LIVES)) & (count >= LEAST)
        other = take(
            self.order, (start + (fraction * count).long()).clamp_(max=len(self.order) - 1)
        )
        own = len(HALF_LIVES) * self.rows + (group if self.single else start + count - 1)
        return torch.where(alike, other, date), torch.where(alike, own, row)

    def mixture(self, age: int, level: float | None) -> tuple[Tensor, Tensor, Tensor]:
        """For a single origin, every part's dates, with their rows and their weights."""
        dates = torch.arange(len(self.innovations), device=self.innovations.device)
        shares, parts = self.shares_at(age), []
        if self.similar and level is not None:
            group = int((self.edges < level).sum())
            if len(alike := dates[self.groups == group]) >= LEAST:
                weights = torch.full_like(alike, shares.pop() / len(alike), dtype=torch.float64)
                parts.append((alike, torch.full_like(alike, len(HALF_LIVES) + group), weights))
        for row, life in enumerate(HALF_LIVES):
            if share := shares[row] if row < len(HALF_LIVES) - 1 else sum(shares[row:]):
                weights = _weights((dates[-1] - dates).double(), life)
                kept = dates[weights > 1e-9]
                parts.append(
                    (kept, torch.full_like(kept, row), share * weights[kept] / weights.sum())
                )
        found, rows, weights = (torch.cat(column) for column in zip(*parts, strict=True))
        return found, rows, weights

    def neighbours(self) -> float:
        """Kish's effective number of dates behind a first step from the last date."""
        ages = torch.arange(len(self.innovations), device="cpu").double()
        shares = [*self.shares[:3], sum(self.shares[3:])]
        parts = [_weights(ages, life) for life in HALF_LIVES]
        total = torch.stack([x * part / part.sum() for x, part in zip(shares, parts, strict=True)])
        return float(1 / total.sum(0).square().sum())


def _weights(ages: Tensor, life: float) -> Tensor:
    return (ages * (-math.log(2) / life)).clamp_(min=-80).exp_()


class Drawn(Weights):
    """One date for each path, drawn already. A bridge to a mixture is a mixture of such bridges."""

    def __init__(self, everyone: Tensor, dates: Tensor, count: float, like: Tensor) -> None:
        self.everyone, self.dates, self.count, self.like = everyone, dates, count, like

    def pairs(self) -> Iterator[Candidates]:
        rows = self.everyone
        offsets = torch.arange(len(rows) + 1, device=rows.device)
        yield Candidates(rows, offsets, rows, self.dates, self.like.new_zeros(len(rows)))

    def draw(self, noise: Noise) -> Tensor:
        return self.dates

    def neighbours(self) -> Tensor:
        return self.like.new_full((1,), self.count)
