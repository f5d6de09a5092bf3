"""A module whose buffers take their shapes from the data."""

import inspect
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn


class SizedByData(nn.Module):
    """Registers each attribute annotated as a ``Tensor`` as an empty buffer.

    Loading a ``state_dict`` resizes the buffers, since another fit has other shapes.
    """

    def __init__(self) -> None:
        super().__init__()
        for cls in reversed(type(self).__mro__[: -len(nn.Module.__mro__)]):
            for name, kind in inspect.get_annotations(cls).items():
                if kind is Tensor:
                    self.register_buffer(name, torch.empty(0, device="cpu"))

    def _load_from_state_dict(self, state: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        for name, old in list(self.named_buffers(recurse=False)):
            if (new := state.get(prefix + name)) is not None:
                setattr(self, name, old.new_empty(new.shape))
        super()._load_from_state_dict(state, prefix, *rest)
