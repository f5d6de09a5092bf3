"""The pipeline that every step of every path goes through."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from torch import Tensor

from sbts_torch.base import Noise, Settings, SizedByData
from sbts_torch.bridge import SOLVERS, Bridge
from sbts_torch.dynamics import Past, Trait
from sbts_torch.kernel import Search


class Walk(ABC):
    """A batch of paths under way, in some coordinates."""

    search: Search

    @abstractmethod
    def bridge(self) -> Bridge:
        """Stages 1 and 2: the next interval, with the weights over the data."""

    @abstractmethod
    def advance(self, values: Tensor) -> Tensor:
        """Stage 4: from a solver's ``[resolution, batch, channels]`` to moves since the start."""

    @abstractmethod
    def drift(self, fraction: float, x: Tensor) -> Tensor:
        """The drift per interval at modelled values ``x``, ``fraction`` into the next interval."""


Starter = Callable[[Tensor, Tensor, int, Noise], Walk]
"""Starts a walk of some steps from (which past, which of its columns), each ``[batch]``."""


class Coordinates(SizedByData, ABC):
    """What was learnt from the training data."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.settings = settings

    @abstractmethod
    def fit(self, past: Past, traits: list[Trait]) -> None:
        """Fill the buffers."""

    @abstractmethod
    def starter(self, data: Callable[[], Tensor], past: Past) -> Starter:
        """Prepare walks that continue ``past``.

        ``data`` is computed on demand, since not all coordinates need it again.
        """

    @abstractmethod
    def batch_size(self, data: Tensor) -> int:
        """How many paths can walk together in bounded memory."""


def run(
    walk: Walk, settings: Settings, out: Tensor, noise: Noise, probed: list[bool]
) -> list[Tensor]:
    """Write moves since the start into ``out``, ``[steps, resolution, batch, channels]``.

    Returns the effective numbers of neighbours of a few paths at the ``probed`` steps.
    """
    solve, neighbours = SOLVERS[settings.solver], []
    for moves, probe in zip(out, probed, strict=True):
        bridge = walk.bridge()
        if probe:
            neighbours.append(bridge.weights.neighbours())
        moves.copy_(walk.advance(solve(bridge, len(moves), noise)))
    return neighbours
