"""The generator as every hedging job uses it: on prices, jointly, and with a stated growth."""

from typing import Any

import torch
from torch import Tensor

from hedging.scenarios.volatility import Forecast
from sbts_torch import SBTSSampler
from sbts_torch.channels import History

BLOCK = 5000


class PriceModel:
    """One sampler for all series of a cleaned ``history``, whose own drift gives way to ``growth``.

    Keyword arguments of the methods say where the paths start, as for `SBTSSampler.sample`.
    """

    def __init__(self, history: History, growth: float = 0.0) -> None:
        self._sampler = SBTSSampler.from_series(history, log=True, growth=growth)

    def paths(self, count: int, steps: int, generator: torch.Generator, **start: Any) -> Tensor:
        """Generated prices. Shape: ``[count, steps + 1, series]``."""
        paths = self._sampler.sample(count, steps, generator=generator, **start)
        return paths.view(count, steps + 1, -1)

    def returns(self, count: int, steps: int, generator: torch.Generator, **start: Any) -> Tensor:
        """The log returns of such paths. Shape: ``[count, steps, series]``."""
        return self.paths(count, steps, generator, **start).log().diff(dim=1)

    def forecasts(self, count: int, steps: int, generator: torch.Generator) -> list[Forecast]:
        """What about so many paths say of each series' volatility. They are drawn in blocks."""
        blocks = -(-count // BLOCK)
        returns = [self.returns(count // blocks, steps, generator).float() for _ in range(blocks)]
        series = range(returns[0].shape[2])
        return [Forecast(torch.cat([block[..., k] for block in returns])) for k in series]
