"""Radial kernels. To add one, subclass `Kernel` and list it in `KERNELS`."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor


class Kernel(ABC):
    """A radial kernel of bandwidth 1, with the value 1 at its centre and no more elsewhere."""

    reach: float
    """The distance from which the kernel is zero."""

    @abstractmethod
    def log_weight(self, square: Tensor) -> Tensor:
        """Log of the kernel at squared distances of any shape; -inf outside its support."""

    @abstractmethod
    def log_volume(self, channels: int) -> float:
        """Log of the kernel's integral."""


class Quartic(Kernel):
    """``(1 - |x|²)²`` inside the unit ball."""

    reach = 1.0

    def log_weight(self, square: Tensor) -> Tensor:
        # The logarithm of zero is many times slower than a threshold after it.
        logs = (1 - square).clamp_(min=1e-30).log_().mul_(2)
        return torch.threshold_(logs, -100.0, -math.inf)

    def log_volume(self, channels: int) -> float:
        return math.log(2) + channels / 2 * math.log(math.pi) - math.lgamma(channels / 2 + 3)


class Gaussian(Kernel):
    """``exp(-|x|² / 2)``."""

    reach = math.inf

    def log_weight(self, square: Tensor) -> Tensor:
        return square * -0.5

    def log_volume(self, channels: int) -> float:
        return channels / 2 * math.log(2 * math.pi)


KERNELS: dict[str, Kernel] = {"quartic": Quartic(), "gaussian": Gaussian()}
