"""From files of option quotes to those that can be trusted, with their forwards."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.chains.chain import Chain, cleaned, implied, one_day, summary
    from hedging.chains.chain_file import read_chain
    from hedging.chains.headings import SIDES
    from hedging.chains.parity import FEWEST_DATES, is_plausible, median_pairs
    from hedging.chains.roots import of_one_underlying, own_prices
    from hedging.chains.splits import relistings
    from hedging.chains.unsound import CONTRACT
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
