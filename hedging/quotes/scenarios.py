"""The spot and the surface generated together, and options priced along those paths."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from hedging.chains import Chain
from hedging.formulas import black
from hedging.quotes.surface import FACTORS, Surfaces, volatility
from hedging.strategies import ridge_features, ridge_regression
from sbts_torch import Level, Price, SBTSSampler
from sbts_torch.base import periods_per_year
from sbts_torch.channels import CleanHistory


class Contracts(NamedTuple):
    """Options as they were quoted. ``misfit`` is the log of their volatility over the surface's."""

    strike: Tensor
    years: Tensor
    side: Tensor
    basis: Tensor
    misfit: Tensor

    def at(self, rows: Tensor | slice) -> "Contracts":
        return Contracts(*(column[rows] for column in self))


class OptionMarket:
    """A sampler of the factors and of the spot, whose moves are measured in implied volatility.

    So a path's spot is as wild as its own surface says. It is fitted on the rows before ``cut``,
    as is the ``dividend_yield`` that the forwards show.
    """

    def __init__(self, chain: Chain, surfaces: Surfaces, cut: int) -> None:
        self.chain, self.surfaces, self.cut = chain, surfaces, cut
        self.first = int((~surfaces.factors[:, 0].isnan()).int().argmax())
        self.interval = 1 / periods_per_year(chain.spot.index[:cut])
        self.spot = surfaces.factors.new_tensor(chain.spot.to_numpy())
        rows = torch.arange(len(self.spot), device="cpu")
        # Each day's latest factors.
        self.factors = surfaces.factors[
            torch.where(surfaces.factors[:, 0].isnan(), self.first, rows).cummax(0).values
        ]
        moves = self.spot.log().diff() / self.factors[:-1, 0].exp()
        # A price again, at a volatility that stays near 10%.
        steady = (0.1 * torch.nn.functional.pad(moves, (1, 0))[self.first :].cumsum(0)).exp()
        seen = surfaces.factors[self.first :]
        self.history = CleanHistory(
            torch.cat([steady[:, None], seen[:, :1].exp(), seen[:, 1:]], 1), ["spot", *FACTORS]
        )
        kinds = {"spot": Price(growth=0.0, tied=False)} | dict.fromkeys(
            FACTORS, Level(tied=False, reverts=True)
        )
        # As a volatility, for which the sampler finds whether it moves in proportion.
        kinds[FACTORS[0]] = Level(low=0.0, tied=False, reverts=True)
        self.sampler = SBTSSampler.from_series(self.history.head(cut - self.first), channels=kinds)
        # Priced paths must move as much as their surface implies, or selling options would pay.
        self.stretch = float(self.interval**0.5 / moves[self.first : cut - 1].std())
        years, rows = chain.column("years"), chain.column("row").long()
        basis = (chain.column("forward") / chain.column("spot") / chain.column("growth")).log()
        self.dividend_yield = surfaces.dividend_yield
        basis = (basis + self.dividend_yield * years) / years.sqrt()
        misfit = (chain.column("vol") / surfaces.at_quotes(chain)).log().nan_to_num()
        self.contracts = Contracts(
            chain.column("strike"),
            chain.column("years"),
            chain.column("side"),
            basis - self.factors[rows, -1],
            misfit,
        )

    def paths(
        self, row: int, count: int, steps: int, generator: torch.Generator, stretch: float = 1.0
    ) -> tuple[Tensor, Tensor]:
        """The spot, ``[paths, steps + 1]``, and the factors, from what is known at ``row``."""
        history = self.history.head(row + 1 - self.first)
        drawn = self.sampler.sample(count, steps, history, generator)
        factors, ratios = drawn[..., 1:], drawn[:, 1:, 0] / drawn[:, :-1, 0]
        factors[..., 0] = factors[..., 0].clamp(min=0.005).log()
        returns = ((ratios - 1) * (stretch / 0.1) * factors[:, :-1, 0].exp()).clamp(min=-0.9)
        growth = (1 + returns) * math.exp((self.chain.rate - self.dividend_yield) * self.interval)
        spot = self.spot[row] * torch.nn.functional.pad(growth.cumprod(1), (1, 0), value=1.0)
        return spot, factors

    def prices(
        self, contracts: Contracts, spot: Tensor, factors: Tensor, elapsed: Tensor | float
    ) -> Tensor:
        """Each contract at its own strike, starting from its own quote. All shapes broadcast."""
        years = (contracts.years - elapsed).clamp(min=1e-6)
        growth = (self.chain.rate * years).exp()
        basis = (factors[..., -1] + contracts.basis) * years.sqrt() - self.dividend_yield * years
        forward = spot * growth * basis.exp()
        moneyness = (contracts.strike / forward).log()
        vol = (
            volatility(factors, moneyness, years, self.surfaces.flattening) * contracts.misfit.exp()
        )
        return black(forward, contracts.strike, vol * years.sqrt(), contracts.side) / growth


def without_drift(prices: Tensor, states: Tensor, discount: Tensor) -> Tensor:
    """``[paths, steps + 1]`` prices less what ``states`` foretell of each discounted move."""
    moves = (prices * discount).diff()
    states = (states - states.mean((0, 1))) / states.std((0, 1)).clamp(min=1e-9)
    for step in range(moves.shape[1]):
        design = ridge_features(states[:, step].clamp(-4, 4), 12)
        moves[:, step] -= (design @ ridge_regression(design, moves[:, step, None]))[:, 0]
    return (prices[:, :1] + torch.nn.functional.pad(moves.cumsum(1), (1, 0))) / discount
