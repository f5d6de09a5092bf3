"""Generated paths of prices, and of the implied volatilities that go with them."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.scenarios.calendar import Calendar
    from hedging.scenarios.course import Course, Jumps
    from hedging.scenarios.daily import DailyOutlooks
    from hedging.scenarios.drift import without_drift
    from hedging.scenarios.joint import Outlook
    from hedging.scenarios.news import News
    from hedging.scenarios.prices import PriceModel
    from hedging.scenarios.training import (
        SOURCES,
        WARMUP,
        check_lengths,
        mixed,
        real_share,
        real_windows,
        stress_paths,
        training_paths,
    )
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
