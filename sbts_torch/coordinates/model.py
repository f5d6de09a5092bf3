"""What the default learns from its data. `Innovations` fits it, and each walk reads it."""

from torch import Tensor

from sbts_torch.base import Settings
from sbts_torch.coordinates.interface import Coordinates
from sbts_torch.coordinates.state import State
from sbts_torch.dynamics import Holds, Mean, Releases, Reversion, Volatility
from sbts_torch.kernel import DateKernel


class Model(Coordinates):
    """Everything is fitted to ``(values - centre) / unit``, so the data's scale cannot matter.

    Shape: the training ``innovations`` are ``[slots, points, channels]`` with unit covariance,
    and ``mixing``, ``[slots, channels, channels]``, gives them the data's. ``lasting_mixing``, if
    not empty, serves as far as a path draws evenly from all dates. ``cumulants`` is
    ``[slots, 3, channels]``: the second to fourth, over their factorials. ``growths`` is
    ``[3, channels]``: whether the growth is set, that growth, and whether of a logarithm.
    ``bias``, if not empty, is the mean innovation of each field of a bar.
    """

    centre: Tensor
    unit: Tensor
    innovations: Tensor
    mixing: Tensor
    lasting_mixing: Tensor
    cumulants: Tensor
    growths: Tensor
    bias: Tensor

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.mean, self.reversion, self.volatility = Mean(), Reversion(), Volatility()
        self.state, self.dates = State(), DateKernel()
        self.holds, self.releases = Holds(), Releases()

    def extra_repr(self) -> str:
        return "one fit for all steps" if len(self.innovations) == 1 else "one fit for each step"

    def batch_size(self, data: Tensor) -> int:
        return max(256, (1 << 15) // data.shape[2])
