"""The predicted mean of the next move: least squares on the level and on recent changes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import torch
from torch import Tensor

from sbts_torch.base import SizedByData
from sbts_torch.coordinates.slots import (
    at_step,
    inverse,
    lagged,
    over_steps,
    times_matrix,
    to_slots,
)

LONG_MEMORY = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


class Mean(SizedByData):
    """Term 0 is the level, and term ``k`` the change over that many steps.

    Shape: ``terms`` is ``[terms]``, ``slopes`` is ``[slots, terms, channels, channels]`` and
    ``intercept`` is ``[slots, channels]``.
    """

    terms: Tensor
    slopes: Tensor
    intercept: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.terms = self.terms.long()

    def extra_repr(self) -> str:
        names = [f"{k}-step change" if k else "level" for k in self.terms.tolist()]
        return ", ".join(["constant", *names] if len(names) < 5 else [f"{len(names)} past values"])

    def own_speed(self, step: int = 0) -> Tensor:
        """The share of each channel's own level that a step takes back. Shape: ``[channels]``."""
        return -at_step(self.slopes, step)[self.terms == 0].sum(0).diag()

    def along(self, values: Tensor) -> Tensor:
        """The mean of each observed move of ``[paths, length, channels]``: one column fewer."""
        past, steps = values[:, :-1], values.shape[1] - 1
        total, slopes = over_steps(self.intercept, steps).to(past), over_steps(self.slopes, steps)
        for place, term in enumerate(self.terms.tolist()):
            matrices = slopes[:, place].to(past).expand(steps, -1, -1)
            total = total + torch.einsum("ptc,tcd->ptd", _term(past, term), matrices)
        return total.expand_as(past)

    def next(self, step: int, recent: Sequence[Tensor], terms: list[int]) -> Tensor:
        """The next move's mean, given ``[batch, channels]`` values with the latest first."""
        total = at_step(self.intercept, step)
        for term, matrix in zip(terms, at_step(self.slopes, step), strict=True):
            total = times_matrix(recent[0] - recent[term] if term else recent[0], matrix).add_(
                total
            )
        return total


@dataclass(frozen=True)
class Regression:
    """A fitted mean with each channel's leave-one-out loss; residuals allow for leverage."""

    mean: Mean
    losses: Tensor
    residuals: Tensor

    @property
    def loss(self) -> float:
        return float(self.losses.sum())


def regress(
    values: Tensor,
    weights: Tensor,
    terms: Sequence[int],
    pooled: bool,
    reverts: Tensor,
    cross: bool = False,
) -> Regression:
    """Weighted least squares of each move on ``terms``, of its own channel or of all.

    Shape: ``weights`` is that of the moves, with 0 for one that is missing, whose residual is
    then NaN. ``reverts``, ``[channels]``, says whose level counts.
    """
    past, moves = values[:, :-1], values.diff(dim=1)
    channels = values.shape[2]
    targets, weights = to_slots(moves, pooled), to_slots(weights, pooled)
    mean, residuals, loss = Mean(), torch.empty_like(targets), values.new_zeros(channels)
    mean.terms = torch.tensor(terms, dtype=torch.long, device=values.device)
    mean.slopes = values.new_zeros(len(targets), len(terms), channels, channels)
    mean.intercept = values.new_zeros(len(targets), channels)
    for slot, (y, weight) in enumerate(zip(targets, weights, strict=True)):
        x, seen = y.new_empty(len(terms), *y.shape), weight > 0
        weight = weight.clamp(min=1e-12 * float(weight.max()))
        for place, term in enumerate(terms):
            column = (
                _term(past, term).flatten(0, 1)
                if pooled
                else past[:, slot] - (past[:, max(slot - term, 0)] if term else 0)
            )
            x[place] = column if term else column * reverts
        if cross:
            design = x.transpose(0, 1).flatten(1)[None]
            slopes, leverage = _solve(design, y[None], (1 / (1 / weight).mean(1))[None])
            mean.slopes[slot] = slopes.view_as(mean.slopes[slot])
        else:
            slopes, leverage = _solve(x.permute(2, 1, 0), y.T[..., None], weight.T)
            mean.slopes[slot] = slopes[..., 0].T.diag_embed()
        error = y - torch.einsum("knc,kcd->nd", x, mean.slopes[slot])
        # Over time the plain mean serves, so that paths keep the history's average growth.
        share = seen if pooled else weight
        mean.intercept[slot] = (error * share).sum(0) / share.sum(0)
        error, free = error - mean.intercept[slot], (1 - leverage.T).clamp(min=1e-3)
        residuals[slot] = (error / free.sqrt()).masked_fill_(~seen, math.nan)
        press = ((error / free).square() * weight).mean(0) + 1e-18
        loss += seen.sum(0) * press.log() - (weight.log() * seen).sum(0) + 2
    # Schwarz's charge for each further term guards against a lucky leave-one-out score.
    loss += len(terms) * (channels if cross else 1) * math.log(moves[..., 0].numel())
    residuals = residuals[0].view_as(moves) if pooled else residuals.transpose(0, 1)
    return Regression(mean, loss, residuals)


