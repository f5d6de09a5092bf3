"""From each earlier format of a saved sampler to the next."""

import json
import math
from typing import Any

import torch
from torch import Tensor

from sbts_torch.storage import Content

_SINCE_2 = ["lasting_mixing", "scale.market", "scale.market_loadings", "dates.shares"]
_SINCE_2 += [f"reversion.{name}" for name in ("speeds", "drifts", "chance", "half_life")]


def as_bytes(plain: dict[str, Any]) -> Tensor:
    return torch.frombuffer(bytearray(json.dumps(plain).encode()), dtype=torch.uint8).clone()


def from_bytes(state: Tensor) -> dict[str, Any]:
    return json.loads(state.byte().cpu().numpy().tobytes())


def by_file_name(key: str) -> str:
    """The name in a file of what had this ``key`` in the ``state_dict`` of its day."""
    own = {"_data": "data", "_dates": "calendar", "_extra_state": "record"}
    own["_coordinates.growths"] = "steering"
    return own.get(key, key.removeprefix("_coordinates."))


def from_version_1(settings: dict[str, Any], old: dict[str, Tensor]) -> Content:
    """Every channel alike, even weights over all dates, and no finding."""
    tensors = {by_file_name(key): tensor for key, tensor in old.items()}
    log, growth = settings["log"], settings["growth"]
    data, settings = tensors["data"], settings | {"exchange": None}
    channels = data.shape[2] if data.ndim == 3 else 1
    if settings["memory"] == "auto":
        tensors |= {name: data.new_zeros(0) for name in _SINCE_2}
        growths = data.new_tensor([[growth is not None], [growth or 0], [log]])
        tensors["steering"] = growths.repeat(1, channels)
    rule = {"warp": "log" if log else "plain", "low": 0.0 if log else None, "growth": growth}
    metadata = {"settings": settings, "rules": [rule] * channels, "names": None, "zone": None}
    dates = data.new_zeros(0, dtype=torch.long)
    return settings, tensors | {"calendar": dates, "record": as_bytes(metadata)}


def from_version_2(settings: dict[str, Any], old: dict[str, Tensor]) -> Content:
    """Its fitted values as a case of today's model: one level of volatility, and no anchor."""
    metadata: dict[str, Any] = from_bytes(old["record"]) | {"version": 3}
    for rule in metadata["rules"]:
        bent = any(rule.get(name) for name in ("offset", "low")) or rule.get("high") is not None
        rule["is_price"] = rule["warp"] == "log" and not bent
        rule["reverts"] = None if rule.get("tie") else {0: False, 1: True}.get(rule.get("prior"))
        rule.pop("prior", None), rule.pop("keeps_drift", None)
    gone = ("scale.", "dates.", "reversion.edges")
    new = {name: tensor for name, tensor in old.items() if not name.startswith(gone)}
    new["record"] = as_bytes(metadata)
    if settings["memory"] != "auto":
        return settings, new
    speeds, shares, empty = old["reversion.speeds"], old["dates.shares"], old["unit"].new_zeros(0)
    new |= {f"volatility.{name}": tensor for name, tensor in _volatility(old).items()}
    return settings, new | {
        "bias": empty,
        "dates.shares": shares[:3],
        "dates.half_lives": empty.new_tensor([40, 250, 1000][: len(shares)]),
        "reversion.growth": torch.zeros_like(old["reversion.chance"]),
        "reversion.pulls": torch.zeros_like(speeds),
        "reversion.anchors": torch.zeros_like(speeds, dtype=torch.long),
        "reversion.levels": torch.ones_like(speeds),
        "reversion.keeps": empty.new_tensor([0.5] * bool(len(speeds))),
    }


def from_version_3(settings: dict[str, Any], old: dict[str, Tensor]) -> Content:
    """One history, none of whose channels holds or has a rhythm of its own."""
    new = {"record": as_bytes(from_bytes(old["record"]) | {"version": 4, "joins": []})}
    if settings["memory"] == "auto":
        names = [f"holds.{name}" for name in ("least", "sizes", "turns", "stale", "floor")]
        names += ["volatility.damping"]
        names += [f"releases.{name}" for name in ("slopes", "correlation", "spread")]
        new |= {name: old["unit"].new_zeros(0) for name in names}
        new["releases.slow"] = old["unit"].new_zeros(0, dtype=torch.long)
    return settings, old | new


def from_version_4(settings: dict[str, Any], old: dict[str, Tensor]) -> Content:
    """The paper's estimator has one unit for all channels, and steps to a neighbour's own value."""
    new = {"record": as_bytes(from_bytes(old["record"]) | {"version": 5})}
    if settings["memory"] != "auto":
        new |= {"key_scale": torch.ones_like(old["unit"]), "carried": torch.zeros_like(old["unit"])}
    return settings, old | new


def _volatility(old: dict[str, Tensor]) -> dict[str, Tensor]:
    kept = {x: old[f"scale.{x}"] for x in ("base", "rates", "loadings", "per_level", "market")}
    ceiling, shared = old["scale.ceiling"], old["scale.market_loadings"]
    if len(kept["market"]):
        # Format 2 read the market's first three sizes, and the fall of its second trend.
        shared = torch.zeros_like(kept["loadings"][1:-1]).index_copy_(
            0, torch.tensor([0, 1, 2, 8], device=shared.device), shared
        )
    floor = torch.full_like(ceiling, 0.0 if kept["per_level"].any() else 0.2)
    return kept | {
        "market_loadings": shared,
        "leaders": ceiling.new_zeros(0, dtype=torch.long),
        "blend": ceiling.new_zeros(0),
        "spike": ceiling.new_tensor(math.inf),
        "limits": torch.stack([floor, ceiling, 1.5 * old["scale.largest_shock"]]),
    }
