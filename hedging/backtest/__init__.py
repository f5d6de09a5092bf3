"""Every strategy on the same unseen dates, and the files that report it."""

from typing import TYPE_CHECKING

from sbts_torch.faces import on_first_use

if TYPE_CHECKING:
    from hedging.backtest.comparison import backtest, stressed
    from hedging.backtest.outputs import summary_table, write_outputs
    from hedging.backtest.report import percent_cell, standing_cell, statistics_table, verdicts
    from hedging.backtest.scores import Scores, scored, standing
    from hedging.backtest.sources import check_lengths, stress_paths
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
