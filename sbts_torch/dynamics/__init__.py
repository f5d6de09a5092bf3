"""The default model's parts: a mean, a volatility, steps and releases."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from sbts_torch.dynamics.gaps import completed
    from sbts_torch.dynamics.holds import Holds
    from sbts_torch.dynamics.mean import Mean, grid_regression, no_regression, series_lags
    from sbts_torch.dynamics.past import Past, Trait
    from sbts_torch.dynamics.paths import Paths
    from sbts_torch.dynamics.releases import Releases
    from sbts_torch.dynamics.reversion import (
        Posterior,
        Reversion,
        Setting,
        anchor_gaps,
        anchor_keeps,
        posterior,
    )
    from sbts_torch.dynamics.slots import at_step, inverse, lagged, times_matrix, to_slots
    from sbts_torch.dynamics.volatility import Volatility, recent_size
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
