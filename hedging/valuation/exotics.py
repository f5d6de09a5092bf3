"""An exotic's mark on the bridge's paths, with its Greeks and its value along scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from hedging.formulas import Greeks
from hedging.instruments import Exotic, Position
from hedging.market import Snapshot
from hedging.martingale import MarketBridge
from hedging.pricing import POINT, YEAR, Risks
from hedging.scenarios import Course
from hedging.valuation.lives import Life
from hedging.valuation.marks import Source
from hedging.valuation.profile import Array, Profile, moves_for
from hedging.valuation.replica import Replica
from hedging.valuation.revaluation import Revaluation

BLOCK = 4096


@dataclass(frozen=True)
class Leg:
    """How one unit of an exotic depends on one underlying, if the others stay.

    The exotic has so many ``days`` to run.
    """

    market: Snapshot
    days: int
    profile: Profile
    replica: Replica

    def delta_and_gamma(self) -> tuple[float, float]:
        """In units of the underlying."""
        slope, bend = self.profile.slope_and_bend(np.zeros(1))
        return float(slope[0]) / self.market.spot, float(bend[0]) / self.market.spot**2

    def vega(self) -> float:
        """For a point on every implied volatility."""
        return float(np.diff(self.profile.now(0.0, np.array([-0.1, 0.1]) * POINT))[0]) / 0.2

    def next_close(self, course: Course, surprised: bool) -> Tensor:
        """Its change in value on each path, up to a constant. Shape: ``[paths]``."""
        level = course.level(self.days, surprised)[:, 1]
        points = self.profile.volatility * (level - 1)
        change = torch.from_numpy(self.profile.next_close(_moves(course)[:, 1], points.numpy()))
        # Each option of the replica has its own change of volatility, beyond that common one.
        replica, levels = self.replica, {}
        responses = replica.responses(self.profile.deviation, self.profile.volatility)
        options = [replica.years, replica.strike, replica.spread, replica.vegas(), responses]
        for years, strike, spread, vega, response in torch.stack(options, 1).tolist():
            days = round(years * YEAR)
            if days not in levels:
                levels[days] = course.level(days, surprised)[:, 1]
            twist = course.twist(days, math.log(strike) / spread) if surprised else 1.0
            factor = levels[days] * twist
            change += vega * (spread * (factor - 1) - response * points)
        return change

    def along(self, course: Course) -> Greeks:
        """Its Greeks over the course, with the value up to a constant.

        After the next close it is taken to depend on the price as it does today. That serves only
        to weigh a trade's cost against later ones. Shape: each is ``[paths, steps + 1]``.
        """
        moves, nodes = _moves(course), moves_for(self.profile.deviation)
        tables = self.profile.now(nodes), *self.profile.slope_and_bend(nodes)
        value, slope, bend = (torch.from_numpy(np.interp(moves, nodes, x)) for x in tables)
        live = min(course.calendar.steps_to(self.days), moves.shape[1])
        value[:, 1:] += (self.next_close(course, surprised=False) - value[:, 1])[:, None]
        value[:, live + 1 :] = value[:, live : live + 1]
        slope[:, live:] = bend[:, live:] = 0
        return Greeks(value, slope / self.market.spot, bend / self.market.spot**2)


def _moves(course: Course) -> Array:
    return (course.prices / course.prices.mean(0)).log().numpy()


@dataclass(frozen=True)
class ExoticMark:
    """A position in an exotic, with one unit's ``value`` and its Monte Carlo ``error``.

    Attributes:
        legs: one for each underlying, or none if all that it pays is known.
        together: its profile if all underlyings move alike.
        joint_gain: the mean of the next step's `interaction`.
    """

    position: Position[Exotic]
    life: Life
    source: Source
    value: float
    error: float = 0.0
    legs: Sequence[Leg] = ()
    together: Profile | None = None
    rho: float = 0.0
    joint_gain: float = 0.0

    def risks(self) -> list[Risks]:
        """One unit's, for each underlying. They share the value, theta and rho equally."""
        count = len(self.position.instrument.underlyings)
        if self.together is None:
            return [Risks(self.value / count, 0.0, 0.0, 0.0, 0.0, 0.0)] * count
        slopes = [leg.delta_and_gamma() for leg in self.legs]
        # Black and Scholes's equation, as for a listed option.
        steps_a_year = (self.together.volatility / self.together.deviation) ** 2
        theta = (
            self.legs[0].market.stated.rate * self.value - self.joint_gain * steps_a_year
        ) / YEAR
        for leg, (delta, gamma) in zip(self.legs, slopes, strict=True):
            spot, volatility = leg.market.spot, leg.profile.volatility
            risky = spot / leg.market.leverages([leg.days])[0]
            theta -= (
                leg.market.growth(leg.days) * spot * delta + (volatility * risky) ** 2 * gamma / 2
            ) / YEAR
        return [
            Risks(self.value / count, delta, gamma, leg.vega(), theta / count, self.rho / count)
            for leg, (delta, gamma) in zip(self.legs, slopes, strict=True)
        ]

    def next_close(self, courses: Sequence[Course]) -> list[Tensor]:
        """One unit's PnL on each path, less interest, shared out among the legs' ``courses``."""
        moves = np.stack([_moves(course)[:, 1] for course in courses])
        common = torch.from_numpy(self.interaction(moves) - self.joint_gain) / len(courses)
        return [
            leg.next_close(course, surprised=True) - float(leg.profile.now(0.0)) + common
            for leg, course in zip(self.legs, courses, strict=True)
        ]

    def interaction(self, moves: Array) -> Array:
        """What ``[legs, paths]`` moves add to the sum of the legs' own changes.

        It is exact where all move alike. Otherwise each pair counts by the product of its deltas.
        """
        if len(self.legs) < 2 or self.together is None:
            return np.zeros(moves.shape[1])
        sizes = np.array([abs(x.delta_and_gamma()[0]) * x.market.spot for x in self.legs]) + 1e-9
        pairs = np.outer(sizes, sizes) - np.diag(sizes**2)
        product = np.einsum("kl,kp,lp->p", pairs / pairs.sum(), moves, moves)
        alike = np.copysign(np.sqrt(np.abs(product)), sizes @ moves)
        apart = sum(leg.profile.next_close(alike) for leg in self.legs)
        return np.asarray(np.sign(product) * (self.together.next_close(alike) - apart))


