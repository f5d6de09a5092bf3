"""Random draws from the caller's generator, delivered on the device that needs them."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

FRACTION_BITS = 31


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
        draws = self.integers(1 << 53, *shape).to(self.dtype).mul_(2.0**-53)
        return draws.clamp_(max=1 - torch.finfo(self.dtype).eps / 2)

    def fraction(self, *shape: int) -> Tensor:
        """A uniform draw in units of 2⁻³¹: float32 would favour some of a million candidates."""
        return self.integers(1 << 53, *shape) >> (53 - FRACTION_BITS)

    def below(self, ends: Tensor) -> Tensor:
        """A whole number from 0 up to each of ``ends``, which may have 62 bits."""
        fraction, rest = self.fraction(*ends.shape), ends & ((1 << FRACTION_BITS) - 1)
        return (ends >> FRACTION_BITS) * fraction + (rest * fraction >> FRACTION_BITS)

    def integers(self, high: int, *shape: int) -> Tensor:
        draws = torch.randint(high, shape, generator=self.generator, device=self._source)
        return draws.to(self.device)


def keyed_generator(*key: int) -> torch.Generator:
    """A CPU generator for a key such as (seed, rank, worker); other keys give other streams."""
    # SeedSequence ignores trailing zeros, so the length is part of the key.
    entropy = np.random.SeedSequence([len(key), *key])
    return torch.Generator().manual_seed(int(entropy.generate_state(1)[0]))
