"""Deep hedging on real or generated paths."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.jobs import BookHedge, hedge_book
    from hedging.problem import (
        AmericanCall,
        AmericanPut,
        Asian,
        Barrier,
        Basket,
        Claim,
        Digital,
        Entropic,
        EuropeanCall,
        EuropeanPut,
        ExpectedShortfall,
        ForwardStart,
        Lookback,
        Payoff,
        Risk,
        SquaredError,
        VarianceSwap,
    )
    from hedging.strategies import BlackScholesDelta, DeepHedger, NoHedge, WhalleyWilmott, fit
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
