"""Any claim's Greeks under Black and Scholes: by formula where there is one, and else as learnt."""

import torch
from torch import Tensor, nn

from hedging.formulas import Greeks
from hedging.pricing.learning import learn
from hedging.pricing.lognormal import closed_form, split
from hedging.pricing.network import ValueNetwork
from hedging.pricing.scenarios import LEVEL_DEVIATION, SALE_DEVIATION, Law, MadeUpMarket, median
from hedging.problem import Market, Terms, on_first_asset

LEAST_DEVIATION = 1e-4
"""Of a step's return in the paths that are learnt on. Single precision rounds a smaller one."""


class ValueFunction(nn.Module):
    """The legs with no formula are left out until `learn` has been called."""

    def __init__(self, terms: Terms) -> None:
        super().__init__()
        self.network = ValueNetwork()
        self._terms = _terms_without_formula(terms)

    @property
    def is_whole(self) -> bool:
        """Whether it values every leg of the claim."""
        return self._terms is None or len(self.network.last) > 0

    def learn(
        self, market: Market, volatility: Tensor, correlation: Tensor, varies: tuple[bool, bool]
    ) -> None:
        """Learn the legs with no formula, about the sales of those arguments of `forward`.

        ``varies`` says whether the volatility, and the correlation, will take other values too.
        """
        if (terms := self._terms) is None:
            return
        own = slice(terms.assets)
        together = correlation.expand(*volatility.shape, -1)[:, 0, own, own].mean(0)
        law = Law(
            sales=market.prices[:, 0, own].detach(),
            volatility=_typical(volatility[..., own], market),
            correlation=together.detach().fill_diagonal_(1),
            volatility_varies=varies[0],
            correlation_varies=varies[1] and terms.assets > 1,
        )
        network = ValueNetwork()
        learn(network, terms, law)
        self.network = network

    def covers(self, market: Market, volatility: Tensor) -> bool:
        """Whether it has been learnt, for sales like the typical one of this market."""
        if self._terms is None or not self.is_whole:
            return self.is_whole
        own, network = slice(self._terms.assets), self.network.to(market.prices)
        spread = network.volatility * market.terms.maturity**0.5
        away = (median(market.prices[:, 0, own]) / network.sale).log().abs() / spread
        wilder = (_typical(volatility[..., own], market) / network.volatility).log().abs()
        return bool(away.max() <= 2 * SALE_DEVIATION and wilder.max() <= 2 * LEVEL_DEVIATION)

    def forward(self, market: Market, volatility: Tensor, correlation: Tensor) -> Greeks | None:
        """The value, ``[paths, steps]``, and delta and gamma, shaped like ``volatility``.

        Shape: ``volatility`` is ``[paths, steps, assets]``, and ``correlation`` broadcasts to
        ``[paths, steps, assets, assets]``.
        """
        known = closed_form(market, volatility)
        if self._terms is None or not self.is_whole:
            return known
        own, others = slice(self._terms.assets), market.terms.assets - self._terms.assets
        prices = market.prices[..., own]
        value, *slopes = self.network.greeks(
            MadeUpMarket(self._terms, prices, prices),
            volatility[..., own],
            correlation[..., own, own],
        )
        learnt = Greeks(value, *(nn.functional.pad(x, (0, others)) for x in slopes))
        return learnt if known is None else Greeks(*map(torch.add, known, learnt))


def _typical(volatility: Tensor, market: Market) -> Tensor:
    """Each asset's median volatility at the sale."""
    return median(volatility[:, 0].detach()).clamp(min=LEAST_DEVIATION / market.interval**0.5)


def _terms_without_formula(terms: Terms) -> Terms | None:
    """The problem of those legs alone, on the prices that they read; or None if there are none."""
    rest = split(terms.claim)[1]
    if rest is None:
        return None
    assets = 1 if on_first_asset(rest) else terms.assets
    yields = terms.dividend_yield
    return Terms(
        rest,
        terms.steps,
        terms.maturity,
        terms.rate,
        assets=assets,
        relative=terms.relative,
        dividend_yield=yields[:assets] if isinstance(yields, tuple) else yields,
        dividends=terms.dividends,
    )
