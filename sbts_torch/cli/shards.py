"""One rank's part of a job under torchrun, and how a rerun knows that it is finished."""

import atexit
import glob
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torch import distributed

from sbts_torch.cli.common import new_seed
from sbts_torch.errors import InputError
from sbts_torch.storage import replacing


class Shard:
    """With one rank this is simply ``out``. With more, a hidden receipt records job and seed."""

    def __init__(self, out: Path, job: str) -> None:
        launched = distributed.is_available() and distributed.is_torchelastic_launched()
        self.rank, self.ranks = (
            (int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])) if launched else (0, 1)
        )
        self.file, self.job = out, job
        if self.ranks > 1:
            self.file = out.with_name(f"{out.stem}-{self.rank:05}-of-{self.ranks:05}{out.suffix}")
            for other in out.parent.glob(f"{glob.escape(out.stem)}-?????-of-?????{out.suffix}"):
                if not other.stem.endswith(f"{self.ranks:05}"):
                    raise InputError(
                        f"{other} is from a run with another number of ranks, and would mix with "
                        "this one's shards. Use that number, or another --out."
                    )
        self.receipt = self.file.with_name(f".{self.file.name}.json")

    def share(self, blocks: int) -> range:
        """This rank's blocks; rank 0 always has one."""
        return range(*(-(-blocks * rank // self.ranks) for rank in (self.rank, self.rank + 1)))

    def _finished_seed(self) -> int | None:
        try:
            receipt = json.loads(self.receipt.read_text())
            whole = receipt["job"] == self.job and receipt["bytes"] == self.file.stat().st_size
            return receipt["seed"] if whole else None
        except (FileNotFoundError, ValueError, KeyError):
            return None

    def agreed_seed(self, given: int | None) -> int:
        """One seed for all ranks: the given one, that of an unfinished run, or a new one."""
        if self.ranks == 1:
            return new_seed() if given is None else given
        distributed.init_process_group("gloo")
        # Not at once: in torch 2.6 that can deadlock with the thread that frees the tensors.
        atexit.register(distributed.destroy_process_group)
        reports: list[Any] = [None] * self.ranks
        distributed.all_gather_object(reports, (self.job, given, self._finished_seed(), new_seed()))
        jobs, givens, finished, fresh = zip(*reports, strict=True)
        if len(set(jobs)) > 1 or len(set(givens)) > 1:
            raise InputError("The ranks have different prices or options. Give each node the same.")
        if given is not None:
            return given
        earlier = [seed for seed in finished if seed is not None]
        return earlier[0] if 0 < len(earlier) < self.ranks else fresh[0]

    def is_finished(self, seed: int) -> bool:
        return self.ranks > 1 and self._finished_seed() == seed

    @contextmanager
    def writing(self, seed: int) -> Iterator[None]:
        if self.ranks == 1:
            yield
            return
        self.receipt.unlink(missing_ok=True)
        # A killed rank had no chance to remove its scratch file.
        for scratch in self.file.parent.glob(f".{glob.escape(self.file.name)}.*.part"):
            scratch.unlink()
        yield
        with replacing(self.receipt) as scratch:
            scratch.write_text(
                json.dumps({"job": self.job, "seed": seed, "bytes": self.file.stat().st_size})
            )
