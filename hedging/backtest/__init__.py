"""Every strategy on the same unseen dates, and the files that report it."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.backtest.comparison import backtest, stressed
    from hedging.backtest.folder import Writer, write_folder
    from hedging.backtest.outputs import write_outputs, write_pnl
    from hedging.backtest.report import verdicts
    from hedging.backtest.rivals import fair_premiums
    from hedging.backtest.scores import Scores, scored, standing
    from hedging.backtest.sources import check_lengths, stress_paths
    from hedging.backtest.tables import (
        COLOUR_OF,
        REAL,
        VERBS,
        mean_result,
        ratio_cell,
        statistics_table,
        summary_table,
    )
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
