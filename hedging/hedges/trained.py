"""A backtest's trained hedgers. All get the same terms, value function and training."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from hedging.scenarios import mixed
from hedging.strategies import DeepHedger, fit

TRAINED = {
    "generated": "generated",
    "generated_only": "generated",
    "history": "history",
    "garch": "garch",
}
"""Each trained hedger's source of paths. The first may learn from real windows too."""
BATCH_STEPS, SMALLEST_BATCH, LARGEST_BATCH = 16_384, 64, 256
"""A batch has fewer paths where they are long, so that a round's time stays bounded."""


@dataclass
class Trained:
    """Trains each hedger when it is first asked for.

    ``untrained`` makes a new hedger, and ``paths_of`` a source's paths to train and validate on.
    """

    untrained: Callable[[], DeepHedger]
    paths_of: Callable[[str], tuple[Tensor, Tensor]]
    real_share: float
    seed: int
    epochs: int
    _hedgers: dict[str, DeepHedger] = field(default_factory=dict)

    def names(self) -> list[str]:
        """Those of `TRAINED` that differ."""
        return [name for name in TRAINED if self.real_share or name != "generated_only"]

    def __getitem__(self, name: str) -> DeepHedger:
        if name not in self._hedgers:
            is_blend = name == "generated" and self.real_share > 0
            found = self._blend() if is_blend else self._fitted(self.untrained(), TRAINED[name])
            self._hedgers[name] = found
        return self._hedgers[name]

    def _fitted(self, hedger: DeepHedger, source: str) -> DeepHedger:
        paths, held_out = self.paths_of(source)
        size = min(max(BATCH_STEPS // hedger.terms.steps, SMALLEST_BATCH), LARGEST_BATCH)
        fit(hedger, paths, self.seed, validation=held_out, epochs=self.epochs, batch_size=size)
        return hedger

    def _blend(self) -> DeepHedger:
        """A hedger that has learnt from both generated paths and real windows.

        That of the source with the larger share trains on with the other's paths. The mean of its
        weights before and after acts about as the mean of two hedges, whose errors partly cancel.
        One training on a mix of the paths gains nothing, and its luck varies more.
        """
        if self.real_share < 0.5:
            first, other_source = self["generated_only"], "history"
        else:
            first, other_source = self["history"], "generated"
        hedger = self.untrained()
        hedger.load_state_dict(first.state_dict())
        self._fitted(hedger, other_source)
        with torch.no_grad():
            for after, before in zip(hedger.parameters(), first.parameters(), strict=True):
                after.lerp_(before, max(self.real_share, 1 - self.real_share))
        generated, windows = (self.paths_of(source)[0] for source in ("generated", "history"))
        hedger.settle(mixed(generated, windows, self.real_share))
        return hedger
