"""Classical strategies behind the deep hedger's interface."""

from typing import Any

import torch
from torch import Tensor

from hedging.formulas import Greeks
from hedging.policies import Plan
from hedging.pricing import (
    ValueFunction,
    distinct_sales,
    hedge_ratios,
    lognormal_price,
    through_proxies,
)
from hedging.problem import Claim, Market, Terms, on_first_asset
from hedging.strategies.strategy import Strategy
from sbts_torch.base import checks
from sbts_torch.errors import InputError

FEW_SALES = 32
"""Up to so many different sales are priced by simulation, which is the more precise."""


class BlackScholesDelta(Strategy):
    """Holds the Black–Scholes delta and asks the Black–Scholes price.

    The value function of a claim with no formula is learnt at the first use, which takes some
    seconds. It holds no instruments. Under ``hedge_with``, the traded assets stand in for the
    others by the hedge ratios that the volatilities and the correlation imply.

    Args:
        volatility: per unit of time. By default the trailing one, which needs a ``warmup``.
        correlation: of several assets, as one number or a matrix. By default the trailing one.
        terms: those of `DeepHedger`.
    """

    def __init__(
        self,
        claim: Claim,
        *,
        volatility: float | None = None,
        correlation: Any = None,
        **terms: Any,
    ) -> None:
        self.terms = Terms(claim, **terms)
        if volatility is None and not self.terms.warmup:
            raise InputError(
                "A baseline needs a volatility. Pass one, or a warmup to use the trailing one."
            )
        self._volatility = volatility
        if volatility is not None:
            self._volatility = checks.number("volatility", volatility, above=0)
            checks.share("volatility", self._volatility, 4)
        self._correlation = _checked_correlation(self.terms, correlation)
        self._value, self._is_shared = ValueFunction(self.terms), False

    def _volatilities(self, market: Market) -> Tensor:
        if self._volatility is None:
            return market.trailing_volatility()
        return torch.full_like(market.spots, self._volatility)

    def _market(self, paths: Tensor) -> Market:
        believed = None if self._volatility is None else paths.new_tensor(self._volatility)
        return Market(self.terms, paths, paths, believed)

    def _law(self, market: Market) -> tuple[Tensor, Tensor]:
        given = self._correlation
        correlation = market.trailing_correlation() if given is None else given.to(market.spots)
        return self._volatilities(market), correlation

    def _varies(self) -> tuple[bool, bool]:
        """Whether the volatility, and the correlation, differ from path to path."""
        return self._volatility is None, self._correlation is None

    def _start_from(self, value: ValueFunction) -> None:
        """Keep to that value function, so that rivals share one."""
        self._value, self._is_shared = value, True

    def _greeks(self, market: Market) -> Greeks:
        """The claim's, by each asset."""
        volatility, correlation = self._law(market)
        if not self._is_shared and not self._value.covers(market, volatility):
            self._value.learn(market, volatility, correlation, self._varies())
        greeks = self._value.to(market.spots)(market, volatility, correlation)
        zero = torch.zeros_like(volatility)
        return greeks or Greeks(zero[..., 0], zero, zero)

    def _hedge(self, market: Market) -> Greeks:
        """The claim's Greeks by the assets that can be traded."""
        if self.terms.hedge_with is None:
            return self._greeks(market)
        return through_proxies(self._greeks(market), market, self._ratios(market))

    def _ratios(self, market: Market) -> Tensor:
        volatility, correlation = self._law(market)
        covariance = correlation * volatility[..., None] * volatility[..., None, :]
        return hedge_ratios(self.terms.tradable, covariance)

    def _price(self, market: Market, known: Greeks | None = None) -> Tensor:
        """The value at the sale. The claim's Greeks may be ``known`` already."""
        law = self._law(market)
        if not self._is_shared and len(distinct_sales(market, *law)[0]) <= FEW_SALES:
            price = lognormal_price(market, *law)
        else:
            price = (known or self._greeks(market)).value[:, 0]
        # An estimate's own error must not take the price past its bounds.
        return price.clamp(*market.bounds())

    def _traded(self, values: Tensor) -> Tensor:
        return torch.nn.functional.pad(values, (0, self.terms.instruments))

    def _plan(self, market: Market) -> Plan:
        greeks = self._hedge(market)
        return Plan(
            self._traded(greeks.delta), None, self._price(market, greeks), alive=market.alive()
        )


class NoHedge(BlackScholesDelta):
    """Asks the Black–Scholes price and holds nothing."""

    def _plan(self, market: Market) -> Plan:
        return Plan(torch.zeros_like(market.moves), None, self._price(market))


class WhalleyWilmott(BlackScholesDelta):
    """A band around the delta, of half-width ``(3 cost · discount · S Γ² / (2 aversion))^⅓``."""

    def __init__(
        self, claim: Claim, *, aversion: float = 1.0, volatility: float | None = None, **terms: Any
    ) -> None:
        super().__init__(claim, volatility=volatility, **terms)
        self._aversion = checks.number("aversion", aversion, above=0)

    def _plan(self, market: Market) -> Plan:
        _, delta, gamma = greeks = self._hedge(market)
        cube = self._traded(1.5 * market.discount_left * market.spots * gamma.square())
        width = (cube * cube.new_tensor(self.terms.cost) / self._aversion) ** (1 / 3)
        return Plan(self._traded(delta), width, self._price(market, greeks), alive=market.alive())


def _checked_correlation(terms: Terms, given: Any) -> Tensor | None:
    """A matrix, or None for the trailing correlation."""
    independent = torch.eye(terms.assets, dtype=torch.float64, device="cpu")
    if given is None:
        if terms.assets == 1 or (on_first_asset(terms.claim) and terms.hedge_with is None):
            return independent
        if terms.warmup > 1:
            return None
        raise InputError(
            "The hedge is in several assets, and depends on how they move together. Pass "
            "correlation=..., or a warmup to use the trailing one."
        )
    matrix = checks.finite_tensor("correlation", given).to(independent)
    if matrix.ndim == 0:
        matrix = matrix + (1 - matrix) * independent
    if (
        matrix.shape != independent.shape
        or not torch.allclose(matrix, matrix.T, atol=1e-6)
        or not torch.allclose(matrix.diag(), independent.diag(), atol=1e-6)
        or torch.linalg.eigvalsh(matrix)[0] < -1e-6
    ):
        raise InputError(
            f"correlation is not one that {terms.assets} assets can have. Pass a number such as "
            "0.8, or their correlation matrix."
        )
    return matrix
