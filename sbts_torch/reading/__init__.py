"""From a price file, in whatever layout, to a frame."""

from typing import TYPE_CHECKING

from sbts_torch.faces import on_first_use

if TYPE_CHECKING:
    from sbts_torch.reading.prices import read_prices
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
