"""What each job holds: a book's trades in shares and options, and the backtests' hedges."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.hedges.book import (
        Exposure,
        TradeTerms,
        exposure_of,
        first_trade,
        greeks_along,
        no_trade_band,
        trained_hedger,
    )
    from hedging.hedges.candidates import NO_SPREAD_COST, Candidate, candidates_of
    from hedging.hedges.choice import Choice
    from hedging.hedges.proxies import Proxies
    from hedging.hedges.rivals import (
        FittedDelta,
        LeastSquares,
        WithCosts,
        fair_premiums,
        learnt_value,
    )
    from hedging.hedges.to_expiry import TO_EXPIRY_PATHS, ToExpiry
    from hedging.hedges.trained import TRAINED, Trained
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
