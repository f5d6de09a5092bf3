"""A claim's value under Black and Scholes, and the volatility that it is taken at."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.pricing.forecast import VolatilityForecast
    from hedging.pricing.lognormal import closed_form, lognormal_hedge, lognormal_price, split
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
