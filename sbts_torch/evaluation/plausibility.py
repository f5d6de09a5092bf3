"""Are the paths absurd? Their moves beside the largest that the history made in as many steps."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from sbts_torch.channels import History
from sbts_torch.evaluation.result import Check

FAR = 3.0
RULE = (
    f"98% of paths end within {FAR:g} times the largest move that the history made in as many "
    "steps or fewer. A price's moves count as ratios, up or down."
)


def range_checks(paths: Tensor, history: History, prices: list[bool]) -> Iterator[Check]:
    """``paths`` is ``[paths, steps + 1, channels]``, and the channels of ``prices`` are positive.

    A history tells nothing of spans over a third of its length, so longer paths are cut there.
    """
    steps = min(paths.shape[1] - 1, len(history) // 3)
    ends, values = (
        paths[:, [0, steps]].cpu().double().numpy(),
        history.values.cpu().double().numpy(),
    )
    for k, price in enumerate(prices if steps else ()):
        known, drawn = (
            np.log(x[..., k].clip(1e-100)) if price else x[..., k] for x in (values, ends)
        )
        low, high = np.quantile(
            drawn[:, 1] - drawn[:, 0], [0.01, 0.99], method="closest_observation"
        )
        ours, largest = max(-low, high), _largest_move(known, steps)
        if price:
            ours, largest = np.expm1([ours, largest])
        name = f"{steps}-step range of {history.title(k)}" + ", relative" * price
        passed = bool(ours <= FAR * largest + 1e-6 * (price or np.nanmax(abs(known))))
        yield Check("Range", name, float(ours), {"history": float(largest)}, passed, RULE)


def _largest_move(values: np.ndarray, steps: int) -> float:
    from scipy.ndimage import maximum_filter1d

    high, low = (
        maximum_filter1d(np.nan_to_num(side * values, nan=-np.inf), steps + 1, mode="nearest")
        for side in (1, -1)
    )
    return float((high + low).max())


def absurdities(paths: Tensor, history: History, prices: list[bool]) -> Iterator[str]:
    """A sentence for each channel that fails."""
    for k, check in enumerate(range_checks(paths, history, prices)):
        if not check.passed:
            steps = min(paths.shape[1] - 1, len(history) // 3)
            ends = paths[:, steps, k].cpu().double()
            low, high = ends.quantile(torch.tensor([0.01, 0.99]).to(ends)).tolist()
            largest = format(check.beside["history"], ".0%" if prices[k] else ".4g")
            yield (
                f"These paths of {history.title(k)} look absurd: after {steps} steps 98% of them "
                f"lie from {low:.4g} to {high:.4g}, and the history's largest move in such a span "
                f"was {largest}. Check what was found and any growth, and declare its kind or "
                "bounds."
            )
