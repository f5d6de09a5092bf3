"""An option's or an exotic's mark today, and its value and Greeks along scenarios."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.valuation.exotics import ExoticMark, bridge_mark, settled_mark
    from hedging.valuation.lives import Life
    from hedging.valuation.marks import (
        Mark,
        Source,
        as_quotes,
        at_forecast,
        is_priced_by_the_contract,
        marked_term_structure,
        market_mark,
    )
    from hedging.valuation.paths import along, next_close, share_next_close
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
