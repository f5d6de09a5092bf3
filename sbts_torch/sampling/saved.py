"""What a saved sampler holds."""

import json
from dataclasses import asdict, fields
from typing import Any

import torch
from torch import Tensor

from sbts_torch.base import Settings
from sbts_torch.bridge import REFERENCES, Reference
from sbts_torch.channels import bare_rule
from sbts_torch.errors import InputError
from sbts_torch.storage import Content, Format


def to_plain(settings: Settings) -> dict[str, Any]:
    """JSON-ready values. A reference that holds code is recorded by name only."""
    plain = {field.name: getattr(settings, field.name) for field in fields(settings)}
    name, rate = type(settings.reference).__name__, getattr(settings.reference, "rate", None)
    known = REFERENCES.get(name) is type(settings.reference) and not callable(rate)
    return plain | {"reference": {"name": name, "rate": rate if known else None}}


def from_plain(plain: dict[str, Any], reference: Reference | None) -> Settings:
    name, rate = plain["reference"]["name"], plain["reference"]["rate"]
    if reference is None:
        if rate is None:
            raise InputError(
                f"This sampler's reference, {name}, holds code, which files never store. "
                "Pass it again: SBTSSampler.load(file, reference=...)."
            )
        reference = REFERENCES[name](rate)
    times = None if plain["times"] is None else tuple(plain["times"])
    restored: dict[str, Any] = {"times": times, "reference": reference}
    return Settings(**plain | restored)


_STAGE = {
    "": ["centre", "unit", "innovations", "mixing", "cumulants", "chosen_bandwidth"],
    "mean.": ["terms", "slopes", "intercept"],
    "scale.": ["base", "rates", "loadings", "per_level", "largest_shock", "ceiling", "lasting"],
    "state.": ["kinds", "directions", "centre", "spread", "keys", "bandwidth"],
}
_SINCE_1 = [part + name for part, names in _STAGE.items() for name in names]
_SINCE_2 = [
    "lasting_mixing",
    "scale.market",
    "scale.market_loadings",
    "dates.shares",
    "dates.levels",
]
_SINCE_2 += [f"reversion.{name}" for name in ("speeds", "drifts", "chance", "half_life", "edges")]


def as_bytes(plain: dict[str, Any]) -> Tensor:
    return torch.frombuffer(bytearray(json.dumps(plain).encode()), dtype=torch.uint8).clone()


def from_bytes(state: Tensor) -> dict[str, Any]:
    return json.loads(state.byte().cpu().numpy().tobytes())


def _from_version_1(settings: dict[str, Any], old: dict[str, Tensor]) -> Content:
    """The same law: every channel alike, even weights over all dates, and no finding."""
    data, log, growth = old["_data"], settings["log"], settings["growth"]
    channels = data.shape[2] if data.ndim == 3 else 1
    tensors = {name: old[key] for name in _SINCE_1 if (key := f"_coordinates.{name}") in old}
    if settings["memory"] == "auto":
        tensors |= {name: data.new_zeros(0) for name in _SINCE_2}
        steering = data.new_tensor([[growth is not None], [growth or 0], [log]])
        tensors["steering"] = steering.repeat(1, channels)
    settings = settings | {"exchange": None}
    rules = [asdict(bare_rule(log, growth))] * channels
    record = {"settings": settings, "rules": rules, "names": None, "zone": None}
    dates = data.new_zeros(0, dtype=torch.long)
    return settings, tensors | {"data": data, "calendar": dates, "record": as_bytes(record)}


SAMPLER = Format(
    "sampler",
    {name: f"_coordinates.{name}" for name in [*_SINCE_1, *_SINCE_2, "steering"]}
    | {"data": "_data", "calendar": "_dates", "record": "_extra_state"},
    [_from_version_1],
)
