"""What is hedged, on which terms, and how the outcome is counted."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.problem.claims import Book, Claim, Marked, MarkedPaths, Payments
    from hedging.problem.histories import Cleaner, is_credible
    from hedging.problem.intervals import Estimate, estimates, ratios
    from hedging.problem.market import LEAST_VOLATILITY, Market
    from hedging.problem.naming import risk_of, to_plain
    from hedging.problem.notes import Autocallable, Cliquet
    from hedging.problem.payoffs import (
        CLAIMS,
        Asian,
        Barrier,
        Basket,
        ForwardStart,
        Lookback,
        Payoff,
        VarianceSwap,
        is_listed,
        on_first_asset,
    )
    from hedging.problem.results import Accounts, Results
    from hedging.problem.risk import (
        DEFAULT_AVERSION,
        RISKS,
        Entropic,
        ExpectedShortfall,
        Risk,
        SquaredError,
    )
    from hedging.problem.terms import Terms
    from hedging.problem.vanillas import (
        AmericanCall,
        AmericanPut,
        Digital,
        EuropeanCall,
        EuropeanPut,
        Forward,
    )
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
