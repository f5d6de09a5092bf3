"""The date from which a payoff is fixed, found from the payoff alone.

A bare function does not say when it knocks out or is called. But from then on it pays the same,
whatever the prices do.
"""

import torch
from torch import Tensor

from hedging.problem.market import Market

FUTURES = ((0.0, 0.0), (3.0, 3.0), (-3.0, -3.0), (3.0, -3.0), (-3.0, 3.0), (0.03, 0.03))
"""Log moves to try: to the next price, and to all after it."""


def open_steps(market: Market) -> Tensor:
    """Whether the payoff can still change, at each step that trades. Shape: ``[paths, steps]``."""
    prices, steps = market.prices.detach(), market.terms.steps
    low = torch.zeros_like(prices[:, 0, 0], dtype=torch.long)
    high = low + steps
    for _ in range(steps.bit_length()):
        middle = (low + high) // 2
        payoffs = _payoffs(market, middle)
        fixed = (payoffs == payoffs[0]).all(0)
        low, high = torch.where(fixed, low, middle + 1), torch.where(fixed, middle, high)
    return torch.arange(steps, device=prices.device) < high[:, None]


def ends_early(market: Market) -> bool:
    """Whether `open_steps` ends some of these paths, and is borne out by what each of them pays.

    A payoff that is zero but for a narrow range of prices looks fixed, and is not.
    """
    steps = open_steps(market).sum(1)
    ended = steps < market.terms.steps
    return bool(ended.any() and (_payoffs(market, steps)[0] == market.payoff())[ended].all())


def _payoffs(market: Market, steps: Tensor) -> Tensor:
    """Under each of the `FUTURES` after each path's step. Shape: ``[futures, paths]``."""
    prices, terms = market.prices.detach(), market.terms
    ahead = (torch.arange(terms.steps + 1, device=steps.device) - steps[:, None])[..., None]
    first, later = prices.new_tensor(FUTURES).exp().T[..., None, None, None]
    now = prices.take_along_dim(steps[:, None, None], 1)
    tried = torch.where(ahead > 0, now * torch.where(ahead == 1, first, later), prices)
    return terms.claim.payoff(tried.flatten(0, 1), terms.maturity).view(len(FUTURES), -1).to(prices)
