"""The classical generators that ours is judged beside, both from ``arch``."""

import warnings
from typing import Any

import numpy as np
from arch import arch_model
from arch.bootstrap import StationaryBootstrap
from arch.utility.exceptions import StartingValueWarning
from numpy.typing import NDArray

from sbts_torch.errors import InputError, SBTSWarning

Array = NDArray[np.float64]
MEAN_BLOCK = 21


class FilteredGarch:
    """GJR-GARCH(1, 1) driven by the training returns' own standardised residuals."""

    def __init__(self, returns: Array, rng: np.random.Generator) -> None:
        self.unit, self.rng = float(returns.std()), rng
        if self.unit == 0:
            raise InputError(
                "The training prices never move, so no GARCH fits. Pass prices that do."
            )
        with warnings.catch_warnings(action="ignore", category=StartingValueWarning):
            fitted = self._model(returns).fit(disp="off", show_warning=False)
        if fitted.convergence_flag:
            warnings.warn(
                "The GARCH fit did not converge, so its figures are a weak comparison. "
                "More training data helps.",
                SBTSWarning,
                stacklevel=2,
            )
        self.parameters, self.residuals = fitted.params, np.asarray(fitted.std_resid)

    def _model(self, returns: Array) -> Any:
        return arch_model(returns / self.unit, p=1, o=1, q=1, rescale=False)

    def simulate(self, history: Array, steps: int, draws: int, dates: int = 1) -> Array:
        """Returns after each of the last ``dates`` of ``history``: ``[dates · draws, steps]``."""
        forecast = (
            self._model(history)
            .fix(self.parameters)
            .forecast(
                horizon=steps,
                start=len(history) - dates,
                method="simulation",
                simulations=draws,
                rng=lambda size: self.rng.choice(self.residuals, size),
            )
        )
        return forecast.simulations.values.reshape(-1, steps) * self.unit


def stationary_bootstrap(returns: Array, steps: int, draws: int, rng: np.random.Generator) -> Array:
    """Blocks of the returns with a mean length of a month. Shape: ``[draws, steps]``."""
    repeats = -(-draws * steps // len(returns))
    resamples = StationaryBootstrap(MEAN_BLOCK, returns, seed=rng).bootstrap(repeats)
    joined = np.concatenate([data[0] for data, _ in resamples])
    return joined[: draws * steps].reshape(draws, steps)
