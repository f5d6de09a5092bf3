"""Along a path: the factor on its volatility, and the mean that gives a set growth."""

from collections.abc import Iterable

from torch import Tensor

from sbts_torch.coordinates.model import Model
from sbts_torch.coordinates.state import FEATURES
from sbts_torch.dynamics import Paths, at_step, inverse


class Scale:
    """The ``factor`` and the ``largest`` shock, each ``[batch, channels]``.

    They keep within the training data's limits, unless the path starts wilder than those.
    """

    def __init__(self, model: Model, paths: Paths, step: int) -> None:
        self._model, self._reader = model, model.volatility.reader(paths.recent[0])
        self._proportional = bool(model.volatility.per_level.any())
        self.varies = model.volatility.varies or FEATURES.index("volatility") in model.state.kinds
        self._floor, ceiling, largest = model.volatility.limits
        self.factor = self._free(paths, step).maximum(self._floor)
        room = (self.factor * inverse(ceiling)).clamp(min=1)
        self._ceiling, self.largest = ceiling * room, largest * room

    def follow(self, paths: Paths, step: int) -> None:
        if self.varies:
            self.factor = self._free(paths, step).minimum(self._ceiling).maximum(self._floor)

    def _free(self, paths: Paths, step: int) -> Tensor:
        model, level = self._model, None
        if self._proportional:
            per_level = at_step(model.volatility.per_level, step)
            level = (paths.recent[0] + model.centre / model.unit) * per_level
        return self._reader(paths.averages, level)


class Growth:
    """Which channels' growth is ``fixed``, and whether that of ``any`` or of ``all`` is."""

    def __init__(self, model: Model) -> None:
        self._model, self.fixed = model, model.growths[0] > 0
        self.any, self.all = bool(self.fixed.any()), bool(self.fixed.all())

    def mean(self, step: int, scale: Tensor, cumulants: Iterable[Tensor]) -> Tensor:
        """The growth, less log E exp(scale · innovation) to fourth order."""
        (_, growth, logged), unit = self._model.growths, self._model.unit
        start, end = self._model.settings.interval(step)
        size, (second, third, fourth) = scale * (unit * logged), cumulants
        excess = second.addcmul(size, third.addcmul(size, fourth)).mul_(size.square_())
        return (growth * (end - start) - excess).div_(unit)
