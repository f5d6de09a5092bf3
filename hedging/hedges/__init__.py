"""What each job holds: a book's trades, a listed option's hedges, and a backtest's rivals."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.hedges.book import Exposure, TradeTerms, exposure_of, first_trade, trained_hedger
    from hedging.hedges.rivals import FittedDelta, WithCosts, fair_premiums
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