def best_regression(
    values: Tensor, weights: Tensor, pooled: bool, reverts: Tensor, steered: Tensor | None = None
) -> Regression:
    """The candidate with the least held-out loss.

    In a series each channel has its own choice, and those that are ``steered`` get no term.
    """
    paths, length, channels = values.shape
    points, level = paths * (length - 1) if pooled else paths, (0,) if reverts.any() else ()

    def terms_for(changes: Iterable[int]) -> tuple[int, ...]:
        return level + tuple(k for k in changes if k < length - 1)

    def affordable(terms: tuple[int, ...], cross: bool) -> bool:
        if cross:
            return channels > 1 and 0 < len(terms) * channels <= min(points / 10, 128)
        return 5 * len(terms) <= points

    memories = [(), (1,), (1, 2), (1, 2, 3, 4), LONG_MEMORY] if pooled else [(), (1,), (1, 2, 3, 4)]
    options = product(dict.fromkeys([(), *map(terms_for, memories)]), (False, True))
    fits = (
        (regress(values, weights, terms, pooled, reverts, cross), cross)
        for terms, cross in options
        if affordable(terms, cross)
    )
    if steered is not None:
        return _each_its_own(list(fits), steered)
    best, cross = min(
        fits, key=lambda fit: math.inf if pooled and _explodes(fit[0].mean) else fit[0].loss
    )
    if not pooled and best.mean.terms.any():
        # A one-step score barely sees far lags, yet they set the correlation of distant values.
        terms = terms_for(range(1, length) if length <= 16 else LONG_MEMORY)
        if affordable(terms, cross):
            return regress(values, weights, terms, pooled, reverts, cross)
    return best


def _each_its_own(fits: list[tuple[Regression, bool]], steered: Tensor) -> Regression:
    """The first of ``fits`` has no term. The flag marks those with terms across channels."""
    losses = torch.stack([fit.losses for fit, _ in fits])
    losses[1:, steered] = math.inf
    crossed = [place for place, (_, cross) in enumerate(fits) if cross]
    # A mean that explodes gives up first its terms across channels, then its long memory.
    for barred in ([], crossed, list(range(2, len(fits))), list(range(1, len(fits)))):
        losses[barred] = math.inf
        chosen = [fits[place][0] for place in losses.argmin(0).tolist()]
        terms = sorted({term for fit in chosen for term in fit.mean.terms.tolist()})
        mean, residuals = Mean(), torch.empty_like(chosen[0].residuals)
        mean.terms = chosen[0].mean.terms.new_tensor(terms)
        mean.slopes = losses.new_zeros(1, len(terms), len(chosen), len(chosen))
        mean.intercept = losses.new_zeros(1, len(chosen))
        for channel, fit in enumerate(chosen):
            places = [terms.index(term) for term in fit.mean.terms.tolist()]
            mean.slopes[0, places, :, channel] = fit.mean.slopes[0, :, :, channel]
            mean.intercept[0, channel] = fit.mean.intercept[0, channel]
            residuals[..., channel] = fit.residuals[..., channel]
        if not _explodes(mean):
            break
    return Regression(mean, losses.amin(0), residuals)


