"""Each job's report, and the one writer of its folder."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.reports.at_quotes import study_report
    from hedging.reports.backtest import backtest_report
    from hedging.reports.backtest_words import what_is_traded
    from hedging.reports.day import day_report
    from hedging.reports.writer import Report, write_report
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
