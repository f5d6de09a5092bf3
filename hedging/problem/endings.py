"""The date from which a payoff is fixed, found from the payoff alone.

A bare function does not say when it knocks out or is called. But from then on it pays the same,
whatever the prices do.
"""

import torch
from torch import Tensor

from hedging.problem.terms import Terms

FUTURES = ((0.0, 0.0), (3.0, 3.0), (-3.0, -3.0), (3.0, -3.0), (-3.0, 3.0), (0.03, 0.03))
"""Log moves to try: to the next price, and to all after it."""


def deciding_steps(terms: Terms, prices: Tensor) -> Tensor:
    """The first step after which each path's payoff cannot change. Shape: ``[paths]``."""
    low = torch.zeros_like(prices[:, 0, 0], dtype=torch.long)
    high = low + terms.steps
    for _ in range(terms.steps.bit_length()):
        middle = (low + high) // 2
        payoffs = payoffs_after(terms, prices, middle)
        fixed = (payoffs == payoffs[0]).all(0)
        low, high = torch.where(fixed, low, middle + 1), torch.where(fixed, middle, high)
    return high


def payoffs_after(terms: Terms, prices: Tensor, steps: Tensor) -> Tensor:
    """Under each of the `FUTURES` after each path's step. Shape: ``[futures, paths]``."""
    ahead = (torch.arange(terms.steps + 1, device=steps.device) - steps[:, None])[..., None]
    first, later = prices.new_tensor(FUTURES).exp().T[..., None, None, None]
    now = prices.gather(1, steps[:, None, None].expand(-1, 1, prices.shape[2]))
    tried = torch.where(ahead > 0, now * torch.where(ahead == 1, first, later), prices)
    return terms.claim.payoff(tried.flatten(0, 1), terms.maturity).view(len(FUTURES), -1).to(prices)
