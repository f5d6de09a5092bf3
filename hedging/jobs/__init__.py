"""The stages in a row: a book's day, and the backtests on prices alone and at quotes."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.jobs.at_quotes import Gains, Study, run_study
    from hedging.jobs.backtest import Backtest, run_backtest, stressed
    from hedging.jobs.bridge import bridge_to_market
    from hedging.jobs.day import hedge_book, run_day
    from hedging.jobs.day_inputs import DayTerms
    from hedging.jobs.day_result import GREEKS, BookHedge, yesterday_of
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
