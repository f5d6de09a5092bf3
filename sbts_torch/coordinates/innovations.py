"""The default coordinates: (next move - predicted mean) / predicted scale, decorrelated."""

from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

from sbts_torch.base import Noise, constants, pseudo_inverse
from sbts_torch.coordinates.fitting import Fit, fit_paths, fit_series, residuals_of, with_state
from sbts_torch.coordinates.interface import Starter, Walk
from sbts_torch.coordinates.laws import Source
from sbts_torch.coordinates.model import Model
from sbts_torch.coordinates.state import DEPTH
from sbts_torch.coordinates.walk import InnovationWalk
from sbts_torch.dynamics import (
    Past,
    Paths,
    Trait,
    anchor_gaps,
    completed,
    inverse,
)
from sbts_torch.kernel import KERNELS, DatePool, Grid, Library

FEWEST_DATES = 60
"""A path that starts earlier than this still draws from that many dates."""


class Innovations(Model):
    def fit(self, past: Past, traits: list[Trait]) -> None:
        self.releases.fit(past, traits)
        past = self.releases.hidden(past)
        settings, data = self.settings, past.values
        growths = [[x.growth is not None, x.growth or 0, x.logged] for x in traits]
        self.growths = data.new_tensor(growths).T.contiguous()
        in_bar = torch.tensor([trait.close is not None for trait in traits])
        self.centre = past.observed(data).nanmean((0, 1)) * ~in_bar
        unit = past.observed(data.diff(dim=1)).square().nanmean((0, 1)).sqrt()
        self.unit = torch.where(unit > 1e-13 * data.abs().amax((0, 1)), unit, 1)
        values = (data - self.centre) / self.unit
        if settings.times is None:
            fit = fit_series(past, values, self.unit, traits)
        else:
            positive = not settings.log and bool((data > 0).all())
            fit = fit_paths(
                past, values, (data / self.unit)[:, :-1] if positive else None, settings
            )
        fit = with_state(fit, past, values, traits, settings)
        self.mean, self.reversion, self.volatility = fit.mean, fit.reversion, fit.volatility
        self.state = fit.state
        if in_bar.any():
            self.bias = fit.innovations[0].mean(0) * in_bar
        self.holds.fit(past, self.centre, self.unit, fit.innovations[0], traits, settings.substeps)
        # Of several histories, none is the more recent.
        if settings.times is None and not len(self.state.kinds) and not past.joins:
            ranked = torch.tensor([trait.ranked for trait in traits])
            self.dates.fit(fit.innovations[0][:, ~in_bar & ~ranked], fit.changing)
            # Recent dates hold too few rare steps to tell how often they come.
            stepped = sum(trait.stepped for trait in traits) / len(traits)
            self.dates.shares *= 1 - constants.STEP_MEMORY * stepped
        self._whiten(fit)
        if len(self.volatility.blend):
            noise = Noise(torch.Generator().manual_seed(0), data.dtype, data.device)
            blurred = (
                self.innovations[0]
                + noise.normal(*self.innovations.shape[1:]) / settings.substeps**0.5
            )
            mixing = self.lasting_mixing if len(self.lasting_mixing) else self.mixing[0]
            drawn = blurred @ mixing / (1 + 1 / settings.substeps) ** 0.5
            self.volatility.damp(fit.innovations[0], drawn + self.bias)

    def _whiten(self, fit: Fit) -> None:
        """Decorrelate, so that the bridge's own noise has the data's correlation."""
        centred = fit.innovations - fit.innovations.mean(1, keepdim=True)
        own = centred.mT @ centred / centred.shape[1]
        self.innovations, self.mixing = centred @ _root(own, inverted=True), _root(own)
        if len(self.dates.shares) and centred.shape[2] > 1 and not self.growths[0].any():
            # Assets move together most in a crisis. So weigh each date by its scales, which gives
            # long paths' moves, and not only their innovations, the history's correlation.
            moves = centred * fit.scales
            root = _root(moves.mT @ moves * inverse(fit.scales.mT @ fit.scales))[0]
            # The scale feeds on mean sizes, so those must stay as they are.
            old, new = ((self.innovations @ x).abs().mean(1) for x in (self.mixing, root))
            self.lasting_mixing = root * old * inverse(new)
            if len(self.bias):
                # A wick's law has an edge at zero, which no mixing may blur.
                self.lasting_mixing = torch.where(
                    self.bias > 0, self.mixing[0], self.lasting_mixing
                )
        second, third, fourth = (centred.pow(power).mean(1) for power in (2, 3, 4))
        self.cumulants = torch.stack([second / 2, third / 6, (fourth - 3 * second**2) / 24], 1)

    def starter(self, data: Callable[[], Tensor], past: Past) -> Starter:
        hidden, reversion = self.releases.hidden(past), self.reversion
        values = (hidden.values - self.centre) / self.unit
        residuals = residuals_of(hidden, values, self.mean, reversion, self.holds.stale)
        states, linked = self.volatility.states(residuals), past.linked(values).to(self.unit)
        every_gap = anchor_gaps(linked, reversion.keeps.tolist())
        values = ((past.values - self.centre) / self.unit).to(self.unit)
        depth = max([DEPTH - 1, *self.mean.terms.tolist()]) + 1
        keys, bandwidth = self.state.keys, float(self.state.bandwidth)
        library: Library | Grid | None = None
        if len(keys) == 1 and keys.numel():
            library = Library(keys[0, :, None], KERNELS[self.settings.kernel].reach * bandwidth)

        @cache
        def source(origin: int | None) -> Source:
            return self._source(past, residuals, states, origin)

        def start(which: Tensor, column: Tensor, steps: int, noise: Noise) -> Walk:
            nonlocal library
            if isinstance(library, Library) and Grid.pays(library, bandwidth, steps * len(which)):
                library = Grid(library, bandwidth)
            shift = values[which, column] - linked[which, column]
            recent = [linked[which, (column - lag).clamp(min=0)] + shift for lag in range(depth)]
            own = (x[:, which, column].to(self.unit).contiguous() for x in (states, every_gap))
            paths, dates, last = Paths.drawn(reversion, recent, *own, noise=noise), None, column
            if len(self.dates.shares):
                count = self.innovations.shape[1]
                last = column + (count if past.offset is None else past.offset)
                last = last.clamp(min=min(FEWEST_DATES, count)) - 1
                dates = source(int(last[0]) + 1 if (last == last[0]).all() else None)
            walk = InnovationWalk(self, paths, column, noise, library, dates, last, past)
            self.releases.catch_up(paths, past, column, self.unit, noise)
            return walk

        return start

    def _source(self, past: Past, residuals: Tensor, states: Tensor, origin: int | None) -> Source:
        """The training innovations, and after them those of the past's own further dates."""
        whitened, mixing = self.innovations[0], self.mixing[0]
        shared = 0 if past.offset is None else len(whitened) - past.offset
        mixed = whitened @ mixing
        if residuals.shape[1] > shared:
            scales = self.volatility.factor(states[:, 0, shared:-1]) * self.volatility.base
            own = residuals[0, shared:] * inverse(scales) - (self.bias if len(self.bias) else 0)
            # One wrong price in a history must not become a law.
            most = 3 * mixed.abs().amax(0)
            own = completed(torch.cat([mixed.to(own), own.clamp(-most, most)]))[len(mixed) :]
            whitened = torch.cat([whitened, own.to(mixed) @ pseudo_inverse(mixing, 1e-4)])
            mixed = whitened @ mixing
        return Source(whitened, mixing, DatePool(self.dates, mixed, origin), self.settings)


def _root(covariance: Tensor, inverted: bool = False) -> Tensor:
    """The symmetric square root or its inverse, over the directions that have variance."""
    variances, axes = torch.linalg.eigh(covariance)
    roots = torch.where(variances > 1e-10, variances, 0).sqrt()[:, None]
    return (axes * (inverse(roots) if inverted else roots) @ axes.mT).contiguous()
