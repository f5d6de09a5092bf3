"""From a table of cells, in whatever layout, to a frame of prices."""

from typing import TYPE_CHECKING

from sbts_torch.faces import on_first_use

if TYPE_CHECKING:
    from sbts_torch.reading.prices import read_prices
    from sbts_torch.reading.scenario import read_scenario
    from sbts_torch.reading.sheet import Sheet, shared_options
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
