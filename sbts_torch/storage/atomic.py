"""Output that appears whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

from sbts_torch.errors import InputError


@contextmanager
def replacing(file: str | PathLike[str]) -> Iterator[Path]:
    """A scratch file beside ``file`` that takes its place only if the block ends without error."""
    with replacing_all([file]) as (scratch,):
        yield scratch


@contextmanager
def replacing_all(
    files: Iterable[str | PathLike[str]], stale: Iterable[Path] = ()
) -> Iterator[list[Path]]:
    """`replacing` for files that belong together: none moves until all are on the disk.

    The ``stale`` files belong with the old ones, and go when they do.
    """
    targets = [Path(os.path.realpath(file)) for file in files]
    scratches = []
    with ExitStack() as cleanup:
        for target in targets:
            check_output(target)
            target.parent.mkdir(parents=True, exist_ok=True)
            scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
            cleanup.callback(scratch.unlink, missing_ok=True)
            scratch.touch(exist_ok=False)
            scratches.append(scratch)
        yield scratches
        for scratch, target in zip(scratches, targets, strict=True):
            with scratch.open("rb+") as handle:
                os.fsync(handle.fileno())
            if target.exists():
                scratch.chmod(target.stat().st_mode)
        _swap(scratches, targets, [file for file in stale if file.is_file()])


def _swap(scratches: list[Path], targets: list[Path], stale: list[Path]) -> None:
    """All old files step aside before a new one arrives, so even a kill leaves no mix of runs."""
    if len(targets) == 1 and not stale:
        scratches[0].replace(targets[0])
        return
    backups = [scratch.with_suffix(".old") for scratch in scratches]
    backups += [backups[0].with_suffix(f".{file.name}.old") for file in stale]
    with ExitStack() as undo:
        for target, backup in zip([*targets, *stale], backups, strict=True):
            if target.exists():
                undo.callback(_restore, backup, target)
                target.replace(backup)
        for scratch, target in zip(scratches, targets, strict=True):
            undo.callback(target.unlink, missing_ok=True)
            scratch.replace(target)
        undo.pop_all()
    for backup in backups:
        backup.unlink(missing_ok=True)


def _restore(backup: Path, target: Path) -> None:
    if backup.exists():
        os.rename(backup, target)


def check_output(output: Path, source: Path | None = None) -> None:
    """Refuse, before any work, an output that cannot be written or that is the input."""
    if output.exists() and not output.is_file():
        raise InputError(f"{output} is a folder or a device, not a file. Choose another name.")
    if source is not None and output.exists() and source.exists() and output.samefile(source):
        raise InputError(
            f"{output} is the input file, which is never overwritten. Choose another name."
        )
    folder = next(parent for parent in output.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{folder} is not a folder that you can write to. Choose another place.")
