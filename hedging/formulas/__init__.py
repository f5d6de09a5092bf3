"""Black and Scholes's values of calls and puts, their interest and dividends, and regressions."""

from typing import TYPE_CHECKING

from sbts_torch.exports import on_first_use

if TYPE_CHECKING:
    from hedging.formulas.american import lattice
    from hedging.formulas.carry import Carry, Dividends
    from hedging.formulas.european import (
        Greeks,
        black,
        delta_and_density,
        digital,
        implied_spread,
        vanilla,
    )
    from hedging.formulas.regression import bounded, ridge_features, ridge_regression
else:
    __getattr__, __dir__, __all__ = on_first_use(__name__)
