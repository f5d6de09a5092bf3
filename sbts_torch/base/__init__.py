"""What every stage shares: checks, constants, random draws, settings, calendars and regression."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.base.buffers import SizedByData
    from sbts_torch.base.calendar import continued, iso, localised, periods_per_year
    from sbts_torch.base.noise import FRACTION_BITS, Noise, keyed_generator
    from sbts_torch.base.rates import (
        HIGHEST_RATE,
        WILDEST_RATE,
        is_named_as_a_rate,
        moves_as_a_rate,
    )
    from sbts_torch.base.regression import Array, least_squares, non_negative, pseudo_inverse
    from sbts_torch.base.settings import Settings
    from sbts_torch.base.smoothing import decayed_sums, last_true, local_size, trailing_mean
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
