"""Chains as vendors export them, and the symbols and tickers that books use too."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.files.chain import ChainFile, read_chain, source_of
    from hedging.files.names import Underlyings, is_ticker, key_of
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
