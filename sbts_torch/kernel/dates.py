"""Weights over dates: a mixture of exponential kernels of a date's age.

All channels take their innovations from one date, so these weights carry the correlation and the
tails of their time. Each kernel is centred on its own mean, so it shapes the spread of a move and
never its expectation.
"""

import math
from collections.abc import Iterator
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Noise, SizedByData, constants, decayed_sums, non_negative
from sbts_torch.kernel.candidates import Candidates, take
from sbts_torch.kernel.weights import Weights

EVEN = 1e9
"""A half-life that is as good as even weights."""
SLOT_BITS, DATE_BITS = 8, 23
SLOTS = 1 << SLOT_BITS


class DateKernel(SizedByData):
    """The ``shares`` of kernels with these ``half_lives``. The rest goes evenly to all dates.

    With both empty, a path draws from every training date, also from those after its start.
    """

    shares: Tensor
    half_lives: Tensor

    def extra_repr(self) -> str:
        parts = zip(self.shares.tolist(), self.half_lives.tolist(), strict=True)
        names = [f"{share:.0%} at a half-life of {life:g}" for share, life in parts if share > 0.01]
        return ", ".join(names) or "even"

    def fit(self, innovations: Tensor, changing: float) -> None:
        """Regress portfolios' variances on what each kernel foretold of them.

        The prior favours recent dates as far as volatility is ``changing``.
        """
        self.half_lives = innovations.new_tensor([*constants.DATE_SHARES])
        shares = changing * np.array([*constants.DATE_SHARES.values()])
        squares = (innovations @ _portfolios(innovations.shape[1]).to(innovations)).square()
        squares = squares[:, squares.mean(0) > 1e-8]
        if len(squares) >= 250 and squares.numel():
            # One crash must not decide.
            squares = (squares / squares.mean(0)).clamp(max=25)
            ones = torch.ones_like(squares[:, :1])
            keeps = [0.5 ** (1 / life) for life in (*constants.DATE_SHARES, EVEN)]
            *recent, even = (decayed_sums(squares, x) / decayed_sums(ones, x) for x in keeps)
            x = (torch.stack(recent, -1) - even[..., None])[100:-1].flatten(0, 1).numpy()
            y = (squares[101:] - even[100:-1]).flatten().numpy()
            # Portfolios of the same assets repeat much of their evidence.
            error = max(y.std(), 0.1) * squares.shape[1] ** 0.25
            doubts = np.full_like(shares, constants.DATE_DOUBT)
            shares = non_negative(x / error, y / error, shares, doubts)
        self.shares = torch.from_numpy(shares / max(shares.sum(), 1))


def _portfolios(channels: int) -> Tensor:
    """As columns: some single channels, all together, and sums and differences of neighbours."""
    eye = torch.eye(channels)
    if channels == 1:
        return eye
    pairs = [(eye + side * eye.roll(1, 1))[:, : min(channels - 1, 12)] for side in (1, -1)]
    return torch.cat([eye[:, :12], eye.sum(1, keepdim=True), *pairs], 1)


class DatePool:
    """The innovations that paths may draw, ``[dates, channels]``, and their law by each kernel.

    A path draws from the dates before its origin: ``origin``, or any if that is None. ``moments``
    has a row for each kernel and origin, with the first four moments of each channel.
    """

    def __init__(self, kernel: DateKernel, innovations: Tensor, origin: int | None) -> None:
        self.shares, self.lives = kernel.shares.tolist(), [*kernel.half_lives.tolist(), EVEN]
        innovations = innovations[:origin]
        self.dtype = innovations.dtype
        self.count, self.origins = len(innovations), len(innovations) if origin is None else 1
        powers = torch.cat([innovations**power for power in (1, 2, 3, 4)], 1)
        known = torch.arange(1, self.count + 1, device=powers.device).to(powers)[-self.origins :]
        tables, reaches = [], []
        for life in self.lives:
            decay = -math.log(2) / life
            # The share of an endless past's weight that the known dates hold, negated.
            reaches.append(torch.expm1(known * decay))
            if origin is None:
                sums = decayed_sums(powers, math.exp(decay))
                tables.append(sums * math.expm1(decay) / reaches[-1][:, None])
            else:
                tables.append(self._weights(life).to(powers)[None] @ powers)
        self.moments = torch.cat(tables).unflatten(1, (4, -1))
        self.reaches = torch.cat(reaches).float()
        self._kernels: dict[int, Tensor] = {}
        self.means = self.reaches.new_tensor(self.lives) / -math.log(2)

    def _weights(self, life: float) -> Tensor:
        ages = torch.arange(self.count, 0, -1, device="cpu", dtype=self.dtype)
        return (ages * (-math.log(2) / life)).softmax(0)

    def shares_at(self, age: int) -> list[float]:
        """``age`` steps into a path, with the even kernel's last."""
        parts = zip(self.shares, self.lives, strict=False)
        faded = [share * 0.5 ** (age / constants.FADE / life) for share, life in parts]
        return [*faded, max(1 - sum(faded), 0)]

    def draw(self, age: int, last: Tensor, noise: Noise) -> tuple[Tensor, Tensor]:
        """A date and a row of ``moments`` for each path, whose ``last`` usable date is given."""
        # The shares fade slowly, so four steps share a table of kernels.
        if (age := age - age % 4) not in self._kernels:
            ends = [round(SLOTS * end) for end in accumulate(self.shares_at(age), initial=0)]
            self._kernels = {age: torch.repeat_interleave(last.new_tensor(np.diff(ends)))}
        # The low bits of one draw pick the kernel, and the others the date.
        bits = noise.integers(SLOTS << DATE_BITS, len(last))
        kernel = take(self._kernels[age], bits & (SLOTS - 1))
        fraction = (bits >> SLOT_BITS).float().mul_(2.0**-DATE_BITS)
        row = kernel if self.origins == 1 else kernel * self.origins + last
        ages = take(self.reaches, row).mul_(fraction).log1p_().mul_(take(self.means, kernel))
        return (last - ages.long()).clamp_(min=0), row

    def mixture(self, age: int) -> tuple[Tensor, Tensor, Tensor]:
        """For a single origin, every kernel's dates, with their rows and their weights."""
        weights = self._table(age).to(self.reaches.device)
        rows, dates = (weights > 1e-12).nonzero().T
        return dates, rows, weights[rows, dates]

    def _table(self, age: int) -> Tensor:
        parts = zip(self.shares_at(age), self.lives, strict=True)
        return torch.stack([share * self._weights(life) for share, life in parts])

    def neighbours(self) -> float:
        """Kish's effective number of dates behind a first step from the last date."""
        return float(1 / self._table(0).sum(0).square().sum())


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
