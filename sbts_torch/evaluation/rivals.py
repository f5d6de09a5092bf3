"""The classical generators that ours is judged beside, both from ``arch``."""

import warnings

import numpy as np
from arch import arch_model
from arch.bootstrap import StationaryBootstrap
from arch.utility.exceptions import StartingValueWarning
from numpy.typing import NDArray
from scipy.signal import lfilter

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
            fitted = arch_model(returns / self.unit, p=1, o=1, q=1, rescale=False).fit(
                disp="off", show_warning=False
            )
        if fitted.convergence_flag:
            warnings.warn(
                "The GARCH fit did not converge, so its figures are a weak comparison. "
                "More training data helps.",
                SBTSWarning,
                stacklevel=2,
            )
        self.parameters, self.residuals = fitted.params, np.asarray(fitted.std_resid)
        self.scales = np.asarray(fitted.conditional_volatility)

    def simulate(self, history: Array, steps: int, draws: int, dates: int = 1) -> Array:
        """Returns after each of the last ``dates`` of ``history``: ``[dates · draws, steps]``."""
        return self.drawn(history, steps, draws, dates)[0]

    def drawn(
        self, history: Array, steps: int, draws: int, dates: int
    ) -> tuple[Array, NDArray[np.int64], Array]:
        """Those returns, the training row that each comes from, and its scale over that row's."""
        mean, constant, on_size, on_fall, kept = self.parameters
        errors = history / self.unit - mean
        added = constant + (on_size + on_fall * (errors < 0)) * errors**2
        variances = lfilter([1], [1, -kept], added, zi=[kept * self.scales[0] ** 2])[0]
        variance = variances[-dates:].repeat(draws)
        rows = self.rng.integers(len(self.residuals), size=(steps, dates * draws))
        moves, scales = self.residuals[rows], np.empty(rows.shape)
        # All dates at once, where arch takes them one by one.
        for error, scale in zip(moves, scales, strict=True):
            error *= np.sqrt(variance, out=scale)
            variance = constant + (on_size + on_fall * (error < 0)) * error**2 + kept * variance
        return (moves.T + mean) * self.unit, rows.T, (scales / self.scales[rows]).T


def stationary_bootstrap(returns: Array, steps: int, draws: int, rng: np.random.Generator) -> Array:
    """Blocks of the returns with a mean length of a month. Shape: ``[draws, steps]``."""
    repeats = -(-draws * steps // len(returns))
    resamples = StationaryBootstrap(MEAN_BLOCK, returns, seed=rng).bootstrap(repeats)
    joined = np.concatenate([data[0] for data, _ in resamples])
    return joined[: draws * steps].reshape(draws, steps)
