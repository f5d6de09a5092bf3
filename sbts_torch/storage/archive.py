"""Saved samplers and hedgers: safetensors files with a version, JSON settings and a checksum."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save as serialise
from torch import Tensor

from sbts_torch.errors import InputError
from sbts_torch.storage.atomic import replacing

Content = tuple[dict[str, Any], dict[str, Tensor]]
"""A file's settings and tensors."""


@dataclass(frozen=True)
class Format:
    """The one mapping between a kind of file and its module.

    ``names`` maps each tensor's name in a file to its key in the module's ``state_dict``, so a
    buffer can be renamed without touching any file. ``migrations[k]`` turns the content of version
    ``k + 1`` into that of the next.
    """

    kind: str
    names: Mapping[str, str]
    migrations: Sequence[Callable[[dict[str, Any], dict[str, Tensor]], Content]]

    @property
    def version(self) -> int:
        return len(self.migrations) + 1

    def save(
        self, file: str | PathLike[str], settings: Mapping[str, Any], state: Mapping[str, Tensor]
    ) -> None:
        names = {key: name for name, key in self.names.items()}
        tensors = {
            names[key]: tensor.detach().cpu().clone(memory_format=torch.contiguous_format)
            for key, tensor in state.items()
        }
        text = json.dumps(settings)
        header = {"format": f"sbts-torch {self.kind}", "version": str(self.version)}
        header |= {"settings": text, "sha256": _digest(text, tensors)}
        with replacing(file) as scratch:
            scratch.write_bytes(serialise(tensors, header))

    def load(self, file: str | PathLike[str]) -> Content:
        """Settings and a ``state_dict`` of today's version. Nothing in the file is run."""
        return self.migrated(*_read(file, self.kind, self.version))

    def migrated(
        self, version: int, settings: dict[str, Any], tensors: dict[str, Tensor]
    ) -> Content:
        for migration in self.migrations[version - 1 :]:
            settings, tensors = migration(settings, tensors)
        return settings, {self.names[name]: tensor for name, tensor in tensors.items()}


def _read(
    file: str | PathLike[str], kind: str, newest: int
) -> tuple[int, dict[str, Any], dict[str, Tensor]]:
    damaged = (
        f"{file} is damaged, or is not a saved {kind}. Restore it from a copy, or save it again."
    )
    # Python's own errors for a missing or unreadable file name it; those of safetensors may not.
    open(file, "rb").close()
    try:
        with safe_open(file, "pt", device="cpu") as handle:
            header = handle.metadata() or {}
            # Cloning lets go of the file, which safetensors maps into memory.
            tensors = {name: handle.get_tensor(name).clone() for name in list(handle.keys())}
    except (SafetensorError, RuntimeError):
        raise InputError(damaged) from None
    found, version = header.get("format", ""), header.get("version", "")
    if found != f"sbts-torch {kind}" and found in ("sbts-torch sampler", "sbts-torch hedger"):
        raise InputError(f"{file} holds a {found.split()[1]}, not a {kind}. Load it as that.")
    if found != f"sbts-torch {kind}" or not version.isdecimal() or int(version) < 1:
        raise InputError(damaged)
    if int(version) > newest:
        raise InputError(
            f"{file} has the newer format version {version}, and this release reads up to "
            f"{newest}. Upgrade sbts-torch."
        )
    if header.get("sha256") != _digest(header.get("settings", ""), tensors):
        raise InputError(damaged)
    return int(version), json.loads(header["settings"]), tensors


def _digest(settings: str, tensors: Mapping[str, Tensor]) -> str:
    digest = hashlib.sha256(settings.encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name} {tensor.dtype} {list(tensor.shape)}".encode())
        if tensor.numel():
            digest.update(tensor.flatten().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()
