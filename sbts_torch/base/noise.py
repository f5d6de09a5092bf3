"""Random draws from the caller's generator, delivered on the device that needs them."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Noise:
    """Draws on the generator's own device, so a CPU generator also serves a GPU module."""

    generator: torch.Generator | None
    dtype: torch.dtype
    device: torch.device

    @property
    def _source(self) -> torch.device:
        return self.device if self.generator is None else self.generator.device

    def normal(self, *shape: int) -> Tensor:
        draws = torch.randn(shape, generator=self.generator, dtype=self.dtype, device=self._source)
        return draws.to(self.device)

    def uniform(self, *shape: int) -> Tensor:
        """Always float64: 24 bits would favour some of a million candidates."""
        draws = torch.rand(
            shape, generator=self.generator, dtype=torch.float64, device=self._source
        )
        return draws.to(self.device)

    def integers(self, high: int, *shape: int) -> Tensor:
        draws = torch.randint(high, shape, generator=self.generator, device=self._source)
        return draws.to(self.device)


def keyed_generator(*key: int) -> torch.Generator:
    """A CPU generator for a key such as (seed, rank, worker); other keys give other streams."""
    # SeedSequence ignores trailing zeros, so the length is part of the key.
    entropy = np.random.SeedSequence([len(key), *key])
    return torch.Generator().manual_seed(int(entropy.generate_state(1)[0]))
