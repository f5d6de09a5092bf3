"""`fit`: a Lightning Trainer with tuned defaults, which prints nothing and leaves no files."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import lightning.pytorch
import pytorch_lightning
import torch
from lightning.pytorch import Trainer
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, IterableDataset, TensorDataset

from hedging.policies import check_checkpoint
from hedging.problem import Market
from hedging.strategies.callbacks import KeepBest, SameRun, StopWhenConverged, ValidateAverage
from hedging.strategies.hedger import DeepHedger
from hedging.strategies.strategy import SAMPLE
from sbts_torch.base import checks, keyed_generator
from sbts_torch.datasets import PathStream
from sbts_torch.errors import InputError

EPOCH = 50
"""Batches between validations."""
_LOGGERS = ("lightning.pytorch", "lightning.fabric", "pytorch_lightning", "lightning_fabric")


def fit(
    hedger: DeepHedger,
    paths: Any,
    seed: int = 0,
    *,
    validation: Any = None,
    epochs: int = 16,
    batch_size: int = 256,
    patience: int = 10,
    checkpoints: str | PathLike[str] | None = None,
    **trainer_options: Any,
) -> Trainer:
    """Train ``hedger`` in place, keep what validates best, and settle the premium.

    Args:
        paths: a tensor or a dataset, finite or endless.
        seed: fixes the order of the batches.
        validation: held-out paths; by default the last tenth of ``paths``.
        epochs: the most rounds of 50 batches. Training ends sooner once it has converged.
        patience: stop after this many rounds without a better validation loss.
        checkpoints: a folder for ``last.ckpt``. Training resumes from one found there, if it
            is of the same paths, claim and arguments.
        trainer_options: passed to Lightning's Trainer, over these defaults.
    """
    seed = checks.whole("seed", seed, least=0)
    batch_size = checks.whole("batch_size", batch_size, 2)
    endless = isinstance(paths, IterableDataset)
    if isinstance(paths, PathStream):
        paths.set_epoch(0)
    known = hedger.terms.checked(_tensor(paths))
    if validation is not None:
        held_out, training = hedger.terms.checked(_tensor(validation)), known
    elif len(known) < 2:
        raise InputError("There is one path. Pass more, so that some can be held out.")
    else:
        cut = 0 if endless else len(known) - math.ceil(len(known) / 10)
        held_out, training = known[cut:], known[:cut]
    hedger._expect(known)
    package, theirs = _lightning_of(trainer_options), trainer_options.get("callbacks") or []
    theirs = theirs if isinstance(theirs, list | tuple) else [theirs]
    stock, resume = package.callbacks, None
    patience = checks.whole("patience", patience)
    impatient = stock.EarlyStopping("val_loss", patience=patience)
    callbacks = [KeepBest(), ValidateAverage(), StopWhenConverged(), impatient]
    if checkpoints is not None:
        callbacks += [
            SameRun(_facts(hedger, known, held_out, seed=seed, batch_size=batch_size)),
            stock.ModelCheckpoint(Path(checkpoints), "last", enable_version_counter=False),
        ]
        resume = Path(checkpoints, "last.ckpt")
        check_checkpoint(resume)
    device = hedger.device
    options = {
        "max_epochs": checks.whole("epochs", epochs),
        "limit_train_batches": EPOCH,
        "accelerator": device.type,
        "devices": 1 if device.index is None else [device.index],
        "precision": "64-true" if hedger.premium.dtype == torch.float64 else "32-true",
        "enable_checkpointing": checkpoints is not None
        or any(isinstance(each, stock.ModelCheckpoint) for each in theirs),
        "num_sanity_val_steps": 0,
        **dict.fromkeys(["logger", "enable_progress_bar", "enable_model_summary"], False),
        **trainer_options,
        "callbacks": [*callbacks, *theirs],
    }
    if not trainer_options.keys() & {"strategy", "devices", "num_nodes", "plugins"}:
        # One process trains, even inside a Slurm or MPI job of many.
        options["plugins"] = [
            import_module(f"{package.__name__}.plugins.environments").LightningEnvironment()
        ]
    with _quiet():
        trainer = package.Trainer(**options)
        batches = _Batches(trainer, paths if endless else training, batch_size, seed)
        found = resume if resume is not None and resume.exists() else None
        trainer.fit(hedger, batches, _Chunks(held_out), ckpt_path=found, weights_only=True)
    hedger.to(device)
    if validation is not paths:
        hedger._objective().shrink(hedger._markets(held_out))
    hedger.settle(known if validation is None else torch.cat([known, held_out.to(known)]))
    hedger._follow_first_rank(trainer)
    return trainer


def _lightning_of(options: dict[str, Any]) -> Any:
    """A Trainer takes only its own package's callbacks, loggers and plugins."""
    given = [
        x for value in options.values() for x in (value if isinstance(value, list) else [value])
    ]
    homes = {cls.__module__.split(".")[0] for each in given for cls in type(each).__mro__}
    return pytorch_lightning if "pytorch_lightning" in homes else lightning.pytorch


