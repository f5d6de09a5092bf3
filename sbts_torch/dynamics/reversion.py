"""Doubt about the mean: each path draws its drift, its speed of reversion and its anchor.

    mean of a move = drift − speed · (value − long-run mean) − pull · (value − anchor)

These are Schwartz and Smith's two factors, with an exponential average of the path itself for the
anchor. A negative pull runs away from that average: it is a drift that wanders.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sbts_torch.base import Array, SizedByData, constants, decayed_sums
from sbts_torch.dynamics.past import Past, Trait

DRAWS, SPEEDS, PULLS = 1024, 64, 16


class Posterior(NamedTuple):
    """Candidates, the calmest first: their chances, and for each a Gaussian drift."""

    chance: Array
    speed: Array
    pull: Array
    anchor: Array
    drift: Array
    error: Array

    @classmethod
    def certain(cls, speed: float) -> "Posterior":
        return cls(*np.array([[1.0], [speed], [0], [0], [0], [0]]))


class Reversion(SizedByData):
    """Draws from the posterior, each ``[draws, channels]``, or empty where there are none.

    ``anchors`` index ``keeps``, the share of each anchor that a step keeps. A path's volatility
    tends to ``levels`` times the history's. The ``chance`` of reverting, the ``half_life`` and a
    year's mean ``growth`` by drift sum each channel up.
    """

    drifts: Tensor
    speeds: Tensor
    pulls: Tensor
    anchors: Tensor
    levels: Tensor
    keeps: Tensor
    chance: Tensor
    half_life: Tensor
    growth: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.anchors = self.anchors.long()

    def extra_repr(self) -> str:
        return "a drift, a speed and a volatility for each path" if len(self.speeds) else "none"

    def fit(
        self, posteriors: list[Posterior], past: Past, room: Tensor, correlation: Array
    ) -> None:
        """Channels draw alike as far as they move alike, or a yield curve would come apart.

        ``room`` is the share of a move that each one's lags do not carry on.
        """
        picks, shifts = _quantiles(correlation**2, 0), _normal(_quantiles(correlation, 1))
        columns = []
        for posterior, pick, shift in zip(posteriors, picks.T, shifts.T, strict=True):
            rows = np.searchsorted(posterior.chance.cumsum(), pick * posterior.chance.sum())
            _, speed, pull, anchor, drift, error = (column[rows] for column in posterior)
            columns.append([drift + error * shift, speed, pull, anchor])
        self.drifts, self.speeds, self.pulls, anchors = torch.from_numpy(np.stack(columns, -1))
        self.anchors, self.keeps = anchors.long(), self.speeds.new_tensor(anchor_keeps(past))
        self.levels, self.chance = torch.ones_like(self.speeds), (self.speeds > 0).double().mean(0)
        keep = self.keeps[self.anchors]
        stretch = room + self.pulls * keep / (1 - keep)
        self.growth = (self.drifts / stretch * (self.speeds == 0)).mean(0) * past.per_year
        slow = self.speeds / stretch
        slow = slow.masked_fill(slow <= 0, math.nan).nanmedian(0).values
        self.half_life = (math.log(0.5) / (1 - slow).log()).nan_to_num()

    def draw_levels(self, varies: Tensor) -> None:
        """As far as a channel's volatility ``varies``, and unless the path keeps to a known range.

        The log level is exponential, since volatility surprises upward, less its farthest 1%.
        Channels share the draw: levels of their own would weaken their correlation.
        """
        doubts = varies * constants.VOLATILITY_DOUBT * (self.speeds == 0)
        kept = 1 - 0.99 * torch.from_numpy(_quantiles(np.eye(1), 2))
        means = (1 - 0.01 ** (1 - doubts)) / (1 - doubts) / 0.99
        self.levels = kept**-doubts / means

    def courses(self, unit: Tensor) -> list[list[float]]:
        """Each channel's growth, chance, half-life, and chances to near or to leave its anchor."""
        shares = self.chance.new_zeros(2, len(self.chance))
        if len(self.pulls):
            shares = torch.stack([self.pulls > 0, self.pulls < 0]).to(shares).mean(1)
        return torch.stack([self.growth * unit, self.chance, self.half_life, *shares], 1).tolist()

    def along(self, values: Tensor, linked: Tensor) -> Tensor | float:
        """The posterior mean of each observed move of ``[paths, length, channels]``."""
        if not len(self.speeds):
            return 0.0
        pulls = self.pulls.new_zeros(len(self.keeps), values.shape[2])
        pulls = pulls.scatter_add_(0, self.anchors, self.pulls).to(values) / len(self.pulls)
        pulled = (anchor_gaps(linked, self.keeps.tolist()) * pulls[:, None, None]).sum(0)
        return (self.drifts.mean(0) - self.speeds.mean(0) * values - pulled)[:, :-1]


