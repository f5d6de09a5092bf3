"""What is hedged, on which terms, and how the outcome is counted."""

from typing import TYPE_CHECKING

from sbts_torch.faces import on_first_use

if TYPE_CHECKING:
    from hedging.problem.claims import (
        CLAIMS,
        Asian,
        Barrier,
        Basket,
        Claim,
        Digital,
        EuropeanCall,
        EuropeanPut,
        ForwardStart,
        Greeks,
        Lookback,
        Payoff,
        VarianceSwap,
    )
    from hedging.problem.market import LEAST_VOLATILITY, Market
    from hedging.problem.results import Estimate, Results, resamples
    from hedging.problem.risk import (
        DEFAULT_AVERSION,
        RISKS,
        Entropic,
        ExpectedShortfall,
        Risk,
        SquaredError,
    )
    from hedging.problem.terms import Terms, from_plain, to_plain
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
