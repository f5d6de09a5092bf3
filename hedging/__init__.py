"""Deep hedging on real or generated paths."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.jobs import BookHedge, bridge_to_market, hedge_book
    from hedging.martingale import MarketBridge
    from hedging.problem import (
        AmericanCall,
        AmericanPut,
        Asian,
        Autocallable,
        Barrier,
        Basket,
        Claim,
        Cliquet,
        Digital,
        Entropic,
        EuropeanCall,
        EuropeanPut,
        ExpectedShortfall,
        Forward,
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
