"""From a PnL to its figures: tails, ladders, betas, a day's explanation, and backtests' scores."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.risk.beta import Betas, betas_to
    from hedging.risk.explanation import PARTS, HeldExotic, Yesterday, exotic_key, explained
    from hedging.risk.ladders import exotic_rungs, ladder, rungs_of
    from hedging.risk.scores import FEWEST_PERIODS, UNJUDGED, Scores, scored, standing
    from hedging.risk.tails import Tail, shortfall_shares
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
