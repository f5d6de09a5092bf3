"""Saved samplers and hedgers: safetensors files with a version, JSON settings and a checksum."""

import hashlib
import json
from collections.abc import Mapping
from os import PathLike
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save as serialise
from torch import Tensor

from sbts_torch.errors import InputError
from sbts_torch.storage.atomic import replacing


def save_archive(
    file: str | PathLike[str],
    kind: str,
    version: int,
    settings: Mapping[str, Any],
    state: Mapping[str, Tensor],
) -> None:
    tensors = {
        name: tensor.detach().cpu().clone(memory_format=torch.contiguous_format)
        for name, tensor in state.items()
    }
    text = json.dumps(settings)
    header = {"format": f"sbts-torch {kind}", "version": str(version), "settings": text}
    with replacing(file) as scratch:
        scratch.write_bytes(serialise(tensors, header | {"sha256": _digest(text, tensors)}))


def load_archive(
    file: str | PathLike[str], kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The settings and tensors of a file of that ``kind``. Nothing in it is run."""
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
    return json.loads(header["settings"]), tensors


def _digest(settings: str, tensors: Mapping[str, Tensor]) -> str:
    digest = hashlib.sha256(settings.encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name} {tensor.dtype} {list(tensor.shape)}".encode())
        if tensor.numel():
            digest.update(tensor.flatten().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()
