"""The particle filter, which leads paths through given values."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.filtering.particles import MOST_VALUES, Pins, guided
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
