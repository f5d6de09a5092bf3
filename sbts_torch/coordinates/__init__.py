"""From modelled values to what the bridge connects, and back."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.coordinates.innovations import Innovations
    from sbts_torch.coordinates.interface import Coordinates, Starter, run
    from sbts_torch.coordinates.levels import Levels
    from sbts_torch.coordinates.walk import InnovationWalk
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
