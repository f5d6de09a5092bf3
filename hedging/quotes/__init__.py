"""Hedging at an option market's own prices: its surface, the hedges, and their report."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.quotes.report import verdicts, write_study
    from hedging.quotes.scenarios import without_drift
    from hedging.quotes.study import run_study
    from hedging.quotes.surface import one_surface
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
