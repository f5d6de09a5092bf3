"""The weights of least relative entropy under which some trades have no expected gain.

A path's weight is exp(λ · gains), where λ minimises log mean exp(λ · gains) and a penalty. That is
the dual of Avellaneda's weighted Monte Carlo, and Newton's method solves it in a few steps.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

MOST_STEPS = 40
CONVERGED = 1e-5
"""The steps end once the next would lower the relative entropy by less than this."""
RIDGE = 1e-5
"""The least penalty on a trade's λ, for gains with a deviation of 1."""
PATIENCE = 10.0
"""A misfit of one tolerance costs as much as 1 / (2 · this) of relative entropy. So a quote is met
closely where that is cheap, and noise that only a few heavy paths could meet is not."""
OUTLYING = 1.0
"""Beyond so many tolerances a misfit counts linearly, as in Huber's loss, so one bad quote has only
a limited pull."""
FEWEST_EFFECTIVE = 1000
"""Quotes that the paths cannot meet would draw all weight to a few of them, which price nothing.
Below so many effective paths the quotes count for less, and no step leads below half as many."""
BLOCK = 4096


@dataclass(frozen=True)
class Weighting:
    """The paths' ``weights``, which sum to 1, and what is needed for the error of a mean.

    ``gains`` are ``[paths, trades]``, in units of their deviation, and ``root`` is the Cholesky
    factor of their covariance under the weights, with the penalty.
    """

    weights: Tensor
    gains: Tensor
    root: Tensor

    def mean_and_error(self, values: Tensor) -> tuple[float, float]:
        """The weighted mean, and its standard error. What the trades replicate has no error."""
        mean = self.weights @ values.double()
        centred = values.double() - mean
        covariance = (self.weights * centred).float() @ self.gains
        amounts = torch.cholesky_solve(covariance.double()[:, None], self.root)[:, 0]
        left = centred - self.gains @ amounts.float()
        left = (left - self.weights @ left) / (1 - self._leverages)
        return float(mean), float((self.weights * left).norm())

    @cached_property
    def _leverages(self) -> Tensor:
        """The share of each path's outcome that the trades explain only by being fitted to it."""
        means, inverse = self.weights.float() @ self.gains, self.root.inverse().float()
        sizes = [((own - means) @ inverse.T).square().sum(1) for own in self.gains.split(BLOCK)]
        return (self.weights * torch.cat(sizes)).clamp(max=0.9)


def least_entropy(gains: Tensor, tolerances: Tensor) -> Weighting:
    """The weighting under which each column of ``gains`` has a mean within about its tolerance.

    Shape: ``gains`` are ``[paths, trades]`` in float32, and are scaled in place.
    """
    sizes = gains.std(0).clamp(min=1e-12)
    gains /= sizes
    tolerances = tolerances.double() / sizes
    amounts = torch.zeros_like(tolerances)
    exponents = amounts.new_zeros(len(gains))
    softness = torch.ones_like(amounts)
    patience, had_few = PATIENCE, False
    for _ in range(MOST_STEPS):
        weights = exponents.softmax(0)
        # One step may overshoot, and the next mend it.
        has_few = bool(_effective(exponents) < FEWEST_EFFECTIVE)
        if has_few and had_few:
            patience *= 3
        had_few = has_few
        means = (weights.float() @ gains).double()
        penalty = patience * tolerances.square() * softness + RIDGE
        root = _cholesky(_covariance(gains, weights, means) + penalty.diag())
        gradient = means + penalty * amounts
        step = -torch.cholesky_solve(gradient[:, None], root)[:, 0]
        if -gradient @ step < 2 * CONVERGED:
            break
        change = (gains @ step.float()).double()
        pace = _pace(exponents, change, amounts, step, penalty)
        amounts += pace * step
        exponents += pace * change
        misfits = (penalty - RIDGE) * amounts.abs() / tolerances.clamp(min=1e-12)
        softness = (misfits / OUTLYING).clamp(min=1)
    return Weighting(exponents.softmax(0), gains, root)


def _covariance(gains: Tensor, weights: Tensor, means: Tensor) -> Tensor:
    total = means.new_zeros(len(means), len(means))
    for own, shares in zip(gains.split(BLOCK), weights.split(BLOCK), strict=True):
        scaled = (own - means.float()) * shares.sqrt().float()[:, None]
        total += scaled.T @ scaled
    return total


def _cholesky(matrix: Tensor) -> Tensor:
    """Products in float32 are a little off, which a slightly larger diagonal makes up for."""
    return torch.linalg.cholesky(matrix + 2e-5 * matrix.diag().diag())


def _pace(
    exponents: Tensor, change: Tensor, amounts: Tensor, step: Tensor, penalty: Tensor
) -> float:
    """The share of a step that lowers the objective most, among the powers of a half."""
    paces = 0.5 ** torch.arange(16, device="cpu").to(step)[:, None]
    tried = exponents + paces * change
    objective = tried.logsumexp(1) + (amounts + paces * step).square() @ penalty / 2
    objective[:-1].masked_fill_(_effective(tried[:-1]) < FEWEST_EFFECTIVE / 2, torch.inf)
    return float(paces[objective.argmin()])


def _effective(exponents: Tensor) -> Tensor:
    return 1 / exponents.softmax(-1).square().sum(-1)
