"""The default's fit: a mean, a volatility, and the innovations that they leave."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Array, Settings, constants
from sbts_torch.coordinates.selection import SMALLEST, StateChoice, is_nonlinear
from sbts_torch.coordinates.state import DEPTH, Axis, State
from sbts_torch.dynamics import (
    Mean,
    Past,
    Posterior,
    Reversion,
    Setting,
    Trait,
    Volatility,
    anchor_gaps,
    anchor_keeps,
    completed,
    grid_regression,
    inverse,
    lagged,
    no_regression,
    posterior,
    recent_size,
    series_lags,
    to_slots,
)
from sbts_torch.kernel import KERNELS

ENOUGH_PATHS = 256
"""From this many paths on, each step has a fit of its own; with fewer, the data decides."""


@dataclass
class Fit:
    """``innovations`` and their ``scales`` are ``[slots, points, channels]``.

    ``reverts`` marks the channels that keep to a range, and ``changing`` is the chance that
    a series' volatility varies.
    """

    mean: Mean
    reversion: Reversion
    volatility: Volatility
    residuals: Tensor
    innovations: Tensor
    scales: Tensor
    reverts: Tensor
    changing: float = 0.0
    state: State = field(default_factory=State)


def residuals_of(
    past: Past, values: Tensor, mean: Mean, reversion: Reversion, stale: Tensor
) -> Tensor:
    """Moves less their mean, over their seasonal size; NaN where they were not observed.

    A ``stale`` channel, if any is marked so, has no mean while it is unchanged.
    """
    linked, moves = past.linked(values), values.diff(dim=1)
    left = moves - mean.along(values, linked) - reversion.along(values, linked)
    return past.steadied(left.masked_fill((moves == 0) & (stale > 0), 0) if len(stale) else left)


def fit_series(past: Past, values: Tensor, unit: Tensor, traits: list[Trait]) -> Fit:
    """``values``, ``[1, length, channels]``, are centred and in their ``unit``."""
    moves = past.observed(values.diff(dim=1))
    centred = past.steadied(moves - moves.nanmean(1))
    first = Volatility().begin(centred, True, traits)
    # Rare steps give a filter nothing to follow, though no series is less steady.
    stepped = torch.tensor([trait.stepped for trait in traits])
    traded = first.chances(centred).maximum(stepped).tolist()
    correlation = _correlation(centred[0])
    linked = past.linked(values)
    states = torch.cat([values[None], anchor_gaps(linked, anchor_keeps(past))])[:, 0, :-1]
    free = [
        k
        for k, trait in enumerate(traits)
        if trait.growth is None and trait.close is None and moves[..., k].nan_to_num().any()
    ]
    stale = values.new_tensor([trait.stale for trait in traits])
    moves = moves.masked_fill((moves == 0) & (stale > 0), torch.nan)
    # Between its releases a slow channel's path is made up, and has no lags to show.
    mean = series_lags(linked, moves, states, [k for k in free if not traits[k].slow], past.period)
    room = 1 - mean.terms.to(values) @ mean.slopes[0].diagonal(dim1=1, dim2=2)
    left = (moves - mean.along(linked))[0].numpy()
    # A field of a bar is drawn afresh at each step.
    posteriors = [Posterior.certain(float(trait.close is not None)) for trait in traits]
    for k in free:
        rows = ~np.isnan(left[:, k])
        setting = Setting(traits[k], past, float(unit[k]), float(room[k]), traded[k])
        posteriors[k] = posterior(left[rows, k], states[..., k].numpy()[:, rows], setting)
    fixed_growth = values.new_tensor([trait.growth is not None for trait in traits])
    mean.intercept += moves.nanmean(1) * fixed_growth
    reversion = Reversion()
    reversion.fit(posteriors, past, room, correlation)
    residuals = residuals_of(past, values, mean, reversion, stale)
    volatility = Volatility().begin(residuals, True, traits)
    volatility.follow_bars(traits, residuals, unit)
    varies = volatility.chances(residuals) * torch.tensor([not x.ranked for x in traits])
    volatility.fit(residuals, None, varies * ~stepped)
    varies = varies.maximum(stepped)
    reversion.draw_levels(varies)
    if len(volatility.leaders):
        reversion.levels = reversion.levels[:, volatility.leaders]
    reverts = reversion.chance > 0.5
    fit = _whole(past, mean, reversion, volatility, residuals, None, reverts)
    return replace(fit, changing=float(varies.max()))


def fit_paths(past: Past, values: Tensor, levels: Tensor | None, settings: Settings) -> Fit:
    """Many paths show their law at each step, so nothing is left in doubt."""
    assert settings.times is not None
    lengths = [end - start for start, end in pairwise(settings.times)]
    layouts = [True, False] if len(values) >= 8 else [True]
    if len(values) >= ENOUGH_PATHS or max(lengths) > 1.001 * min(lengths):
        layouts = [False]
    fits, moves = {}, values.diff(dim=1)
    for pooled in layouts:
        centred = moves - to_slots(moves, pooled).mean(1)
        first = Volatility().begin(centred, pooled)
        first.fit(centred, levels)
        # Each move counts by its precision, so that no wild path decides the fit alone.
        scales = first.scales(centred, levels)
        weights = (torch.where(scales > 0, scales, 1) ** -2).expand_as(moves)
        fits[pooled] = grid_regression(values, weights, pooled, settings.growth is not None)
    pooled = min(fits, key=lambda pooled: fits[pooled].loss)
    mean, _, inflation = fits[pooled]
    residuals = (moves - mean.along(values)) * inflation
    volatility = Volatility().begin(residuals, pooled)
    volatility.fit(residuals, levels)
    reverts = torch.full(values.shape[2:], not pooled or 0 in mean.terms)
    return _whole(past, mean, Reversion(), volatility, residuals, levels, reverts)


def with_state(
    fit: Fit, past: Past, values: Tensor, traits: list[Trait], settings: Settings
) -> Fit:
    """``fit`` with a state for its kernel to condition on, or a plainer fit if that is better."""
    pooled, series = len(fit.innovations) == 1, settings.times is None
    recent = [to_slots(lagged(values[:, :-1], lag), pooled) for lag in range(DEPTH)]
    given = None if isinstance(settings.bandwidth, str) else settings.bandwidth
    axes, bandwidth = tuple[Axis, ...](), 1.0

    def sizes(fit: Fit) -> Tensor:
        return to_slots(recent_size(fit.volatility.states(fit.residuals))[:, :-1], pooled)

    open_to_it = values[:, 1:, 0].numel() >= 100 and not any(trait.structured for trait in traits)
    open_to_it = open_to_it and not past.joins
    if given or (open_to_it and (not series or is_nonlinear(recent, fit.innovations, fit.reverts))):
        # A kernel may do better on its own than after a linear fit of a nonlinear law.
        mean, none = no_regression(values, pooled, fit.reverts), Reversion()
        none.chance, none.half_life = fit.reversion.chance, fit.reversion.half_life
        none.growth = fit.reversion.growth
        residuals = residuals_of(
            past, values, mean, none, values.new_tensor([x.stale for x in traits])
        )
        constant = Volatility().begin(residuals, pooled).hold_constant(slice(None))
        plain = _whole(past, mean, none, constant, residuals, None, fit.reverts)
        outcomes = [(each.innovations, each.scales) for each in (fit, plain)]
        gain = constants.NONLINEAR_GAIN if series else SMALLEST
        choice = StateChoice(recent, sizes(fit), outcomes, KERNELS[settings.kernel], gain)
        axes, bandwidth, index = choice.choose(fit.reverts, given)
        fit = (fit, plain)[index]
    fit.state.fit(axes, bandwidth, recent, sizes(fit) if axes else recent[0])
    return fit


def _whole(
    past: Past,
    mean: Mean,
    reversion: Reversion,
    volatility: Volatility,
    residuals: Tensor,
    levels: Tensor | None,
    reverts: Tensor,
) -> Fit:
    pooled, scales = len(volatility.base) == 1, volatility.scales(residuals, levels)
    innovations = to_slots(residuals * inverse(scales), pooled)
    if innovations.isnan().any():
        innovations = completed(innovations[0])[None]
    scales = to_slots(past.seasonal(scales), pooled)
    return Fit(mean, reversion, volatility, residuals, innovations, scales, reverts)


def _correlation(moves: Tensor) -> Array:
    centred = moves.nan_to_num()
    centred = centred * inverse(centred.norm(dim=0))
    return (centred.T @ centred).fill_diagonal_(1).numpy()
