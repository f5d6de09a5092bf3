"""An underlying's market on one day or on many: its price, forwards and volatility surface."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.market.chain import Chain, cleaned, implied, summary
    from hedging.market.closes import Closes, Prices
    from hedging.market.day_quotes import FARTHEST, DayQuotes, quotes_by_underlying
    from hedging.market.quoted import QuotedMarket
    from hedging.market.roots import of_one_underlying, own_prices
    from hedging.market.snapshot import Quotes, Snapshot, interest_shown
    from hedging.market.surface import MONTH, volatility
    from hedging.market.unsound import CONTRACT
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
