"""Black and Scholes's value of a claim or a dated option, and a forecast of its volatility."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.pricing.forecast import VolatilityForecast
    from hedging.pricing.funding import YEAR, Funding, date_of, days_to, weekend_of
    from hedging.pricing.lognormal import closed_form, distinct_sales, lognormal_price, split
    from hedging.pricing.options import POINT, Formula, Risks
    from hedging.pricing.proxies import hedge_ratios, through_proxies
    from hedging.pricing.value import ValueFunction
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
