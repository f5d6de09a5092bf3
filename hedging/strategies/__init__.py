"""The deep hedger, its training, and the classical baselines."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.strategies.baselines import BlackScholesDelta, NoHedge, WhalleyWilmott
    from hedging.strategies.hedger import DeepHedger
    from hedging.strategies.strategy import Strategy, accounts, close_high_low
    from hedging.strategies.training import fit
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