def _facts(hedger: DeepHedger, paths: Tensor, held_out: Tensor, **arguments: int) -> dict[str, Any]:
    def sums(values: Tensor) -> Tensor:
        parts = values.detach().cpu().flatten().tensor_split(64)
        return torch.stack([part.double().square().sum() for part in parts])

    believed = hedger._policy.volatility.to(paths)
    payoff = Market(hedger.terms, paths[:SAMPLE].detach(), paths, believed).liability
    # Code of the user's is known by what it gives.
    risk = hedger.risk(payoff.mean() - payoff).cpu().double()
    facts = {"paths": sums(paths), "validation": sums(held_out), "payoff": sums(payoff)}
    return facts | {"risk": risk, **arguments}


def _tensor(paths: Any) -> Any:
    """All paths of a finite dataset, or a sample of an endless one."""
    if isinstance(paths, DataLoader):
        raise InputError("fit makes its own batches. Pass loader.dataset, or use your own Trainer.")
    if isinstance(paths, TensorDataset):
        return paths.tensors[0]
    if not isinstance(paths, Dataset):
        return paths
    source: Any = paths
    items = (
        islice(source, SAMPLE)
        if isinstance(paths, IterableDataset)
        else (source[k] for k in range(len(source)))
    )
    return _stacked(items)


def _stacked(items: Iterator[Any]) -> Tensor:
    paths = [torch.as_tensor(item[0] if isinstance(item, list | tuple) else item) for item in items]
    return torch.stack(paths) if paths else torch.empty(0)


class _Batches:
    """Random batches that depend on seed, rank and epoch alone, so a resumed run repeats them."""

    def __init__(self, trainer: Trainer, paths: Any, size: int, seed: int) -> None:
        self.trainer, self.paths, self.size, self.seed = trainer, paths, size, seed

    def __len__(self) -> int:
        return EPOCH

    def __iter__(self) -> Iterator[Tensor]:
        if isinstance(self.paths, IterableDataset):
            if isinstance(self.paths, PathStream):
                # Epoch 0 gave the paths that validate.
                self.paths.set_epoch(self.trainer.current_epoch + 1)
            stream = iter(self.paths)
            for _ in range(EPOCH):
                if not len(batch := _stacked(islice(stream, self.size))):
                    stream = iter(self.paths)
                    batch = _stacked(islice(stream, self.size))
                yield batch
            return
        generator = keyed_generator(self.seed, self.trainer.global_rank, self.trainer.current_epoch)
        for rows in torch.randint(
            len(self.paths), (EPOCH, self.size), generator=generator, device="cpu"
        ):
            yield self.paths[rows]


class _Chunks:
    """Validation batches, large enough for a tail risk to be measured on each."""

    def __init__(self, paths: Tensor) -> None:
        self.chunks = paths.tensor_split(math.ceil(len(paths) / 4096))

    def __len__(self) -> int:
        return len(self.chunks)

    def __iter__(self) -> Iterator[Tensor]:
        return iter(self.chunks)


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=".*lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
