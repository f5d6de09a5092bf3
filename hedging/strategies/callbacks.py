"""What `fit` adds to a Trainer. Each serves both Lightnings, and is kept in checkpoints."""

import math
import warnings
from typing import Any

import lightning.pytorch
import pytorch_lightning
import torch
from torch import Tensor, nn

from sbts_torch.errors import InputError, SBTSWarning

GAIN = 0.005
"""Training has converged when two rounds together lower the loss by less than this share."""


class _Callback(lightning.pytorch.Callback, pytorch_lightning.Callback):  # type: ignore[misc]
    pass


class KeepBest(_Callback):
    """Holds the weights with the least validation loss, and ends the fit on them."""

    # The name in checkpoints of every format version.
    state_key = "_KeepBest"

    def __init__(self) -> None:
        self.loss, self.weights = math.inf, dict[str, Tensor]()

    def on_validation_end(self, trainer: Any, pl_module: Any) -> None:
        if (
            not trainer.sanity_checking
            and (loss := float(trainer.callback_metrics["val_loss"])) < self.loss
        ):
            self.loss = loss
            self.weights = {name: value.clone() for name, value in pl_module.state_dict().items()}

    def on_fit_end(self, trainer: Any, pl_module: Any) -> None:
        # A spawned process hands back its module's weights, and nothing of its callbacks.
        if self.weights:
            pl_module.load_state_dict(self.weights)

    def state_dict(self) -> dict[str, Any]:
        return {"loss": self.loss, "weights": self.weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.loss, self.weights = state_dict["loss"], state_dict["weights"]


class ValidateAverage(_Callback):
    """Validates the mean of a round's weights. Training then goes on from the latest weights.

    The latest weights hold the last few batches' noise, so the best round would be the luckiest.
    This must follow `KeepBest` in a Trainer's callbacks, so that the mean is what is kept.
    """

    def __init__(self) -> None:
        self.count = 0
        self.means: list[Tensor] = []
        self.latest: list[Tensor] = []

    def on_train_batch_end(self, trainer: Any, pl_module: Any, *batch: Any) -> None:
        # In the last round the schedule has taken the noise away, and a mean would only lag.
        if trainer.current_epoch + 1 == trainer.max_epochs:
            return
        self.count += 1
        if self.count == 1:
            self.means = _copies(pl_module)
        for mean, weights in zip(self.means, pl_module.parameters(), strict=True):
            mean.lerp_(weights.detach(), 1 / self.count)

    def on_validation_start(self, trainer: Any, pl_module: Any) -> None:
        if self.count:
            self.latest = _copies(pl_module)
            _assign(pl_module, self.means)

    def on_validation_end(self, trainer: Any, pl_module: Any) -> None:
        if self.count:
            _assign(pl_module, self.latest)
            self.count = 0


def _copies(module: nn.Module) -> list[Tensor]:
    return [weights.detach().clone() for weights in module.parameters()]


@torch.no_grad()
def _assign(module: nn.Module, values: list[Tensor]) -> None:
    for weights, value in zip(module.parameters(), values, strict=True):
        weights.copy_(value)


class StopWhenConverged(_Callback):
    """Once the loss stops falling, one last round takes the learning rate to zero."""

    def __init__(self) -> None:
        self.losses, self.last_round = list[float](), math.inf

    def on_train_start(self, trainer: Any, pl_module: Any) -> None:
        trainer.should_stop = len(self.losses) >= self.last_round

    def on_train_batch_start(
        self, trainer: Any, pl_module: Any, batch: Any, batch_idx: int
    ) -> None:
        if len(self.losses) + 1 >= self.last_round:
            # The schedule sets the rate anew after each step.
            for group in trainer.optimizers[0].param_groups:
                group["lr"] *= (1 - batch_idx / trainer.num_training_batches) ** 2

    def on_validation_end(self, trainer: Any, pl_module: Any) -> None:
        if trainer.sanity_checking:
            return
        losses, metrics = self.losses, trainer.callback_metrics
        losses.append(float(metrics["val_loss"]))
        if len(losses) >= self.last_round:
            trainer.should_stop = True
        elif len(losses) > 2 and min(losses[:-2]) - min(losses[-2:]) < GAIN * metrics["val_size"]:
            self.last_round = len(losses) + 1

    def state_dict(self) -> dict[str, Any]:
        return {"losses": self.losses, "last_round": self.last_round}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.losses, self.last_round = state_dict["losses"], state_dict["last_round"]


class SameRun(_Callback):
    """Refuses to resume from a checkpoint of other ``facts``: the data, the payoff, the seed."""

    def __init__(self, facts: dict[str, Any]) -> None:
        self.facts = facts

    def state_dict(self) -> dict[str, Any]:
        return self.facts

    def on_load_checkpoint(self, trainer: Any, pl_module: Any, checkpoint: dict[str, Any]) -> None:
        theirs = checkpoint["callbacks"].get(self.state_key)
        if theirs is None:
            warnings.warn(
                "The checkpoint does not record its training data. If these paths are not the "
                "ones that it was trained on, pass another folder as checkpoints.",
                SBTSWarning,
                stacklevel=1,
            )
        elif names := [name for name, fact in self.facts.items() if not _same(fact, theirs[name])]:
            raise InputError(
                f"The checkpoint is of a run that differs in its {' and '.join(names)}. To train "
                "anew pass another folder as checkpoints, or delete last.ckpt."
            )


def _same(ours: Any, theirs: Any) -> bool:
    if not isinstance(ours, Tensor):
        return bool(ours == theirs)
    # Another machine may round a payoff or a stream's paths differently.
    return ours.shape == theirs.shape and ours.allclose(
        theirs, 1e-5, 1e-6 * float(ours.abs().mean())
    )
