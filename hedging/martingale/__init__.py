"""The bridge to the market: generated paths, weighted to be a martingale that meets the quotes."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.martingale.bridge import MarketBridge, Valuation
    from hedging.martingale.reference import ForwardPaths
    from hedging.martingale.rules import rule_gains
    from hedging.martingale.sources import PathSource
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
