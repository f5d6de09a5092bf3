"""Two dials that bring the paths' smile near the chain's, before any path is weighted.

Weights can give each expiry the right law, but leave it to the paths how that law comes about. A
lookback or a barrier depends on just that. So the volatility is first made to vary about as much as
the smile's curvature shows, and to follow the price about as much as its skew shows.
"""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hedging.martingale.reference import scaled_growth
from hedging.martingale.targets import at_the_money, option_trades
from hedging.martingale.weights import PATIENCE, RIDGE

SIZE_MEMORY, TREND_MEMORY = 0.98, 0.99
"""For each step, of the average size of a path's moves, and of their sum."""
TRUST_IN_HISTORY = (0.08, 0.03)
"""Turning a dial by 1 costs as much as half this relative entropy. A smile alone cannot tell a
varying volatility from fat tails, so it does not get the whole say. The values were chosen on other
Heston markets than the benchmark's."""
FARTHEST = (1.0, 0.5)
MOST_RAISE = 0.5
"""The dials change a return by at most this, in logs. Beyond the last strike no quote holds a path
back, and a few that ran away would make variance far too dear."""
LEAST_DELTA = 0.03
"""Farther quotes pay on so few paths that they would set the dials by chance."""
BUMPS = (0.1, 0.03)
PATHS, EXPIRIES, STEPS = 16_000, 5, 2
"""The dials are set on so many paths and expiries, by so many Gauss-Newton steps."""


def shaped(returns: Tensor, targets: pd.DataFrame, jumps: Tensor | None) -> Tensor:
    """Those ``[steps, paths]`` returns, each times a factor that only earlier ones decide."""
    is_near = targets["delta"].abs() > LEAST_DELTA
    targets = targets[is_near] if is_near.any() else targets
    quoted = np.unique(targets["step"])
    wanted = np.linspace(0, quoted[-1], EXPIRIES + 1)[1:]
    targets = targets[targets["step"].isin(quoted[quoted.searchsorted(wanted)])]
    spreads, states = at_the_money(targets), _states(returns)
    some = slice(int(quoted[-1])), slice(PATHS)

    def gains_at(dials: Tensor) -> tuple[Tensor, Tensor]:
        turned = returns[some] * _factors(states[some], dials)
        growth = scaled_growth(turned, spreads, None if jumps is None else jumps[some])
        gains, tolerances = zip(*option_trades(targets, growth, 0), strict=True)
        return torch.cat(gains, 1).double(), torch.cat(tolerances).double()

    trust, farthest, bumps = torch.tensor(
        [TRUST_IN_HISTORY, FARTHEST, BUMPS], dtype=torch.float64, device="cpu"
    )
    dials = torch.zeros_like(trust)
    for _ in range(STEPS):
        gains, tolerances = gains_at(dials)
        misfits = gains.mean(0)
        moved = torch.stack([gains_at(dials + bump)[0].mean(0) for bump in bumps.diag()], 1)
        slopes = (moved - misfits[:, None]) / bumps
        # To second order, the entropy of the weights that remove a misfit is its size in this norm.
        noise = PATIENCE * tolerances.square() + RIDGE * gains.var(0) + misfits.square() + 1e-14
        pull = torch.linalg.solve(gains.T.cov() + noise.diag(), slopes).T
        step = torch.linalg.solve(pull @ slopes + trust.diag(), pull @ misfits + trust * dials)
        dials = (dials - step).clamp(-farthest, farthest)
    return returns * _factors(states, dials)


def _factors(states: Tensor, dials: Tensor) -> Tensor:
    return (states @ (dials.float() / MOST_RAISE)).tanh_().mul_(MOST_RAISE).exp_()


def _states(returns: Tensor) -> Tensor:
    """Before each step, how wild each path has been, and how far it has risen.

    Shape: ``[steps, paths, 2]``.
    """
    states = returns.new_zeros(*returns.shape, 2)
    size = returns[0].abs().mean().repeat(returns.shape[1])
    trend = torch.zeros_like(size)
    for state, moves in zip(states, returns, strict=True):
        state[:, 0] = (size / size.mean()).log()
        state[:, 1] = trend
        shocks = (moves / size / 1.25).clamp(-4, 4)
        trend = TREND_MEMORY * trend + (1 - TREND_MEMORY**2) ** 0.5 * shocks
        size = size.lerp(moves.abs(), 1 - SIZE_MEMORY)
    return states
