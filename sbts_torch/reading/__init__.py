"""From a table's columns to a frame of series, or a scenario."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.reading.price_file import PriceFile
    from sbts_torch.reading.prices import read_file, read_prices
    from sbts_torch.reading.scenario import Percent, read_scenario
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
