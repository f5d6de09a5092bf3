"""The check that paths keep within reach of the history's own moves."""

from collections.abc import Iterator

import numpy as np
from torch import Tensor

from sbts_torch.channels import History
from sbts_torch.evaluation.result import Check
from sbts_torch.sampling import FAR, reaches

RULE = (
    f"98% of paths end within {FAR:g} times the largest move that the history made in as many "
    "steps or fewer. A price's moves count as ratios, up or down."
)


def range_checks(paths: Tensor, history: History, prices: list[bool]) -> Iterator[Check]:
    """``paths`` is ``[paths, steps + 1, channels]``. The channels of ``prices`` are positive."""
    for k, reach in enumerate(reaches(paths, [history], prices)):
        name = f"{reach.steps}-step range of {history.title(k)}"
        ours, largest = reach.farthest, reach.largest
        if prices[k]:
            name += ", relative"
            ours, largest = np.expm1([ours, largest]).tolist()
        yield Check("Range", name, ours, {"history": largest}, reach.farthest <= reach.limit, RULE)