def plain_regression(values: Tensor, pooled: bool, reverts: Tensor) -> Regression:
    """No predictor: the next value less its average, or the next move where nothing reverts."""
    pulled = values.diff(dim=1) + values[:, :-1] * reverts
    mean = Mean()
    mean.intercept = to_slots(pulled, pooled).mean(1)
    mean.terms = reverts.new_zeros(int(reverts.any()), dtype=torch.long)
    mean.slopes = (-reverts.to(values)).diag().repeat(len(mean.intercept), len(mean.terms), 1, 1)
    return Regression(mean, torch.full_like(mean.intercept[0], math.inf), pulled - mean.intercept)


def unit_root_statistic(values: Tensor) -> Tensor:
    """Each channel's augmented Dickey-Fuller statistic: far below 0 if it returns to a level."""
    past, y = values[:, :-1], values.diff(dim=1).flatten(0, 1).T[..., None]
    if y.shape[1] < 30:
        return values.new_zeros(values.shape[2])
    columns = [_term(past, term) for term in (0, 1, 2, 4, 8)] + [torch.ones_like(past)]
    x = torch.stack(columns, -1).flatten(0, 1).transpose(0, 1)
    covariance = torch.linalg.pinv(x.mT @ x, hermitian=True)
    slopes = covariance @ (x.mT @ y)
    error = ((y - x @ slopes).square().mean((1, 2)) * covariance[:, 0, 0]).sqrt()
    return slopes[:, 0, 0] / (error + 1e-9)


def _term(past: Tensor, term: int) -> Tensor:
    return past - lagged(past, term) if term else past


def _solve(x: Tensor, y: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """Slopes and leverages of ``[groups, points, ·]`` regressions with an intercept."""
    share = (weight / weight.sum(1, keepdim=True))[..., None]
    x = x - (x * share).sum(1, keepdim=True)
    size = (x.square() * share).sum(1, keepdim=True).sqrt()
    factor = inverse(size * (size > 1e-9))
    x = x * factor * share.sqrt()
    solved = x @ torch.linalg.pinv(x.mT @ x, hermitian=True, rtol=1e-10)
    return solved.mT @ (y * share.sqrt()) * factor.mT, (solved * x).sum(2) + share[..., 0]


def _explodes(mean: Mean) -> bool:
    """Whether the recursion, run on its own output, grows exponentially."""
    terms, slopes = mean.terms.tolist(), mean.slopes[0]
    if not terms:
        return False
    own = bool((slopes == slopes.diagonal(dim1=1, dim2=2).diag_embed()).all())
    # Without cross terms each channel is a small system of its own.
    blocks = slopes.diagonal(dim1=1, dim2=2)[..., None, None] if own else slopes[:, None]
    groups, size = blocks.shape[1:3]
    order = (max(terms) + 1) * size
    if order > 400:
        # Too large for eigenvalues, so run it from a start that stirs every channel.
        recent = [*torch.arange(order, device=slopes.device).to(slopes).sin().view(-1, 1, size)]
        sizes = []
        for _ in range(1200):
            recent = [recent[0] + mean.next(0, recent, terms) - mean.intercept, *recent[:-1]]
            sizes.append(recent[0].norm())
        return not max(sizes[-100:]) <= 1.2 * max(sizes[:600])
    companion = slopes.new_ones(groups, order - size).diag_embed(size)
    companion[:, :size, :size] += blocks.sum(0) + slopes.new_ones(size).diag()
    for term, block in zip(terms, blocks, strict=True):
        if term:
            companion[:, term * size : (term + 1) * size, :size] -= block
    return bool(torch.linalg.eigvals(companion).abs().max() > 1 + 1e-6)
