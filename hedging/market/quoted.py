"""The market on each date of a chain: its price, its surface, and a mark for any quoted option."""

import numpy as np
import torch
from torch import Tensor

from hedging.formulas import black
from hedging.market.chain import Chain
from hedging.market.surface import fit_surfaces, skew_of, surface_at, volatility
from hedging.pricing import YEAR
from sbts_torch.base import periods_per_year


class QuotedMarket:
    """What a backtest knows on each row of ``chain.spot``. Rows before ``cut`` are for training.

    Attributes:
        factors: the latest surface on each row, from row ``first`` on.
        interval: the years from one row to the next.
        dividend_yield: what the training dates' forwards show, by least squares.
    """

    def __init__(self, chain: Chain, cut: int) -> None:
        self.chain = chain
        self.cut = cut
        self.surfaces = fit_surfaces(chain, cut)
        is_quoted = ~self.surfaces.factors[:, 0].isnan()
        self.first = int(is_quoted.int().argmax())
        rows = torch.arange(len(is_quoted), device="cpu")
        latest = torch.where(is_quoted, rows, self.first).cummax(0).values
        self.factors = self.surfaces.factors[latest]
        self.spot = self.factors.new_tensor(chain.spot.to_numpy())
        self.interval = 1 / periods_per_year(chain.spot.index[:cut])
        quotes = chain.quotes
        self._yields = chain.rate - np.log(quotes["forward"] / quotes["spot"]) / quotes["years"]
        early = quotes["row"] < cut
        mean = np.average(self._yields[early], weights=quotes["years"][early] ** 2)
        self.dividend_yield = round(float(mean), 4) + 0.0

    def skew(self, row: int, days: int) -> float:
        """The slope of the log volatility on the log strike at the money, on that row."""
        return skew_of(surface_at(self.factors[row], self.surfaces.flattening), days / YEAR)

    def yield_of(self, quote: int) -> float:
        """The yield a year that the forward of that quote shows."""
        return float(self._yields.iloc[quote])

    def moved(self, quotes: np.ndarray, rows: np.ndarray) -> Tensor:
        """What each of those quotes would be on the later row that goes with it.

        It keeps its strike, its yield, and the ratio of its volatility to the surface's.
        """
        own, dates = self.chain.quotes.iloc[quotes], self.chain.spot.index
        elapsed = (dates[rows] - dates[own["row"]]).days.to_numpy() / YEAR
        own = own.assign(left=(own["years"] - elapsed).clip(lower=1e-6))
        names = ["strike", "side", "forward", "years", "vol", "left"]
        strike, side, forward, years, implied, left = self.spot.new_tensor(own[names].to_numpy()).T
        growth = self.chain.rate - self.spot.new_tensor(self._yields.iloc[quotes].to_numpy())
        later = self.spot[rows] * (growth * left).exp()

        def surface(rows: np.ndarray, forward: Tensor, years: Tensor) -> Tensor:
            moneyness = (strike / forward).log()
            return volatility(self.factors[rows], moneyness, years, self.surfaces.flattening)

        misfit = (implied / surface(own["row"].to_numpy(copy=True), forward, years)).nan_to_num(1.0)
        spread = misfit * surface(rows, later, left) * left.sqrt()
        return black(later, strike, spread, side) * (-self.chain.rate * left).exp()