def anchor_keeps(past: Past) -> list[float]:
    """A step shorter than a day counts as one: hourly series forget within hours."""
    days = min(max(252 / past.per_year, 1), 63)
    return [0.5 ** (days / life) for life in constants.ANCHOR_HALF_LIVES]


def anchor_gaps(values: Tensor, keeps: list[float]) -> Tensor:
    """``[paths, length, channels]`` values less each anchor, along a new first axis."""
    moves = values.diff(dim=1, prepend=values[:, :1]).transpose(0, 1)
    found = [decayed_sums(keep * moves, keep).transpose(0, 1) for keep in keeps]
    return torch.stack(found) if found else torch.zeros_like(values)[None]


class Setting(NamedTuple):
    """What a channel's prior depends on.

    ``size`` is a move's deviation in the data's units, and ``room`` the share of a move that the
    lags do not carry on. ``traded`` is the chance that it has volatility clustering and fat tails.
    """

    trait: Trait
    past: Past
    size: float
    room: float
    traded: float

    @property
    def volatility(self) -> float:
        """A year's, were it a random walk."""
        return self.size / self.room * math.sqrt(self.past.per_year)


def posterior(moves: Array, states: Array, setting: Setting) -> Posterior:
    """Of one channel's ``moves`` less its lags. ``states`` has its centred values and its gaps."""
    speed, pull, anchor, spread, prior, reach = _candidates(setting)
    # A series that reverts began within its usual range, which ties its mean to its first value.
    stationary = reach / setting.size / np.sqrt(1e-9 - np.expm1(-2 * speed * setting.past.per_year))
    usual, centre = np.maximum(states[0].std(), stationary), speed * states[0, 0]
    spread = np.where(speed > 0, speed * usual, spread * math.sqrt(np.mean(moves**2)))
    columns = np.vstack([moves, states])
    means, products = columns.mean(1), np.cov(columns, bias=True)
    loads = np.zeros((len(speed), len(columns)))
    loads[:, 0], loads[:, 1], loads[np.arange(len(pull)), 2 + anchor.astype(int)] = 1, speed, pull
    left = np.maximum((loads @ products * loads).sum(1), 1e-12 * np.mean(moves**2) + 1e-100)
    gap, variance = loads @ means - centre, left / len(moves)
    total = spread**2 + variance
    evidence = -(len(moves) * np.log(left) + gap**2 / total + np.log(total / variance)) / 2
    evidence = evidence * constants.TEMPERING**setting.traded + prior
    chance, trust = np.exp(evidence - evidence.max()), spread**2 / total
    drift, error = centre + trust * gap, np.sqrt(trust * variance)
    found = chance / chance.sum(), speed, pull, anchor, drift, error
    order = np.argsort(reach, kind="stable")
    return Posterior(*(column[order] for column in found))


