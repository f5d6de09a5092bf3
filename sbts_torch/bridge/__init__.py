"""From one time to the next, exactly or by Euler, under any reference."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.bridge.euler import control_at
    from sbts_torch.bridge.interval import Bridge, Clock
    from sbts_torch.bridge.references import (
        REFERENCES,
        VE,
        VP,
        Brownian,
        Linear,
        Reference,
        SubVP,
        variance_rate,
    )
    from sbts_torch.bridge.regularised import regularised_bridge, sample_shares
    from sbts_torch.bridge.solvers import SOLVERS
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