def settled_mark(position: Position[Exotic], life: Life) -> ExoticMark | None:
    """The mark of an exotic that expires today, or has been knocked out or called; or else None."""
    if life.days > 0 and life.ended_on() is None:
        return None
    source = Source.EXPIRY if life.ended_on() is None else Source.ENDED
    return ExoticMark(position, life, source, float(life.worth(life.paths(1).double())))


def bridge_mark(
    position: Position[Exotic],
    life: Life,
    bridge: MarketBridge,
    source: Source,
    generator: torch.Generator,
) -> ExoticMark:
    """The mark on that bridge, whose underlyings are the exotic's."""
    reference = bridge.reference
    places = [bridge.names.index(name) for name in life.exotic.underlyings]
    forwards = reference.forwards[places]
    blocks = reference.growth.split(BLOCK, 1)
    worth = torch.cat([life.worth(life.continued(x[places] * forwards[:, None])) for x in blocks])
    revaluation = Revaluation(life, bridge, generator)
    legs = [
        Leg(reference.markets[place], life.days, revaluation.profile([k]), revaluation.replicas[k])
        for k, place in enumerate(places)
    ]
    together = legs[0].profile if len(legs) == 1 else revaluation.profile(range(len(legs)))
    held = sum(leg.delta_and_gamma()[0] * leg.market.spot for leg in legs)
    rho = revaluation.rho() + POINT * held * reference.days[1] / YEAR
    value, error = bridge.weighting.mean_and_error(worth)
    mark = ExoticMark(position, life, source, value, error, legs, together, rho)
    joint = bridge.weights.numpy() @ mark.interaction(revaluation.first_moves.numpy())
    return replace(mark, joint_gain=float(joint))