def _priors(setting: Setting) -> tuple[float, float, float]:
    """The chances to revert to the mean, to be pulled to the anchor, and to run from it."""
    kind, said = setting.trait.kind, setting.trait.reverts
    traded = 1 if kind == "spread" else setting.traded
    reverts, pulled, trends = (
        traded * market + (1 - traded) * other
        for market, other in zip(*(constants.MEAN_PRIOR[x] for x in (kind, "steady")), strict=True)
    )
    if kind == "price":
        odds = reverts / (1 - reverts) * (1 + min(setting.volatility / constants.WILD, 8) ** 5)
        reverts = odds / (1 + odds)
    return reverts if said is None else float(said), pulled * (said is not False), trends


def _drift_prior(setting: Setting) -> list[tuple[float, float]]:
    """The deviations of a step's drift, in those of a move, and their shares."""
    year, shares = setting.past.per_year, list(constants.DRIFT_PRIOR.values())
    doubts = np.array([*constants.DRIFT_PRIOR]) * math.sqrt(252 / year)
    if setting.trait.stepped:
        # A few steps in one direction are no drift.
        return [(doubts[0], 1.0)]
    if setting.trait.kind == "price":
        most = max(constants.GROWTH_DOUBT / year / setting.size, doubts[0])
        doubts[1:-1] = doubts[1:-1].clip(max=most)
    return list(zip(doubts, shares, strict=True))


def _candidates(setting: Setting) -> Array:
    """Rows: speed, pull, anchor, the drift's prior deviation, the log prior, a year's deviation."""
    (reverts, pulled, trends), room, year = _priors(setting), setting.room, setting.past.per_year
    speeds = np.geomspace(min(constants.SLOWEST * 252 / year, 0.1), 1, SPEEDS)
    slow = [(speed, 0.0, reverts / SPEEDS) for speed in speeds]
    slow += [(0, doubt, (1 - reverts) * share) for doubt, share in _drift_prior(setting)]
    fast, keeps = [(0.0, 0, 1 - pulled - trends)], np.array(anchor_keeps(setting.past))
    for place, keep in enumerate(keeps):
        # A pull of (1 - keep) / keep halves what lasts of a shock, and its negative never turns.
        toward = np.geomspace(min((1 - keep) / keep / 4, 0.1), 1, PULLS)
        away = -room * (1 - keep) / keep * np.linspace(0.1, 0.8, 8)
        for pulls, chance in ((toward, pulled), (away, trends)):
            fast += [(pull, place, chance / len(keeps) / len(pulls)) for pull in pulls]
    speed, spread, chance = np.repeat(slow, len(fast), 0).T
    pull, anchor, share = np.tile(fast, (len(slow), 1)).T
    # The prior is on the speed and the drift that last, which lags and the anchor stretch.
    keep = keeps[anchor.astype(int)]
    stretch, times = room + pull * keep / (1 - keep), np.linspace(0, year, 13)[1::2, None]
    # What is left of a shock at times through a year tells how far a year can go.
    fading = (keep * (1 - pull / room)).clip(1e-3) ** times
    lasting = room / stretch * np.exp(-speed * times) + (1 - room / stretch) * fading
    reach = setting.volatility * np.sqrt(np.mean(lasting**2, 0) + (spread * room) ** 2 * year)
    prior = np.log(np.maximum(chance * share, 1e-300))
    if setting.trait.kind == "price":
        prior -= (reach * min(setting.volatility, 1.5) ** 2 / constants.YEAR_DOUBT) ** 2 / 2
    table = np.array([speed * stretch, pull, anchor, spread * stretch, prior, reach])
    return table[:, (chance * share > 0) & (table[0] + pull <= 1.05 * max(room, 1))]


def _quantiles(correlation: Array, seed: int) -> Array:
    """Evenly spread in (0, 1) for each channel, and joined by a Gaussian copula."""
    from scipy.linalg import cholesky

    root = cholesky(correlation + 1e-6 * np.eye(len(correlation)))
    normal = np.random.default_rng(seed).normal(size=(DRAWS, len(root))) @ root
    return (normal.argsort(0).argsort(0) + 0.5) / DRAWS


def _normal(quantiles: Array) -> Array:
    return torch.special.ndtri(torch.from_numpy(quantiles)).numpy()
